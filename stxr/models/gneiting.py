"""The non-separable families of Bourotte, Allard and Porcu (2016), and one with a time scale per variable."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln, kve

from stxr.models.lag import Lag, interpolated
from stxr.models.model import Model, complete
from stxr.models.parameters import Parameter
from stxr.models.temporal import ALPHA, A, psi


def matern_correlation(x: np.ndarray, nu: float) -> np.ndarray:
    """2^(1 - nu) / Gamma(nu) x^nu K_nu(x), which is 1 at 0."""
    if nu == 0.5:
        return np.exp(-x)
    if nu == 1.5:
        return (1 + x) * np.exp(-x)
    x = np.minimum(x, 1e4)
    with np.errstate(all="ignore"):
        value = np.exp((1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x) - x) * kve(nu, x)
    # K overflows only where x is so small that the correlation is 1.
    return np.where(np.isfinite(value) | np.isnan(x), value, 1.0)


class _Gneiting(Model):
    """What the families share. They are valid in d dimensions if tau >= b d / 2."""

    #: The smoothness in space (for the Cauchy family, the decay at long range).
    nu = Parameter("(0, inf)", start=0.6, per_variable=True, search=(0.02, 20))
    #: The scale in space, which is the paper's 1 / r.
    range = Parameter("(0, inf)", start=lambda data: data.range, units="km", per_variable=True)
    alpha = ALPHA
    a = A
    #: The interaction of space and time. At 0 they are separable.
    b = Parameter("[0, 1]", start=0.5, limits=lambda v, d: (0, 1 if v["tau"] is None else 2 * v["tau"] / d))
    #: The decay in time at long lags.
    tau = Parameter("[0, inf)", start=1.0, default=1.0, limits=lambda v, d: ((v["b"] or 0) * d / 2, np.inf))

    def _by_pair(self, entry: Callable[[int, int, float], np.ndarray]) -> np.ndarray:
        """The symmetric array of ``entry(i, j, nu_ij)``, times the factors that all families have."""
        amplitude, half = self.amplitude, gammaln(self.nu) / 2
        entries = {}
        for i, j in np.ndindex(amplitude.shape):
            if i <= j:
                nu = (self.nu[i] + self.nu[j]) / 2
                factor = amplitude[i, j] * np.exp(gammaln(nu) - half[i] - half[j])
                entries[i, j] = entries[j, i] = factor * entry(i, j, nu)
        stacked = np.array([entries[pair] for pair in np.ndindex(amplitude.shape)])
        return stacked.reshape(amplitude.shape + stacked.shape[1:])

    def _matern(self, r: np.ndarray, i: int, j: int, nu: float, h: np.ndarray) -> np.ndarray:
        r_ij = np.sqrt((r[i] ** 2 + r[j] ** 2) / 2)
        return (r[i] / r_ij) ** self.nu[i] * (r[j] / r_ij) ** self.nu[j] * matern_correlation(r_ij * abs(h), nu)


class Matern(_Gneiting):
    """The Gneiting-Matérn family, with ``sigma``, ``beta``, ``nu``, ``range``, ``alpha``, ``a``, ``b``, ``tau=1``.

    With ``psi = alpha |u|^(2a) + 1`` and the Matérn correlation M,
    ``C[i, j] = sigma[i] sigma[j] rho[i, j] M(r[i, j] h / psi^(b/2); nu[i, j]) / psi^tau``.

    >>> model = Matern(sigma=2, nu=0.5, range=100, alpha=1, a=0.5, b=0)
    >>> model.covariance([0, 100], 1).round(3)
    array([[[2.   , 0.736]]])
    """

    def covariance(self, h: Any, u: Any) -> np.ndarray:
        time = psi(u, self.alpha, self.a)
        entry = partial(self._matern, 1 / self.range, h=h / time ** (self.b / 2))
        return self._by_pair(entry) / time**self.tau


class Cauchy(_Gneiting):
    """The Gneiting-Cauchy family: the parameters of `Matern`, and ``lam``.

    The Matérn correlation gives way to ``(1 + r h^lam)^-nu``, where r is ``range ** -lam``.
    """

    #: The smoothness in space.
    lam = Parameter("(0, 2]", start=1.0)

    def covariance(self, h: Any, u: Any) -> np.ndarray:
        time = psi(u, self.alpha, self.a)
        power, scale = (np.abs(h) / time ** (self.b / 2)) ** self.lam, self.range**self.lam

        def entry(i: int, j: int, nu: float) -> np.ndarray:
            mean = (scale[i] + scale[j]) / 2
            rho = (scale[i] / mean) ** (self.nu[i] / 2) * (scale[j] / mean) ** (self.nu[j] / 2)
            return rho * (1 + power / mean) ** -nu

        return self._by_pair(entry) / time**self.tau


class FlexibleMatern(_Gneiting):
    """`Matern` with a time scale per variable, through ``persistence``, ``alpha2`` and ``a2``.

    It follows Allard, Clarotto and Emery (2022). With all persistences 0 it is `Matern`. The larger a
    variable's persistence is in size, the more of its correlation it has lost once the second time scale
    has passed. Changing the sign of all persistences changes nothing.
    """

    #: The A of the formula. Its gradient is 0 at 0, so the search starts away from there.
    persistence = Parameter("(-1, 1)", start=0.3, per_variable=True)
    alpha2 = ALPHA
    a2 = A

    def covariance(self, h: Any, u: Any) -> np.ndarray:
        return self._in_dimensions(2, h, u)

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        return interpolated(partial(complete(self)._in_dimensions, lag.dimensions), lag)

    def _in_dimensions(self, d: int, h: np.ndarray, u: np.ndarray) -> np.ndarray:
        first, second = psi(u, self.alpha, self.a), psi(u, self.alpha2, self.a2)
        rest = 1 - self.persistence**2

        def entry(i: int, j: int, nu: float) -> np.ndarray:
            eta = first**self.b - self.persistence[i] * self.persistence[j] * second**-self.b
            spatial = self._matern(np.sqrt(rest) / self.range, i, j, nu, h / np.sqrt(eta))
            return (rest[i] * rest[j]) ** (d / 4) * spatial / eta ** (d / 2)

        return self._by_pair(entry) * first ** (self.b * d / 2 - self.tau)
