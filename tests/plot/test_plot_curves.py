import matplotlib
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from matplotlib.text import Text

import stxr
from stxr import StxrError

matplotlib.use("Agg")
MODEL = stxr.Matern(sigma=1, beta=-0.3, nu=0.5, range=200, alpha=1, a=0.75, b=0.5)
DOLLARS = r"$\nonsense{$"


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def januaries():
    return stxr.tutorial.western_france().sel(time=slice("2011", None))[["temperature", "humidity"]]


@pytest.fixture(scope="module")
def known(januaries):
    return januaries.stcov.fit(MODEL, method="pairwise", standardize="station")


def line(ax, label):
    return next(one for one in ax.lines if label in (one.get_label(), one.get_gid()))


def edges(ax):
    heights = np.concatenate([path.vertices[:, 1] for path in ax.collections[0].get_paths()])
    return heights.min(), heights.max()


def test_the_marginal_variograms_share_their_scale(januaries, known):
    table = januaries.stcov.variogram(known)
    own = table.sel(variable_1="humidity", variable_2="humidity")
    for figure in (januaries.stcov.plot.variogram(known), table.stcov.plot.variogram()):
        space, time = figure.axes
        np.testing.assert_allclose(line(space, "humidity").get_ydata(), own.variogram.sel(lag=0).dropna("distance"))
        np.testing.assert_allclose(line(time, "humidity").get_ydata(), own.variogram.sel(distance=0, lag=range(6)))
        assert space.get_ylim() == time.get_ylim() and time.get_xlabel() == "lag (days)"


def test_covariances_by_pair_follow_the_model_and_the_sign_of_the_lag(januaries, known):
    ax = januaries.stcov.plot.covariance(known, lag=-7, by_pair=True).axes[1]
    table = januaries.stcov.covariance(known, lags=7, by_pair=True)
    expected = table.covariance.sel(variable_1="temperature", variable_2="humidity", lag=-7)
    np.testing.assert_allclose(np.sort(line(ax, "empirical").get_ydata()), np.sort(expected, axis=None))
    distance, fitted = line(ax, "fitted").get_data()
    np.testing.assert_allclose(fitted, known.model.covariance(distance, -7)[0, 1], atol=1e-6)
    assert ax.get_title() == "temperature, humidity"


def test_covariances_in_time_use_the_nearest_distance(januaries):
    table = januaries.stcov.covariance(bins=[0, 150, 400, 800], standardize="station")
    (ax,) = table.stcov.plot.covariance(variable="humidity", distance=250).axes
    expected = table.isel(variable_1=1, variable_2=1, distance=2)
    np.testing.assert_allclose(line(ax, "empirical").get_ydata(), expected.covariance)
    assert f"at {expected.mean_distance.mean():.0f} km" in ax.get_xlabel()
    assert "fitted" not in [one.get_gid() for one in ax.lines]


def test_requests_that_a_table_cannot_meet(januaries, known):
    plot = januaries.stcov.covariance(known).stcov.plot
    for call, message in [
        (lambda: plot.covariance(lag=9), "from -5 to 5"),
        (lambda: plot.covariance(lag=1, distance=0), "not both"),
        (lambda: plot.covariance(distance=-1), "number of km"),
        (lambda: plot.covariance(known), "already computed"),
        (plot.variogram, "ds.stcov.variogram"),
        (lambda: plot.surface(known), "Give distance="),
    ]:
        with pytest.raises(StxrError, match=message):
            call()


def test_the_surface_is_the_models_covariance(januaries, known):
    ax = januaries.stcov.plot.surface(known, variable="humidity").axes[0]
    contours = ax.collections[1]
    h, u = contours.get_paths()[5].vertices.T
    np.testing.assert_allclose(known.model.covariance(h, u)[1, 1], contours.levels[5], atol=0.005)
    assert ax.get_ylim() == (0, 5) and 700 < ax.get_xlim()[1] < 720
    drifting = xr.Dataset().stcov.plot.surface(stxr.Advected(MODEL, velocity=[50, 0]), distance=300, lags=2)
    assert drifting.axes[0].get_ylim() == (-2, 2)


