import direct
import numpy as np
import pytest
import scoringrules as sr
from scipy.stats import multivariate_normal, norm

import stxr
from stxr.climate.distributions import Distribution
from stxr.climate.transforms import Transform
from stxr.diagnostics.scores import mean_scores
from stxr.gaussian import factors
from stxr.prediction import kriging


@pytest.mark.parametrize("own_past", [False, True])
@pytest.mark.parametrize("left_out", [None, ["s3", "s1"]])
def test_validation_is_kriging_without_the_station(own_past, left_out):
    ds, model = direct.network(2, 5, 7, 0.25), direct.random_model(2, 1)
    ds["v1"][3] = np.nan
    result = ds.stcov.cross_validate(ds.stcov.fit(model, standardize=False), left_out, own_past=own_past)
    joint = []
    for group in [left_out] if left_out else ds.station.values[:, None].tolist():
        for t in range(7):

            def visible(p, t=t, group=group):
                return t - 2 <= p[4] <= t and (p[1] not in group or (own_past and p[4] < t))

            here = ds.sel(station=group).isel(time=t)
            places = list(zip(group, here.x.values, here.y.values, strict=True))
            targets = [(k, *place, t) for k in range(2) for place in places]
            mean, covariance = direct.krige(model, *direct.observations(ds, visible), targets)
            ours = result.predictions.sel(station=group).isel(time=t)
            np.testing.assert_allclose([*ours.v0, *ours.v1], mean, atol=1e-9)
            np.testing.assert_allclose(np.square([*ours.v0_std, *ours.v1_std]), np.diag(covariance), atol=1e-9)
            if (seen := ~np.isnan(truth := np.r_[here.v0, here.v1])).any():
                joint.append(-multivariate_normal(mean[seen], covariance[np.ix_(seen, seen)]).logpdf(truth[seen]))
    assert result.scores.joint_logs["all"] == pytest.approx(np.mean(joint))
    assert result.scores.joint_logs[:2].isna().all()


@pytest.mark.parametrize("seed", range(5))
def test_a_value_that_a_twin_station_determines_has_no_variance(seed):
    ds = direct.network(2, 6, 10, seed=seed)
    ds = ds.assign_coords(
        x=ds.x.copy(data=ds.x.values[[0, 0, 2, 3, 4, 5]]), y=ds.y.copy(data=ds.y.values[[0, 0, 2, 3, 4, 5]])
    )
    ds["v1"][0] = ds["v0"][1] = np.nan
    model = stxr.Matern(sigma=[1, 1], beta=0.6, range=100, nu=0.5, alpha=1, a=0.5, b=0.5)
    predicted = ds.stcov.cross_validate(ds.stcov.fit(model, standardize=False), ["s0"]).predictions.sel(station="s0")
    np.testing.assert_allclose(predicted.v1, ds.v1[1], atol=1e-8)
    np.testing.assert_allclose(predicted.v1_std, 0, atol=1e-6)


@pytest.fixture(scope="module")
def weather():
    return stxr.tutorial.western_france()


@pytest.fixture(scope="module")
def fit(weather):
    return weather.stcov.fit("temporal + matern", standardize="station")


def test_scores_equal_those_of_scoringrules(weather, fit):
    result, rows = weather.stcov.cross_validate(fit), {}
    for name, observed in weather.items():
        rows[name] = [a.values for a in (observed, result.predictions[name], result.predictions[f"{name}_std"])]
    rows["all"] = np.concatenate(
        [row / weather[name].std("time").values[:, None] for name, row in rows.items()], axis=1
    )
    for name, (y, mean, std) in rows.items():
        expected = [
            np.sqrt(np.mean((y - mean) ** 2)),
            np.mean(abs(y - mean)),
            sr.crps_normal(y, mean, std).mean(),
            sr.logs_normal(y, mean, std).mean(),
            np.mean((norm.ppf(0.05, mean, std) <= y) & (y <= norm.ppf(0.95, mean, std))),
        ]
        np.testing.assert_allclose(result.scores.drop(columns="joint_logs").loc[name], expected)
    y, mean, std = rows["humidity"]
    np.testing.assert_allclose(result.residuals.humidity_pit, norm.cdf(y, mean, std), atol=1e-12)
    np.testing.assert_allclose(result.by_station.humidity_rmse, np.sqrt(np.mean((y - mean) ** 2, axis=1)))
    assert result.scores.coverage90["all"] == pytest.approx(0.9, abs=0.02)


def test_scores_through_a_transform():
    rng = np.random.default_rng(0)
    mean, std = rng.normal(size=200), rng.uniform(0.2, 0.8, 200)
    y = np.exp(rng.normal(mean, std))
    ours = mean_scores(Distribution(mean, std, Transform("log")).verdict(y))
    assert ours["crps"] == pytest.approx(sr.crps_lognormal(y, mean, std).mean(), rel=1e-3)
    assert ours["logs"] == pytest.approx(sr.logs_lognormal(y, mean, std).mean(), rel=1e-6)


def test_all_stations_share_one_factorisation(weather, fit, monkeypatch):
    sizes, whitener = [], factors.whitener
    monkeypatch.setattr(factors, "whitener", lambda matrix, ids: sizes.append(len(matrix)) or whitener(matrix, ids))
    weather.stcov.cross_validate(fit)
    # The climate is kriged from the 12 other stations.
    assert [size for size in sizes if size != 12] == [13 * 3 * 3]


