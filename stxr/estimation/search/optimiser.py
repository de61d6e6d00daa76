"""Fisher scoring in a trust region (Nocedal and Wright, Numerical Optimization, 2006).

At the point x, with the gradient g and a curvature H, a step d promises that the objective falls by

    -g' d - d' H d / 2

Each round finds the legal step within a radius that promises most (`quadratic.py`), and tries it. The radius grows
if the promise is kept, and shrinks if it is not. H is Fisher's information. Real data follow no model, so that is
not quite the Hessian, and the latest steps' changes of gradient correct it.
"""

from collections import deque
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from stxr.estimation.likelihoods.objective import Evaluation, Objective
from stxr.estimation.search.anchor import Anchor
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.search.quadratic import Quadratic, Region, lowest_point
from stxr.gaussian.factors import TINY, SingularError

MAX_STEPS = 300
#: A fall of the objective matters if it is above the sum of these: a constant, and so much for each of its terms.
_TOLERANCE = 1e-4
_TOLERANCE_PER_TERM = 2e-9
#: A step is small if it changes no coordinate by more than this. Along a flat valley, steps gain little but are large.
_SMALL_STEP = 0.05
#: A small step does not matter either if it gains less than a move by a tenth of a standard error would. On little
#: data, where a step is cheap, it must also gain less than so much for each term.
_NEGLIGIBLE_GAIN = 0.005
_NEGLIGIBLE_PER_TERM = 2e-7

#: The radius limits each coordinate's change. Coordinates are of the order of 1.
_FIRST_RADIUS = 0.5
_LARGEST_RADIUS = 2
_SMALLEST_RADIUS = 1e-6
#: It halves if less than the first share of a promise is kept, and doubles if more than the second is.
_BROKEN_PROMISE = 0.2
_KEPT_PROMISE = 0.6
#: A step that does not lower the objective is tried this often in all, each time at no less than this share of itself.
_TRIES = 4
_SHORTEST_RETRY = 0.2

#: Far from the optimum, a step leaves each amplitude this share of itself, since a part that has vanished cannot
#: find its shape. Nearer, the share is so many times the last promise for each term of the objective.
_RESERVE = 0.3
_RESERVE_PER_GAIN = 30

#: Before it ends, a search looks at least this far around, and goes on if it sees so many tolerances to gain.
_LAST_LOOK_RADIUS = 0.3
_LAST_LOOK_TOLERANCES = 3
#: A flat valley may promise a little for ever. So a search has stalled if in so many rounds it gains fewer than so
#: many tolerances. It then counts as converged unless the last number of them, and a whole unit, is left to gain.
_STALL_ROUNDS = 10
_STALL_TOLERANCES = 20
_UNCONVERGED_TOLERANCES = 1000

#: How many of the latest steps correct the information.
_MEMORY = 30
#: Over a step with more d' H d than this for each term, the information changes faster than a secant can follow.
_LONGEST_SECANT = 2e-3
#: A correction leaves at least this share of the curvature along its step (Powell's damping).
_DAMPING = 0.2

#: The information is the dearest part of an evaluation. It is kept while no coordinate has moved further than this,
#: and the way from where it was found is no longer than a secant may be.
_SAME_INFORMATION = 0.15
#: What may give the standard errors is kept over a shorter way.
_SAME_DETAIL = 0.1
#: A detailed evaluation must also be within two standard errors, in d' H d. Further off, the gradient that is left
#: would pass for a variance of the scores.
_FARTHEST_DETAIL = 4
#: The end is taken to be near after a small step that promises less than this, or than this share of the last promise.
#: A first step that is small counts too.
_LAST_GAIN = 0.01
_FAST_FALL = 0.15

#: The barrier method starts towards the centre of the amplitudes, by at most these shares of the way and the radius.
_INWARD_SHARE_OF_WAY = 0.05
_INWARD_SHARE_OF_RADIUS = 0.1


@dataclass(frozen=True)
class _Secant:
    step: np.ndarray
    change_of_gradient: np.ndarray


@dataclass(frozen=True)
class Detail:
    """An evaluation with all that standard errors need, and its point."""

    x: np.ndarray
    evaluation: Evaluation

    @classmethod
    def at(cls, objective: Objective, space: ParameterSpace, x: np.ndarray) -> "Detail":
        """In the search's coordinates."""
        return cls(x, objective(space.trial(x), detailed=True).through(space.jacobian(x)))


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. The evaluation is in the search's coordinates."""

    x: np.ndarray
    evaluation: Evaluation
    converged: bool
    #: What it had seen of the curvature, for a search that goes on from here.
    secants: tuple[_Secant, ...] = ()
    #: If there is one so near that it tells the standard errors here.
    detail: Detail | None = None


