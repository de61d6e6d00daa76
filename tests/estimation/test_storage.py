import json
from pathlib import Path

import netCDF4
import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr

SAVED = Path(__file__).parents[1] / "saved"


def weather():
    """Hourly data from a formula, with a night, a short record and elevations. Saved fits depend on it."""
    time, k = pd.date_range("2020-05-01", periods=24 * 20, freq="h"), np.arange(6)[:, None]
    t, sun = np.arange(len(time)), np.maximum(-np.cos(2 * np.pi * time.hour.to_numpy() / 24) - 0.01, 0)
    waves = [
        sum(np.sin(t * (0.05 + 0.013 * n**1.9 + v) + k * n * 0.3 + n**2) / n for n in range(1, 30)) for v in (0, 0.02)
    ]
    humidity = 60 + 9 * waves[1] - 15 * sun + k
    humidity[5, 100:] = np.nan
    return xr.Dataset(
        {
            "radiation": (("station", "time"), sun * (500 + 70 * waves[0]), {"units": "W m-2"}),
            "humidity": (("station", "time"), humidity, {"units": "%"}),
        },
        {
            "station": ["007", "Brést", "c", "d", "e", "f"],
            "time": time,
            "lat": ("station", [48.0, 48.4, 47.6, 48.9, 47.2, 48.2]),
            "lon": ("station", [-4.0, -3.1, -2.5, -1.8, -1.5, -2.2]),
            "elevation": ("station", [10.0, 250, 40, 120, 30, 90]),
        },
    )


def predictions(fit):
    at = xr.Dataset(coords={"lat": ("point", [48.1]), "lon": ("point", [-2.8]), "elevation": ("point", [100.0])})
    times = ["2020-05-10 02:00", "2020-05-10 11:00"]
    return [weather().stcov.predict(fit, place, times) for place in (at, ["f"])]


@pytest.fixture(scope="module")
def fit():
    return stxr.load_fit(SAVED / "version_1.nc")


def test_a_file_of_version_1_opens_whole(fit):
    """Every release must pass this. Never write the two files again."""
    recorded = json.loads((SAVED / "version_1.json").read_text(encoding="utf-8"))
    assert repr(fit.model) == recorded["model"]
    assert [list(fit.variables), fit.method, list(fit.window), fit.nll, fit.clic, fit.converged] == recorded["facts"]
    pd.testing.assert_frame_equal(fit.params[list(recorded["params"])], pd.DataFrame(recorded["params"]))
    ours = [result.to_dataarray().values.ravel() for result in predictions(fit)]
    np.testing.assert_allclose(ours, recorded["predictions"], rtol=1e-6, atol=1e-9)


@pytest.mark.parametrize("options", [{"standardize": False, "method": "pairwise"}, {"transform": "normal_scores"}])
def test_predictions_are_identical_after_loading(options, tmp_path):
    ds = stxr.tutorial.western_france().stcov.standardize()
    fit = ds.stcov.fit("temporal + matern(nu=0.5, shared='range')", **options)
    fit.save(tmp_path / "fit.nc")
    loaded = stxr.load_fit(tmp_path / "fit.nc")
    assert loaded.model == fit.model and repr(loaded) == repr(fit) and loaded.params.equals(fit.params)
    one, other = (ds.stcov.predict(some, ds.stcov.grid(100), "2012-01", quantiles=0.9) for some in (fit, loaded))
    xr.testing.assert_identical(one, other)


def test_a_failed_write_leaves_the_old_file(fit, tmp_path, monkeypatch):
    def half(self, path, **options):
        Path(path).write_bytes(b"half")
        raise OSError("No space left on device")

    (tmp_path / "fit.nc").write_text("old")
    with pytest.raises(stxr.StxrError, match="exists already"):
        fit.save(tmp_path / "fit.nc", overwrite=False)
    with pytest.raises(stxr.StxrError, match="does not exist"):
        fit.save(tmp_path / "missing" / "fit.nc")
    monkeypatch.setattr(xr.Dataset, "to_netcdf", half)
    with pytest.raises(OSError, match="No space"):
        fit.save(tmp_path / "fit.nc")
    assert [path.read_text() for path in tmp_path.iterdir()] == ["old"]


def edited(change):
    def edit(path):
        with netCDF4.Dataset(path, "a") as file:
            change(file)

    return edit


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (edited(lambda file: file.setncattr("stxr_format", 3)), "newer format 3.*Upgrade"),
        (edited(lambda file: file["mean"].__setitem__((0, 0, 0), 1.0)), "damaged.*checksum"),
        (edited(lambda file: file.setncattr("fit", file.fit[:-9])), "damaged"),
        (edited(lambda file: file.renameVariable("gram", "other")), "damaged"),
        (lambda path: path.write_bytes(path.read_bytes()[:3000]), "damaged"),
        (lambda path: path.write_bytes(b""), "damaged"),
        (lambda path: weather().to_netcdf(path), "not a saved fit"),
        (lambda path: path.unlink(), "There is no file"),
    ],
)
def test_a_bad_file_gets_a_message(fit, tmp_path, damage, message):
    fit.save(tmp_path / "fit.nc")
    damage(tmp_path / "fit.nc")
    with pytest.raises(stxr.StxrError, match=message):
        stxr.load_fit(tmp_path / "fit.nc")
