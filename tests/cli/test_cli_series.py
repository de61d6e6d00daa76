"""``stxr fill`` and ``stxr simulate``."""

import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import stxr
from stxr.cli import main

MODEL = "matern(sigma=0.95,nu=0.5,range=150,alpha=1,a=0.7,b=0)+nugget(sigma=0.3)"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def ds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = stxr.tutorial.western_france()[["temperature"]].isel(time=slice(62))
    ds = ds.where((ds.station != "S01") | ~ds.time.isin(ds.time[[3, 4, 10, 11, 12]]))
    ds.to_netcdf("data.nc")
    assert run(f"fit data.nc --model {MODEL} --adapt bounds,spread -o fit.nc").exit_code == 0
    return ds


@pytest.mark.parametrize("max_gap", ["2", "2D"])
def test_fill(ds, max_gap):
    assert run(f"fill fit.nc data.nc --max-gap {max_gap} -o filled.nc").exit_code == 0
    filled = xr.load_dataset("filled.nc")
    expected = ds.stcov.fill_gaps(stxr.load_fit("fit.nc"), max_gap=2)
    assert filled.temperature.isnull().sum() == 3
    xr.testing.assert_allclose(
        filled.temperature_std.reset_coords(drop=True), expected.temperature_std.reset_coords(drop=True)
    )


def test_simulate(ds):
    assert run("simulate fit.nc --time 2031-01-05/2031-01-14 -n 2 --seed 1 -o weather.csv").exit_code == 0
    table = pd.read_csv("weather.csv")
    expected = stxr.simulate(stxr.load_fit("fit.nc"), time=slice("2031-01-05", "2031-01-14"), n=2, seed=1)
    assert len(table) == 2 * 10 * ds.sizes["station"]
    assert table.temperature.mean() == pytest.approx(float(expected.temperature.mean()), abs=1e-4)
    assert "needs a start and an end" in run("simulate fit.nc --time 2031/ -o no.nc").stderr
