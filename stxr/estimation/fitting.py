"""From a record and a model to a `Fit`."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from stxr.errors import StxrError, listing, warn
from stxr.estimation.default_window import default_km, default_steps
from stxr.estimation.estimates import AT_LIMIT, estimates
from stxr.estimation.fit import Fit
from stxr.estimation.likelihoods.conditional_plan import conditional_objectives, conditional_order
from stxr.estimation.likelihoods.full import FullObjective, check_size
from stxr.estimation.likelihoods.objective import Evaluation, Objective
from stxr.estimation.likelihoods.pairwise import pairwise_objective, simulated_scores
from stxr.estimation.search.optimiser import Optimum, minimise
from stxr.estimation.search.parameter_space import Space
from stxr.estimation.training import Problem
from stxr.estimation.uncertainty import Uncertainty, uncertainty
from stxr.estimation.window import Window, read_window
from stxr.models.checks import check_evaluation
from stxr.models.model import Model, check_limits, for_variables, nodes
from stxr.models.notation import as_model
from stxr.parallel import one_blas_thread
from stxr.progress import progress
from stxr.stations.record import Record

METHODS = ("conditional", "pairwise", "full")


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method on some data, ready for any number of models."""

    problem: Problem
    method: str
    window: Window | None
    #: The last is the method's own. Any before it are cheaper, and bring the search close.
    objectives: Sequence[Objective]

    @classmethod
    def prepare(
        cls,
        record: Record,
        models: Sequence[Model],
        method: str = "conditional",
        window: Any = None,
        standardize: Any = "auto",
        transform: Any = None,
    ) -> "Estimator":
        """Check the request, and only then read the data."""
        if method not in METHODS:
            raise StxrError(f"There is no method {method!r}. Choose {listing(map(repr, METHODS))}.")
        km, steps = read_window(window, record.time.step)
        free = [model for model in models if _has_free_values(for_variables(model, len(record.variables)))]
        if method == "full" and len(record.time) > record.slab_length:
            # Only reading all of these many data would tell whether gaps cut them small enough.
            check_size(record.time.longest_stretch, len(record.sites) * len(record.variables))
        return cls.of(Problem.of(record, standardize, transform, bool(free)), method, km, steps, free)

    @classmethod
    def of(
        cls, problem: Problem, method: str, km: float | None, steps: int | None, models: Sequence[Model] = ()
    ) -> "Estimator":
        """Gather what the method needs. A window's km or steps that are None are chosen to suit the data and the
        `models` that are to be searched. Without any, the objective is only ready to be evaluated.
        """
        if not problem.present.any():
            raise StxrError(f"{listing(problem.record.variables)} is empty: all of the values are NaN.")
        if method == "full":
            exact = FullObjective(problem)
            rough = cls.of(problem, "conditional", None, None, models).objectives if models else []
            return cls(problem, method, None, [*rough, exact])
        steps = (
            default_steps(problem, method, (_space(problem, m, False, None) for m in models))
            if steps is None
            else steps
        )
        if method == "conditional":
            order, window = conditional_order(problem, km, steps)
            objectives = conditional_objectives(problem, order, steps)
            return cls(problem, method, window, objectives if models else objectives[-1:])
        window = Window(default_km(problem) if km is None else km, steps)
        return cls(problem, method, window, [pairwise_objective(problem, window)])

    def space(self, model: Model, unit_variance: bool | None = None, start: Any = None) -> Space:
        """The space in which a model is searched."""
        return _space(self.problem, model, unit_variance, start)

    def uncertainty(self, space: Space, x: np.ndarray, evaluation: Evaluation | None = None) -> Uncertainty:
        """The sampling variation of estimates at `x`. The search's `evaluation` there may spare another."""
        point, jacobian, objective, simulated = space.point(x), space.jacobian(x), self.objectives[-1], None
        if evaluation is None or not objective.detailed:
            evaluation = objective(point, detailed=True).through(jacobian)
        if self.method == "pairwise" and self.window:
            simulated = simulated_scores(self.problem, self.window, space.model(x), point)
        scores = None if self.method == "full" else evaluation.scores
        return uncertainty(evaluation.information, scores, None if simulated is None else simulated @ jacobian)

    def _search(self, space: Space, x: np.ndarray, bar: Any) -> Optimum:
        def report(nll: float) -> None:
            bar.set_postfix_str(f"objective {nll:,.1f}", refresh=False)
            bar.update()

        for objective in self.objectives:
            optimum = minimise(objective, space, x, report)
            x = optimum.x
        return optimum

    def fit(self, model: Model, unit_variance: bool | None = None, start: Any = None) -> Fit:
        """Estimate the free parameters of a model."""
        space = self.space(model, unit_variance, start)
        with progress("Fitting", unit=" steps") as bar, one_blas_thread():
            optimum = self._search(space, space.start, bar)
            # A guess may lead to a lesser optimum, at which two parts have exchanged their time scales, or make
            # the matrices so nearly singular that their derivatives are noise. An earlier fit is trusted more.
            if start is not None and not (isinstance(start, Fit) and optimum.converged):
                second = self._search(space, self.space(model, unit_variance).start, bar)
                optimum = min(optimum, second, key=lambda found: (not found.converged, found.evaluation.nll))
            x, nll, spread = optimum.x, optimum.evaluation.nll, Uncertainty(np.zeros((0, 0)), 0.0)
            if len(x):
                spread = self.uncertainty(space, x, optimum.evaluation)
        record = self.problem.record
        fit = Fit(
            model=space.model(x),
            variables=record.variables,
            method=self.method,
            window=self.window,
            nll=float(nll),
            clic=float(2 * (nll + spread.parameters)),
            converged=optimum.converged,
            _params=estimates(space, x, spread.widening * spread.root, record.variables),
            _units=record.units,
            _step=record.time.step,
            _geometry=self.problem.geometry,
            _climate=self.problem.climate,
        )
        _warn_of_trouble(fit)
        return fit


def _space(problem: Problem, model: Model, unit_variance: bool | None, start: Any) -> Space:
    dimensions = problem.geometry.dimensions
    check_limits(model, dimensions)
    start = None if start is None else start.model if isinstance(start, Fit) else as_model(start)
    constrained = problem.climate.mode != "none" if unit_variance is None else unit_variance
    space = Space(model, problem.summary, dimensions, constrained, start)
    check_evaluation(space.model(space.start), dimensions)
    return space


def _has_free_values(model: Model) -> bool:
    return any(vars(node)[name] is None for node in nodes(model) for name in node._parameters)


def _warn_of_trouble(fit: Fit) -> None:
    if not fit.converged:
        warn(
            "The fit did not converge, so its estimates and standard errors are doubtful. Look for bad values "
            "in the data, and try a simpler model or other start values with start=."
        )
    stopped = fit.params.query("note == @AT_LIMIT", local_dict={"AT_LIMIT": AT_LIMIT})
    if len(stopped):
        names = (
            f"{row.part} {row.parameter} {row.variable}".strip() + f" = {row.estimate:.3g}"
            for row in stopped.itertuples()
        )
        warn(
            f"The fit ended on an artificial bound of the search: {listing(names)}. The data would go further, "
            "so do not interpret such a value. Fix it, or try another model."
        )
