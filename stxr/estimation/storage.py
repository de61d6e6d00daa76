"""A fit as a NetCDF file. The formats are described in the manual, and nothing in a file is executed."""

import hashlib
import json
import os
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr
from pyproj import CRS

from stxr.climate.cycles import Cycles
from stxr.climate.station_climate import Climate
from stxr.climate.transforms import Transform
from stxr.errors import StxrError, warn
from stxr.estimation.adaptations.slow_weather import SlowWeather
from stxr.estimation.fitted import Context, FittedModel
from stxr.estimation.seal import add_seal, check_seal
from stxr.estimation.stored_adaptations import adaptation_arrays, adaptation_data, read_pairs, read_spread
from stxr.estimation.window import Window
from stxr.files import whole_file
from stxr.models.model import complete
from stxr.models.notation import from_plain, to_plain
from stxr.stations.geometry import Geometry
from stxr.stations.sites import ELEVATION, Sites
from stxr.stations.stamps import Step
from stxr.stations.timeline import Period

FORMAT_VERSION = 2


@dataclass(frozen=True)
class _Array:
    dims: tuple[str, ...]
    in_file: str
    in_memory: type


_SERIES = ("variable", "station")
_CLIMATE_ARRAYS = {
    "mean": _Array((*_SERIES, "function"), "f8", float),
    "log_std": _Array((*_SERIES, "function"), "f8", float),
    "count": _Array(_SERIES, "i8", int),
    "borrowed": _Array(_SERIES, "i1", bool),
    "resting": _Array((*_SERIES, "cell"), "i1", bool),
    "rest": _Array(("variable",), "f8", float),
    "gram": _Array(("variable", "function", "other_function"), "f8", float),
}
#: The arrays of each format, in the order of its checksum.
_CHECKED_ARRAYS = {
    1: (*_CLIMATE_ARRAYS, "position", "elevation"),
    2: (*_CLIMATE_ARRAYS, "position", "attributes"),
}


def write(fit: FittedModel, path: str | os.PathLike, overwrite: bool) -> None:
    """Write a fit, in the newest format."""
    climate = fit.context.climate
    sites = climate.sites
    arrays = {name: (a.dims, getattr(climate, name).astype(a.in_file)) for name, a in _CLIMATE_ARRAYS.items()}
    arrays["position"] = (("station", "axis"), sites.positions)
    arrays["attributes"] = (("attribute", "station"), np.array(list(sites.attributes.values())))
    arrays |= adaptation_arrays(fit.context.pairs, fit.context.spread)
    attrs = {
        "title": "A covariance model fitted by stxr",
        "stxr_format": FORMAT_VERSION,
        "fit": json.dumps(_about(fit)),
    }
    ds = xr.Dataset(arrays, attrs=attrs)
    ds.attrs["sha256"] = _checksum(ds)
    with whole_file(path, overwrite) as scratch:
        ds.to_netcdf(scratch, engine="netcdf4", encoding={"resting": {"zlib": True}})
        add_seal(scratch)


def read(path: str | os.PathLike) -> FittedModel:
    """Read a file of any format up to the newest."""
    file = Path(os.path.expanduser(path))
    if not file.is_file():
        raise StxrError(f"There is no file {file}.")
    is_sealed = check_seal(file)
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
        about = json.loads(ds.attrs["fit"])
        if version == 1:
            _upgrade_from_1(ds, about)
        elif not is_sealed:
            warn(f"{file} was changed after it was saved, and has lost its seal. The fit is whole: save it again.")
        return _fit(ds, about)
    except StxrError as error:
        raise StxrError(f"Cannot load {file}. {error}") from error
    except (KeyError, TypeError, ValueError, AttributeError) as error:
        raise StxrError(f"{file} is damaged ({error}). Restore it from a copy, or fit again.") from error


