"""Rain, and values that cannot be. Usage: python benchmarks/rain.py [part ...]

The scores are worked out here, from the predicted quantiles and chances, and share no code with the package.
"""

import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from inputs import OUTPUT, brittany, knmi, path, run_parts, show
from weather import distances, rmse

import stxr

UNADAPTED = "temporal + matern + local"
FOLDS = 5
#: The CRPS is twice the mean quantile loss over these levels.
LEVELS = (np.arange(100) + 0.5) / 100
WET = 1.0
LIMITS = {"radiation": (0, np.inf), "humidity": (0, 100), "wind_speed": (0, np.inf), "precipitation": (0, np.inf)}


def catalonia():
    return xr.load_dataset(path("data/catalonia_precip_daily.nc"))


def gauges():
    """Each network with the fold of each station."""
    ds = catalonia()
    yield "Catalonia", ds[["precip"]], ds.fold.values
    ds = xr.load_dataset(path("data/trentino_daily.nc"))[["precip"]].sel(time=slice("1998", "2002"))
    ds = ds.isel(station=(ds.precip.count("time") > 365).values)
    yield "Trentino", ds, np.arange(ds.sizes["station"]) % FOLDS


def predicted_by_fold(ds, fold, **options):
    pieces = []
    for number in np.unique(fold):
        train = ds.isel(station=fold != number)
        sites = ds.isel(station=fold == number)[["lat", "lon", "elevation"]]
        fit = train.stcov.fit(**options)
        pieces.append(train.stcov.predict(fit, sites, quantiles=LEVELS, exceed={"precip": WET}))
    return xr.concat(pieces, "station").sel(station=ds.station)


def rain_scores(predicted, gauge):
    seen = gauge.notnull()
    excess = predicted.precip_quantile - gauge
    chance = predicted.precip_exceedance.squeeze("precip_threshold").transpose(*gauge.dims).values[seen.values]
    is_wet = gauge.values[seen.values] >= WET
    by_bin = pd.Series(chance - is_wet).groupby(np.minimum(chance * 5, 4).astype(int)).mean()
    return {
        "rmse": rmse(predicted.precip - gauge),
        "crps": float((2 * excess * ((excess > 0) - excess["quantile"])).mean()),
        "brier": np.mean((chance - is_wet) ** 2),
        "total": float(predicted.precip.where(seen).sum() / gauge.sum()),
        **{f"bin {number}": miss for number, miss in by_bin.items()},
    }


def inverse_distance_by_fold(ds, fold, power):
    weights = np.where(fold[:, None] == fold, 0, np.maximum(distances(ds), 1e-3) ** -power)
    values = ds.precip.transpose("station", "time").values
    return weights @ np.nan_to_num(values) / (weights @ ~np.isnan(values)) - values


def never_measured():
    rows = {}
    for place, ds, fold in gauges():
        rows[place, "fit()"] = rain_scores(predicted_by_fold(ds, fold), ds.precip)
        square_root = predicted_by_fold(ds, fold, model=UNADAPTED, transform="sqrt")
        rows[place, "unadapted, sqrt"] = rain_scores(square_root, ds.precip)
        rows[place, "inverse distance"] = {"rmse": min(rmse(inverse_distance_by_fold(ds, fold, p)) for p in (1, 2, 3))}
    show("Daily rain at gauges that the fit never saw; a bin has the chance less the frequency", pd.DataFrame(rows).T)


def count_impossible(result, suffix=""):
    values = {name: result[name + suffix] for name in (*LIMITS, "tmin", "temperature", "tmax") if name in result}
    count = sum(int(((values[name] < low) | (values[name] > high)).sum()) for name, (low, high) in LIMITS.items())
    if "tmin" in values:
        count += int(((values["tmin"] > values["temperature"]) | (values["temperature"] > values["tmax"])).sum())
    return count


