"""Putting stations that read at slightly different times, or at different rates, on one time axis."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.errors import StxrError, warn
from stxr.stations import cadence
from stxr.stations.cadence import Readings
from stxr.stations.stamps import DAY, infer_step
from stxr.stations.timeline import JITTER

#: The share of the stations whose minute of reading becomes the network's, such as :25 and :55 at airports.
_MOST_STATIONS = 0.75
#: A daily reading keeps its date, unless it is this close to the next. It is then a local midnight in UTC.
_EVE = 3 * 3600.0
#: Stations without a step are worth a warning if they fill less than this share of the array, over so many times.
_SPARSE_FILL = 0.25
_MANY_TIMES = 100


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
    own = readings.own_steps()
    if step is not None:
        return _to_given_step(readings, own, step)
    if cadence.warn_of_different_steps(readings.ids, own):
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
        if own[station] == step == DAY:
            target[span] = _slots(times[span] - _phase(times[span], DAY), DAY)
        # A record of every ten minutes that ends at 23:50 has not reached the next day.
        if own[station] < step:
            reach = own[station] / 2
            own_times = times[span]
            is_early = target[span] < own_times[0] - reach
            is_late = target[span] > own_times[-1] + reach
            target[span][is_early | is_late] = np.nan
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
    agreed = _agreed_phase(regular_phases, times, step)
    is_agreed = agreed is not None
    network_phase = agreed or 0.0
    phases = np.full(len(own), network_phase)
    phases[regular] = regular_phases

    phase = phases[readings.station]
    due = _slots(times - phase, step) + phase
    target = _slots(due - network_phase, step) + network_phase if is_agreed else due - phase
    distance = _distance(times, due)
    slot = np.round((target - target.min()) / step).astype(np.int64)
    extra = ~nearest(readings.station * (slot.max() + 1) + slot, distance)
    if is_agreed:
        # Most stamps stay as they are, and so does a stray one. Many at one station are a clock that was reset.
        is_off = ~extra & (distance > cadence.tolerance(step))
        is_reset = np.bincount(readings.station[is_off], minlength=len(own)) >= cadence.FEWEST_GAPS
        extra |= is_off & ~is_reset[readings.station]
    target[extra] = times[extra] if is_agreed else np.nan
    _warn_of_moves(readings, np.abs(target - times), step)
    if extra.any():
        _warn_of_extras(readings, extra, step, kept=is_agreed)
    return None if np.array_equal(target, times) else Moves(step, target, distance)


def _agreed_phase(phases: np.ndarray, times: np.ndarray, step: float) -> float | None:
    """The phase of the network, if most stations have the same. `times` are those of all readings."""
    values, counts = np.unique(phases, return_counts=True)
    if counts.max() < _MOST_STATIONS * len(phases):
        return None
    phase = float(values[counts.argmax()])
    # The middle of a clock's wandering is no time to keep, nor is a few seconds past another station's full hour.
    wanders = np.mean((times - phase) % step == 0) < 0.5
    is_nearly_whole = abs(phase) < JITTER * step and 0 in values
    return 0.0 if is_nearly_whole or (wanders and abs(phase) <= cadence.tolerance(step)) else phase


def _warn_of_moves(readings: Readings, shifts: np.ndarray, step: float) -> None:
    far = shifts > JITTER * step
    if far.any():
        warn(
            f"The stations read every {cadence.in_words(step)}, but not all at the same times. The readings of "
            f"{readings.names(far)} are moved to the network's times, by up to "
            f"{cadence.in_words(round(shifts[far].max()))}. A short step, such as step='1s', keeps the stamps."
        )


def _warn_of_extras(readings: Readings, extra: np.ndarray, step: float, kept: bool) -> None:
    fate = f"are kept, and will hinder a fit. {cadence.advice(step)}" if kept else "are left out."
    warn(
        f"The stations read every {cadence.in_words(step)}. The {extra.sum():,} readings of "
        f"{readings.names(extra)} that lie between those times {fate}"
    )


def _warn_of_no_step(readings: Readings) -> None:
    counts = np.bincount(readings.station, minlength=1)
    times = len(readings.axis)
    is_sparse = times >= _MANY_TIMES and counts.mean() < _SPARSE_FILL * times
    if is_sparse and np.median(counts) > 1 and np.isnan(cadence.step_of(readings.axis)):
        warn("No station reads at regular times, and a fit needs a step. Choose one, such as step='1h'.")
