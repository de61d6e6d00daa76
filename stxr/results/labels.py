"""Arrays become Datasets that look like the input and follow the CF conventions."""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.climate.directions import modelled
from stxr.errors import StxrError
from stxr.estimation.fitted import FittedModel
from stxr.results.conventions import cell_methods_without, following_cf
from stxr.results.network import readings_encoding, stations_attribute
from stxr.stations.layout import Layout
from stxr.stations.record import Record
from stxr.stations.targets import Targets
from stxr.stations.time_selection import select_times
from stxr.stations.timeline import Timeline


@dataclass(frozen=True, eq=False)
class Field:
    """One output for every variable, or for one of them."""

    suffix: str
    #: On (variable, time, target), after the extra dimension if there is one.
    #: The field of one variable has no axis of variables.
    values: Any
    #: The long name, with {} for the variable's own.
    meaning: str
    #: None for the variable's own.
    units: str | None = None
    #: The name of an extra dimension, and its labels.
    extra: str | None = None
    labels: Sequence[Any] = ()
    #: The attributes of the extra dimension's coordinate.
    label_attrs: Mapping[str, Any] | None = None
    #: The one variable that has this output, or None for all. The output is named after it, also for a stacked input.
    variable: str | None = None


@dataclass(frozen=True, eq=False)
class Frame:
    """The targets and the times on which a result lies, and the input whose look it takes."""

    record: Record
    layout: Layout
    targets: Targets
    time: Timeline
    #: Whether the user chose the times. If not, they are labelled and ordered as in the input.
    time_is_chosen: bool
    #: Whether there is one time, and no dimension for it.
    single: bool

    @classmethod
    def of(
        cls, record: Record, layout: Layout, at: Any = None, time: Any = None, covariates: Sequence[str] = ()
    ) -> "Frame":
        """The frame that a user's ``at=`` and ``time=`` stand for. By default it is the record's own."""
        targets = Targets.of(at, record.sites, layout, covariates)
        times, single = select_times(record, time)
        return cls(record, layout, targets, times, time is not None, layout.single if time is None else single)

    @property
    def time_dim(self) -> Hashable:
        """The name of the dimension of time."""
        return self.layout.time.dims[0]


def provenance(how: str, fit: FittedModel | None = None, about: dict | None = None) -> dict[Hashable, Any]:
    """The attributes that say how a result was made, with the credit for its data."""
    credit: dict = {f"data_{key}": (about or {})[key] for key in ("title", "source", "license") if key in (about or {})}
    attrs: dict[Hashable, Any] = {"Conventions": "CF-1.10", "source": f"stxr {version('stxr')}: {how}", **credit}
    attrs |= {"title": how[:1].upper() + how[1:], "history": attrs["source"]}
    return attrs if fit is None else attrs | {"stxr_model": repr(fit.model), "stxr_method": fit.method}


def label(fields: list[Field], frame: Frame, fit: FittedModel | None = None) -> xr.Dataset:
    """A Dataset with each field of each variable. A fit tells which stations have measured which."""
    layout = frame.layout
    if frame.time_dim in frame.targets.dims:
        raise StxrError(f"The targets lie along {frame.time_dim!r}, which is the data's time. Rename that dimension.")
    coords: dict[Hashable, Any] = dict(frame.targets.coords.variables)
    coords |= {field.extra: (field.extra, list(field.labels), field.label_attrs) for field in fields if field.extra}
    if layout.stacked is None:
        arrays = _one_array_each(fields, frame, fit)
    else:
        arrays = _stacked_arrays(fields, frame, fit)
        coords |= _stacked_coordinates(fields, frame)
    names = [name for name, _ in arrays]
    if clash := [name for name in names if names.count(name) > 1 or name in coords]:
        raise StxrError(f"The result would have two things named {clash[0]!r}. Rename that variable.")

    result = _with_times(xr.Dataset(dict(arrays), coords), frame)
    order = [dim for own in layout.dims for dim in (frame.targets.dims if own == layout.station_dim else [own])]
    result = result.assign(
        {name: array.variable.transpose(..., *order, missing_dims="ignore") for name, array in result.data_vars.items()}
    )
    result = _with_time_bounds(result, frame)
    taken = {*result.variables, *result.dims}
    result = result.assign_coords({name: scalar for name, scalar in layout.scalars.items() if name not in taken})
    result = following_cf(result)
    return result.isel({frame.time_dim: 0}) if frame.single else result


def _one_array_each(fields: list[Field], frame: Frame, fit: FittedModel | None) -> list[tuple[str, xr.Variable]]:
    arrays = []
    for k, (name, own) in enumerate(zip(frame.record.variables, frame.layout.attrs, strict=True)):
        own_fields = [field for field in fields if field.variable in (None, name)]
        stations = _stations(frame, fit, [k])
        for field in own_fields:
            attrs = _attrs(field, name, own, own_fields)
            attrs |= _cell_methods(field, own, frame)
            array = _variable(field, _values_of(field, k), [], frame, attrs | stations)
            array.encoding = _readings(field, frame, [k])
            arrays.append((name + field.suffix, array))
    return arrays


def _values_of(field: Field, variable: int) -> Any:
    if field.variable is not None:
        return field.values
    return field.values[:, variable] if field.extra else field.values[variable]


