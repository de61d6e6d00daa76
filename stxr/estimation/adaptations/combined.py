"""A fit with its adaptations, in the order in which each needs the ones before.

The bounds come first, since the climate is that of the transformed variables. The model is then fitted, with the
terrain, behind the step that completes censored readings. Pairs and spread are learnt last, from what it leaves.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

from stxr.climate.bounds import Bounds, find_bounds
from stxr.climate.directions import modelled, with_parts
from stxr.climate.kinds import Description
from stxr.climate.suspects import warn_of_impossible_values
from stxr.estimation.adaptations.censored import Completion, widened
from stxr.estimation.adaptations.pairs_learning import LEAST_TIMES, learn_pairs
from stxr.estimation.adaptations.request import ADAPTATIONS, BOUNDS, PAIRS, SPREAD, TERRAIN, Adapt
from stxr.estimation.adaptations.slow_weather import learn_slow_weather
from stxr.estimation.adaptations.spread_learning import learn_spread
from stxr.estimation.adaptations.terrain import choose_terrain, needs_fitted_kernels, terrain_findings
from stxr.estimation.choosing import Candidate, choose
from stxr.estimation.fit import Fit
from stxr.estimation.fitting import Estimator
from stxr.estimation.guards import warn_of_suspect_stations
from stxr.estimation.trouble import Misfit, warn_of_trouble
from stxr.models.model import Model, for_variables, has_free_values
from stxr.models.structures import CHANGES
from stxr.stations.record import Record

#: The rounds of completing censored readings and fitting: before the terrain is chosen, and after it.
_FIRST_ROUNDS = 3
_LAST_ROUNDS = 5


@dataclass(frozen=True, eq=False)
class AdaptingEstimator:
    """A method on some data, ready to fit any number of models with their adaptations."""

    estimator: Estimator
    adapt: Adapt
    bounds: Bounds
    #: The user's variables and their units. The estimator has a direction's two parts in its place.
    variables: tuple[str, ...]
    units: tuple[str, ...]

    @classmethod
    def prepare(
        cls,
        record: Record,
        attrs: Sequence[Mapping],
        models: Sequence[Model],
        adapt: Adapt,
        bounds: Any = None,
        order: Any = None,
        transform: Any = None,
        **options: Any,
    ) -> "AdaptingEstimator":
        """For a record whose variables have these attributes. The other arguments are those of ``fit``."""
        adapt.check(record)
        Estimator.check(record, **options)
        found = Bounds()
        if BOUNDS in adapt.names:
            found = find_bounds(record, attrs, bounds, order, transform)
            transform = found.transforms
        estimator = Estimator.prepare(
            with_parts(record, found.directions),
            models,
            transform=transform,
            common_period=PAIRS in adapt.names and len(record.time) >= LEAST_TIMES,
            **options,
        )
        warn_of_suspect_stations(estimator.data, models)
        if BOUNDS not in adapt.names:
            labels = [Description.of(name, own) for name, own in zip(record.variables, attrs, strict=True)]
            warn_of_impossible_values(estimator.data.survey, estimator.data.climate, labels)
        return cls(estimator, adapt, found, record.variables, record.units)

    def fit(
        self,
        model: Model,
        unit_variance: bool | None = None,
        start: Any = None,
        chooses_structure: bool = False,
        warns_of_misfit: bool = True,
    ) -> Fit:
        """Fit a model, with the adaptations that are demanded or that the data support."""
        data = self.estimator.data
        names = self.adapt.names
        demanded = self.adapt.demanded
        tries_terrain = TERRAIN in names and (demanded or data.record.sites.has_relief)
        is_open = tries_terrain or has_free_values(for_variables(model, len(data.record.variables)))
        completion = Completion.of(self.estimator) if is_open else None
        request = _Request(model, unit_variance, start, chooses_structure, tries_terrain)
        fit = self._estimate(request) if completion is None else self._estimate_censored(completion, request)

        findings = terrain_findings(fit.model, data, tries_terrain, demanded)
        if BOUNDS in names and (self.bounds.finding or demanded):
            findings[BOUNDS] = self.bounds.finding or "no variable has a limit"
            if completion is not None and completion.draws.is_sample:
                findings[BOUNDS] += f"; the model is fitted to {len(completion.draws.time):,} of the times"
        pairs = learn_pairs(fit.model, data, demanded) if PAIRS in names else None
        if pairs is not None or (PAIRS in names and demanded):
            findings[PAIRS] = "the record is too short to add to the model" if pairs is None else str(pairs)
        parts = [k for own in modelled(self.variables, self.bounds.directions) if len(own) > 1 for k in own]
        spread = learn_spread(fit.model, data, demanded, gaussian=parts) if SPREAD in names else None
        if spread is not None:
            findings[SPREAD] = spread.in_words(data.record.variables)

        misfit = Misfit.of(fit.model, data if completion is None else completion.data) if is_open else None
        if misfit is not None and misfit.is_bad:
            findings["variogram"] = f"MISSED: {misfit}"
            if warns_of_misfit:
                misfit.warn(chooses_structure)

        context = replace(
            fit.context,
            units=self.units,
            climate=data.climate,
            period=data.record.time.period,
            fit_kernels=needs_fitted_kernels(data.record.sites, tries_terrain, demanded),
            findings=findings,
            directions=self.bounds.directions,
            orders=self.bounds.orders,
            pairs=pairs,
            spread=spread,
            slow_weather=learn_slow_weather(fit.model, data) if PAIRS in names else None,
        )
        adapted = tuple(name for name in ADAPTATIONS if name in findings)
        fit = replace(fit, variables=self.variables, adapted=adapted, context=context)
        warn_of_trouble(fit)
        return fit

    def _estimate(self, request: "_Request") -> Fit:
        if not request.has_choices:
            return self.estimator.estimate(request.model, request.unit_variance, request.start)
        best = self._choose(self.estimator, request)
        return self.estimator.after_sample().estimate(best.model, request.unit_variance, best.guess)

    def _estimate_censored(self, completion: Completion, request: "_Request") -> Fit:
        model = request.model
        unit_variance = request.unit_variance
        values = completion.improved(model, unit_variance, request.start, _FIRST_ROUNDS)
        if request.has_choices:
            best = self._choose(completion.estimator(model), replace(request, start=values))
            model = best.model
            values = best.guess
        values = completion.improved(model, unit_variance, values, _LAST_ROUNDS)
        fit = completion.estimator(model).estimate(model, unit_variance, values)
        return replace(fit, _params=widened(fit.params, completion.draws.shares))

    def _choose(self, estimator: Estimator, request: "_Request") -> Candidate:
        best = Candidate.of(estimator, request.model, request.unit_variance, request.start)
        if request.chooses_structure:
            best = choose(best, CHANGES)
        if request.tries_terrain:
            best = choose_terrain(best, self.adapt.demanded)
        return best.settled()


@dataclass(frozen=True, eq=False)
class _Request:
    model: Model
    unit_variance: bool | None
    start: Any
    chooses_structure: bool
    tries_terrain: bool

    @property
    def has_choices(self) -> bool:
        return self.chooses_structure or self.tries_terrain