@pytest.mark.parametrize("left_out", [None, ["S04", "S12"]])
@pytest.mark.filterwarnings("ignore:This fit knows no limits")
def test_nothing_of_a_left_out_record_reaches_its_prediction(weather, fit, left_out):
    weather = weather.where((weather.station != "S05") | (weather.time.dt.year < 2005))
    changed = weather.where(weather.station != "S04", weather * 3 + weather.time.dt.day + 100)
    # The short record next door leans on S04's climate, so its anomalies are hidden from the comparison.
    results = [
        data.where(data.station != "S05").stcov.cross_validate(data.stcov.fit(fit.model), left_out).predictions
        for data in (weather, changed)
    ]
    one, other = (result.sel(station="S04").to_dataarray() for result in results)
    np.testing.assert_allclose(one, other, rtol=1e-6)


def test_a_left_out_station_is_predicted_like_a_new_site(weather, fit):
    rest = weather.drop_sel(station="S04")
    new = rest.stcov.predict(rest.stcov.fit(fit.model), weather.sel(station=["S04"]))
    whole = weather.stcov.fit(fit.model)
    for left_out, tolerance in [(["S04"], 1e-4), (None, 0.02)]:
        predictions = weather.stcov.cross_validate(whole, left_out).predictions.sel(station=["S04"])
        np.testing.assert_allclose(predictions.to_dataarray(), new.to_dataarray(), atol=tolerance * 4)


@pytest.mark.parametrize("left_out", [None, ["s1", "s2", "s90"]])
def test_a_large_network_is_validated_in_patches(monkeypatch, left_out):
    model = stxr.Matern(sigma=1, nu=1, range=60, alpha=0.7, a=0.7, b=0.5) + stxr.Nugget(sigma=0.2)
    ds = direct.simulated(model, 1, 150, 12, width=500)
    fit = ds.stcov.fit(model, standardize=False)
    exact = ds.stcov.cross_validate(fit, left_out).scores.loc["all"]
    monkeypatch.setattr(kriging, "WHOLE", 100)
    monkeypatch.setattr(kriging, "PATCH", 150)
    local = ds.stcov.cross_validate(fit, left_out).scores.loc["all"]
    assert local.rmse != exact.rmse
    np.testing.assert_allclose(local, exact, rtol=0.04)


def test_compare_ranks_the_true_model_first(weather):
    options = {"own_past": True, "standardize": "station"}
    table = weather.stcov.compare(stxr.paper_models(), ["S12", "S13"], **options)
    assert table.index[0] == "NS-D" and table.clic.is_monotonic_increasing
    alone = weather.drop_sel(station=["S12", "S13"]).stcov.fit(stxr.paper_models()["S-E"], standardize="station")
    assert table.nll["S-E"] == alone.nll == table.attrs["fits"]["S-E"].nll
    assert table.crps["S-E"] == weather.stcov.cross_validate(alone, ["S12", "S13"], own_past=True).scores.crps["all"]


def test_a_profile_spans_the_legal_values_by_default():
    field = stxr.Matern(sigma=1, nu=0.5, range=2000, alpha=1, a=0.5)
    ds = direct.network(1, 4, 20).drop_vars(["x", "y"])
    ds = ds.assign_coords(lat=("station", [0, 20, 40, 60]), lon=("station", [0, 30, 10, 50]))
    np.testing.assert_allclose(ds.stcov.profile(field).index, np.linspace(0, 2 / 3, 11))
    np.testing.assert_allclose(ds.stcov.profile(stxr.Local(sigma=1, alpha=1), "a").index, np.linspace(0.1, 1, 10))
    with pytest.raises(stxr.StxrError, match="Give the values"):
        ds.stcov.profile("matern", "range")


def test_the_profile_over_b(weather, fit):
    b = fit.model.parts[1].b
    table = weather.stcov.profile("temporal + matern", values=[0, b, 1], standardize="station")
    separable = weather.stcov.fit("temporal + matern(b=0)", standardize="station")
    np.testing.assert_allclose(table.nll.iloc[:2], [separable.nll, fit.nll], atol=0.01)
    assert table.nll.idxmin() == b
    with pytest.raises(stxr.StxrError, match="has 2 free 'alpha'"):
        weather.stcov.profile("temporal + matern", "alpha", [1])


def test_windows_are_ranked_whatever_the_units(weather):
    options = {"distances": [250, "1000 km"], "lags": [1, 2, 30], "standardize": False}
    anomalies = weather[["temperature", "humidity"]].stcov.standardize("station")
    table = anomalies.stcov.select_window("temporal + matern", **options)
    assert table.steps[0] == 2 and set(table.steps[-2:]) == {1}
    assert table.share.max() == pytest.approx(1) and table.pairs.max() == 10 * (31 * 26) * (31 * 26 - 1) / 2
    scaled = anomalies.assign(humidity=anomalies.humidity * 1000).stcov.select_window("temporal + matern", **options)
    np.testing.assert_allclose(scaled.criterion, table.criterion, rtol=0.01)
