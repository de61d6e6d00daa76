"""Longitudes lie on a circle, so a network or a map may cross the date line."""

from typing import TypeVar

import numpy as np

Angles = TypeVar("Angles", float, np.ndarray)


def wrapped(degrees: Angles) -> Angles:
    """The same angles from -180° to 180°. For a difference of two longitudes, that is the shorter way round.

    For example, 350 becomes -10. The longitudes within 180° of some `middle` are ``wrapped(lon - middle) + middle``.
    """
    return (degrees + 180) % 360 - 180
