"""The axes of a figure, and the text on them."""

import re
import textwrap
from collections.abc import Mapping
from typing import Any

import matplotlib.pyplot as plt
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.layout_engine import ConstrainedLayoutEngine

from stxr.errors import StxrError

#: Names and units come from the user's files, so a ``$`` in them is no formula.
LITERAL: dict[str, Any] = {"parse_math": False, "usetex": False}
_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_SYMBOLS = {"degC": "°C", "degF": "°F", "degree_Celsius": "°C", "1": ""}


class Panels:
    """Axes on (row, column): the user's `ax`, or those of a new figure with panels of `size` inches.

    `projections` has an entry for each column, which is None for plain axes.
    """

    def __init__(self, ax: Any, rows: int, projections: list[Any], size: tuple[float, float]) -> None:
        columns, self._own = len(projections), ax is None
        if self._own:
            layout = ConstrainedLayoutEngine(w_pad=0.08, h_pad=0.06, compress=True)
            figure = plt.figure(figsize=(columns * size[0] + 0.5, rows * size[1] + 0.3), layout=layout)
            ax = [figure.add_subplot(rows, columns, k + 1, projection=p) for k, p in enumerate(projections * rows)]
        given = np.asarray(ax, dtype=object).ravel()
        if len(given) != rows * columns or not all(isinstance(one, Axes) for one in given):
            raise StxrError(
                f"This plot has {rows} × {columns} panels, so ax= must hold {rows * columns} matplotlib axes. "
                f"It holds {sum(isinstance(one, Axes) for one in given)}. Pass that many, or leave ax out."
            )
        self.axes = given.reshape(rows, columns)
        for one, projection in zip(given, projections * rows, strict=True):
            if hasattr(projection, "proj4_init") and not hasattr(one, "projection"):
                raise StxrError(
                    "A map of latitudes and longitudes needs cartopy axes. Make them with "
                    "plt.subplots(subplot_kw={'projection': cartopy.crs.PlateCarree()}), or leave ax out."
                )
            if projection is None and hasattr(one, "projection"):
                raise StxrError("This panel shows no latitudes and longitudes. Pass axes without a projection.")

    def share(self, which: str) -> None:
        """Give all panels the same limits along ``"x"``, ``"y"`` or both. A new figure labels the outer ones."""
        for name in which:
            ends = np.array([getattr(one, f"get_{name}lim")() for one in self.axes.flat])
            for (row, column), one in np.ndenumerate(self.axes):
                one.set(**{f"{name}lim": (ends.min(), ends.max())})
                if self._own and name == "x":
                    one.tick_params(labelbottom=row == len(self.axes) - 1)
                elif self._own:
                    one.tick_params(labelleft=column == 0)

    def finish(self, attrs: Mapping[Any, Any]) -> Figure:
        """The figure, with a note if the attributes say that the data were not measured."""
        first = self.axes[0, 0]
        figure = first.figure.figure
        about = " ".join(str(attrs.get(key, "")) for key in ("data_title", "data_source", "title", "source"))
        if re.search(r"\b(simulated|synthetic)\b", about, re.IGNORECASE):
            note, style = "Simulated data, not measurements", {"size": "small", "style": "italic", "color": "#a02020"}
            if self._own:
                figure.supxlabel(note, **style)
            else:
                box = {"facecolor": "white", "edgecolor": "none", "alpha": 0.85, "pad": 2}
                first.text(0.02, 0.02, note, transform=first.transAxes, va="bottom", bbox=box, zorder=9, **style)
        return figure


def with_units(name: str, units: Any) -> str:
    """A label such as ``radiation (MJ m⁻²)``."""
    shown = re.sub(r"(?<=[A-Za-z])-?\d\b", lambda power: power[0].translate(_SUPERSCRIPTS), str(units or ""))
    shown = _SYMBOLS.get(shown, shown)
    return f"{name} ({shown})" if shown else name


def write(
    ax: Any, title: str | None = None, x: str | None = None, y: str | None = None, width: int = 60, loc: str = "center"
) -> None:
    """Set a panel's title, in lines of at most `width` letters, and the labels of its axes."""
    if title is not None:
        lines = [textwrap.fill(line, width) for line in title.splitlines()]
        ax.set_title("\n".join(lines), loc=loc, size="medium", **LITERAL)
    if x is not None:
        ax.set_xlabel(x, **LITERAL)
    if y is not None:
        ax.set_ylabel(y, **LITERAL)


def legend(ax: Any, **options: Any) -> Any:
    """A legend of the panel's labelled artists."""
    box = ax.legend(fontsize="small", **options)
    for text in box.get_texts():
        text.set(**LITERAL)
    return box


def colour_bar(artist: Any, axes: Any, label: str) -> None:
    """A colour bar beside one or several panels."""
    bar = artist.axes.figure.colorbar(artist, ax=axes, aspect=25, pad=0.03 / np.size(axes))
    bar.set_label(label, **LITERAL)
