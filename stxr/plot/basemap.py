"""The frame of a map: its projection, extent, graticule and coasts, and values drawn at places in it."""

from dataclasses import replace
from typing import Any

import cartopy.crs as ccrs
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator
from pyproj import CRS

from stxr.errors import StxrError
from stxr.plot.coastlines import is_sea, lines_within
from stxr.plot.network import Dots, network_of
from stxr.plot.selection import place_dims, values_on
from stxr.stations.crs import WGS84, in_system_of
from stxr.stations.grids import cell_corners
from stxr.stations.longitudes import wrapped
from stxr.stations.sites import Sites
from stxr.stations.targets import sites_of

#: The width and the grey of each layer's lines.
_LINES = {"coasts": (0.9, "0"), "lakes": (0.55, "0"), "borders": (0.6, "0.2")}
#: Longitudes go around the globe if they leave no gap of so many degrees.
_WIDEST_GAP_AROUND_GLOBE = 60
_GRATICULE: dict[str, Any] = {"linewidth": 0.4, "color": "0.4", "alpha": 0.4, "linestyle": ":"}


class Basemap:
    """The view of a Dataset's places and of its network, in km or in degrees from a central meridian."""

    def __init__(self, ds: xr.Dataset) -> None:
        network = network_of(ds)
        self.sites = sites_of(ds)
        if network is not None and not network.geographic and network.crs is None:
            # Such stations can only be shown on their own plane.
            self.sites = sites_of(ds, network)
        geographic = self.sites.geographic
        self.dims = place_dims(ds, geographic)
        placed = self.sites.positions[np.isfinite(self.sites.positions).all(axis=1)]
        self.centre = _central_meridian(placed[:, 0]) if geographic else 0.0
        self.points = self._in_view(self.sites)
        self.network = np.zeros((0, 2)) if network is None else self._in_view(network)
        self.crs = ccrs.PlateCarree(self.centre) if geographic else None
        self._order, self._corners = _mesh(self.points, tuple(ds.sizes[dim] for dim in self.dims), geographic)
        self.low, self.high = self._extent()
        self.projection, (width, height) = self.crs, self.high - self.low
        middle = (self.low[1] + self.high[1]) / 2
        # A km is as long towards the east as towards the north in the middle of the map.
        self._stretch = 1 / max(np.cos(np.radians(middle)), 0.1) if geographic and width < 180 else 1.0
        self._shape = float(height * self._stretch / width)
        if geographic and width > 120 and abs(middle) - height / 2 > 40:
            self.projection, self._shape = ccrs.LambertAzimuthalEqualArea(self.centre, np.copysign(90, middle)), 1.0

    def _in_view(self, sites: Sites) -> np.ndarray:
        """The positions of some sites in this view. Those on a plane that cannot be related to it are NaN."""
        try:
            positions = in_system_of(sites, self.sites).positions.copy()
        except StxrError:
            return np.full(sites.positions.shape, np.nan)
        if self.sites.geographic:
            positions[:, 0] = wrapped(positions[:, 0] - self.centre)
        return positions

    def _in_degrees(self, points: np.ndarray) -> np.ndarray:
        """The longitudes and latitudes of points on a plane that has a CRS."""
        degrees = replace(self.sites, geographic=True, crs=CRS(WGS84))
        return in_system_of(replace(self.sites, positions=points), degrees).positions

    def without_sea(self, array: xr.DataArray) -> xr.DataArray:
        """An array with NaN wherever a place lies in the sea."""
        if not self.sites.geographic and self.sites.crs is None:
            raise StxrError("The sea cannot be found for x and y without a CRS. State one, or leave mask_sea out.")
        degrees = self.sites.positions if self.sites.geographic else self._in_degrees(self.sites.positions)
        sea = is_sea(degrees).reshape([array.sizes[dim] for dim in self.dims])
        return array.where(~xr.DataArray(sea, dims=self.dims))

    @property
    def gridded(self) -> bool:
        """Whether the places are cells rather than points."""
        return self._corners is not None

    def size(self, side: float) -> tuple[float, float]:
        """The width and height in inches of a map about as large as a square of this side."""
        width = side * min(self._shape**-0.5, 1.5)
        return (width, width * self._shape) if self._shape < 2 else (width, side * 2**0.5)

    def _extent(self) -> tuple[np.ndarray, np.ndarray]:
        covered = np.vstack([self.points, self.network]) if self._corners is None else self._corners.reshape(-1, 2)
        low, high = np.nanmin(covered, axis=0), np.nanmax(covered, axis=0)
        if self._corners is None:
            scale = np.array([max(np.cos(np.radians(low[1] + high[1]) / 2), 0.1) if self.crs else 1, 1])
            spans = (high - low) * scale
            longest = spans.max() or 1.0
            # Stations along a line still get a map of some breadth.
            margin = np.maximum(0.1 * longest, (0.4 * longest - spans) / 2) / scale
            low, high = low - margin, high + margin
        return (np.maximum(low, [-180, -90]), np.minimum(high, [180, 90])) if self.crs else (low, high)

    def on(self, ax: Any) -> Any:
        """The transform from this view's coordinates to the axes."""
        return ax.transData if self.crs is None else self.crs

    def projected(self, ax: Any, points: np.ndarray) -> np.ndarray:
        """Points of this view in the axes' own coordinates, and NaN where the projection has none."""
        if self.crs is None or ax.projection == self.crs or not len(points):
            return points
        points = ax.projection.transform_points(self.crs, *points.T)[:, :2]
        return np.where(np.isfinite(points), points, np.nan)

    def frame(self, ax: Any, left: bool = True, bottom: bool = True) -> None:
        """Set the extent, and draw the coasts and a graticule, with labels on the sides asked for."""
        limits = list(zip(self.low, self.high, strict=True))
        if self.crs is None:
            ax.set(xlim=limits[0], ylim=limits[1], aspect=1)
            ax.set(xlabel="x (km)" if bottom else "", ylabel="y (km)" if left else "")
            ax.locator_params(nbins=5)
            if self.sites.crs is not None:
                self._outline_on_plane(ax)
        else:
            self._outline(ax)
            lon, lat = _ticks(*np.add(limits[0], self.centre)), _ticks(*limits[1])
            if ax.projection == self.crs:
                # Plain ticks are drawn several times faster than cartopy's labelled grid lines.
                ax.set_xticks(lon - self.centre)
                ax.set_yticks(lat)
                ax.set_xticklabels([_degrees(wrapped(value), "WE") for value in lon])
                ax.set_yticklabels([_degrees(value, "SN") for value in lat])
                ax.set(xlim=limits[0], ylim=limits[1], aspect=self._stretch)
            else:
                self._project(ax, np.unique(wrapped(lon)), lat, left, bottom)
                return
        ax.grid(True, **_GRATICULE)
        ax.set_axisbelow(False if self.gridded else "line")
        ax.tick_params(labelsize="small", left=left, labelleft=left, bottom=bottom, labelbottom=bottom)

    def _outline(self, ax: Any) -> None:
        thinning = 0.4 if (self.high - self.low).max() > 90 else 1
        for layer in _LINES:
            # Cartopy would take seconds to cut the lines at the edge of a projection. Dropping the leaps is enough.
            points = self.projected(ax, lines_within(layer, self.centre, self.low, self.high))
            points[1:][np.abs(np.diff(points[:, 0])) > np.ptp(ax.projection.x_limits) / 10] = np.nan
            _draw_layer(ax, layer, points, thinning)

    def _outline_on_plane(self, ax: Any) -> None:
        box = np.reshape(np.meshgrid(*np.linspace(self.low, self.high, 11).T), (2, -1)).T
        box = self._in_degrees(box)
        if not np.isfinite(box).all():
            return
        centre = _central_meridian(box[:, 0])
        box[:, 0] = wrapped(box[:, 0] - centre)
        for layer in _LINES:
            degrees = lines_within(layer, centre, box.min(axis=0), box.max(axis=0)) + np.array([centre, 0])
            if len(degrees):
                points = self._in_view(replace(self.sites, positions=degrees, geographic=True, crs=CRS(WGS84)))
                _draw_layer(ax, layer, np.where(np.isfinite(points), points, np.nan), 1)

    def _project(self, ax: Any, lon: np.ndarray, lat: np.ndarray, left: bool, bottom: bool) -> None:
        box = self.projected(ax, np.reshape(np.meshgrid(*np.linspace(self.low, self.high, 91).T), (2, -1)).T)
        if len(box := box[np.isfinite(box).all(axis=1)]):
            xlim, ylim = zip(box.min(axis=0), box.max(axis=0), strict=True)
            ax.set(xlim=xlim, ylim=ylim)
        # Around a pole, the parallels never reach the frame.
        polar = ax.projection == self.projection
        lines = ax.gridlines(draw_labels=True, xlocs=lon, ylocs=lat, x_inline=False, y_inline=polar, **_GRATICULE)
        lines.top_labels, lines.right_labels, lines.left_labels, lines.bottom_labels = False, False, left, bottom
        lines.rotate_labels = False
        lines.xlabel_style = lines.ylabel_style = {"size": "small"}

    def paint(self, ax: Any, array: xr.DataArray, dots: Dots | None = None, **style: Any) -> Any:
        """Colour the cells or the points by their values, and mark some stations, in the colours of their readings."""
        values = values_on(array, self.dims).ravel()
        if self._corners is None:
            many = len(values) > 500
            marks = {"s": np.clip(6000 / len(values), 6, 80), "edgecolors": "0.1", "linewidths": 0 if many else 0.5}
            artist = ax.scatter(*self.points.T, c=values, transform=self.on(ax), zorder=4, **marks | style)
        else:
            x, y = np.moveaxis(self._corners, -1, 0)
            # As an image, the cells have no seams in a PDF.
            artist = ax.pcolormesh(x, y, values[self._order], transform=self.on(ax), **{"rasterized": True} | style)
        if dots is not None and len(dots.sites):
            self._mark(ax, dots, artist)
        return artist

    def _mark(self, ax: Any, dots: Dots, field: Any) -> None:
        size = np.clip(1400 / len(dots.sites), 3, 18)
        # White would read as dry on a map of rain.
        marks: dict[str, Any] = {"c": "0.75", "s": size, "linewidths": size / 40 + 0.3, "edgecolors": "black"}
        if dots.readings is not None:
            marks |= {"c": dots.readings, "cmap": field.cmap, "norm": field.norm, "s": 2 * size}
        if not self.gridded:
            marks["marker"] = "s"
        ax.scatter(*self._in_view(dots.sites).T, transform=self.on(ax), zorder=3, gid="network", **marks)


