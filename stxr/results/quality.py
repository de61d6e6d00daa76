"""The result of a check."""

from collections.abc import Hashable
from dataclasses import dataclass, field
from html import escape
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.diagnostics.quality.checking import Outcome
from stxr.diagnostics.quality.findings import STUCK
from stxr.diagnostics.quality.marks import Flag
from stxr.errors import listing, warn
from stxr.results.labels import Frame, provenance
from stxr.stations.layout import Variables, as_dataset, weather_arrays

_COLUMNS = ["station", "variable", "finding", "start", "end", "detail"]
_FINDINGS_SHOWN = 20


@dataclass(frozen=True, eq=False, repr=False)
class Check:
    """The result of ``ds.stcov.check``. Print it for a summary, and draw it with ``ds.stcov.plot.check``."""

    #: The data's variables as CF flags: 0 good or missing, 1 unlikely, 2 out of order, 3 out of bounds, 4 stuck.
    flags: xr.Dataset
    #: A row for each finding, with ``station``, ``variable``, ``finding``, ``start``, ``end`` and ``detail``. The
    #: finding is ``stuck``, ``shifted``, ``misplaced``, ``break``, ``copy`` or ``units``. A misplaced station has
    #: an empty ``variable``.
    stations: pd.DataFrame
    _cleaned: xr.Dataset | xr.DataArray = field(kw_only=True)
    _counts: pd.DataFrame = field(kw_only=True)

    @property
    def cleaned(self) -> Any:
        """The data, with NaN for each flagged value. It warns of the findings that are still in them."""
        left = self.stations[self.stations["finding"] != STUCK]
        if len(left):
            kinds = (f"{kind} at {listing(own['station'].unique(), 4)}" for kind, own in left.groupby("finding"))
            warn(
                f"The cleaned data still hold what was found about stations: {'; '.join(kinds)}. Nothing was "
                "corrected. The check's table .stations has the evidence."
            )
        return self._cleaned.copy()

    def __repr__(self) -> str:
        lines = [
            f"{row.finding}: {f'{row.station} {row.variable}'.strip()}, {_brief(row.start)} to {_brief(row.end)}, "
            f"{row.detail}"
            for row in self._shown().itertuples()
        ]
        return "\n".join(["Flagged readings", self._counts.to_string(), "", self._heading(), *lines])

    def _repr_html_(self) -> str:
        findings = self._shown().to_html(escape=True, border=0) if len(self.stations) else ""
        return f"{self._counts.to_html(escape=True, border=0)}<p>{escape(self._heading())}</p>{findings}"

    def _shown(self) -> pd.DataFrame:
        """The first few of each kind."""
        if len(self.stations) <= _FINDINGS_SHOWN:
            return self.stations
        return self.stations.groupby("finding").head(_FINDINGS_SHOWN // self.stations["finding"].nunique())

    def _heading(self) -> str:
        counts = self.stations["finding"].value_counts(sort=False)
        if not len(counts):
            return "No findings about stations"
        rest = "; .stations has them all" if len(self._shown()) < len(self.stations) else ""
        return f"Findings about stations ({', '.join(f'{count} {kind}' for kind, count in counts.items())}{rest})"


def _brief(stamp: Any) -> str:
    return str(stamp).removesuffix(" 00:00:00")


def checked(outcome: Outcome, frame: Frame, data: xr.Dataset | xr.DataArray, variables: Variables) -> Check:
    """The outcome for the frame's record, which was read from these data. Only some variables may be wanted."""
    record = frame.record
    layout = frame.layout
    names = list(record.variables) if variables is None else [str(name) for name in np.atleast_1d(variables)]
    ds = as_dataset(data)
    dims = (frame.time_dim, layout.station_dim)

    flags: dict[Hashable, xr.Variable] = {}
    for name, array in zip(record.variables, outcome.flags.arrays(record), strict=True):
        whole = xr.Variable(dims, array)
        flags[name] = whole.isel({dim: 0 for dim in dims if dim not in ds.dims})
    if layout.stacked is None:
        flags = {name: flags[name] for name in names}
    else:
        flags = {layout.stacked: _stacked(flags, names, ds, dims)}

    cleaned = ds.copy()
    labelled = {}
    for key, flag in flags.items():
        original = ds[key]
        # A gap within a stuck stretch is no reading.
        flag = flag.set_dims(dict(original.sizes)).where(original.variable.notnull(), 0).astype(np.int8)
        labelled[key] = xr.DataArray(flag.data, original.coords, original.dims, attrs=_flag_attrs(original))
        cleaned[key] = original.copy(data=original.variable.where(flag == 0).data)
        if original.dtype.kind != "f":
            # Whole numbers have no NaN.
            cleaned[key].encoding = {}
    result = xr.Dataset(labelled, attrs=provenance("quality control", about=layout.about))
    result = result.assign_coords({name: ds[name].variable for name in layout.stations.coords if name in ds.data_vars})
    like_input = cleaned[next(iter(flags))].rename(data.name) if isinstance(data, xr.DataArray) else cleaned
    return Check(result, _table(outcome, frame, names), _cleaned=like_input, _counts=_counts(outcome, frame, names))


def _stacked(flags: dict[Hashable, xr.Variable], names: list[str], ds: xr.Dataset, dims: tuple) -> xr.Variable:
    """For an input that holds all variables in one array. Those that were not checked have no flags."""
    cube = weather_arrays(ds, {dim for dim in dims if dim in ds.dims})[1] if set(dims) <= set(ds.dims) else None
    cube = next(iter(ds.values())) if cube is None else cube
    (third,) = set(cube.dims) - set(dims)
    none = xr.zeros_like(next(iter(flags.values())))
    return xr.Variable.concat([flags[str(key)] if str(key) in names else none for key in cube[third].values], third)


def _flag_attrs(original: xr.DataArray) -> dict[str, Any]:
    return {
        "long_name": f"quality flag of {original.attrs.get('long_name', original.name)}",
        "standard_name": "quality_flag",
        "flag_values": np.array(list(Flag), dtype=np.int8),
        "flag_meanings": " ".join(flag.name.lower() for flag in Flag),
    }


def _table(outcome: Outcome, frame: Frame, names: list[str]) -> pd.DataFrame:
    record = frame.record
    labels = frame.layout.stations.indexes.get(frame.layout.station_dim)
    is_id = labels is not None and np.array_equal(np.asarray(labels).astype(str), record.sites.ids)
    # An id that is a number stays one, so that it selects its station.
    ids = list(labels) if labels is not None and is_id else record.sites.ids.tolist()
    stamps = record.time.labels
    rows = []
    for found in outcome.findings:
        variable = "" if found.variable is None else record.variables[found.variable]
        if variable in ("", *names):
            ends = (stamps[found.rows.start], stamps[found.rows.stop - 1])
            rows.append((ids[found.station], variable, found.kind, *ends, found.detail))
    return pd.DataFrame(rows, columns=_COLUMNS)


def _counts(outcome: Outcome, frame: Frame, names: list[str]) -> pd.DataFrame:
    """The number of flags of each variable and kind."""
    marks = outcome.flags.highest(frame.record)
    counts = np.zeros((len(frame.record.variables), len(Flag)), dtype=int)
    np.add.at(counts, (marks.variable, marks.value), 1)
    table = pd.DataFrame(counts, list(frame.record.variables), [flag.name.lower().replace("_", " ") for flag in Flag])
    return table.loc[names].iloc[:, 1:]
