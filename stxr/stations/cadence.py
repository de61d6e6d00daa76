"""How often each station reads, judged from its own time stamps.

The step of a network's joint time axis can mislead. One hourly station that reads at :59 makes it a minute.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from stxr.errors import StxrError, listing, warn
from stxr.stations.stamps import DAY, DAYS_PER_MONTH, HOUR, MINUTE, Step

_MONTH = DAYS_PER_MONTH * DAY
#: The steps that loggers and observers are set to, in seconds. Each divides a day.
USUAL_STEPS = np.array(
    [1, 2, 5, 10, 15, 20, 30]
    + [minutes * MINUTE for minutes in (1, 2, 3, 4, 5, 6, 10, 12, 15, 20, 30)]
    + [hours * HOUR for hours in (1, 2, 3, 4, 6, 8, 12, 24)]
)
#: A gap is a station's step if it recurs this often, and makes up this share of its gaps. Random outages
#: then do not pass for a longer step, nor an airport's special reports for a shorter one.
FEWEST_GAPS = 8
_LEAST_SHARE = 0.25
#: Fewer gaps will do if they are all the same.
_FEWEST_EQUAL_GAPS = 4
#: The typical gap of a clock that wanders is taken for a usual step within this share of it.
_ROUNDING = 0.05
#: Readings are scattered if there are this many places, most read once, and they fill so little of the array.
_FEWEST_PLACES = 20
_SCATTERED_FILL = 0.1
#: An axis is sparse if its gaps, without the few longest, average this many steps. Three readings a day give eight.
_SPARSE_AXIS = 10
_USUAL_GAPS = 0.9


@dataclass(frozen=True, eq=False)
class Readings:
    """When the stations have values. The arrays have an entry for each reading, sorted by station and time."""

    ids: Sequence[str]
    #: The index in `ids` of each reading's station.
    station: np.ndarray
    #: The index in `axis` of each reading's time.
    row: np.ndarray
    #: The network's distinct times in order, in seconds.
    axis: np.ndarray

    @classmethod
    def of(cls, present: np.ndarray, ids: Sequence[str], axis: np.ndarray) -> "Readings":
        """From a mask on (station, time)."""
        station, row = np.nonzero(present)
        return cls(ids, station, row, axis)

    def by_station(self) -> list[slice]:
        """Where each station's readings are."""
        starts = np.searchsorted(self.station, np.arange(len(self.ids) + 1))
        return [slice(start, stop) for start, stop in pairwise(starts)]

    def names(self, chosen: np.ndarray) -> str:
        """The stations of some of the readings, for a message."""
        return _names(self.ids, np.unique(self.station[chosen]))

    def own_steps(self) -> np.ndarray:
        """Each station's `step_of`."""
        return np.array([step_of(self.axis[self.row[span]]) for span in self.by_station()])


def _names(ids: Sequence[str], chosen: np.ndarray) -> str:
    return listing(np.asarray(ids, dtype=object)[chosen], 5)


def tolerance(step: float) -> float:
    """The seconds by which a reading may be early or late: a tenth of a step, and less for steps of many hours."""
    return max(0.05 * step, min(0.1 * step, 10 * MINUTE))


