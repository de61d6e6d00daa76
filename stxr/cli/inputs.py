"""From the files and texts of a command line to what the accessor takes."""

import re
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any, cast

import numpy as np
import pandas as pd
import xarray as xr

from stxr.cli.messages import reader_options
from stxr.errors import StxrError, listing
from stxr.reading import cf, covariates, open_stations, positions, rasters, sources
from stxr.reading.opening import read_list
from stxr.reading.options import Options
from stxr.stations.roles import role_of

_GIS_FILES = (".gpkg", ".geojson", ".shp", ".fgb")


def files(*patterns: str | None) -> list[Path]:
    """The files that these paths and globs name."""
    return cast(list[Path], sources.expand([pattern for pattern in patterns if pattern is not None]))


def pairs(flag: str, texts: Iterable[str]) -> dict[str, str]:
    """The values of a repeated ``--flag key=value``."""
    found: dict[str, str] = {}
    for text in texts:
        key, equals, value = text.partition("=")
        if not equals or key.strip() in found:
            raise StxrError(f"Cannot use {flag} {text!r}. Write it as KEY=VALUE, and give each key once.")
        found[key.strip()] = value
    return found


def dataset(data: Sequence[str], stations: str | None, read: Iterable[str]) -> xr.Dataset:
    """The station data."""
    options: dict[str, Any] = {key.replace("-", "_"): value for key, value in pairs("--read", read).items()}
    if unknown := options.keys() - set(reader_options()):
        raise StxrError(f"--read has no key {listing(sorted(unknown))}. It has {listing(reader_options(), 20)}.")
    return open_stations(data, stations, **options)


def with_covariates(ds: xr.Dataset, names: Sequence[str]) -> xr.Dataset:
    """The data with these covariates as coordinates, and without the list's others, which outputs would repeat."""
    listed = [name for name, array in ds.coords.items() if array.attrs.get("comment") == covariates.ORIGIN]
    # If one is unknown, the others stay for the message to name.
    if all(name in ds.variables for name in names):
        ds = ds.drop_vars([name for name in listed if name not in names])
    for name in names:
        # A long table repeats a station's covariate in each of its rows.
        if name in ds.data_vars and "time" in ds[name].dims and ds[name].dtype.kind in "biuf":
            lowest = ds[name].fillna(np.inf).min("time", keep_attrs=True).compute()
            if not (ds[name] > lowest).any():
                ds = ds.drop_vars(name).assign_coords({name: lowest.where(np.isfinite(lowest)).variable})
    return ds


def transforms(texts: Iterable[str]) -> dict[str, Any] | None:
    """``rain=sqrt`` and ``humidity=logit,0,100``."""
    found = {}
    for variable, text in pairs("--transform", texts).items():
        kind, *ends = text.split(",")
        try:
            found[variable] = (kind, *map(float, ends)) if ends else kind
        except ValueError:
            raise StxrError(f"Cannot read the transform {text!r}. Write it like sqrt or logit,0,100.") from None
    return found or None


def thresholds(texts: Iterable[str]) -> dict[str, list[float]] | None:
    """``rain=1,20``."""
    found = {}
    for variable, text in pairs("--exceed", texts).items():
        try:
            found[variable] = [float(number) for number in text.split(",")]
        except ValueError:
            raise StxrError(f"Cannot read the thresholds {text!r}. Write them like {variable}=1,20.") from None
    return found or None


def places(pattern: str, needed: Sequence[str] = ()) -> Any:
    """Targets: a raster, a GIS file, the positions of a NetCDF file or a Zarr store, or a table of stations.

    Of a table's further columns, the `needed` covariates are kept.
    """
    path, *others = files(pattern)
    if others:
        raise StxrError(f"--at takes one file, and {pattern!r} matches {1 + len(others)}. Name one.")
    if rasters.is_raster(path):
        with sources.blame(f"--at {path}"):
            return rasters.open_raster(path)
    if path.suffix.lower() in _GIS_FILES:
        with sources.blame(f"--at {path}"):
            return _geometries(path)
    if sources.is_array_store(path):
        with sources.blame(path.name):
            return cf.open_store(path)
    with sources.blame(f"--at {path}"):
        try:
            table = read_list(path, Options())
        except StxrError as error:
            # The reader's advice names arguments that --at does not take.
            reason = str(error).split(". ")[0]
            raise StxrError(f"{reason}. Give the columns station, lat and lon (or x and y).") from error
    coords: dict[str, Any] = {"station": table.index.to_numpy()}
    for role in table.dropna(axis="columns", how="all").columns.intersection(list(positions.DESCRIPTORS)):
        units = {"units": table.attrs[role]} if role in table.attrs else {}
        coords[role] = ("station", table[role].to_numpy(), positions.ATTRIBUTES[role] | units)
    found = covariates.as_coordinates(table)
    for name in needed:
        # In the data, a name that was taken got an underscore.
        spellings = [other for other in (name, name.removesuffix("_"), f"{name}_") if other in found]
        if not spellings:
            raise StxrError(f"--at {path} has no column of numbers {name!r}, a covariate that the fit uses. Add it.")
        coords[name] = found[spellings[0]]
    return xr.Dataset(coords=coords)


def _geometries(path: Path) -> Any:
    sources.require("geopandas", "gis")
    import geopandas

    try:
        table = geopandas.read_file(path.absolute())
    # pyogrio's errors are of this kind.
    except RuntimeError as error:
        raise StxrError(f"it cannot be read as a GIS file: {error}") from error
    labels = [name for name in table if role_of(name) == "station" or str(name).lower() == "name"]
    return table.set_index(labels[0]) if labels else table


def times(text: str | None, axis: pd.Index) -> Any:
    """A time, ``START/END`` with either end open, or ``last``."""
    if text is None:
        return None
    if text == "last":
        return axis.max()
    ends = [end or None for end in text.split("/")]
    # With the year first, no date is ambiguous.
    if len(ends) > 2 or not text or not all(re.match(r"\d{4}(-|$)", end) for end in ends if end):
        raise StxrError(f"Cannot read --time {text!r}. Write it like 2020-07-31, 2020-07-01/2020-07-15 or last.")
    return ends[0] if len(ends) == 1 else slice(*ends)
