"""Loops over very many small systems, compiled by Numba.

A NumPy call for each system would take longer than its arithmetic, and hold Python's lock while other tasks wait. The
loops here are plain Python, and ``NUMBA_DISABLE_JIT=1`` runs them as that, for a debugger. They check no index.

Loading them takes most of a second, and small jobs on complete data need none. So the other packages import these
modules inside the function that calls them. A module is compiled when it is first imported, and the result is kept on
disk. Numba notices a change only in a function's own file, so after an edit here, delete this folder's `__pycache__`.
"""

from collections.abc import Callable
from functools import partial
from typing import Annotated, Any, TypeVar, cast, get_type_hints

import numba
import numpy as np
from numba import types

Function = TypeVar("Function", bound=Callable)

# Arrays must be contiguous. An input may be read-only, as the arrays are that a cluster sends to its workers.
Matrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C", readonly=True)]
Indices = Annotated[np.ndarray, types.Array(types.intp, 1, "C", readonly=True)]
Mask = Annotated[np.ndarray, types.Array(types.boolean, 2, "C", readonly=True)]
WritableVector = Annotated[np.ndarray, types.Array(types.float64, 1, "C")]
WritableMatrix = Annotated[np.ndarray, types.Array(types.float64, 2, "C")]
Singles = Annotated[np.ndarray, types.Array(types.float32, 1, "C")]

# An index that may be negative counts from the end, and testing for that keeps a loop from using vector instructions.
# So these are unsigned.
Count = Annotated[int, types.uint32]
Entries = Annotated[np.ndarray, types.Array(types.uint32, 1, "C")]

_PLAIN = {float: types.float64, bool: types.boolean, type(None): types.void}
#: Sums may be taken in any order, and a division may become a product, so that the processor can do several at once.
#: NaN keeps its meaning.
_OPTIONS = {"nogil": True, "fastmath": {"reassoc", "contract", "arcp"}, "error_model": "numpy"}


def compiled(function: Function) -> Function:
    """The function, compiled for the types in its annotations and for no others."""
    return _compile(function, {})


def inner(function: Function) -> Function:
    """The same for a function that only compiled ones call. Without a way in from Python, it compiles faster."""
    return _compile(function, {"no_cpython_wrapper": True})


def room_for_entries(count: int) -> np.ndarray:
    """An empty list of `Entries`."""
    return np.empty(count, dtype=np.uint32)


def _compile(function: Function, options: dict[str, Any]) -> Function:
    hints = get_type_hints(function, include_extras=True)
    *arguments, result = (_PLAIN.get(hint) or hint.__metadata__[0] for hint in hints.values())
    compile_it = partial(numba.njit, result(*arguments), no_cfunc_wrapper=True, **_OPTIONS, **options)
    try:
        return cast(Function, compile_it(cache=True)(function))
    except (RuntimeError, OSError):
        # No folder can be written to, so each process compiles for itself.
        return cast(Function, compile_it()(function))
