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
"""

from collections.abc import Iterator

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.factors import Covariance, SingularError, column_squares, triangular_product
from stxr.gaussian.patterns import GapPatterns

#: Updates need Q, a product of the whole matrix's size. Fewer patterns than this may be cheaper without it.
_FEW_PATTERNS = 10
#: Each noisy vector has an update of its own, and on a map those are most of the work. From so many targets on they are
#: made in single precision, which is twice as fast. Stand-ins are far less exact than that.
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
        #: Those that have been made so far, by pattern.
        self._updates: dict[int, _GapUpdate] = {}

    def mean(self, cross: np.ndarray) -> np.ndarray:
        """z' Σ⁻¹ c on (vector, target), for the covariances c on (entry, target)."""
        return self._data_times_inverse @ cross

    def variance(self, cross: np.ndarray, prior: np.ndarray) -> np.ndarray:
        """v - c' Σ⁻¹ c on (pattern, target), for the targets' own variances v. It does not depend on the values."""
        targets = _Targets(self.covariance, cross)
        variance = np.empty((len(self._systems), len(prior)))
        for pattern, system in enumerate(self._systems):
            variance[pattern] = prior - system.explained(targets)
        # Only rounding can take a variance below 0.
        return np.maximum(variance, 0)

    def entries(self, wanted: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean and the variance of some of the vectors' own entries, on (vector, wanted)."""
        cross = self.covariance.matrix[:, wanted]
        variance = self.variance(cross, np.diag(self.covariance.matrix)[wanted])
        return self.mean(cross), variance[self.patterns.of_vector]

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

    def uncertain_entries(self, pattern: int) -> tuple[np.ndarray, np.ndarray]:
        """The entries m of a pattern that are missing or noisy, and the whitener G of their precision matrix."""
        if pattern in self._updates:
            return self._updates[pattern].gaps, self._updates[pattern].white
        noise = self.noise[pattern]
        entries = np.flatnonzero(self.patterns.missing[pattern] | (noise > 0))
        known = np.divide(1, noise[entries], out=np.zeros(len(entries)), where=noise[entries] > 0)
        return entries, self.covariance.white_of_gaps(entries, known)

    @cached_property
    def _data_times_inverse(self) -> np.ndarray:
        """z' Σ[o, o]⁻¹ on (vector, entry), with 0 in the gaps."""
        systems = self._systems
        product = self._by_updates() if self._updates else np.zeros_like(self.data)
        for system, vectors in zip(systems, self.patterns.vectors, strict=True):
            if isinstance(system, _ObservedPart):
                system.solve(self.data, vectors, product)
        return product

    def _by_updates(self) -> np.ndarray:
        """z' Q - z' Q[:, m] G' G Q[m, :]. The row of a vector that has no update is left at z' Q."""
        white = self.covariance.white
        product = self.data @ white.T @ white
        gappy = {pattern: update for pattern, update in self._updates.items() if len(update.gaps)}
        if not gappy:
            return product
        # Each vector's z' Q[:, m] G' G goes into its gaps, so that one product with Q serves them all.
        at_gaps = np.zeros_like(product)
        for pattern, update in gappy.items():
            cells = np.ix_(self.patterns.vectors[pattern], update.gaps)
            at_gaps[cells] = product[cells] @ update.white.T @ update.white
        return product - at_gaps @ self.covariance.precision

    @cached_property
    def _systems(self) -> list["_ObservedPart | _GapUpdate"]:
        """For each pattern of gaps, the cheaper way to apply Σ[o, o]⁻¹."""
        by_update = _worth_updating(self.patterns.missing, self.noise > 0)
        if by_update.any() and not _is_regular(self.covariance):
            by_update[:] = False
        for pattern in np.flatnonzero(by_update).tolist():
            gaps, white = self.uncertain_entries(pattern)
            self._updates[pattern] = _GapUpdate(gaps, white, is_noisy=self.noise[pattern].any())
        return [
            self._updates.get(pattern) or _ObservedPart(self.covariance, missing, self.noise[pattern])
            for pattern, missing in enumerate(self.patterns.missing)
        ]


def _worth_updating(missing: np.ndarray, noisy: np.ndarray) -> np.ndarray:
    """Which of the patterns on (pattern, entry) are cheaper as a `_GapUpdate`."""
    size = missing.shape[1]
    observed = size - missing.sum(axis=1)
    uncertain = (missing | noisy).sum(axis=1)
    gappy = uncertain > 0
    # For each target, a system costs the square of its size. A map has far more targets than entries.
    cost_of_observed_parts = np.sum(observed[gappy] ** 2)
    if gappy.sum() < _FEW_PATTERNS and cost_of_observed_parts < size**2:
        return ~gappy
    return uncertain <= observed


def _is_regular(covariance: Covariance) -> bool:
    """The whole matrix may be singular although no observed part is, as when a station took another's place."""
    try:
        return covariance.white is not None
    except SingularError:
        return False


class _Targets:
    """The covariances c with some targets, and their kriging from a complete vector, which all updates share."""

    def __init__(self, covariance: Covariance, cross: np.ndarray) -> None:
        self._covariance = covariance
        self.cross = cross

    @cached_property
    def whitened(self) -> np.ndarray:
        """W c."""
        return triangular_product(self._covariance.white, self.cross)

    @cached_property
    def explained(self) -> np.ndarray:
        """c' Q c, for each target."""
        return column_squares(self.whitened)

    @cached_property
    def weights(self) -> np.ndarray:
        """The kriging weights Q c, on (entry, target)."""
        return triangular_product(self._covariance.white.T, self.whitened, lower=False)

    @cached_property
    def rough_weights(self) -> np.ndarray:
        """The same in single precision."""
        return self.weights.astype(np.float32)


class _ObservedPart:
    """Σ[o, o]⁻¹ = W' W, from the whitener of the observed part itself."""

    def __init__(self, covariance: Covariance, missing: np.ndarray, noise: np.ndarray) -> None:
        self._observed = np.flatnonzero(~missing)
        self._white = covariance.white_of_part(self._observed, noise[self._observed])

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

    def __init__(self, gaps: np.ndarray, white: np.ndarray, is_noisy: bool) -> None:
        self._is_noisy = is_noisy
        self.gaps = gaps
        self.white = white

    def explained(self, targets: _Targets) -> np.ndarray:
        """What a complete vector would explain of each target's variance, less what is lost with the gaps."""
        if not len(self.gaps):
            return targets.explained
        if self._is_noisy and targets.cross.shape[1] >= _MANY_TARGETS:
            lost = triangular_product(self.white.astype(np.float32), targets.rough_weights.take(self.gaps, axis=0))
            return targets.explained - column_squares(lost)
        return targets.explained - column_squares(self.lost(targets))

    def lost(self, targets: _Targets) -> np.ndarray:
        """G (Q c)[m]."""
        return triangular_product(self.white, targets.weights.take(self.gaps, axis=0))
