"""The squared length of W c for very many columns c and a lower triangular W, in single precision.

BLAS would write the product to memory, to be read again for its squares. Here a tile of it stays in the processor's
registers, as in `tiles.py`, and only the sums of squares leave them. That is half as fast again.
"""

from collections.abc import Callable
from typing import Annotated, Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

from stxr.compiled import Count, Matrix, Singles, WritableVector, compiled, inner
from stxr.compiled.tiles import FUSED, repeated

_SingleMatrix = Annotated[np.ndarray, types.Array(types.float32, 2, "C")]

#: A tile of this size fills twelve of the sixteen vector registers of most processors.
_ROWS = 6
_COLUMNS = 16
#: So many columns are rounded to single precision at a time, and stay in the cache.
_PANEL = 8 * _COLUMNS
_TILE_ROW = ir.VectorType(ir.FloatType(), _COLUMNS)


def in_strips(lower: np.ndarray) -> np.ndarray:
    """W in the order in which it is read: in strips of a few rows, each transposed and cut where its zeros begin."""
    size = len(lower)
    padded = np.pad(lower, [(0, _ROWS), (0, 0)])
    strips = [padded[row : row + _ROWS, : row + _ROWS].T for row in range(0, size, _ROWS)]
    return np.ascontiguousarray(np.vstack(strips), dtype=np.float32)


def squared_lengths(strips: np.ndarray, columns: np.ndarray) -> np.ndarray:
    """|W c|² for each of some columns, from `in_strips`."""
    size, count = columns.shape
    if len(strips) != sum(min(row + _ROWS, size) for row in range(0, size, _ROWS)):
        raise ValueError(f"These are not the strips of a matrix of {size} rows.")
    columns = np.ascontiguousarray(columns, dtype=float)
    # A spare tile keeps the rows of the panel from all competing for the same few lines of the cache.
    panel = np.zeros((size, _PANEL + _COLUMNS), dtype=np.float32)
    result = np.empty(count)
    _write_squared_lengths(strips, columns, result, panel, np.empty(_PANEL, dtype=np.float32))
    return result


def add_squares(strips: np.ndarray, first: int, count: int, panel: np.ndarray, column: int, sums: np.ndarray) -> None:
    """Add the squares of one tile: of the strip in `count` rows from `first` on, times the panel from a column on."""
    columns = slice(column, column + _COLUMNS)
    tile = strips[first : first + count].T @ panel[:count, columns]
    sums[columns] += (tile**2).sum(axis=0)


@overload(add_squares, strict=False)
def _when_compiled(strips: Any, first: Any, count: Any, panel: Any, column: Any, sums: Any) -> Callable:
    in_registers: Callable = _in_registers
    return lambda strips, first, count, panel, column, sums: in_registers(strips, first, count, panel, column, sums)


@intrinsic
def _in_registers(context: Any, strips: Any, first: Any, count: Any, panel: Any, column: Any, sums: Any) -> tuple:
    return types.void(strips, types.intp, types.intp, panel, types.intp, sums), _write_instructions


def _write_instructions(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list) -> Any:
    _, first, count, _, column, _ = arguments
    strips, panel, sums = (context.make_array(signature.args[k])(context, builder, arguments[k]) for k in (0, 3, 5))
    width = builder.extract_value(panel.shape, 1)

    def tile_row(array: Any, start: ir.Value) -> ir.Value:
        return builder.bitcast(builder.gep(array.data, [start]), _TILE_ROW.as_pointer())

    def plus_product(total: ir.Value, left: ir.Value, right: ir.Value) -> ir.Value:
        return builder.fadd(total, builder.fmul(left, right, flags=FUSED), flags=FUSED)

    tile = [cgutils.alloca_once_value(builder, ir.Constant(_TILE_ROW, None)) for _ in range(_ROWS)]
    with cgutils.for_range(builder, count) as loop:
        of_panel = builder.load(tile_row(panel, builder.add(builder.mul(loop.index, width), column)), align=4)
        start = builder.mul(builder.add(first, loop.index), first.type(_ROWS))
        for k, row in enumerate(tile):
            of_strip = builder.load(builder.gep(strips.data, [builder.add(start, first.type(k))]))
            builder.store(plus_product(builder.load(row), repeated(builder, of_strip, _TILE_ROW), of_panel), row)

    total = builder.load(tile_row(sums, column), align=4)
    for row in tile:
        total = plus_product(total, builder.load(row), builder.load(row))
    builder.store(total, tile_row(sums, column), align=4)
    return context.get_dummy_value()


@inner
def _fill_panel(columns: Matrix, first: Count, width: Count, panel: _SingleMatrix) -> None:
    for row in range(len(columns)):
        for column in range(width):
            panel[row, column] = columns[row, first + column]


@compiled
def _write_squared_lengths(
    strips: _SingleMatrix, columns: Matrix, result: WritableVector, panel: _SingleMatrix, sums: Singles
) -> None:
    size = len(columns)
    for first in range(0, len(result), _PANEL):
        width = min(_PANEL, len(result) - first)
        _fill_panel(columns, first, width, panel)
        sums[:] = 0
        for column in range(0, width, _COLUMNS):
            start_of_strip = 0
            for row in range(0, size, _ROWS):
                count = min(row + _ROWS, size)
                add_squares(strips, start_of_strip, count, panel, column, sums)
                start_of_strip += count
        for column in range(width):
            result[first + column] = sums[column]