@pytest.mark.parametrize("calendar", ["standard", "noleap"])
def test_a_series_breaks_between_januaries(januaries, calendar):
    observed = januaries.convert_calendar(calendar)
    result = (observed + 1).assign(humidity_std=xr.full_like(observed.humidity, 2))
    figure = result.stcov.plot.series("humidity", "S03", observed)
    figure.canvas.draw()
    ax, truth = figure.axes[0], observed.humidity.sel(station="S03").values
    np.testing.assert_allclose(line(ax, "mean").get_ydata(), np.insert(truth + 1, 31, np.nan))
    np.testing.assert_allclose(line(ax, "observed").get_ydata(), truth)
    assert len(ax.collections[0].get_paths()) == 2
    assert edges(ax) == pytest.approx((truth.min() + 1 - 3.29, truth.max() + 1 + 3.29), abs=1e-3)
    assert any("2011" in label.get_text() for label in ax.get_xticklabels())


def test_envelopes_from_quantiles_and_draws(januaries, known):
    at = pd.DataFrame({"lon": [0.0, -1.0], "lat": [46.0, 47.0]})
    days = slice("2012-01-10", "2012-01-12")
    result = januaries.stcov.predict(known, at, days, quantiles=[0.9, 0.5, 0.1])
    quantiles = result.humidity_quantile.sel(point=1)
    assert edges(result.stcov.plot.series("humidity", 1).axes[0]) == (quantiles.min(), quantiles.max())
    draws = januaries.stcov.simulate(known, at, days, n=30, seed=1).isel(point=0)
    low, high = np.quantile(draws.humidity, [0.05, 0.95], axis=0)
    assert edges(draws.stcov.plot.series("humidity").axes[0]) == pytest.approx((low.min(), high.max()))


def test_a_series_needs_one_known_station(januaries):
    with pytest.raises(StxrError, match="Give one of S01"):
        januaries.stcov.plot.series("humidity")
    with pytest.raises(StxrError, match="no station S99"):
        januaries.stcov.plot.series("humidity", "S99")
    with pytest.raises(StxrError, match="another kind or calendar"):
        januaries.stcov.plot.series("humidity", "S01", januaries.assign_coords(time=np.arange(62)))


def test_scores_are_dots_or_boxes(januaries):
    table = pd.DataFrame({"rmse": [1.0, 2.0], "crps": [0.5, 0.7]}, pd.Index(["b", "a"], name="model"))
    rmse, crps = januaries.stcov.plot.scores(table).axes
    assert rmse.lines[0].get_ydata().tolist() == [1, 2] and crps.get_title() == "CRPS"
    assert [label.get_text() for label in rmse.get_xticklabels()] == ["b", "a"]
    (ax,) = januaries.stcov.plot.scores(pd.concat({k: table + k for k in range(5)}), "rmse").axes
    assert [tuple(box.get_path().get_extents().intervaly) for box in ax.patches] == [(2, 4), (3, 5)]
    with pytest.raises(StxrError, match="has the scores rmse, crps"):
        januaries.stcov.plot.scores(table, "mae")
    with pytest.raises(StxrError, match="compare"):
        januaries.stcov.plot.scores(table.reset_index(drop=True))


def test_names_are_shown_literally(januaries):
    plot = januaries[["humidity"]].rename(humidity=DOLLARS).stcov.plot
    table = pd.DataFrame({"rmse": [1.0], "model": [DOLLARS]})
    for figure in (plot.variogram(), plot.covariance(), plot.series(station="S01"), plot.scores(table)):
        figure.canvas.draw()
        assert any(DOLLARS in text.get_text() for text in figure.findobj(Text))
