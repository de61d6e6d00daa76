"""Gaussian vectors of which some entries are censored: they are known only to lie beyond a limit.

Given the exact entries, the censored ones c are Gaussian with a precision matrix P and the mean P⁻¹ h. The limits cut
that distribution off, and no formula gives its moments. Expectation propagation (EP) replaces each limit by a
*stand-in*: a reading y of that entry, with an error of the precision τ. The result is Gaussian again:

    covariance V = (P + diag τ)⁻¹          mean = V (h + τ y)

Without its own stand-in, an entry has the *cavity* distribution. EP chooses each stand-in so that it moves the cavity's
mean and variance just as the limit would, and repeats that until they agree (Minka, 2001). It draws no random numbers.
Kriging can then treat the stand-ins as noisy readings (`conditioning.py`).

Each entry has a `side`: -1 if its value lies below the number that the data hold, +1 if above, and 0 if it is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from stxr.gaussian.cohorts import Costs, cohorts
from stxr.gaussian.factors import Covariance
from stxr.gaussian.patterns import GapPatterns
from stxr.gaussian.small_matrices import whiten_stack
from stxr.gaussian.station_errors import Stations
from stxr.gaussian.truncation import Truncated
from stxr.grouping import slices

#: All stand-ins are updated at once, each round by this share of its way. Whole steps would overshoot at first.
#: The rounds are always the same, so that no vector's result depends on the others in its batch.
_DAMPING = (0.3, 1.0, 0.9, 0.8, 0.8)
#: Systems are padded to a multiple of this size, and solved in batches of about so many matrix entries.
_PADDING = 6
_BATCH_ENTRIES = 300_000
#: The most matrix entries that are held for the patterns of gaps.
_PATTERN_ENTRIES = 8_000_000
#: A stand-in that takes less than this share of its cavity's variance is left out.
_NEGLIGIBLE = 1e-3
_LEAST_PRECISION = 1e-12
#: Keeps a nearly singular matrix positive definite.
_ROUNDING = 1e-12


@dataclass(frozen=True, eq=False)
class Assessment:
    """What the vectors say of their own entries. All arrays are on (vector, entry)."""

    #: The data, with stand-ins for the censored entries, and the variance of each one's error, which is 0 if exact.
    values: np.ndarray
    noise: np.ndarray
    #: How much an entry tells of the size of errors: 1 if it is exact, less if it is censored, and 0 in a gap.
    weight: np.ndarray
    #: Its standardised error when predicted from the other stations. A censored one has the a of `truncation.py`.
    error: np.ndarray
    #: The square of that, or for a censored one a stand-in for it. It has the mean `weight`.
    squared_error: np.ndarray

    @classmethod
    def blank(cls, data: np.ndarray) -> "Assessment":
        """With the data as they are, and nothing else known."""
        return cls(data.copy(), *np.zeros((4, *data.shape)))


def assess(covariance: Covariance, data: np.ndarray, side: np.ndarray, hidden: np.ndarray) -> Assessment:
    """The stand-ins and the errors of vectors on (vector, entry), with NaN in their gaps.

    Entries that are `hidden`, a mask on (entry,), get their own stand-ins but have no effect on anything else.
    """
    result = Assessment.blank(data)
    # A hidden entry that needs a stand-in is carried along as an unknown. The other hidden ones are gaps.
    is_carried = hidden & (side != 0).any(axis=0)
    visible = np.where(hidden, np.where(is_carried, 0, np.nan), data)
    is_unknown = np.where(hidden, is_carried, side != 0)
    is_exact = ~np.isnan(visible) & ~is_unknown
    stations = Stations.of(covariance.ids)

    for given in _given_exact(covariance, visible, is_unknown, np.arange(data.shape[1])):
        weighted = given.weighted.copy()
        own_precision = stations.blocks(given.precision)[given.pattern]
        for batch in given.batches():
            cells = (given.vectors[batch.rows, None], batch.entries)
            own_side = side[cells] * batch.is_real
            limit = np.where(own_side != 0, data[cells], 0)
            posterior = _propagate(batch, limit, own_side * ~hidden[batch.entries])
            _put_stand_ins(result, cells, own_side != 0, _Cavity.of(posterior, limit, own_side), hidden)

            # The precision of the vector with its stand-ins, by the update of `conditioning.py`.
            rows = given.precision[given.pattern[batch.rows, None], batch.entries] * batch.is_real[..., None]
            weighted[batch.rows] += np.einsum("vc,vce->ve", posterior.mean, rows)
            own_precision[batch.rows] -= stations.blocks_of_product(posterior.covariance @ rows, rows)
        exact = is_exact[given.vectors]
        result.weight[given.vectors] += exact
        error, variance = stations.errors(own_precision, weighted, exact)
        error /= np.sqrt(variance)
        result.error[given.vectors] += error
        result.squared_error[given.vectors] += error**2
    return result


def draw_censored(covariance: Covariance, data: np.ndarray, side: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The vectors with their censored entries drawn from EP's Gaussian, which has their true first two moments."""
    result = data.copy()
    entries = np.flatnonzero((side != 0).any(axis=0))
    if not len(entries):
        return result
    for given in _given_exact(covariance, data, side != 0, entries):
        for batch in given.batches():
            cells = (given.vectors[batch.rows, None], entries[batch.entries])
            limit = np.where(batch.is_real, data[cells], 0)
            posterior = _propagate(batch, limit, side[cells] * batch.is_real)
            noise = rng.standard_normal(limit.shape)
            drawn = posterior.mean + np.einsum("vab,vb->va", np.linalg.cholesky(posterior.covariance), noise)
            result[cells] = np.where(batch.is_real, drawn, result[cells])
    return result


