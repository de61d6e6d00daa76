"""Filling gaps, and intervals that hold. Usage: python benchmarks/gaps.py [part ...]

The rival is regression on the best-correlated neighbours. It shares no code with the package.
"""

import warnings

import numpy as np
import pandas as pd
import xarray as xr
from inputs import THREE, knmi, noaa, path, run_parts, show
from synthetic import network
from terrain import UNADAPTED, with_enough
from weather import rmse

import stxr

BLOCK = 30
HIDDEN_SHARE = 0.05
NEIGHBOURS = 8
#: A neighbour must have reported together with the station on this many days.
LEAST_OVERLAP = 200


def with_hidden_blocks(ds):
    """Each block of days at each station is hidden by chance, in all variables."""
    blocks = np.arange(ds.sizes["time"]) // BLOCK
    chosen = np.random.default_rng(0).random((ds.sizes["station"], blocks[-1] + 1)) < HIDDEN_SHARE
    return ds.where(xr.DataArray(~chosen[:, blocks], dims=("station", "time")))


def neighbour_regression(array, wanted):
    """Least squares on the anomalies of the best-correlated neighbours that report, for the wanted cells."""
    values = array.transpose("station", "time").values.astype(float)
    angle = 2 * np.pi * array.time.dt.dayofyear.values[:, None] / 365.25 * np.arange(1, 4)
    basis = np.column_stack([np.ones(len(angle)), np.cos(angle), np.sin(angle)])
    seen = ~np.isnan(values)
    season = np.array([basis @ np.linalg.lstsq(basis[ok], row[ok])[0] for row, ok in zip(values, seen, strict=True)])
    anomalies = values - season
    correlation = pd.DataFrame(anomalies.T).corr(min_periods=LEAST_OVERLAP).fillna(-1).to_numpy()

    result = np.full(values.shape, np.nan)
    slopes = {}
    for station, day in np.argwhere(wanted):
        ranked = np.argsort(-correlation[station])
        best = ranked[seen[ranked, day] & (correlation[station, ranked] > -1)][:NEIGHBOURS]
        while (together := seen[station] & seen[best].all(axis=0)).sum() < LEAST_OVERLAP and len(best) > 1:
            best = best[:-1]
        design = np.vstack([np.ones(len(together)), anomalies[best]]).T
        key = (station, *best)
        if key not in slopes:
            slopes[key] = np.linalg.lstsq(design[together], anomalies[station, together])[0]
        result[station, day] = season[station, day] + design[day] @ slopes[key]
    return result


def hidden_gaps():
    trentino = xr.load_dataset(path("data/trentino_daily.nc")).sel(time=slice("1993", "2002"))
    rows = {}
    for place, whole, rain in [
        ("Trentino", trentino, "precip"),
        ("KNMI", knmi("2003", "2012"), "precipitation"),
        ("NOAA", noaa(), "precipitation"),
    ]:
        for variables in (["tmin", "tmax"], [rain]):
            ds = with_enough(whole[variables], 365).transpose("station", "time")
            gappy = with_hidden_blocks(ds)
            filled = gappy.stcov.fill_gaps(gappy.stcov.fit())
            unadapted = gappy.stcov.fill_gaps(gappy.stcov.fit(UNADAPTED))
            for name in variables:
                hidden = (ds[name].notnull() & gappy[name].isnull()).values
                truth = ds[name].values[hidden]
                error = filled[name].values[hidden] - truth
                regression = neighbour_regression(gappy[name], hidden)[hidden].clip(0 if name == rain else None)
                rows[place, name] = {
                    "fit()": rmse(error),
                    "regression": rmse(regression - truth),
                    "ratio": rmse(error) / rmse(regression - truth),
                    "unadapted": rmse(unadapted[name].values[hidden] - truth),
                    "within 1.645 std": np.mean(abs(error) <= 1.645 * filled[f"{name}_std"].values[hidden]),
                }
    show("RMSE on hidden blocks of 30 days", pd.DataFrame(rows).T, 3)


def held_out_years():
    train = knmi("2003", "2012")[THREE]
    test = knmi("2013", "2022")[THREE]
    rows = {}
    for label, model in {"fit()": None, "unadapted": UNADAPTED}.items():
        result = test.stcov.cross_validate(train.stcov.fit(model), own_past=True)
        for name in THREE:
            pit = result.residuals[f"{name}_pit"]
            inside = (abs(pit - 0.5) <= 0.45).where(pit.notnull())
            by_station = inside.mean("time")
            by_month = inside.groupby("time.month").mean(...)
            rows[label, name] = {
                "crps of all": result.scores.crps["all"],
                "90%: worst station": float(by_station.min()),
                "best station": float(by_station.max()),
                "worst month": float(by_month.min()),
                "best month": float(by_month.max()),
                "99%": float((abs(pit - 0.5) <= 0.495).sum() / pit.count()),
            }
    show("KNMI, fitted on 2003-2012 and scored on 2013-2022", pd.DataFrame(rows).T)


def cost_of_adapting():
    """Where the model is the truth, there is nothing to adapt to. Later times are scored."""
    rows = {}
    for stations, days in [(12, 30), (12, 365), (12, 3650), (60, 30), (60, 365), (60, 3650)]:
        both = network(stations, 2 * days)
        train = both.isel(time=slice(days))
        test = both.isel(time=slice(days, None))
        fits = [train.stcov.fit(), train.stcov.fit(UNADAPTED)]
        rows[stations, days] = {"adapted": ", ".join(fits[0].adapted)}
        for own_past in (True, False):
            ours, plain = (test.stcov.cross_validate(fit, own_past=own_past).scores.crps["all"] for fit in fits)
            rows[stations, days][f"own_past={own_past}"] = round(ours / plain, 4)
    show("Simulated data: the CRPS of fit() over that of the unadapted model", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (hidden_gaps, held_out_years, cost_of_adapting)})
