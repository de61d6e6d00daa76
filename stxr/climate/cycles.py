"""The annual and daily harmonics that a record can support.

A station's mean, and the logarithm of its standard deviation, are each a sum of basis functions of time. These are
all products of an annual and a daily harmonic, so that the daily cycle can change with the season:

    (1, cos 2πy, cos 4πy, ..., sin 2πy, sin 4πy, ...)  ⊗  (1, cos 2πd, ..., sin 2πd, ...)

where y is the time of year and d the time of day, both from 0 to 1.
"""

from dataclasses import dataclass

import numpy as np

from stxr.stations.timeline import Timeline

#: The year is cut into this many seasons, of five days each.
SEASONS = 73
HOURS = 24
_YEAR_DAYS = 365
_SEASON_DAYS = _YEAR_DAYS / SEASONS
#: A cycle is trusted up to so many days beyond the seasons that were seen, which is this share of a year.
TRUSTED_DAYS = 20
_TRUSTED_BEYOND = TRUSTED_DAYS / _YEAR_DAYS

#: Steps of this many days or more can show no annual cycle, and those under so many days a daily one.
_TOO_COARSE_FOR_SEASONS = 100
_FINE_ENOUGH_FOR_HOURS = 0.9
#: A record that has this share of the seasons covers the year. From these years on, it gets 2 and 3 harmonics.
_WHOLE_YEAR = 0.75
_YEARS_FOR_TWO = 0.75
_YEARS_FOR_THREE = 2.5
#: A part of the year gets one harmonic if it has this many days in all, and this share of the seasons.
_DAYS_FOR_PART = 75
_LEAST_PART = 0.06
#: Each annual harmonic needs this many steps in its period, and this many times in the record.
_STEPS_PER_PERIOD = 3
_TIMES_PER_HARMONIC = 20
#: The number of daily harmonics, from so many days of data on.
_DAILY_FROM_DAYS = {14: 4, 4: 2, 0: 0}


@dataclass(frozen=True)
class Cycles:
    """A basis in time: the products of so many annual and daily harmonics, with the constant first."""

    annual: int = 0
    daily: int = 0
    #: The seasons that the record covers. Far from them, the cycle keeps its nearest value.
    seasons: tuple[int, ...] = ()

    @classmethod
    def supported_by(cls, time: Timeline) -> "Cycles":
        """As many harmonics as the times can tell from weather."""
        if not time.step.days < _TOO_COARSE_FOR_SEASONS:
            return cls()
        seasons = np.unique(_season(time))
        return cls(_annual_harmonics(time, len(seasons)), _daily_harmonics(time), tuple(seasons.tolist()))

    def __str__(self) -> str:
        counts = [f"{n} {name}" for n, name in [(self.annual, "annual"), (self.daily, "daily")] if n]
        return f"harmonics: {', '.join(counts)}" if counts else "no cycles"

    @property
    def size(self) -> int:
        """The number of basis functions."""
        return (2 * self.annual + 1) * (2 * self.daily + 1)

    def basis(self, time: Timeline) -> np.ndarray:
        """The basis functions, on (time, function)."""
        if self.size == 1:
            return np.ones((len(time), 1))
        year = _harmonics(time.time_of_year - self._beyond_seasons(time), self.annual)
        day = _harmonics(time.time_of_day, self.daily)
        return (year[:, :, None] * day[:, None, :]).reshape(len(time), -1)

    def out_of_season(self, time: Timeline) -> np.ndarray:
        """Which times fall in a part of the year that the record does not cover."""
        return self._beyond_seasons(time) != 0

    def _beyond_seasons(self, time: Timeline) -> np.ndarray:
        """The signed share of a year by which each time lies beyond where the cycle is trusted."""
        if not self.seasons:
            return np.zeros(len(time))
        centres = (np.arange(SEASONS) + 0.5) / SEASONS
        # On (season, covered season), the shorter way round the year.
        apart = (centres[:, None] - centres[list(self.seasons)] + 0.5) % 1 - 0.5
        from_nearest = apart[np.arange(SEASONS), np.abs(apart).argmin(axis=1)]
        season = _season(time)
        offset = from_nearest[season] + time.time_of_year - centres[season]
        return offset - np.clip(offset, -_TRUSTED_BEYOND, _TRUSTED_BEYOND)

    @property
    def cell_count(self) -> int:
        """The number of `cells`."""
        return (SEASONS if self.annual else 1) * (HOURS if self.daily else 1)

    def cells(self, time: Timeline) -> np.ndarray:
        """The season and the hour of each time, as one number. The basis hardly changes within such a cell."""
        season = _season(time) if self.annual else np.zeros(len(time), dtype=int)
        return season * HOURS + _hour(time) if self.daily else season


def _season(time: Timeline) -> np.ndarray:
    return (time.time_of_year * SEASONS).astype(int)


def _hour(time: Timeline) -> np.ndarray:
    return np.round(time.time_of_day * HOURS).astype(int) % HOURS


def _harmonics(phase: np.ndarray, count: int) -> np.ndarray:
    angle = 2 * np.pi * phase[:, None] * np.arange(1, count + 1)
    return np.hstack([np.ones((len(phase), 1)), np.cos(angle), np.sin(angle)])


def _annual_harmonics(time: Timeline, seasons_seen: int) -> int:
    step = time.step.days
    days = len(time) * step
    seasons_per_time = max(step / _SEASON_DAYS, 1)
    share_of_year = min(seasons_seen / SEASONS * seasons_per_time, 1)
    if share_of_year >= _WHOLE_YEAR:
        years = days / (_YEAR_DAYS * share_of_year)
        wanted = 1 + (years >= _YEARS_FOR_TWO) + (years >= _YEARS_FOR_THREE)
    else:
        # Over a few weeks of one year, a trend is weather. Over the same weeks of many, it is climate.
        wanted = int(days >= _DAYS_FOR_PART and share_of_year >= _LEAST_PART)
    resolved = int(_YEAR_DAYS / step / _STEPS_PER_PERIOD)
    return min(wanted, resolved, (seasons_seen - 1) // 2, len(time) // _TIMES_PER_HARMONIC)


def _daily_harmonics(time: Timeline) -> int:
    if time.step.days >= _FINE_ENOUGH_FOR_HOURS:
        return 0
    days = len(time) * time.step.days
    wanted = next(count for least, count in _DAILY_FROM_DAYS.items() if days >= least)
    return min(wanted, len(np.unique(_hour(time))) // 2)
