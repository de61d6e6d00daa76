"""A small number for some of a record's readings. Few have one, so they fit in memory where the data do not."""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from enum import IntEnum
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from stxr.diagnostics.quality.findings import Finding
from stxr.stations.record import Record


class Flag(IntEnum):
    """What is wrong with a reading. Of several reasons, the highest is given."""

    GOOD = 0
    UNLIKELY = 1
    OUT_OF_ORDER = 2
    OUT_OF_BOUNDS = 3
    STUCK = 4


@dataclass(frozen=True, eq=False)
class Marks:
    """Some readings of a record, with a value each. One may be listed several times."""

    row: np.ndarray
    variable: np.ndarray
    station: np.ndarray
    value: np.ndarray

    @classmethod
    def at(cls, row: Any, variable: Any, station: Any, value: Any = 1) -> "Marks":
        """From arrays or single numbers."""
        return cls(*(np.ravel(array) for array in np.broadcast_arrays(row, variable, station, value)))

    @classmethod
    def joined(cls, parts: Iterable["Marks"]) -> "Marks":
        """All of several."""
        nothing = cls.at(np.zeros(0, dtype=int), 0, 0)
        columns = zip(*(vars(part).values() for part in (nothing, *parts)), strict=True)
        return cls(*map(np.concatenate, columns))

    @classmethod
    def throughout(cls, findings: Iterable[Finding]) -> "Marks":
        """The whole stretch of each finding about a series."""
        return cls.joined(cls.at(np.arange(f.rows.start, f.rows.stop), f.variable, f.station) for f in findings)

    def take(self, index: np.ndarray) -> "Marks":
        """Some of them."""
        return Marks(*(column[index] for column in vars(self).values()))

    def valued(self, value: int) -> "Marks":
        """The same readings, all with this value."""
        return replace(self, value=np.full(len(self.row), int(value)))

    def cells(self, record: Record) -> np.ndarray:
        """A number for each reading, which no other reading of the record has."""
        return (self.row * len(record.variables) + self.variable) * len(record.sites) + self.station

    def highest(self, record: Record) -> "Marks":
        """Each reading once, with its highest value."""
        highest_first = self.take(np.argsort(-self.value, kind="stable"))
        return highest_first.take(np.unique(highest_first.cells(record), return_index=True)[1])

    def arrays(self, record: Record) -> list[Any]:
        """Each variable's highest whole values, with 0 elsewhere. They are laid out and lazy as the record's arrays."""
        once = self.highest(record)
        arrays = []
        for k, like in enumerate(record.arrays):
            own = once.take(once.variable == k)
            where = (record.rows[own.row], record.columns[own.station])
            matrix = sparse.csr_array((own.value.astype(np.int8), where), shape=like.shape)
            arrays.append(matrix.toarray() if isinstance(like, np.ndarray) else _lazy(matrix, like.chunks))
        return arrays

    def hidden_in(self, record: Record) -> Record:
        """The record with gaps in their place."""
        if not len(self.row):
            return record
        pairs = zip(self.valued(1).arrays(record), record.arrays, strict=True)
        return replace(record, arrays=tuple(np.where(marked == 0, array, np.nan) for marked, array in pairs))


def _lazy(matrix: sparse.csr_array, chunks: tuple) -> Any:
    import dask.array as da

    return da.map_blocks(partial(_block, matrix), chunks=chunks, meta=np.zeros((0, 0), dtype=np.int8))


def _block(matrix: sparse.csr_array, block_info: Any = None) -> np.ndarray:
    rows, columns = block_info[None]["array-location"]
    return matrix[slice(*rows), slice(*columns)].toarray()
