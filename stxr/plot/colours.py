"""The colour scale that suits a variable."""

import re
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.colors import LinearSegmentedColormap

#: Dry is white, so a cell without data is grey.
_RAIN = LinearSegmentedColormap.from_list(
    "rain", [(0, "white"), (0.08, "#d2ecd0"), (0.3, "#62bfc4"), (0.6, "#2769b0"), (1, "#2a1060")]
).with_extremes(bad="0.85")
#: A Gaussian model predicts amounts below 0, by up to about this share of the highest.
_UNDERSHOOT = 0.2
_RAIN_WORDS = re.compile(r"precip|prcp|\brain|snowfall|niederschlag|neerslag|\b(pr|rr|tp|ppt)\b", re.IGNORECASE)


def is_rain(name: str, array: xr.DataArray) -> bool:
    """Whether the names say that this is an amount or a probability of precipitation."""
    texts = [name, *(str(array.attrs.get(key, "")) for key in ("standard_name", "long_name"))]
    return bool(_RAIN_WORDS.search(" ".join(texts).replace("_", " ")))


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
        own = {"cmap": _RAIN, "vmin": 0.0, "vmax": own["vmax"] if own["vmax"] > 0 else 1.0}
    if name.endswith("_exceedance"):
        own |= {"vmin": 0.0, "vmax": 1.0}
    if "norm" in style:
        del own["vmin"], own["vmax"]
    return own | style
