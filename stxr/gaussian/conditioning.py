"""The kriging equations, which are behind every prediction, forecast, filled gap and conditional draw.

Let z be the observed values, with mean 0 and the covariance matrix Σ. Let a target have the variance v, and the
covariances c with those values. Simple kriging (Cressie, Statistics for Spatial Data, 1993) gives

    mean     = z' Σ⁻¹ c
    variance = v - c' Σ⁻¹ c

`Conditioning.mean` and `Conditioning.variance` are these two lines. The rest of the file is about gaps. There is a
vector z for each time, and each misses its own entries m, which leaves its own observed entries o. So Σ⁻¹ above is
really Σ[o, o]⁻¹, and there are two ways to apply it:

- `_ObservedPart` factorises Σ[o, o]. That is the plain way, and it suits a vector that is mostly empty.
- `_GapUpdate` corrects the precision matrix Q = Σ⁻¹ of a complete vector, which is factorised once for all. By the
  inverse of a partitioned matrix, Σ[o, o]⁻¹ is the part [o, o] of Q - Q[:, m] Q[m, m]⁻¹ Q[m, :], and the rest of that
  matrix is 0. So a few gaps cost a system of their own size only.

An entry may also be read with an error of its own, as the stand-in for a censored value is (`censoring.py`). The first
way then adds the error's variance to the diagonal of Σ[o, o]. The second counts the entry among the gaps m, and adds
the error's precision to the diagonal of Q[m, m].

A map keeps each pattern's factor for all of its targets. Filling gaps has many patterns and few targets, so there
`Conditioning.krige` solves all patterns in one loop (`parts.py`).
"""

from collections.abc import Iterator

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.factors import Covariance, SingularError, column_squares
from stxr.gaussian.lapack import triangular_product
from stxr.gaussian.parts import FEW_PARTS, Parts
from stxr.gaussian.patterns import GapPatterns

#: From so many targets on, BLAS is faster than the compiled loop.
_MANY_TARGETS = 1000


