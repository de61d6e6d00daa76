"""How well real weather is predicted. Usage: python benchmarks/weather.py [part ...]"""

import warnings

import numpy as np
import pandas as pd
from inputs import THREE, brittany, irish, knmi, noaa, run_parts, show
from pyproj import Geod

import stxr


def distances(ds):
    lon, lat = (np.broadcast_to(ds[name].values, (ds.sizes["station"],) * 2).copy() for name in ("lon", "lat"))
    return Geod(ellps="WGS84").inv(lon, lat, lon.T.copy(), lat.T.copy())[2] / 1000


def inverse_distance(values, distance, power):
    """Each station from the others at the same time, for values on (station, time)."""
    weights = np.where(np.eye(len(distance)), 0, np.maximum(distance, 1e-3) ** -power)
    with np.errstate(invalid="ignore"):
        return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values))


def rmse(error):
    return float(np.sqrt(np.nanmean(np.square(error))))


def ordinary_kriging(values, ds, days):
    """Each station from the others, with an exponential variogram that PyKrige fits to each day's others."""
    from pykrige import OrdinaryKriging

    result = np.full((len(values), len(days)), np.nan)
    for column, day in enumerate(days):
        seen = np.flatnonzero(~np.isnan(values[:, day]))
        for station in seen:
            others = seen[seen != station]
            if np.ptp(values[others, day]) == 0:
                result[station, column] = values[others[0], day]
                continue
            data = (ds.lon.values[others] % 360, ds.lat.values[others], values[others, day])
            kriging = OrdinaryKriging(*data, variogram_model="exponential", coordinates_type="geographic")
            target = ds.lon.values[[station]] % 360, ds.lat.values[[station]]
            result[station, column] = kriging.execute("points", *target)[0][0]
    return result


def held_out_years():
    train, test, rows = knmi("2003", "2012")[THREE], knmi("2013", "2022")[THREE], {}
    for name, options in {
        "the paper's": {"model": "temporal + matern", "method": "pairwise", "window": (500, 2)},
        "unadapted": {"model": "temporal + matern + local"},
        "default": {},
        "flexible_matern": {"model": "temporal + flexible_matern + local"},
        "advected, anisotropic": {"model": "temporal + advected(anisotropic(matern)) + local"},
    }.items():
        rows[name] = test.stcov.cross_validate(train.stcov.fit(**options), own_past=True).scores.loc["all"]
    table = pd.DataFrame(rows).T
    show("KNMI, fitted on 2003-2012, scored on 2013-2022", table.assign(crps_ratio=table.crps / table.crps.iloc[0]))


def never_measured():
    rows = {}
    for place, ds, every in [
        ("KNMI", knmi("2003", "2012")[THREE], 20),
        ("NOAA", noaa()[["tmax", "tmin", "dew_point"]], 60),
    ]:
        result, distance = ds.stcov.cross_validate(ds.stcov.fit()), distances(ds)
        days = np.arange(0, ds.sizes["time"], every)
        for name, array in ds.items():
            values, error = array.values.astype(float), result.residuals[f"{name}_error"].values
            best, power = min((rmse(inverse_distance(values, distance, p) - values), p) for p in np.arange(1, 4.1, 0.5))
            rows[place, name] = row = {"rmse": rmse(error), "idw": best, "power": power, "ratio": rmse(error) / best}
            row |= {"coverage90": result.scores.coverage90[name], "rmse, some days": rmse(error[:, days])}
            try:
                row["PyKrige, same days"] = rmse(ordinary_kriging(values, ds, days) - values[:, days])
            except ImportError:
                print("PyKrige is not installed, so ordinary kriging is left out.")
    show("Sites never measured", pd.DataFrame(rows).T, 3)


def irish_wind():
    wind = irish().wind_speed.drop_sel(station="ROS").convert_calendar("noleap")
    wind, training = np.sqrt(wind.astype(float) * 1852 / 3600).drop_attrs(deep=False), slice("1961", "1970")
    season = wind.sel(time=training).mean("station").groupby("time.dayofyear").mean()
    wind = (wind.groupby("time.dayofyear") - season).drop_vars("dayofyear")
    wind, rows = (wind - wind.sel(time=training).mean("time")).rename("wind"), {}
    usual, advected = "temporal + matern + local", "temporal + advected(anisotropic(matern)) + local"
    for model, adapt in [("matern + local", False), (usual, False), (advected, False), (usual, True), (advected, True)]:
        fit = wind.sel(time=training).stcov.fit(model, standardize=False, window=(None, 3), adapt=adapt)
        error = wind.stcov.forecast(fit, time=slice("1971", "1978"), lead=1, past=3).wind - wind
        rows[model, adapt] = {"rmse": rmse(error), "mae": float(abs(error).mean())}
        rows[model, adapt] |= fit.params.query("parameter == 'velocity'").set_index("variable").estimate.to_dict()
    show("Irish wind, one day ahead; the velocity is in km a day", pd.DataFrame(rows).T)


def hourly_gaps():
    ds, rng, rows = brittany()[["temperature", "humidity"]], np.random.default_rng(0), {}
    hidden = np.zeros(ds.temperature.shape, dtype=bool)
    for station in hidden:
        for start in rng.choice(np.arange(12, len(station) - 18, 24), 8, replace=False) + rng.integers(-9, 9, 8):
            station[start : start + 6] = True
    gappy = ds.where(ds.temperature.copy(data=~hidden))
    filled = gappy.stcov.fill_gaps(gappy.stcov.fit())
    for name, array in ds.items():
        values, known = array.values.astype(float), gappy[name].values.astype(float)
        others = {p: inverse_distance(known, distances(ds), p) for p in range(1, 5)}
        rows[name] = {
            "fill_gaps": rmse((filled[name].values - values)[hidden]),
            "linear in time": rmse((gappy[name].interpolate_na("time").values - values)[hidden]),
            "inverse distance": min(rmse((other - values)[hidden]) for other in others.values()),
            "coverage90": np.mean(
                (abs(filled[name] - array) <= 1.645 * filled[f"{name}_std"]).values[hidden & ~np.isnan(values)]
            ),
        }
    show("Brittany, RMSE on hidden six-hour gaps", pd.DataFrame(rows).T, 3)


def chosen_structures():
    rows = {}
    for place, ds in {"NOAA": noaa()[["tmax", "tmin", "dew_point"]], "Irish wind": irish()}.items():
        for model in ("temporal + matern + local", "auto"):
            fit = ds.stcov.fit(model)
            variogram = ds.stcov.variogram(fit, lags=0)
            misfit = abs(variogram.variogram - variogram.fitted).where(variogram.variable_1 == variogram.variable_2)
            rows[place, model] = {"largest misfit": float(misfit.max()), "parts": " ".join(fit.params.part.unique())}
    show("The variogram at one time, in units of the variance", pd.DataFrame(rows).T)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (held_out_years, never_measured, irish_wind, hourly_gaps, chosen_structures)})
