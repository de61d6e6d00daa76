"""Putting the labels back: arrays become Datasets that look like the input and follow the CF conventions."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.estimation.fit import Fit
from stxr.stations.layout import Layout
from stxr.stations.record import Record
from stxr.stations.targets import Targets
from stxr.stations.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Validation:
    """The result of ``ds.stcov.cross_validate``."""

    #: Like the result of ``predict``, at the stations that were left out.
    predictions: xr.Dataset
    #: A row for each variable in its own units, and a row ``"all"`` in standardised units.
    scores: pd.DataFrame
    #: ``x_error`` is the prediction of a variable ``x`` minus its reading, and ``x_pit`` is the predicted
    #: probability of a lower reading, which is uniform if the model is right.
    residuals: xr.Dataset
    #: ``x_rmse``, ``x_bias`` and ``x_coverage90`` of each variable ``x``, at each station.
    by_station: xr.Dataset

    def __repr__(self) -> str:
        return f"Cross-validation scores\n{self.scores.round(4)}"

    def _repr_html_(self) -> str:
        return self.scores.round(4).to_html(escape=True, border=0)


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
    fields: list[Field], record: Record, layout: Layout, targets: Targets, time: Timeline | None, single: bool = False
) -> xr.Dataset:
    """A Dataset on the targets and the times, which are the record's own if `time` is None."""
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


def label_empirical(
    arrays: dict[str, np.ndarray], kind: str, record: Record, edges: np.ndarray | None, standardised: bool
) -> xr.Dataset:
    """A Dataset of empirical covariances or variogram values."""
    steps, count = arrays["count"].shape[-1] // 2, len(record.variables)
    coords: dict[str, Any] = {"variable_1": list(record.variables), "variable_2": list(record.variables)}
    if edges is None:
        coords |= {"station_1": record.sites.ids, "station_2": record.sites.ids}
    else:
        about = {"units": "km", "long_name": "middle of the distance bin, and 0 for the same station"}
        coords["distance"] = ("distance", np.r_[0, (edges[1:] + edges[:-1]) / 2], about)
    about = {"long_name": f"steps of {record.time.step} by which the second value is later"}
    coords["lag"] = ("lag", np.arange(-steps, steps + 1), about)
    units = (
        {"units": "1"}
        if standardised
        else {"units": f"({record.units[0]})^2"}
        if count == 1 and record.units[0]
        else {}
    )
    attrs = {
        "value": {"long_name": f"empirical {kind}", **units},
        "fitted": {"long_name": f"the model's {kind}, averaged over the same pairs", **units},
        "count": {"long_name": "number of pairs of values", "units": "1"},
        "mean_distance": {"long_name": "mean distance of the pairs", "units": "km"},
    }
    shape = (count, count, *([-1] if edges is not None else [len(record.sites)] * 2), 2 * steps + 1)
    return xr.Dataset(
        {
            kind if name == "value" else name: (list(coords), arrays[name].reshape(shape), attrs[name])
            for name in attrs
            if name in arrays
        },
        coords,
    )
