"""A check, from a record to its flags and findings.

1. `screening.py` makes the findings about stations, with no model.
2. Without a fit, one is made from the record, less all that the screening doubts.
3. `limits.py` flags the readings that are out of bounds or out of order.
4. `readings.py` flags those that the rest make too unlikely.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np

from stxr.climate.kinds import Description
from stxr.diagnostics.quality.findings import COPY, KINDS, MISPLACED, STUCK, UNITS, Finding
from stxr.diagnostics.quality.limits import Limits
from stxr.diagnostics.quality.marks import Flag, Marks
from stxr.diagnostics.quality.readings import unlikely
from stxr.diagnostics.quality.screening import Screening, screen
from stxr.errors import StxrError, listing, quietly, warn
from stxr.estimation.adaptations.combined import AdaptingEstimator
from stxr.estimation.adaptations.request import Adapt
from stxr.estimation.fitted import FittedModel
from stxr.models.model import Model
from stxr.parallel import run, task
from stxr.prediction.applied_fit import AppliedFit
from stxr.progress import showing
from stxr.stations.longitudes import wrapped
from stxr.stations.record import Record
from stxr.stations.sites import ELEVATION, Sites

#: The largest share of false alarms that a user may ask for.
_HIGHEST_RATE = 0.2
#: The readings within these findings are not judged one by one, and judge no others.
_SET_ASIDE = (STUCK, COPY, UNITS)
#: A variable needs so many stations with so many values that vary, to be fitted.
_LEAST_STATIONS = 3
_LEAST_VALUES = 10
#: A station that is moved for the check's own fit is drawn at least so much towards each of those like it.
_LEAST_WEIGHT = 0.05


@dataclass(frozen=True, eq=False)
class Outcome:
    """The flags, whose values are those of `Flag`, and the findings."""

    flags: Marks
    findings: list[Finding]


def read_rate(false_alarms: Any) -> float:
    """A user's ``false_alarms=``."""
    if not isinstance(false_alarms, Real) or not 0 < float(false_alarms) <= _HIGHEST_RATE:
        raise StxrError(
            f"false_alarms= is the share of good readings that may be flagged, above 0 and up to {_HIGHEST_RATE}, "
            f"such as 0.001 for one in a thousand. It cannot be {false_alarms!r}."
        )
    return float(false_alarms)


def check_with(fit: FittedModel, record: Record, attrs: Sequence[Mapping], rate: float) -> Outcome:
    """Check a record of a fit's variables, which have these attributes."""
    with showing("Checking the stations"):
        screening = screen(record, _labels(record, attrs))
    with showing("Checking the readings"):
        flags = _flags(fit, record, attrs, _stretches(screening, *_SET_ASIDE), rate)
    return _outcome(flags, screening)


def check_alone(record: Record, attrs: Sequence[Mapping], model: Model, rate: float) -> Outcome:
    """Check a record with a fit of its own."""
    with showing("Checking the stations"):
        screening = screen(record, _labels(record, attrs))

    with showing("Fitting for the check"):
        record = replace(record, sites=_as_they_seem(record.sites, screening))
        set_aside = _stretches(screening, *_SET_ASIDE)
        trusted = Marks.joined([set_aside, screening.gross]).hidden_in(record)
        fitted = _can_be_fitted(trusted)
        own_attrs = [attrs[k] for k in fitted]
        fit = _own_fit(_only(trusted, fitted), own_attrs, model)

    with showing("Checking the readings"):
        # The fit numbers only its own variables.
        set_aside = set_aside.take(np.isin(set_aside.variable, fitted))
        set_aside = replace(set_aside, variable=np.searchsorted(fitted, set_aside.variable))
        flags = _flags(fit, _only(record, fitted), own_attrs, set_aside, rate)
    return _outcome(replace(flags, variable=fitted[flags.variable]), screening)


def _own_fit(record: Record, attrs: Sequence[Mapping], model: Model) -> FittedModel:
    """With all adaptations. The user never sees it, and so gets none of its warnings."""
    with quietly():
        return AdaptingEstimator.prepare(record, attrs, [model], Adapt.read(True, True)).fit(model)


