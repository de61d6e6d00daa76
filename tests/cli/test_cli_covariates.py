"""Covariates reach a fit and its targets from tables."""

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import stxr
from stxr.cli import main


def run(line):
    return CliRunner().invoke(main, line.split(), catch_exceptions=False)


@pytest.mark.parametrize("data", ["data.csv --stations sites.csv", "all.csv"])
def test_the_climate_follows_a_covariate_in_a_table(data, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    ds = stxr.tutorial.western_france()[["temperature"]].isel(time=slice(62))
    inland = np.random.default_rng(0).uniform(0, 100, ds.sizes["station"])
    ds = ds.assign_coords(dist_sea=("station", inland))
    ds["temperature"] = ds.temperature - ds.temperature.mean("time") - 0.1 * ds.dist_sea
    ds.to_dataframe().iloc[1:].to_csv("all.csv")
    ds.temperature.reset_coords(drop=True).to_dataframe().to_csv("data.csv")
    ds.drop_dims("time").to_dataframe().assign(visits=inland // 7).to_csv("sites.csv")
    farms = pd.DataFrame({"station": ["coast", "inland"], "lat": 47.5, "lon": -1.5, "cows": [3, 4]})
    farms.to_csv("bare.csv", index=False)
    farms.assign(dist_sea=[10, 90]).to_csv("farms.csv", index=False)

    assert run(f"fit {data} --model matern(nu=0.5,b=0)+nugget --covariates dist_sea -o fit.nc").exit_code == 0
    assert run(f"predict fit.nc {data} --time last --at farms.csv -o farms_out.csv").exit_code == 0
    result = pd.read_csv("farms_out.csv")
    assert result.temperature[0] - result.temperature[1] == pytest.approx(8, abs=0.5)
    assert run(f"predict fit.nc {data} --time last -o own.csv").exit_code == 0
    assert "cows" not in result and "visits" not in pd.read_csv("own.csv")
    assert "no column of numbers 'dist_sea'" in run(f"predict fit.nc {data} --at bare.csv -o no.csv").stderr
