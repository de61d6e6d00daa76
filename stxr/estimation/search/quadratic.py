"""The lowest point of a convex quadratic, within a box and among positive semi-definite matrices.

This is the barrier method (Boyd and Vandenberghe, Convex Optimization, 2004). With the matrices M(d)
that must stay positive semi-definite, Newton's method minimises

    g' d + d' H d / 2  -  weight (Σ ln(d - lower) + Σ ln(upper - d) + Σ ln det M(d))

for an ever smaller weight. Such a minimum is within weight × (the number of constraints) of the true one.
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.lapack import cholesky, solve_rows

_MOST_NEWTON_STEPS = 150
#: The weight falls by this factor whenever Newton's method has arrived.
_WEIGHT_FACTOR = 30
#: The result may miss this share of the possible fall, or this share of the search's tolerance.
_MISSED_SHARE = 0.03
_MISSED_TOLERANCE = 0.1
#: The shares of the way to the nearest boundary that a line search tries.
_TRIALS = np.concatenate([np.geomspace(1e-3, 0.4, 8), 1 - np.geomspace(0.5, 1e-4, 14)])
#: If no boundary is near, that way is a little longer than Newton's step: by the inverse of this.
_LEAST_RATE = 0.8
#: A step that rounding has put on a boundary is moved this share of the way back inside.
_RETREAT = 1e-9
#: A coordinate within this share of its interval from a bound is held off it by the barrier alone.
_NEARLY_ON_BOUND = 1e-3


@dataclass(frozen=True)
class Quadratic:
    """The change g' d + d' H d / 2 of an objective, for a step d."""

    gradient: np.ndarray
    hessian: np.ndarray

    def fall(self, step: np.ndarray) -> float:
        """By how much the step lowers it."""
        return float(-self.gradient @ step - step @ self.hessian @ step / 2)

    def slope(self, step: np.ndarray) -> np.ndarray:
        """Its gradient after the step."""
        return self.gradient + self.hessian @ step


@dataclass(frozen=True)
class Region:
    """The steps d within two bounds for which M(d) = ``matrices + d[:n] @ basis`` is positive semi-definite."""

    lower: np.ndarray
    upper: np.ndarray
    #: On (matrix, i, j), and on (n, matrix, i, j).
    matrices: np.ndarray
    basis: np.ndarray
    #: A step that is strictly inside.
    inside: np.ndarray

    @property
    def constraints(self) -> int:
        """The number of bounds and of eigenvalues."""
        count, size, _ = self.matrices.shape
        return 2 * len(self.inside) + count * size

    def holds(self, step: np.ndarray) -> bool:
        """Whether a step is strictly inside."""
        is_in_box = np.all((self.lower < step) & (step < self.upper))
        return bool(is_in_box and np.all(np.linalg.eigvalsh(self._matrices_after(step)) > 0))

    def _matrices_after(self, step: np.ndarray) -> np.ndarray:
        return self.matrices + np.tensordot(step[: len(self.basis)], self.basis, 1)

    def whitened_basis(self, step: np.ndarray) -> np.ndarray:
        """W B W' for each matrix B of the basis, with the whitener W of M(step). The barrier's derivatives need it."""
        white = np.linalg.inv(np.linalg.cholesky(self._matrices_after(step)))
        return white @ self.basis @ white.swapaxes(1, 2)


def lowest_point(quadratic: Quadratic, region: Region, tolerance: float) -> tuple[np.ndarray, float]:
    """A step that makes nearly all of the fall that is possible, and that fall."""
    step = _unconstrained_step(quadratic)
    if step is not None and region.holds(step):
        return step, max(quadratic.fall(step), 0.0)
    step = region.inside
    largest_fall = np.abs(quadratic.gradient) @ (region.upper - region.lower)
    weight = max(largest_fall / region.constraints / _WEIGHT_FACTOR, tolerance)
    for _ in range(_MOST_NEWTON_STEPS):
        try:
            whitened = region.whitened_basis(step)
        except np.linalg.LinAlgError:
            # Rounding has reached a boundary, which is as near as one can get.
            step = step + _RETREAT * (region.inside - step)
            break
        step, has_arrived = _newton_step(quadratic, region, step, whitened, weight)
        if has_arrived:
            may_miss = max(_MISSED_SHARE * quadratic.fall(step), _MISSED_TOLERANCE * tolerance)
            if weight * region.constraints < may_miss:
                break
            weight /= _WEIGHT_FACTOR
    step = _onto_bounds(quadratic, region, step)
    return step, max(quadratic.fall(step), 0.0)


def _unconstrained_step(quadratic: Quadratic) -> np.ndarray | None:
    """The lowest point of all, if there is a single one. Near most optima it is legal, and no barrier is needed."""
    lower, failed = cholesky(quadratic.hessian)
    return None if failed else -solve_rows(lower, quadratic.gradient[None])[0]


def _newton_step(
    quadratic: Quadratic, region: Region, step: np.ndarray, whitened: np.ndarray, weight: float
) -> tuple[np.ndarray, bool]:
    """A better step under the barrier with this weight, and whether the old one was already near the best."""
    n = len(region.basis)
    room_below = step - region.lower
    room_above = region.upper - step
    slope = quadratic.slope(step)

    gradient = slope + weight * (1 / room_above - 1 / room_below)
    hessian = quadratic.hessian + np.diag(weight * (room_above**-2 + room_below**-2))
    flat = whitened.reshape(n, region.matrices.size)
    gradient[:n] -= weight * np.einsum("xmii->x", whitened)
    hessian[:n, :n] += weight * flat @ flat.T
    move = -np.linalg.solve(hessian, gradient)

    # After t times the move, each room and each eigenvalue is multiplied by 1 + t × its rate.
    matrix_rates = np.linalg.eigvalsh(np.tensordot(move[:n], whitened, 1)).ravel()
    rates = np.concatenate([matrix_rates, move / room_below, -move / room_above])
    t = _TRIALS / max(-rates.min(), _LEAST_RATE)
    change = t * (slope @ move) + t**2 * (move @ quadratic.hessian @ move) / 2
    barrier = -weight * np.log1p(np.outer(t, rates)).sum(axis=1)
    left_to_gain = -gradient @ move / 2
    return step + move * t[np.argmin(change + barrier)], left_to_gain < weight


def _onto_bounds(quadratic: Quadratic, region: Region, step: np.ndarray) -> np.ndarray:
    """The step with the coordinates that press against a bound put onto it, if that is better."""
    downhill_bound = np.where(quadratic.slope(step) > 0, region.lower, region.upper)
    is_near = np.abs(step - downhill_bound) < _NEARLY_ON_BOUND * (region.upper - region.lower)
    # Moving one of the first coordinates could take a matrix out of the region.
    is_near[: len(region.basis)] = False
    snapped = np.where(is_near, downhill_bound, step)
    return snapped if quadratic.fall(snapped) > quadratic.fall(step) else step
