"""Finding bad readings and bad stations, beside titanlib. Usage: python benchmarks/checking.py [part ...]

titanlib comes from PyPI. Faults that are put in are seeded. The labels of real faults are model-labelled.
"""

import time
import warnings

import numpy as np
import pandas as pd
import xarray as xr
from inputs import OUTPUT, knmi, noaa, path, run_parts, show

import stxr
from stxr.climate.kinds import Description
from stxr.diagnostics.quality.screening import screen
from stxr.stations.layout import read_record

ERROR = 6.0
SHARE = 0.003
#: Series that look shifted by a day from 1993 on, by their lagged correlations (model-labelled).
SHIFTED = {
    "precip": ["T0211", "VBARD", "VCAST", "VDOLC", "SMICH", "POLSA"],
    "tmax": ["T0074", "T0110", "T0157", "T0172", "T0211", "B2440", "LAVIO"],
}
#: titanlib's spatial consistency test: the least horizontal scale and the vertical scale in m, and the nugget.
SCT_SETTINGS = [(10_000, 200, 0.5), (50_000, 1000, 0.1)]
TRIALS = 3


def trentino(first, last):
    ds = xr.load_dataset(path("data/trentino_daily.nc")).sel(time=slice(first, last))
    return ds.isel(station=(ds.to_array().count(["variable", "time"]) > 0).values)


def timed(call):
    began = time.process_time()
    return call(), time.process_time() - began


def one_degree(array):
    """1 K in the array's units."""
    return 1.8 if "F" in array.units else 1.0


def with_errors(ds, seed=0):
    """The data with errors in tmax, and where they are."""
    rng = np.random.default_rng(seed)
    is_wrong = ds.tmax.notnull() & (rng.random(ds.tmax.shape) < SHARE)
    errors = is_wrong * rng.choice([-ERROR, ERROR], ds.tmax.shape) * one_degree(ds.tmax)
    return ds.assign(tmax=ds.tmax.copy(data=(ds.tmax + errors).values)), is_wrong


def sct_scores(tmax, horizontal, vertical, nugget):
    """titanlib's score of each reading. Its own thresholds are out of reach, so that any can be tried afterwards."""
    import titanlib

    values = tmax.transpose("time", "station").values / one_degree(tmax)
    # NOAA's stations have no elevation.
    place = np.array([tmax.lat, tmax.lon, tmax.coords.get("elevation", 0 * tmax.lat)], dtype=float)
    scores = np.full(values.shape, np.nan)
    for day, readings in enumerate(values):
        seen = np.isfinite(readings)
        ones = np.ones(seen.sum())
        options = (5, 30, 50_000, 600_000, 1, 20, 200, horizontal, vertical, 1e6 * ones, 1e6 * ones, nugget * ones)
        scores[day, seen] = titanlib.sct(titanlib.Points(*place[:, seen]), readings[seen], *options)[1]
    return tmax.transpose("time", "station").copy(data=scores)


def titanlib_finds(tmax, is_wrong, rate):
    """The best share that any of the settings finds, at the threshold that flags this share of the rest."""
    shares = []
    for setting in SCT_SETTINGS:
        scores = sct_scores(tmax, *setting)
        threshold = float(scores.where(~is_wrong).quantile(1 - rate))
        shares.append(float((scores > threshold).where(is_wrong).mean()))
    return max(shares)