def minimise(
    objective: Objective,
    space: ParameterSpace,
    start: np.ndarray | Optimum,
    report: Callable[[float], None],
    most_steps: int | None = None,
    least_gain: float = 0.0,
    wants_detail: bool = False,
) -> Optimum:
    """Search from `start` until the objective can fall by no amount that matters. `report` is told each round's value.

    A search that only leads up to another needs no fall below `least_gain`. Its optimum, as the start for the
    same objective and space, is not evaluated again. If it `wants_detail`, a step that seems to lead near the
    end is evaluated in detail, which spares an evaluation.
    """
    search = _Search(objective, space, start)
    if not len(search.x):
        return search.result(converged=True)
    tolerance = max(search.tolerance, least_gain)
    gain = np.inf
    history: list[float] = []
    may_restart = True
    for _ in range(most_steps or MAX_STEPS):
        report(search.here.nll)
        history.append(search.here.nll)
        quadratic = search.quadratic()
        reserve = min(_RESERVE, _RESERVE_PER_GAIN * gain / objective.size)
        small_gain = max(_LAST_GAIN, _FAST_FALL * gain)
        step, gain = lowest_point(quadratic, search.region(search.radius, reserve), tolerance)

        stalled = search.radius < _SMALLEST_RADIUS or _gains_nothing(history, tolerance)
        if gain < tolerance or stalled or _is_negligible(step, gain, objective.size):
            rest, left = lowest_point(quadratic, search.region(max(search.radius, _LAST_LOOK_RADIUS), 0), tolerance)
            if stalled and may_restart and left > _STALL_TOLERANCES * tolerance:
                # In a curved valley, old secants can shrink the radius to nothing while there is still a way to go.
                may_restart = False
                history.clear()
                search.restart()
                continue
            if left < _LAST_LOOK_TOLERANCES * tolerance or stalled or _is_negligible(rest, left, objective.size):
                converged = bool(left < max(_UNCONVERGED_TOLERANCES * tolerance, 1))
                return search.result(converged)
        nears_end = gain < small_gain and np.abs(step).max() <= _SMALL_STEP
        search.advance(step, quadratic, in_detail=wants_detail and bool(nears_end))
    return search.result(converged=False)


def _is_negligible(step: np.ndarray, gain: float, terms: int) -> bool:
    return bool(np.abs(step).max() <= _SMALL_STEP) and gain < min(_NEGLIGIBLE_GAIN, _NEGLIGIBLE_PER_TERM * terms)


def _gains_nothing(history: list[float], tolerance: float) -> bool:
    return len(history) > _STALL_ROUNDS and history[-1 - _STALL_ROUNDS] - history[-1] < _STALL_TOLERANCES * tolerance


