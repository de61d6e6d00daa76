"""A program written against the manual of release 0.1. It must keep running as it is, so only ever add to it."""

import pickle
import shlex

import cases
import matplotlib
import numpy as np
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner
from matplotlib import pyplot
from matplotlib.figure import Figure

import stxr
from stxr.accessor import StcovAccessor
from stxr.cli import main
from stxr.plot import Plots
from stxr.results import Validation

matplotlib.use("agg")
pytestmark = pytest.mark.filterwarnings("ignore::stxr.StxrWarning")
SMALL = "matern(nu=0.5, a=0.5) + nugget"


@pytest.fixture(scope="module")
def ds():
    return cases.hills()[["temperature", "humidity"]].sel(time=slice("2018-01", "2018-06"))


@pytest.fixture(scope="module")
def fit(ds):
    return ds.stcov.fit()


def test_the_default_fit_reads_as_before(ds, fit, tmp_path):
    assert isinstance(ds.stcov, StcovAccessor) and isinstance(fit, stxr.Fit)
    assert (fit.variables, fit.method) == (("temperature", "humidity"), "conditional")
    km, steps = fit.window
    assert (fit.window.km, fit.window.steps) == (km, steps) and fit.clic > 2 * fit.nll and fit.converged
    regional, field, local = fit.model.parts[:3]
    assert regional.sigma.shape == field.sigma.shape == field.nu.shape == field.range.shape == (2,)
    assert field.beta.shape == field.amplitude.shape == (2, 2) and field.tau == 1 and 0 < local.a <= 1
    assert fit.model.covariance([0, 50, 100], 1).shape == (2, 2, 3)
    columns = ["part", "parameter", "variable", "estimate", "std_error", "units", "fixed", "note"]
    assert list(fit.params.columns[:8]) == columns
    assert fit.params.query("part == 'matern' and parameter == 'nu'").variable.tolist() == list(fit.variables)
    assert {"temporal", "matern", "local", "total"} <= set(fit.colocated.index)
    assert "matern" in repr(fit) and "matern" in fit._repr_html_()
    fit.save(tmp_path / "fit.nc", overwrite=False)
    assert stxr.load_fit(path=tmp_path / "fit.nc").model == fit.model == pickle.loads(pickle.dumps(fit)).model


def test_every_argument_of_fit(ds, fit):
    chosen = ds.stcov.fit(
        model=stxr.Temporal() + stxr.Matern(b=0, shared=("nu", "range")),
        variables=["humidity", "temperature"],
        method="pairwise",
        window=("200 km", "2D"),
        standardize="station",
        unit_variance=False,
        transform={"humidity": ("logit", 0, 101)},
        start=cases.KNOWN,
    )
    assert chosen.window == (200, 2) and chosen.variables[0] == "humidity"
    anomalies = ds.stcov.standardize().isel(time=slice(20))
    assert anomalies.temperature.stcov.fit(SMALL, method="full", standardize=False).window is None


def test_a_default_fit_and_a_named_one_start_each_other(ds, fit):
    named = ds.stcov.fit("temporal + matern + local", start=fit)
    assert [type(part) for part in named.model.parts] == [stxr.Temporal, stxr.Matern, stxr.Local]
    assert ds.stcov.fit(start=named).converged
    assert ds.stcov.fit(fit.model).model == fit.model


def test_predictions(ds, fit):
    towns = pd.DataFrame({"lat": [45.6, 46.1], "lon": [6.5, 7.3]}, index=["here", "there"])
    result = ds.stcov.predict(fit=fit, at=towns, time="2018-03-01", past=1, future="1D", quantiles=[0.1, 0.9])
    assert result.temperature.shape == result.temperature_std.shape == (2,)
    assert (result.temperature_quantile.sel(quantile=0.9) > result.temperature).all()
    assert ds.stcov.predict(fit, ds.stcov.grid(spacing="50 km"), "2018-03").humidity.dims == ("lat", "lon", "time")
    ahead = ds.stcov.forecast(fit=fit, at=["A", "B"], time="2018-07-01", lead=1, past=3, quantiles=0.5)
    assert ahead.humidity_quantile.notnull().all()
    filled = ds.chunk().stcov.fill_gaps(fit=fit, past=1, future=1)
    assert filled.humidity.chunks and filled.humidity.notnull().all()
    np.testing.assert_array_equal(filled.humidity_std == 0, ds.humidity.notnull())
    draws = ds.stcov.simulate(fit=fit, at=towns, time=ds.time[:3], n=4, seed=0, past=1, future=1)
    assert dict(draws.temperature.sizes) == {"realization": 4, "point": 2, "time": 3}
    parts = ds.stcov.decompose(fit=fit, past=1, future=1)
    assert parts.sel(component="matern").colocated.shape == (2, 2)
    anomalies = ds.stcov.standardize(method=fit)
    np.testing.assert_allclose(parts.temperature.sum("component"), anomalies.temperature, atol=1e-5)
    assert list(ds.stcov.standardize("station", variables="humidity", transform="sqrt")) == ["humidity"]


