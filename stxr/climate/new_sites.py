"""The climate of any site: a station's own, or else kriged from the stations, with its error."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.field import ClimateFields
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline


@dataclass(frozen=True, eq=False)
class SiteClimate:
    """The climate of some sites, and the errors of its means (feature 0) and log deviations (feature 1)."""

    climate: Climate
    #: A variable, a feature, some sites, a variance for each, and the matrix between the coefficients.
    errors: list[tuple[int, int, np.ndarray, np.ndarray, np.ndarray]]

    def cycles(self, time: Timeline, k: int) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the deviation of variable k on (time, site). Where it rests, the deviation is 0."""
        climate = self.climate
        basis = climate.cycles.basis(time)
        mean, std = basis @ climate.mean[k].T, np.exp(basis @ climate.log_std[k].T)
        if climate.resting[k].any():
            rests = climate.resting[k][:, climate.cycles.cells(time)].T
            mean[rests], std[rests] = climate.rest[k], 0
        return mean, std

    def gaussian(self, time: Timeline, k: int, anomaly: np.ndarray, variance: np.ndarray) -> tuple[np.ndarray, ...]:
        """The mean and the variance of the transformed variable k, from those of its anomaly on (time, site)."""
        if self.climate.mode == "none":
            return anomaly, variance
        mean, std = self.cycles(time, k)
        total = variance
        if errors := [error[1:] for error in self.errors if error[0] == k]:
            basis, by_site = self.climate.cycles.basis(time), np.zeros((len(errors), len(self.climate.sites)))
            by_time = np.zeros((2, len(time), len(errors)))
            for e, (feature, sites, factor, scale) in enumerate(errors):
                by_site[e, sites], by_time[feature, :, e] = factor, np.einsum("tk,tk->t", basis @ scale, basis)
            total = variance + (by_time[1] @ by_site) * (anomaly**2 + variance)
        total = total * std**2
        if errors:
            total += (by_time[0] @ by_site) * (std > 0)
        return mean + std * anomaly, total


def _level_and_cycle(coefficients: np.ndarray, gram: np.ndarray) -> list[np.ndarray]:
    """The average over time, and the rest. One is often a matter of the site, and the other of the region."""
    level = np.zeros_like(coefficients)
    level[:, 0] = coefficients @ gram[0]
    return [level, coefficients - level] if len(gram) > 1 else [level]


def _by_feature(parts: np.ndarray) -> np.ndarray:
    """The sum of the parts of the mean, and that of the parts of the log deviation."""
    return parts.reshape(2, -1, *parts.shape[1:]).sum(axis=1)


class Atlas:
    """The climate of the stations, and from it that of any other place."""

    def __init__(self, climate: Climate, geometry: Geometry) -> None:
        self.climate, self._geometry, self._xyz = climate, geometry, geometry.place(climate.sites)
        # A series that leans on its neighbours would hand their own climate back to them.
        self._sources = climate.known & ~climate.borrowed
        self._fields: dict[tuple[int, bool], tuple[np.ndarray, ClimateFields]] = {}

    def _fields_of(self, k: int, elevated: bool) -> tuple[np.ndarray, ClimateFields]:
        """The stations behind variable k, and the fields that add up to each of its two features."""
        elevation = self.climate.sites.elevation
        high = self._sources[k] & np.isfinite(elevation)
        elevated = elevated and high.sum() >= max(0.8 * self._sources[k].sum(), 4)
        if (k, elevated) not in self._fields:
            used = np.flatnonzero(high if elevated else self._sources[k])
            if not len(used):
                raise StxrError(f"No other station has a climate of {self.climate.variables[k]}. Leave fewer out.")
            height = elevation[used] if elevated else np.zeros(len(used))
            gram, features = self.climate.gram[k], (self.climate.mean[k, used], self.climate.log_std[k, used])
            parts = np.array([part for values in features for part in _level_and_cycle(values, gram)])
            self._fields[k, elevated] = used, ClimateFields(self._xyz[used], height, parts, gram)
        return self._fields[k, elevated]

    def _groups(self, sites: Sites, unknown: np.ndarray) -> Iterator[tuple[int, np.ndarray, np.ndarray, ClimateFields]]:
        """Each variable, with the sites that need it kriged, its stations and its fields."""
        for k, wanted in enumerate(unknown):
            for elevated in (False, True):
                if len(chosen := np.flatnonzero(wanted & (np.isfinite(sites.elevation) == elevated))):
                    yield k, chosen, *self._fields_of(k, elevated)

    def _own(self, sites: Sites) -> tuple[Climate, np.ndarray]:
        """A climate for the sites that is right for known series, and which series are unknown."""
        if self.climate.mode == "none":
            climate = Climate.neutral(self.climate.variables, self.climate.transforms, sites)
            return climate, ~climate.known
        index = sites.index_in(self.climate.sites)
        climate = replace(self.climate.take(index), sites=sites)
        return climate, (index < 0) | ~climate.known

    def prepared(self, sites: Sites) -> "Atlas":
        """The atlas, after the work that all of these sites share."""
        list(self._groups(sites, self._own(sites)[1]))
        return self

    def at(self, sites: Sites, each_left_out: bool = False) -> SiteClimate:
        """The climate of some sites. With `each_left_out`, none of them knows of its own record."""
        (climate, unknown), xyz, errors = self._own(sites), self._geometry.place(sites), []
        station = sites.index_in(self.climate.sites) if each_left_out else np.full(len(sites), -1)
        for k, chosen, used, fields in self._groups(sites, unknown | (each_left_out and climate.mode != "none")):
            among = np.isin(station[chosen], used)
            if among.any() and len(used) == 1:
                raise StxrError(f"Only one station has a climate of {climate.variables[k]}. Pass own_past=True.")
            answers = [(site, fields.left_out(np.searchsorted(used, station[site[0]]))) for site in chosen[among, None]]
            if len(others := chosen[~among]):
                answers.append((others, fields.at(xyz[others], sites.elevation[others])))
            for where, (parts, variances, scales) in answers:
                climate.mean[k, where], climate.log_std[k, where] = _by_feature(parts)
                errors += [(k, 2 * f // len(parts), where, variances[f], scales[f]) for f in range(len(parts))]
            if self.climate.resting[k].any():
                # By a majority of the stations around, since one faulty sensor may never rest.
                votes = np.zeros(climate.resting[k, chosen].shape, dtype=np.int8)
                for voter in used[nearest(KDTree(self._xyz[used]), xyz[chosen], 5)[1]].T:
                    votes += np.where(self.climate.resting[k, voter], 1, -1) * (voter != station[chosen])[:, None]
                climate.resting[k, chosen] = votes > 0
        return SiteClimate(climate, errors)

    def errors(self, sites: Sites, directions: np.ndarray, n: int, seed: int) -> np.ndarray:
        """Draws of the error in `at` along some directions, on (feature, variable, draw, site, direction)."""
        xyz, result = self._geometry.place(sites), np.zeros((2, len(self._sources), n, len(sites), directions.shape[1]))
        rng = np.random.default_rng(seed)
        for k, chosen, _, fields in self._groups(sites, self._own(sites)[1]):
            drawn = fields.errors(xyz[chosen], sites.elevation[chosen], directions, n, rng)
            result[:, k][:, :, chosen] = _by_feature(drawn)
        return result
