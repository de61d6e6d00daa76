"""The frame of a map: its projection, extent, graticule and coasts, and values drawn at places in it."""

from typing import Any

import cartopy.crs as ccrs
import numpy as np
import xarray as xr
from matplotlib.lines import Line2D
from matplotlib.patheffects import withStroke
from matplotlib.ticker import MaxNLocator

from stxr.plot.coastlines import lines_within
from stxr.plot.selection import values_on
from stxr.stations.coordinates import read_sites

#: The width and the grey of each layer's lines.
_LINES = {"coasts": (0.9, "0"), "lakes": (0.55, "0"), "borders": (0.6, "0.2")}
_GRATICULE: dict[str, Any] = {"linewidth": 0.4, "color": "0.4", "alpha": 0.4, "linestyle": ":"}


class Basemap:
    """The view of a Dataset's places and of its network, in km or in degrees from a central meridian."""

    def __init__(self, ds: xr.Dataset) -> None:
        laid_out = read_sites(ds)
        self.sites = laid_out.sites
        self.dims = laid_out.dims
        geographic = self.sites.geographic
        names = ["network_lon", "network_lat"] if geographic else ["network_x", "network_y"]
        self.network = np.column_stack([ds[name].values if name in ds.coords else [] for name in names])
        self.points, self.centre = self.sites.positions.copy(), 0.0
        if geographic:
            self.centre = _central_meridian(self.points[:, 0])
            for positions in (self.points, self.network):
                positions[:, 0] = (positions[:, 0] - self.centre + 180) % 360 - 180
        self.crs = ccrs.PlateCarree(self.centre) if geographic else None
        self._order, self._corners = _mesh(self.points, laid_out.shape, geographic)
        self.low, self.high = self._extent()
        self.projection, (width, height) = self.crs, self.high - self.low
        middle = (self.low[1] + self.high[1]) / 2
        # A km is as long towards the east as towards the north in the middle of the map.
        self._stretch = 1 / max(np.cos(np.radians(middle)), 0.1) if geographic and width < 180 else 1.0
        self._shape = float(height * self._stretch / width)
        if geographic and width > 120 and abs(middle) - height / 2 > 40:
            self.projection, self._shape = ccrs.LambertAzimuthalEqualArea(self.centre, np.copysign(90, middle)), 1.0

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
        low, high = covered.min(axis=0), covered.max(axis=0)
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
        else:
            self._outline(ax)
            lon, lat = _ticks(*np.add(limits[0], self.centre)), _ticks(*limits[1])
            if ax.projection == self.crs:
                # Plain ticks are drawn several times faster than cartopy's labelled grid lines.
                ax.set_xticks(lon - self.centre)
                ax.set_yticks(lat)
                ax.set_xticklabels([_degrees((value + 180) % 360 - 180, "WE") for value in lon])
                ax.set_yticklabels([_degrees(value, "SN") for value in lat])
                ax.set(xlim=limits[0], ylim=limits[1], aspect=self._stretch)
            else:
                self._project(ax, np.unique((lon + 180) % 360 - 180), lat, left, bottom)
                return
        ax.grid(True, **_GRATICULE)
        ax.set_axisbelow(False if self.gridded else "line")
        ax.tick_params(labelsize="small", left=left, labelleft=left, bottom=bottom, labelbottom=bottom)

    def _outline(self, ax: Any) -> None:
        thinning = 0.4 if (self.high - self.low).max() > 90 else 1
        for layer, (width, grey) in _LINES.items():
            # Cartopy would take seconds to cut the lines at the edge of a projection. Dropping the leaps is enough.
            points = self.projected(ax, lines_within(layer, self.centre, self.low, self.high))
            points[1:][np.abs(np.diff(points[:, 0])) > np.ptp(ax.projection.x_limits) / 10] = np.nan
            # A pale edge keeps the lines visible on dark colours.
            edge = withStroke(linewidth=(width + 1) * thinning, foreground="white", alpha=0.35)
            ax.add_artist(Line2D(*points.T, linewidth=width * thinning, color=grey, gid=layer, path_effects=[edge]))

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

    def paint(self, ax: Any, array: xr.DataArray, **style: Any) -> Any:
        """Colour the cells or the points by their values, and mark the network."""
        values = values_on(array, self.dims).ravel()
        if self._corners is None:
            many = len(values) > 500
            marks = {"s": np.clip(6000 / len(values), 6, 80), "edgecolors": "0.1", "linewidths": 0 if many else 0.5}
            artist = ax.scatter(*self.points.T, c=values, transform=self.on(ax), zorder=4, **marks | style)
        else:
            x, y = np.moveaxis(self._corners, -1, 0)
            # As an image, the cells have no seams in a PDF.
            artist = ax.pcolormesh(x, y, values[self._order], transform=self.on(ax), **{"rasterized": True} | style)
        if len(self.network):
            size = np.clip(1400 / len(self.network), 3, 18)
            marks = {"c": "white", "edgecolors": "black", "linewidths": size / 40 + 0.3, "gid": "network"}
            ax.scatter(*self.network.T, s=size, transform=self.on(ax), zorder=3, **marks)
        return artist


def _central_meridian(lon: np.ndarray) -> float:
    """The middle of the shortest arc that holds the longitudes. Around the globe, they keep their own cut."""
    east = np.unique(lon % 360)
    gaps = np.diff(east, prepend=east[-1] - 360)
    middle = (lon.min() + lon.max()) / 2 if gaps.max() < 60 else east[gaps.argmax()] + (360 - gaps.max()) / 2
    return float((middle + 180) % 360 - 180)


def _mesh(points: np.ndarray, shape: tuple[int, ...], geographic: bool) -> tuple[np.ndarray, np.ndarray | None]:
    """The place in each cell of a grid, and the corners on (row, column, 2). Loose points have no corners."""
    order = np.arange(len(points)).reshape(shape)
    if len(shape) != 2 or min(shape) < 2:
        return order, None
    x, y = np.moveaxis(points[order], -1, 0)
    if (x == x[:1]).all() and (y == y[:, :1]).all():
        order = order[np.ix_(np.argsort(y[:, 0]), np.argsort(x[0]))]
    elif geographic and max(np.abs(np.diff(x, axis=axis)).max() for axis in (0, 1)) > 180:
        # A curvilinear grid that crosses the edge of the map would be smeared across it.
        return order, None
    padded = np.pad(points[order], [(1, 1), (1, 1), (0, 0)], mode="reflect", reflect_type="odd")
    corners = (padded[1:, 1:] + padded[1:, :-1] + padded[:-1, 1:] + padded[:-1, :-1]) / 4
    return order, np.clip(corners, [-180, -90], [180, 90]) if geographic else corners


def _ticks(low: float, high: float) -> np.ndarray:
    steps = [1, 1.5, 3, 6, 10] if high - low > 60 else [1, 2, 5, 10]
    ticks = np.round(MaxNLocator(6, steps=steps).tick_values(low, high), 8)
    return ticks[(ticks >= low) & (ticks <= high)]


def _degrees(value: float, sides: str) -> str:
    value = round(value, 6)
    return f"{abs(value):.8g}°{sides[int(value > 0)] if value % 180 else ''}"