def readings():
    """Errors of ±6 °C in tmax, and the cost of the check."""
    for name, ds in [("KNMI", knmi("2003", "2012")), ("NOAA", noaa()), ("Trentino", trentino("1993", "2002"))]:
        spoiled, is_wrong = with_errors(ds[["tmin", "tmax"]])
        check, seconds = timed(spoiled.stcov.check)
        is_flagged = check.flags.tmax > 0
        false = float(is_flagged.where(spoiled.tmax.notnull() & ~is_wrong).mean())
        by_month = spoiled.tmax.groupby("time.month")
        anomalies = (by_month - by_month.mean()).assign_attrs(spoiled.tmax.attrs)
        row = {
            "errors": int(is_wrong.sum()),
            "found %": 100 * float(is_flagged.where(is_wrong).mean()),
            "untouched flagged %": 100 * false,
            "titanlib found %": 100 * titanlib_finds(spoiled.tmax, is_wrong, false),
            "on anomalies %": 100 * titanlib_finds(anomalies, is_wrong, false),
            "check, CPU s": seconds,
            "fit, CPU s": timed(spoiled.stcov.fit)[1],
        }
        show(f"Errors of ±{ERROR:g} °C in {SHARE:.1%} of tmax: {name}", {name: row}, 3)


def clean():
    """False alarms in weather that is drawn from a fit of KNMI."""
    fit = knmi("2003", "2012")[["tmin", "tmax"]].stcov.fit("temporal + matern + local")
    rows = []
    for seed, rate in enumerate([0.0003, 0.002, 0.01]):
        ds = stxr.simulate(fit, time=slice("2031", "2040"), seed=seed)
        check = ds.stcov.check(false_alarms=rate)
        share = float((check.flags.to_array() == 1).mean())
        rows.append({"stated %": 100 * rate, "unlikely %": 100 * share, "findings": len(check.stations)})
    show("Clean simulated data", rows)


def findings_in(ds):
    """The findings as (station, variable, kind). They need no fit, so none is made."""
    record, layout = read_record(ds, None)
    labels = [Description.of(name, attrs) for name, attrs in zip(record.variables, layout.attrs, strict=True)]
    found = screen(record, labels).findings
    return {(f.station, None if f.variable is None else record.variables[f.variable], f.kind) for f in found}