def step_of(seconds: np.ndarray) -> float:
    """The shortest common gap between sorted times, or NaN if they are too few or too irregular to have one."""
    gaps = np.diff(seconds)
    if len(gaps) < _FEWEST_EQUAL_GAPS:
        return np.nan
    shortest = gaps.min()
    count = np.count_nonzero(gaps == shortest)
    if count == len(gaps) or count >= max(FEWEST_GAPS, (1 - _LEAST_SHARE) * len(gaps)):
        return _rounded(shortest)
    gaps = np.sort(gaps)
    # A common gap takes up a stretch of the sorted gaps, so a few places are enough to look at.
    for share in (0.5 * _LEAST_SHARE, _LEAST_SHARE, 2 * _LEAST_SHARE):
        candidate = gaps[int(share * len(gaps))]
        # Twice the tolerance, because a gap has two ends.
        alike = gaps[np.abs(gaps - candidate) <= 2 * tolerance(candidate)]
        if len(alike) >= max(FEWEST_GAPS, _LEAST_SHARE * len(gaps)):
            step = _rounded(alike[len(alike) // 2])
            # Times at random have many alike gaps too, but the longer ones are no multiples of them.
            longer = gaps[gaps >= alike[0]]
            whole = np.abs(longer - step * np.round(longer / step)) <= tolerance(step)
            if whole.mean() >= 1 - _LEAST_SHARE or step == _MONTH:
                return step
    return np.nan


def _rounded(gap: float) -> float:
    steps = np.array([*USUAL_STEPS, _MONTH, 12 * _MONTH])
    nearest = steps[np.abs(steps - gap).argmin()]
    return float(nearest if abs(nearest - gap) <= _ROUNDING * nearest else gap)


def in_words(step: float) -> str:
    """A step such as "10 minutes"."""
    return str(Step(round(step / _MONTH), "months") if step in (_MONTH, 12 * _MONTH) else Step(step, "seconds"))


def advice(step: float) -> str:
    """How to put a network on one step."""
    if step > DAY:
        return "Read them apart, and resample the more frequent ones: step= picks readings, and does not average."
    units = [(DAY, "D"), (HOUR, "h"), (MINUTE, "min")]
    text = next((f"{step / size:g}{unit}" for size, unit in units if step % size == 0), f"{step:g}s")
    return (
        f"In open_stations, step={text!r} keeps the reading nearest to each step. "
        "It does not add up totals such as rain."
    )


def warn_of_different_steps(ids: Sequence[str], steps: np.ndarray) -> bool:
    """Name the stations of each step, the rarest first, if there are several steps. Says whether there are."""
    sizes, counts = np.unique(steps[~np.isnan(steps)], return_counts=True)
    if len(sizes) < 2:
        return False
    groups = [f"{in_words(size)} at {_names(ids, steps == size)}" for size in sizes[np.argsort(counts)]]
    warn(
        f"The stations have different time steps: {'; '.join(groups[:4])}. A fit takes the shortest, and sees "
        f"gaps at the other stations. {advice(sizes.max())}"
    )
    return True


def refuse_scattered(counts: np.ndarray, times: int) -> None:
    """Refuse readings that each have a place and a time of their own. `counts` are the readings at each place."""
    counts = counts[counts > 0]
    if len(counts) >= _FEWEST_PLACES and np.median(counts) == 1 and counts.mean() < _SCATTERED_FILL * times:
        raise StxrError(
            f"These are {counts.sum():,} scattered readings, at {len(counts):,} places and {times:,} times, and "
            "most places are read only once. stxr needs fixed stations, each with a series in time."
        )


def check_axis(axis: np.ndarray, step: Step) -> None:
    """Say so if a sorted time axis has stamps at few of its steps. This needs no values, so it suits lazy data."""
    gaps = np.sort(np.diff(axis))
    usual = gaps[: int(_USUAL_GAPS * len(gaps))]
    # Clocks that differ make a step of less than a day. A few days out of each year are no fault.
    if step.size < DAY and len(usual) >= FEWEST_GAPS and usual.mean() > _SPARSE_AXIS * step.size:
        warn(
            f"The step of the data is {step}, but few steps have a time stamp. If the stations read at slightly "
            "different times, stxr.open_stations(ds) puts them on one step."
        )


def check_network(present: np.ndarray, ids: Sequence[str], axis: np.ndarray, step: Step) -> None:
    """Say so if the `step` of the time axis is not the stations' own. `present` is a mask on (station, time)."""
    refuse_scattered(present.sum(axis=1), len(axis))
    steps = np.array([step_of(axis[own]) for own in present])
    if warn_of_different_steps(ids, steps) or np.isnan(steps).all():
        return
    own = np.nanmax(steps)
    if step.unit == "seconds" and own > step.size + tolerance(own):
        warn(
            f"The stations read every {in_words(own)}, but not all at the same times, so the step of the data is "
            f"{step}. {advice(own)}"
        )
