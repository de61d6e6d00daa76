"""``ds.stcov``: each method takes arguments, and calls down."""

from collections.abc import Mapping, Sequence
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.climate.estimation import standardised
from stxr.diagnostics import comparison, selection
from stxr.errors import StxrError
from stxr.estimation.fit import Fit
from stxr.estimation.fitting import Estimator
from stxr.estimation.window import read_distance
from stxr.models.model import Model
from stxr.models.notation import as_model
from stxr.prediction.applied_fit import Setting
from stxr.results.empirical import by_distance_and_lag
from stxr.results.predictions import anomalies, decomposed, predicted, simulated
from stxr.results.validation import Validation, validated
from stxr.stations import targets
from stxr.stations.geometry import Geometry
from stxr.stations.layout import Layout, Variables, as_dataset, read_record
from stxr.stations.sites import read_sites

if TYPE_CHECKING:
    from stxr.plot import Plots

_DEFAULT_MODEL = "temporal + matern + local"


class StcovAccessor:
    """Space-time covariance methods of a Dataset or a DataArray, as ``ds.stcov``. They never change ``ds``."""

    def __init__(self, data: xr.Dataset | xr.DataArray) -> None:
        self._data = data

    def fit(
        self,
        model: Model | str = _DEFAULT_MODEL,
        *,
        variables: Variables = None,
        method: str = "conditional",
        window: tuple[Any, Any] | None = None,
        standardize: str | bool = "auto",
        unit_variance: bool | None = None,
        transform: Mapping[str, Any] | str | None = None,
        start: Model | Fit | None = None,
    ) -> Fit:
        """Estimate the parameters that a model leaves open.

        Parameters
        ----------
        model
            A `Model`, or a text such as ``"temporal + advected(matern(b=0))"``.
        variables
            The variables and their order. By default, all numeric ones on station and time, except flags.
        method
            ``"conditional"``, the paper's ``"pairwise"``, or the exact ``"full"`` likelihood.
        window
            ``(km, steps)``, or with units ``("500 km", "2D")``. It limits the pairs, or the stations and steps
            that are conditioned on. What is left out or ``None`` is chosen from the data.
        standardize
            ``"auto"`` removes each station's mean and deviation with their annual and daily cycles,
            ``"station"`` only the constants, and ``False`` takes the data as having mean 0.
        unit_variance
            Whether the parts' variances add to 1. By default they do when standardising.
        transform
            For some variables, ``"sqrt"``, ``"log"``, ``("logit", low, high)`` or ``"normal_scores"``.
        start
            A model with the same parts, or a fit, whose values begin the search. After a model, a second search
            begins from the data's own start values, and the better optimum is kept.
        """
        chosen, (record, _) = as_model(model), read_record(self._data, variables)
        estimator = Estimator.prepare(record, [chosen], method, window, standardize, transform)
        return estimator.fit(chosen, unit_variance, start)

    def predict(
        self,
        fit: Fit,
        at: Any = None,
        time: Any = None,
        *,
        past: int = 2,
        future: int = 0,
        quantiles: float | Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Cokrige from the steps t - past to t + future: ``x`` and ``x_std`` for each variable, in its units.

        Parameters
        ----------
        at
            A Dataset or DataFrame with positions, such as `grid` gives; or station ids. By default, the stations.
        time
            What ``.sel`` takes, and times past the record. A single time drops the dimension.
        quantiles
            Levels between 0 and 1, which add ``x_quantile``.
        """
        setting, layout = self._setting(fit)
        return predicted("cokriging", setting, layout, setting.offsets(past, future), at, time, quantiles)

    def forecast(
        self,
        fit: Fit,
        at: Any = None,
        time: Any = None,
        *,
        lead: int = 1,
        past: int = 3,
        quantiles: float | Sequence[float] | None = None,
    ) -> xr.Dataset:
        """Like `predict`, from the ``past`` steps that end ``lead`` steps before each time."""
        setting, layout = self._setting(fit)
        lead, past = (setting.record.time.step.count(steps) for steps in (lead, past))
        if lead < 1 or past < 1:
            raise StxrError("A forecast needs lead= and past= of at least 1 step. For the present, use predict.")
        return predicted("forecast", setting, layout, setting.offsets(past - 1, 0) - lead, at, time, quantiles)

    def fill_gaps(self, fit: Fit, *, past: int = 2, future: int = 2) -> xr.Dataset:
        """The fit's variables with each NaN predicted, and ``x_std``, which is 0 where there was a value."""
        setting, layout = self._setting(fit)
        return predicted("gap filling", setting, layout, setting.offsets(past, future), meaning="{}, with gaps filled")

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
        setting, layout = self._setting(fit)
        return simulated(setting, layout, setting.offsets(past, future), at, time, n, seed)

    def decompose(self, fit: Fit, *, past: int = 2, future: int = 2) -> xr.Dataset:
        """Each part's expected value in standardised units, on a dimension ``component``.

        The parts add up to the anomalies. The coordinate ``colocated`` holds each part's variances and
        covariances, which `Fit.colocated` gives as a table.
        """
        setting, layout = self._setting(fit)
        return decomposed(setting, layout, setting.offsets(past, future))

    def cross_validate(self, fit: Fit, stations: Any = None, *, own_past: bool = False, past: int = 2) -> Validation:
        """Predict stations from the others, and score the result. The model is not fitted again.

        Parameters
        ----------
        stations
            The ids to leave out together. By default each station is left out in turn.
        own_past
            Whether their climate and their earlier steps are known, as in the paper. Otherwise they count as
            sites that were never measured.
        """
        setting, layout = self._setting(fit)
        return validated(setting, layout, stations, own_past, setting.offsets(past, 0))

    def standardize(
        self,
        method: Fit | str = "auto",
        *,
        variables: Variables = None,
        transform: Mapping[str, Any] | str | None = None,
    ) -> xr.Dataset:
        """The anomalies that a fit works on. ``method`` is ``"auto"``, ``"station"``, or a fit, for its climate."""
        if isinstance(method, Fit):
            setting, layout = self._setting(method)
            return anomalies(setting.record, layout)
        record, layout = read_record(self._data, variables)
        return anomalies(standardised(record, method, transform), layout)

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
        the fits too. The rest is as in `fit`. The fits themselves are in ``table.attrs["fits"]``, by name.
        """
        record, _ = read_record(self._data, variables)
        rows = None if stations is None else targets.station_rows(stations, record.sites)
        return comparison.compare(record, models, rows, own_past, past, unit_variance, **options)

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
        models = selection.fixed_at(as_model(model), parameter, values, Geometry.around(record.sites).dimensions)
        estimator = Estimator.prepare(record, list(models.values()), **options)
        return selection.profile(estimator, models, parameter, unit_variance)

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
        chosen, (record, _) = as_model(model), read_record(self._data, variables)
        pilot = Estimator.prepare(record, [chosen], standardize=standardize, transform=transform)
        return selection.select_window(pilot, chosen, distances, lags, method, unit_variance)

    def grid(self, spacing: float | str) -> xr.Dataset:
        """A regular grid over the network and a margin, with a spacing in km, to pass as ``at``."""
        sites, _, unit = read_sites(as_dataset(self._data))
        return targets.grid(sites, read_distance(spacing), unit)

    @property
    def plot(self) -> "Plots":
        """The `Plots` of this Dataset."""
        from stxr.plot import Plots

        return Plots(as_dataset(self._data))

    def _setting(self, fit: Fit) -> tuple[Setting, Layout]:
        if not isinstance(fit, Fit):
            raise StxrError(f"Expected a Fit, as ds.stcov.fit() returns, not {type(fit).__name__}.")
        record, layout = read_record(self._data, fit.variables, fit._step, fit._climate.sites.geographic)
        return Setting.of(fit, record), layout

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
            return by_distance_and_lag(kind, record, layout, None, bins, lags, by_pair, bool(standardize))
        setting, layout = self._setting(fit)
        names = list(fit.variables) if variables is None else [str(name) for name in np.atleast_1d(variables)]
        if not set(names) <= set(fit.variables):
            raise StxrError(f"variables={names} are not all among the fit's, {list(fit.variables)}.")
        if transform is not None:
            raise StxrError("A fit sets the transforms. Leave transform= out.")
        scaled = fit._climate.mode != "none"
        result = by_distance_and_lag(kind, setting.record, layout, fit, bins, lags, by_pair, scaled)
        return result.sel(variable_1=names, variable_2=names)
