"""The covariance matrix of a window: some series at consecutive steps, step by step.

A series is one variable at one station. If C_u[a, b] is the covariance of series a with series b, u steps later,
then the window's matrix is block Toeplitz:

    | C_0   C_1   C_2 |
    | C_1'  C_0   C_1 |
    | C_2'  C_1'  C_0 |
"""

import numpy as np


def unfold(by_lag: np.ndarray) -> np.ndarray:
    """The matrix of a window, from C_0, C_1 and so on, on (..., lag, series, series)."""
    *batch, steps, series, _ = by_lag.shape
    backward = by_lag[..., :0:-1, :, :].swapaxes(-1, -2)
    # One band holds C_2', C_1', C_0, C_1, C_2 side by side, and each row of blocks is a piece of it.
    band = np.concatenate([backward.swapaxes(-3, -2), by_lag.swapaxes(-3, -2)], axis=-2)
    window = np.empty((*batch, steps, series, steps, series))
    for step in range(steps):
        first = steps - 1 - step
        window[..., step, :, :, :] = band[..., first : first + steps, :]
    return window.reshape(*batch, steps * series, steps * series)


def fold(by_matrix: np.ndarray, steps: int) -> np.ndarray:
    """The chain rule for `unfold`: from a derivative by a window's matrix to that by C_0, C_1 and so on."""
    batch = by_matrix.shape[:-2]
    series = by_matrix.shape[-1] // steps
    blocks = by_matrix.reshape(*batch, steps, series, steps, series)
    above = np.zeros((*batch, steps, series, series))
    below = np.zeros_like(above)
    for step in range(steps):
        above[..., : steps - step, :, :] += blocks[..., step, :, step:, :].swapaxes(-3, -2)
        below[..., 1 : steps - step, :, :] += blocks[..., step + 1 :, :, step, :]
    return above + below.swapaxes(-1, -2)
