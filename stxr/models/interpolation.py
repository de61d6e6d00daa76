"""A covariance at very many distances, from its values at a few hundred.

Bessel functions are slow, and a map needs millions of distances. So the covariance is evaluated on a lattice in the
logarithm of the distance, where even the Matérn has no cusp. Each distance gets the value of the polynomial of
degree 5 through the six nodes around it (Lagrange's interpolation). The error is below 1e-6 of the largest covariance.

For a map, those polynomials first fill a far finer lattice, between whose nodes a straight line will do.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

#: Up to this many distinct distances, a covariance is evaluated at each of them.
FEW_DISTANCES = 300
#: A longer list is not even searched for repeats.
_WORTH_SORTING = 16 * FEW_DISTANCES
#: The spacing of the nodes in log distance.
_SPACING = 0.04
#: The nodes around a distance, counted from the one just below it.
_AROUND = np.arange(-2, 4)
_POINTS = len(_AROUND)
#: Turns the powers of a position between two nodes into the weights of the nodes around it.
_LAGRANGE = np.linalg.inv(np.vander(_AROUND.astype(float), increasing=True))
#: The polynomial's error is at most about this share of the sixth difference of the values.
_ERROR_PER_DIFFERENCE = 0.005
#: The estimated error, relative to the largest covariance, past which interpolation is given up.
_TOLERANCE = 1e-7
#: The spacing of the fine lattice, whose error is about 1e-8, and the number of distances that makes it worth filling.
_FINE_SPACING = 3e-4
_WORTH_REFINING = 100_000


@dataclass(frozen=True, eq=False)
class Stencil:
    """The distances at which to evaluate, and the weights that spread the values to those wanted."""

    wanted: np.ndarray
    nodes: np.ndarray
    #: On (wanted, node).
    weights: sparse.csr_array
    #: Whether the nodes are the wanted distances themselves.
    exact: bool
    #: On (fine node, node). If there is one, `weights` are on the fine nodes.
    refinement: sparse.csr_array | None = None

    @classmethod
    def at(cls, distance: np.ndarray) -> "Stencil":
        """The stencil for a flat array of distances."""
        count = len(distance)
        if count <= _WORTH_SORTING or not distance.any():
            distinct, which = np.unique(distance, return_inverse=True)
            if len(distinct) <= FEW_DISTANCES:
                picking = sparse.csr_array((np.ones(count), which, np.arange(count + 1)))
                return cls(distance, distinct, picking, exact=True)
        # A matrix that is to be factorised needs the smoother errors of the polynomials. It has the distance 0.
        if count >= _WORTH_REFINING and distance.min() > 0:
            return cls._on_fine_lattice(distance)
        return cls._on_lattice(distance)

    @classmethod
    def _on_fine_lattice(cls, distance: np.ndarray) -> "Stencil":
        count = len(distance)
        position = np.log(distance)
        first = position.min()
        position -= first
        position /= _FINE_SPACING
        columns = np.empty((count, 2), dtype=np.int32)
        columns[:, 0] = position
        np.add(columns[:, 0], 1, out=columns[:, 1])
        weights = np.empty((count, 2))
        np.subtract(position, columns[:, 0], out=weights[:, 1])
        np.subtract(1, weights[:, 1], out=weights[:, 0])

        fine = cls._on_lattice(np.exp(first + _FINE_SPACING * np.arange(int(position.max()) + 2)))
        row_starts = np.arange(0, 2 * count + 1, 2, dtype=np.int32)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape=(count, len(fine.wanted)))
        return cls(distance, fine.nodes, matrix, exact=False, refinement=fine.weights)

    @classmethod
    def _on_lattice(cls, distance: np.ndarray) -> "Stencil":
        count = len(distance)
        is_zero = distance == 0
        position = np.log(np.where(is_zero, distance.max(), distance)) / _SPACING
        below = np.floor(position)
        lattice = np.arange(int(below.min()) + _AROUND[0], int(below.max()) + _AROUND[-1] + 2)
        # The distance 0 has no logarithm, so it is a node of its own, before the lattice.
        nodes = np.concatenate([[0], np.exp(lattice * _SPACING)])

        powers = np.empty((_POINTS, count))
        powers[0] = 1
        powers[1] = position - below
        for power in range(2, _POINTS):
            np.multiply(powers[power - 1], powers[1], out=powers[power])
        weights = powers.T @ _LAGRANGE
        first_node = (below + (_AROUND[0] - lattice[0] + 1)).astype(np.int32)
        weights[is_zero] = np.eye(_POINTS)[0]
        first_node[is_zero] = 0

        columns = first_node[:, None] + np.arange(_POINTS, dtype=np.int32)
        row_starts = np.arange(0, _POINTS * count + 1, _POINTS, dtype=np.int32)
        matrix = sparse.csr_array((weights.ravel(), columns.ravel(), row_starts), shape=(count, len(nodes)))
        return cls(distance, nodes, matrix, exact=False)

    def evaluate(self, covariance: Callable, steps: np.ndarray) -> np.ndarray:
        """``covariance(distance, steps)`` on (distance, step, i, j)."""
        at_nodes = covariance(self.nodes[:, None], steps).transpose(2, 3, 0, 1)
        if not self.exact and _is_too_rough(at_nodes):
            return covariance(self.wanted[:, None], steps).transpose(2, 3, 0, 1)
        flat = at_nodes.reshape(len(at_nodes), -1)
        flat = self.weights @ (flat if self.refinement is None else self.refinement @ flat)
        return flat.reshape(-1, *at_nodes.shape[1:])


def _is_too_rough(at_nodes: np.ndarray) -> bool:
    """Whether polynomials would miss something, as they do at a kink or in a fast wave."""
    differences = np.diff(at_nodes[1:], _POINTS, axis=0)
    return bool(_ERROR_PER_DIFFERENCE * np.abs(differences).max() > _TOLERANCE * np.abs(at_nodes).max())
