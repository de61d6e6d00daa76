"""The simulation study of Bourotte, Allard and Porcu (2016), with each of its tables.

Usage: python examples/simulation_study.py [repetitions] [folder for the box plots]
"""

import sys
import time
import warnings
from itertools import product
from pathlib import Path

import numpy as np
import pandas as pd
from tqdm.auto import tqdm

import stxr

TRUTH = stxr.Matern(
    sigma=1,
    beta=[[1, -0.4, -0.4], [-0.4, 1, 0.25], [-0.4, 0.25, 1]],
    nu=[0.7, 0.8, 0.4],
    range=[250, 200, 350],
    alpha=0.9,
    a=0.5,
    b=0.8,
)
NAMES = [
    *("sigma1", "sigma2", "sigma3", "beta12", "beta13", "beta23", "nu1", "nu2", "nu3"),
    *("range1", "range2", "range3", "alpha", "a", "b"),
]
TRUE = pd.Series([1, 1, 1, -0.4, -0.4, 0.25, 0.7, 0.8, 0.4, 250, 200, 350, 0.9, 0.5, 0.8], NAMES)
#: The root mean square errors that the paper reports.
PAPER = pd.DataFrame(
    {
        "pairwise": [
            0.042,
            0.038,
            0.036,
            0.092,
            0.089,
            0.104,
            0.111,
            0.122,
            0.066,
            50.2,
            34.5,
            100.7,
            0.107,
            0.071,
            0.232,
        ],
        "full": [0.030, 0.025, 0.028, 0.018, 0.018, 0.020, 0.088, 0.123, 0.069, 42.0, 34.0, 106.4, 0.087, 0.027, 0.215],
    },
    NAMES,
)
VALIDATION = ["S12", "S13"]
WINDOWS = list(product([250, 500, 750], [2, 5, 10]))
METHODS = {"pairwise": {"window": (500, 2)}, "full": {}, "conditional": {}}
SCORES = ["rmse", "mae", "crps", "logs", "joint_logs"]


def samples(repetitions, seed=2016):
    """The paper's design: three variables at 13 stations, over 30 days in each of ten independent years."""
    days = pd.date_range("2003", "2012-12-31")
    days = days[(days.month == 1) & (days.day <= 30)]
    draws = stxr.simulate(TRUTH, stxr.tutorial.western_france(), days, n=repetitions, seed=seed)
    return [draws.isel(realization=k, drop=True) for k in range(repetitions)]


def numbers(fit):
    """The 15 estimates."""
    model = fit.model
    values = [*model.sigma, *model.beta[np.triu_indices(3, 1)], *model.nu, *model.range, model.alpha, model.a, model.b]
    return pd.Series(values, NAMES)


def repetition(ds, windows):
    """The estimates by method, those of the pairwise method by window, and the four models' scores by method."""
    tables = {
        method: ds.stcov.compare(
            stxr.paper_models(temporal=False), VALIDATION, own_past=True, method=method, standardize=False, **options
        )
        for method, options in METHODS.items()
    }
    by_method = {method: numbers(table.attrs.pop("fits")["NS-D"]) for method, table in tables.items()}
    training = ds.drop_sel(station=VALIDATION)
    by_window = {
        w: numbers(training.stcov.fit("matern", method="pairwise", window=w, standardize=False)) for w in windows
    }
    return pd.DataFrame(by_method).T, pd.DataFrame(by_window).T, pd.concat(tables, names=["method"])


def study(repetitions, windows=WINDOWS):
    """The paper's tables, by their title, and all scores."""
    data = samples(repetitions)
    with warnings.catch_warnings():
        # The study keeps every estimate, also one that stops at a limit.
        warnings.simplefilter("ignore", stxr.StxrWarning)
        runs = [repetition(ds, windows) for ds in tqdm(data, desc="Repetitions", disable=None)]
    estimates, by_window, scores = (pd.concat(parts) for parts in zip(*runs, strict=True))

    # A range's variance in km² would swamp the others, so each positive parameter counts by its logarithm.
    logarithms = np.log(by_window.filter(regex="sigma|nu|range|alpha"))
    grouped = by_window.assign(**logarithms).groupby(level=[0, 1])
    grid = [sorted({window[k] for window in windows}) for k in range(2)]
    godambe = data[0].drop_sel(station=VALIDATION).stcov.select_window("matern", *grid, standardize=False)
    window_table = pd.DataFrame(
        {
            "summed variance": grouped.var(ddof=0).sum(axis=1),
            "share of pairs": godambe.set_index(["km", "steps"])["share"].rename_axis([None, None]),
            "mean b": grouped["b"].mean(),
            "deviation of b": grouped["b"].std(ddof=0),
        }
    )
    errors = (estimates - TRUE).groupby(level=0)
    rmse = errors.apply(lambda error: np.sqrt((error**2).mean())).T
    efficiency = pd.concat({"bias": errors.mean().T, "deviation": errors.std(ddof=0).T, "rmse": rmse}, axis=1)
    ratios = pd.DataFrame(
        {
            "pairwise / the paper's": rmse.pairwise / PAPER.pairwise,
            "full / the paper's": rmse.full / PAPER.full,
            "full / pairwise": rmse.full / rmse.pairwise,
            "conditional / full": rmse.conditional / rmse.full,
        }
    )
    summaries = {method: estimates.loc[[method]].describe().T.drop(columns=["count", "std"]) for method in METHODS}
    lowest = scores["clic"].groupby(level="method").apply(lambda clic: pd.Series(clic.index[::4].get_level_values(1)))
    return {
        "Windows": window_table,
        "Estimates": pd.concat(summaries),
        "Errors": efficiency,
        "Ratios of root mean square errors": ratios,
        "Mean scores": scores[SCORES].groupby(level=["method", "model"]).mean(),
        "Times that each model has the lowest CLIC": lowest.groupby(level="method")
        .value_counts()
        .unstack(fill_value=0),
    }, scores


if __name__ == "__main__":
    began = time.perf_counter()
    tables, all_scores = study(int(sys.argv[1]) if len(sys.argv) > 1 else 100)
    for title, table in tables.items():
        print(f"\n## {title}\n\n{table.round(4).to_string()}")
    print(f"\nThe study took {(time.perf_counter() - began) / 60:.1f} minutes.")
    if len(sys.argv) > 2:
        figure = stxr.tutorial.western_france().stcov.plot.scores(all_scores.loc["pairwise"])
        figure.savefig(Path(sys.argv[2]) / "study-scores.png", dpi=130)
