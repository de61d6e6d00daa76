"""The colour scale that suits a variable."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap

from stxr.stations.units import convert

#: Dry is white, so a cell without data is grey.
_RAIN = LinearSegmentedColormap.from_list(
    "rain", [(0, "white"), (0.08, "#d2ecd0"), (0.3, "#62bfc4"), (0.6, "#2769b0"), (1, "#2a1060")]
).with_extremes(bad="0.85")
#: A Gaussian model predicts amounts below 0, by up to about this share of the highest.
_UNDERSHOOT = 0.2
#: A scale reaches at least to a light rain, in mm or mm a day, so that the traces of a dry day stay white.
_LIGHT_RAIN = 5.0
_RAIN_UNITS = ("mm", "kg m-2", "mm day-1", "kg m-2 day-1")
_RAIN_WORDS = re.compile(r"precip|prcp|\brain|snowfall|niederschlag|neerslag|\b(pr|rr|tp|ppt)\b", re.IGNORECASE)


def is_rain(name: str, array: xr.DataArray) -> bool:
    """Whether the names say that this is an amount or a probability of precipitation."""
    texts = [name, *(str(array.attrs.get(key, "")) for key in ("standard_name", "long_name"))]
    return bool(_RAIN_WORDS.search(" ".join(texts).replace("_", " ")))


def _light_rain(array: xr.DataArray) -> float:
    """In the array's units, or 0 if those are not known."""
    amounts = (convert(_LIGHT_RAIN, unit, str(array.attrs.get("units", ""))) for unit in _RAIN_UNITS)
    return next(filter(None, amounts), 0.0)


def scale(name: str, array: xr.DataArray, readings: list[np.ndarray], style: dict[str, Any]) -> dict[str, Any]:
    """The colours and their limits, which span the values and the readings. The user's `style` comes first."""
    values = np.concatenate([np.ravel(array.values), *readings])
    values = values[np.isfinite(values)]
    if not len(values):
        return style
    own: dict[str, Any] = {"vmin": float(values.min()), "vmax": float(values.max())}
    # An anomaly or a difference of rain has no dry end. It comes without readings, and reaches well below 0.
    is_amount = bool(readings) or own["vmin"] >= -_UNDERSHOOT * own["vmax"]
    if is_rain(name, array) and is_amount:
        own = {"cmap": _RAIN, "vmin": 0.0, "vmax": max(own["vmax"], _light_rain(array)) or 1.0}
    if name.endswith("_exceedance"):
        own |= {"vmin": 0.0, "vmax": 1.0}
    if "norm" in style:
        del own["vmin"], own["vmax"]
    return own | style
