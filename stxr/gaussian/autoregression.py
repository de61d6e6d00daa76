"""Each step of a stationary window from the steps before it, by Whittle's recursion (Biometrika, 1963).

Given k earlier steps y, the next step has the mean F y and the covariance V, and the step before them the mean G y and
the covariance U. With Δ the covariance that is left between those two, one more step gives

    F ← (Δ U⁻¹, F - Δ U⁻¹ G)        V ← V - Δ U⁻¹ Δ'
    G ← (G - Δ' V⁻¹ F, Δ' V⁻¹)      U ← U - Δ' V⁻¹ Δ

These are the numbers of the window's Cholesky factor. Their cost grows with the square of the steps, and not the cube.
"""

from dataclasses import dataclass

import numpy as np

#: The recursion loses digits where the earlier steps leave less than this share of a value's variance.
_LEAST_VARIANCE_LEFT = 1e-5


@dataclass(frozen=True, eq=False)
class Autoregression:
    """For each place in a window, a step's values are ``slope @ earlier values + spread @ standard normal noise``."""

    slopes: list[np.ndarray]
    spreads: list[np.ndarray]


def by_recursion(matrix: np.ndarray, series: int) -> Autoregression | None:
    """For a window's matrix (`windows.py`). None if that is nearly singular."""
    with_first_step = matrix[:, :series].copy()
    forward_variance = backward_variance = with_first_step[:series]
    least_spread = np.sqrt(_LEAST_VARIANCE_LEFT * np.diag(forward_variance))
    forward = backward = np.zeros((series, 0))
    result = Autoregression([], [])
    for end in range(series, len(matrix) + 1, series):
        try:
            spread = np.linalg.cholesky(forward_variance)
        except np.linalg.LinAlgError:
            return None
        if (np.diag(spread) < least_spread).any():
            return None
        result.slopes.append(forward)
        result.spreads.append(spread)
        if end < len(matrix):
            left = with_first_step[end : end + series] - forward @ with_first_step[series:end]
            on_oldest = np.linalg.solve(backward_variance, left.T).T
            on_newest = np.linalg.solve(forward_variance, left).T
            longer_forward = np.hstack([on_oldest, forward - on_oldest @ backward])
            backward = np.hstack([backward - on_newest @ forward, on_newest])
            forward = longer_forward
            forward_variance = forward_variance - on_oldest @ left.T
            backward_variance = backward_variance - on_newest @ left
    return result
