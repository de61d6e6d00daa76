"""Finding the variables, times and stations to draw in a labelled result, in either layout."""

from collections.abc import Hashable, Sequence
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing
from stxr.stations.coordinates import position_names
from stxr.stations.crs import stated_crs, with_labelled_axes
from stxr.stations.layout import Variables, describing, time_coordinate
from stxr.stations.stamps import as_stamps, show

_COMPANIONS = ("_std", "_quantile")
EXCEEDANCE = "_exceedance"


def time_name(ds: xr.Dataset) -> Hashable | None:
    """The time coordinate. A mean over time has none."""
    try:
        return time_coordinate(ds)
    except StxrError:
        return None


def place_dims(ds: xr.Dataset, geographic: bool | None = None) -> list[Hashable]:
    """The dimensions of the positions, north first."""
    position = position_names(with_labelled_axes(ds, stated_crs(ds)), geographic)
    return list(dict.fromkeys([*ds[position.north].dims, *ds[position.east].dims]))


def arrays(ds: xr.Dataset, suffix: str = "") -> dict[str, xr.DataArray]:
    """Each variable's own array, or the one with a suffix such as ``_std``."""
    places, time, found = place_dims(ds), time_name(ds), {}
    known = {*places, *(() if time is None else ds[time].dims), "realization", "quantile", "component"}
    positions = describing(ds, places).coords
    for key, array in ds.data_vars.items():
        name = str(key)
        companion = any(name.endswith(end) and name.removesuffix(end) in ds for end in _COMPANIONS)
        companion |= name.endswith(EXCEEDANCE)
        wanted = name.endswith(suffix) if suffix else not companion
        if not wanted or key in positions or array.dtype.kind not in "iuf" or not set(places) <= set(array.dims):
            continue
        name = name.removesuffix(suffix)
        third = next((dim for dim in array.dims if dim not in known and dim in array.coords), None)
        if third is None and ("variable" not in array.coords or array["variable"].ndim):
            found[name] = array
            continue
        for part in [array] if third is None else array.transpose(third, ...):
            label = str(part[third or "variable"].item())
            own = {"units": part["units"].item()} if "units" in part.coords else {}
            meaning = str(part.attrs.get("long_name", name))
            meaning = meaning.removesuffix(name) + label if meaning.endswith(name) else label
            found[label] = part.assign_attrs(own | part.attrs, long_name=meaning)
    return found


def chosen(available: Any, variables: Variables) -> list[str]:
    """The names asked for, or else all."""
    names = [str(name) for name in (available if variables is None else np.atleast_1d(variables))]
    if not names or (unknown := [name for name in names if name not in available]):
        missing = f"variable {listing(unknown)}" if names else "variable"
        raise StxrError(f"There is no {missing} to draw. The data have {listing(available, 30) or 'none'}.")
    return names


def pick(ds: xr.Dataset, variables: Variables) -> dict[str, xr.DataArray]:
    """The arrays of the variables asked for. ``x_std`` and ``x_exceedance`` may be asked for by name too."""
    found = arrays(ds)
    spreads = {f"{name}_std": array for name, array in arrays(ds, "_std").items()}
    chances = {str(name): array for name, array in ds.data_vars.items() if str(name).endswith(EXCEEDANCE)}
    available = (found or chances) if variables is None else found | spreads | chances
    return {name: available[name] for name in chosen(available, variables)}


def at_times(ds: xr.Dataset, time: Any, most: float = np.inf) -> tuple[xr.Dataset, list[str]]:
    """The data at the times that ``.sel`` picks, on a dimension ``time``, and these times as text."""
    name = time_name(ds)
    if name is None:
        if time is not None:
            raise StxrError("The data have no time coordinate. Leave time= out.")
        return ds.expand_dims(time=1), [""]
    ds = ds.swap_dims({ds[name].dims[0]: name}) if ds[name].ndim else ds.expand_dims([name])
    ds = ds.rename({name: "time"}) if name != "time" else ds
    if isinstance(ds["time"].dtype, pd.DatetimeTZDtype):
        ds = ds.assign_coords(time=as_stamps(ds["time"]))
    stamps = np.sort(ds["time"].values)
    span = " to ".join(show(stamps[[0, -1]])) if len(stamps) else "nothing"
    if time is not None:
        rows = xr.DataArray(np.arange(len(stamps)), {"time": ds["time"].values}).sortby("time")
        try:
            ds = ds.isel(time=np.atleast_1d(rows.sel(time=time).values))
        except (KeyError, TypeError, ValueError):
            ds = ds.isel(time=[])
    if not ds.sizes["time"]:
        raise StxrError(f"time={time!r} selects nothing. The data cover {span}.")
    texts = show(ds["time"].values)
    if len(texts) > most:
        # Midnight is shown as a bare date, which would select all hours of that day.
        first, second = texts[:2]
        is_midnight_among_hours = second != first and second.startswith(first)
        example = f"{first} 00:00" if is_midnight_among_hours else first
        raise StxrError(
            f"There are {len(texts):,} times, from {texts[0]} to {texts[-1]}, and this plot shows "
            f"{'one' if most == 1 else f'at most {most}'}. Choose with time=, as in time={example!r}."
        )
    if ds["time"].dtype.kind in "iuf":
        return ds, [f"time {text}" for text in texts]
    return ds, [text.removesuffix(":00") for text in texts]


def first_draw(ds: xr.Dataset) -> tuple[xr.Dataset, str]:
    """The first realization, and its name. Other data are returned as they are, without a name."""
    ds = ds.isel(realization=0) if "realization" in ds.dims else ds
    return ds, f"realization {ds['realization'].item()}" if "realization" in ds.coords else ""


def values_on(array: xr.DataArray, dims: Sequence[Hashable]) -> np.ndarray:
    """The values on just these dimensions."""
    extra = [dim for dim in array.dims if dim not in dims]
    if long := [dim for dim in extra if array.sizes[dim] > 1]:
        raise StxrError(f"{array.name} also varies along {listing(long)}. Select one, as in .isel({long[0]}=0).")
    return array.squeeze(extra).transpose(*dims).values
