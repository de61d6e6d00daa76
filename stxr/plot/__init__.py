"""``ds.stcov.plot``: pictures of labelled results."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import xarray as xr
from matplotlib.figure import Figure

from stxr.estimation.fit import Fit
from stxr.models.model import Model
from stxr.plot import covariances, maps, quality, reliability, series, skill
from stxr.results import Check, Validation
from stxr.stations.layout import Variables

__all__ = ["Plots"]


class Plots:
    """The plots of a Dataset, as ``ds.stcov.plot``.

    Each method returns the matplotlib figure, whose ``axes`` begin with the panels, row by row. To draw in a
    figure of your own, pass ``ax``: axes for each panel, in that order. Maps of latitudes and longitudes need
    cartopy axes, in any projection.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def map(
        self,
        variable: Variables = None,
        *,
        time: Any = None,
        observed: xr.Dataset | xr.DataArray | None = None,
        mask_sea: bool = False,
        ax: Any = None,
        **style: Any,
    ) -> Figure:
        """Map the values and, if there is an ``x_std``, their uncertainty beside them.

        Parameters
        ----------
        variable
            A name or several, with a row of panels each. By default, all.
        time
            The time to show, if there are several. Of several realizations, the first is shown.
        observed
            Station data, whose readings colour the stations. A result knows them itself, until it is written to a
            file or used in arithmetic.
        mask_sea
            Whether to leave the sea blank.
        **style
            For the values' panel, such as ``cmap``, ``vmin`` and ``vmax``.
        """
        return maps.prediction(self._ds, variable, time, observed, mask_sea, ax, style)

    def fields(
        self, variable: Variables = None, *, time: Any = None, mask_sea: bool = False, ax: Any = None, **style: Any
    ) -> Figure:
        """Map a simulation, with a row for each variable and a column for each of up to 8 times.

        The arguments are those of `map`. For another draw than the first, select it: ``.sel(realization=3)``.
        """
        return maps.fields(self._ds, variable, time, mask_sea, ax, style)

    def stations(self, highlight: Any = None, *, labels: bool | str | None = None, ax: Any = None) -> Figure:
        """Map the network.

        Parameters
        ----------
        highlight
            The ids or the names of the validation stations, which are drawn as stars.
        labels
            ``True`` writes the ids, and the name of a coordinate writes its values. By default up to 50 stations
            get their names, or their ids if they have none.
        """
        return maps.stations(self._ds, highlight, labels, ax)

    def variogram(
        self, fit: Fit | None = None, *, variable: Variables = None, ax: Any = None, **options: Any
    ) -> Figure:
        """Draw the variogram in space at lag 0, and beside it the one in time at the same station.

        If the first levels off below the second, the stations share a regional signal: zonal anisotropy.
        It draws the result of ``ds.stcov.variogram``. On station data it calls that first, with ``fit`` and
        ``options`` such as ``bins``, ``lags`` and ``by_pair``. A fit adds the model, as lines.
        """
        return covariances.variogram(self._ds, fit, variable, ax, options)

    def covariance(
        self,
        fit: Fit | None = None,
        *,
        variable: Variables = None,
        lag: int | None = None,
        distance: float | None = None,
        ax: Any = None,
        **options: Any,
    ) -> Figure:
        """Draw the matrix of direct and cross covariances, from ``ds.stcov.covariance`` as `variogram` does.

        Parameters
        ----------
        lag
            Draw along distance, with the column's variable this many steps after the row's. The default is 0.
        distance
            Draw along time instead, for the bin or the pair nearest to this many km. 0 is the same station.
        """
        return covariances.covariance(self._ds, fit, variable, lag, distance, ax, options)

    def surface(
        self,
        model: Fit | Model | str,
        *,
        variable: Variables = None,
        distance: float | None = None,
        lags: float = 5,
        ax: Any = None,
    ) -> Figure:
        """Draw each variable's covariance over distance and lag, as contours.

        Parameters
        ----------
        model
            A fit, or a model with every value given, whose variables are called ``z1``, ``z2``, and so on.
        distance
            The longest distance in km, towards the east if direction matters. By default, the network's width.
        lags
            The longest lag in steps. Negative lags are shown too if they differ.
        """
        return covariances.surface(self._ds, model, variable, distance, lags, ax)

    def series(
        self,
        variable: Variables = None,
        station: Any = None,
        observed: xr.Dataset | xr.DataArray | None = None,
        *,
        time: Any = None,
        ax: Any = None,
    ) -> Figure:
        """Draw each variable at one station, with an envelope.

        The envelope holds 90% of the realizations, or spans the outer levels of ``x_quantile``, or else is the
        normal 90% interval from ``x_std``. Under a transform that last one is rough, so predict quantiles.

        Parameters
        ----------
        station
            An id or a name, or the number of a point without one. It is not needed if there is one place.
        observed
            Station data, whose readings are added as points.
        time
            The times to show, as ``.sel`` takes them.
        """
        return series.series(self._ds, variable, station, observed, time, ax)

    def check(
        self, check: Check, variable: str | None = None, station: Any = None, *, time: Any = None, ax: Any = None
    ) -> Figure:
        """Map the findings of ``ds.stcov.check``, and beside them draw one series of these data with its flags.

        Parameters
        ----------
        variable
            The one whose findings and flags are shown. By default the map has all, and the series is one that has
            a finding, or else the most flags.
        station
            An id or a name. By default the one with most flags, among those with a finding if there are any.
        time
            The times of the series, as ``.sel`` takes them.
        """
        return quality.check(self._ds, check, station, variable, time, ax)

    def scores(self, table: pd.DataFrame, columns: str | Sequence[str] | None = None, *, ax: Any = None) -> Figure:
        """Draw the scores of ``ds.stcov.compare`` by model. Repetitions joined by ``pd.concat`` give box plots.

        ``columns`` are the scores to show, with a panel each: by default ``rmse``, ``mae``, ``crps`` and ``logs``.
        """
        return skill.scores(table, columns, ax, self._ds.attrs)

    def calibration(self, validation: Validation, variable: Variables = None, *, ax: Any = None) -> Figure:
        """Draw the PIT histogram of ``ds.stcov.cross_validate``, and beside it a map of each station's RMSE.

        A hump means that the intervals are too wide, a U that they are too narrow, and a slope a bias.
        """
        return skill.calibration(validation, variable, ax)

    def reliability(self, observed: xr.Dataset | xr.DataArray, variable: Variables = None, *, ax: Any = None) -> Figure:
        """Draw how often each threshold of ``exceed=`` was reached, against the probability that was given for it.

        Call it on a forecast, or on a prediction at stations that were kept out of the data. ``observed`` holds
        their readings. Probabilities that can be trusted follow the diagonal. A bin of under 10 cases is left out.
        """
        return reliability.reliability(self._ds, observed, variable, ax)
