"""The table of covariances at one point of a search, and its derivatives.

Every objective sees the model only through this table. It is the sum over the terms of an amplitude times
a shape. The derivative by an amplitude is the shape itself, and that by any other parameter is a finite
difference, so a family needs no gradient.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from stxr.models.lag import Lag
from stxr.models.matrices import tabulate
from stxr.models.model import Model


@dataclass(frozen=True, eq=False)
class Point:
    """All that a task needs to know of one set of parameter values."""

    #: The terms, each with all sigmas and betas at 1, and their amplitudes on (term, i, j).
    shapes: tuple[Model, ...]
    amplitudes: np.ndarray
    #: The terms whose amplitudes are estimated.
    free: tuple[int, ...]
    #: For each other coordinate: a small step along it, and the shapes that it changes, by their term.
    moves: tuple[tuple[float, dict[int, Model]], ...]

    @property
    def size(self) -> int:
        """The length of a gradient: the upper triangles of the free amplitudes, and then the moves."""
        count = self.amplitudes.shape[-1]
        return len(self.free) * count * (count + 1) // 2 + len(self.moves)


class Table:
    """A point's covariances at a `lag_table`, on (pair, step, i, j)."""

    def __init__(self, point: Point, lag: Lag) -> None:
        self._point, self._lag = point, lag
        self._shapes = [tabulate(shape, lag) for shape in point.shapes]
        self.value: np.ndarray = np.zeros(self._shapes[0].shape)
        for shape, amplitude in zip(self._shapes, point.amplitudes, strict=True):
            self.value += shape * amplitude

    @cached_property
    def _slopes(self) -> np.ndarray:
        slopes = np.zeros((len(self._point.moves), *self.value.shape))
        for slope, (step, changed) in zip(slopes, self._point.moves, strict=True):
            for term, shape in changed.items():
                slope += (tabulate(shape, self._lag) - self._shapes[term]) * (self._point.amplitudes[term] / step)
        return slopes.reshape(len(slopes), self.value.size)

    def gradient(self, by_table: np.ndarray) -> np.ndarray:
        """An objective's gradient, from its derivative by the table."""
        by_table, upper = by_table.reshape(self.value.shape), np.triu_indices(self.value.shape[-1])
        sums = [np.einsum("klij,klij->ij", by_table, self._shapes[term]) for term in self._point.free]
        by_amplitude = [(both + both.T - np.diag(np.diag(both)))[upper] for both in sums]
        return np.concatenate([*by_amplitude, self._slopes @ by_table.ravel()])

    def derivatives(self, index: np.ndarray) -> np.ndarray:
        """The derivatives of some entries of the flat table, on (coordinate, ...)."""
        count = self.value.shape[-1]
        result = np.empty((self._point.size, *index.shape))
        entry = np.zeros((count, count), dtype=int)
        entry[np.triu_indices(count)] = np.arange(triangle := count * (count + 1) // 2)
        touches = np.equal.outer(np.arange(triangle), np.maximum(entry, entry.T).ravel()[index % count**2])
        for k, shape in enumerate(self._flat_shapes):
            np.multiply(touches, shape[index], out=result[k * triangle : (k + 1) * triangle])
        np.take(self._slopes, index, axis=1, out=result[len(result) - len(self._slopes) :], mode="clip")
        return result

    @cached_property
    def _flat_shapes(self) -> list[np.ndarray]:
        return [self._shapes[term].ravel() for term in self._point.free]
