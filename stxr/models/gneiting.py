"""The non-separable families of Bourotte, Allard and Porcu (2016), and one with a time scale per variable.

All have Gneiting's form. With ψ(u) = α |u|^(2a) + 1, and a correlation φ_ij in space,

    C_ij(h, u) = σ_i σ_j β_ij g_ij φ_ij(h / ψ^(b/2)) / ψ^τ          g_ij = Γ(ν_ij) / √(Γ(ν_i) Γ(ν_j))

where ν_ij = (ν_i + ν_j) / 2. So the later one looks, the longer the range in space. They are valid in d dimensions
if τ ≥ b d / 2. The manual's page on the mathematics has each φ.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy.special import gammaln

from stxr.grouping import upper_triangle
from stxr.models.bessel import matern_correlation
from stxr.models.lag import Lag, interpolated
from stxr.models.model import Model, complete
from stxr.models.parameters import Parameter
from stxr.models.temporal import ALPHA, A, psi


def _limits_of_b(known: Any, dimensions: int) -> tuple[float, float]:
    return 0, 1 if known["tau"] is None else 2 * known["tau"] / dimensions


def _limits_of_tau(known: Any, dimensions: int) -> tuple[float, float]:
    return (known["b"] or 0) * dimensions / 2, np.inf


class _Gneiting(Model):
    """What the families share."""

    #: The smoothness in space (for the Cauchy family, the decay at long range).
    nu = Parameter("(0, inf)", start=0.6, per_variable=True, search=(0.02, 20))
    #: The scale in space, which is the paper's 1 / r.
    range = Parameter("(0, inf)", start=lambda data: data.range, units="km", per_variable=True)
    alpha = ALPHA
    a = A
    #: The interaction of space and time. At 0 they are separable.
    b = Parameter("[0, 1]", start=0.5, limits=_limits_of_b)
    #: The decay in time at long lags.
    tau = Parameter("[0, inf)", start=1.0, default=1.0, limits=_limits_of_tau)

    def _by_pair(self, in_space: Callable[..., np.ndarray], h: Any, u: Any) -> np.ndarray:
        """The symmetric array of ``amplitude[i, j] g[i, j] in_space(i, j, nu_ij)``, at these lags.

        All pairs of variables are done at once: i, j and nu_ij are arrays with one axis before those of the lags.
        """
        amplitude = self.amplitude
        rows, columns, pair = upper_triangle(len(amplitude))
        before_lags = (-1,) + (1,) * np.broadcast(h, u).ndim
        i = rows.reshape(before_lags)
        j = columns.reshape(before_lags)

        nu = (self.nu[i] + self.nu[j]) / 2
        g = np.exp(gammaln(nu) - gammaln(self.nu[i]) / 2 - gammaln(self.nu[j]) / 2)
        by_pair = amplitude[i, j] * g * in_space(i, j, nu)
        return by_pair[pair]

    def _matern(self, r: np.ndarray, i: np.ndarray, j: np.ndarray, nu: np.ndarray, h: np.ndarray) -> np.ndarray:
        """The Matérn φ_ij at the distances h, for the variables' inverse ranges r."""
        r_ij = np.sqrt((r[i] ** 2 + r[j] ** 2) / 2)
        at_zero = (r[i] / r_ij) ** self.nu[i] * (r[j] / r_ij) ** self.nu[j]
        return at_zero * matern_correlation(r_ij * abs(h), nu)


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
        in_space = partial(self._matern, 1 / self.range, h=h / time ** (self.b / 2))
        return self._by_pair(in_space, h, u) / time**self.tau


class Cauchy(_Gneiting):
    """The Gneiting-Cauchy family: the parameters of `Matern`, and ``lam``.

    The Matérn correlation gives way to ``(1 + r h^lam)^-nu``, where r is ``range ** -lam``.
    """

    #: The smoothness in space.
    lam = Parameter("(0, 2]", start=1.0)

    def covariance(self, h: Any, u: Any) -> np.ndarray:
        time = psi(u, self.alpha, self.a)
        powered_distance = (np.abs(h) / time ** (self.b / 2)) ** self.lam
        scale = self.range**self.lam

        def in_space(i: np.ndarray, j: np.ndarray, nu: np.ndarray) -> np.ndarray:
            scale_ij = (scale[i] + scale[j]) / 2
            at_zero = (scale[i] / scale_ij) ** (self.nu[i] / 2) * (scale[j] / scale_ij) ** (self.nu[j] / 2)
            return at_zero * (1 + powered_distance / scale_ij) ** -nu

        return self._by_pair(in_space, h, u) / time**self.tau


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
        model: FlexibleMatern = complete(self)
        return interpolated(partial(model._in_dimensions, lag.dimensions), lag)

    def _in_dimensions(self, d: int, h: np.ndarray, u: np.ndarray) -> np.ndarray:
        time = psi(u, self.alpha, self.a)
        second_time = psi(u, self.alpha2, self.a2)
        lasting = 1 - self.persistence**2
        r = np.sqrt(lasting) / self.range

        def in_space(i: np.ndarray, j: np.ndarray, nu: np.ndarray) -> np.ndarray:
            eta = time**self.b - self.persistence[i] * self.persistence[j] * second_time**-self.b
            matern = self._matern(r, i, j, nu, h / np.sqrt(eta))
            return (lasting[i] * lasting[j]) ** (d / 4) * matern / eta ** (d / 2)

        return self._by_pair(in_space, h, u) * time ** (self.b * d / 2 - self.tau)
