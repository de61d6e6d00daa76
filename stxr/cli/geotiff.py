"""A prediction on a regular grid as a GeoTIFF, with a band for each array, time and level."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from importlib.util import find_spec
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np
import xarray as xr

from stxr.errors import StxrError
from stxr.stations.coordinates import km_per_unit, position_names
from stxr.stations.crs import is_lon_lat, km_per_crs_unit, stated_crs
from stxr.stations.stamps import show

#: A TIFF counts its bands in 16 bits.
MOST_BANDS = 65_535
#: The steps of a regular axis differ by less than this share of a cell, which allows for axes in single precision.
_REGULAR = 0.01
#: The most values that are computed at once: 256 MB.
_VALUES_AT_ONCE = 32_000_000


@dataclass(frozen=True)
class Raster:
    """Where the cells of a result lie, as GDAL describes it."""

    #: North and east.
    dims: tuple[Hashable, Hashable]
    wkt: str
    #: The corner of the first cell, and the steps of a column and a row, in GDAL's order.
    transform: tuple[float, ...]

    @classmethod
    def of(cls, coords: xr.Dataset) -> "Raster":
        """Refuse what no GeoTIFF can hold."""
        if find_spec("rasterio") is None:
            raise StxrError("A GeoTIFF needs rioxarray. Install it with: pip install 'stxr[gis]'")
        crs = stated_crs(coords)
        position = position_names(coords, None if crs is None else is_lon_lat(crs))
        east = coords[position.east]
        north = coords[position.north]
        dims = (*north.dims, *east.dims)
        if len(dims) != 2 or len(set(dims)) != 2:
            raise StxrError("A GeoTIFF holds a regular grid. Give --grid, or a raster as --at; or write .nc or .csv.")
        if crs is None:
            raise StxrError("A GeoTIFF needs a CRS, and neither the data nor the grid state one. Write .nc instead.")
        scale = 1 if position.geographic else km_per_unit(east) / km_per_crs_unit(crs)
        x_edge, x_step = _edge_and_step(east, scale)
        y_edge, y_step = _edge_and_step(north, scale)
        return cls((dims[0], dims[1]), crs.to_wkt(), (x_edge, x_step, 0, y_edge, 0, y_step))


def _edge_and_step(axis: xr.DataArray, scale: float) -> tuple[float, float]:
    centres = axis.values.astype(float) * scale
    step = (centres[-1] - centres[0]) / max(len(centres) - 1, 1)
    if not step or np.abs(np.diff(centres) - step).max() > _REGULAR * abs(step):
        raise StxrError(f"A GeoTIFF needs two or more even steps along {axis.name}, which it lacks. Write .nc instead.")
    return float(centres[0] - step / 2), float(step)


def write_geotiff(result: xr.Dataset, path: Path) -> None:
    """Each band has a description such as ``tmin_quantile time=2020-01-15 quantile=0.9``. No data is NaN."""
    raster = Raster.of(result)
    import rasterio

    height, width = (result.sizes[dim] for dim in raster.dims)
    bands = list(_bands(result, raster))
    if len(bands) > MOST_BANDS:
        raise StxrError(f"A GeoTIFF holds {MOST_BANDS:,} bands, not {len(bands):,}. Choose fewer times with --time.")
    profile: dict[str, Any] = {"driver": "GTiff", "height": height, "width": width, "count": len(bands)}
    profile |= {"crs": raster.wkt, "transform": rasterio.Affine.from_gdal(*raster.transform)}
    profile |= {"dtype": "float32", "nodata": np.nan, "compress": "deflate", "interleave": "band"}
    rows_at_once = max(_VALUES_AT_ONCE // (len(bands) * width), 1)
    with rasterio.open(path, "w", BIGTIFF="IF_SAFER", **profile) as file:
        file.update_tags(**{str(key): str(value) for key, value in result.attrs.items() if key != "Conventions"})
        file.descriptions = [band.description for band in bands]
        file.units = [str(result[band.name].attrs.get("units", "")) for band in bands]
        # All bands of some rows together, since a lazy result makes them in one task.
        for top in range(0, height, rows_at_once):
            rows = result.isel({raster.dims[0]: slice(top, top + rows_at_once)}).compute()
            values = np.array([rows.variables[band.name].isel(band.index).transpose(*raster.dims) for band in bands])
            file.write(values.astype("float32"), window=((top, top + values.shape[1]), (0, width)))


@dataclass(frozen=True)
class _Band:
    name: Hashable
    #: Its place along each dimension other than the raster's.
    index: dict[Hashable, int]
    description: str


def _bands(result: xr.Dataset, raster: Raster) -> Iterator[_Band]:
    for name, array in result.data_vars.items():
        dims = [dim for dim in array.dims if dim not in raster.dims]
        labels = [_texts(array[dim]) for dim in dims]
        for index in product(*(range(array.sizes[dim]) for dim in dims)):
            words = [f"{dim}={texts[k]}" for dim, texts, k in zip(dims, labels, index, strict=True)]
            yield _Band(name, dict(zip(dims, index, strict=True)), " ".join([str(name), *words]))


def _texts(labels: xr.DataArray) -> list[str]:
    if labels.dtype.kind == "f":
        return [f"{label:g}" for label in labels.values]
    is_dated = labels.dtype.kind == "M" or hasattr(labels.values[0], "calendar")
    return list(show(labels.values)) if is_dated else [str(label) for label in labels.values]
