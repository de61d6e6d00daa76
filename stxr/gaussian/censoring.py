"""Gaussian vectors of which some entries are censored: they are known only to lie beyond a limit.

Given the exact entries, the others are Gaussian with a precision matrix P and the mean P⁻¹ h. The limits cut that
distribution off, and no formula gives its moments. Expectation propagation (EP) replaces each limit by a
*stand-in*: a reading y of that entry, with an error of the precision τ. The result is Gaussian again:

    covariance V = (P + diag τ)⁻¹          mean = V (h + τ y)

P is a part of the whole vector's precision matrix Q, and a gap is an entry of it with τ = 0 (`parts.py`).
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
from stxr.gaussian.parts import Parts
from stxr.gaussian.station_errors import Stations
from stxr.gaussian.truncation import Truncated

#: All stand-ins are updated at once, each round by this share of its way. Whole steps would overshoot at first.
#: The rounds are always the same, so that no vector's result depends on the others.
_DAMPING = (0.3, 1.0, 0.9, 0.8, 0.8)
#: A stand-in that takes less than this share of its cavity's variance is left out.
_NEGLIGIBLE = 1e-3
_LEAST_PRECISION = 1e-12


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
    gaps = np.where(hidden, ~is_carried, np.isnan(data))
    is_unknown = np.where(hidden, is_carried, side != 0)

    for some in _by_cohort(covariance, gaps, is_unknown, data, side):
        is_censored = some.side != 0
        posterior = _propagate(some, has_limit=is_censored & ~hidden[some.entries])
        _put_stand_ins(result, some.cells(is_censored), _Cavity.of(posterior, some, is_censored), hidden)

        # The precision of the vectors with their stand-ins, by the update of `conditioning.py`.
        stations = Stations.of(some.covariance.ids)
        precision = some.covariance.precision
        lost = some.parts(posterior.precision).products(precision[:, stations.entries])
        own_precision = stations.blocks(precision) - lost.within_groups
        weighted = (some.exact + posterior.mean) @ precision
        is_exact = ~some.is_uncertain
        error, variance = stations.errors(own_precision, weighted, is_exact)
        standardised = error[is_exact] / np.sqrt(variance[is_exact])
        cells = some.cells(is_exact)
        result.weight[cells] = 1
        result.error[cells] = standardised
        result.squared_error[cells] = standardised**2
    return result


def draw_censored(covariance: Covariance, data: np.ndarray, side: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    """The vectors with their censored entries drawn from EP's Gaussian, which has their true first two moments.

    If e has the covariance matrix P + diag τ, then V e has the covariance matrix V.
    """
    result = data.copy()
    if not side.any():
        return result
    for some in _by_cohort(covariance, np.isnan(data), side != 0, data, side):
        is_censored = some.side != 0
        posterior = _propagate(some, is_censored)
        of_prior, of_stand_ins = rng.standard_normal((2, *is_censored.shape))
        e = of_prior @ some.covariance.white + of_stand_ins * np.sqrt(posterior.precision)
        deviation, _ = some.parts(posterior.precision).solve(e)
        result[some.cells(is_censored)] = (posterior.mean + deviation)[is_censored]
    return result


@dataclass(frozen=True, eq=False)
class _Vectors:
    """One cohort's vectors (`cohorts.py`). The arrays are on (its vector, its entry)."""

    #: Which of all vectors and entries these are.
    vectors: np.ndarray
    entries: np.ndarray
    covariance: Covariance
    data: np.ndarray
    side: np.ndarray
    #: The entries of P, and the data with 0 in those.
    is_uncertain: np.ndarray
    exact: np.ndarray

    def parts(self, precision: np.ndarray) -> Parts:
        """P + diag τ."""
        return Parts(self.covariance.precision, self.covariance.ids, self.is_uncertain, precision)

    def cells(self, mask: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Where the cells of a mask are among all vectors and entries."""
        vector, entry = np.nonzero(mask)
        return self.vectors[vector], self.entries[entry]


def _by_cohort(
    covariance: Covariance, gaps: np.ndarray, is_unknown: np.ndarray, data: np.ndarray, side: np.ndarray
) -> Iterator[_Vectors]:
    for cohort in cohorts(gaps, Costs.of_likelihood()):
        if len(cohort.entries):
            cells = np.ix_(cohort.vectors, cohort.entries)
            is_uncertain = gaps[cells] | is_unknown[cells]
            values = data[cells]
            exact = np.where(is_uncertain, 0, values)
            part = covariance.part(cohort.entries)
            yield _Vectors(cohort.vectors, cohort.entries, part, values, side[cells], is_uncertain, exact)


@dataclass(frozen=True, eq=False)
class _Posterior:
    """EP's Gaussian, and the τ and the τ y that made it. The arrays are on (vector, entry)."""

    mean: np.ndarray
    variance: np.ndarray
    precision: np.ndarray
    pull: np.ndarray


@dataclass(frozen=True, eq=False)
class _Cavity:
    """Some entries' distributions without their own stand-ins, and what their limits do to those."""

    mean: np.ndarray
    variance: np.ndarray
    side: np.ndarray
    cut: Truncated

    @classmethod
    def of(cls, posterior: _Posterior, some: _Vectors, mask: np.ndarray) -> "_Cavity":
        cells = np.flatnonzero(mask)
        marginal_variance = posterior.variance.take(cells)
        variance = 1 / np.maximum(1 / marginal_variance - posterior.precision.take(cells), _LEAST_PRECISION)
        mean = variance * (posterior.mean.take(cells) / marginal_variance - posterior.pull.take(cells))
        side = some.side.take(cells)
        limit = some.data.take(cells)
        return cls(mean, variance, side, Truncated.below(side * (mean - limit) / np.sqrt(variance)))

    @property
    def precision(self) -> np.ndarray:
        """τ."""
        lost = self.cut.variance_lost
        return lost / ((1 - lost) * self.variance)

    @property
    def value(self) -> np.ndarray:
        """y."""
        return self.mean + self.side * np.sqrt(self.variance) / (self.cut.a + self.cut.mills)


def _propagate(some: _Vectors, has_limit: np.ndarray) -> _Posterior:
    """EP, with a stand-in for each entry of a mask."""
    linear = -some.exact @ some.covariance.precision
    cells = np.flatnonzero(has_limit)
    precision = np.zeros(linear.shape)
    pull = np.zeros(linear.shape)

    def given_stand_ins() -> _Posterior:
        return _Posterior(*some.parts(precision).solve(linear + pull), precision, pull)

    for share in _DAMPING if len(cells) else ():
        cavity = _Cavity.of(given_stand_ins(), some, has_limit)
        precision.put(cells, (1 - share) * precision.take(cells) + share * cavity.precision)
        pull.put(cells, (1 - share) * pull.take(cells) + share * cavity.precision * cavity.value)
    return given_stand_ins()


def _put_stand_ins(result: Assessment, cells: tuple, cavity: _Cavity, hidden: np.ndarray) -> None:
    _, entry = cells
    lost = cavity.cut.variance_lost
    tells = lost > _NEGLIGIBLE
    result.values[cells] = np.where(tells, cavity.value, np.nan)
    result.noise[cells] = tells / np.maximum(cavity.precision, _LEAST_PRECISION)
    result.weight[cells] = lost * ~hidden[entry]
    result.error[cells] = cavity.cut.a
    result.squared_error[cells] = (lost + cavity.cut.mean_square - 1) * ~hidden[entry]