def with_fault(ds, fault, station, rng):
    """The data with one fault at a station, and the name that it should get."""
    ds = ds.transpose("time", "station").copy(deep=True)
    tmax = ds.tmax.values
    start = int(rng.integers(len(tmax) // 4, 3 * len(tmax) // 4))
    degree = one_degree(ds.tmax)
    if fault == "stuck for 14 days":
        tmax[start : start + 14, station] = np.nanmedian(tmax[start : start + 14, station])
        return ds, "stuck"
    if fault == "a day late":
        tmax[start:, station] = tmax[start - 1 : -1, station].copy()
        return ds, "shifted"
    if fault.startswith("latitude"):
        ds.lat.values[station] += rng.choice([-1, 1]) * (3 if "3°" in fault else 1)
        return ds, "misplaced"
    if fault == "1,000 m too high":
        ds.elevation.values[station] += 1000
        return ds, "misplaced"
    if fault == "a break of 2 °C":
        tmax[start:, station] += rng.choice([-2, 2]) * degree
        return ds, "break"
    if fault == "a copy":
        source = rng.choice(np.setdiff1d(np.flatnonzero(np.isfinite(tmax).mean(axis=0) > 0.9), station))
        tmax[start:, station] = tmax[start:, source]
        return ds, "copy"
    tmax[start:, station] = (tmax[start:, station] - 32) / 1.8 if degree > 1 else 1.8 * tmax[start:, station] + 32
    return ds, "units"


FAULTS = [
    "stuck for 14 days",
    "a day late",
    "latitude off by 1°",
    "latitude off by 3°",
    "1,000 m too high",
    "a break of 2 °C",
    "a copy",
    "°F and °C mixed up",
]


def stations():
    """Each kind of fault at random stations, one at a time."""
    for name, ds in [("KNMI", knmi("2003", "2012")), ("NOAA", noaa())]:
        ds = ds[["tmin", "tmax"]]
        before = findings_in(ds)
        rng = np.random.default_rng(0)
        rows = {}
        for fault in [fault for fault in FAULTS if "elevation" in ds.coords or "high" not in fault]:
            named, others = [], []
            for station in rng.choice(np.flatnonzero(ds.tmax.notnull().mean("time") > 0.9), TRIALS, replace=False):
                spoiled, kind = with_fault(ds, fault, station, rng)
                new = findings_in(spoiled) - before
                right = {finding for finding in new if (finding[0], finding[2]) == (station, kind)}
                named.append(bool(right))
                others.append(len(new - right))
            rows[fault] = {f"named, of {TRIALS}": sum(named), "most other findings": max(others)}
        show(f"Faults of stations in {name}, which has {len(before)} findings as it is", pd.DataFrame(rows).T)


def real():
    """Faults that the records have by themselves, and a heat wave that is none."""
    ds = trentino("1993", "2007")
    found = {(name, str(ds.station.values[row])) for row, name, kind in findings_in(ds) if kind == "shifted"}
    ds = trentino("2000", "2004")[["tmin", "tmax"]]
    check = ds.stcov.check()
    labelled = {(name, station) for name, stations in SHIFTED.items() for station in stations}
    OUTPUT.mkdir(exist_ok=True)
    ds.stcov.plot.check(check, "tmax", "T0018", time="2004").savefig(OUTPUT / "check.png", dpi=110)
    rows = {
        "Trentino: the flag of 46.1 °C": int(check.flags.tmax.sel(station="T0018", time="2004-06-13")),
        f"Trentino: shifted series found, of {len(labelled)}": len(found & labelled),
        "Trentino: other shifted series": len(found - labelled),
    }

    ds = xr.load_dataset(path("data/vlinder_5min.nc"))
    is_stuck = ds.stcov.check().flags.t2m == 4
    # Frozen: no variable of a station changes for two hours (model-labelled).
    is_still = (ds.to_array().diff("time") == 0).all("variable").reindex(time=ds.time, fill_value=False)
    is_frozen = is_still.rolling(time=24).sum() == 24
    rows["VLINDER: frozen t2m flagged %"] = 100 * float(is_stuck.where(is_frozen).mean())
    rows["VLINDER: stuck t2m at which another variable moves %"] = 100 * float((~is_still).where(is_stuck).mean())

    flags = knmi("2012", "2021").stcov.check().flags
    rows["KNMI: flags on 2019-07-25"] = int((flags.sel(time="2019-07-25").to_array() > 0).sum())
    ds = knmi()[["tmin", "tmax", "temperature"]]
    flags = ds.sel(time="2019-07-25").stcov.check(ds.sel(time=slice("2003", "2012")).stcov.fit()).flags
    rows["KNMI: the same, that day alone with a fit of 2003-2012"] = int((flags.to_array() > 0).sum())
    show("Real faults", {"": rows}, 1)


def rain():
    """False zeros and downpours among the gauges of Catalonia."""
    ds = xr.load_dataset(path("data/catalonia_precip_daily.nc"))[["precip"]].transpose("time", "station")
    rng = np.random.default_rng(0)
    values = ds.precip.values
    is_zeroed = (values >= 10) & (rng.random(values.shape) < 0.03)
    is_soaked = (values == 0) & (rng.random(values.shape) < 0.002)
    is_shower = (values >= 10) & (np.nanmedian(values, axis=1, keepdims=True) == 0) & ~is_zeroed
    is_untouched = np.isfinite(values) & ~is_zeroed & ~is_soaked
    values[is_zeroed] = 0
    values[is_soaked] = 40
    is_flagged = ds.stcov.check().flags.precip.values > 0
    cases = {
        "10 mm or more set to 0": is_zeroed,
        "0 set to 40 mm": is_soaked,
        "real showers: 10 mm or more while most gauges are dry": is_shower,
        "all untouched": is_untouched,
    }
    rows = {name: {"readings": own.sum(), "flagged %": 100 * is_flagged[own].mean()} for name, own in cases.items()}
    show("Rain in Catalonia", pd.DataFrame(rows).T, 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", stxr.StxrWarning)
    run_parts({"readings": readings, "clean": clean, "stations": stations, "real": real, "rain": rain})
