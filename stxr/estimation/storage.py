"""A `Fit` as a NetCDF file. The format is described in the manual, and nothing in a file is executed."""

import hashlib
import json
import os
from dataclasses import asdict
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.climate.cycles import Cycles
from stxr.climate.station_climate import Climate
from stxr.climate.transforms import Transform
from stxr.errors import StxrError
from stxr.estimation.fit import Fit
from stxr.estimation.window import Window
from stxr.files import whole_file
from stxr.models.model import complete
from stxr.models.notation import from_plain, to_plain
from stxr.stations.geometry import Geometry
from stxr.stations.sites import Sites
from stxr.stations.stamps import Step

FORMAT_VERSION = 1

_SERIES = ("variable", "station")
#: The arrays of the climate: their dimensions, and their types in the file and in memory.
_ARRAYS = {
    "mean": ((*_SERIES, "function"), "f8", float),
    "log_std": ((*_SERIES, "function"), "f8", float),
    "count": (_SERIES, "i8", int),
    "borrowed": (_SERIES, "i1", bool),
    "resting": ((*_SERIES, "cell"), "i1", bool),
    "rest": (("variable",), "f8", float),
    "gram": (("variable", "function", "other_function"), "f8", float),
}


def _checksum(ds: xr.Dataset) -> str:
    digest = hashlib.sha256(ds.attrs["fit"].encode())
    for name in (*_ARRAYS, "position", "elevation"):
        # One byte order and one kind of NaN, so that the sum is the same on any machine.
        values = ds[name].values.astype("<f8")
        digest.update(np.where(np.isnan(values), np.inf, values).tobytes())
    return digest.hexdigest()


def save_fit(fit: Fit, path: str | os.PathLike, overwrite: bool) -> None:
    """Write a fit."""
    climate, sites, params = fit._climate, fit._climate.sites, fit.params
    about = {
        "model": to_plain(fit.model),
        "variables": fit.variables,
        "units": fit._units,
        "stations": sites.ids.tolist(),
        "method": fit.method,
        "window": fit.window,
        "nll": fit.nll,
        "clic": fit.clic,
        "converged": fit.converged,
        "step": asdict(fit._step),
        "geometry": asdict(fit._geometry),
        "standardize": climate.mode,
        "cycles": asdict(climate.cycles),
        "transforms": [asdict(transform) for transform in climate.transforms],
        "params": {name: params[name].tolist() for name in params},
    }
    ds = xr.Dataset(
        {name: (dims, getattr(climate, name).astype(kind)) for name, (dims, kind, _) in _ARRAYS.items()}
        | {"position": (("station", "axis"), sites.positions), "elevation": ("station", sites.elevation)},
        attrs={"title": "A covariance model fitted by stxr", "stxr_format": FORMAT_VERSION, "fit": json.dumps(about)},
    )
    ds.attrs["sha256"] = _checksum(ds)
    with whole_file(path, overwrite) as scratch:
        ds.to_netcdf(scratch, engine="netcdf4", encoding={"resting": {"zlib": True}})


def load_fit(path: str | os.PathLike) -> Fit:
    """Read a file that `Fit.save` wrote, with this release or any earlier one."""
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise StxrError(f"There is no file {file}.")
    try:
        ds = xr.load_dataset(file.resolve(), engine="netcdf4", decode_cf=False)
    except (OSError, RuntimeError, ValueError, AttributeError, KeyError) as error:
        raise StxrError(f"{file} is damaged, or is not a saved fit: it cannot be read as NetCDF.") from error
    version = ds.attrs.get("stxr_format")
    if not isinstance(version, int | np.integer):
        raise StxrError(f"{file} is not a saved fit. For station data, use stxr.open_stations.")
    if version > FORMAT_VERSION:
        raise StxrError(
            f"{file} has the newer format {version}, and this stxr reads up to {FORMAT_VERSION}. Upgrade stxr."
        )
    try:
        if ds.attrs["sha256"] != _checksum(ds):
            raise ValueError("its checksum does not match")
        return _from_version_1(ds, json.loads(ds.attrs["fit"]))
    except StxrError as error:
        raise StxrError(f"Cannot load {file}. {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise StxrError(f"{file} is damaged ({error}). Restore it from a copy, or fit again.") from error


def _tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}


def _from_version_1(ds: xr.Dataset, about: dict[str, Any]) -> Fit:
    variables, geometry = tuple(about["variables"]), Geometry(**_tuples(about["geometry"]))
    ids = np.array(about["stations"], dtype=str)
    climate = Climate(
        mode=about["standardize"],
        variables=variables,
        transforms=tuple(Transform(**_tuples(transform)) for transform in about["transforms"]),
        sites=Sites(ids, ds["position"].values, geometry.kind != "plane", ds["elevation"].values),
        cycles=Cycles(**_tuples(about["cycles"])),
        **{name: ds[name].values.astype(kind) for name, (_, _, kind) in _ARRAYS.items()},
    )
    return Fit(
        model=complete(from_plain(about["model"]), len(variables)),
        variables=variables,
        method=about["method"],
        window=about["window"] and Window(*about["window"]),
        nll=about["nll"],
        clic=about["clic"],
        converged=about["converged"],
        _params=pd.DataFrame(about["params"]),
        _units=tuple(about["units"]),
        _step=Step(**about["step"]),
        _geometry=geometry,
        _climate=climate,
    )
