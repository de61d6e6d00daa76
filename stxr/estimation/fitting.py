"""From a record and a model to a `Fit`: choose the likelihood, search its optimum, and judge the estimates."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.climate.estimation import read_mode
from stxr.errors import StxrError, listing
from stxr.estimation.climate_error import climate_root
from stxr.estimation.default_window import default_km, default_steps
from stxr.estimation.estimates import estimates
from stxr.estimation.fit import Fit
from stxr.estimation.fitted import Context
from stxr.estimation.likelihoods.conditional_plan import conditional_objectives, conditional_tiles
from stxr.estimation.likelihoods.full import FullObjective, check_size
from stxr.estimation.likelihoods.objective import Objective
from stxr.estimation.likelihoods.pairwise import pairwise_objective, simulated_scores
from stxr.estimation.search.optimiser import Detail, Optimum, minimise
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.training import TrainingData
from stxr.estimation.trouble import warn_of_trouble
from stxr.estimation.uncertainty import Uncertainty, uncertainty
from stxr.estimation.window import Window, read_window
from stxr.models.checks import check_evaluation
from stxr.models.model import Model, check_limits, for_variables, has_free_values
from stxr.models.notation import as_model
from stxr.parallel import one_blas_thread
from stxr.progress import remark, showing
from stxr.stations.record import Record

METHODS = ("conditional", "pairwise", "full")
#: A sample's optimum is itself off by half a unit of its objective for each parameter, so smaller gains tell nothing.
GAIN_WITHIN_NOISE = 0.3


@dataclass(frozen=True, eq=False)
class Guess:
    """Where a search that was cut short had got to. As a start, it is trusted like a fit."""

    model: Model
    #: If the same model is to be searched further: that search's objective, and its end.
    objective: Objective | None = None
    optimum: Optimum | None = None


@dataclass(frozen=True, eq=False)
class Estimator:
    """A method on some data, ready for any number of models."""

    data: TrainingData
    method: str
    window: Window | None
    #: The last is the method's own. Any before it are cheaper, and bring the search close.
    objectives: Sequence[Objective]
    #: The cheapest, if it is no longer among those.
    sample: Objective | None = None

    @classmethod
    def prepare(
        cls,
        record: Record,
        models: Sequence[Model],
        method: str = "conditional",
        window: Any = None,
        standardize: Any = "auto",
        transform: Any = None,
        common_period: bool = False,
    ) -> "Estimator":
        """Check the request, and only then read the data."""
        cls.check(record, method, window, standardize)
        km, steps = read_window(window, record.time.step)
        to_search = [model for model in models if has_free_values(for_variables(model, len(record.variables)))]
        data = TrainingData.of(record, standardize, transform, estimating=bool(to_search))
        if common_period:
            data = data.on_common_period()
        return cls.of(data, method, km, steps, to_search)

    @staticmethod
    def check(record: Record, method: str = "conditional", window: Any = None, standardize: Any = "auto") -> None:
        """Refuse a request that is wrong whatever the values are."""
        if method not in METHODS:
            raise StxrError(f"There is no method {method!r}. Choose {listing(map(repr, METHODS))}.")
        read_window(window, record.time.step)
        read_mode(standardize)
        if method == "full" and len(record.time) > record.slab_length:
            # Only reading all of these many data would tell whether gaps cut them small enough.
            check_size(record.time.longest_replicate, len(record.sites) * len(record.variables))

    @classmethod
    def of(
        cls, data: TrainingData, method: str, km: float | None, steps: int | None, models: Sequence[Model] = ()
    ) -> "Estimator":
        """Gather what the method needs. A window's km or steps that are None are chosen to suit the data and the
        `models` that are to be searched. Without any, the objective is only ready to be evaluated.
        """
        if not data.present.any():
            raise StxrError(f"{listing(data.record.variables)} is empty: all of the values are NaN.")
        if method == "full":
            exact = FullObjective(data)
            rough = cls.of(data, "conditional", None, None, models).objectives if models else []
            return cls(data, method, None, [*rough, exact])
        if steps is None:
            steps = default_steps(data, method, (_parameter_space(data, model, False, None) for model in models))
        if method == "conditional":
            tiles, window = conditional_tiles(data, km, steps)
            objectives = conditional_objectives(data, tiles, steps)
            return cls(data, method, window, objectives if models else objectives[-1:])
        window = Window(default_km(data) if km is None else km, steps)
        return cls(data, method, window, [pairwise_objective(data, window)])

    def on(self, data: TrainingData, models: Sequence[Model]) -> "Estimator":
        """The same method and window on other values of the same stations."""
        km, steps = self.window or (None, None)
        return Estimator.of(data, self.method, km, steps, models)

    def after_sample(self) -> "Estimator":
        """For a search that starts where one by the first objective has ended."""
        return replace(self, objectives=self.objectives[1:] or self.objectives, sample=self.objectives[0])

    def improve(self, model: Model, unit_variance: bool | None, start: Any, steps: int) -> Guess:
        """A few steps of the search, on the first and cheapest objective."""
        space = self.space(model, unit_variance, start)
        with one_blas_thread():
            optimum = minimise(self.objectives[0], space, space.start, lambda _: None, steps)
        return Guess(space.model(optimum.x))

    def space(self, model: Model, unit_variance: bool | None = None, start: Any = None) -> ParameterSpace:
        """The space in which a model is searched."""
        return _parameter_space(self.data, model, unit_variance, start)

    def fit(self, model: Model, unit_variance: bool | None = None, start: Any = None) -> Fit:
        """Estimate the free parameters of a model, and warn of any trouble."""
        fit = self.estimate(model, unit_variance, start)
        warn_of_trouble(fit)
        return fit

    def search(
        self, model: Model, unit_variance: bool | None, start: Any, least_gain: float = 0.0
    ) -> tuple[ParameterSpace, Optimum]:
        """The optimum, or with a `least_gain` a rough one: the first point at which a step promises less."""
        space = self.space(model, unit_variance, start)
        with one_blas_thread():
            goes_on = isinstance(start, Guess) and start.objective is self.objectives[0]
            optimum = self._search(space, start.optimum if goes_on else space.start, least_gain)
            # A guess may lead to a lesser optimum, at which two parts have exchanged their time scales, or make
            # the matrices so nearly singular that their derivatives are noise. An earlier fit is trusted more.
            if start is not None and not (isinstance(start, Fit | Guess) and optimum.converged):
                second = self._search(space, self.space(model, unit_variance).start, least_gain)
                optimum = min(optimum, second, key=lambda found: (not found.converged, found.evaluation.nll))
        return space, optimum

    def estimate(self, model: Model, unit_variance: bool | None = None, start: Any = None) -> Fit:
        """Like `fit` in silence, for a fit that may yet be discarded."""
        with showing("Fitting"):
            space, optimum = self.search(model, unit_variance, start)
        with showing("Finding standard errors"), one_blas_thread():
            spread = self.uncertainty(space, optimum.x, optimum.detail)
            of_climate = climate_root(self.data, self.sample or self.objectives[0], space, optimum.x)
        root = np.hstack([spread.widening * spread.root, of_climate])
        record = self.data.record
        nll = optimum.evaluation.nll
        return Fit(
            model=space.model(optimum.x),
            variables=record.variables,
            method=self.method,
            window=self.window,
            nll=float(nll),
            clic=float(2 * (nll + spread.parameters)),
            converged=optimum.converged,
            context=Context(
                record.units, record.time.step, self.data.geometry, self.data.climate, period=record.time.period
            ),
            _params=estimates(space, optimum.x, root, record.variables, self.data.places),
        )

    def uncertainty(self, space: ParameterSpace, x: np.ndarray, detail: Detail | None = None) -> Uncertainty:
        """The sampling variation of estimates at `x`. A `detail` from near there spares an evaluation."""
        if not len(x):
            return Uncertainty(*np.zeros((3, 0, 0)))
        evaluation = (detail or Detail.at(self.objectives[-1], space, x)).evaluation
        if self.method == "full":
            return uncertainty(evaluation.information, None)
        simulated = None
        if self.method == "pairwise" and self.window:
            simulated = simulated_scores(self.data, self.window, space.model(x), space.trial(x))
        if simulated is not None:
            simulated = simulated @ space.jacobian(x)
        return uncertainty(evaluation.information, evaluation.scores, simulated)

    def _search(self, space: ParameterSpace, start: np.ndarray | Optimum, least_gain: float) -> Optimum:
        for objective in self.objectives:
            is_final = objective is self.objectives[-1] and not least_gain
            enough = 0 if is_final else max(least_gain, GAIN_WITHIN_NOISE)
            optimum = minimise(objective, space, start, _report, least_gain=enough, wants_detail=is_final)
            start = optimum.x
        return optimum


def _report(nll: float) -> None:
    remark(f"objective {nll:,.1f}")


def _parameter_space(data: TrainingData, model: Model, unit_variance: bool | None, start: Any) -> ParameterSpace:
    dimensions = data.geometry.dimensions
    check_limits(model, dimensions)
    if start is not None:
        start = start.model if isinstance(start, Fit | Guess) else as_model(start)
    if unit_variance is None:
        unit_variance = data.climate.mode != "none"
    space = ParameterSpace(model, data.summary, dimensions, unit_variance, start)
    check_evaluation(space.model(space.start), dimensions)
    return space
