"""Gaps and standard errors on the paper's design. Usage: python benchmarks/accuracy.py [part ...]"""

import sys
import warnings
from pathlib import Path
from unittest.mock import patch

import numpy as np
import pandas as pd
import synthetic
from inputs import run_parts, show
from tqdm.auto import tqdm

import stxr

sys.path.append(str(Path(__file__).resolve().parents[1] / "examples"))
from simulation_study import NAMES, PAPER, TRUE, VALIDATION, numbers, samples

PAIRWISE = {"method": "pairwise", "window": (500, 2)}


def gaps_and_coverage(repetitions=100):
    rng, estimates, errors = np.random.default_rng(1), {}, {}
    for k, ds in enumerate(tqdm(samples(repetitions), disable=None)):
        ds = ds.drop_sel(station=VALIDATION)
        gappy = ds.map(lambda array: array.where(rng.random(array.shape) > 0.2))
        for case, (data, options) in {
            "conditional": (ds, {}),
            "conditional, 20% missing": (gappy, {}),
            "conditional, 30 days": (ds.isel(time=slice(30)), {}),
            "pairwise": (ds, PAIRWISE),
            "pairwise, 30 days": (ds.isel(time=slice(30)), PAIRWISE),
        }.items():
            fit = data.stcov.fit("matern", standardize=False, **options)
            estimates[case, k], errors[case, k] = numbers(fit), pd.Series(fit.params.std_error.values[:15], NAMES)
    error, std = pd.DataFrame(estimates).T - TRUE, pd.DataFrame(errors).T
    rmse, gaps = np.sqrt((error**2).groupby(level=0).mean()).T, error.loc["conditional, 20% missing"]
    show(
        "20% of the values missing at random",
        {
            "rmse": rmse["conditional, 20% missing"],
            "over that of complete data": rmse["conditional, 20% missing"] / rmse["conditional"],
            "bias / rmse": gaps.mean() / rmse["conditional, 20% missing"],
            "the same, complete": error.loc["conditional"].mean() / rmse["conditional"],
        },
        3,
    )
    # An estimate without a standard error counts as a miss.
    coverage = (error.abs() <= 1.96 * std).groupby(level=0).mean().T.drop(["a", "b"])
    show("The share of 95% intervals that hold the truth", pd.concat([coverage, coverage.agg(["mean", "min"])]), 3)


def fitted_climate(repetitions=20):
    """The climate is fitted too, and takes slow weather with it. The data are drawn by code of their own."""
    inside = []
    for seed in tqdm(range(repetitions), disable=None):
        params = synthetic.network(100, 1000, seed=seed).stcov.fit("temporal + matern + local").params
        params = params.query("not fixed and parameter != 'b'")
        truth = params.groupby(["part", "parameter"]).estimate.transform(lambda rows: synthetic.truth(*rows.name))
        inside.append(params.assign(inside=abs(params.estimate - truth) <= 1.96 * params.std_error))
    rows = pd.concat(inside)
    coverage = {**rows.groupby("parameter").inside.mean(), "all": rows.inside.mean()}
    show("100 stations × 1,000 days: 95% intervals that hold the truth", {"share": coverage})


def pairwise_spread(sets=10):
    """How much a root mean square error over 100 repetitions varies with the seed. The first set is the study's."""
    ratios = {}
    # Only the estimates count here, so the simulations behind their errors are spared.
    with patch("stxr.estimation.likelihoods.pairwise._SIMULATED_VALUES", 0):
        for seed in tqdm(range(2016, 2016 + sets), disable=None):
            data = (ds.drop_sel(station=VALIDATION) for ds in samples(100, seed))
            estimates = pd.DataFrame(numbers(ds.stcov.fit("matern", standardize=False, **PAIRWISE)) for ds in data)
            ratios[seed] = np.sqrt(((estimates - TRUE) ** 2).mean()) / PAPER.pairwise
    table = pd.DataFrame(ratios)
    table["pooled"] = np.sqrt((table**2).mean(axis=1))
    show("The pairwise RMSE over the paper's, by seed", pd.concat([table, table.agg(["max"])]), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (gaps_and_coverage, fitted_climate, pairwise_spread)})
