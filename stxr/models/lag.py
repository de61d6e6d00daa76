"""The whole lag between two observations, and the tables of lags at which models are evaluated."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

import numpy as np

from stxr.caching import cached_property
from stxr.errors import StxrError, listing
from stxr.models.interpolation import FEW_DISTANCES, FineStencil, Stencil, stencil_at
from stxr.stations.places import Places


class LagEnd:
    """The sites at one end of some lags. ``end["elevation"]`` is an array that broadcasts against the lags.

    A bare distance has no sites. There, any attribute is 0.
    """

    def __init__(
        self, attributes: Mapping[str, np.ndarray] | None = None, rows: np.ndarray | None = None, repeats: int = 1
    ) -> None:
        """The lags have the sites in these `rows`: each of them, or each line of them, so many times over."""
        self._repeats = repeats
        self._attributes = attributes
        self._rows = np.zeros(0, dtype=int) if rows is None else rows

    def __contains__(self, name: str) -> bool:
        return self._attributes is None or name in self._attributes

    def __getitem__(self, name: str) -> np.ndarray:
        if self._attributes is None:
            return np.zeros(())
        if name not in self._attributes:
            raise StxrError(
                f"The model needs each site's {name}, and none of them has one. They have "
                f"{listing(self._attributes)}. Give the stations a coordinate {name}, and name it in covariates= "
                "unless it is the elevation."
            )
        return self._attributes[name].take(self._rows).repeat(self._repeats, axis=0).reshape(-1, 1)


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
    #: Inside a `Vertical`, the km that the difference in height counts as. ``distance`` includes it.
    up: np.ndarray | None = None
    #: The attributes of the site where the lag begins, by name, as in ``lag.first["elevation"]``.
    first: LagEnd = field(default_factory=LagEnd, repr=False)
    #: Those of the site where it ends.
    second: LagEnd = field(default_factory=LagEnd, repr=False)
    # The linear map that wrappers have applied to the plane so far.
    _frame: np.ndarray = field(default_factory=lambda: np.eye(2), repr=False)
    # The stencils that were made last, for this lag or for one that a wrapper made of it.
    _latest_stencils: list[Stencil | FineStencil] = field(default_factory=list, repr=False, compare=False)

    @property
    def dimensions(self) -> int:
        """2 on a plane and 3 for chords, and one more inside a `Vertical`."""
        return (3 if self.east is None else 2) + (self.up is not None)

    @cached_property
    def shape(self) -> tuple[int, ...]:
        """The shape to which the arrays broadcast."""
        return np.broadcast_shapes(self.distance.shape, self.steps.shape, self.same_station.shape)

    @cached_property
    def _stencils(self) -> list[Stencil | FineStencil]:
        """One for each column of the distances. A search lets a wrapper make the same distances many times over."""
        stencils = list(self._latest_stencils)
        if not np.array_equal([stencil.wanted for stencil in stencils], self.distance.T):
            stencils = [stencil_at(column) for column in self.distance.T]
            self._latest_stencils[:] = stencils
        return stencils


def lag_table(offsets: np.ndarray, same_station: np.ndarray, steps: np.ndarray) -> Lag:
    """The lags on (pair, step), for offsets in km on (pair, 2 or 3) that belong to no particular sites."""
    distance = np.sqrt(np.einsum("kd,kd->k", offsets, offsets))
    lag = Lag(distance[:, None], np.asarray(steps, dtype=float), same_station[:, None])
    is_plane = offsets.shape[1] == 2
    return replace(lag, east=offsets[:, :1], north=offsets[:, 1:]) if is_plane else lag


def lags_of_pairs(places: Places, first: np.ndarray, second: np.ndarray, steps: np.ndarray) -> Lag:
    """The table of lags from the sites in the rows `first` to those in the rows `second`."""
    lag = lag_table(places.xyz[second] - places.xyz[first], first == second, steps)
    return replace(lag, first=LagEnd(places.attributes, first), second=LagEnd(places.attributes, second))


def lags_between(first: Places, second: Places, same_station: np.ndarray, steps: np.ndarray) -> Lag:
    """The table of lags from each of some sites to each of others, row by row. `same_station` is on both."""
    # NumPy is fastest along a long last axis, so the offsets are made on (dimension, first site, second site).
    offsets = np.subtract(second.xyz.T.copy()[:, None, :], first.xyz.T[:, :, None], order="C")
    lag = lag_table(offsets.reshape(first.dimensions, -1).T, same_station.ravel(), steps)
    each_first = LagEnd(first.attributes, np.arange(len(first)), repeats=len(second))
    all_second = LagEnd(second.attributes, np.arange(len(second))[None], repeats=len(first))
    return replace(lag, first=each_first, second=all_second)


def lags_among(places: Places, steps: np.ndarray) -> Lag:
    """The table of lags from each site to each, row by row."""
    return lags_between(places, places, np.eye(len(places), dtype=bool), steps)


def lag_along_east(h: np.ndarray, u: np.ndarray) -> Lag:
    """What a bare distance stands for: a lag towards the east, and the same station if it is 0."""
    return Lag(np.abs(h), u, h == 0, h, np.zeros_like(h))


def drifted(lag: Lag, velocity: np.ndarray) -> Lag:
    """A lag on a plane, as it is seen by someone who moves with this velocity, in km per step."""
    # Through the frame, the velocity stays in true km inside a wrapper that has mapped the plane.
    eastward, northward = lag._frame @ velocity
    return _moved_to(lag, lag.east - eastward * lag.steps, lag.north - northward * lag.steps)


def mapped(lag: Lag, matrix: np.ndarray) -> Lag:
    """A lag on a plane, after a linear map of that plane."""
    east = matrix[0, 0] * lag.east + matrix[0, 1] * lag.north
    north = matrix[1, 0] * lag.east + matrix[1, 1] * lag.north
    return replace(_moved_to(lag, east, north), _frame=matrix @ lag._frame)


def _moved_to(lag: Lag, east: np.ndarray, north: np.ndarray) -> Lag:
    distance = np.hypot(east, north)
    if lag.up is not None:
        distance = np.hypot(distance, lag.up)
    return replace(lag, distance=distance, east=east, north=north)


def interpolated(covariance: Callable[[np.ndarray, np.ndarray], np.ndarray], lag: Lag) -> np.ndarray:
    """``covariance(lag.distance, lag.steps)``, from few evaluations if the lag is a table."""
    is_table = lag.distance.ndim == 2 and lag.steps.ndim == 1 and lag.shape == (len(lag.distance), len(lag.steps))
    # Under a drift, each step has distances of its own.
    varies_by_step = is_table and lag.distance.shape[1] > 1
    if not is_table or (varies_by_step and len(lag.distance) <= FEW_DISTANCES):
        return covariance(np.broadcast_to(lag.distance, lag.shape), lag.steps)
    if varies_by_step:
        by_step = [stencil.evaluate(covariance, lag.steps[[k]]) for k, stencil in enumerate(lag._stencils)]
        table = np.concatenate(by_step, axis=1)
    else:
        table = lag._stencils[0].evaluate(covariance, lag.steps)
    return table.transpose(2, 3, 0, 1)
