"""``adapt="pairs"`` and ``adapt="spread"``, and that a left-out reading never helps its own prediction."""

import direct
import numpy as np
import pytest
import xarray as xr

import stxr
from stxr import StxrError
from stxr.estimation.adaptations.pairs import extended

TRUTH = "matern(sigma=0.95, beta=0.2, nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget(sigma=0.31, beta=0)"


def rmse(error):
    return float(np.sqrt((error**2).mean()))


@pytest.fixture(scope="module")
def plain():
    return direct.simulated(TRUTH, 1, 12, 1500).v0


@pytest.fixture(scope="module")
def valleys(plain):
    """Every other station shares some weather of its own, which no distance tells of."""
    shared = np.random.default_rng(1).normal(size=plain.sizes["time"])
    return plain + np.outer(np.arange(12) % 2, shared)


@pytest.fixture(scope="module")
def gappy(valleys):
    gappy = valleys.copy()
    gappy[1, 300:700] = np.nan
    return gappy


@pytest.fixture(scope="module")
def fit(gappy):
    return gappy.stcov.fit(TRUTH, adapt=True)


def test_gaps_are_filled_as_well_as_the_true_covariances_would(valleys, gappy, fit):
    assert "pairs" in fit.adapted and "the record's own covariances lower" in str(fit)
    points = [(0, *site, 0) for site in zip(valleys.station.values, valleys.x.values, valleys.y.values, strict=True)]
    truth = direct.matrix(fit.model, points, points) + np.outer(np.arange(12) % 2, np.arange(12) % 2)
    others = np.arange(12) != 1
    weights = np.linalg.solve(truth[np.ix_(others, others)], truth[others, 1])
    best = rmse((weights @ valleys.values[others] - valleys.values[1])[300:700])

    filled = gappy.stcov.fill_gaps(fit).isel(station=1, time=slice(300, 700))
    error = filled.v0 - valleys[1]
    assert (
        rmse(error) < 1.05 * best < 0.9 * rmse((gappy.stcov.fill_gaps(gappy.stcov.fit(TRUTH)).v0 - valleys)[1, 300:700])
    )
    assert rmse(error / filled.v0_std) == pytest.approx(1, abs=0.1)


def test_a_map_has_no_jump_beside_a_station(gappy):
    smooth = gappy.stcov.fit(
        "matern(sigma=1, nu=0.5, range=150, alpha=1, a=0.7, b=0)", standardize=False, adapt="pairs"
    )
    times = gappy.time[400:420]
    at = gappy.stcov.predict(smooth, ["s1"], times)
    beside = gappy.stcov.predict(smooth, direct.points_at(gappy.x.values[[1]] + 1e-4, gappy.y.values[[1]]), times)
    for name in ("v0", "v0_std"):
        np.testing.assert_allclose(beside[name].squeeze(), at[name].squeeze(), atol=0.01)
    by_model = gappy.stcov.predict(gappy.stcov.fit(smooth.model, standardize=False), ["s1"], times)
    assert rmse(by_model.v0 - at.v0) > 0.1


def test_the_models_own_data_and_short_records_get_the_model(plain, valleys):
    assert not plain.stcov.fit(TRUTH, adapt=True).adapted
    assert "too short" in str(valleys[:, :60].stcov.fit(TRUTH, adapt="pairs"))


def test_a_new_station_gets_the_model(valleys):
    old = valleys.drop_sel(station="s0")
    scores = [
        valleys.stcov.cross_validate(old.stcov.fit(TRUTH, adapt=adapt), ["s0"], own_past=True).scores
        for adapt in ("pairs", False)
    ]
    np.testing.assert_allclose(*scores)


def test_the_times_that_were_learnt_from_do_not_flatter():
    """With 60 values to a window and 250 windows, a score on the same times would look far too good."""
    both = direct.simulated(TRUTH, 1, 15, 250).v0
    with_pairs, without = (
        both.stcov.cross_validate(both.stcov.fit(TRUTH, adapt=adapt), own_past=True).scores.crps["all"]
        for adapt in ("pairs", False)
    )
    assert 0.998 * without < with_pairs < 1.01 * without


