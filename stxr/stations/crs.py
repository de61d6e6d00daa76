"""The coordinate reference system (CRS) that a Dataset states for its positions."""

from collections.abc import Iterator
from contextlib import suppress
from typing import Any

import xarray as xr
from pyproj import CRS
from pyproj.exceptions import CRSError

#: The attributes by which a variable is known to describe a CRS: CF's two, and GDAL's.
_MAPPING_ATTRIBUTES = {"grid_mapping_name", "crs_wkt", "spatial_ref"}


def stated_crs(ds: xr.Dataset, geographic: bool) -> CRS | None:
    """The CRS of the positions in degrees, or else of those on a plane. None if no readable one is stated.

    It is that of a grid mapping variable, as CF and rioxarray write them, or of an attribute ``crs``.
    """
    for description in _descriptions(ds):
        with suppress(CRSError, KeyError):
            crs = CRS.from_cf(description) if isinstance(description, dict) else CRS.from_user_input(description)
            # A rotated pole is called geographic, but its axes are no latitude and longitude.
            in_degrees = crs.is_geographic and not crs.is_derived
            if in_degrees if geographic else crs.is_projected:
                return crs
    return None


def _descriptions(ds: xr.Dataset) -> Iterator[Any]:
    """All that may describe the CRS, the most explicit first."""
    arrays = list(ds.data_vars.values())
    # CF's long form is "name: x y".
    pointers = " ".join(str((array.encoding | array.attrs).get("grid_mapping", "")) for array in arrays)
    named = [name for name in pointers.replace(":", " ").split() if name in ds.variables]
    for name in [*named, *ds.variables]:
        attrs = ds.variables[name].attrs
        if _MAPPING_ATTRIBUTES & attrs.keys():
            yield dict(attrs)
    for owner in [ds, *arrays]:
        if "crs" in owner.attrs:
            yield owner.attrs["crs"]