def test_diagnostics(ds, fit):
    check = ds.stcov.cross_validate(fit=fit, stations=["A", "B"], own_past=True, past=1)
    assert isinstance(check, Validation) and list(check.scores.index) == ["temperature", "humidity", "all"]
    assert list(check.scores.columns[:6]) == ["rmse", "mae", "crps", "logs", "joint_logs", "coverage90"]
    assert "humidity_std" in check.predictions and {"humidity_error", "humidity_pit"} <= set(check.residuals)
    assert {"humidity_rmse", "humidity_bias", "humidity_coverage90"} <= set(check.by_station)
    assert set(ds.stcov.variogram(fit=fit, bins=[0, 80, 300], lags="2D")) >= {"variogram", "fitted", "count"}
    pairs = ds.stcov.covariance(by_pair=True, variables="humidity", standardize="station", transform="log")
    assert pairs.covariance.dims == ("variable_1", "variable_2", "station_1", "station_2", "lag")

    options = {"variables": "temperature", "unit_variance": True, "standardize": "station", "transform": None}
    table = ds.stcov.compare(models={"one": SMALL}, stations=["C"], own_past=False, past=1, **options)
    assert table.attrs["fits"]["one"].nll == table.nll["one"] and table.rmse["one"] > 0
    assert list(ds.stcov.profile(model=SMALL, parameter="b", values=[0, 1], **options).index) == [0, 1]
    windows = ds.stcov.select_window(model=SMALL, distances=[150, 300], lags=[1], method="pairwise", **options)
    assert list(windows.columns) == ["km", "steps", "criterion", "pairs", "share"]


def test_plots(ds, fit):
    field = ds.stcov.predict(fit, ds.stcov.grid(60), "2018-03-01")
    draws = stxr.simulate(model=fit.model, at=ds.stcov.grid(60), time=2, n=1, seed=0, variables=["one", "two"])
    table = pd.DataFrame({"rmse": [1.0, 2.0]}, pd.Index(["a", "b"], name="model"))
    assert isinstance(ds.stcov.plot, Plots)
    for draw in [
        lambda: field.stcov.plot.map(variable="temperature", time=None, ax=None, cmap="cividis"),
        lambda: draws.stcov.plot.fields(variable="one", time=1),
        lambda: ds.stcov.plot.stations(highlight=["A"], labels=False),
        lambda: ds.stcov.plot.variogram(fit=fit, variable="humidity", lags=2),
        lambda: ds.stcov.plot.covariance(fit=fit, variable="humidity", lag=1, distance=None),
        lambda: ds.stcov.plot.surface(model=fit, variable="humidity", distance=100, lags=3),
        lambda: ds.stcov.fill_gaps(fit).stcov.plot.series(
            variable="humidity", station="E", observed=ds, time="2018-02"
        ),
        lambda: ds.stcov.plot.scores(table=table, columns="rmse"),
        lambda: ds.stcov.plot.calibration(validation=ds.stcov.cross_validate(fit), variable="humidity"),
    ]:
        figure = draw()
        assert isinstance(figure, Figure) and figure.axes[0].has_data()
        pyplot.close(figure)


