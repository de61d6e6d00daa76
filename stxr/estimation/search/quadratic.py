"""The lowest point of a convex quadratic within a box and semi-definite cones, by a barrier method."""

from dataclasses import dataclass

import numpy as np

#: The shares of the way to the nearest boundary, or of a Newton step, that a line search tries.
_TRIALS = np.r_[np.geomspace(1e-3, 0.4, 8), 1 - np.geomspace(0.5, 1e-4, 14)]


@dataclass(frozen=True)
class Region:
    """The steps d within two bounds for which ``cones + d[:n] @ basis`` is positive semi-definite."""

    lower: np.ndarray
    upper: np.ndarray
    #: On (cone, i, j), and on (n, cone, i, j).
    cones: np.ndarray
    basis: np.ndarray
    #: A step that is strictly inside.
    inside: np.ndarray


def lowest_point(
    gradient: np.ndarray, hessian: np.ndarray, region: Region, tolerance: float
) -> tuple[np.ndarray, float]:
    """A step that makes nearly all of the fall that is possible, and that fall."""

    def fall(step: np.ndarray) -> float:
        return float(-gradient @ step - step @ hessian @ step / 2)

    n, step = len(region.basis), region.inside
    constraints = 2 * len(step) + region.cones.shape[0] * region.cones.shape[1]
    weight = max(np.abs(gradient) @ (region.upper - region.lower) / constraints / 30, tolerance)
    for _ in range(150):
        try:
            white = np.linalg.inv(np.linalg.cholesky(region.cones + np.tensordot(step[:n], region.basis, 1)))
        except np.linalg.LinAlgError:
            # Rounding has reached a cone's boundary, which is as near as one can get.
            step = step + 1e-9 * (region.inside - step)
            break
        whitened = white @ region.basis @ white.swapaxes(1, 2)
        flat, below, above = whitened.reshape(n, region.cones.size), step - region.lower, region.upper - step
        slope = gradient + hessian @ step
        pull, matrix = slope + weight * (1 / above - 1 / below), hessian + np.diag(weight * (above**-2 + below**-2))
        pull[:n] -= weight * np.einsum("xcii->x", whitened)
        matrix[:n, :n] += weight * flat @ flat.T
        move = -np.linalg.solve(matrix, pull)
        # Along the move, each slack is multiplied by 1 + t * rate.
        rates = np.r_[np.linalg.eigvalsh(np.tensordot(move[:n], whitened, 1)).ravel(), move / below, -move / above]
        t = _TRIALS / max(-rates.min(), 0.8)
        values = t * (slope @ move) + t**2 * (move @ hessian @ move) / 2
        step = step + move * t[np.argmin(values - weight * np.log1p(np.outer(t, rates)).sum(axis=1))]
        if -pull @ move < 2 * weight:
            if weight * constraints < max(0.03 * fall(step), 0.1 * tolerance):
                break
            weight /= 30
    # What the barrier alone holds off a bound goes onto it.
    slope, width = gradient + hessian @ step, region.upper - region.lower
    edge = np.where(slope > 0, region.lower, region.upper)
    snapped = np.where((np.abs(step - edge) < 1e-3 * width) & (np.arange(len(step)) >= n), edge, step)
    step = snapped if fall(snapped) > fall(step) else step
    return step, max(fall(step), 0.0)
