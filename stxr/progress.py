"""Progress that shows only once the wait is long, and only to a person."""

import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass
from importlib.util import find_spec
from typing import Any

#: The seconds before a bar appears, and between two refreshes of its clock.
DELAY = 2.0
_TICK = 0.5


def progress(description: str, **options: Any) -> Any:
    """A tqdm bar, which stays silent unless the output is a terminal or a notebook."""
    in_notebook = "ipykernel" in sys.modules
    # tqdm.auto warns if a notebook lacks widgets. A filter against that would hold for every thread of the process.
    if in_notebook and find_spec("ipywidgets") is not None:
        from tqdm.auto import tqdm
    else:
        from tqdm import tqdm
    watched = in_notebook or (sys.stderr is not None and sys.stderr.isatty())
    return tqdm(desc=description, delay=DELAY, leave=False, disable=not watched, **options)


@dataclass
class Status:
    """What a long call is doing, and how far dask has got with its present tasks."""

    activity: str
    remark: str = ""
    done: int = 0
    tasks: int = 0

    def __str__(self) -> str:
        counted = f"{self.done:,} of {self.tasks:,} tasks" if self.done < self.tasks else ""
        return ", ".join(filter(None, [self.activity, self.remark, counted]))


_status: ContextVar[Status | None] = ContextVar("status", default=None)


def present_status() -> Status | None:
    """That of this thread's call, if someone is watching."""
    return _status.get()


def remark(text: str) -> None:
    """Add to what is shown of this thread's call."""
    if status := _status.get():
        status.remark = text


@contextmanager
def showing(activity: str) -> Iterator[None]:
    """Show a line with a running clock while a call lasts. Inside another such call, it changes that one's words."""
    if status := _status.get():
        outer = status.activity
        status.activity = activity
        try:
            yield
        finally:
            status.activity = outer
            status.remark = ""
        return
    with progress(activity, bar_format="{desc} [{elapsed}]", miniters=0) as bar:
        if bar.disable:
            yield
            return
        status = Status(activity)
        has_ended = threading.Event()
        # A thread of its own keeps the clock running through a long task, and on a cluster.
        ticker = threading.Thread(target=_tick, args=(bar, status, has_ended), daemon=True)
        token = _status.set(status)
        ticker.start()
        try:
            yield
        finally:
            has_ended.set()
            ticker.join()
            _status.reset(token)


def _tick(bar: Any, status: Status, has_ended: threading.Event) -> None:
    while not has_ended.wait(_TICK):
        bar.set_description_str(str(status), refresh=False)
        bar.update(0)
