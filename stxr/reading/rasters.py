"""GeoTIFF and the other rasters that GDAL reads, as targets of a prediction."""

from pathlib import Path
from typing import cast

import xarray as xr

from stxr.errors import StxrError
from stxr.reading import sources

#: How a TIFF begins, in either byte order, and a BigTIFF.
_TIFF = (b"II*\x00", b"MM\x00*", b"II+\x00", b"MM\x00+")
#: Other rasters are known by their names: ESRI's ASCII grid, SRTM's tiles, ERDAS's images and JPEG 2000.
_SUFFIXES = (".asc", ".hgt", ".img", ".jp2")


def is_raster(path: Path) -> bool:
    """Whether a file is for `open_raster`."""
    if not path.is_file():
        return False
    with path.open("rb") as file:
        return file.read(4) in _TIFF or path.suffix.lower() in _SUFFIXES


def open_raster(path: Path) -> xr.Dataset:
    """A variable for each band, with NaN for no data.

    A lone band is the elevation. Several are named by their descriptions, such as "elevation" and "dist_sea".
    """
    sources.require("rioxarray", "gis")
    import rioxarray
    from rasterio.errors import RasterioError

    try:
        with rioxarray.open_rasterio(path, mask_and_scale=True, band_as_variable=True) as opened:  # type: ignore[union-attr]
            ds = cast(xr.Dataset, opened.load())
    except RasterioError as error:
        raise StxrError(f"it cannot be read as a raster: {error}") from error
    bands = list(ds.data_vars)
    names = ["elevation"] if len(bands) == 1 else [ds[band].attrs.get("long_name") for band in bands]
    if None in names or len(set(names)) < len(names):
        raise StxrError(f"its {len(bands)} bands have no names of their own. Describe each band, or keep only the DEM.")
    return ds.rename(dict(zip(bands, names, strict=True)))
