"""Finding the elevation and the covariates of some sites in a Dataset, also in a DEM as people open it."""

import re
from collections.abc import Hashable, Sequence

import numpy as np
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.stations.coordinates import HIGHEST_LAND, LOWEST_LAND, SURVEY_FOOT
from stxr.stations.roles import find, without_bounds
from stxr.stations.units import METRES

#: A variable is an elevation if one of the words of its name is among these.
_ELEVATION_WORDS = {
    *["elevation", "elev", "altitude", "alt", "height", "heights", "hgt", "z", "zs", "hsurf", "terrain"],
    *["dem", "dtm", "dsm", "dgm", "mnt", "srtm", "gtopo", "etopo", "topo", "topography", "orog", "orography"],
    *["hoehe", "stationshoehe", "hoogte", "altitud", "altitudine", "quota"],
}
#: What rioxarray, GDAL and xarray call the values of a raster that have no name.
NAMELESS = ("band_data", "band_1", "Band1", "__xarray_dataarray_variable__")
_STANDARD_NAMES = ("geopotential", "surface_geopotential", "geopotential_height", "height_above_reference_ellipsoid")
_GRAVITY = 9.80665
#: The metres in the units of a DEM, beyond those of any length. They are written without spaces and punctuation.
_MORE_UNITS = {
    **dict.fromkeys(["", "masl", "mamsl", "mmsl", "gpm", "metersabovesealevel", "metresabovesealevel"], 1.0),
    "dm": 0.1,
    "decimeter": 0.1,
    "decimetre": 0.1,
    "cm": 0.01,
    "centimeter": 0.01,
    "centimetre": 0.01,
    **dict.fromkeys(["ussurveyfoot", "ussurveyfeet", "usft", "ftus"], SURVEY_FOOT),
    **dict.fromkeys(["m2s2", "jkg1"], 1 / _GRAVITY),
}
#: Where a raster that was opened without masking states its code for a cell without data.
_CODE_ATTRIBUTES = ("_FillValue", "missing_value", "nodata", "nodatavals")


def metres_per_unit(units: object) -> float | None:
    """The size of the unit of an elevation, or None if it is no length. Without a unit, it is 1."""
    text = re.sub(r"[\W_]+", "", str(units).lower())
    return {**METRES, **_MORE_UNITS}.get(text, _MORE_UNITS.get(text.removesuffix("s")))


def find_elevation(ds: xr.Dataset, dims: Sequence[Hashable]) -> Hashable | None:
    """The variable that holds the elevation of the sites on these dimensions."""
    name = find(ds, "elevation")
    if name is not None and (set(ds[name].dims) <= set(dims) or len(dims) > 1):
        return name
    is_raster = len(dims) > 1
    for name, array in without_bounds(ds).items():
        fits = set(dims) <= set(array.dims) if is_raster else set(dims) == set(array.dims)
        standard_name = array.attrs.get("standard_name")
        if not fits or array.dtype.kind not in "iuf" or standard_name not in (None, *_STANDARD_NAMES):
            continue
        if _ELEVATION_WORDS & set(re.split(r"[^a-z]+", str(name).lower())):
            return name
        # An array of zeros or of NaN is only there for its coordinates.
        is_length = metres_per_unit(array.attrs.get("units", "")) is not None
        if is_raster and name in NAMELESS and is_length and bool(array.fillna(0).any()):
            return name
    return None


def on_sites(array: xr.DataArray, dims: Sequence[Hashable]) -> xr.DataArray:
    """An attribute without its spare dimensions, such as a band or a time, along which it must not vary."""
    for dim in set(array.dims) - set(dims):
        first = array.isel({dim: 0}, drop=True)
        if array.sizes[dim] > 1 and not first.variable.broadcast_equals(array.variable):
            raise StxrError(
                f"{array.name} varies along {dim!r}, and a site has one value of it. Select one, as in .isel({dim}=0)."
            )
        array = first
    return array


def decoded(array: xr.DataArray) -> xr.DataArray:
    """The values of a raster that was opened without masking and scaling, as they were meant."""
    attrs = dict(array.attrs)
    codes = np.concatenate([np.ravel(attrs.pop(key, [])) for key in _CODE_ATTRIBUTES]).astype(float)
    scale = attrs.pop("scale_factor", 1)
    offset = attrs.pop("add_offset", 0)
    values = array.values
    is_code = np.isin(values, codes)
    if is_code.any():
        _warn_of_code(array.name, values[is_code])
        values = np.where(is_code, np.nan, values)
    if scale != 1 or offset != 0:
        values = values * scale + offset
    return xr.DataArray(values, dims=array.dims, name=array.name, attrs=attrs)


def elevation_in_metres(array: xr.DataArray) -> xr.DataArray:
    """An elevation in m, with NaN for any number that no land has."""
    units = array.attrs.get("units", "")
    size = metres_per_unit(units)
    if size is None:
        raise StxrError(f"The elevation {array.name} is in {units!r}. Set its attribute 'units' to 'm', 'km' or 'ft'.")
    metres = array.astype(float) * size
    is_impossible = (metres < LOWEST_LAND) | (metres > HIGHEST_LAND)
    if is_impossible.any():
        _warn_of_code(array.name, array.values[is_impossible.values], "" if size == 1 else units)
    return metres.where(~is_impossible)


def _warn_of_code(name: Hashable, values: np.ndarray, other_units: str = "") -> None:
    codes = [f"{code:g}" for code in np.unique(values)]
    warn(
        f"{name} is {listing(codes, 3)} at {len(values):,} targets. That is taken as a code for no data, which was "
        "not masked. Open a raster with masked=True, or set such values to NaN."
        + (f" Or are its units not {other_units!r}, as its attribute says?" if other_units else "")
    )


def covariate_names(ds: xr.Dataset, covariates: str | Sequence[str] | None) -> list[str]:
    """The names in a user's ``covariates=``. The elevation may be among them, and needs no naming."""
    names = [str(name) for name in np.atleast_1d([] if covariates is None else covariates)]
    names = [name for name in dict.fromkeys(names) if name != find(ds, "elevation")]
    if unknown := [name for name in names if name not in ds.variables]:
        known = [
            name for name, variable in ds.variables.items() if variable.ndim == 1 and variable.dtype.kind in "biuf"
        ]
        raise StxrError(f"The data have no covariate {listing(unknown)}. They have {listing(known, 20)}.")
    for name in names:
        if ds[name].dtype.kind in "biuf" and not ds[name].min() < ds[name].max():
            raise StxrError(f"The covariate {name} is empty, or the same at every station. Leave it out.")
    return names


def read_covariates(ds: xr.Dataset, names: Sequence[str], station_dim: Hashable) -> dict[str, np.ndarray]:
    """The stations' values of these covariates. One that the data lack is left out."""
    covariates = {}
    for name in names:
        if name not in ds.variables:
            continue
        array = on_sites(ds[name], [station_dim])
        if array.dims != (station_dim,) or array.dtype.kind not in "biuf":
            raise StxrError(f"The covariate {name} must be a number for each station. Give classes as 0 or 1 each.")
        values = array.values.astype(float)
        covariates[name] = np.where(np.isfinite(values), values, np.nan)
    return covariates