def test_models():
    time = {"alpha": 0.5, "a": 0.7}
    space = {"sigma": 1, "nu": 0.5, "range": 100, "b": 0.5, "tau": 1, **time}
    field = stxr.Advected(stxr.Anisotropic(stxr.Matern(**space), angle=30, ratio=0.5), velocity=[20, 5])
    model = field + stxr.Cauchy(lam=1, **space) + stxr.FlexibleMatern(persistence=0.3, alpha2=1, a2=1, **space)
    model = model + stxr.Temporal(sigma=1, **time) + stxr.Local(sigma=1, **time) + stxr.Nugget(sigma=1)
    assert model.covariance(h=0, u=0).item() == pytest.approx(6) and model.parts[0].model.model.nu == 0.5
    assert list(stxr.paper_models(temporal=False)) == ["S-E", "NS-E", "S-D", "NS-D"]
    assert {"advected", "anisotropic", "cauchy", "flexible_matern", "local", "nugget"} <= set(stxr.list_models())
    assert stxr.tutorial.western_france(seed=1).temperature.shape == (13, 310)
    assert issubclass(stxr.StxrError, ValueError) and issubclass(stxr.StxrWarning, UserWarning) and stxr.__version__


def test_a_plugin(ds):
    class ReleasedPlugin(stxr.Model):
        range = stxr.Parameter("(0, inf)", start=lambda data: data.range, units="km", search=(1, 1e5))
        rho = stxr.Parameter("(0, 1)", start=lambda data: data.autocorrelation, limits=lambda known, d: (0, 1))
        share = stxr.Parameter("[0, 1)", start=0.3, per_variable=True, components=(), default=None, periodic=False)

        def covariance(self, h, u):
            return self.lag_covariance(stxr.Lag(h, u, h == 0))

        def lag_covariance(self, lag):
            assert (lag.east is None) == (lag.north is None) == (lag.dimensions > 2)
            own, common, time = np.sqrt(self.share), np.sqrt(1 - self.share), self.rho ** np.abs(lag.steps)

            def term(weight, space):
                correlation = np.broadcast_to(space * time, lag.shape)
                return np.multiply.outer(self.amplitude * np.outer(weight, weight), correlation)

            return term(own, lag.same_station) + term(common, np.exp(-lag.distance / self.range))

    stxr.testing.check_model(model=ReleasedPlugin, seed=0)
    assert ds.stcov.fit("temporal + released_plugin").model.parts[1].share.shape == (2,)


@pytest.fixture
def files(ds, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    table = ds.to_dataframe().reset_index()
    table[["station", "time", "temperature", "humidity"]].to_csv("data.csv", index=False)
    table[["station", "lat", "lon", "elevation"]].drop_duplicates().to_csv("sites.csv", index=False)
    pd.DataFrame({"station": ["farm"], "lat": [46.0], "lon": [7.0]}).to_csv("farms.csv", index=False)


def test_every_argument_of_the_reader(ds, files):
    read = stxr.open_stations(
        source="data.csv",
        stations="sites.csv",
        columns={"station": "station", "time": "time"},
        layout="long",
        variable=None,
        units="temperature=degC",
        missing=[-99],
        duplicates="error",
        date_format="ymd",
        timezone="UTC",
        provider="none",
        encoding="utf-8",
        separator=",",
        decimal=".",
        header=1,
        sheet=None,
    )
    np.testing.assert_allclose(read.temperature, ds.temperature)
    np.testing.assert_allclose(read.elevation, ds.elevation)


def test_the_command_line(files):
    def run(line):
        result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False)
        assert result.exit_code == 0, result.stderr
        return result.stdout

    data = "data.csv --stations sites.csv --read date_format=ymd"
    assert "humidity" in run(f"describe {data}") and "advected(MODEL, velocity)" in run("models")
    assert "matern" in run(f"fit {data} --variables temperature -o fit.nc")
    flags = "--method pairwise --window 300km,2D --standardize station --transform humidity=logit,0,101"
    assert "pairwise" in run(f"fit {data} --model '{SMALL}' {flags} --output fit.nc --overwrite")
    run(f"predict fit.nc {data} --time last --grid 40 --variables humidity -o field.nc --map map.png")
    assert list(xr.load_dataset("field.nc")) == ["humidity", "humidity_std"]
    run(f"predict fit.nc {data} --time 2018-03-01/2018-03-05 --at farms.csv -o weather.csv")
    assert pd.read_csv("weather.csv").station.tolist() == ["farm"] * 5
    run(f"validate fit.nc {data} --leave-out A,B --own-past -o scores.csv")
    assert pd.read_csv("scores.csv").variable.tolist() == ["temperature", "humidity", "all"]
    assert "stxr-demo.png" in run("demo") and stxr.__version__ in run("--version")
