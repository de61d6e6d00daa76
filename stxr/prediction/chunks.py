"""Cutting a result into chunks of times and targets, each a task that dask can stream."""

from collections.abc import Callable
from math import ceil
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.errors import StxrError
from stxr.grouping import even_slices, slices
from stxr.parallel import assemble
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.observed import warn_of_no_data, without_data
from stxr.stations.record import Record
from stxr.stations.timeline import Timeline

#: The most numbers in a result that is held in memory: 8 GB.
MAX_RESULT = 1_000_000_000
#: The most times, targets and numbers in a chunk.
TIMES_PER_CHUNK = 2000
TARGETS_PER_CHUNK = 64_000
_NUMBERS_PER_CHUNK = 12_000_000
#: Besides a copy for each step of the window, a task holds the readings and their anomalies.
_WORKING_COPIES = 2
#: From so many targets, or readings and stations, a second core gains more than its own factorisations cost.
_TARGETS_WORTH_HALVING = 2000
_READINGS_WORTH_HALVING = 8000
_STATIONS_WORTH_HALVING = 40

#: Makes the task for one chunk, from the lazy `Observed` around its times, these times, and its targets.
ChunkTask = Callable[[Delayed, slice, slice], Delayed]


def check_result(size: float, cure: str) -> None:
    """Refuse a result that would not fit in memory."""
    if size > MAX_RESULT:
        raise StxrError(f"The result would hold {size:,.0f} numbers, and the limit is {MAX_RESULT:,}. {cure}")


def time_chunks(record: Record, time: Timeline, offsets: np.ndarray, are_all_tasks: bool = False) -> list[slice]:
    """Equal parts of the times, whose windows one task can hold. If they `are_all_tasks`, much work makes two."""
    windows_per_task = record.slab_length // (len(offsets) + _WORKING_COPIES)
    stations = len(record.sites)
    if are_all_tasks and stations >= _STATIONS_WORTH_HALVING and len(time) * stations >= _READINGS_WORTH_HALVING:
        windows_per_task = min(windows_per_task, ceil(len(time) / 2))
    return even_slices(len(time), at_most=max(min(windows_per_task, TIMES_PER_CHUNK), 1))


def _target_chunks(targets: int, row_length: int, numbers_per_target: int) -> list[slice]:
    """Equal parts of the targets, in whole rows of a grid. Several are an even number, to keep two cores busy."""
    rows = ceil(targets / row_length)
    most_rows = max(min(_NUMBERS_PER_CHUNK // numbers_per_target, TARGETS_PER_CHUNK) // row_length, 1)
    chunks = 1 if rows <= most_rows and targets < _TARGETS_WORTH_HALVING else 2 * ceil(rows / (2 * most_rows))
    return slices(targets, row_length * ceil(rows / chunks))


def in_chunks(
    applied: AppliedFit,
    time: Timeline,
    offsets: np.ndarray,
    targets: int,
    row_length: int,
    lead: tuple[int, int],
    chunk: ChunkTask,
) -> Any:
    """An array on (field, variable, time, target), lazy if the data are. `lead` has the sizes of the first two."""
    record = applied.record
    fields, variables = lead
    if not record.lazy:
        cure = "Ask for fewer times or targets, or call ds.chunk() first to get a lazy result that streams to a file."
        check_result(fields * variables * len(time) * targets, cure)
    by_time = time_chunks(record, time, offsets, are_all_tasks=targets <= len(record.sites))
    heights = [times.stop - times.start for times in by_time]
    by_target = _target_chunks(targets, row_length, fields * variables * heights[0])
    widths = [sites.stop - sites.start for sites in by_target]
    warn_of_no_data(time, np.concatenate([without_data(record, time.steps[times], offsets) for times in by_time]))
    grid = []
    for times in by_time:
        observed = applied.observed(time.take(times), offsets, warns_of_no_data=record.lazy)
        grid.append([chunk(observed, times, sites) for sites in by_target])
    return assemble(grid, lead, heights, widths, record.lazy)
