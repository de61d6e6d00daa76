"""Tasks for dask, on whichever scheduler is active, with one BLAS thread each."""

import operator
import sys
import threading
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from functools import cache, partial, reduce
from typing import Any
from uuid import uuid4

import dask
import dask.local
import dask.threaded
import numpy as np
import scipy.linalg  # noqa: F401  # It has a BLAS of its own, which must be loaded to be limited.
from dask.base import get_scheduler
from dask.callbacks import Callback
from dask.delayed import Delayed
from threadpoolctl import ThreadpoolController

from stxr.errors import StxrWarning, warn
from stxr.progress import present_status


@cache
def _libraries() -> ThreadpoolController:
    return ThreadpoolController()


class _Keeper(threading.Thread):
    """Holds the limit of one BLAS thread while any task runs.

    Most BLAS libraries have one limit for the whole process, so it must last from the first task's start to the
    last one's end. threadpoolctl lets only the thread that set it lift it, and that must not be a task's.
    """

    def __init__(self) -> None:
        super().__init__(daemon=True)
        self.holding = threading.Event()
        self.released = threading.Event()

    def run(self) -> None:
        try:
            with _libraries().limit(limits=1, user_api="blas"):
                self.holding.set()
                self.released.wait()
        finally:
            self.holding.set()


_lock = threading.Lock()
#: The keeper, once for each task that is running.
_users: list[_Keeper] = []
_this_thread = threading.local()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Keep BLAS from competing with dask for the cores."""
    if getattr(_this_thread, "is_limited", False):
        yield
        return
    with _lock:
        keeper = _users[0] if _users else _Keeper()
        if not _users:
            keeper.start()
        _users.append(keeper)
    try:
        keeper.holding.wait()
        # Other libraries have a limit for each thread.
        with _libraries().limit(limits=1, user_api="blas"):
            _this_thread.is_limited = True
            yield
    finally:
        _this_thread.is_limited = False
        with _lock:
            _users.pop()
            if not _users:
                keeper.released.set()
                keeper.join()


class _Call:
    """A function with its constant arguments, which dask neither searches nor copies."""

    def __init__(self, function: Callable, constants: dict[str, Any]) -> None:
        self.function = partial(function, **constants)

    def __call__(self, *inputs: Any) -> Any:
        with one_blas_thread():
            return self.function(*inputs)


def task(function: Callable, *inputs: Any, **constants: Any) -> Delayed:
    """``function(*inputs, **constants)``, to be run later. Only the inputs may be lazy themselves."""
    name = getattr(function, "__name__", "task").strip("_")
    call = dask.delayed(_Call(function, constants), name=name, pure=False, traverse=False)
    return call(*inputs, dask_key_name=f"{name}-{uuid4().hex}")


def after(earlier: Delayed, value: Delayed) -> Delayed:
    """A lazy value that is ready only once an `earlier` task is done."""
    return task(_second, earlier, value)


def _second(first: Any, second: Any) -> Any:
    return second


def warn_from_task(message: str) -> None:
    """A warning that reaches the user from a cluster's worker too."""
    distributed = sys.modules.get("distributed")
    if distributed is None:
        warn(message)
    else:
        # Outside a worker, this is an ordinary warning.
        distributed.warn(message, StxrWarning)


def constant(value: Any) -> Delayed:
    """A value that several tasks share, so that it is sent to a worker once."""
    return dask.delayed(value, name=f"constant-{uuid4().hex}", traverse=False)


def run(tasks: Iterable[Delayed]) -> list[Any]:
    """The results of the tasks."""
    with one_blas_thread():
        return list(dask.compute(*tasks, **_counting()))


def _counting() -> dict[str, Any]:
    """The options with which a local scheduler counts its tasks, for someone who is watching."""
    status = present_status()
    if status is None:
        return {}

    def count(key: Any, result: Any, graph: Any, state: dict[str, Any], worker: Any) -> None:
        status.done = len(state["finished"])
        status.tasks = status.done + sum(len(state[name]) for name in ("ready", "waiting", "running"))

    # Naming callbacks replaces those that the user has registered, so these are named too.
    return {"callbacks": [*Callback.active, (None, None, None, count, None)]}


def keep(tasks: Iterable[Delayed]) -> list[Delayed]:
    """Run the tasks, and leave their results where they were made, for later tasks to use."""
    return list(dask.persist(*tasks))


def total(results: Sequence[Any]) -> Any:
    """The sum of the results of some tasks, in an order that no scheduler changes."""
    return reduce(operator.add, results)


def assemble(
    grid: list[list[Delayed]], lead: tuple[int, ...], heights: list[int], widths: list[int], lazy: bool
) -> Any:
    """One array from a grid of tasks that each give a block on (*lead, height, width)."""
    if lazy:
        import dask.array as da

        blocks = [
            [
                da.from_delayed(piece, (*lead, height, width), dtype=float)
                for piece, width in zip(line, widths, strict=True)
            ]
            for line, height in zip(grid, heights, strict=True)
        ]
        return da.block(blocks)
    pieces = [piece for line in grid for piece in line]
    if len(pieces) == 1:
        return run(pieces)[0]
    result = np.empty((*lead, sum(heights), sum(widths)))
    lines = np.split(result, np.cumsum(heights)[:-1], axis=-2)
    places = [place for line in lines for place in np.split(line, np.cumsum(widths)[:-1], axis=-1)]
    if _shares_memory():
        # No block then outlives its task, which halves the memory.
        run(task(_put, piece, place=place) for piece, place in zip(pieces, places, strict=True))
    else:
        for block, place in zip(run(pieces), places, strict=True):
            _put(block, place)
    return result


def _shares_memory() -> bool:
    """Whether tasks run in this process."""
    is_local = get_scheduler() in (None, dask.threaded.get, dask.local.get_sync)
    # The threaded scheduler uses any pool that it is given, also one of processes.
    return is_local and dask.config.get("pool", None) is None


def _put(block: np.ndarray, place: np.ndarray) -> None:
    place[...] = block
