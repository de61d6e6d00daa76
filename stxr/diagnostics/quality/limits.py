"""Readings that cannot be true whatever the weather: beyond their variable's limits, or out of order."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from stxr.climate.bounds import find_bounds
from stxr.climate.directions import ROUNDING, modelled
from stxr.climate.transforms import Transform
from stxr.diagnostics.quality.marks import Flag, Marks
from stxr.errors import quietly
from stxr.estimation.adaptations.request import BOUNDS
from stxr.estimation.fitted import FittedModel
from stxr.parallel import run, task
from stxr.stations.record import Record

#: A reading may pass a limit or another reading by this share, since it often had only 32 bits.
_ROUNDING = 1e-6


@dataclass(frozen=True, eq=False)
class Disorder:
    """The pairs of readings that break one order: the one that should be the lower, and the other."""

    lower: Marks
    upper: Marks


@dataclass(frozen=True, eq=False)
class Breaches:
    """The readings that are out of bounds, and those that break each of the orders."""

    beyond: Marks
    disorders: list[Disorder]


@dataclass(frozen=True, eq=False)
class Limits:
    """What holds for a record's variables."""

    #: For each variable: its lowest and highest value, and the transform whose domain it must lie in.
    ends: list[tuple[float, float]]
    transforms: list[Transform]
    #: Pairs (lower, upper) of variables.
    orders: list[tuple[int, int]]

    @classmethod
    def of(cls, fit: FittedModel, record: Record, attrs: Sequence[Mapping]) -> "Limits":
        """Those of a fit. If it has not looked for any, those that the record's labels and values suggest."""
        context = fit.context
        parts = modelled(fit.variables, context.directions)
        transforms = [context.climate.transforms[own[0]] for own in parts]
        ends = [transform.limits for transform in transforms]
        directions = context.directions
        orders = context.orders
        if BOUNDS not in fit.adapted:
            with quietly():
                found = find_bounds(record, attrs, None, None, None)
            ends = [found.transforms.get(name, Transform()).limits for name in fit.variables]
            directions = found.directions
            orders = found.orders
        for name, full_turn in directions.items():
            ends[fit.variables.index(name)] = (-ROUNDING * full_turn, ROUNDING * full_turn)
        return cls(ends, transforms, [(fit.variables.index(low), fit.variables.index(up)) for low, up in orders])

    def broken_in(self, record: Record) -> Breaches:
        """The readings of a record that cannot be true."""
        slabs = run(task(self._broken_in_slab, record.read(rows), rows=rows) for rows in record.slabs())
        disorders = []
        for number in range(len(self.orders)):
            lower = Marks.joined(slab.disorders[number].lower for slab in slabs)
            upper = Marks.joined(slab.disorders[number].upper for slab in slabs)
            disorders.append(Disorder(lower, upper))
        return Breaches(Marks.joined(slab.beyond for slab in slabs), disorders)

    def _broken_in_slab(self, values: np.ndarray, rows: np.ndarray) -> Breaches:
        """For values on (time, variable, station), which are these rows of the record."""
        is_beyond = np.isinf(values)
        for k, ((low, high), transform) in enumerate(zip(self.ends, self.transforms, strict=True)):
            own = values[:, k]
            is_beyond[:, k] |= own < low - _ROUNDING * abs(low)
            is_beyond[:, k] |= own > high + _ROUNDING * abs(high)
            is_beyond[:, k] |= transform.outside(own)
        row, variable, station = np.nonzero(is_beyond)
        beyond = Marks.at(rows[row], variable, station, Flag.OUT_OF_BOUNDS)

        possible = np.where(is_beyond, np.nan, values)
        disorders = []
        for lower, upper in self.orders:
            highest_allowed = possible[:, upper] + _ROUNDING * np.abs(possible[:, upper])
            when, where = np.nonzero(possible[:, lower] > highest_allowed)
            of_lower = Marks.at(rows[when], lower, where, Flag.OUT_OF_ORDER)
            of_upper = Marks.at(rows[when], upper, where, Flag.OUT_OF_ORDER)
            disorders.append(Disorder(of_lower, of_upper))
        return Breaches(beyond, disorders)
