"""``stxr check``, and the plot that it draws."""

import matplotlib.pyplot as plt
import pandas as pd
import pytest
import xarray as xr
from click.testing import CliRunner

import stxr
from stxr.cli import main

MODEL = "matern(sigma=0.95,nu=0.5,range=400,alpha=1,a=0.7,b=0)+nugget(sigma=0.3)"


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.fixture
def ds(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = stxr.tutorial.western_france()[["temperature"]].isel(time=slice(31))
    ds.stcov.fit(MODEL).save("fit.nc")
    ds.temperature.loc[{"station": "S03", "time": ds.time[5]}] = 85
    ds.temperature.loc[{"station": "S07", "time": ds.time[10:25]}] = 4.5
    ds.to_netcdf("data.nc")
    return ds


def test_all_outputs(ds, tmp_path):
    result = run("check data.nc --fit fit.nc -o cleaned.nc --flags flags.nc --findings found.csv --map check.svg")
    assert result.exit_code == 0
    assert "stuck: S07 temperature" in result.output
    flags = xr.load_dataset("flags.nc").temperature
    assert (flags > 0).sum() == 16
    assert (xr.load_dataset("cleaned.nc").temperature.isnull() == (flags > 0)).all()
    assert pd.read_csv("found.csv")[["station", "finding"]].values.tolist() == [["S07", "stuck"]]
    assert "Station S07" in (tmp_path / "check.svg").read_text()


def test_two_outputs_cannot_share_a_file(ds):
    assert run("check data.nc -o out.csv --findings ./out.csv").exit_code == 2


def test_the_plot_marks_the_chosen_stations_flags(ds):
    check = ds.stcov.check(stxr.load_fit("fit.nc"))
    figure = ds.stcov.plot.check(check, station="S03")
    on_map, on_series = figure.axes
    assert on_map.get_legend_handles_labels()[1] == ["stuck (1)"]
    assert on_series.lines[1].get_ydata().tolist() == [85]
    plt.close(figure)
    with pytest.raises(stxr.StxrError, match="draws the result of"):
        ds.stcov.plot.check(check.flags)
