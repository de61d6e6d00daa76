"""Which stations and which attributes a new site's climate is kriged from, and with what kind of kernel.

Each variable's mean and log standard deviation are cut into their level, which is the average over time, and their
cycle, which is the rest. One is often a matter of the site and the other of the region, so these four are separate
fields. A `Source` is some of them, on one set of stations.
"""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stxr.climate.averaged_kernels import AveragedKernels
from stxr.climate.field import ClimateFields
from stxr.climate.fitted_kernels import FittedKernels
from stxr.climate.kernels import Terrain
from stxr.climate.site_climate import FEATURES, Feature
from stxr.climate.station_climate import Climate
from stxr.errors import StxrError
from stxr.stations.geometry import Geometry
from stxr.stations.places import Places, locate
from stxr.stations.sites import ELEVATION

#: From this many stations on, a kernel can be fitted. With fewer, averaging over a grid of candidates is safer.
MANY_STATIONS = 20
#: An attribute is used if so many stations have it. The averaged kernels also need this share of them to have it.
_LEAST_WITH_ATTRIBUTE = 4
_SHARE_WITH_ELEVATION = 0.8
#: An attribute is said to matter if it raises the logarithm of the evidence by this much: odds of 20 to 1.
_TELLING_EVIDENCE = 3
#: The reasons to doubt a station: its record is short, or it lacks an attribute.
_REASONS = 2


@dataclass(frozen=True, eq=False)
class _Part:
    """One field, with its coefficients on (station, function)."""

    feature: Feature
    coefficients: np.ndarray


class _Scaling:
    """Turns the attributes of these names into numbers with mean 0 and variance 1 over some stations."""

    def __init__(self, stations: Places, names: Sequence[str]) -> None:
        self.names = [name for name in names if np.ptp(stations.attributes[name]) > 0]
        self._mean = np.array([stations.attributes[name].mean() for name in self.names])
        self._std = np.array([stations.attributes[name].std() for name in self.names])

    @property
    def metres(self) -> list[float | None]:
        return [std if name == ELEVATION else None for name, std in zip(self.names, self._std, strict=True)]

    def terrain(self, places: Places, doubt: np.ndarray | None = None) -> Terrain:
        values = np.reshape([places.attributes[name] for name in self.names], (len(self.names), len(places))).T
        doubt = np.zeros((len(places), _REASONS)) if doubt is None else doubt
        return Terrain(places.xyz, (values - self._mean) / self._std, doubt)


@dataclass(frozen=True, eq=False)
class Source:
    """Some fields of one variable's climate, and the stations from which they are kriged."""

    variable: int
    stations: np.ndarray
    fields: ClimateFields
    #: The feature that each field is a part of.
    features: list[Feature]
    _scaling: _Scaling

    def terrain(self, places: Places) -> Terrain:
        """Some targets, as these fields see them."""
        return self._scaling.terrain(places)