def _labels(record: Record, attrs: Sequence[Mapping]) -> list[Description]:
    return [Description.of(name, own) for name, own in zip(record.variables, attrs, strict=True)]


def _stretches(screening: Screening, *kinds: str) -> Marks:
    return Marks.throughout(finding for finding in screening.findings if finding.kind in kinds)


def _outcome(flags: Marks, screening: Screening) -> Outcome:
    def order(finding: Finding) -> tuple:
        return KINDS.index(finding.kind), finding.station, finding.variable or 0, finding.rows.start

    stuck = _stretches(screening, STUCK).valued(Flag.STUCK)
    return Outcome(Marks.joined([flags, stuck]), sorted(screening.findings, key=order))


def _as_they_seem(sites: Sites, screening: Screening) -> Sites:
    """For the check's own fit, a misplaced station is put where its weather is, and loses a doubtful elevation."""
    positions = sites.positions.copy()
    elevation = sites.elevation.copy()
    for move in screening.moves:
        offsets = sites.positions[move.stations] - sites.positions[move.likest]
        if sites.geographic:
            offsets = wrapped(offsets)
        # Short of the best position, so that it stays among the stations, and never on one.
        weights = move.weights.clip(min=_LEAST_WEIGHT) / 2
        positions[move.finding.station] = sites.positions[move.likest] + weights @ offsets
    moved = [move.finding for move in screening.moves]
    for finding in screening.findings:
        if finding.kind == MISPLACED and finding not in moved:
            elevation[finding.station] = np.nan
    return replace(sites, positions=positions, attributes={**sites.attributes, ELEVATION: elevation})


def _can_be_fitted(record: Record) -> np.ndarray:
    """The variables that have something left to fit. The others are named."""

    def summary(values: np.ndarray) -> np.ndarray:
        return np.array([np.count_nonzero(~np.isnan(values), axis=0), np.fmin.reduce(values), np.fmax.reduce(values)])

    by_slab = run(task(summary, record.read(rows)) for rows in record.slabs())
    # Each is on (slab, variable, station).
    count, lowest, highest = np.array(by_slab).swapaxes(0, 1)
    is_usable = (count.sum(axis=0) >= _LEAST_VALUES) & (np.fmin.reduce(lowest) < np.fmax.reduce(highest))
    can = is_usable.sum(axis=1) >= _LEAST_STATIONS
    if not can.any():
        raise StxrError(
            f"These data are too few to be checked against themselves: no variable has {_LEAST_VALUES} values that "
            f"vary at {_LEAST_STATIONS} stations. Pass a fit of a longer record, as in ds.stcov.check(fit)."
        )
    if not can.all():
        warn(
            f"The readings of {listing(np.array(record.variables)[~can])} were not judged: too few stations have "
            "values that vary and are no copies."
        )
    return np.flatnonzero(can)


def _only(record: Record, variables: np.ndarray) -> Record:
    fields: dict[str, Any] = {
        name: tuple(getattr(record, name)[k] for k in variables) for name in ("variables", "units", "arrays")
    }
    return replace(record, **fields)


def _flags(fit: FittedModel, record: Record, attrs: Sequence[Mapping], set_aside: Marks, rate: float) -> Marks:
    """Those of the readings that are not set aside."""
    record = set_aside.hidden_in(record)
    breaches = Limits.of(fit, record, attrs).broken_in(record)
    with quietly():
        applied = AppliedFit.of(fit, breaches.beyond.hidden_in(record))
    doubted = unlikely(applied, _labels(record, attrs), rate)

    flags = [breaches.beyond, doubted]
    for disorder in breaches.disorders:
        is_lower_doubted = np.isin(disorder.lower.cells(record), doubted.cells(record))
        is_upper_doubted = np.isin(disorder.upper.cells(record), doubted.cells(record))
        # If just one of the two is unlikely, the other is taken to be right.
        flags.append(disorder.lower.take(is_lower_doubted | ~is_upper_doubted))
        flags.append(disorder.upper.take(is_upper_doubted | ~is_lower_doubted))
    return Marks.joined(flags)
