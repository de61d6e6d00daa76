"""What a fit says of itself: its summary, its climate, its warnings, its standard errors, and the choice of a model."""

import runpy
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr

SYNTHETIC = runpy.run_path(str(Path(__file__).resolve().parents[2] / "benchmarks" / "synthetic.py"))
KNOWN = "temporal(sigma=0.6, alpha=0.5, a=0.5) + matern(sigma=0.8, nu=0.5, range=100, alpha=0.5, a=0.5, b=0)"


def drawn(model, stations, days, km=300, seed=0):
    x, y = np.random.default_rng(seed).uniform(0, km, (2, stations))
    sites = xr.Dataset(coords={"x": ("station", x, {"units": "km"}), "y": ("station", y, {"units": "km"})})
    time = pd.date_range("2001-01-01", periods=days)
    return stxr.simulate(model, sites, time, seed=seed, variables=["t"]).isel(realization=0, drop=True)


@pytest.fixture(scope="module")
def seasons():
    ds = drawn(KNOWN, 5, 1461)
    angle = 2 * np.pi * ds.time.dt.dayofyear / 365.25
    ds["t"] = (10 + ds.x / 50 - 8 * np.cos(angle) + np.exp(0.3 * np.cos(angle)) * ds.t).assign_attrs(units="K")
    return ds, ds.stcov.fit(KNOWN)


def test_the_summary_tells_the_period_the_shares_and_where_the_correlation_halves(seasons):
    _, fit = seasons
    lines = str(fit).splitlines()
    assert lines[0].split(None, 1) == ["period", "2001-01-01 to 2004-12-31, 1,461 steps of 1 day"]
    # 0.36 + 0.64 exp(-h / 100) is 1/2 at 152 km, and 1 / (1 + u / 2) after two days.
    row = next(line for line in lines if line.startswith("t (K)"))
    assert row.split()[2:] == ["36%", "64%", "152", "km", "2", "days"]
    assert len(lines) < 25 and "<details><summary>All 10 parameters" in fit._repr_html_()


def test_the_climate_is_the_cycle_that_made_the_data(seasons, tmp_path):
    ds, fit = seasons
    fit.save(tmp_path / "fit.nc")
    climate = stxr.load_fit(tmp_path / "fit.nc").climate()
    assert climate.t.dims == ("dayofyear", "station") and climate.t_std.units == "K"
    angle = 2 * np.pi * climate.dayofyear / 365.25
    assert abs(climate.t - (10 + climate.x / 50 - 8 * np.cos(angle))).mean() < 0.25
    assert abs(np.log(climate.t_std) - 0.3 * np.cos(angle)).mean() < 0.08
    on_grid = fit.climate(ds.stcov.grid(100))
    assert on_grid.t.dims == ("dayofyear", "y", "x") and (on_grid.t.mean(["dayofyear", "y"]).diff("x") > 0).any()
    xr.testing.assert_allclose(fit.climate([ds.station.values[1]]), climate.isel(station=[1]))


def test_a_season_that_was_not_seen_has_no_climate_and_raw_data_have_none(seasons):
    ds, _ = seasons
    climate = ds.sel(time=ds.time.dt.month == 1).stcov.fit(KNOWN).climate()
    assert climate.t.sel(dayofyear=15).notnull().all() and climate.t.sel(dayofyear=180).isnull().all()
    monthly = ds.resample(time="MS").mean().stcov.fit(KNOWN).climate()
    assert monthly.t.dims == ("month", "station") and monthly.t.sel(month=7).mean() > 18
    with pytest.raises(stxr.StxrError, match="no climate"):
        drawn(KNOWN, 5, 10).stcov.fit(KNOWN, standardize=False).climate()


def test_a_model_that_misses_the_variogram_warns_and_auto_mends_it():
    two_scales = "matern(sigma=0.85, nu=2, range=400, alpha=0.2, a=1, b=0)"
    two_scales += " + matern(sigma=0.5, nu=1, range=70, alpha=2, a=0.5, b=0)"
    ds = drawn(two_scales, 25, 1500, km=1500)
    with pytest.warns(stxr.StxrWarning, match="misses the variogram.*auto") as caught:
        fit = ds.stcov.fit("temporal(a=0.5) + local(a=0.5)", standardize=False)
    assert len(caught) == 1 and caught[0].filename == __file__ and "MISSED" in str(fit)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The fit ended on an artificial bound")
        chosen = ds.stcov.fit("auto", standardize=False, adapt=False)
    assert [type(part) for part in chosen.model.parts] == [stxr.Matern, stxr.Matern, stxr.Local]


def test_auto_finds_a_drift():
    drifting = "advected(matern(sigma=1, nu=0.5, range=200, alpha=0.3, a=0.5, b=0.5), velocity=[90, 0])"
    fit = drawn(f"{drifting} + nugget(sigma=0.2)", 8, 600).stcov.fit("auto", standardize=False, adapt=False)
    (part,) = [part for part in fit.model.parts if isinstance(part, stxr.Advected)]
    np.testing.assert_allclose(part.velocity, [90, 0], atol=15)


def test_a_limit_that_changes_nothing_is_only_a_note():
    ds = drawn("matern(sigma=1, nu=0.5, range=150, alpha=0.5, a=0.5, b=0) + nugget(sigma=0.15)", 10, 400)
    ds["t"] = ds.t + 0.1 * (-1) ** xr.DataArray(np.arange(400), dims="time") * np.sign(ds.x - 150)
    fit = ds.stcov.fit("matern(nu=0.5, b=0) + local(a=0.5)", standardize=False)
    assert fit.params.query("part == 'local' and parameter == 'alpha'").note.item() == "at the search limit"
    assert "(at a limit)" in str(fit)


def test_standard_errors_allow_for_the_slow_weather_that_the_climate_took():
    ds = SYNTHETIC["network"](80, 500)[["u"]]
    fit = ds.stcov.fit("temporal(alpha=0.2, a=0.8) + matern(nu=0.5, b=0) + local")
    params = fit.params.query("not fixed and parameter in ('a', 'alpha')")
    errors = params.estimate - [SYNTHETIC["truth"](row.part, row.parameter) for row in params.itertuples()]
    # The bias is there, and the standard errors are of its size.
    assert (errors > 0).all() and 0.5 < np.mean(errors / params.std_error) < 2