def possible_values():
    """All variables at once. Three stations are drawn as sites that were never measured."""
    skill = {}
    counts = {}
    for place, ds in {"KNMI": knmi("2003", "2012"), "Brittany": brittany()}.items():
        fits = {"fit()": ds.stcov.fit(), "unadapted": ds.stcov.fit(UNADAPTED)}
        complete = ds.precipitation.count("time").argsort().values[-3:]
        others = ds.drop_isel(station=complete)
        times = ds.time[:730]
        gauge = ds.precipitation.isel(station=complete).sel(time=times)
        for name, fit in fits.items():
            scores = ds.stcov.cross_validate(fit).scores
            skill |= {(place, name, score): scores[score] for score in ("rmse", "crps", "coverage90")}
            mapped = ds.stcov.predict(fit, ds.stcov.grid(30), times[:100], quantiles=[0.01, 0.5, 0.99])
            draws = others.stcov.simulate(fit, gauge.isel(time=0, drop=True).coords.to_dataset(), times, n=20, seed=0)
            counts[place, name] = {
                "impossible means": count_impossible(mapped),
                "quantiles": count_impossible(mapped, "_quantile"),
                "draws": count_impossible(draws),
                "dry draws": float((draws.precipitation <= 0).where(gauge.notnull()).mean()),
                "dry gauges": float((gauge <= 0).sum() / gauge.count()),
            }
        print(f"{place}: {fits['fit()'].context.findings}")
    show("Sites never measured", pd.DataFrame(skill).T, 3)
    show("Values that cannot be", pd.DataFrame(counts).T, 3)


def weather_statistics(ds):
    wet = ds.precipitation >= WET
    months = ds.temperature.resample(time="MS").mean()
    figures = {
        "mean rain": ds.precipitation.clip(0).mean(),
        "wet days": wet.mean(),
        "two wet days running": (wet & wet.shift(time=1, fill_value=False)).mean(),
        "spread of monthly mean temperatures": months.groupby("time.month").std().mean(),
        "spread of yearly mean temperatures": ds.temperature.resample(time="YS").mean().std("time").mean(),
        "spread of yearly rain": ds.precipitation.resample(time="YS").sum().std("time").mean(),
        "wettest day of a year": ds.precipitation.resample(time="YS").max().mean(),
        "hottest day of a year": ds.tmax.resample(time="YS").max().mean(),
        "days of 30 degC in a year": (ds.tmax >= 30).resample(time="YS").sum().mean(),
        "coldest night of a year": ds.tmin.resample(time="YS").min().mean(),
    }
    return {name: float(value) for name, value in figures.items()}


def generator():
    ds = knmi("1995", "2024")
    ds = ds.isel(station=(ds.precipitation.notnull().mean("time") > 0.99).values)
    generated = stxr.simulate(ds.stcov.fit(), time=slice("1995", "2024"), seed=0).squeeze()
    table = pd.DataFrame({"observed": weather_statistics(ds), "generated": weather_statistics(generated)})
    show("Thirty years at KNMI", table.assign(ratio=table.generated / table.observed), 3)


def speed():
    ds = catalonia()[["precip"]]
    dem = xr.load_dataset(path("data/catalonia_dem.nc"))
    began = time.perf_counter()
    fit = ds.stcov.fit()
    fitted = time.perf_counter()
    ds.stcov.predict(fit, dem, ds.time[:365])
    show("Catalonia, in seconds", {"seconds": {"fit": fitted - began, "a year": time.perf_counter() - fitted}}, 1)


def maps():
    """A day that is dry everywhere, the one with the sharpest edge across the country, and the wettest."""
    ds = knmi("2003", "2012")[["precipitation"]]
    rain = ds.precipitation.clip(0)
    east = rain.where(ds.lon > ds.lon.median())
    west = rain.where(ds.lon <= ds.lon.median())
    days = {
        "dry": rain.max("station").idxmin(),
        "front": (west.min("station") - east.max("station")).idxmax(),
        "storm": rain.mean("station").idxmax(),
    }
    fit = ds.stcov.fit()
    OUTPUT.mkdir(exist_ok=True)
    for name, day in days.items():
        field = ds.stcov.predict(fit, ds.stcov.grid(3), day.values)
        field.stcov.plot.map(observed=ds).savefig(OUTPUT / f"rain_{name}.png", dpi=80)
        print(f"{name}: from {float(field.precipitation.min()):.3f} to {float(field.precipitation.max()):.3f} mm")


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({f.__name__: f for f in (never_measured, possible_values, generator, speed, maps)})
