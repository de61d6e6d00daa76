"""Putting stations that read at slightly different times, or at different rates, on one time axis."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, warn
from stxr.stations import cadence
from stxr.stations.cadence import Readings
from stxr.stations.stamps import DAY, infer_step, seconds
from stxr.stations.timeline import JITTER

#: The share of the stations whose minute of reading becomes the network's, such as :25 and :55 at airports.
_MOST_STATIONS = 0.75
#: A daily reading keeps its date, unless it is this close to the next. It is then a local midnight in UTC.
_EVE = 3 * 3600.0
#: Stations without a step are worth a warning if they fill less than this share of the array, over so many times.
_SPARSE_FILL = 0.25
_MANY_TIMES = 100
#: Lazy values are only read for their times if less than this share of the gaps on the time axis are one step.
_REGULAR_SHARE = 0.6


@dataclass(frozen=True, eq=False)
class Moves:
    """Where each of some `Readings` goes. Where several go to one time of a station, the nearest is kept."""

    step: float
    #: The new time in seconds, or NaN for a reading that is left out.
    target: np.ndarray
    #: The seconds between a reading and the time at which it was due.
    distance: np.ndarray

    def stamps(self) -> np.ndarray:
        """The new times as dates."""
        return np.round(self.target * 1000).astype("datetime64[ms]").astype("datetime64[ns]")


def plan(readings: Readings, step: float | None) -> Moves | None:
    """The moves onto the caller's `step`, or else onto the step that all stations share. None if none is needed."""
    own = cadence.own_steps(readings)
    if step is not None:
        return _to_given_step(readings, own, step)
    if cadence.warn_of_different_steps(readings, own):
        return None
    if np.isnan(own).all():
        _warn_of_no_step(readings)
        return None
    shared = float(np.nanmax(own))
    if shared not in cadence.USUAL_STEPS or _is_lattice(readings.axis[np.bincount(readings.row).nonzero()], shared):
        return None
    return _to_shared_step(readings, own, shared)


def nearest(cells: np.ndarray, distance: np.ndarray) -> np.ndarray:
    """Which entries have the least distance among those of their cell."""
    return distance == pd.Series(distance).groupby(cells).transform("min").to_numpy()


def _slots(times: np.ndarray, step: float) -> np.ndarray:
    """The nearest whole step to each time. One that is halfway goes to the later."""
    return np.floor(times / step + 0.5) * step


def _distance(times: np.ndarray, due: np.ndarray) -> np.ndarray:
    """How far readings are from their time. Of two that are equally far, the earlier counts as nearer."""
    instant = 1e-4  # less than the millisecond to which times are known
    return np.abs(times - due) + instant * (times > due)


def _to_given_step(readings: Readings, own: np.ndarray, step: float) -> Moves:
    times = readings.axis[readings.row]
    target = _slots(times, step)
    for station, span in enumerate(readings.by_station()):
        # A record of every ten minutes that ends at 23:50 has not reached the next day.
        if own[station] < step:
            reach = own[station] / 2
            beyond = (target[span] < times[span][0] - reach) | (target[span] > times[span][-1] + reach)
            target[span][beyond] = np.nan
    if np.isnan(target).all():
        raise StxrError(f"The data reach no whole step of {cadence.in_words(step)}. Give a shorter step=.")
    found = np.diff(np.unique(target[~np.isnan(target)])).min(initial=np.inf)
    if step < found < np.inf and np.isclose(own, found).any():
        warn(f"step= makes up no readings, so the data keep their longer step of {cadence.in_words(found)}.")
    return Moves(step, target, _distance(times, target))


def _is_lattice(axis: np.ndarray, step: float) -> bool:
    """Whether a fit would find this step on a time axis, and take each time as it is."""
    counts = (axis - axis[0]) / step
    whole = np.round(counts)
    if np.abs(counts - whole).max() > JITTER or not np.diff(whole).all():
        return False
    return infer_step(axis).size == step


