"""Cokriging of standardised values: exact on a small network, and from blended patches on a large one."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stxr.errors import StxrError
from stxr.gaussian.conditioning import Conditioning
from stxr.models.lag import lag_table
from stxr.models.matrices import colocated, tabulate, window_covariance
from stxr.models.model import Model
from stxr.stations.patches import Patches

#: Up to this many values in a window are used all at once. Past that, a patch has about `PATCH` values.
WHOLE, PATCH = 3000, 1000
MAX_WINDOW = 12_000
#: The covariances between data and targets are made this many at a time, to stay in the cache.
_TILE = 1_200_000


@dataclass(frozen=True, eq=False)
class Network:
    """The stations whose data are conditioned on."""

    xyz: np.ndarray
    ids: np.ndarray
    #: Which series may have data, on (variable, station).
    present: np.ndarray

    def patches(self, data: np.ndarray) -> Patches:
        """The neighbourhoods among the series that have data, on (vector, step, variable, station)."""
        steps, reporting = data.shape[1], ~np.isnan(data).all(axis=(0, 1))
        per_station = len(self.present) * steps
        size = max(PATCH // per_station, 25)
        check_window(min(size, len(self.xyz)) * per_station, steps)
        return Patches(self.xyz, reporting, size, max(WHOLE // per_station, size))


def check_window(values: int, steps: int) -> None:
    """Refuse a window whose matrix would not fit."""
    if values > MAX_WINDOW:
        raise StxrError(
            f"A window of {steps:,} steps holds {values:,} values, and the limit is {MAX_WINDOW:,}. "
            "Lower past= or future=: steps further away add next to nothing."
        )


class Neighbourhood:
    """Some series over a window of steps, with their data on (vector, step, variable, station).

    An entry that is never observed is left out, unless its station is one of `kept`.
    """

    def __init__(
        self, model: Model, network: Network, series: np.ndarray, data: np.ndarray, kept: np.ndarray | None = None
    ) -> None:
        self._network, self._steps = network, data.shape[1]
        station, variable = np.nonzero(series.T)
        data = data[:, :, variable, station].reshape(len(data), self._steps * len(station))
        station, variable = np.tile(station, self._steps), np.tile(variable, self._steps)
        step = np.arange(self._steps).repeat(len(station) // self._steps)
        used = ~np.isnan(data).all(axis=0) | np.isin(station, [] if kept is None else kept)
        #: The step, the variable and the station of each entry.
        self.step, self.variable, self.station = step[used], variable[used], station[used]
        covariance = np.zeros((0, 0))
        if used.any():
            n = len(station) // self._steps
            covariance = window_covariance(model, network.xyz, station[:n], variable[:n], self._steps)
            covariance = covariance if used.all() else covariance[np.ix_(used, used)]
        self.conditioning = Conditioning(covariance, network.ids[self.station], data[:, used])

    def cross(self, model: Model, xyz: np.ndarray, station: np.ndarray, step: int, count: int) -> np.ndarray:
        """The covariances with targets at one step of the window, on (entry, variable × target)."""
        if not len(self.station):
            return np.zeros((0, count * len(xyz)))
        used, local = np.unique(self.station, return_inverse=True)
        offsets = (xyz[None] - self._network.xyz[used, None]).reshape(-1, xyz.shape[1])
        lag = lag_table(offsets, (used[:, None] == station).ravel(), step - np.arange(self._steps))
        table = tabulate(model, lag).reshape(len(used), len(xyz), self._steps, count, count)
        return table.transpose(0, 2, 3, 4, 1)[local, self.step, self.variable].reshape(len(local), -1)


def krige(
    model: Model,
    network: Network,
    data: np.ndarray,
    xyz: np.ndarray,
    station: np.ndarray,
    wanted: Sequence[tuple[Model, int]],
    variance: bool,
) -> tuple[np.ndarray, np.ndarray | None]:
    """The mean, and the variance if asked for, on (wanted, vector, variable, target).

    `data` are on (vector, step, variable, station). `station` is the one that each target is, or -1. Each of
    `wanted` is the model or one of its parts, with a step counted from the window's first.
    """
    count = data.shape[2]
    means = np.zeros((len(wanted), len(data), count, len(xyz)))
    variances = np.zeros_like(means) if variance else None
    for series, targets, weights in network.patches(data).covering(xyz):
        near = Neighbourhood(model, network, series, data)
        whole = len(targets) == len(xyz) and bool(np.all(weights == 1))
        size = max(_TILE // (count * max(len(near.station), len(data))), 16)
        for low in range(0, len(targets), size):
            tile, weight = (
                (slice(low, low + size), 1) if whole else (targets[low : low + size], weights[low : low + size])
            )
            for k, (part, step) in enumerate(wanted):
                cross = near.cross(part, xyz[tile], station[tile], step, count)
                means[k][..., tile] += weight * near.conditioning.mean(cross).reshape(len(data), count, -1)
                if variances is not None:
                    prior = np.diag(colocated(part, xyz.shape[1])).repeat(cross.shape[1] // count)
                    by_pattern = near.conditioning.variance(cross, prior)
                    by_pattern = weight * by_pattern.reshape(len(by_pattern), count, -1)
                    variances[k][..., tile] += by_pattern[near.conditioning.pattern]
    return means, variances