def _stacked_arrays(fields: list[Field], frame: Frame, fit: FittedModel | None) -> list[tuple[str, xr.Variable]]:
    """For an input that held all variables in one array."""
    name = str(frame.layout.stacked)
    units = frame.record.units
    own = {"units": units[0]} if len(set(units)) == 1 else {}
    dims = [_variable_dim(frame)]
    common = [field for field in fields if field.variable is None]
    every = list(range(len(units)))
    arrays = []
    for field in fields:
        if field.variable is None:
            attrs = _attrs(field, name, own, common) | _cell_methods(field, frame.layout.attrs[0], frame)
            array = _variable(field, field.values, dims, frame, attrs | _stations(frame, fit, every))
            array.encoding = _readings(field, frame, every)
            arrays.append((name + field.suffix, array))
        else:
            k = frame.record.variables.index(field.variable)
            attrs = _attrs(field, field.variable, {"units": units[k]}, []) | _stations(frame, fit, [k])
            arrays.append((field.variable + field.suffix, _variable(field, field.values, [], frame, attrs)))
    return arrays


def _stacked_coordinates(fields: list[Field], frame: Frame) -> dict[Hashable, Any]:
    record = frame.record
    coords: dict[Hashable, Any] = {_variable_dim(frame): list(record.variables)}
    if len(set(record.units)) > 1 and any(field.units is None for field in fields):
        coords["units"] = (_variable_dim(frame), list(record.units))
    return coords


def _variable_dim(frame: Frame) -> Hashable:
    return next(dim for dim in frame.layout.dims if dim not in (frame.time_dim, frame.layout.station_dim))


def _variable(field: Field, values: Any, own_dims: list[Hashable], frame: Frame, attrs: dict) -> xr.Variable:
    dims = [*([field.extra] if field.extra else []), *own_dims, frame.time_dim, *frame.targets.dims]
    return xr.Variable(dims, values.reshape(*values.shape[:-1], *frame.targets.shape), attrs)


def _attrs(field: Field, name: str, own: dict, others: list[Field]) -> dict[str, str]:
    title = str(own.get("long_name", name))
    # "Daily mean" goes into the middle of a phrase, but a name like "TG" keeps its capitals.
    begins_the_phrase = field.meaning.startswith("{")
    if title[1:2].islower() and not begins_the_phrase:
        title = title[0].lower() + title[1:]
    attrs = {"long_name": field.meaning.format(title)}
    if units := field.units or own.get("units"):
        attrs["units"] = units
    if field.units is None and "standard_name" in own and field.suffix in ("", "_std"):
        attrs["standard_name"] = own["standard_name"] + (" standard_error" if field.suffix else "")
    if not field.suffix and len(others) > 1:
        attrs["ancillary_variables"] = " ".join(name + other.suffix for other in others if other.suffix)
    return attrs


def _with_times(result: xr.Dataset, frame: Frame) -> xr.Dataset:
    own = frame.layout.time
    stamps = frame.time.stamps
    attrs = {key: value for key, value in own.attrs.items() if key != "bounds"}
    if stamps.dtype.kind not in "iuf":
        attrs = {"standard_name": "time"} | attrs
    result = result.assign_coords({own.name: xr.Variable(frame.time_dim, stamps, attrs)})
    if frame.time_is_chosen:
        has_zone = frame.time.zone is not None
        return result.assign_coords({own.name: (frame.time_dim, frame.time.labels)}) if has_zone else result
    if np.any(np.diff(frame.record.rows) < 0):
        result = result.isel({frame.time_dim: np.argsort(frame.record.rows)})
    return result if own.dtype == stamps.dtype else result.assign_coords({own.name: own.variable})


def _with_time_bounds(result: xr.Dataset, frame: Frame) -> xr.Dataset:
    """The input's bounds. A time that the input lacks has some only if all periods lie alike around their stamps."""
    bounds = frame.layout.time_bounds
    if bounds is None or bounds.name in result.variables:
        return result
    values = bounds.values
    if frame.time_is_chosen:
        own = frame.record.time.stamps
        values = values[frame.record.rows]
        rows = pd.Index(own).get_indexer(pd.Index(frame.time.stamps))
        offsets = values - own[:, None]
        if (rows >= 0).all():
            values = values[rows]
        elif (offsets == offsets[0]).all():
            values = frame.time.stamps[:, None] + offsets[0]
        else:
            return result
    result = result.assign_coords({bounds.name: (bounds.dims, values)})
    name = frame.layout.time.name
    return result.assign_coords({name: result[name].assign_attrs(bounds=bounds.name).variable})


def _cell_methods(field: Field, own: dict, frame: Frame) -> dict[str, str]:
    """A prediction of a daily maximum is one too, and so are its quantiles."""
    if field.units is not None or field.suffix not in ("", "_std", "_quantile"):
        return {}
    gone = {frame.layout.station_dim} - set(frame.targets.dims)
    methods = cell_methods_without(str(own.get("cell_methods", "")), gone)
    return {"cell_methods": methods} if methods else {}


def _shows_stations(frame: Frame) -> bool:
    """Whether a map needs the stations besides the targets."""
    return not np.array_equal(frame.targets.sites.ids, frame.record.sites.ids)


def _stations(frame: Frame, fit: FittedModel | None, variables: list[int]) -> dict[str, str]:
    """The attribute that lists the stations, less those at which the fit found none of these variables."""
    if not _shows_stations(frame):
        return {}
    stations = frame.record.sites
    if fit is not None:
        climate = fit.context.climate
        parts = modelled(fit.variables, fit.context.directions)
        rows = stations.index_in(climate.sites)
        of_model = [parts[k][0] for k in variables]
        has_any = climate.known[of_model][:, rows].any(axis=0)
        is_new_to_fit = rows < 0
        stations = stations.take(is_new_to_fit | has_any)
    return stations_attribute(stations)


def _readings(field: Field, frame: Frame, variables: list[int]) -> dict:
    is_like_a_reading = not field.suffix and field.units is None
    if not is_like_a_reading or not _shows_stations(frame):
        return {}
    return readings_encoding(frame.record, variables, frame.time.stamps)
