"""From a record to its `Climate`: what is surveyed, which series are usable, and what a fit already knows."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.climate.cycles import Cycles
from stxr.climate.series import fit_series
from stxr.climate.station_climate import Climate
from stxr.climate.survey import Survey, survey
from stxr.climate.suspects import warn_of_bad_values
from stxr.climate.transforms import Transform
from stxr.errors import StxrError, listing, warn
from stxr.parallel import constant, one_blas_thread, run, task
from stxr.stations.record import Record
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: A series needs this many values, or half of the times of a shorter record.
MIN_VALUES = 10


def _plan(record: Record, standardize: Any, transform: Any, strict: bool) -> tuple[Callable, Delayed, Delayed]:
    """The function that makes the climate from a survey and the transforms, and these two, lazily."""
    if standardize not in (False, None, True, "station", "auto"):
        raise StxrError(f"standardize must be 'auto', 'station' or False, not {standardize!r}.")
    mode = "none" if not standardize else "auto" if standardize is True else standardize
    cycles = Cycles.supported_by(record.time) if mode == "auto" else Cycles()
    transforms = _transforms(record, transform)
    blank = replace(Climate.neutral(record.variables, (), record.sites), mode=mode, cycles=cycles)
    finish = partial(_first_climate, blank=blank, time=record.time, strict=strict)
    return finish, survey(record, transforms, cycles), transforms


def fit_climate(record: Record, standardize: Any, transform: Any, strict: bool) -> tuple[Climate, np.ndarray]:
    """The climate of a record, and which times have data. Unless `strict`, data taken as they are always do."""
    finish, *inputs = _plan(record, standardize, transform, strict)
    found, transforms = run(inputs)
    # Here and not in a task, so that its warnings reach the user from a cluster too.
    with one_blas_thread():
        return finish(found, transforms), found.observed


def standardised(record: Record, standardize: Any, transform: Any) -> Record:
    """The record as anomalies from its own climate. Lazy data are not read yet."""
    if not standardize and transform is None:
        neutral = Climate.neutral(record.variables, (Transform(),) * len(record.variables), record.sites)
        return replace(record, climate=constant(neutral))
    if record.lazy:
        return replace(record, climate=task(*_plan(record, standardize, transform, strict=False)))
    return replace(record, climate=constant(fit_climate(record, standardize, transform, strict=False)[0]))


def climate_for(record: Record, fitted: Climate) -> Delayed:
    """The lazy climate of a record's stations: the fit's where it has one, and else from the record."""
    if fitted.mode == "none":
        return constant(Climate.neutral(fitted.variables, fitted.transforms, record.sites))
    index = record.sites.index_in(fitted.sites)
    if (index >= 0).all():
        return constant(fitted.take(index))
    found = survey(record, constant(fitted.transforms), fitted.cycles)
    return task(_later_climate, found, fitted=fitted, sites=record.sites, time=record.time)


def _transforms(record: Record, spec: Any) -> Delayed:
    specs = spec if isinstance(spec, Mapping) else dict.fromkeys(record.variables, spec)
    if unknown := [name for name in specs if name not in record.variables]:
        raise StxrError(f"transform names {listing(unknown)}, but the variables are {listing(record.variables, 30)}.")
    transforms = tuple(Transform.parse(name, specs.get(name)) for name in record.variables)
    if all(transform.name != "normal_scores" for transform in transforms):
        return constant(transforms)
    count = min(len(record.time), max(2_000_000 // len(record.sites), 8))
    rows = np.sort(np.random.default_rng(0).choice(len(record.time), count, replace=False))
    return task(_learn, record.read(rows), transforms=transforms)


def _learn(sample: np.ndarray, transforms: tuple[Transform, ...]) -> tuple[Transform, ...]:
    return tuple(t.learnt(sample[:, k]) if t.name == "normal_scores" else t for k, t in enumerate(transforms))


def _usable(found: Survey, climate: Climate, least: int, asked: np.ndarray) -> np.ndarray:
    """Which series have enough values that vary. The others among the `asked` stations are named."""
    count, ids = found.count, climate.sites.ids
    usable = (count >= least) & (found.lowest < found.highest)
    if (dropped := asked & ~usable.any(axis=0)).any():
        warn(
            f"Left out, as no variable there has {least} values that vary: station {listing(ids[dropped])}. "
            "Such a station is treated as a site without a record."
        )
    for name, row in zip(climate.variables, ~usable & (count > 0) & asked & ~dropped, strict=True):
        if row.any():
            warn(
                f"{name} at station {listing(ids[row])} is left out: "
                f"it has fewer than {least} values, or is stuck on one."
            )
    return usable


def _first_climate(
    found: Survey, transforms: tuple[Transform, ...], blank: Climate, time: Timeline, strict: bool
) -> Climate:
    climate, count = replace(blank, transforms=transforms, count=found.count), found.count
    if not strict and climate.mode == "none":
        return climate
    least = max(min(MIN_VALUES, int(found.observed.sum()) // 2), 2)
    for k, name in enumerate(climate.variables):
        if not count[k].any():
            raise StxrError(f"{name} is empty: all of its values are NaN. Leave it out of variables=.")
        if count[k].max() < least:
            raise StxrError(f"{name} has too few time steps: no station has {least}. Use a longer record.")
        if not (found.lowest[k] < found.highest[k]).any():
            raise StxrError(f"{name} is constant at every station. Leave it out of variables=.")
    usable = _usable(found, climate, least, np.ones(len(climate.sites), dtype=bool))
    if climate.mode == "none":
        climate = replace(climate, mean=np.where(usable, 0.0, np.nan)[..., None])
    else:
        if climate.mode == "auto" and not found.observed.all():
            climate = _without_empty_times(climate, time.take(found.observed))
        shape = (*count.shape, size := climate.cycles.basis(time.take([0])).shape[1])
        climate = replace(
            climate,
            gram=np.full((len(count), size, size), np.nan),
            mean=np.full(shape, np.nan),
            log_std=np.full(shape, np.nan),
            resting=np.zeros((*count.shape, climate.cycles.cell_count), dtype=bool),
            rest=np.full(len(count), np.nan),
        )
        climate = fit_series(climate, _merged(found, blank.cycles, climate.cycles), time, usable, count)
    rested = (climate.resting * _merged(found, blank.cycles, climate.cycles).by_cell[0].transpose(1, 2, 0)).sum(
        axis=(1, 2)
    )
    warn_of_bad_values(found, climate.variables, climate.sites.ids, rested)
    return climate


def _without_empty_times(climate: Climate, observed: Timeline) -> Climate:
    """A step of NaN is the same as an absent one, so only the times with data decide on the cycles."""
    own, surveyed = Cycles.supported_by(observed), climate.cycles
    annual = min(own.annual, surveyed.annual)
    return replace(climate, cycles=Cycles(annual, min(own.daily, surveyed.daily), own.seasons))


def _merged(found: Survey, surveyed: Cycles, wanted: Cycles) -> Survey:
    """The survey in the cells of fewer cycles."""
    if surveyed.cell_count == wanted.cell_count:
        return found
    sums = found.by_cell.reshape(3, -1, 24 if surveyed.daily else 1, *found.count.shape)
    axes = tuple(axis for axis, kept in [(1, wanted.annual), (2, wanted.daily)] if not kept)
    return replace(found, by_cell=sums.sum(axis=axes).reshape(3, -1, *found.count.shape))


def _later_climate(found: Survey, fitted: Climate, sites: Sites, time: Timeline) -> Climate:
    """The climate of some sites. The fit's stations lend to the new ones, also those that are not among them."""
    index, absent = sites.index_in(fitted.sites), fitted.take(fitted.sites.index_in(sites) < 0)
    own, new = replace(fitted.take(index), sites=sites), index < 0
    own.mean[:, new], own.log_std[:, new], own.count[:, new] = np.nan, np.nan, found.count[:, new]
    wanted = np.pad(_usable(found, own, MIN_VALUES, new) & new, ((0, 0), (0, len(absent.sites))))
    padding = ((0, 0), (0, 0), (0, 0), (0, len(absent.sites)))
    found = replace(found, by_cell=np.pad(found.by_cell, padding), by_period=np.pad(found.by_period, padding))
    return fit_series(own.join(absent), found, time, wanted, fitted.count).take(np.arange(len(sites)))
