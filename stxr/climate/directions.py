"""A direction is modelled as two variables: the east and the north part of its unit vector.

Those have no seam between 359° and 0°. A predicted direction is that of the vector, which is Gaussian, and
`circular.py` has its distribution.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.stations.record import Record

#: The variables that are directions, each with the full circle in its units.
Directions = Mapping[str, float]
_PARTS = {"east": np.sin, "north": np.cos}
#: A reading may exceed the circle by this factor, for rounding. Beyond it are codes, such as 990 for a variable wind.
ROUNDING = 1.001


def modelled(variables: Sequence[str], directions: Directions) -> list[list[int]]:
    """For each variable, which of the model's variables stand for it."""
    counts = [len(_PARTS) if name in directions else 1 for name in variables]
    return [list(range(end - count, end)) for count, end in zip(counts, np.cumsum(counts).tolist(), strict=True)]


def with_parts(record: Record, directions: Directions) -> Record:
    """The record of the model's variables."""
    if not directions:
        return record
    variables: list[str] = []
    units: list[str] = []
    arrays: list[Any] = []
    for name, own_units, array in zip(record.variables, record.units, record.arrays, strict=True):
        if name in directions:
            turns = (
                np.where(np.abs(array) <= ROUNDING * directions[name], array, np.nan).astype(float) / directions[name]
            )
            variables += [f"{name}_{part}" for part in _PARTS]
            units += ["1"] * len(_PARTS)
            arrays += [part(2 * np.pi * turns) for part in _PARTS.values()]
        else:
            variables.append(name)
            units.append(own_units)
            arrays.append(array)
    if clash := [name for name in variables if variables.count(name) > 1]:
        raise StxrError(
            f"A direction is modelled as two parts, and the name {clash[0]} is taken. Rename that variable."
        )
    return replace(record, variables=tuple(variables), units=tuple(units), arrays=tuple(arrays))


def direction(east: np.ndarray, north: np.ndarray, full_turn: float) -> np.ndarray:
    """That of a vector, from 0 to the full circle."""
    turns = np.arctan2(east, north) / (2 * np.pi)
    # Rounding gives a reading back as it was.
    return np.round(turns * full_turn, 10) % full_turn


def shorter_way(difference: np.ndarray, full_turn: float) -> np.ndarray:
    """A difference of directions, within half a circle."""
    return (difference + full_turn / 2) % full_turn - full_turn / 2
