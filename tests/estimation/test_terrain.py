"""``adapt="terrain"`` and ``covariates=``, from a fit to its file."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

import stxr
from stxr import StxrError, StxrWarning

DAY = "2020-01-20"
QUICK = "matern(nu=0.5, a=0.7, b=0, alpha=1) + nugget"
FIXED = "matern(sigma=0.95, nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget(sigma=0.3)"
POINTS = pd.DataFrame({"lat": 46.1, "lon": 10.8, "elevation": [300.0, 1300]})


@pytest.fixture(scope="module")
def mountains():
    return stxr.tutorial.mountains()


@pytest.fixture(scope="module")
def ds(mountains):
    return mountains[["tmax"]].isel(time=slice(240))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit()


def rmse(ds, fit):
    return ds.stcov.cross_validate(fit).scores.loc["tmax", "rmse"]


def test_the_tutorials_mountains(mountains):
    dem = stxr.tutorial.mountains_dem()
    assert "simulated" in mountains.title.lower() and "simulated" in dem.source.lower()
    xr.testing.assert_identical(mountains, stxr.tutorial.mountains(seed=0))
    assert not (mountains.tmax <= mountains.tmin).any() and mountains.precip.min() == 0
    assert 0.5 < (mountains.precip == 0).mean() < 0.8 and 0 < dem.isnull().mean() < 0.05
    slopes = mountains.tmin.swap_dims(station="elevation").polyfit("elevation", 1).polyfit_coefficients.sel(degree=1)
    inversions = (slopes > 0).groupby("time.season").mean()
    assert -0.007 < slopes.mean() < -0.003 and inversions.sel(season="DJF") > 0.03 > inversions.sel(season="JJA")


def test_the_default_finds_the_terrain_and_keeps_its_parts(ds, fit):
    assert "terrain" in fit.adapted and "1 km of height counts as" in str(fit)
    assert list(dict.fromkeys(fit.params.part.replace("vertical", "matern")))[:3] == ["temporal", "matern", "local"]
    # The data were drawn with 90.
    assert 45 < fit.model.parts[1].stretch < 180 and fit.model.parts[1].nu > 0
    assert isinstance(fit.model.parts[-1], stxr.LapseRate)
    assert ds.stcov.decompose(fit).sel(component="matern").tmax.std() > 0.1
    assert rmse(ds, fit) < 0.95 * rmse(ds, ds.stcov.fit(adapt=False))


def test_it_is_off_for_a_named_model_or_another_standardisation(ds):
    assert not ds.stcov.fit(QUICK).adapted
    assert not ds.isel(station=slice(8)).stcov.fit(standardize="station").adapted
    assert "terrain" in ds.stcov.fit(QUICK, adapt=True).adapted


def test_true_follows_the_data_and_a_name_demands(ds):
    draws = stxr.simulate(FIXED, ds, ds.time, seed=0, variables="tmax").isel(realization=0, drop=True)
    free = draws.stcov.fit(QUICK, adapt=True)
    assert "Vertical" not in repr(free.model) and "LapseRate" not in repr(free.model)
    demanded = draws.stcov.fit(QUICK, adapt=["terrain"])
    assert list(demanded.adapted) == ["terrain"] and demanded.model.parts[0].stretch < 5
    assert "terrain" not in ds.drop_vars("elevation").stcov.fit(QUICK, adapt=True).adapted


def test_what_cannot_be_adapted_is_named(ds):
    with pytest.raises(StxrError, match=r"no adaptation 'hills'.*'terrain'"):
        ds.stcov.fit(adapt=["hills"])
    with pytest.raises(StxrError, match="needs stations at different elevations"):
        ds.drop_vars("elevation").stcov.fit(adapt="terrain")


def test_stations_without_an_elevation_do_not_switch_it_off(ds):
    partly = ds.assign_coords(elevation=ds.elevation.where(np.arange(36) % 6 > 0))
    fit = partly.stcov.fit(QUICK, adapt=["terrain"])
    low, high = partly.stcov.predict(fit, POINTS).tmax.mean("time")
    # In winter and spring, the simulated tmax falls by 5 to 6 degrees a km.
    assert 4 < low - high < 7 and fit.model.parts[0].stretch > 20
    assert partly.stcov.fill_gaps(fit).tmax.notnull().all()


def test_a_saved_fit_predicts_the_same_and_so_do_lazy_data(ds, fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    loaded = stxr.load_fit(tmp_path / "fit.nc")
    assert loaded.adapted == fit.adapted and str(loaded) == str(fit)
    expected = ds.stcov.predict(fit, POINTS, DAY)
    xr.testing.assert_identical(ds.stcov.predict(loaded, POINTS, DAY), expected)
    xr.testing.assert_identical(ds.chunk(time=50).stcov.predict(loaded, POINTS, DAY).compute(), expected)


class TestCovariates:
    @pytest.fixture(scope="class")
    @staticmethod
    def ds(mountains):
        """A town is 3 degrees warmer, and the stations' colour means nothing."""
        urban, colour = xr.DataArray(np.random.default_rng(0).random((2, 36)), dims=("k", "station"))
        ds = mountains[["tmax"]].isel(time=slice(240))
        return ds.assign(tmax=ds.tmax + 3 * urban).assign_coords(urban=urban, colour=colour)

    @pytest.fixture(scope="class")
    @staticmethod
    def fit(ds):
        return ds.stcov.fit(FIXED, covariates=["urban", "colour"])

    def test_each_counts_as_far_as_it_helps(self, ds, fit, tmp_path):
        fit.save(tmp_path / "fit.nc")
        at = pd.DataFrame({"lat": 46.1, "lon": 10.8, "elevation": 800, "urban": [0, 1, 0], "colour": [0, 0, 1]})
        plain, urban, coloured = ds.stcov.predict(stxr.load_fit(tmp_path / "fit.nc"), at).tmax.mean("time")
        assert urban - plain == pytest.approx(3, abs=0.8) and abs(coloured - plain) < 0.5
        assert "follows urban" in str(fit) and "colour adds little" in str(fit)
        assert rmse(ds, fit) < rmse(ds, ds.stcov.fit(FIXED))

    def test_targets_need_them(self, ds, fit):
        with pytest.raises(StxrError, match=r"lack the covariate urban, colour.*Add it"):
            ds.stcov.predict(fit, POINTS, DAY)
        with pytest.raises(StxrError, match="1 of the 2 targets lack the covariate urban"):
            ds.stcov.predict(fit, POINTS.assign(urban=[0.5, np.nan], colour=0.5), DAY)
        dem = stxr.tutorial.mountains_dem()[40:42, 30:32].to_dataset()
        dem = dem.assign(urban=(("y", "x"), [[0.5, np.nan], [0.5, 0.5]]), colour=0.5)
        with pytest.warns(StxrWarning, match="lack the covariate urban.*NaN there"):
            assert ds.stcov.predict(fit, dem, DAY).tmax.count() == 3

    def test_a_station_may_lack_one(self, ds):
        partly = ds.assign_coords(urban=ds.urban.where(np.arange(36) > 3))
        assert "follows urban" in str(fit := partly.stcov.fit(FIXED, covariates="urban"))
        assert np.isfinite(rmse(partly, fit))

    @pytest.mark.parametrize(
        ("options", "message"),
        [
            ({"covariates": "forest"}, "no covariate forest.*urban"),
            ({"covariates": "station"}, "must be a number"),
            ({"covariates": "tmax"}, "varies along 'time'"),
            ({"covariates": "urban", "standardize": False}, "Nothing would use"),
        ],
    )
    def test_a_bad_one_is_named(self, ds, options, message):
        with pytest.raises(StxrError, match=message):
            ds.stcov.fit(FIXED, **options)
