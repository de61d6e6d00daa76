"""From the model's variables to the user's: a direction from its two parts, and all within limits and in order."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from stxr.climate.circular import Circular
from stxr.climate.directions import Directions, direction, modelled
from stxr.climate.distributions import Distribution
from stxr.climate.orders import Orders, put_in_order
from stxr.climate.transforms import Transform
from stxr.estimation.fitted import FittedModel


@dataclass(frozen=True, eq=False)
class Outputs:
    """The user's variables."""

    variables: tuple[str, ...]
    directions: Directions
    orders: Orders
    #: Of the model's variables.
    transforms: tuple[Transform, ...]

    @classmethod
    def of(cls, fit: FittedModel) -> "Outputs":
        """Those of a fit."""
        return cls(fit.variables, fit.context.directions, fit.context.orders, fit.context.climate.transforms)

    @property
    def parts(self) -> list[list[int]]:
        """For each, the model's variables that stand for it."""
        return modelled(self.variables, self.directions)

    def distributions(self, of_model: Sequence[Distribution]) -> list[Distribution | Circular]:
        """From one for each of the model's variables."""
        return [
            Circular.of(of_model[own[0]], of_model[own[1]], self.directions[name])
            if name in self.directions
            else of_model[own[0]]
            for name, own in zip(self.variables, self.parts, strict=True)
        ]

    def values(self, of_model: np.ndarray) -> np.ndarray:
        """Readings or draws on (variable, ...), from the model's in their units."""
        if not self.directions:
            return of_model
        return np.array(
            [
                direction(of_model[own[0]], of_model[own[1]], self.directions[name])
                if name in self.directions
                else of_model[own[0]]
                for name, own in zip(self.variables, self.parts, strict=True)
            ]
        )

    def clip(self, values: np.ndarray) -> None:
        """Bring values on (variable, ...) within their limits, in place."""
        for own, (k, *_) in zip(values, self.parts, strict=True):
            if self.transforms[k].is_limited:
                np.clip(own, *self.transforms[k].limits, out=own)

    def settle(self, values: np.ndarray, readings: np.ndarray | None = None) -> None:
        """Put readings in the place of values on (variable, ...), and the others in order around them."""
        is_reading = np.zeros((1,) * values.ndim, dtype=bool) if readings is None else ~np.isnan(readings)
        if readings is not None:
            np.copyto(values, readings, where=is_reading)
        if self.orders:
            put_in_order(values, self.variables, self.orders, is_reading)
            self.clip(values)
            if readings is not None:
                np.copyto(values, readings, where=is_reading)
