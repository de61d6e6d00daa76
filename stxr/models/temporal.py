"""The families without spatial structure: a regional signal, a station's own signal, and noise."""

import numpy as np

from stxr.models.lag import Lag
from stxr.models.model import Model
from stxr.models.parameters import Parameter

#: How fast the correlation falls: it is 1 / (1 + alpha) after one step.
ALPHA = Parameter("(0, inf)", start=lambda data: 1 / data.autocorrelation - 1, search=(1e-6, 1e4))
#: The smoothness in time.
A = Parameter("(0, 1]", start=0.7)


def psi(u: np.ndarray, alpha: float, a: float) -> np.ndarray:
    """The paper's function of the time lag, alpha |u|^(2a) + 1."""
    return alpha * np.abs(u) ** (2 * a) + 1


def _spread(amplitude: np.ndarray, correlation: np.ndarray, lag: Lag) -> np.ndarray:
    """``amplitude[i, j] * correlation`` at the lag's shape, without a copy for each pair of stations."""
    values = np.multiply.outer(correlation, amplitude)
    return np.moveaxis(np.broadcast_to(values, lag.shape + amplitude.shape), (-2, -1), (0, 1))


def _within_station(correlation: np.ndarray, lag: Lag) -> np.ndarray:
    return correlation * lag.same_station if lag.same_station.any() else np.zeros(())


class Temporal(Model):
    """The paper's X(t), a signal that is the same everywhere.

    ``C[i, j] = sigma[i] sigma[j] beta[i, j] / (alpha |u|^(2a) + 1)``
    """

    alpha = ALPHA
    a = A
    _start_share = 0.3

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        return _spread(self.amplitude, 1 / psi(lag.steps, self.alpha, self.a), lag)


class Local(Model):
    """A station's own signal: the covariance of `Temporal` within a station, and 0 between stations."""

    alpha = ALPHA
    a = A
    _start_share = 0.05

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        return _spread(self.amplitude, _within_station(1 / psi(lag.steps, self.alpha, self.a), lag), lag)


class Nugget(Model):
    """White measurement noise: ``sigma[i] sigma[j] beta[i, j]`` at one station and time, and else 0."""

    _start_share = 0.05

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        return _spread(self.amplitude, _within_station(lag.steps == 0, lag), lag)