class _Search:
    """The state of a search: its point, the objective there, its radius, and what it has seen of the curvature."""

    def __init__(self, objective: Objective, space: ParameterSpace, start: np.ndarray | Optimum) -> None:
        self._objective = objective
        self._space = space
        self._secants: deque[_Secant] = deque(maxlen=_MEMORY)
        self.tolerance = _TOLERANCE + _TOLERANCE_PER_TERM * objective.size
        self.radius = _FIRST_RADIUS
        self._anchor: Anchor | None = None
        self._detail: Detail | None = None
        if isinstance(start, Optimum):
            self._detail = start.detail
            self.x = start.x
            self.here = start.evaluation
            self._secants.extend(start.secants)
        else:
            self.x = start
            self.here = self._objective_at(start, informed=True)
        #: Where the information of `here` was found.
        self._informed_at = self.x

    def result(self, converged: bool) -> Optimum:
        """The present point."""
        detail = self._detail if self._has_detail_near(self.x) else None
        if self._objective.always_detailed:
            detail = Detail(self.x, self.here)
        return Optimum(self.x, self.here, converged, tuple(self._secants), detail)

    def restart(self) -> None:
        """Forget what the steps so far have shown."""
        self._secants.clear()
        self.radius = _LAST_LOOK_RADIUS

    def _evaluate(self, x: np.ndarray) -> Evaluation:
        informed = self._needs_information(x)
        evaluation = self._objective_at(x, informed)
        return evaluation if informed else replace(evaluation, information=self.here.information)

    def _objective_at(self, x: np.ndarray, informed: bool) -> Evaluation:
        trial = self._space.trial(x)
        jacobian = self._space.jacobian(x)
        anchor = self._anchor
        if anchor is not None and anchor.is_near(x, self.here.information):
            there = [one.through(jacobian) for one in anchor.samples.evaluate(trial, informed)]
            if extended := anchor.extended(x, there, self.here.information):
                return extended
        evaluation = self._objective(trial, informed=informed).through(jacobian)
        if evaluation.samples is not None:
            self._anchor = Anchor(x, evaluation, evaluation.samples, self.tolerance)
        return evaluation

    def _needs_information(self, x: np.ndarray) -> bool:
        farthest = _SAME_DETAIL if self._objective.always_detailed else _SAME_INFORMATION
        return not self._is_near(x - self._informed_at, farthest)

    def _is_worth_detail(self, x: np.ndarray) -> bool:
        """Not if there is one near, if every evaluation has it, or if an anchor spares a pass over the data."""
        return not (self._has_detail_near(x) or self._objective.always_detailed or self._anchor is not None)

    def _has_detail_near(self, x: np.ndarray) -> bool:
        if self._detail is None:
            return False
        way = x - self._detail.x
        return self._is_near(way, _SAME_DETAIL) and bool(way @ self.here.information @ way < _FARTHEST_DETAIL)

    def _is_near(self, way: np.ndarray, farthest: float) -> bool:
        return bool(np.abs(way).max(initial=0) <= farthest) and self._is_short(way)

    def _is_short(self, step: np.ndarray) -> bool:
        return bool(step @ self.here.information @ step < _LONGEST_SECANT * self._objective.size)

    def _attempt(self, x: np.ndarray, in_detail: bool) -> Evaluation | None:
        """The objective at a point, or None if it has no finite value there."""
        try:
            detail = Detail.at(self._objective, self._space, x) if in_detail and self._is_worth_detail(x) else None
            evaluation = self._evaluate(x) if detail is None else detail.evaluation
        except SingularError:
            return None
        if not np.isfinite([evaluation.nll, *evaluation.gradient]).all():
            return None
        self._detail = detail or self._detail
        return evaluation

    def quadratic(self) -> Quadratic:
        """The objective around the present point, as far as it is known."""
        hessian = self.here.information
        for secant in self._secants:
            hessian = _bfgs_update(hessian, secant)
        return Quadratic(self.here.gradient, hessian)

    def region(self, radius: float, reserve: float) -> Region:
        """The legal steps that are no longer than `radius`, and leave each amplitude the share `reserve` of itself."""
        amplitudes = self._space.amplitudes
        size = amplitudes.size
        lower = np.maximum(self._space.lower - self.x, -radius)
        upper = np.minimum(self._space.upper - self.x, radius)
        inward = self._space.centre - self.x[:size]
        share = min(_INWARD_SHARE_OF_WAY, _INWARD_SHARE_OF_RADIUS * radius / np.abs(inward).max(initial=TINY))
        inside = np.concatenate([share * inward, (lower + upper)[size:] / 2])
        spendable = (1 - reserve) * amplitudes.matrices(self.x[:size])
        free = amplitudes.free_terms
        return Region(lower, upper, spendable[free], amplitudes.basis[:, free], inside)

    def advance(self, step: np.ndarray, quadratic: Quadratic, in_detail: bool) -> None:
        """Take the step if it lowers the objective, and else try shorter ones in its direction."""
        for _ in range(_TRIES):
            x = np.clip(self.x + step, self._space.lower, self._space.upper)
            there = self._attempt(x, in_detail)
            kept = -np.inf if there is None else (self.here.nll - there.nll) / max(quadratic.fall(step), TINY)
            self._adjust_radius(float(np.abs(step).max()), kept)
            if there is not None:
                if self._is_short(step):
                    self._secants.append(_Secant(step, there.gradient - self.here.gradient))
                if kept > 0:
                    self._informed_at = x if self._needs_information(x) else self._informed_at
                    self.x = x
                    self.here = there
                    return
            # The lowest point of a parabola through what has been seen.
            step = step * max(0.5 / (1 - kept / 2), _SHORTEST_RETRY)

    def _adjust_radius(self, length: float, kept: float) -> None:
        if kept < _BROKEN_PROMISE:
            self.radius = length / 2
        elif kept > _KEPT_PROMISE:
            self.radius = min(max(self.radius, 2 * length), _LARGEST_RADIUS)


def _bfgs_update(hessian: np.ndarray, secant: _Secant) -> np.ndarray:
    """A curvature that agrees with a secant, and stays positive definite (Nocedal and Wright)."""
    step = secant.step
    change = secant.change_of_gradient
    expected_change = hessian @ step
    curvature = step @ expected_change
    if not curvature > 0:
        return hessian
    if step @ change < _DAMPING * curvature:
        share = (1 - _DAMPING) * curvature / (curvature - step @ change)
        change = share * change + (1 - share) * expected_change
    return hessian - np.outer(expected_change, expected_change) / curvature + np.outer(change, change) / (step @ change)