def _draw_layer(ax: Any, layer: str, points: np.ndarray, thinning: float) -> None:
    width, grey = _LINES[layer]
    # A pale edge keeps the lines visible on dark colours.
    edge = withStroke(linewidth=(width + 1) * thinning, foreground="white", alpha=0.35)
    ax.add_artist(Line2D(*points.T, linewidth=width * thinning, color=grey, gid=layer, path_effects=[edge]))


def _central_meridian(lon: np.ndarray) -> float:
    """The middle of the shortest arc that holds the longitudes. Around the globe, they keep their own cut."""
    east = np.unique(lon % 360)
    gaps = np.diff(east, prepend=east[-1] - 360)
    if gaps.max() < _WIDEST_GAP_AROUND_GLOBE:
        middle = (lon.min() + lon.max()) / 2
    else:
        western_end = east[gaps.argmax()]
        arc = 360 - gaps.max()
        middle = western_end + arc / 2
    return float(wrapped(middle))


def _mesh(points: np.ndarray, shape: tuple[int, ...], geographic: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The place in each cell of a grid, and the corners on (row, column, 2). Loose points have no corners."""
    order = np.arange(len(points)).reshape(shape)
    if len(shape) != 2 or min(shape) < 2 or np.isnan(points).any():
        return order, None
    x, y = np.moveaxis(points[order], -1, 0)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        order = order[np.ix_(np.argsort(y[:, 0]), np.argsort(x[0]))]
    elif geographic and max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) > 180:
        # A curvilinear grid that crosses the edge of the map would be smeared across it.
        return order, None
    corners = cell_corners(points[order])
    return order, np.clip(corners, [-180, -90], [180, 90]) if geographic else corners


def _ticks(low: float, high: float) -> np.ndarray:
    steps = [1, 1.5, 3, 6, 10] if high - low > 60 else [1, 2, 5, 10]
    ticks = np.round(MaxNLocator(6, steps=steps).tick_values(low, high), 8)
    return ticks[(ticks >= low) & (ticks <= high)]


def _degrees(value: float, sides: str) -> str:
    value = round(value, 6)
    return f"{abs(value):.8g}°{sides[int(value > 0)] if value % 180 else ''}"
