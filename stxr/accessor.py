"""``ds.stcov``: each method takes arguments, and calls down."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.climate.directions import modelled
from stxr.climate.estimation import read_mode, standardised
from stxr.diagnostics import comparison, profile, validation, variograms, window_selection
from stxr.diagnostics.field_values import field_values
from stxr.diagnostics.quality import checking
from stxr.errors import StxrError
from stxr.estimation.adaptations.combined import AdaptingEstimator
from stxr.estimation.adaptations.request import Adapt
from stxr.estimation.fit import Fit
from stxr.estimation.fitted import colocated_by_part
from stxr.estimation.fitting import Estimator
from stxr.estimation.window import read_distance
from stxr.models.model import Model
from stxr.models.notation import as_model
from stxr.models.structures import AUTO, default_model, richest_model
from stxr.parallel import one_blas_thread
from stxr.prediction import decomposition, predict, regional_means, simulation
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.long_gaps import without_long_gaps
from stxr.prediction.predict import Wanted
from stxr.progress import showing
from stxr.results.empirical import by_distance_and_lag
from stxr.results.labels import Frame
from stxr.results.predictions import anomalies, averaged, decomposed, predicted, simulated
from stxr.results.quality import Check, checked
from stxr.results.validation import Validation, validated
from stxr.stations import grids, targets
from stxr.stations.attributes import covariate_names
from stxr.stations.geometry import Geometry
from stxr.stations.layout import Layout, Variables, as_dataset, read_record
from stxr.stations.places import Places

if TYPE_CHECKING:
    from stxr.plot import Plots

_DEFAULT_MODEL = "temporal + matern + local"
#: The earlier steps that a cross-validation uses by default. They are those of `predict` and of `forecast`.
_PAST_OF_PREDICTION = 2
_PAST_OF_FORECAST = 3
Thresholds = Mapping[str, float | Sequence[float]] | None


class StcovAccessor:
    """Space-time covariance methods of a Dataset or a DataArray, as ``ds.stcov``. They never change ``ds``."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    @showing("Fitting")
    def fit(
        self,
        model: Model | str | None = None,
        *,
        variables: Variables = None,
        method: str = "conditional",
        window: tuple[Any, Any] | None = None,
        standardize: str | bool = "auto",
        unit_variance: bool | None = None,
        transform: Mapping[str, Any] | str | None = None,
        start: Model | Fit | None = None,
        adapt: bool | str | Sequence[str] | None = None,
        covariates: Variables = None,
        bounds: Mapping[str, Any] | None = None,
        order: Sequence[Sequence[str]] | None = None,
    ) -> Fit:
        """Estimate the parameters that a model leaves open.

        Parameters
        ----------
        model
            A `Model`, or a text such as ``"temporal + advected(matern(b=0))"``. By default it is
            ``"temporal + matern + local"``, adapted to the data. ``"auto"`` also chooses the structure, by CLIC:
            it tries a second Matérn, an anisotropy and a drift.
        variables
            The variables and their order. By default, all numeric ones on station and time, except flags.
        method
            ``"conditional"``, the paper's ``"pairwise"``, or the exact ``"full"`` likelihood.
        window
            ``(km, steps)``, or with units ``("500 km", "2D")``. It limits the pairs, or the stations and steps
            that are conditioned on. What is left out or ``None`` is chosen from the data.
        standardize
            ``"auto"`` removes each station's mean and standard deviation with their cycles,
            ``"station"`` only the constants, and ``False`` takes the data as having mean 0.
        unit_variance
            Whether the parts' variances add to 1. By default they do when standardising.
        transform
            For some variables, ``"sqrt"``, ``"log"``, ``("logit", low, high)`` or ``"normal_scores"``.
        start
            A model with the same parts, or a fit, whose values begin the search. After a model, a second search
            begins from the data's own start values, and the better optimum is kept.
        adapt
            ``True`` lets the fit depart from the model where the data support it, and a list of names demands
            those departures. ``"terrain"`` learns that places at other heights have other weather, ``"bounds"``
            each variable's limits and order, ``"pairs"`` the record's own covariances between stations, and
            ``"spread"`` when errors are large. By default it is ``True`` if no model is named and
            ``standardize="auto"``, and else ``False``.
        covariates
            Further attributes of the stations that their climate may follow, such as the distance to the sea. The
            targets then need them too. Elevation is always considered.
        bounds
            Overrules what ``"bounds"`` finds, for some variables: ``(low, high)`` with ``None`` for an open end,
            ``None`` for no limit, or ``"direction"``.
        order
            Overrules the orders that it finds, with chains such as ``[("tmin", "tmean", "tmax")]``, or ``[]``.
        """
        is_auto = isinstance(model, str) and model.strip() == AUTO
        chosen = default_model() if model is None or is_auto else as_model(model)
        adapts_by_default = is_auto or (model is None and read_mode(standardize) == "auto")
        wanted = Adapt.read(adapt, adapts_by_default, has_bounds=bounds is not None or order is not None)
        names = covariate_names(as_dataset(self._data), covariates)
        record, layout = read_record(self._data, variables, covariates=names)
        options: dict[str, Any] = {"method": method, "window": window, "standardize": standardize}
        models = [chosen]
        if is_auto:
            # All structures are compared in one window, which must therefore suit the richest too.
            models.append(richest_model(Geometry.around(record.sites).dimensions))
        options |= {"bounds": bounds, "order": order, "transform": transform}
        with one_blas_thread():
            estimator = AdaptingEstimator.prepare(record, layout.attrs, models, wanted, **options)
            return estimator.fit(chosen, unit_variance, start, chooses_structure=is_auto)

    @showing("Predicting")
    def predict(
        self,
        fit: Fit,
        at: Any = None,
        time: Any = None,
        *,
        past: int = 2,
        future: int = 0,
        quantiles: float | Sequence[float] | None = None,
        exceed: Thresholds = None,
    ) -> xr.Dataset:
        """Cokrige from the steps t - past to t + future: ``x`` and ``x_std`` for each variable, in its units.

        Parameters
        ----------
        at
            A DEM; a Dataset or DataFrame with positions, such as `grid` gives; or station ids. By default, the
            stations.
        time
            What ``.sel`` takes, and times past the record. A single time drops the dimension.
        quantiles
            Levels between 0 and 1, which add ``x_quantile``.
        exceed
            Thresholds, such as ``{"precip": [1, 20]}``. They add ``precip_exceedance``, the probability of at
            least that much, on a dimension ``precip_threshold``.
        """
        applied, layout = self._apply(fit)
        offsets = applied.offsets(past, future)
        wanted = Wanted.read(quantiles, exceed, fit)
        return _predicted("cokriging", applied, layout, offsets, at, time, wanted)

    @showing("Forecasting")
    def forecast(
        self,
        fit: Fit,
        at: Any = None,
        time: Any = None,
        *,
        lead: int = 1,
        past: int = 3,
        quantiles: float | Sequence[float] | None = None,
        exceed: Thresholds = None,
    ) -> xr.Dataset:
        """Like `predict`, from the ``past`` steps that end ``lead`` steps before each time."""
        applied, layout = self._apply(fit)
        offsets = applied.forecast_offsets(lead, past)
        wanted = Wanted.read(quantiles, exceed, fit)
        return _predicted("forecast", applied, layout, offsets, at, time, wanted)

    @showing("Averaging")
    def average(
        self, fit: Fit, regions: Any, at: Any = None, time: Any = None, *, past: int = 2, future: int = 0
    ) -> xr.Dataset:
        """Each region's mean ``x`` and its standard deviation ``x_std``, on a dimension ``region``.

        Parameters
        ----------
        regions
            A GeoDataFrame or a GeoSeries of polygons, in any CRS. Its index names them.
        at
            A DEM, where terrain matters, with any covariates of the fit.
        time, past, future
            As in `predict`.
        """
        # Only this method needs shapely, which ``import stxr`` should not wait for.
        from stxr.stations.regions import Regions

        applied, layout = self._apply(fit)
        offsets = applied.offsets(past, future)
        weighted = Regions.read(regions, at, applied.measured.sites, applied.covariates, layout.unit)
        frame = Frame.of(applied.measured, layout, weighted.targets, time)
        means = regional_means.average(applied, weighted, frame.time, offsets)
        return averaged(_from_steps("block kriging", offsets), means, frame, fit)

    @showing("Filling gaps")
    def fill_gaps(self, fit: Fit, *, past: int = 2, future: int = 2, max_gap: Any = None) -> xr.Dataset:
        """The fit's variables with each NaN predicted, and ``x_std``, which is 0 where there was a value.

        A gap that is longer than ``max_gap``, in steps or as a duration such as ``"3D"``, stays NaN.
        """
        applied, layout = self._apply(fit)
        offsets = applied.offsets(past, future)
        longest = None if max_gap is None else applied.record.time.step.count(max_gap)
        frame = Frame.of(applied.measured, layout)
        filled = predict.predict(applied, frame.targets, frame.time, offsets, Wanted(readings_as_they_are=True))
        if longest is not None:
            filled = without_long_gaps(filled, applied.measured, offsets, longest)
        return predicted(_from_steps("gap filling", offsets), filled, frame, fit, "{}, with gaps filled")

    @showing("Drawing")
    def simulate(
        self,
        fit: Fit,
        at: Any = None,
        time: Any = None,
        *,
        n: int = 1,
        seed: int | np.random.Generator | None = None,
        past: int = 2,
        future: int = 2,
    ) -> xr.Dataset:
        """Draws on a dimension ``realization``, joint over targets and times, given the data in and around them."""
        applied, layout = self._apply(fit)
        offsets = applied.offsets(past, future)
        rng = simulation.random_source(n, seed)
        frame = Frame.of(applied.measured, layout, at, time, applied.covariates)
        draws = simulation.conditional(applied, frame.targets.sites, frame.time, offsets, n, rng)
        return simulated(draws, frame, fit)

    @showing("Decomposing")
    def decompose(self, fit: Fit, *, past: int = 2, future: int = 2) -> xr.Dataset:
        """Each part's expected value in standardised units, on a dimension ``component``.

        The parts add up to the anomalies. The coordinate ``colocated`` holds each part's variances and
        covariances, which `Fit.colocated` gives as a table.
        """
        applied, layout = self._apply(fit)
        parts = decomposition.decompose(applied, applied.offsets(past, future))
        frame = Frame.of(applied.record, _of_model(layout, fit))
        return decomposed(parts, colocated_by_part(fit), frame, fit)

    @showing("Validating")
    def cross_validate(
        self,
        fit: Fit,
        stations: Any = None,
        *,
        own_past: bool | None = None,
        past: int | None = None,
        lead: int | None = None,
        exceed: Thresholds = None,
    ) -> Validation:
        """Predict stations from the others, and score the result. The model is not fitted again.

        Parameters
        ----------
        stations
            The ids to leave out together. By default each station is left out in turn.
        own_past
            Whether their climate and their earlier steps are known, as in the paper. Otherwise they count as
            sites that were never measured. By default they are known only for forecasts.
        past
            The earlier steps that are used: by default 2 as in `predict`, or 3 as in `forecast`.
        lead
            Scores forecasts, so many steps ahead.
        exceed
            As in `predict`. The probabilities are added to the predictions.
        """
        applied, layout = self._apply(fit)
        rows = None if stations is None else targets.station_rows(stations, applied.record.sites)
        if lead is None:
            offsets = applied.offsets(_PAST_OF_PREDICTION if past is None else past, 0)
        else:
            offsets = applied.forecast_offsets(lead, _PAST_OF_FORECAST if past is None else past)
        if own_past is None:
            own_past = lead is not None
        outcome = validation.cross_validate(applied, rows, own_past, offsets, Wanted.read(None, exceed, fit))
        left_out = None if rows is None else applied.record.sites.ids[rows]
        return validated(outcome, Frame.of(applied.measured, layout, left_out), fit)

    @showing("Reading the data")
    def check(self, fit: Fit | None = None, *, variables: Variables = None, false_alarms: float = 0.0003) -> Check:
        """Find bad readings and bad stations. The result has ``flags``, ``cleaned`` and ``stations``.

        Parameters
        ----------
        fit
            A fit of trusted data, with which new data are checked, a single day too. By default the check makes
            its own, after setting aside what would spoil it.
        variables
            Those to check. By default the fit's, or else all.
        false_alarms
            The share of good readings that are flagged as unlikely.
        """
        rate = checking.read_rate(false_alarms)
        if fit is None:
            record, layout = read_record(self._data, variables)
            outcome = checking.check_alone(record, layout.attrs, as_model(_DEFAULT_MODEL), rate)
        else:
            applied, layout = self._apply(fit)
            _check_fitted(variables, fit)
            record = applied.measured
            outcome = checking.check_with(fit, record, layout.attrs, rate)
        return checked(outcome, Frame.of(record, layout), self._data, variables)

    @showing("Standardising")
    def standardize(
        self,
        method: Fit | str = "auto",
        *,
        variables: Variables = None,
        transform: Mapping[str, Any] | str | None = None,
    ) -> xr.Dataset:
        """The anomalies that a fit works on. ``method`` is ``"auto"``, ``"station"``, or a fit, for its climate."""
        if isinstance(method, Fit):
            applied, layout = self._apply(method)
            record = applied.record
            layout = _of_model(layout, method)
        else:
            record, layout = read_record(self._data, variables)
            record = standardised(record, method, transform)
        return anomalies(record.as_array(), Frame.of(record, layout))

    def variogram(self, fit: Fit | None = None, **options: Any) -> xr.Dataset:
        """Half the mean of (Z_j(s + h, t + u) - Z_i(s, t))², as ``variogram``. It takes what `covariance` takes."""
        return self._empirical("variogram", fit, **options)

    def covariance(self, fit: Fit | None = None, **options: Any) -> xr.Dataset:
        """The mean of Z_i(s, t) Z_j(s + h, t + u), as ``covariance``, with ``count`` and ``mean_distance``.

        The dimensions are ``variable_1``, ``variable_2``, ``distance`` and the signed ``lag``.

        Parameters
        ----------
        fit
            Sets the variables and their anomalies, and adds the model's values as ``fitted``.
        bins : int or list of float, default 15
            The number of distance bins, or their edges in km. Distance 0 is the same station.
        lags : int or str, default 5
            The longest lag, in steps or as a duration.
        by_pair : bool, default False
            Gives the dimensions ``station_1`` and ``station_2`` in place of ``distance``.
        variables, standardize, transform
            As in `fit`, if there is no fit.
        """
        return self._empirical("covariance", fit, **options)

    @showing("Comparing")
    def compare(
        self,
        models: Mapping[str, Model | str] | Sequence[Model | str],
        stations: Any = None,
        *,
        own_past: bool = False,
        past: int = 2,
        variables: Variables = None,
        unit_variance: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """A row for each model with its objective, CLIC and held-out scores, the lowest CLIC first.

        ``stations``, ``own_past`` and ``past`` are as in `cross_validate`, and listed stations are left out of
        the fits too. The rest is as in `fit`, except that models are not adapted unless ``adapt=`` says so. The fits
        themselves are in ``table.attrs["fits"]``, by name.
        """
        record, layout = read_record(self._data, variables)
        rows = None if stations is None else targets.station_rows(stations, record.sites)
        return comparison.compare(record, layout.attrs, models, rows, own_past, past, unit_variance, **options)

    def profile(
        self,
        model: Model | str = _DEFAULT_MODEL,
        parameter: str = "b",
        values: Sequence[float] | None = None,
        *,
        variables: Variables = None,
        unit_variance: bool | None = None,
        **options: Any,
    ) -> pd.DataFrame:
        """The minimised objective with one parameter fixed at each of some values. The rest is as in `fit`.

        By default, ``values`` cut the parameter's legal interval in ten, if that is finite.
        """
        record, _ = read_record(self._data, variables)
        models = profile.fixed_at(as_model(model), parameter, values, Geometry.around(record.sites).dimensions)
        estimator = Estimator.prepare(record, list(models.values()), **options)
        return profile.profile(estimator, models, parameter, unit_variance)

    def select_window(
        self,
        model: Model | str,
        distances: Sequence[Any],
        lags: Sequence[Any],
        *,
        method: str = "pairwise",
        variables: Variables = None,
        standardize: str | bool = "auto",
        unit_variance: bool | None = None,
        transform: Mapping[str, Any] | str | None = None,
    ) -> pd.DataFrame:
        """Rank windows by the summed variance of the estimates, with their number and ``share`` of all pairs."""
        chosen = as_model(model)
        record, _ = read_record(self._data, variables)
        pilot = Estimator.prepare(record, [chosen], standardize=standardize, transform=transform)
        return window_selection.select_window(pilot, chosen, distances, lags, method, unit_variance)

    def grid(self, spacing: float | str, *, crs: Any = None) -> xr.Dataset:
        """A regular grid over the network and a margin, with a spacing in km, to pass as ``at``.

        It is in the stations' own coordinates, or in ``crs``: an EPSG code, or anything else that pyproj reads.
        """
        return grids.grid(as_dataset(self._data), read_distance(spacing), crs)

    @property
    def plot(self) -> "Plots":
        """The `Plots` of this Dataset."""
        from stxr.plot import Plots

        return Plots(as_dataset(self._data))

    def _apply(self, fit: Fit) -> tuple[AppliedFit, Layout]:
        """Read these data as a fit needs them: its variables, its step and its kind of position."""
        if not isinstance(fit, Fit):
            raise StxrError(f"Expected a Fit, as ds.stcov.fit() returns, not {type(fit).__name__}.")
        stations = fit.context.climate.sites
        record, layout = read_record(
            self._data, fit.variables, fit.context.step, stations.geographic, stations.covariates
        )
        return AppliedFit.of(fit, record), layout

    @showing("Summing over pairs")
    def _empirical(
        self,
        kind: str,
        fit: Fit | None,
        *,
        bins: Any = 15,
        lags: Any = 5,
        by_pair: bool = False,
        variables: Variables = None,
        standardize: str | bool = "auto",
        transform: Mapping[str, Any] | str | None = None,
    ) -> xr.Dataset:
        if fit is None:
            record, layout = read_record(self._data, variables)
            record = standardised(record, standardize, transform)
            places = Places(Geometry.around(record.sites).in_km(record.sites))
            names = list(record.variables)
            comment = ""
        else:
            applied, layout = self._apply(fit)
            layout = _of_model(layout, fit)
            places = applied.stations
            standardize = fit.context.climate.mode != "none"
            names = _model_variables(variables, fit)
            if transform is not None:
                raise StxrError("A fit sets the transforms. Leave transform= out.")
            record, comment = field_values(applied)
        edges = None if by_pair else variograms.bin_edges(bins, places.xyz)
        model = None if fit is None else fit.model
        result = variograms.empirical(kind, record, places, edges, record.time.step.count(lags), model)
        labelled = by_distance_and_lag(kind, result, record, layout, fit, bool(standardize))
        if comment:
            labelled[kind].attrs["comment"] = comment
        return labelled.sel(variable_1=names, variable_2=names)


def _names_of(variables: Variables, fit: Fit) -> list[str]:
    """A user's ``variables=`` as a list, which by default is the fit's."""
    if variables is None:
        return list(fit.variables)
    return [str(name) for name in np.atleast_1d(variables)]


def _check_fitted(variables: Variables, fit: Fit) -> None:
    """Refuse variables that the fit does not have."""
    names = _names_of(variables, fit)
    if not set(names) <= set(fit.variables):
        raise StxrError(f"variables={names} are not all among the fit's, {list(fit.variables)}.")


def _model_variables(variables: Variables, fit: Fit) -> list[str]:
    """The model's variables that stand for some of the user's. A direction has two: its east and its north part."""
    _check_fitted(variables, fit)
    parts = dict(zip(fit.variables, modelled(fit.variables, fit.context.directions), strict=True))
    return [fit.context.climate.variables[k] for name in _names_of(variables, fit) for k in parts[name]]


def _of_model(layout: Layout, fit: Fit) -> Layout:
    """The layout of the model's variables. The two parts of a direction have no attributes."""
    attrs = []
    for own, parts in zip(layout.attrs, modelled(fit.variables, fit.context.directions), strict=True):
        is_direction = len(parts) > 1
        attrs += [{} if is_direction else own for _ in parts]
    return replace(layout, attrs=tuple(attrs))


def _from_steps(how: str, offsets: np.ndarray) -> str:
    return f"{how} from the steps {offsets[0]} to {offsets[-1]}"


def _predicted(
    how: str, applied: AppliedFit, layout: Layout, offsets: np.ndarray, at: Any, time: Any, wanted: Wanted
) -> xr.Dataset:
    """What `predict` and `forecast` share. They differ in the steps `offsets` around each time."""
    frame = Frame.of(applied.measured, layout, at, time, applied.covariates)
    prediction = predict.predict(applied, frame.targets, frame.time, offsets, wanted)
    return predicted(_from_steps(how, offsets), prediction, frame, applied.fit, "predicted {}")
