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

    def broken_in(self, record: Record) -> tuple[Marks, list[tuple[Marks, Marks]]]:
        """The readings that are out of bounds, and for each order the two readings of each pair that breaks it."""
        slabs = run(task(self._broken_in_slab, record.read(rows), rows=rows) for rows in record.slabs())
        beyond = Marks.joined(slab[0] for slab in slabs)
        pairs = []
        for number, (_, upper) in enumerate(self.orders):
            below = Marks.joined(slab[1][number] for slab in slabs)
            pairs.append((below, Marks.at(below.row, upper, below.station, Flag.OUT_OF_ORDER)))
        return beyond, pairs

    def _broken_in_slab(self, values: np.ndarray, rows: np.ndarray) -> tuple[Marks, list[Marks]]:
        is_beyond = np.isinf(values)
        for k, ((low, high), transform) in enumerate(zip(self.ends, self.transforms, strict=True)):
            own = values[:, k]
            is_beyond[:, k] |= (own < low - _ROUNDING * abs(low)) | (own > high + _ROUNDING * abs(high))
            is_beyond[:, k] |= transform.outside(own)
        row, variable, station = np.nonzero(is_beyond)
        possible = np.where(is_beyond, np.nan, values)
        disordered = []
        for lower, upper in self.orders:
            when, where = np.nonzero(possible[:, lower] > possible[:, upper] + _ROUNDING * np.abs(possible[:, upper]))
            disordered.append(Marks.at(rows[when], lower, where, Flag.OUT_OF_ORDER))
        return Marks.at(rows[row], variable, station, Flag.OUT_OF_BOUNDS), disordered
