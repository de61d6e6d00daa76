"""The annual and daily harmonics that a record can support."""

from dataclasses import dataclass

import numpy as np

from stxr.stations.timeline import Timeline

#: The year is cut into this many bins, of five days each.
SEASONS = 73


def _harmonics(phase: np.ndarray, count: int) -> np.ndarray:
    angle = 2 * np.pi * phase[:, None] * np.arange(1, count + 1)
    return np.hstack([np.ones((len(phase), 1)), np.cos(angle), np.sin(angle)])


@dataclass(frozen=True)
class Cycles:
    """A basis in time: the products of the annual and the daily harmonics, with the constant first."""

    annual: int = 0
    daily: int = 0
    #: The bins of the year that the record covers. Far from them, the cycle keeps its nearest value.
    seasons: tuple[int, ...] = ()

    @classmethod
    def supported_by(cls, time: Timeline) -> "Cycles":
        """As many harmonics as the times can tell from weather."""
        step = time.step.days
        if not step < 100:
            return cls()
        days, seasons = len(time) * step, np.unique((time.phases[:, 0] * SEASONS).astype(int))
        covered = min(len(seasons) / SEASONS * max(step / 5, 1), 1)
        years = days / (365 * covered)
        if covered >= 0.75:
            annual = 1 if years < 0.75 else 2 if years < 2.5 else 3
        else:
            # Over a few weeks of one year, a trend is weather. Over the same weeks of many, it is climate.
            annual = int(days >= 75 and covered >= 0.06)
        hours = len(np.unique(np.round(time.phases[:, 1] * 24) % 24)) if step < 0.9 else 1
        daily = min(hours // 2, 4 if days >= 14 else 2 if days >= 4 else 0)
        annual = min(annual, int(365 / step / 3), (len(seasons) - 1) // 2, len(time) // 20)
        return cls(annual, daily, tuple(seasons.tolist()))

    def __str__(self) -> str:
        counts = [f"{n} {name}" for n, name in [(self.annual, "annual"), (self.daily, "daily")] if n]
        return f"harmonics: {', '.join(counts)}" if counts else "no cycles"

    def _past_season(self, time: Timeline) -> np.ndarray:
        """The signed share of a year by which each time lies more than 20 days from the covered bins."""
        if not self.seasons:
            return np.zeros(len(time))
        centres = (np.arange(SEASONS) + 0.5) / SEASONS
        gaps = (centres[:, None] - centres[list(self.seasons)] + 0.5) % 1 - 0.5
        to_nearest = gaps[np.arange(SEASONS), np.abs(gaps).argmin(axis=1)]
        season = (time.phases[:, 0] * SEASONS).astype(int)
        gap = to_nearest[season] + time.phases[:, 0] - centres[season]
        return gap - np.clip(gap, -20 / 365, 20 / 365)

    def out_of_season(self, time: Timeline) -> np.ndarray:
        """Which times fall in a part of the year that the record does not cover."""
        return self._past_season(time) != 0

    def basis(self, time: Timeline) -> np.ndarray:
        """The basis functions, on (time, function)."""
        if not self.annual and not self.daily:
            return np.ones((len(time), 1))
        year = _harmonics(time.phases[:, 0] - self._past_season(time), self.annual)
        day = _harmonics(time.phases[:, 1], self.daily)
        return (year[:, :, None] * day[:, None, :]).reshape(len(time), -1)

    @property
    def cell_count(self) -> int:
        """The number of `cells`."""
        return (SEASONS if self.annual else 1) * (24 if self.daily else 1)

    def cells(self, time: Timeline) -> np.ndarray:
        """The bin of the year and the hour of the day of each time, as one number."""
        cell = (time.phases[:, 0] * SEASONS).astype(int) if self.annual else np.zeros(len(time), dtype=int)
        return cell * 24 + np.round(time.phases[:, 1] * 24).astype(int) % 24 if self.daily else cell
