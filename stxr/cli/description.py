"""What a Dataset holds, as text that helps to choose its variables."""

import dask
import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import listing
from stxr.reading.options import POSITIONS
from stxr.stations.layout import weather_arrays
from stxr.stations.roles import find
from stxr.stations.stamps import show

#: Whole numbers that span no more than this are more likely classes than measurements.
_CODE_SPAN = 10
#: A variable with this share of its values at the lowest is like rain, and is worth a note.
_PILE_SHARE = 0.2
#: A variable's long name is cut to so many letters, and a list of variables to so many names.
_MEANING_LETTERS = 60
_MOST_NAMES = 100


def description(ds: xr.Dataset) -> str:
    """The network, the times, the reader's guesses, and a row for each variable that could be fitted."""
    arrays, _ = weather_arrays(ds, {"station", "time"})
    rows = {name: _row(array) for name, array in arrays.items()}
    usable = {name: row for name, row in rows.items() if isinstance(row, dict)}
    facts = _facts(ds)
    for reason in ("empty", "constant"):
        facts[reason] = listing([name for name, row in rows.items() if row == reason], _MOST_NAMES)
    ignored = [name for name, array in ds.data_vars.items() if name not in arrays and array.ndim < 3]
    facts["flags, text"] = listing(ignored, _MOST_NAMES)

    lines = [f"{name:<12} {value}" for name, value in facts.items() if value]
    if not usable:
        return "\n".join([*lines, "", "No variable can be fitted."])
    advice = "Pass a few of these to 'stxr fit' as --variables, with commas between."
    return "\n".join([*lines, "", *_table(usable), "", advice])


def _facts(ds: xr.Dataset) -> dict[str, str]:
    """What holds for the whole Dataset, by its heading."""
    first, last = show(np.sort(ds["time"].values)[[0, -1]])
    guesses = {key.removeprefix("read_"): value for key, value in ds.attrs.items() if str(key).startswith("read_")}
    return {
        "stations": f"{ds.sizes['station']}: {listing(ds['station'].values, 12)}",
        "positions": _positions(ds),
        "covariates": listing(_covariates(ds), 20),
        "times": f"{ds.sizes['time']:,}, from {first} to {last}, time zone {ds.attrs['time_zone']}",
        "read with": "; ".join(f"{key}={value}" for key, value in guesses.items() if key not in ("source", "stations")),
    }


def _positions(ds: xr.Dataset) -> str:
    """The range of each coordinate of the stations."""
    if find(ds, "lat") is None and find(ds, "x") is None:
        return "none: give a table of them with --stations"
    spans = []
    for role in POSITIONS:
        if (name := find(ds, role)) is not None:
            spans.append(f"{role} {float(ds[name].min()):g} to {float(ds[name].max()):g}")
    return ", ".join(spans)


def _table(rows: dict[str, dict[str, str]]) -> list[str]:
    """A line of headings and one for each variable, in aligned columns. An empty column is left out."""
    table = pd.DataFrame(rows).T.rename_axis("variable").reset_index()
    columns = []
    for heading in table:
        if table[heading].any():
            cells = [str(heading), *table[heading]]
            width = max(map(len, cells))
            columns.append([cell.ljust(width) for cell in cells])
    return ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]


def _covariates(ds: xr.Dataset) -> list[str]:
    """The stations' numbers, other than their positions."""
    positions = {find(ds, role) for role in ("station", *POSITIONS)}
    on_stations = [name for name, array in ds.coords.items() if array.dims == ("station",)]
    return [str(name) for name in on_stations if name not in positions and ds[name].dtype.kind in "biuf"]


def _row(array: xr.DataArray) -> dict[str, str] | str:
    """The cells of a variable, or the reason why it cannot be fitted."""
    present = array.notnull()
    lowest = array.fillna(np.inf).min()
    # Lazy data are read once for all of these.
    (figures,) = dask.compute(
        {
            "count": present.sum(),
            "stations": present.any("time").sum(),
            "min": lowest,
            "max": array.fillna(-np.inf).max(),
            "sum": array.sum(dtype=float),
            "at_lowest": (array == lowest).sum(),
            "fractions": (array % 1 > 0).sum(),
        }
    )
    figures = {name: float(value) for name, value in figures.items()}
    count = figures["count"]
    span = figures["max"] - figures["min"]
    if not span > 0:
        return "constant" if count else "empty"
    note = ""
    if not figures["fractions"] and span <= _CODE_SPAN:
        note = "a code?"
    elif figures["at_lowest"] > _PILE_SHARE * count:
        note = f"{figures['at_lowest'] / count:.0%} are {figures['min']:g}"
    return {
        "units": str(array.attrs.get("units", "")),
        "stations": f"{figures['stations']:.0f}",
        "present": f"{count / array.size:.0%}",
        "min": f"{figures['min']:.5g}",
        "mean": f"{figures['sum'] / count:.5g}",
        "max": f"{figures['max']:.5g}",
        "note": note,
        "meaning": " ".join(str(array.attrs.get("long_name", "")).split())[:_MEANING_LETTERS],
    }
