"""The table of covariances at one trial of a search, and its derivatives.

Every likelihood sees the model only through this table, on (pair of sites, step, i, j). A model is a sum of terms,
and each is an amplitude A[i, j] = sigma[i] sigma[j] beta[i, j] times a shape that has the other parameters:

    table = Σ_terms A[i, j] shape[pair, step, i, j]

The derivative by an amplitude is the shape itself, and that by any other parameter is a finite difference. So a
family needs no gradient. A likelihood gives its derivative by the table, and the chain rule does the rest.
"""

from dataclasses import dataclass

import numpy as np

from stxr.caching import cached_property
from stxr.grouping import upper_triangle
from stxr.models.lag import Lag
from stxr.models.matrices import tabulate
from stxr.models.model import Model


@dataclass(frozen=True, eq=False)
class Nudge:
    """A small change in one parameter of the shapes, for a finite difference."""

    step: float
    #: The shapes that it changes, by the number of their term.
    shapes: dict[int, Model]


@dataclass(frozen=True, eq=False)
class Trial:
    """One set of parameter values, with all that a task needs for a likelihood and its gradient there.

    The gradient is by the upper triangles of the free terms' amplitudes, and then by each nudged parameter.
    """

    #: The terms, each with all sigmas and betas at 1, and their amplitudes on (term, i, j).
    shapes: tuple[Model, ...]
    amplitudes: np.ndarray
    #: The terms whose amplitudes are estimated.
    free_terms: tuple[int, ...]
    nudges: tuple[Nudge, ...]

    @property
    def variables(self) -> int:
        """The number of variables."""
        return self.amplitudes.shape[-1]

    @property
    def triangle(self) -> int:
        """The number of entries in the upper triangle of an amplitude."""
        return self.variables * (self.variables + 1) // 2

    @property
    def size(self) -> int:
        """The length of the gradient."""
        return len(self.free_terms) * self.triangle + len(self.nudges)


class CovarianceTable:
    """A trial's covariances at a table of lags."""

    def __init__(self, trial: Trial, lag: Lag) -> None:
        self._trial = trial
        self._lag = lag
        self._shapes = [tabulate(shape, lag) for shape in trial.shapes]
        #: On (pair, step, i, j).
        self.value: np.ndarray = np.zeros(self._shapes[0].shape)
        for shape, amplitude in zip(self._shapes, trial.amplitudes, strict=True):
            self.value += _scaled(np.array(shape, dtype=float, order="C"), amplitude)

    def gradient(self, by_table: np.ndarray) -> np.ndarray:
        """A likelihood's gradient, from its derivative by the table."""
        by_table = by_table.reshape(self.value.shape)
        i, j, _ = upper_triangle(self._trial.variables)
        by_amplitudes = []
        for term in self._trial.free_terms:
            by_entry = np.einsum("puij,puij->ij", by_table, self._shapes[term])
            # An entry above the diagonal stands below it too.
            by_amplitudes.append((by_entry + by_entry.T - np.diag(np.diag(by_entry)))[i, j])
        return np.concatenate([*by_amplitudes, self._finite_differences @ by_table.ravel()])

    def derivatives(self, index: np.ndarray) -> np.ndarray:
        """The derivatives of some entries of the flat table, on (entry of the gradient, *index.shape)."""
        variables = self._trial.variables
        triangle = self._trial.triangle
        _, _, place_in_triangle = upper_triangle(variables)
        is_scaled_by = np.equal.outer(np.arange(triangle), place_in_triangle.take(index % variables**2))

        result = np.empty((self._trial.size, *index.shape))
        for k, shape in enumerate(self._flat_free_shapes):
            np.multiply(is_scaled_by, shape[index], out=result[k * triangle : (k + 1) * triangle])
        by_nudges = result[len(self._flat_free_shapes) * triangle :]
        # The mode only spares NumPy a buffer. No index is out of range.
        np.take(self._finite_differences, index, axis=1, out=by_nudges, mode="clip")
        return result

    @cached_property
    def _finite_differences(self) -> np.ndarray:
        """On (nudge, entry of the flat table)."""
        slopes = np.zeros((len(self._trial.nudges), *self.value.shape))
        change = np.empty(self.value.shape)
        for slope, nudge in zip(slopes, self._trial.nudges, strict=True):
            for term, shape in nudge.shapes.items():
                np.subtract(tabulate(shape, self._lag), self._shapes[term], out=change)
                slope += _scaled(change, self._trial.amplitudes[term] / nudge.step)
        return slopes.reshape(len(slopes), self.value.size)

    @cached_property
    def _flat_free_shapes(self) -> list[np.ndarray]:
        return [self._shapes[term].ravel() for term in self._trial.free_terms]


def _scaled(table: np.ndarray, amplitude: np.ndarray) -> np.ndarray:
    """A contiguous table times a matrix on (i, j), in place. NumPy is slow along axes as short as these two."""
    by_pair = table.reshape(len(table), -1)
    by_pair *= np.tile(amplitude.ravel(), table.shape[1]) if amplitude.size > 1 else amplitude.item()
    return table