def _phase(times: np.ndarray, step: float) -> float:
    """The seconds by which a station's regular readings follow the whole steps. Negative if they come before."""
    offsets = times % step
    # The offsets lie on a circle, which is cut opposite to their mean so that they have a median.
    mean = np.angle(np.exp(2j * np.pi * offsets / step).mean()) * step / (2 * np.pi)
    turns = np.round((offsets - mean) / step)
    median = np.sort(offsets - turns * step)[len(times) // 2]
    earliest = _EVE if step == DAY else step / 2
    return float((median + earliest) % step - earliest)


def _to_shared_step(readings: Readings, own: np.ndarray, step: float) -> Moves | None:
    """Move each station's regular readings by its own phase, onto the times of the network."""
    times = readings.axis[readings.row]
    spans = readings.by_station()
    regular = np.flatnonzero(~np.isnan(own))
    regular_phases = np.array([_phase(times[spans[station]], step) for station in regular])
    values, counts = np.unique(regular_phases, return_counts=True)
    is_agreed = counts.max() >= _MOST_STATIONS * len(regular)
    network_phase = values[counts.argmax()] if is_agreed else 0.0
    if abs(network_phase) < JITTER * step and not _is_exact(times, network_phase, step):
        network_phase = 0.0  # the middle of a clock's wandering is no time to keep
    phases = np.full(len(own), network_phase)
    phases[regular] = regular_phases

    phase = phases[readings.station]
    due = _slots(times - phase, step) + phase
    target = _slots(due - network_phase, step) + network_phase if is_agreed else due - phase
    distance = _distance(times, due)
    slot = np.round((target - target.min()) / step).astype(np.int64)
    extra = ~nearest(readings.station * (slot.max() + 1) + slot, distance)
    if is_agreed:
        # Most stamps stay as they are, and so do the readings between them.
        extra |= distance > cadence.tolerance(step)
    target[extra] = times[extra] if is_agreed else np.nan
    _warn_of_moves(readings, np.abs(target - times), step)
    if extra.any():
        _warn_of_extras(readings, extra, step, kept=is_agreed)
    return None if np.array_equal(target, times) else Moves(step, target, distance)


def _is_exact(times: np.ndarray, phase: float, step: float) -> bool:
    """Whether most readings have just this phase."""
    return bool(np.mean((times - phase) % step == 0) > 0.5)


def _warn_of_moves(readings: Readings, shifts: np.ndarray, step: float) -> None:
    far = shifts > JITTER * step
    if far.any():
        warn(
            f"The stations read every {cadence.in_words(step)}, but not all at the same times. The readings of "
            f"{readings.names(np.unique(readings.station[far]))} are moved to the network's times, by up to "
            f"{cadence.in_words(round(shifts[far].max()))}. A short step, such as step='1s', keeps the stamps."
        )


def _warn_of_extras(readings: Readings, extra: np.ndarray, step: float, kept: bool) -> None:
    fate = f"are kept, and will hinder a fit. {cadence.advice(step)}" if kept else "are left out."
    warn(
        f"The stations read every {cadence.in_words(step)}. The {extra.sum():,} readings of "
        f"{readings.names(np.unique(readings.station[extra]))} that lie between those times {fate}"
    )


def _warn_of_no_step(readings: Readings) -> None:
    counts = np.bincount(readings.station, minlength=1)
    times = len(readings.axis)
    is_sparse = times >= _MANY_TIMES and counts.mean() < _SPARSE_FILL * times
    if is_sparse and np.median(counts) > 1 and np.isnan(cadence.step_of(readings.axis)):
        warn("No station reads at regular times, and a fit needs a step. Choose one, such as step='1h'.")


def align(ds: xr.Dataset, step: float | None) -> xr.Dataset:
    """Put a Dataset on one step. Lazy values stay lazy, but are read once if their times need a look."""
    if not isinstance(ds.indexes["time"], pd.DatetimeIndex):
        if step is not None:
            raise StxrError("step= needs the standard calendar. Use ds.convert_calendar or ds.resample.")
        return ds
    arrays = [a for a in ds.data_vars.values() if a.dims == ("station", "time") and a.dtype.kind in "fiu"]
    is_lazy = any(array.chunks for array in arrays)
    if not arrays or (step is None and is_lazy and _is_regular(ds["time"].values)):
        return ds
    present = arrays[0].variable.notnull()
    for array in arrays[1:]:
        present = present | array.variable.notnull()
    readings = Readings.of(present.values, list(ds["station"].values), seconds(ds["time"].values))
    moves = plan(readings, step) if len(readings.row) else None
    if moves is None:
        cadence.refuse_scattered(np.bincount(readings.station), len(readings.axis))
        return ds
    return _gather(ds, readings, moves).assign_attrs(read_step=cadence.in_words(moves.step))


def _is_regular(stamps: np.ndarray) -> bool:
    step = infer_step(stamps)
    gaps = np.diff(seconds(stamps))
    return step.days >= 1 or len(stamps) < _MANY_TIMES or np.mean(gaps == step.size) >= _REGULAR_SHARE


def _gather(ds: xr.Dataset, readings: Readings, moves: Moves) -> xr.Dataset:
    """The Dataset with each station's readings at their new times."""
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