@dataclass(frozen=True, eq=False)
class _Batch:
    """Vectors with about equally many unknown entries, padded with some others that have no effect."""

    rows: np.ndarray
    #: On (vector, unknown). No entry occurs twice in a vector.
    entries: np.ndarray
    is_real: np.ndarray
    #: P on (vector, unknown, unknown), and h on (vector, unknown).
    precision: np.ndarray
    linear: np.ndarray


@dataclass(frozen=True, eq=False)
class _GivenExact:
    """Some entries of some vectors, with the gaps integrated out."""

    vectors: np.ndarray
    is_unknown: np.ndarray
    #: The precision matrix of what is not missing, on (pattern, entry, entry), and each vector's pattern.
    precision: np.ndarray
    pattern: np.ndarray
    #: That matrix times the exact values, on (vector, entry).
    weighted: np.ndarray

    def batches(self) -> Iterator[_Batch]:
        counts = self.is_unknown.sum(axis=1)
        sizes = np.minimum(np.ceil(counts / _PADDING).astype(int) * _PADDING, self.is_unknown.shape[1])
        unknown_first = np.argsort(~self.is_unknown, axis=1, kind="stable")
        for size in np.unique(sizes[sizes > 0]):
            of_size = np.flatnonzero(sizes == size)
            for some in slices(len(of_size), max(_BATCH_ENTRIES // size**2, 1)):
                rows = of_size[some]
                entries = unknown_first[rows, :size]
                is_real = np.arange(size) < counts[rows, None]
                matrices = self.precision[self.pattern[rows, None, None], entries[:, :, None], entries[:, None, :]]
                matrices = np.where(is_real[:, :, None] & is_real[:, None, :], matrices, np.eye(size))
                yield _Batch(rows, entries, is_real, matrices, -self.weighted[rows[:, None], entries] * is_real)


def _given_exact(
    covariance: Covariance, data: np.ndarray, is_unknown: np.ndarray, entries: np.ndarray
) -> Iterator[_GivenExact]:
    """All vectors, cohort by cohort, and a few patterns of gaps at a time."""
    gaps = np.isnan(data)
    exact = np.where(gaps | is_unknown, 0, data)
    for cohort in cohorts(gaps, Costs.of_likelihood()):
        patterns = GapPatterns.of(gaps[np.ix_(cohort.vectors, cohort.entries)])
        part = covariance.part(cohort.entries)
        # The cohort's Q, with zeros for the entries that all of its vectors lack.
        precision = np.zeros_like(covariance.matrix)
        precision[np.ix_(cohort.entries, cohort.entries)] = part.precision
        complete_rows = precision[entries]
        for some in slices(len(patterns), max(_PATTERN_ENTRIES // len(entries) ** 2, 1)):
            matrices = []
            weighted = []
            for missing, of_pattern in zip(patterns.missing[some], patterns.vectors[some], strict=True):
                # Integrating out the gaps m leaves Q - U' U, with U = G Q[m, :] as in `conditioning.py`.
                own_gaps = np.flatnonzero(missing)
                update = part.white_of_gaps(own_gaps) @ precision[cohort.entries[own_gaps]]
                rows = complete_rows - update[:, entries].T @ update
                matrices.append(rows[:, entries])
                weighted.append(exact[cohort.vectors[of_pattern]] @ rows.T)
            within_cohort = np.concatenate(patterns.vectors[some])
            vectors = cohort.vectors[within_cohort]
            pattern = patterns.of_vector[within_cohort] - some.start
            yield _GivenExact(
                vectors, is_unknown[np.ix_(vectors, entries)], np.array(matrices), pattern, np.vstack(weighted)
            )


@dataclass(frozen=True, eq=False)
class _Posterior:
    """EP's Gaussian of a batch, and the τ and the τ y that made it."""

    mean: np.ndarray
    #: The whitener W of its precision matrix.
    white: np.ndarray
    precision: np.ndarray
    pull: np.ndarray

    @property
    def covariance(self) -> np.ndarray:
        """W' W."""
        return self.white.swapaxes(1, 2) @ self.white


@dataclass(frozen=True, eq=False)
class _Cavity:
    """Each entry's distribution without its own stand-in, and what its limit does to that."""

    mean: np.ndarray
    variance: np.ndarray
    side: np.ndarray
    cut: Truncated

    @classmethod
    def of(cls, posterior: _Posterior, limit: np.ndarray, side: np.ndarray) -> "_Cavity":
        marginal_variance = np.einsum("vre,vre->ve", posterior.white, posterior.white)
        variance = 1 / np.maximum(1 / marginal_variance - posterior.precision, _LEAST_PRECISION)
        mean = variance * (posterior.mean / marginal_variance - posterior.pull)
        return cls(mean, variance, side, Truncated.below(side * (mean - limit) / np.sqrt(variance)))

    @property
    def precision(self) -> np.ndarray:
        """τ."""
        lost = self.cut.variance_lost
        return np.abs(self.side) * lost / ((1 - lost) * self.variance)

    @property
    def value(self) -> np.ndarray:
        """y."""
        return self.mean + self.side * np.sqrt(self.variance) / (self.cut.a + self.cut.mills)


def _propagate(batch: _Batch, limit: np.ndarray, side: np.ndarray) -> _Posterior:
    def given(precision: np.ndarray, pull: np.ndarray) -> _Posterior:
        matrices = batch.precision.copy()
        diagonals = np.einsum("vee->ve", matrices)
        diagonals[:] = (diagonals + precision) * (1 + _ROUNDING)
        white = whiten_stack(matrices)
        whitened = white @ (batch.linear + pull)[..., None]
        return _Posterior((white.swapaxes(1, 2) @ whitened)[..., 0], white, precision, pull)

    posterior = given(np.zeros_like(limit), np.zeros_like(limit))
    for share in _DAMPING:
        cavity = _Cavity.of(posterior, limit, side)
        precision = (1 - share) * posterior.precision + share * cavity.precision
        pull = (1 - share) * posterior.pull + share * cavity.precision * cavity.value
        posterior = given(precision, pull)
    return posterior


def _put_stand_ins(
    result: Assessment, cells: tuple, is_censored: np.ndarray, cavity: _Cavity, hidden: np.ndarray
) -> None:
    vector, entry = (np.broadcast_to(index, is_censored.shape)[is_censored] for index in cells)
    lost = cavity.cut.variance_lost[is_censored]
    tells = lost > _NEGLIGIBLE
    result.values[vector, entry] = np.where(tells, cavity.value[is_censored], np.nan)
    result.noise[vector, entry] = tells / np.maximum(cavity.precision[is_censored], _LEAST_PRECISION)
    result.weight[vector, entry] = lost * ~hidden[entry]
    result.error[vector, entry] = cavity.cut.a[is_censored]
    result.squared_error[vector, entry] = (lost + cavity.cut.mean_square[is_censored] - 1) * ~hidden[entry]
