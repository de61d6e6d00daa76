"""The climate of any site: a station's own, or else kriged from the stations, with its error.

Each variable's mean and log standard deviation are cut into their level, which is the average over time, and their
cycle, which is the rest. One is often a matter of the site and the other of the region, so these four are kriged
as separate fields (`field.py`), and added up again.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.field import ClimateFields, FieldEstimate
from stxr.climate.site_climate import FEATURES, ClimateError, Feature, SiteClimate
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.sites import Sites

#: Elevation is used if this share of the stations have one, and at least so many.
_SHARE_WITH_ELEVATION = 0.8
_LEAST_WITH_ELEVATION = 4
#: A new site rests when most of this many stations around it do, since one faulty sensor may never rest.
_VOTERS = 5


@dataclass(frozen=True, eq=False)
class _Source:
    """The stations from which one variable's climate is kriged, and its fields."""

    variable: int
    stations: np.ndarray
    fields: ClimateFields
    #: The feature that each field is a part of.
    features: np.ndarray

    def total(self, by_field: np.ndarray, feature: Feature) -> np.ndarray:
        """The sum of a feature's parts, from an array on (field, ...)."""
        return by_field[self.features == feature].sum(axis=0)


class RegionalClimate:
    """The climate of the stations, and from it that of any other place."""

    def __init__(self, climate: Climate, geometry: Geometry) -> None:
        self._climate = climate
        self._geometry = geometry
        self._xyz = geometry.in_km(climate.sites)
        self._sources: dict[tuple[int, bool], _Source] = {}

    def prepared(self, sites: Sites) -> "RegionalClimate":
        """This object, after the work that all of these sites share. Tasks for parts of them then do not repeat it."""
        _, unknown = self._of_stations(sites)
        list(self._by_source(sites, unknown))
        return self

    def at(self, sites: Sites, each_left_out: bool = False) -> SiteClimate:
        """The climate of some sites. With `each_left_out`, none of them knows of its own record."""
        climate, unknown = self._of_stations(sites)
        left_out = np.full(len(sites), -1)
        if each_left_out and climate.mode != "none":
            left_out = sites.index_in(self._climate.sites)
            unknown[:] = True
        xyz = self._geometry.in_km(sites)
        errors = []
        for source, rows in self._by_source(sites, unknown):
            k = source.variable
            for where, estimate in self._estimates(source, rows, xyz, sites.elevation, left_out):
                climate.mean[k, where] = source.total(estimate.coefficients, "mean")
                climate.log_std[k, where] = source.total(estimate.coefficients, "log_std")
                for feature, variance, scale in zip(source.features, estimate.variance, estimate.scale, strict=True):
                    errors.append(ClimateError(k, feature, where, variance, scale))
            if self._climate.resting[k].any():
                climate.resting[k, rows] = self._vote_on_rest(source, xyz[rows], left_out[rows])
        return SiteClimate(climate, errors)

    def draw_errors(self, sites: Sites, directions: np.ndarray, n: int, seed: int) -> dict[Feature, np.ndarray]:
        """Draws of each feature's error in `at`, along some directions, on (variable, draw, site, direction)."""
        xyz = self._geometry.in_km(sites)
        rng = np.random.default_rng(seed)
        shape = (len(self._climate.variables), n, len(sites), directions.shape[1])
        errors = {feature: np.zeros(shape) for feature in FEATURES}
        _, unknown = self._of_stations(sites)
        for source, rows in self._by_source(sites, unknown):
            by_field = source.fields.draw_errors(xyz[rows], sites.elevation[rows], directions, n, rng)
            for feature in FEATURES:
                errors[feature][source.variable][:, rows] = source.total(by_field, feature)
        return errors

    def _of_stations(self, sites: Sites) -> tuple[Climate, np.ndarray]:
        """A climate for the sites that is right for the stations among them, and which series are still unknown."""
        if self._climate.mode == "none":
            climate = Climate.neutral(self._climate.variables, self._climate.transforms, sites)
            return climate, ~climate.known
        index = sites.index_in(self._climate.sites)
        climate = replace(self._climate.take(index), sites=sites)
        return climate, (index < 0) | ~climate.known

    def _by_source(self, sites: Sites, unknown: np.ndarray) -> Iterator[tuple[_Source, np.ndarray]]:
        """Each source that the `unknown` series need, with the rows of the sites that it serves."""
        for k, wanted in enumerate(unknown):
            for has_elevation in (False, True):
                rows = np.flatnonzero(wanted & (np.isfinite(sites.elevation) == has_elevation))
                if len(rows):
                    yield self._source(k, has_elevation), rows

    def _source(self, k: int, target_has_elevation: bool) -> _Source:
        climate = self._climate
        # A series that leans on its neighbours would hand their own climate back to them.
        stands_alone = climate.known[k] & ~climate.borrowed[k]
        if not stands_alone.any():
            raise StxrError(f"No other station has a climate of {climate.variables[k]}. Leave fewer out.")
        with_elevation = stands_alone & np.isfinite(climate.sites.elevation)
        needed = max(_SHARE_WITH_ELEVATION * stands_alone.sum(), _LEAST_WITH_ELEVATION)
        by_elevation = bool(target_has_elevation and with_elevation.sum() >= needed)
        if (k, by_elevation) not in self._sources:
            stations = np.flatnonzero(with_elevation if by_elevation else stands_alone)
            elevation = climate.sites.elevation[stations] if by_elevation else np.zeros(len(stations))
            features = []
            parts = []
            for feature in FEATURES:
                for part in _level_and_cycle(getattr(climate, feature)[k, stations], climate.gram[k]):
                    features.append(feature)
                    parts.append(part)
            fields = ClimateFields(self._xyz[stations], elevation, np.array(parts), climate.gram[k])
            self._sources[k, by_elevation] = _Source(k, stations, fields, np.array(features))
        return self._sources[k, by_elevation]

    def _estimates(
        self, source: _Source, rows: np.ndarray, xyz: np.ndarray, elevation: np.ndarray, left_out: np.ndarray
    ) -> Iterator[tuple[np.ndarray, FieldEstimate]]:
        """The fields at these rows of the sites: one by one at the source's own stations, and then at all others."""
        is_own = np.isin(left_out[rows], source.stations)
        if is_own.any() and len(source.stations) == 1:
            name = self._climate.variables[source.variable]
            raise StxrError(f"Only one station has a climate of {name}. Pass own_past=True.")
        for row in rows[is_own]:
            yield np.array([row]), source.fields.left_out(int(np.searchsorted(source.stations, left_out[row])))
        others = rows[~is_own]
        if len(others):
            yield others, source.fields.at(xyz[others], elevation[others])

    def _vote_on_rest(self, source: _Source, xyz: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """Whether the variable rests at some sites, on (site, cell). A station that is left out has no vote."""
        resting = self._climate.resting[source.variable]
        voters = source.stations[nearest(KDTree(self._xyz[source.stations]), xyz, _VOTERS).index]
        votes = np.zeros((len(xyz), resting.shape[1]), dtype=np.int8)
        for voter in voters.T:
            votes += np.where(resting[voter], 1, -1) * (voter != left_out)[:, None]
        return votes > 0


def _level_and_cycle(coefficients: np.ndarray, gram: np.ndarray) -> list[np.ndarray]:
    """Coefficients on (station, function) as the sum of a constant and, if there are cycles, the rest."""
    level = np.zeros_like(coefficients)
    # The first basis function is 1, so the first row of the Gram matrix holds the mean of each.
    level[:, 0] = coefficients @ gram[0]
    return [level, coefficients - level] if len(gram) > 1 else [level]
