"""A covariance family for stxr, packaged as a plugin."""

import numpy as np

import stxr


class PoweredExponential(stxr.Model):
    """``C[i, j] = amplitude[i, j] exp(-r^power)``, where ``r² = (h / range)² + (u / memory)²``.

    For a power in (0, 2], exp(-r^power) is the characteristic function of an isotropic stable law in any
    number of dimensions, so it is a correlation in space and time together. Its product with the positive
    semi-definite amplitude is a covariance. It is separable only at a power of 2.
    """

    #: The distance at which the correlation is 1/e.
    range = stxr.Parameter("(0, inf)", start=lambda data: data.range, units="km")
    #: The time lag at which the correlation is 1/e.
    memory = stxr.Parameter("(0, inf)", start=lambda data: -1 / np.log(data.autocorrelation), units="steps")
    #: The smoothness: 1 is the exponential, and 2 the Gaussian.
    power = stxr.Parameter("(0, 2]", start=1.0)

    def covariance(self, h: np.ndarray, u: np.ndarray) -> np.ndarray:
        r = np.hypot(h / self.range, u / self.memory)
        return np.multiply.outer(self.amplitude, np.exp(-(r**self.power)))