class Sources:
    """The stations' climate, ready to be kriged. Unless `fit_kernels`, the kernels are always averaged."""

    def __init__(self, climate: Climate, geometry: Geometry, fit_kernels: bool) -> None:
        self._climate = climate
        self._fit_kernels = fit_kernels
        self._places = locate(climate.sites, geometry, stations=climate.sites)
        self._made: dict[tuple[int, tuple[str, ...]], list[Source]] = {}

    def of(self, k: int, with_elevation: bool) -> list[Source]:
        """The sources that add up to the climate of variable k, for targets with an elevation or without one."""
        if not self.standing_alone(k).any():
            raise StxrError(f"No other station has a climate of {self._climate.variables[k]}. Leave fewer out.")
        names = [name for name in self._usable_attributes(k) if with_elevation or name != ELEVATION]
        is_fitted = self._is_fitted(k)
        if not is_fitted and self._has(k, ELEVATION).sum() < _SHARE_WITH_ELEVATION * self.standing_alone(k).sum():
            names = []
        key = (k, tuple(names))
        if key not in self._made:
            self._made[key] = self._fitted(k, names) if is_fitted else self._averaged(k, names)
        return self._made[key]

    def standing_alone(self, k: int) -> np.ndarray:
        """Which stations have a climate of their own. One that leans on its neighbours would hand theirs back."""
        return self._climate.known[k] & ~self._climate.borrowed[k]

    def attributes_that_matter(self, k: int) -> list[str]:
        """The attributes without which the level of variable k is clearly less likely."""
        names = self._usable_attributes(k)
        if not names:
            return []
        level = self._parts(k)[:1]
        stations = np.flatnonzero(self._climate.known[k])

        def evidence(used: list[str]) -> float:
            return self._fit(k, stations, level, _Scaling(self._places.take(stations), used)).evidence[0]

        with_all = evidence(names)
        return [n for n in names if with_all - evidence([other for other in names if other != n]) > _TELLING_EVIDENCE]

    def _has(self, k: int, name: str) -> np.ndarray:
        return self.standing_alone(k) & np.isfinite(self._climate.sites.attribute(name))

    def _usable_attributes(self, k: int) -> list[str]:
        return [name for name in self._climate.sites.attributes if self._has(k, name).sum() >= _LEAST_WITH_ATTRIBUTE]

    def _is_fitted(self, k: int) -> bool:
        """The grid of candidates knows no covariates, and cannot use a station that lacks its elevation."""
        if not self._fit_kernels:
            return False
        stations = self.standing_alone(k).sum()
        attributes = self._usable_attributes(k)
        is_beyond_the_grid = any(name != ELEVATION or self._has(k, name).sum() < stations for name in attributes)
        return stations >= MANY_STATIONS or is_beyond_the_grid

    def _parts(self, k: int) -> list[_Part]:
        """The fields at all stations. The level of the mean comes first."""
        gram = self._climate.gram[k]
        parts = []
        for feature in FEATURES:
            coefficients = getattr(self._climate, feature)[k]
            level = np.zeros_like(coefficients)
            # The first basis function is 1, so the first row of the Gram matrix holds the mean of each.
            level[:, 0] = coefficients @ gram[0]
            parts.append(_Part(feature, level))
            if len(gram) > 1:
                parts.append(_Part(feature, coefficients - level))
        return parts

    def _averaged(self, k: int, names: list[str]) -> list[Source]:
        stations = np.flatnonzero(self._has(k, ELEVATION) if names else self.standing_alone(k))
        scaling = _Scaling(self._places.take(stations), names)
        terrain = scaling.terrain(self._places.take(stations))
        parts = self._parts(k)
        coefficients = _stacked(parts, stations)
        fields = ClimateFields(terrain, coefficients, AveragedKernels(terrain, coefficients, self._climate.gram[k]))
        return [Source(k, stations, fields, [part.feature for part in parts], scaling)]

    def _fitted(self, k: int, names: list[str]) -> list[Source]:
        """A short series borrows its cycles, but the level of its mean is its own. So that field has more stations."""
        level, *others = self._parts(k)
        sources = []
        for parts, is_used in [([level], self._climate.known[k]), (others, self.standing_alone(k))]:
            stations = np.flatnonzero(is_used)
            scaling = _Scaling(self._places.take(stations), names)
            terrain = self._terrain(k, stations, scaling)
            fields = ClimateFields(terrain, _stacked(parts, stations), self._fit(k, stations, parts, scaling))
            sources.append(Source(k, stations, fields, [part.feature for part in parts], scaling))
        return sources

    def _fit(self, k: int, stations: np.ndarray, parts: list[_Part], scaling: _Scaling) -> FittedKernels:
        terrain = self._terrain(k, stations, scaling)
        return FittedKernels(terrain, _stacked(parts, stations), self._climate.gram[k], scaling.metres)

    def _terrain(self, k: int, stations: np.ndarray, scaling: _Scaling) -> Terrain:
        """Some stations, each with its doubt. The error of a short series' mean goes as 1 over its length."""
        climate = self._climate
        usual_count = np.median(climate.count[k, self.standing_alone(k)])
        is_short = climate.borrowed[k, stations] * usual_count / climate.count[k, stations]
        lacks_attribute = np.zeros(len(stations))
        for name in scaling.names:
            lacks_attribute += np.isnan(climate.sites.attributes[name][stations])
        return scaling.terrain(self._places.take(stations), np.column_stack([is_short, lacks_attribute]))


def _stacked(parts: list[_Part], stations: np.ndarray) -> np.ndarray:
    return np.array([part.coefficients[stations] for part in parts])
