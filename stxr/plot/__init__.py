"""``ds.stcov.plot``: pictures of labelled results."""

from typing import Any

import xarray as xr
from matplotlib.figure import Figure

from stxr.plot import maps
from stxr.plot.selection import Variables

__all__ = ["Plots"]


class Plots:
    """The plots of a Dataset, as ``ds.stcov.plot``.

    Each method returns the matplotlib figure, whose ``axes`` begin with the panels, row by row. To draw in a
    figure of your own, pass ``ax``: axes for each panel, in that order. Maps of latitudes and longitudes need
    cartopy axes, in any projection.
    """

    def __init__(self, ds: xr.Dataset) -> None:
        self._ds = ds

    def map(self, variable: Variables = None, *, time: Any = None, ax: Any = None, **style: Any) -> Figure:
        """Map the values and, if there is an ``x_std``, their uncertainty beside them.

        Parameters
        ----------
        variable
            A name or several, with a row of panels each. By default, all.
        time
            The time to show, if there are several. Of several realizations, the first is shown.
        **style
            For the values' panel, such as ``cmap``, ``vmin`` and ``vmax``.
        """
        return maps.prediction(self._ds, variable, time, ax, style)

    def fields(self, variable: Variables = None, *, time: Any = None, ax: Any = None, **style: Any) -> Figure:
        """Map a simulation, with a row for each variable and a column for each of up to 8 times.

        The arguments are those of `map`. For another draw than the first, select it: ``.sel(realization=3)``.
        """
        return maps.fields(self._ds, variable, time, ax, style)

    def stations(self, highlight: Any = None, *, labels: bool | None = None, ax: Any = None) -> Figure:
        """Map the network.

        Parameters
        ----------
        highlight
            The ids of the validation stations, which are drawn as stars.
        labels
            Whether to write the ids. By default they are written for up to 50 stations.
        """
        return maps.stations(self._ds, highlight, labels, ax)