def _checksum(ds: xr.Dataset) -> str:
    digest = hashlib.sha256(ds.attrs["fit"].encode())
    adapted = sorted(str(name) for name in ds.data_vars if str(name).startswith(("pairs_", "spread_")))
    for name in [*_CHECKED_ARRAYS[ds.attrs["stxr_format"]], *adapted]:
        # One byte order and one kind of NaN, so that the sum is the same on any machine.
        values = ds[name].values.astype("<f8")
        digest.update(np.where(np.isnan(values), np.inf, values).tobytes())
    return digest.hexdigest()


def _upgrade_from_1(ds: xr.Dataset, about: dict[str, Any]) -> None:
    """In format 1 a station's only attribute is its elevation, there is no CRS or period, and nothing is adapted."""
    ds["attributes"] = ds["elevation"].expand_dims("attribute")
    about.update(attributes=[ELEVATION], crs=None, adapted=[], findings={}, fit_kernels=False)
    about.update(modelled=about["variables"], directions={}, orders=[], pairs=None, spread=None, slow_weather=None)
    about.update(period=None)


def _about(fit: FittedModel) -> dict[str, Any]:
    """All that is no array, as plain data."""
    context = fit.context
    climate = context.climate
    return {
        "model": to_plain(fit.model),
        "variables": fit.variables,
        "units": context.units,
        "stations": climate.sites.ids.tolist(),
        "attributes": list(climate.sites.attributes),
        "crs": climate.sites.crs and climate.sites.crs.to_wkt(),
        "method": fit.method,
        "window": fit.window,
        "nll": fit.nll,
        "clic": fit.clic,
        "converged": fit.converged,
        "adapted": fit.adapted,
        "findings": context.findings,
        "fit_kernels": context.fit_kernels,
        "modelled": climate.variables,
        "directions": context.directions,
        "orders": context.orders,
        **adaptation_data(context.pairs, context.spread),
        "slow_weather": context.slow_weather and asdict(context.slow_weather),
        "period": context.period and asdict(context.period),
        "step": asdict(context.step),
        "geometry": asdict(context.geometry),
        "standardize": climate.mode,
        "cycles": asdict(climate.cycles),
        "transforms": [asdict(transform) for transform in climate.transforms],
        "params": fit.params.to_dict("list"),
    }


def _fit(ds: xr.Dataset, about: dict[str, Any]) -> FittedModel:
    variables = tuple(about["modelled"])
    geometry = Geometry(**_with_tuples(about["geometry"]))
    sites = Sites(
        ids=np.array(about["stations"], dtype=str),
        positions=ds["position"].values,
        geographic=geometry.kind != "plane",
        attributes=dict(zip(about["attributes"], ds["attributes"].values, strict=True)),
        crs=about["crs"] and CRS.from_wkt(about["crs"]),
    )
    climate = Climate(
        mode=about["standardize"],
        variables=variables,
        transforms=tuple(Transform(**_with_tuples(transform)) for transform in about["transforms"]),
        sites=sites,
        cycles=Cycles(**_with_tuples(about["cycles"])),
        **{name: ds[name].values.astype(array.in_memory) for name, array in _CLIMATE_ARRAYS.items()},
    )
    return FittedModel(
        model=complete(from_plain(about["model"]), len(variables)),
        variables=tuple(about["variables"]),
        method=about["method"],
        window=about["window"] and Window(*about["window"]),
        nll=about["nll"],
        clic=about["clic"],
        converged=about["converged"],
        adapted=tuple(about["adapted"]),
        context=Context(
            units=tuple(about["units"]),
            step=Step(**about["step"]),
            geometry=geometry,
            climate=climate,
            fit_kernels=about["fit_kernels"],
            findings=about["findings"],
            directions=about["directions"],
            orders=tuple(map(tuple, about["orders"])),
            pairs=read_pairs(ds, about["pairs"]),
            spread=read_spread(ds, about["spread"]),
            slow_weather=about["slow_weather"] and SlowWeather(**about["slow_weather"]),
            period=about["period"] and Period(**about["period"]),
        ),
        _params=pd.DataFrame(about["params"]),
    )


def _with_tuples(values: dict[str, Any]) -> dict[str, Any]:
    return {name: tuple(value) if isinstance(value, list) else value for name, value in values.items()}
