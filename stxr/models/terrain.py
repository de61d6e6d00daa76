"""Weather that depends on height. Both models here use nothing but the contract that any plugin has."""

from dataclasses import replace

import numpy as np

from stxr.models.lag import Lag
from stxr.models.model import Model
from stxr.models.parameters import Parameter
from stxr.models.wrappers import Wrapper

_METRES_PER_KM = 1000


class Vertical(Wrapper):
    """A model in which a difference of 1 km in height counts as ``stretch`` km of distance.

    The distance h becomes ``sqrt(h² + (stretch Δz)²)``. That is a distance in a space of one more dimension, so the
    model inside must be valid there. For `Matern` on a plane, with ``tau=1``, ``b`` is then at most 2/3.
    """

    #: Temperatures in mountains have between about 30 and 400.
    stretch = Parameter("[0, inf)", start=100.0, units="km/km")
    added_dimensions = 1

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        up = as_km(self, lag.second["elevation"] - lag.first["elevation"])
        distance = np.sqrt(lag.distance**2 + up**2)
        if lag.up is not None:
            up = np.hypot(lag.up, up)
        return self.model.lag_covariance(replace(lag, distance=distance, up=up))


class LapseRate(Model):
    """The day's own lapse rate: a slope with height that is the same everywhere, and changes from step to step.

    ``C[i, j] = sigma[i] sigma[j] beta[i, j] z z' rho^|u|``, where z is ``(elevation - level) / height``.
    """

    #: The correlation of the slope with that one step later.
    rho = Parameter("[0, 1)", start=lambda data: data.autocorrelation)
    #: The slope turns about this elevation, and has the standard deviation ``sigma`` over this height.
    level = Parameter("(-inf, inf)", start=1000.0, default=0.0, units="m")
    height = Parameter("(0, inf)", start=1000.0, default=1000.0, units="m")
    _start_share = 0.05

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        first = standardised_height(self, lag.first["elevation"])
        second = standardised_height(self, lag.second["elevation"])
        in_time = self.rho ** np.abs(lag.steps)
        # The order only makes NumPy run along the many pairs of a table, and not along its few steps.
        by_lag = np.multiply(first * second, in_time, order="F")
        axes_of_lag = (1,) * len(lag.shape)
        amplitude = self.amplitude.reshape(self.amplitude.shape + axes_of_lag)
        return amplitude * np.broadcast_to(by_lag, lag.shape)


def as_km(vertical: Vertical, metres: np.ndarray) -> np.ndarray:
    """The distance that a height counts as."""
    return metres * (vertical.stretch / _METRES_PER_KM)


def standardised_height(lapse_rate: LapseRate, elevation: np.ndarray) -> np.ndarray:
    """z."""
    return (elevation - lapse_rate.level) / lapse_rate.height
