"""``max_gap=``: leaving the longer gaps open."""

from dataclasses import replace
from typing import Any

import numpy as np

from stxr.parallel import assemble, task
from stxr.prediction.chunks import time_chunks
from stxr.prediction.predict import Prediction
from stxr.stations.record import Record


def without_long_gaps(filled: Prediction, record: Record, offsets: np.ndarray, longest: int) -> Prediction:
    """NaN in the gaps of more than so many steps. Absent time stamps count, and a gap ends where the record does."""
    steps = record.time.steps
    chunks = time_chunks(record, record.time, offsets)
    grid = []
    for times in chunks:
        first = max(steps[times.start] - longest, steps[0])
        last = min(steps[times.stop - 1] + longest, steps[-1])
        rows = slice(*np.searchsorted(steps, [first, last + 1]))
        own = slice(times.start - rows.start, times.stop - rows.start)
        grid.append([task(_blanks, record.read(rows), steps=steps[rows], ends=(first, last), own=own, longest=longest)])
    heights = [times.stop - times.start for times in chunks]
    blanks: Any = assemble(grid, (len(record.variables),), heights, [len(record.sites)], record.lazy)
    return replace(filled, mean=filled.mean + blanks, std=filled.std + blanks)


def _blanks(values: np.ndarray, steps: np.ndarray, ends: tuple[int, int], own: slice, longest: int) -> np.ndarray:
    """NaN in a long gap and 0 elsewhere, on (variable, own time, station)."""
    is_gap = np.isnan(values)
    step = steps[:, None, None]
    last_reading = np.maximum.accumulate(np.where(is_gap, ends[0] - 1, step))
    next_reading = np.minimum.accumulate(np.where(is_gap, ends[1] + 1, step)[::-1])[::-1]
    length = next_reading - last_reading - 1
    return np.where(length[own] > longest, np.nan, 0).swapaxes(0, 1)
