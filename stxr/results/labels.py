"""Arrays become Datasets that look like the input and follow the CF conventions."""

from collections.abc import Hashable, Sequence
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import xarray as xr

from stxr.errors import StxrError
from stxr.estimation.fit import Fit
from stxr.stations.layout import Layout
from stxr.stations.record import Record
from stxr.stations.targets import Targets
from stxr.stations.timeline import Timeline


class Field(NamedTuple):
    """One output for every variable."""

    suffix: str
    #: On (variable, time, target), after the extra dimension if there is one.
    values: Any
    #: The long name, with {} for the variable's own.
    meaning: str
    #: None for the variable's own.
    units: str | None = None
    #: The name of an extra dimension, and its labels.
    extra: tuple[str, Sequence[Any]] | None = None


def with_spread(mean: Any, std: Any, meaning: str = "predicted {}") -> list[Field]:
    """The outputs ``x`` and ``x_std``."""
    return [Field("", mean, meaning), Field("_std", std, "standard deviation of the prediction of {}")]


def provenance(how: str, fit: Fit | None = None, about: dict | None = None) -> dict[Hashable, Any]:
    """The attributes that say how a result was made, with the credit for its data."""
    credit: dict = {f"data_{key}": (about or {})[key] for key in ("title", "source", "license") if key in (about or {})}
    attrs: dict[Hashable, Any] = {"Conventions": "CF-1.10", "source": f"stxr {version('stxr')}: {how}", **credit}
    return attrs if fit is None else attrs | {"stxr_model": repr(fit.model), "stxr_method": fit.method}


def _attrs(field: Field, name: str, own: dict, others: list[Field]) -> dict[str, str]:
    title = str(own.get("long_name", name))
    # "Daily mean" goes into the middle of a phrase, but a name like "TG" keeps its capitals.
    title = title[:1].lower() + title[1:] if title[1:2].islower() and not field.meaning.startswith("{") else title
    attrs = {"long_name": field.meaning.format(title)}
    if units := field.units or own.get("units"):
        attrs["units"] = units
    if field.units is None and "standard_name" in own and field.suffix in ("", "_std"):
        attrs["standard_name"] = own["standard_name"] + (" standard_error" if field.suffix else "")
    if not field.suffix and len(others) > 1:
        attrs["ancillary_variables"] = " ".join(name + other.suffix for other in others if other.suffix)
    return attrs


def label(
    fields: list[Field],
    record: Record,
    layout: Layout,
    targets: Targets | None = None,
    time: Timeline | None = None,
    single: bool = False,
) -> xr.Dataset:
    """A Dataset on the targets and the times. By default both are the record's own."""
    targets = targets or Targets.of(None, record.sites, layout)
    time_dim, data = layout.time.dims[0], {}
    if time_dim in targets.dims:
        raise StxrError(f"The targets lie along {time_dim!r}, which is the data's time. Rename that dimension.")
    order = [d for dim in layout.dims for d in (targets.dims if dim == layout.station_dim else [dim])]
    third = [dim for dim in layout.dims if dim not in (time_dim, layout.station_dim)]
    coords: dict[Hashable, Any] = {**targets.coords.variables, **_network(record)}
    for field in fields:
        lead = [field.extra[0]] if field.extra else []
        coords.update({field.extra[0]: list(field.extra[1])} if field.extra else {})
        values = field.values.reshape(*field.values.shape[:-1], *targets.shape)
        if layout.stacked is None:
            for k, (name, own) in enumerate(zip(record.variables, layout.attrs, strict=True)):
                array = values[:, k] if lead else values[k]
                data[name, field.suffix] = xr.Variable(
                    [*lead, time_dim, *targets.dims], array, _attrs(field, name, own, fields)
                )
        else:
            name, shared = str(layout.stacked), {"units": record.units[0]} if len(set(record.units)) == 1 else {}
            dims = [*lead, *third, time_dim, *targets.dims]
            data[name, field.suffix] = xr.Variable(dims, values, _attrs(field, name, shared, fields))
            coords[third[0]] = list(record.variables)
            if not shared and field.units is None:
                coords["units"] = (third[0], list(record.units))
    keys = sorted(data, key=lambda key: [name for name, _ in data].index(key[0]))
    names = [name + suffix for name, suffix in keys]
    if clash := [name for name in names if names.count(name) > 1 or name in coords]:
        raise StxrError(f"The result would have two things named {clash[0]!r}. Rename that variable.")
    stamps = (time or record.time).stamps
    attrs = {key: value for key, value in layout.time.attrs.items() if key != "bounds"}
    coords[layout.time.name] = xr.Variable(
        time_dim, stamps, attrs or ({} if stamps.dtype.kind in "iuf" else {"standard_name": "time"})
    )
    result = xr.Dataset({name: data[key] for name, key in zip(names, keys, strict=True)}, coords)
    if time is None and np.any(np.diff(record.rows) < 0):
        result = result.isel({time_dim: np.argsort(record.rows)})
    if time is None and layout.time.dtype != stamps.dtype:
        result = result.assign_coords({layout.time.name: layout.time.variable})
    elif time is not None and time.zone is not None:
        result = result.assign_coords({layout.time.name: (time_dim, time.labels)})
    result = result.transpose(..., *order, "network")
    return result.isel({time_dim: 0}) if single or (time is None and layout.single) else result


def _network(record: Record) -> dict[Hashable, Any]:
    """The stations' positions, for maps, under names that no one takes for the targets'."""
    names, units = (("lon", "lat"), "degrees") if record.sites.geographic else (("x", "y"), "km")
    return {
        f"network_{name}": ("network", position, {"long_name": f"{name} of the stations", "units": units})
        for name, position in zip(names, record.sites.positions.T, strict=True)
    }