def test_a_window_is_extended_as_an_autoregression():
    slopes = np.array([[0.5, 0.3], [-0.2, 0.4]])
    by_lag = [np.linalg.solve(np.eye(4) - np.kron(slopes, slopes), np.eye(2).ravel()).reshape(2, 2)]
    for _ in range(3):
        by_lag.append(by_lag[-1] @ slopes.T)
    whole = np.block([[by_lag[j - i] if j >= i else by_lag[i - j].T for j in range(4)] for i in range(4)])
    np.testing.assert_allclose(extended(whole[:4, :4], 2, 2), whole, atol=1e-12)


@pytest.fixture(scope="module")
def stormy(plain):
    """The same mean weather, with differences between stations that are twice as large on some days as on others."""
    rng = np.random.default_rng(2)
    size = np.exp(0.4 * rng.normal(size=plain.sizes["time"]) + 0.4 * np.cos(2 * np.pi * np.arange(1500) / 365.25))
    common = 3 * rng.normal(size=plain.sizes["time"])
    return plain * size + common, size


def test_the_spread_follows_the_day(stormy):
    ds, size = stormy
    model = "temporal(alpha=100, a=0.5) + matern(nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget"
    without = ds.stcov.fit(model)
    fit = ds.stcov.fit(without.model, adapt=True)
    assert "spread" in fit.adapted
    ours, theirs = (ds.stcov.cross_validate(each, own_past=True) for each in (fit, without))
    assert np.corrcoef(ours.predictions.v0_std.mean("station"), size)[0, 1] > 0.8
    assert ours.scores.logs["v0"] < theirs.scores.logs["v0"] - 0.08
    beyond = [float((abs(each.residuals.v0_pit - 0.5) > 0.495).mean()) for each in (ours, theirs)]
    assert beyond[0] < 0.015 < beyond[1]

    point = direct.points_at([100.0], [100])
    predicted = ds.stcov.predict(fit, point, ds.time[50:56], future=2).v0_std
    draws = ds.stcov.simulate(fit, point, ds.time[50:56], n=4000, seed=0).v0
    np.testing.assert_allclose(draws.std("realization"), predicted, rtol=0.07)


@pytest.fixture(scope="module")
def everything(stormy):
    """A record and a fit with all that a record can teach, on more stations than there are folds."""
    z = direct.simulated(TRUTH, 2, 18, 400)
    shared = np.outer(np.arange(18) % 2, np.random.default_rng(1).normal(size=400))
    ds = xr.Dataset({"t": z.v0 * stormy[1][:400] + shared, "rain": (z.v1 + shared / 2).clip(0) ** 2})
    return ds, ds.stcov.fit(TRUTH, adapt=["bounds", "pairs", "spread"])


@pytest.mark.parametrize("stations", [None, ["s4", "s9"]])
@pytest.mark.parametrize("own_past", [True, False])
def test_a_left_out_reading_does_not_reach_its_own_prediction(everything, stations, own_past):
    ds, fit = everything
    ds = ds.isel(time=slice(40, 60))
    changed = ds.copy(deep=True)
    changed.t[4, 10] += 5
    changed.rain[4, 10] = 0 if ds.rain[4, 10] else 9
    before, after = (
        each.stcov.cross_validate(fit, stations, own_past=own_past).predictions.isel(time=10) for each in (ds, changed)
    )
    xr.testing.assert_allclose(before.sel(station="s4"), after.sel(station="s4"), atol=1e-7)
    assert stations or abs(before.t - after.t).max() > 0.1


