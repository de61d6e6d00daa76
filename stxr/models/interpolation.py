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
#: In km: from a metre to the far side of the globe.
_ANY_DISTANCE = (1e-3, 2e4)


@dataclass(frozen=True, eq=False)
class Stencil:
    """The distances at which to evaluate, and the weights that spread the values to those wanted."""

    wanted: np.ndarray
    nodes: np.ndarray
    #: On (wanted, node).
    weights: sparse.csr_array
    #: Whether the nodes are the wanted distances themselves.
    exact: bool

    @classmethod
    def on_lattice(cls, distance: np.ndarray) -> "Stencil":
        """With the polynomials' weights."""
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
        table = self.interpolate(covariance, steps)
        return _directly(covariance, self.wanted, steps) if table is None else table

    def interpolate(self, covariance: Callable, steps: np.ndarray) -> np.ndarray | None:
        """The same, or None if the nodes do not show all of the covariance."""
        at_nodes = _directly(covariance, self.nodes, steps)
        if not self.exact and _is_too_rough(at_nodes):
            return None
        flat = self.weights @ at_nodes.reshape(len(at_nodes), -1)
        return flat.reshape(-1, *at_nodes.shape[1:])


@dataclass(frozen=True, eq=False)
class FineStencil:
    """Straight lines between the nodes of the fine lattice."""

    wanted: np.ndarray
    #: What fills the fine lattice.
    fine: Stencil
    #: For each distance, the node below it, and its share of the way to the next.
    below: np.ndarray
    share: np.ndarray

    @classmethod
    def at(cls, distance: np.ndarray) -> "FineStencil":
        """For distances above 0."""
        position = np.log(distance)
        first = position.min()
        position -= first
        position *= 1 / _FINE_SPACING
        below = position.astype(np.intp)
        position -= below
        fine = Stencil.on_lattice(np.exp(first + _FINE_SPACING * np.arange(below.max() + 2)))
        return cls(distance, fine, below, position)

    def evaluate(self, covariance: Callable, steps: np.ndarray) -> np.ndarray:
        """As in `Stencil`. In memory the distance is the last axis, along which NumPy is fastest."""
        at_nodes = self.fine.interpolate(covariance, steps)
        if at_nodes is None:
            return _directly(covariance, self.wanted, steps)
        curves = at_nodes.reshape(len(at_nodes), -1).T.copy()
        table = np.empty((len(curves), len(self.wanted)))
        for values, curve in zip(table, curves, strict=True):
            # The mode only spares NumPy a buffer. No index is out of range.
            np.diff(curve).take(self.below, out=values, mode="wrap")
            values *= self.share
            values += curve.take(self.below, mode="wrap")
        return np.moveaxis(table.reshape(*at_nodes.shape[1:], -1), -1, 0)


def stencil_at(distance: np.ndarray) -> Stencil | FineStencil:
    """The cheapest stencil for a flat array of distances."""
    count = len(distance)
    if count <= _WORTH_SORTING or not distance.any():
        distinct, which = np.unique(distance, return_inverse=True)
        if len(distinct) <= FEW_DISTANCES:
            picking = sparse.csr_array((np.ones(count), which, np.arange(count + 1)))
            return Stencil(distance, distinct, picking, exact=True)
    # A matrix that is to be factorised needs the smoother errors of the polynomials. It has the distance 0.
    if count >= _WORTH_REFINING and distance.min() > 0:
        return FineStencil.at(distance)
    return Stencil.on_lattice(distance)


def is_smooth(covariance: Callable, steps: np.ndarray) -> bool:
    """Whether interpolation shows all of a covariance, at any distance."""
    return Stencil.on_lattice(np.array(_ANY_DISTANCE)).interpolate(covariance, steps) is not None


def _directly(covariance: Callable, distance: np.ndarray, steps: np.ndarray) -> np.ndarray:
    return covariance(distance[:, None], steps).transpose(2, 3, 0, 1)


def _is_too_rough(at_nodes: np.ndarray) -> bool:
    """Whether polynomials would miss something, as they do at a kink or in a fast wave."""
    differences = np.diff(at_nodes[1:], _POINTS, axis=0)
    return bool(_ERROR_PER_DIFFERENCE * np.abs(differences).max() > _TOLERANCE * np.abs(at_nodes).max())
