"""Temperatures in the mountains, at sites never measured. Usage: python benchmarks/terrain.py [part ...]

The rivals share no code with the package. Each has the best of its settings, chosen on the very data that it is
scored on. gridpp is optional, from PyPI.
"""

import itertools
import warnings
from importlib.util import find_spec

import numpy as np
import pandas as pd
import xarray as xr
from inputs import OUTPUT, path, run_parts, show
from weather import distances, rmse

import stxr

UNADAPTED = "temporal + matern + local"
#: gridpp analyses the field once for each station and time, so it is scored on about this many times.
GRIDPP_TIMES = 40


def networks():
    for name, file, variables, years in [
        ("Trentino", "trentino_daily", ["tmin", "tmax"], slice("1993", "2002")),
        ("Croatia", "croatia_tmean_daily", ["tmean"], slice(None)),
        ("Colorado", "colorado_monthly", ["tmin", "tmax"], slice("1968", "1997")),
    ]:
        yield name, with_enough(xr.load_dataset(path(f"data/{file}.nc"))[variables].sel(time=years), 60)


def with_enough(ds, values):
    return ds.isel(station=(ds.to_dataarray().count("time") > values).any("variable").values)


def drift_kriging_errors(values, distance, elevation, scale, nugget):
    """Each station from the others at the same time, with elevation as an external drift (Dubrule's formula)."""
    errors = np.full(values.shape, np.nan)
    for time, column in enumerate(values.T):
        seen = np.flatnonzero(~np.isnan(column))
        if len(seen) > 3:
            covariance = np.exp(-distance[np.ix_(seen, seen)] / scale) + nugget * np.eye(len(seen))
            drift = np.column_stack([np.ones(len(seen)), elevation[seen] / 1000])
            inverse = np.linalg.inv(np.block([[covariance, drift], [drift.T, np.zeros((2, 2))]]))[:-2, :-2]
            errors[seen, time] = -inverse @ column[seen] / np.diag(inverse)
    return errors


def best_drift_kriging(ds, name):
    arguments = ds[name].values.astype(float), distances(ds), ds.elevation.values.astype(float)
    settings = itertools.product([30, 150], [0.02, 0.1, 0.4])
    return min(rmse(drift_kriging_errors(*arguments, *setting)) for setting in settings)


def best_gridpp(ds, name, times):
    """Optimal interpolation of what a regression on elevation leaves, with a horizontal and a vertical scale."""
    import gridpp

    lat, lon, elevation = (ds[key].values.astype(float) for key in ("lat", "lon", "elevation"))
    settings = list(itertools.product([30_000, 60_000, 120_000], [300, 700], [0.1, 0.5]))
    errors = []
    for column in ds[name].values[:, times].T.astype(float):
        seen = np.flatnonzero(~np.isnan(column))
        for station in seen:
            others = seen[seen != station]
            background = np.polyval(np.polyfit(elevation[others], column[others], 1), elevation)
            target, points = (gridpp.Points(lat[rows], lon[rows], elevation[rows]) for rows in ([station], others))
            row = []
            for horizontal, vertical, noise in settings:
                structure, ratios = gridpp.BarnesStructure(horizontal, vertical), np.full(len(others), noise)
                data = (points, column[others], ratios, background[others])
                row.append(gridpp.optimal_interpolation(target, background[[station]], *data, structure, 50)[0])
            errors.append(np.array(row) - column[station])
    return min(map(rmse, np.transpose(errors)))


def never_measured():
    rows = {}
    for place, ds in networks():
        fit = ds.stcov.fit()
        ours, unadapted = ds.stcov.cross_validate(fit), ds.stcov.cross_validate(ds.stcov.fit(UNADAPTED))
        times = np.linspace(0, ds.sizes["time"] - 1, GRIDPP_TIMES).astype(int)
        print(f"{place}: {fit.context.findings}")
        for name in ds:
            rows[place, name] = {
                "fit()": ours.scores.rmse[name],
                "coverage90": ours.scores.coverage90[name],
                "unadapted": unadapted.scores.rmse[name],
                "drift kriging": best_drift_kriging(ds, name),
                "fit(), some times": rmse(ours.residuals[f"{name}_error"].values[:, times]),
                "gridpp, same times": best_gridpp(ds, name, times) if find_spec("gridpp") else np.nan,
            }
    show("RMSE with each station left out in turn", pd.DataFrame(rows).T, 3)


