"""Carrying out the moves of `steps` on a Dataset, whose values may be lazy."""

import operator
from collections.abc import Sequence
from functools import reduce

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.reading.merging import without_time_bounds
from stxr.reading.steps import Moves, nearest, plan
from stxr.stations import cadence
from stxr.stations.cadence import Readings
from stxr.stations.stamps import infer_step, seconds

#: A time axis is regular if this share of its gaps are one step. Only on another are lazy values read for their times.
_REGULAR_SHARE = 0.6


def align(ds: xr.Dataset, step: float | None) -> xr.Dataset:
    """Put a Dataset on one step. Lazy values stay lazy, but are read once if their times need a look."""
    if not isinstance(ds.indexes["time"], pd.DatetimeIndex):
        if step is not None:
            raise StxrError("step= needs the standard calendar. Use ds.convert_calendar or ds.resample.")
        return ds
    arrays = [a for a in ds.data_vars.values() if a.dims == ("station", "time") and a.dtype.kind in "fiu"]
    if not arrays:
        return ds
    stamps = ds["time"].values
    is_settled = step is None and _is_regular(stamps)
    if is_settled and any(array.chunks for array in arrays):
        return ds
    ids = list(ds["station"].values)
    present = reduce(operator.or_, (array.variable.notnull() for array in arrays)).values
    if is_settled:
        cadence.check_network(present, ids, seconds(stamps), infer_step(stamps))
        return ds
    readings = Readings.of(present, ids, seconds(stamps))
    moves = plan(readings, step) if len(readings.row) else None
    if moves is None:
        cadence.refuse_scattered(np.bincount(readings.station), len(readings.axis))
        return ds
    return _gather(ds, readings, moves).assign_attrs(read_step=cadence.in_words(moves.step))


def _is_regular(stamps: np.ndarray) -> bool:
    step = infer_step(stamps)
    gaps = np.diff(seconds(stamps))
    return step.unit == "months" or len(gaps) < cadence.FEWEST_GAPS or np.mean(gaps == step.size) >= _REGULAR_SHARE


def _gather(ds: xr.Dataset, readings: Readings, moves: Moves) -> xr.Dataset:
    """The Dataset with each station's readings at their new times."""
    # Stations that are moved by different amounts share no periods.
    ds = without_time_bounds(ds)
    new_rows, stamps = pd.factorize(moves.stamps(), sort=True)
    kept = (new_rows >= 0) & nearest(readings.station * (len(stamps) + 1) + new_rows, moves.distance)
    cadence.refuse_scattered(np.bincount(readings.station[kept]), len(stamps))
    source = np.full((len(readings.ids), len(stamps)), -1)
    source[readings.station[kept], new_rows[kept]] = readings.row[kept]
    old_rows = xr.Variable(("station", "step"), source)
    moved = {}
    for name, variable in ds.variables.items():
        if "time" in variable.dims and name != "time":
            moved[name] = _take_rows(variable, old_rows)
    time = xr.Variable("time", stamps, ds["time"].attrs)
    return ds.drop_dims("time").assign_coords(time=time).assign(moved)


def _take_rows(variable: xr.Variable, old_rows: xr.Variable) -> xr.Variable:
    """A variable's values at `old_rows`, which is on (station, step) and has -1 for a gap."""
    others: Sequence = [dim for dim in variable.dims if dim not in ("station", "time")]
    whole_series = variable.chunk({"time": -1}) if variable.chunks else variable
    taken = xr.apply_ufunc(
        _take_along_time,
        whole_series,
        old_rows,
        input_core_dims=[["time"], ["step"]],
        output_core_dims=[["step"]],
        dask="parallelized",
        output_dtypes=[variable.dtype],
    )
    gap = {"other": ""} if variable.dtype.kind in "OU" else {}
    taken = taken.where(old_rows >= 0, **gap).transpose("station", "step", *others)
    return xr.Variable(("station", "time", *others), taken.data, variable.attrs)


def _take_along_time(values: np.ndarray, rows: np.ndarray) -> np.ndarray:
    shape = np.broadcast_shapes(values.shape[:-1], rows.shape[:-1])
    values = np.broadcast_to(values, (*shape, values.shape[-1]))
    return np.take_along_axis(values, np.broadcast_to(rows, (*shape, rows.shape[-1])), axis=-1)
