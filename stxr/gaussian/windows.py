"""The covariance matrix of a window: some series at consecutive steps, step by step.

A series is one variable at one station. If C_u[a, b] is the covariance of series a with series b, u steps later,
then the window's matrix is block Toeplitz:

    | C_0   C_1   C_2 |
    | C_1'  C_0   C_1 |
    | C_2'  C_1'  C_0 |
"""

import numpy as np
from numpy.typing import DTypeLike

from stxr.grouping import even_parts

#: The most entries of windows' matrices that are unfolded at once, to stay in the processor's cache.
_ENTRIES_AT_ONCE = 200_000


def unfold(by_lag: np.ndarray, dtype: DTypeLike = float) -> np.ndarray:
    """The matrix of a window, from C_0, C_1 and so on, on (..., lag, series, series)."""
    *batch, steps, series, _ = by_lag.shape
    backward = by_lag[..., :0:-1, :, :].swapaxes(-1, -2)
    # One band holds C_2', C_1', C_0, C_1, C_2 side by side, and each row of blocks is a piece of it.
    band = np.concatenate([backward.swapaxes(-3, -2), by_lag.swapaxes(-3, -2)], axis=-2)
    window = np.empty((*batch, steps, series, steps, series), dtype=dtype)
    for step in range(steps):
        first = steps - 1 - step
        window[..., step, :, :, :] = band[..., first : first + steps, :]
    return window.reshape(*batch, steps * series, steps * series)


def times_unfolded(rows: np.ndarray, by_lag: np.ndarray) -> np.ndarray:
    """``rows @ unfold(by_lag)`` in the rows' precision, for several matrices on (matrix, lag, series, series)."""
    parts = even_parts(by_lag.astype(rows.dtype, copy=False), cost=rows.shape[1] ** 2, budget=_ENTRIES_AT_ONCE)
    return np.concatenate([rows @ unfold(part, rows.dtype) for part in parts])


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


def fold_product(left: np.ndarray, right: np.ndarray, steps: int) -> np.ndarray:
    """``fold(left.T @ right, steps)``, without making that large product. `right` may have axes before its two."""
    *batch, rank, size = right.shape
    series = size // steps
    # The rows of one step after those of another.
    left = left.reshape(rank, steps, series).swapaxes(0, 1).reshape(-1, series)
    right = right.reshape(*batch, rank, steps, series).swapaxes(-3, -2).reshape(*batch, -1, series)
    by_lag = np.empty((*batch, steps, series, series))
    for lag in range(steps):
        earlier = slice((steps - lag) * rank)
        later = slice(lag * rank, None)
        by_lag[..., lag, :, :] = left[earlier].T @ right[..., later, :]
        if lag:
            by_lag[..., lag, :, :] += right[..., earlier, :].swapaxes(-1, -2) @ left[later]
    return by_lag
