"""How a parameter other than sigma and beta becomes a coordinate x of the search, of the order of 1.

| legal values              | value                           |
|---------------------------|---------------------------------|
| between two ends          | lower + x (upper - lower)       |
| beyond an end, not at it  | end ± unit exp(x)               |
| from an end on            | end ± unit x                    |
| any                       | unit x                          |

The unit is the start value's distance from the end. The ends may depend on other parameters, as b's do on tau.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from stxr.gaussian.factors import TINY
from stxr.models.parameters import Parameter

#: A search stops this share of a finite interval short of an open end, and at this factor from its start.
_SHORT_OF_OPEN_END = 0.01
_FARTHEST = 1e4

Ends = tuple[float, float]


@dataclass(frozen=True, eq=False)
class Limits:
    """The lowest and the highest coordinate that a search tries."""

    coordinates: np.ndarray
    #: Whether each is a bound of the model itself, and not just where we stop.
    are_bounds: np.ndarray


@dataclass(frozen=True)
class Scale:
    """The map between one parameter's values and its coordinates."""

    parameter: Parameter
    unit: float

    @classmethod
    def around(cls, parameter: Parameter, start: np.ndarray) -> "Scale":
        """The scale that suits a start value."""
        end = next((end for end in parameter.ends if np.isfinite(end)), 0)
        return cls(parameter, float(np.abs(start - end).max()) or 1.0)

    @property
    def _is_logarithmic(self) -> bool:
        """Whether the bounds have one finite end, which is not itself legal."""
        is_finite = np.isfinite(self.parameter.ends)
        return is_finite.sum() == 1 and not self.parameter.closed[int(np.argmax(is_finite))]

    def value(self, x: Any, ends: Ends) -> Any:
        """The parameter's value at a coordinate."""
        lower, upper = ends
        if np.isfinite(lower) and np.isfinite(upper):
            value = lower + x * (upper - lower)
        elif np.isinf(lower) and np.isinf(upper):
            value = x * self.unit
        else:
            distance = self.unit * (np.exp(x) if self._is_logarithmic else x)
            value = lower + distance if np.isfinite(lower) else upper - distance
        if self.parameter.periodic:
            lower, upper = self.parameter.ends
            return lower + (value - lower) % (upper - lower)
        return value

    def coordinate(self, value: Any, ends: Ends) -> Any:
        """The inverse of `value`."""
        lower, upper = ends
        if np.isfinite(lower) and np.isfinite(upper):
            return (value - lower) / max(upper - lower, TINY)
        if np.isinf(lower) and np.isinf(upper):
            return value / self.unit
        distance = (value - lower if np.isfinite(lower) else upper - value) / self.unit
        return np.log(np.maximum(distance, TINY)) if self._is_logarithmic else distance

    def limits(self) -> Limits:
        """Where a search stops."""
        usual = self.widest_limits()
        if self.parameter.search is None:
            return usual
        own = np.sort(self.coordinate(np.array(self.parameter.search, dtype=float), self.parameter.ends))
        return Limits(own, usual.are_bounds & (own == usual.coordinates))

    def widest_limits(self) -> Limits:
        """Where it would stop if the parameter declared no ``search`` of its own."""
        is_finite = np.isfinite(self.parameter.ends)
        closed = np.array(self.parameter.closed)
        if self.parameter.periodic:
            return Limits(np.array([-np.inf, np.inf]), closed)
        if is_finite.all():
            return Limits(np.where(closed, [0, 1], [_SHORT_OF_OPEN_END, 1 - _SHORT_OF_OPEN_END]), closed)
        if self._is_logarithmic:
            return Limits(np.log([1 / _FARTHEST, _FARTHEST]), closed)
        lowest = 0 if is_finite.any() else -_FARTHEST
        return Limits(np.array([lowest, _FARTHEST]), np.array([closed.any(), False]))
