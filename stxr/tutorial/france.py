"""Simulated January weather in western France, from the paper's published fit."""

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import Geod

from stxr.fields import simulate
from stxr.models.gneiting import Matern
from stxr.models.temporal import Temporal

# The paper does not publish its stations. These, in km east and north of 46.3° N, 1.0° W, have about the
# same share of pairs in each of its windows.
_EAST = [-245, 87, 29, 65, 134, 86, 24, -2, 33, 202, -45, -59, 112]
_NORTH = [250, 271, 131, 93, 141, 14, -17, -34, -168, -305, -328, 202, -218]

#: The paper's estimates for its model NS-D, for radiation, temperature and humidity.
PUBLISHED = Temporal(
    sigma=[0.19, 0.87, 0.44], beta=[[1, -0.97, -0.55], [-0.97, 1, 0.73], [-0.55, 0.73, 1]], alpha=0.12, a=1
) + Matern(
    sigma=[0.98, 0.50, 0.90],
    beta=[[1, -0.59, -0.47], [-0.59, 1, 0.06], [-0.47, 0.06, 1]],
    nu=[0.64, 0.84, 0.30],
    range=[239, 224, 322],
    alpha=1.06,
    a=0.75,
    b=0.6,
)

#: An invented climate: units, mean, its change per 100 km east and north, and standard deviation.
_CLIMATE = {
    "radiation": ("MJ m-2", 4.6, 0.0, -0.3, 1.0),
    "temperature": ("degC", 6.2, -0.7, -0.4, 3.4),
    "humidity": ("%", 82.0, 0.3, 0.4, 4.2),
}


def western_france(seed: int = 2016) -> xr.Dataset:
    """Simulated daily radiation, temperature and humidity at 13 sites, in the Januaries of 2003 to 2012.

    The anomalies are drawn from the fit that Bourotte, Allard and Porcu (2016) published. The sites and their
    climate are invented. The last two sites, ``S12`` and ``S13``, stand in for the paper's validation stations.
    """
    east, north = np.array([_EAST, _NORTH], dtype=float)
    days = pd.date_range("2003-01-01", "2012-01-31")
    plane = xr.Dataset(coords={"x": ("station", east, {"units": "km"}), "y": ("station", north, {"units": "km"})})
    draws = simulate(PUBLISHED, plane, days[days.month == 1], seed=seed, variables=list(_CLIMATE))
    origin = np.full(len(east), -1.0), np.full(len(east), 46.3)
    lon, lat, _ = Geod(ellps="WGS84").fwd(*origin, np.degrees(np.arctan2(east, north)), 1000 * np.hypot(east, north))
    return xr.Dataset(
        {
            name: (
                ("station", "time"),
                (mean + (eastward * east + northward * north) / 100 + std * draws[name].values[0]).T,
                {"units": units, "long_name": f"{name} (simulated)"},
            )
            for name, (units, mean, eastward, northward, std) in _CLIMATE.items()
        },
        {
            "station": [f"S{k + 1:02d}" for k in range(len(east))],
            "time": draws["time"].values,
            "lat": ("station", lat, {"units": "degrees_north", "standard_name": "latitude"}),
            "lon": ("station", lon, {"units": "degrees_east", "standard_name": "longitude"}),
        },
        {
            "title": "Simulated January weather in western France",
            "source": f"Simulated with seed {seed} from the fit of Bourotte, Allard and Porcu (2016). Not measured.",
            "featureType": "timeSeries",
        },
    )
