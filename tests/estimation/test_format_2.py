"""A saved fit of format 2, with all four adaptations. Once that format is released, never write the files again."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import xarray as xr

import stxr

SAVED = Path(__file__).parents[1] / "saved"


def weather():
    """Plain arithmetic, which no release changes."""
    day, station = np.arange(300)[:, None], np.arange(6)
    wave = np.sin(0.9 * day + 0.2 * station) + np.sin(0.013 * day**2) + 0.4 * np.sin((day + 3) * (station + 2) ** 2)
    elevation = 150.0 * station**1.5
    arrays = {"t": 12 + 3 * wave - 0.006 * elevation, "rain": 4 * np.maximum(np.roll(wave, 7, axis=0), 0) ** 1.5}
    arrays["t"][40:50, 2] = np.nan
    coords = {"time": pd.date_range("2020", periods=300), "station": list("abcdef")}
    coords |= {"lon": ("station", 10 + 0.3 * np.cos(station)), "lat": ("station", 46 + 0.1 * station)}
    ds = xr.Dataset({name: (("time", "station"), values) for name, values in arrays.items()}, coords)
    return ds.assign_coords(elevation=("station", elevation))


def answers(fit):
    point = pd.DataFrame({"lon": [10.0], "lat": [46.2], "elevation": [700.0]})
    results = [weather().stcov.predict(fit, at, ["2020-02-14", "2020-08-01"]) for at in (point, ["c"])]
    return np.concatenate([result.to_dataarray().values.ravel() for result in results])


def test_it_opens_whole_and_gives_its_answers():
    fit = stxr.load_fit(SAVED / "version_2.nc")
    recorded = json.loads((SAVED / "version_2.json").read_text(encoding="utf-8"))
    assert fit.adapted == ("terrain", "bounds", "pairs", "spread") and "2020-01-01 to 2020-10-26" in str(fit)
    assert repr(fit.model) == recorded["model"]
    np.testing.assert_allclose(answers(fit), recorded["answers"], rtol=1e-5, atol=1e-7)
