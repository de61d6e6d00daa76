"""From a record to its `Climate`: what is surveyed, which series are usable, and what a fit already knows."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.climate.cycles import HOURS, Cycles
from stxr.climate.kinds import Description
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
#: Normal scores are learnt from about this many values of each variable, and from at least so many times.
_SAMPLE_VALUES = 2_000_000
_SAMPLE_TIMES = 8


def read_mode(standardize: Any) -> str:
    """The `Climate.mode` that a user's ``standardize=`` stands for."""
    if standardize not in (False, None, True, "station", "auto"):
        raise StxrError(f"standardize must be 'auto', 'station' or False, not {standardize!r}.")
    if not standardize:
        return "none"
    return "station" if standardize == "station" else "auto"


@dataclass(frozen=True, eq=False)
class _Plan:
    """What is known of a record's climate before its values are read."""

    #: Its mode, variables and sites, and the most cycles that its times support.
    blank: Climate
    time: Timeline
    #: Whether too little data are an error also where nothing is standardised.
    strict: bool

    @classmethod
    def of(cls, record: Record, standardize: Any, strict: bool) -> "_Plan":
        mode = read_mode(standardize)
        cycles = Cycles.supported_by(record.time) if mode == "auto" else Cycles()
        blank = replace(Climate.neutral(record.variables, (), record.sites), mode=mode, cycles=cycles)
        return cls(blank, record.time, strict)

    def climate(self, found: Survey, transforms: tuple[Transform, ...]) -> Climate:
        """The climate, once the values have been surveyed."""
        climate = replace(self.blank, transforms=transforms, count=found.count)
        if climate.mode == "none" and not self.strict:
            return climate
        least = max(min(MIN_VALUES, int(found.observed.sum()) // 2), 2)
        _check_variables(found, climate.variables, least)
        usable = _usable(found, climate, least, np.ones(len(climate.sites), dtype=bool))
        if climate.mode == "none":
            climate = replace(climate, mean=np.where(usable, 0.0, np.nan)[..., None])
        else:
            cycles = self._cycles_of_observed(found.observed)
            found = _in_fewer_cells(found, climate.cycles, cycles)
            climate = fit_series(_unfitted(climate, cycles), found, self.time, usable, found.count)
        values_at_rest = (climate.resting * found.by_cell.count).sum(axis=(1, 2))
        warn_of_bad_values(found, climate, values_at_rest)
        return climate

    def _cycles_of_observed(self, observed: np.ndarray) -> Cycles:
        """A step of NaN is the same as an absent one, so only the times with data decide on the cycles."""
        surveyed = self.blank.cycles
        if self.blank.mode != "auto" or observed.all():
            return surveyed
        own = Cycles.supported_by(self.time.take(observed))
        return Cycles(min(own.annual, surveyed.annual), min(own.daily, surveyed.daily), own.seasons)


def fit_climate(record: Record, standardize: Any, transform: Any, strict: bool) -> tuple[Climate, Survey]:
    """The climate of a record, and what it was made from. Unless `strict`, data taken as they are need not suffice."""
    plan = _Plan.of(record, standardize, strict)
    transforms = _transforms(record, transform)
    found, learnt = run([survey(record, transforms, plan.blank.cycles), transforms])
    # Here and not in a task, so that its warnings reach the user from a cluster too.
    with one_blas_thread():
        return plan.climate(found, learnt), found


def standardised(record: Record, standardize: Any, transform: Any) -> Record:
    """The record as anomalies from its own climate. Lazy data are not read yet."""
    if not standardize and transform is None:
        untransformed = (Transform(),) * len(record.variables)
        return replace(record, climate=constant(Climate.neutral(record.variables, untransformed, record.sites)))
    if not record.lazy:
        climate, _ = fit_climate(record, standardize, transform, strict=False)
        return replace(record, climate=constant(climate))
    plan = _Plan.of(record, standardize, strict=False)
    transforms = _transforms(record, transform)
    return replace(record, climate=task(plan.climate, survey(record, transforms, plan.blank.cycles), transforms))


def climate_for(record: Record, fitted: Climate) -> Delayed:
    """The lazy climate of a record's stations: the fit's where it has one, and else from the record."""
    if fitted.mode == "none":
        return constant(Climate.neutral(fitted.variables, fitted.transforms, record.sites))
    index = record.sites.index_in(fitted.sites)
    if (index >= 0).all():
        return constant(fitted.take(index))
    found = survey(record, constant(fitted.transforms), fitted.cycles)
    return task(_with_new_stations, found, fitted=fitted, sites=record.sites, time=record.time)


def _with_new_stations(found: Survey, fitted: Climate, sites: Sites, time: Timeline) -> Climate:
    """The climate of some sites. The fit's stations lend to the new ones, also those that are not among them."""
    index = sites.index_in(fitted.sites)
    is_new = index < 0
    own = replace(fitted.take(index), sites=sites)
    own.mean[:, is_new] = np.nan
    own.log_std[:, is_new] = np.nan
    own.count[:, is_new] = found.count[:, is_new]
    # A station without any value loses nothing by being left out, so it is not named.
    wanted = _usable(found, own, MIN_VALUES, asked=is_new & found.count.any(axis=0)) & is_new

    absent = fitted.take(fitted.sites.index_in(sites) < 0)

    def with_absent(array: np.ndarray) -> np.ndarray:
        return np.concatenate([array, np.zeros_like(array, shape=(len(array), len(absent.sites), *array.shape[2:]))], 1)

    found = replace(
        found,
        by_cell=found.by_cell.map(with_absent),
        by_period=found.by_period.map(with_absent),
        lowest=with_absent(found.lowest),
        highest=with_absent(found.highest),
    )
    climate = fit_series(own.join(absent), found, time, with_absent(wanted), fitted.count)
    return climate.take(np.arange(len(sites)))


def read_transforms(variables: tuple[str, ...], spec: Any) -> tuple[Transform, ...]:
    """The transforms that a user's ``transform=`` stands for."""
    specs = spec if isinstance(spec, Mapping) else dict.fromkeys(variables, spec)
    if unknown := [name for name in specs if name not in variables]:
        raise StxrError(f"transform names {listing(unknown)}, but the variables are {listing(variables, 30)}.")
    return tuple(Transform.parse(name, specs.get(name)) for name in variables)


def _transforms(record: Record, spec: Any) -> Delayed:
    """The lazy transforms, ready for use."""
    transforms = read_transforms(record.variables, spec)
    if all(transform.name != "normal_scores" for transform in transforms):
        return constant(transforms)
    count = min(len(record.time), max(_SAMPLE_VALUES // len(record.sites), _SAMPLE_TIMES))
    rows = np.sort(np.random.default_rng(0).choice(len(record.time), count, replace=False))
    labels = [
        Description.of(name, {"units": units}) for name, units in zip(record.variables, record.units, strict=True)
    ]
    return task(_learn, record.read(rows), transforms=transforms, labels=labels)


def _learn(sample: np.ndarray, transforms: tuple[Transform, ...], labels: list[Description]) -> tuple[Transform, ...]:
    learnt = list(transforms)
    for k, (transform, label) in enumerate(zip(transforms, labels, strict=True)):
        if transform.name == "normal_scores":
            possible = label.possible(np.fmax.reduce(sample[:, k], axis=None))
            learnt[k] = transform.learnt(sample[:, k], transform.limits if transform.is_limited else possible)
    return tuple(learnt)


def _check_variables(found: Survey, variables: tuple[str, ...], least: int) -> None:
    for name, count, varies in zip(variables, found.count, found.varies, strict=True):
        if not count.any():
            raise StxrError(f"{name} is empty: all of its values are NaN. Leave it out of variables=.")
        if count.max() < least:
            raise StxrError(f"{name} has too few time steps: no station has {least}. Use a longer record.")
        if not varies.any():
            raise StxrError(f"{name} is constant at every station. Leave it out of variables=.")


def _usable(found: Survey, climate: Climate, least: int, asked: np.ndarray) -> np.ndarray:
    """Which series have enough values that vary. The others among the `asked` stations are named."""
    ids = climate.sites.ids
    # A station that never had rain is no stuck one.
    is_at_limit = np.array([t.side(lowest) != 0 for t, lowest in zip(climate.transforms, found.lowest, strict=True)])
    usable = (found.count >= least) & (found.varies | is_at_limit)
    dropped_stations = asked & ~usable.any(axis=0)
    if dropped_stations.any():
        warn(
            f"Left out, as no variable there has {least} values that vary: station {listing(ids[dropped_stations])}. "
            "Such a station is treated as a site without a record."
        )
    dropped_series = ~usable & (found.count > 0) & asked & ~dropped_stations
    for name, dropped in zip(climate.variables, dropped_series, strict=True):
        if dropped.any():
            warn(
                f"{name} at station {listing(ids[dropped])} is left out: "
                f"it has fewer than {least} values, or is stuck on one."
            )
    return usable


def _unfitted(climate: Climate, cycles: Cycles) -> Climate:
    """A climate with room for the coefficients of these cycles."""
    variables, stations = climate.count.shape
    return replace(
        climate,
        cycles=cycles,
        gram=np.full((variables, cycles.size, cycles.size), np.nan),
        mean=np.full((variables, stations, cycles.size), np.nan),
        log_std=np.full((variables, stations, cycles.size), np.nan),
        resting=np.zeros((variables, stations, cycles.cell_count), dtype=bool),
        rest=np.full(variables, np.nan),
    )


def _in_fewer_cells(found: Survey, surveyed: Cycles, wanted: Cycles) -> Survey:
    """The survey with its seasons or its hours merged, if the wanted cycles have no use for them."""
    if surveyed.cell_count == wanted.cell_count:
        return found

    def merged(array: np.ndarray) -> np.ndarray:
        series = array.shape[:2]
        by_season_and_hour = array.reshape(*series, -1, HOURS if surveyed.daily else 1)
        if not wanted.annual:
            by_season_and_hour = by_season_and_hour.sum(axis=2, keepdims=True)
        if not wanted.daily:
            by_season_and_hour = by_season_and_hour.sum(axis=3, keepdims=True)
        return by_season_and_hour.reshape(*series, -1)

    return replace(found, by_cell=found.by_cell.map(merged))