class Conditioning:
    """Many data vectors with one covariance matrix. The data are on (vector, entry), with NaN in their gaps.

    `noise`, of the same shape, is the variance of each reading's own error. Without it, all are exact.
    """

    def __init__(self, covariance: Covariance, data: np.ndarray, noise: np.ndarray | None = None) -> None:
        gaps = np.isnan(data)
        self.covariance = covariance
        self.patterns = GapPatterns.of(gaps)
        #: On (pattern, entry). Vectors share a pattern only if they have the same noise.
        self.noise = np.broadcast_to(0.0, self.patterns.missing.shape)
        if noise is not None and noise.any():
            self.patterns = self.patterns.split_by(noise)
            self.noise = np.zeros(self.patterns.missing.shape)
            self.noise[self.patterns.of_vector] = np.where(gaps, 0, noise)
        #: With 0 in the gaps, so that these drop out of products.
        self.data = np.where(gaps, 0, data)

    def mean(self, cross: np.ndarray) -> np.ndarray:
        """z' Σ⁻¹ c on (vector, target), for the covariances c on (entry, target)."""
        return self._data_times_inverse @ cross

    def variance(self, cross: np.ndarray, prior: np.ndarray, new_sites: int = 0) -> np.ndarray:
        """v - c' Σ⁻¹ c on (pattern, target), for the targets' own variances v. It does not depend on the values.

        A task with many `new_sites` takes the shortcuts of `maps.py`.
        """
        if self._are_complete:
            return np.maximum(prior - self.covariance.explained(cross, new_sites), 0)[None]
        targets = _Targets(self.covariance, cross, new_sites if self._by_update.any() else 0)
        variance = np.empty((len(self._systems), len(prior)))
        for pattern, system in enumerate(self._systems):
            variance[pattern] = prior - system.explained(targets)
        # Only rounding can take a variance below 0.
        return np.maximum(variance, 0)

    def krige(self, cross: np.ndarray, prior: np.ndarray, new_sites: int = 0) -> tuple[np.ndarray, np.ndarray]:
        """The `mean` and the `variance`."""
        if len(self.patterns) <= FEW_PARTS or len(prior) >= _MANY_TARGETS or not self._is_regular:
            return self.mean(cross), self.variance(cross, prior, new_sites)

        # Each pattern has entries in one of these two sets of parts, and the products of the other are 0.
        by_update = self._by_update
        of_vector = self.patterns.of_vector
        mean = np.zeros((len(self.data), len(prior)))
        explained = np.zeros((len(self.patterns), len(prior)))
        if not by_update.all():
            observed = self._observed_parts.only(~by_update).products(cross[..., None], self.data, of_vector)
            mean += observed.with_vectors[..., 0]
            explained += observed.within_groups[..., 0, 0]
        if by_update.any():
            targets = _Targets(self.covariance, cross)
            weighted = self.data @ self.covariance.precision
            lost = self.uncertain_parts().only(by_update).products(targets.weights[..., None], weighted, of_vector)
            mean += by_update[of_vector, None] * (weighted @ cross) - lost.with_vectors[..., 0]
            explained += by_update[:, None] * targets.explained - lost.within_groups[..., 0, 0]
        return mean, np.maximum(prior - explained, 0)

    def entries(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of some of the vectors' own entries, on (vector, wanted)."""
        mean, variance = self.krige(self.covariance.matrix[:, wanted], np.diag(self.covariance.matrix)[wanted])
        return mean, variance[self.patterns.of_vector]

    def covariance_of_errors(self, cross: np.ndarray, prior: np.ndarray) -> Iterator[np.ndarray]:
        """V - c' Σ⁻¹ c on (target, target) for each pattern in turn, for the targets' own covariance matrix V."""
        targets = _Targets(self.covariance, cross)
        is_updated = any(isinstance(system, _GapUpdate) for system in self._systems)
        given_all = prior - targets.whitened.T @ targets.whitened if is_updated else prior
        for system in self._systems:
            if isinstance(system, _GapUpdate):
                lost = system.lost(targets)
                yield given_all + lost.T @ lost
            else:
                whitened = system.whitened(targets)
                yield prior - whitened.T @ whitened

    def uncertain_parts(self, patterns: slice = slice(None)) -> Parts:
        """Q[m, m] for the entries m of some patterns that are missing or noisy, with the precision of that noise."""
        noise = self.noise[patterns]
        is_noisy = noise > 0
        known = np.divide(1, noise, out=np.zeros(noise.shape), where=is_noisy)
        return Parts(self.covariance.precision, self.covariance.ids, self.patterns.missing[patterns] | is_noisy, known)

    @property
    def _observed_parts(self) -> Parts:
        return Parts(self.covariance.matrix, self.covariance.ids, ~self.patterns.missing, self.noise)

    @cached_property
    def _data_times_inverse(self) -> np.ndarray:
        """z' Σ[o, o]⁻¹ on (vector, entry), with 0 in the gaps."""
        product = self._by_updates() if self._by_update.any() else np.zeros_like(self.data)
        for system, vectors in zip(self._systems, self.patterns.vectors, strict=True):
            if isinstance(system, _ObservedPart):
                system.solve(self.data, vectors, product)
        return product

    def _by_updates(self) -> np.ndarray:
        """z' Q - z' Q[:, m] G' G Q[m, :]. The row of a vector that has no update is left at z' Q."""
        white = self.covariance.white
        product = self.data @ white.T @ white
        # Each vector's z' Q[:, m] G' G goes into its gaps, so that one product with Q serves them all.
        at_gaps = np.zeros_like(product)
        for update, vectors in zip(self._systems, self.patterns.vectors, strict=True):
            if isinstance(update, _GapUpdate) and len(update.gaps):
                cells = np.ix_(vectors, update.gaps)
                at_gaps[cells] = product[cells] @ update.white.T @ update.white
        return product - at_gaps @ self.covariance.precision if at_gaps.any() else product

    @cached_property
    def _are_complete(self) -> bool:
        return len(self.patterns) == 1 and not self.patterns.missing.any() and not self.noise.any()

    @cached_property
    def _is_regular(self) -> bool:
        """The whole matrix may be singular although no observed part is, as when a station took another's place."""
        try:
            return self.covariance.white is not None
        except SingularError:
            return False

    @cached_property
    def _by_update(self) -> np.ndarray:
        """For each pattern of gaps, whether an update is the cheaper way to apply Σ[o, o]⁻¹."""
        is_cheaper = _worth_updating(self.patterns.missing, self.noise > 0)
        return is_cheaper & (is_cheaper.any() and self._is_regular)

    @cached_property
    def _systems(self) -> list["_ObservedPart | _GapUpdate"]:
        return [self._system(pattern) for pattern in range(len(self.patterns))]

    def _system(self, pattern: int) -> "_ObservedPart | _GapUpdate":
        missing = self.patterns.missing[pattern]
        if not self._by_update[pattern]:
            return _ObservedPart(np.flatnonzero(~missing), self._observed_parts.white(pattern))
        if not missing.any() and not self.noise[pattern].any():
            return _GapUpdate(np.zeros(0, dtype=int), np.zeros((0, 0)))
        part = self.uncertain_parts(slice(pattern, pattern + 1))
        return _GapUpdate(np.flatnonzero(part.chosen[0]), part.white(0))


def _worth_updating(missing: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Which of the patterns on (pattern, entry) are cheaper as a `_GapUpdate`."""
    size = missing.shape[1]
    observed = size - missing.sum(axis=1)
    uncertain = (missing | noisy).sum(axis=1)
    gappy = uncertain > 0
    # For each target, a system costs the square of its size. A map has far more targets than entries.
    cost_of_observed_parts = np.sum(observed[gappy] ** 2)
    # Updates need Q, a product of the whole matrix's size. A few patterns may be cheaper without it.
    if gappy.sum() < FEW_PARTS and cost_of_observed_parts < size**2:
        return ~gappy
    return uncertain <= observed


class _Targets:
    """The covariances c with some targets, and their kriging from a complete vector, which all updates share."""

    def __init__(self, covariance: Covariance, cross: np.ndarray, new_sites: int = 0) -> None:
        self._covariance = covariance
        self._new_sites = new_sites
        self.cross = cross

    @property
    def _white(self) -> np.ndarray:
        return self._covariance.white_for(self._new_sites)

    @cached_property
    def whitened(self) -> np.ndarray:
        """W c."""
        return triangular_product(self._white, self.cross)

    @cached_property
    def explained(self) -> np.ndarray:
        """c' Q c, for each target."""
        return column_squares(self.whitened)

    @cached_property
    def weights(self) -> np.ndarray:
        """The kriging weights Q c, on (entry, target)."""
        return triangular_product(self._white, self.whitened, transposed=True)


class _ObservedPart:
    """Σ[o, o]⁻¹ = W' W, from the whitener of the observed part itself."""

    def __init__(self, observed: np.ndarray, white: np.ndarray) -> None:
        self._observed = observed
        self._white = white

    def solve(self, data: np.ndarray, vectors: np.ndarray, product: np.ndarray) -> None:
        """Put z' Σ[o, o]⁻¹ into these vectors' rows of `product`."""
        observed = np.ix_(vectors, self._observed)
        product[vectors] = 0
        product[observed] = data[observed] @ self._white.T @ self._white

    def explained(self, targets: _Targets) -> np.ndarray:
        """c' Σ[o, o]⁻¹ c, for each target."""
        return column_squares(self.whitened(targets))

    def whitened(self, targets: _Targets) -> np.ndarray:
        """W c[o]."""
        return triangular_product(self._white, targets.cross[self._observed])


class _GapUpdate:
    """Σ[o, o]⁻¹ = (Q - Q[:, m] G' G Q[m, :])[o, o], where G is the whitener of Q[m, m]."""

    def __init__(self, gaps: np.ndarray, white: np.ndarray) -> None:
        self.gaps = gaps
        self.white = white

    def explained(self, targets: _Targets) -> np.ndarray:
        """What a complete vector would explain of each target's variance, less what is lost with the gaps."""
        if not len(self.gaps):
            return targets.explained
        return targets.explained - column_squares(self.lost(targets))

    def lost(self, targets: _Targets) -> np.ndarray:
        """G (Q c)[m]."""
        weights = targets.weights.take(self.gaps, axis=0)
        return triangular_product(self.white.astype(weights.dtype, copy=False), weights)
