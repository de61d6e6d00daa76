"""Coasts, lakes and borders from files on this machine: cartopy's own features would download them.

``natural_earth_50m.npz`` is made with Natural Earth (naturalearthdata.com), whose data are in the public domain.
``scripts/make_coastlines.py`` writes it.
"""

from functools import cache
from importlib.resources import files
from pathlib import Path

import cartopy
import numpy as np
from cartopy.io.shapereader import Reader

from stxr.stations.longitudes import wrapped

#: The place of each layer's shapefile in a Natural Earth folder, with {} for the scale.
LAYERS = {
    "coasts": "physical/ne_{}_coastline.shp",
    "lakes": "physical/ne_{}_lakes.shp",
    "borders": "cultural/ne_{}_admin_0_boundary_lines_land.shp",
}
PACKED = "natural_earth_50m.npz"
#: The packed file counts in these degrees, which are about 100 m.
QUANTUM = 0.001
#: On a map wider than this many degrees, finer lines would only cost time.
_FINE_SPAN = 30


@cache
def read_shapefile(path: Path) -> tuple[np.ndarray, np.ndarray]:
    """The longitude and latitude on (point, 2), and the row at which each line starts."""
    reader = Reader(str(path))
    outlines = [shape.boundary if shape.area else shape for shape in reader.geometries()]
    lines = [np.asarray(line.coords) for shape in outlines for line in getattr(shape, "geoms", [shape])]
    reader.close()
    return np.concatenate(lines), np.cumsum([0, *map(len, lines[:-1])])


@cache
def _unpack(layer: str) -> tuple[np.ndarray, np.ndarray]:
    with files(__package__).joinpath(PACKED).open("rb") as file, np.load(file, allow_pickle=False) as packed:
        return packed[f"{layer}_steps"].cumsum(axis=1).T * QUANTUM, packed[f"{layer}_starts"]


def _best(layer: str, span: float) -> tuple[np.ndarray, np.ndarray]:
    for folder in (cartopy.config["pre_existing_data_dir"], cartopy.config["data_dir"]):
        path = Path(folder, "shapefiles", "natural_earth", LAYERS[layer].format("10m"))
        if span <= _FINE_SPAN and all(path.with_suffix(suffix).is_file() for suffix in (".shp", ".shx", ".dbf")):
            return read_shapefile(path)
    return _unpack(layer)


def lines_within(layer: str, centre: float, low: np.ndarray, high: np.ndarray) -> np.ndarray:
    """A layer in and around a box, on (point, 2) with NaN between lines. All longitudes count east from `centre`."""
    points, starts = _best(layer, (high - low).max())
    points = np.column_stack([wrapped(points[:, 0] - centre), points[:, 1]])
    # A projected map shows more than the box, in its corners.
    margin, first, second = (high - low) / 2, points[:-1], points[1:]
    kept = ((np.maximum(first, second) >= low - margin) & (np.minimum(first, second) <= high + margin)).all(axis=1)
    kept &= np.abs(second[:, 0] - first[:, 0]) < 180
    kept[starts[1:] - 1] = False
    onward = np.r_[kept, False]
    used = onward | np.r_[False, kept]
    return np.insert(points[used], np.flatnonzero(~onward[used]) + 1, np.nan, axis=0)


def is_sea(degrees: np.ndarray) -> np.ndarray:
    """Whether each of some places, on (place, 2), is in the sea.

    The North Pole is. So a place is too if the meridian from there crosses the coast an even number of times.
    """
    lon = wrapped(degrees[:, 0])
    points, starts = _best("coasts", (np.nanmax(degrees, axis=0) - np.nanmin(degrees, axis=0)).max())
    is_segment = np.abs(np.diff(points[:, 0])) < 180
    is_segment[starts[1:] - 1] = False
    first = points[:-1][is_segment]
    second = points[1:][is_segment]

    order = np.argsort(lon)
    # With one end of a segment left out, a meridian through a corner counts once.
    low = np.searchsorted(lon[order], np.minimum(first[:, 0], second[:, 0]))
    high = np.searchsorted(lon[order], np.maximum(first[:, 0], second[:, 0]))
    on_land = np.zeros(len(lon), dtype=bool)
    for k in np.flatnonzero(high > low):
        places = order[low[k] : high[k]]
        share = (lon[places] - first[k, 0]) / (second[k, 0] - first[k, 0])
        on_land[places] ^= first[k, 1] + share * (second[k, 1] - first[k, 1]) > degrees[places, 1]
    return ~on_land
