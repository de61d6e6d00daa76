"""How well models predict: their scores, and the calibration of one."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import matplotlib
import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from stxr.errors import StxrError, listing
from stxr.plot.basemap import Basemap
from stxr.plot.panels import LITERAL, Panels, colour_bar, with_units, write
from stxr.plot.selection import arrays, chosen
from stxr.results import Validation
from stxr.stations.layout import Variables

_SCORES = {"rmse": "RMSE", "mae": "MAE", "crps": "CRPS", "logs": "log score"}
_TITLES = _SCORES | {"joint_logs": "joint log score", "coverage90": "coverage of 90% intervals", "clic": "CLIC"}
#: Names of more letters than this are not written under a panel. Beside it, they take so many lines of this length.
_LONGEST_UPRIGHT = 16
_MOST_LINES = 4
_LINE = 40
#: matplotlib 3.10 renamed this argument.
_SIDEWAYS = {"orientation": "horizontal"} if matplotlib.__version_info__ >= (3, 10) else {"vert": False}


def scores(table: pd.DataFrame, columns: str | Sequence[str] | None, ax: Any, attrs: Mapping) -> Figure:
    """A panel for each score, with a dot for each model, or a box if it has several rows."""
    if not isinstance(table, pd.DataFrame) or table.empty or "model" not in [*table.index.names, *table.columns]:
        raise StxrError("Expected the table that ds.stcov.compare returns, with an index or a column 'model'.")
    models = np.asarray(table["model"] if "model" in table else table.index.get_level_values("model")).astype(str)
    numeric, names = list(table.select_dtypes("number")), pd.unique(models)
    wanted = [name for name in _SCORES if name in numeric] if columns is None else np.atleast_1d(columns).tolist()
    if not wanted or not set(wanted) <= set(numeric):
        raise StxrError(f"The table has the scores {listing(numeric, 20) or 'none'}. Choose among them with columns=.")
    places = np.arange(len(names))
    longest = max(map(len, names))
    # Long names are read across, in lines, beside panels that lie on their side.
    is_sideways = longest > _LONGEST_UPRIGHT
    labels = [textwrap.fill(name, _LINE, max_lines=_MOST_LINES, placeholder=" …") for name in names]
    slant: dict[str, Any] = {"rotation": 40, "ha": "right", "rotation_mode": "anchor"} if longest > 5 else {}
    if is_sideways:
        lines = 1 + max(label.count("\n") for label in labels)
        size = (2.3 + 0.08 * min(longest, _LINE) / len(wanted), 0.8 + len(names) * (0.2 + 0.18 * lines))
    else:
        size = (max(0.7 + 0.45 * len(names), 2.2), 3 + 0.04 * longest)
    panels = Panels(ax, 1, [None] * len(wanted), size)
    for one, column in zip(panels.axes[0], wanted, strict=True):
        values = table[column].to_numpy(dtype=float)
        if len(names) == len(models):
            one.plot(*((values, places) if is_sideways else (places, values)), "o")
        else:
            groups = [values[(models == name) & np.isfinite(values)] for name in names]
            looks: dict[str, Any] = {
                "boxprops": {"facecolor": "#c6dbef"},
                "medianprops": {"color": "0.1"},
                "flierprops": {"ms": 3},
            }
            looks |= _SIDEWAYS if is_sideways else {}
            one.boxplot(groups, positions=places, widths=0.6, patch_artist=True, manage_ticks=False, **looks)
        if is_sideways:
            one.set_yticks(places, labels, **LITERAL)
            one.set_ylim(len(names) - 0.4, -0.6)
            one.tick_params(labelleft=one is panels.axes[0, 0])
            one.locator_params(axis="x", nbins=4)
        else:
            one.set_xticks(places, names, **slant, **LITERAL)
            one.set_xlim(-0.6, len(names) - 0.4)
        one.ticklabel_format(axis="x" if is_sideways else "y", useOffset=False)
        one.grid(True, axis="both" if is_sideways else "y", color="0.9")
        one.set_axisbelow(True)
        write(one, _TITLES.get(column, str(column)))
    return panels.finish(attrs)


def calibration(validation: Validation, variables: Variables, ax: Any) -> Figure:
    """A row for each variable: the histogram of the PIT, and each station's error on a map."""
    if not isinstance(validation, Validation):
        raise StxrError(f"Expected the result of ds.stcov.cross_validate(fit), not {type(validation).__name__}.")
    pits, errors = arrays(validation.residuals, "_pit"), arrays(validation.by_station, "_rmse")
    names, base = chosen(pits, variables), Basemap(validation.by_station)
    width, height = base.size(3.4 if len(names) == 1 else 2.6)
    panels = Panels(ax, len(names), [None, base.projection], (width + 0.9, height + 0.8))
    for (left, right), name in zip(panels.axes, names, strict=True):
        pit = pits[name].values.ravel()
        pit = pit[np.isfinite(pit)]
        left.hist(pit, np.linspace(0, 1, 21 if len(pit) > 1000 else 11), density=len(pit) > 0, edgecolor="white")
        left.axhline(1, color="0.1", linestyle="--", linewidth=1)
        left.set(xlim=(0, 1), box_aspect=height / width)
        write(left, name, "PIT (flat if calibrated)", "density", int(12 * width))
        units = errors[name].attrs.get("units")
        colour_bar(base.paint(right, errors[name], cmap="YlOrBr"), right, with_units("RMSE", units))
        base.frame(right)
        write(right, "error by station")
    return panels.finish(validation.by_station.attrs)
