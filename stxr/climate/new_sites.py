"""The climate of any site: a station's own, or else kriged from the stations, with its error.

`sources.py` cuts each variable's climate into fields, `field.py` kriges them, and here they are added up again.
"""

from collections.abc import Iterator
from dataclasses import replace

import numpy as np
from scipy.spatial import KDTree

from stxr.climate.field import FieldEstimate
from stxr.climate.kernels import Terrain
from stxr.climate.site_climate import FEATURES, ClimateCovariance, ClimateError, Feature, SiteClimate
from stxr.climate.sources import Source, Sources
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import nearest
from stxr.stations.places import Places, locate
from stxr.stations.sites import ELEVATION, Sites

#: A new site rests when most of this many stations around it do, since one faulty sensor may never rest.
_VOTERS = 5


class RegionalClimate:
    """The climate of the stations, and from it that of any other place. `fit_kernels` is as in `Sources`."""

    def __init__(self, climate: Climate, geometry: Geometry, fit_kernels: bool) -> None:
        self._climate = climate
        self._geometry = geometry
        self._sources = Sources(climate, geometry, fit_kernels)

    def prepared(self, sites: Sites, each_left_out: bool = False) -> "RegionalClimate":
        """This object, after the work that all of these sites share. Tasks for parts of them then do not repeat it."""
        list(self._by_sources(sites, self._unknown(sites, each_left_out)))
        return self

    def at(self, sites: Sites, each_left_out: bool = False) -> SiteClimate:
        """The climate of some sites. With `each_left_out`, none of them knows of its own record."""
        climate = self._of_stations(sites)
        unknown = self._unknown(sites, each_left_out)
        left_out = np.full(len(sites), -1)
        if each_left_out and climate.mode != "none":
            left_out = sites.index_in(self._climate.sites)
        climate.mean[unknown] = 0
        climate.log_std[unknown] = 0
        places = self._locate(sites)
        errors = []
        for sources, rows in self._by_sources(sites, unknown):
            k = sources[0].variable
            for source in sources:
                for where, estimate in self._estimates(source, source.terrain(places.take(rows)), left_out[rows]):
                    for field, feature in enumerate(source.features):
                        getattr(climate, feature)[k, rows[where]] += estimate.coefficients[field]
                        error = ClimateError(k, feature, rows[where], estimate.variance[field], estimate.scale[field])
                        errors.append(error)
            if self._climate.resting[k].any():
                climate.resting[k, rows] = self._vote_on_rest(sources[-1], places.xyz[rows], left_out[rows])
        return SiteClimate(climate, errors)

    def error_covariances(self, sites: Sites) -> list[ClimateCovariance]:
        """The parts of the error in `at`, for new sites that all have an elevation or all lack one."""
        places = self._locate(sites)
        errors = []
        for sources, _ in self._by_sources(sites, self._unknown(sites)):
            for source in sources:
                by_field = source.fields.error_covariance(source.terrain(places))
                for feature, covariance, scale in zip(source.features, *by_field, strict=True):
                    errors.append(ClimateCovariance(source.variable, feature, covariance, scale))
        return errors

    def draw_errors(self, sites: Sites, combinations: np.ndarray, n: int, seed: int) -> dict[Feature, np.ndarray]:
        """Draws of the error in `at`, for each feature on (variable, draw, site, combination of its coefficients)."""
        places = self._locate(sites)
        rng = np.random.default_rng(seed)
        shape = (len(self._climate.variables), n, len(sites), combinations.shape[1])
        errors = {feature: np.zeros(shape) for feature in FEATURES}
        for sources, rows in self._by_sources(sites, self._unknown(sites)):
            for source in sources:
                by_field = source.fields.draw_errors(source.terrain(places.take(rows)), combinations, n, rng)
                for feature, drawn in zip(source.features, by_field, strict=True):
                    errors[feature][source.variable][:, rows] += drawn
        return errors

    def _locate(self, sites: Sites) -> Places:
        """A site without an elevation is kriged without one, so only the covariates need filling in."""
        stations = self._climate.sites
        places = locate(sites, self._geometry, stations, names=stations.covariates)
        return replace(places, attributes={**places.attributes, ELEVATION: sites.elevation})

    def _of_stations(self, sites: Sites) -> Climate:
        """A climate for the sites that is right for the stations among them."""
        if self._climate.mode == "none":
            return Climate.neutral(self._climate.variables, self._climate.transforms, sites)
        return replace(self._climate.take(sites.index_in(self._climate.sites)), sites=sites)

    def _unknown(self, sites: Sites, each_left_out: bool = False) -> np.ndarray:
        """Which series have to be kriged, on (variable, site)."""
        index = sites.index_in(self._climate.sites)
        return ((index < 0) | ~self._climate.known[:, index] | each_left_out) & (self._climate.mode != "none")

    def _by_sources(self, sites: Sites, unknown: np.ndarray) -> Iterator[tuple[list[Source], np.ndarray]]:
        """The sources that the `unknown` series need, with the rows of the sites that they serve."""
        for k, wanted in enumerate(unknown):
            for has_elevation in (False, True):
                rows = np.flatnonzero(wanted & (np.isfinite(sites.elevation) == has_elevation))
                if len(rows):
                    yield self._sources.of(k, has_elevation), rows

    def _estimates(
        self, source: Source, targets: Terrain, left_out: np.ndarray
    ) -> Iterator[tuple[np.ndarray, FieldEstimate]]:
        """The fields at some targets: one by one at the source's own stations, and then at all others."""
        is_own = np.isin(left_out, source.stations)
        if is_own.any() and len(source.stations) == 1:
            name = self._climate.variables[source.variable]
            raise StxrError(f"Only one station has a climate of {name}. Pass own_past=True.")
        own = np.flatnonzero(is_own)
        estimates = source.fields.left_out(np.searchsorted(source.stations, left_out[own]), targets.take(own))
        yield from zip(own[:, None], estimates, strict=True)
        others = np.flatnonzero(~is_own)
        if len(others):
            yield others, source.fields.at(targets.take(others))

    def _vote_on_rest(self, source: Source, xyz: np.ndarray, left_out: np.ndarray) -> np.ndarray:
        """Whether the variable rests at some sites, on (site, cell). A station that is left out has no vote."""
        resting = self._climate.resting[source.variable]
        tree = KDTree(self._geometry.in_km(self._climate.sites.take(source.stations)))
        votes = np.zeros((len(xyz), resting.shape[1]), dtype=np.int8)
        for voter in source.stations[nearest(tree, xyz, _VOTERS).index].T:
            votes += np.where(resting[voter], 1, -1) * (voter != left_out)[:, None]
        return votes > 0