def held_out(train, test, **options):
    """The squared errors at stations that a fit never saw, and whether they are inside the 90% interval."""
    result = train.stcov.predict(train.stcov.fit(**options), test[["lat", "lon", "elevation"]])
    error = (result[list(test)] - test).to_dataarray().values
    std = result[[f"{name}_std" for name in test]].to_dataarray().values
    scored = ~np.isnan(error)
    return error[scored] ** 2, abs(error[scored]) <= 1.645 * std[scored]


def drift_kriging_held_out(train, test, scale, nugget):
    both = xr.concat([train, test], "station")
    distance, elevation, size = distances(both), both.elevation.values / 1000, train.sizes["station"]
    drift, squares = np.column_stack([np.ones_like(elevation), elevation]), []
    for column in both.to_dataarray().transpose("variable", "time", "station").values.reshape(-1, len(drift)):
        seen = np.flatnonzero(~np.isnan(column[:size]))
        if len(seen) > 2:
            covariance = np.exp(-distance[seen] / scale)
            system = np.block(
                [[covariance[:, seen] + nugget * np.eye(len(seen)), drift[seen]], [drift[seen].T, np.zeros((2, 2))]]
            )
            weights = np.linalg.solve(system, np.vstack([covariance[:, size:], drift[size:].T]))[:-2]
            squares.append((column[seen] @ weights - column[size:]) ** 2)
    return np.nanmean(squares)


def sparse_and_short():
    """Fits on a few stations or a few steps, scored at the other stations. Each row pools five random choices."""
    rows = {}
    pacific = xr.load_dataset(path("data/pnw_t2m_forecast.nc"))[["t2m"]].dropna("station", subset=["elevation"])
    for place, whole in [*networks(), ("Pacific Northwest", pacific)]:
        for stations, steps in [(12, 365), (30, 365), (30, 30)]:
            ds = whole.isel(time=slice(steps))
            ds = with_enough(ds, 0.75 * ds.sizes["time"])
            splits = [np.random.default_rng(seed).permutation(ds.sizes["station"]) for seed in range(5)]
            splits = [(ds.isel(station=order[:stations]), ds.isel(station=order[stations:])) for order in splits]
            squares, inside = map(np.concatenate, zip(*(held_out(*split) for split in splits), strict=True))
            unadapted = np.concatenate([held_out(*split, model=UNADAPTED)[0] for split in splits])
            settings = itertools.product([30, 150], [0.02, 0.1, 0.4])
            drift = min(np.mean([drift_kriging_held_out(*split, *each) for split in splits]) for each in settings)
            rows[place, stations, ds.sizes["time"]] = {
                "fit()": squares.mean() ** 0.5,
                "coverage90": inside.mean(),
                "unadapted": unadapted.mean() ** 0.5,
                "drift kriging": drift**0.5,
            }
    show("RMSE at stations that the fit never saw, by stations and steps", pd.DataFrame(rows).T, 3)


def inversion():
    """Croatia on its DEM, on the winter day when the high stations were warmest against the low ones."""
    ds, dem = (xr.load_dataset(path(f"data/croatia_{name}.nc")) for name in ("tmean_daily", "dem"))
    inland = ds.tmean.where(ds.dist_sea > 40)
    warmer = inland.where(ds.elevation > 600).mean("station") - inland.where(ds.elevation < 250).mean("station")
    day = warmer.idxmax("time").values
    field = ds.stcov.predict(ds.stcov.fit(variables="tmean"), dem, day)
    OUTPUT.mkdir(exist_ok=True)
    field.stcov.plot.map(cmap="RdBu_r").savefig(OUTPUT / "inversion.png", dpi=130)
    print(f"On {str(day)[:10]} the inland hills were {warmer.max():.1f} degC warmer. See {OUTPUT / 'inversion.png'}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (never_measured, sparse_and_short, inversion)})
