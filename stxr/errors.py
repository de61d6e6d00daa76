"""The package's error and warning, and the wording that their messages share."""

import contextlib
import inspect
import os
import warnings
from collections.abc import Iterable, Iterator
from contextvars import ContextVar

_is_quiet = ContextVar("is_quiet", default=False)


class StxrError(ValueError):
    """Input that stxr cannot use. The message names the cause and the cure."""


class StxrWarning(UserWarning):
    """A result was returned, but something about it deserves a look."""


@contextlib.contextmanager
def quietly() -> Iterator[None]:
    """No warnings, from work whose result the user never sees. Other threads and the filters are left alone."""
    token = _is_quiet.set(True)
    try:
        yield
    finally:
        _is_quiet.reset(token)


def warn(message: str) -> None:
    """Issue a `StxrWarning` that points at the caller's own line."""
    if _is_quiet.get():
        return
    # contextlib stands between the caller and a method that shows its progress.
    not_the_callers = (os.path.dirname(__file__) + os.sep, contextlib.__file__)
    frame = inspect.currentframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(not_the_callers):
        frame = frame.f_back
        level += 1
    warnings.warn(message, StxrWarning, stacklevel=level)


def listing(items: Iterable[object], most: int = 8) -> str:
    """Name the first few items, and count the rest."""
    names = [str(item) for item in items]
    rest = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + rest