def test_stations_left_out_together_may_lack_variables_in_their_neighbours_blocks():
    field = stxr.Matern(sigma=[0.95, 0.95], beta=0.6, range=100, nu=0.5, alpha=1, a=0.5, b=0.5)
    model = field + stxr.Nugget(sigma=[0.3, 0.3], beta=0.6)
    ds = direct.network(2, 80, 160)
    ds["v0"][:10] = ds["v1"][10:20] = np.nan
    fit = ds.isel(time=slice(150)).stcov.fit(model, adapt=["pairs"], standardize=False)
    assert len(fit.context.pairs.scatters) > 1
    later, ids = ds.isel(time=slice(155, 160)), ds.station.values[::7]
    ours = later.stcov.cross_validate(fit, ids, own_past=True).predictions.isel(time=-1)
    without_them = later.where(~later.station.isin(ids) | (later.time < later.time[-1]))
    expected = without_them.stcov.fill_gaps(fit, past=2, future=0).sel(station=ids).isel(time=-1)
    for name in ("v0", "v1", "v0_std", "v1_std"):
        is_read = later[name[:2]].sel(station=ids).isel(time=-1).notnull().values
        np.testing.assert_allclose(ours[name].values[is_read], expected[name].values[is_read], atol=1e-8)


def test_nothing_learnt_from_a_station_reaches_it_as_a_site_never_measured(everything):
    ds, _ = everything
    changed = ds[["t"]].copy(deep=True)
    changed.t[4] = 7 + 3 * ds.t.values[4, ::-1]
    before, after = (
        each.stcov.cross_validate(each.stcov.fit(TRUTH, adapt=["pairs"]), ["s4"]).predictions
        for each in (ds[["t"]], changed)
    )
    xr.testing.assert_allclose(before, after, atol=1e-7)


def test_all_of_it_is_saved(everything, tmp_path):
    ds, fit = everything
    gappy = ds.where(ds.time.dt.day != ds.x.astype(int) % 28).isel(time=slice(40))
    fit.save(tmp_path / "fit.nc")
    loaded = stxr.load_fit(tmp_path / "fit.nc")
    assert str(loaded) == str(fit) and loaded.adapted == ("bounds", "pairs", "spread")
    xr.testing.assert_equal(gappy.stcov.fill_gaps(loaded), gappy.stcov.fill_gaps(fit))
    xr.testing.assert_allclose(gappy.chunk(time=9).stcov.fill_gaps(loaded), gappy.stcov.fill_gaps(fit))


def test_pairs_grow_as_the_stations_do():
    def numbers(stations):
        ds = direct.network(1, stations, 150, width=30 * stations**0.5)
        return sum(scatter.matrices.size for scatter in ds.stcov.fit(TRUTH, adapt="pairs").context.pairs.scatters)

    assert numbers(600) < 2.5 * numbers(300)


@pytest.mark.parametrize("lead", [1, 3])
def test_forecasts_are_scored(gappy, fit, lead):
    later = gappy.assign_coords(time=gappy.time + np.timedelta64(1461 * 2, "D"))[:, 800:900]
    forecast = later.stcov.forecast(fit, time=later.time[lead:], lead=lead)
    scored = later.stcov.cross_validate(fit, lead=lead).predictions.isel(time=slice(lead, None))
    xr.testing.assert_allclose(scored, forecast.transpose(*scored.v0.dims))


def test_compare_adapts_only_if_asked(valleys):
    asked, unasked = (valleys.stcov.compare([TRUTH], own_past=True, **options) for options in ({"adapt": True}, {}))
    assert not unasked.attrs["fits"][TRUTH].adapted and asked.crps.item() < 0.9 * unasked.crps.item()


@pytest.mark.parametrize("max_gap", [3, "3D"])
def test_long_gaps_stay_open(plain, max_gap):
    ds = plain[:, :60].copy()
    ds[0, 10:13] = ds[1, 10:14] = ds[2, 30:33] = ds[3, :4] = np.nan
    # A time that is absent lengthens a gap.
    ds = ds.drop_isel(time=33)
    fit = ds.stcov.fit(TRUTH)
    for data in (ds, ds.chunk(time=12)):
        filled = data.stcov.fill_gaps(fit, max_gap=max_gap)
        assert filled.v0.isnull().sum("time").values[:5].tolist() == [0, 4, 3, 4, 0]
        assert (filled.v0_std.isnull() == filled.v0.isnull()).all()
    with pytest.raises(StxrError):
        ds.stcov.fill_gaps(fit, max_gap=-1)
