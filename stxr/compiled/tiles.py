"""The step in which a factorisation does nearly all of its arithmetic: updating one tile of a matrix.

`subtract_products` says in NumPy what that is. Compiled as a plain loop, it would store each sum to memory after each
term, and take twice as long. So the rest of this file tells Numba to keep each row of the tile in a vector register.
It does that in LLVM's own terms, which are the same on every processor.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, overload

#: A tile of this size fills half of the sixteen vector registers of most processors.
ROWS = 4
COLUMNS = 8

_TILE_ROW = ir.VectorType(ir.DoubleType(), COLUMNS)
#: A product and a difference may be one instruction.
FUSED = ["contract"]


def subtract_products(work: np.ndarray, row: int, column: int, first: int, last: int) -> None:
    """Update the tile that begins at a row and a column, by the rows from `first` up to `last`."""
    rows = slice(row, row + ROWS)
    columns = slice(column, column + COLUMNS)
    tile = work[rows, columns].reshape(ROWS, COLUMNS)
    tile -= work[first:last, rows].T @ work[first:last, columns]


@overload(subtract_products, strict=False)
def _when_compiled(work: Any, row: Any, column: Any, first: Any, last: Any) -> Callable:
    in_registers: Callable = _in_registers
    return lambda work, row, column, first, last: in_registers(work, row, column, first, last)


@intrinsic
def _in_registers(typing_context: Any, work: Any, row: Any, column: Any, first: Any, last: Any) -> tuple:
    return types.void(work, types.intp, types.intp, types.intp, types.intp), _write_instructions


def repeated(builder: ir.IRBuilder, number: ir.Value, kind: ir.VectorType) -> ir.Value:
    """A vector with one number in each place."""
    vector = ir.Constant(kind, ir.Undefined)
    for place in range(kind.count):
        vector = builder.insert_element(vector, number, ir.IntType(32)(place))
    return vector


def _write_instructions(context: Any, builder: ir.IRBuilder, signature: Any, arguments: list) -> Any:
    work, row, column, first, last = arguments
    array = context.make_array(signature.args[0])(context, builder, work)
    width = builder.extract_value(array.shape, 1)

    def entry(row: ir.Value, column: ir.Value) -> ir.Value:
        return builder.gep(array.data, [builder.add(builder.mul(row, width), column)])

    def tile_row(row: ir.Value) -> ir.Value:
        return builder.bitcast(entry(row, column), _TILE_ROW.as_pointer())

    rows = [builder.add(row, row.type(k)) for k in range(ROWS)]
    sums = [cgutils.alloca_once_value(builder, builder.load(tile_row(own), align=8)) for own in rows]
    with cgutils.for_range(builder, last, start=first) as loop:
        earlier = builder.load(tile_row(loop.index), align=8)
        for own, total in zip(rows, sums, strict=True):
            factor = repeated(builder, builder.load(entry(loop.index, own)), _TILE_ROW)
            product = builder.fmul(factor, earlier, flags=FUSED)
            builder.store(builder.fsub(builder.load(total), product, flags=FUSED), total)
    for own, total in zip(rows, sums, strict=True):
        builder.store(builder.load(total), tile_row(own), align=8)
    return context.get_dummy_value()
