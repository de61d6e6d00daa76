"""The whole lag between two observations, and the evaluation of a covariance at very many of them."""

from collections.abc import Callable
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from scipy import sparse

#: The spacing of the interpolation nodes in log distance, where the Matérn has no cusp.
_SPACING = 0.04
#: Up to this many distinct distances, a covariance is evaluated at each of them.
_FEW = 300
#: The estimated error, relative to the largest covariance, past which interpolation is given up.
_TOLERANCE = 1e-7
#: Turns the powers of a position between two nodes into the weights of the six nodes around it.
_LAGRANGE = np.linalg.inv(np.vander(np.arange(-2.0, 4.0), increasing=True))


@dataclass(frozen=True, eq=False)
class Lag:
    """From one observation to another. The arrays broadcast against each other."""

    #: In km.
    distance: np.ndarray
    #: The signed number of time steps.
    steps: np.ndarray
    #: Whether both ends are one station. Two stations at one position are not.
    same_station: np.ndarray
    #: In km. It is ``None`` on a network so wide that distances are chords through the globe.
    east: np.ndarray | None = None
    #: Like ``east``.
    north: np.ndarray | None = None
    # The linear map that wrappers have applied to the plane so far.
    _frame: np.ndarray = field(default_factory=lambda: np.eye(2), repr=False)

    @property
    def dimensions(self) -> int:
        """2 on a plane, and 3 for chords."""
        return 3 if self.east is None else 2

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the arrays broadcast."""
        return np.broadcast_shapes(self.distance.shape, self.steps.shape, self.same_station.shape)

    @cached_property
    def _stencils(self) -> list["_Stencil"]:
        return [_Stencil.at(column) for column in self.distance.T]


def lag_table(offsets: np.ndarray, same_station: np.ndarray, steps: np.ndarray) -> Lag:
    """The lags on (pair, step), for offsets in km on (pair, 2 or 3)."""
    distance = np.sqrt(np.einsum("kd,kd->k", offsets, offsets))[:, None]
    east, north = (offsets[:, :1], offsets[:, 1:]) if offsets.shape[1] == 2 else (None, None)
    return Lag(distance, np.asarray(steps, dtype=float), same_station[:, None], east, north)


def lag_along_east(h: np.ndarray, u: np.ndarray) -> Lag:
    """What a bare distance stands for: a lag towards the east, and the same station if it is 0."""
    return Lag(np.abs(h), u, h == 0, h, np.zeros_like(h))


@dataclass(frozen=True)
class _Stencil:
    """The distances at which to evaluate, and the weights that spread the values to those wanted."""

    nodes: np.ndarray
    weights: sparse.csr_array
    exact: bool

    @classmethod
    def at(cls, distance: np.ndarray) -> "_Stencil":
        count = len(distance)
        if count <= 16 * _FEW or not distance.any():
            nodes, index = np.unique(distance, return_inverse=True)
            if len(nodes) <= _FEW:
                return cls(nodes, sparse.csr_array((np.ones(count), index, np.arange(count + 1))), True)
        zero = distance == 0
        position = np.log(np.where(zero, distance.max(), distance)) / _SPACING
        cell = np.floor(position)
        first, last = int(cell.min()) - 2, int(cell.max()) + 4
        powers = np.empty((6, count))
        powers[0], powers[1] = 1, position - cell
        for k in range(2, 6):
            np.multiply(powers[k - 1], powers[1], out=powers[k])
        weights = powers.T @ _LAGRANGE
        # Node 0 is the distance 0, and the lattice follows it.
        start = (cell - (first + 1)).astype(np.int32)
        weights[zero], start[zero] = np.eye(6)[0], 0
        nodes = np.r_[0, np.exp(np.arange(first, last + 1) * _SPACING)]
        columns = (start[:, None] + np.arange(6, dtype=np.int32)).ravel()
        rows = np.arange(0, 6 * count + 1, 6, dtype=np.int32)
        return cls(nodes, sparse.csr_array((weights.ravel(), columns, rows), (count, len(nodes))), False)

    def evaluate(self, covariance: Callable, distance: np.ndarray, steps: np.ndarray) -> np.ndarray:
        """The covariance on (distance, step, i, j)."""
        values = covariance(self.nodes[:, None], steps).transpose(2, 3, 0, 1)
        # The error of a quintic is 0.005 times the sixth difference. A kink or a wave fails this test.
        if not self.exact:
            error = 0.005 * np.abs(np.diff(values[1:], 6, axis=0)).max()
            if error > _TOLERANCE * np.abs(values).max():
                return covariance(distance[:, None], steps).transpose(2, 3, 0, 1)
        return (self.weights @ values.reshape(len(values), -1)).reshape(-1, *values.shape[1:])


def interpolated(covariance: Callable[[np.ndarray, np.ndarray], np.ndarray], lag: Lag) -> np.ndarray:
    """``covariance(lag.distance, lag.steps)``, from few evaluations if the lag is a `lag_table`.

    The error is below 1e-6 of the largest covariance.
    """
    is_table = lag.distance.ndim == 2 and lag.steps.ndim == 1 and lag.shape == (len(lag.distance), len(lag.steps))
    if not is_table or (lag.distance.shape[1] > 1 and len(lag.distance) <= _FEW):
        return covariance(np.broadcast_to(lag.distance, lag.shape), lag.steps)
    steps = np.split(lag.steps, lag.distance.shape[1])
    columns = [
        stencil.evaluate(covariance, distance, u)
        for stencil, distance, u in zip(lag._stencils, lag.distance.T, steps, strict=True)
    ]
    return (columns[0] if len(columns) == 1 else np.concatenate(columns, axis=1)).transpose(2, 3, 0, 1)
