"""Fisher scoring with constraints: each step minimises a quadratic over the legal values nearby."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from stxr.estimation.likelihoods.objective import Evaluation, Objective
from stxr.estimation.search.parameter_space import Space
from stxr.estimation.search.quadratic import Region, lowest_point
from stxr.gaussian.factors import SingularError

MAX_STEPS = 300
#: How many of the latest steps correct the information.
_MEMORY = 12


@dataclass(frozen=True)
class Optimum:
    """Where a search ended. The evaluation is in the search's coordinates."""

    x: np.ndarray
    evaluation: Evaluation
    converged: bool
    steps: int


def minimise(objective: Objective, space: Space, x: np.ndarray, report: Callable[[float], None]) -> Optimum:
    """Search from `x` until the objective can fall by no amount that matters."""

    def evaluate(x: np.ndarray) -> Evaluation:
        return objective(space.point(x)).through(space.jacobian(x))

    def attempt(x: np.ndarray) -> Evaluation | None:
        try:
            evaluation = evaluate(x)
        except SingularError:
            return None
        return evaluation if np.isfinite([evaluation.nll, *evaluation.gradient]).all() else None

    tolerance = 1e-4 + 2e-9 * objective.size
    here, radius, gain, history = evaluate(x), 0.5, np.inf, []
    secants: list[tuple[np.ndarray, np.ndarray]] = []
    if not len(x):
        return Optimum(x, here, True, 0)
    for count in range(MAX_STEPS):
        report(here.nll)
        history.append(here.nll)
        hessian = _corrected(here.information, secants)
        # Far from the optimum, a variance may lose only a part of itself in one step.
        keep = min(0.3, 30 * gain / objective.size)
        step, gain = lowest_point(here.gradient, hessian, _region(space, x, radius, keep), tolerance)
        # A flat valley may promise a little for ever, so a search that has stalled is judged more mildly.
        stalled = radius < 1e-6 or (count >= 10 and history[-11] - here.nll < 20 * tolerance)
        if gain < tolerance or stalled:
            left = lowest_point(here.gradient, hessian, _region(space, x, max(radius, 0.3), 0), tolerance)[1]
            if left < 3 * tolerance or stalled:
                return Optimum(x, here, bool(left < max(1000 * tolerance, 1)), count)
        for _ in range(4):
            there = attempt(trial := np.clip(x + step, space.lower, space.upper))
            promised = -here.gradient @ step - step @ hessian @ step / 2
            ratio = -np.inf if there is None else (here.nll - there.nll) / max(promised, 1e-300)
            length = float(np.abs(step).max())
            radius = length / 2 if ratio < 0.2 else min(max(radius, 2 * length), 2) if ratio > 0.6 else radius
            # Far from the optimum the information changes faster than a secant can follow.
            if there is not None and step @ here.information @ step < 2e-3 * objective.size:
                secants = [*secants[1 - _MEMORY :], (step, there.gradient - here.gradient)]
            if there is not None and ratio > 0:
                x, here = trial, there
                break
            step = step * max(0.5 / (1 - ratio / 2), 0.2)
    return Optimum(x, here, False, MAX_STEPS)


def _region(space: Space, x: np.ndarray, radius: float, keep: float) -> Region:
    """The steps from `x` that are legal, no longer than `radius`, and leave the share `keep` of each amplitude."""
    amplitudes, size = space.amplitudes, space.amplitudes.size
    lower, upper = np.maximum(space.lower - x, -radius), np.minimum(space.upper - x, radius)
    inward = space.centre[:size] - x[:size]
    inside = np.r_[inward * min(0.05, 0.1 * radius / np.abs(inward).max(initial=1e-300)), (lower + upper)[size:] / 2]
    cones = (1 - keep) * amplitudes.cones(x[:size])
    return Region(lower, upper, cones[amplitudes.free], amplitudes.basis[:, amplitudes.free], inside)


def _corrected(information: np.ndarray, secants: list[tuple[np.ndarray, np.ndarray]]) -> np.ndarray:
    """Real data follow no model, so the Hessian is not the information. Damped BFGS updates bridge the gap."""
    hessian = information
    for step, change in secants:
        expected = hessian @ step
        if (curvature := step @ expected) > 0:
            if step @ change < 0.2 * curvature:
                share = 0.8 * curvature / (curvature - step @ change)
                change = share * change + (1 - share) * expected
            hessian = hessian - np.outer(expected, expected) / curvature + np.outer(change, change) / (step @ change)
    return hessian
