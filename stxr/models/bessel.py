"""The Matérn correlation M(x; ν) = 2^(1 - ν) / Γ(ν) x^ν K_ν(x), which is 1 at 0.

The Bessel function K is slow, and a search asks for the same ν at many distances, again and again. So for a long
array, ln M + x is interpolated in a table by ln x, which is made once for each ν. It is right to nine digits.
"""

from functools import lru_cache
from typing import cast

import numpy as np
from numpy.polynomial.polynomial import polyval
from scipy.special import gammaln, kve

#: Past this many ranges the correlation is 0 to the last digit, and the Bessel function becomes unreliable.
_FAR = 1e4
#: The table's nodes in ln x. It serves from `_NEAR` to `_FAR`, which lie well inside.
_SPACING = 0.1
_NODES = np.arange(-12, 10, _SPACING)
_NEAR = 1e-5
#: The nodes through which a cell's polynomial goes, counted from the cell's first, and what gives its coefficients.
_AROUND = np.arange(-3, 5)
_AROUND_CELL = np.clip(_AROUND[:, None] + np.arange(len(_NODES)), 0, len(_NODES) - 1)
_FROM_VALUES = np.linalg.inv(np.vander(_AROUND.astype(float), increasing=True))
#: Fewer distances than this are not worth a table.
_FEW = 200
#: A trial of a model with ten variables has about this many values of ν.
_TABLES_KEPT = 256


def matern_correlation(x: np.ndarray, nu: np.ndarray) -> np.ndarray:
    """M at the distances x, in units of the range. Both have a first axis for the ν, and `nu` has no other size."""
    if np.all(nu == 0.5):
        return np.exp(-x)
    if np.all(nu == 1.5):
        return (1 + x) * np.exp(-x)
    x = np.minimum(x, _FAR)
    tables = [_table(value) for value in nu.ravel().tolist()] if x[0].size >= _FEW else [None]
    if any(table is None for table in tables):
        return _directly(x, nu)

    position = (np.log(np.maximum(x, _NEAR)) - _NODES[0]) / _SPACING
    with np.errstate(invalid="ignore"):
        cell = position.astype(np.intp)
    first_of_table = len(_NODES) * np.arange(len(tables)).reshape(nu.shape)
    coefficients = np.hstack(cast(list[np.ndarray], tables)).take(first_of_table + cell, axis=1, mode="clip")
    value = np.exp(polyval(position - cell, coefficients, tensor=False) - x)
    is_near = x < _NEAR
    value[is_near] = _directly(x[is_near], np.broadcast_to(nu, x.shape)[is_near]) if x[is_near].any() else 1
    return value


def _directly(x: np.ndarray, nu: np.ndarray) -> np.ndarray:
    with np.errstate(all="ignore"):
        # kve is K times exp(x).
        value = np.exp(_log_factor(x, nu) - x) * kve(nu, x)
    # K overflows only where x is so small that the correlation is 1.
    return np.where(np.isfinite(value) | np.isnan(x), value, 1.0)


def _log_factor(x: np.ndarray, nu: np.ndarray | float) -> np.ndarray:
    return (1 - nu) * np.log(2) - gammaln(nu) + nu * np.log(x)


@lru_cache(maxsize=_TABLES_KEPT)
def _table(nu: float) -> np.ndarray | None:
    """ln M + x as a polynomial between each two nodes, on (power, cell). None if K overflows."""
    x = np.exp(_NODES)
    with np.errstate(all="ignore"):
        values = _log_factor(x, nu) + np.log(kve(nu, x))
    return _FROM_VALUES @ values[_AROUND_CELL] if np.isfinite(values).all() else None
