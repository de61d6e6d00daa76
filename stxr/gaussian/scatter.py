"""The expected scatter matrix Σ E z z' of Gaussian vectors with gaps, which is the E step of EM.

The vectors are sorted into cohorts (`cohorts.py`). Within a cohort's entries e, `completion.py` gives each vector's
completion ẑ and the covariance V of its gaps, and so the cohort's own scatter S = Σ (ẑ ẑ' + V). The entries a that all
of its n vectors lack follow by regression on the others, with the slopes B = Σ[a, e] Σ[e, e]⁻¹. So the cohort adds

    S on [e, e]          B S on [a, e]          B S B' + n (Σ[a, a] - B Σ[e, a]) on [a, a]
"""

import numpy as np

from stxr.gaussian.cohorts import Cohort, Costs, cohorts
from stxr.gaussian.completion import complete
from stxr.gaussian.factors import Covariance, submatrix
from stxr.gaussian.vectors import GappyVectors


class ExpectedScatter:
    """Some vectors on (vector, entry), with NaN in their gaps, ready for any number of distributions."""

    def __init__(self, values: np.ndarray) -> None:
        gaps = np.isnan(values)
        values = np.where(gaps, 0, values)
        self._count = len(values)
        self._cohorts = [cohort for cohort in cohorts(gaps, Costs.of_likelihood()) if len(cohort.entries)]
        self._vectors = [GappyVectors.of_cohort(values, cohort) for cohort in self._cohorts]

    def under(self, covariance: Covariance) -> np.ndarray:
        """The scatter, if the vectors have the mean 0 and this covariance."""
        without_values = self._count - sum(len(cohort.vectors) for cohort in self._cohorts)
        total = without_values * covariance.matrix
        for cohort, vectors in zip(self._cohorts, self._vectors, strict=True):
            total += _of_cohort(covariance, cohort, vectors)
        return total


def _of_cohort(covariance: Covariance, cohort: Cohort, vectors: GappyVectors) -> np.ndarray:
    """The three terms at the top."""
    own = cohort.entries
    absent = np.delete(np.arange(len(covariance.matrix)), own)
    of_absent = covariance.matrix.take(absent, axis=0)
    cross = of_absent.take(own, axis=1)
    gaps = np.flatnonzero(vectors.missing.any(axis=0))
    # A completion reads the precision matrix only in the rows of the gaps.
    precision = np.zeros((len(own), len(own)))
    precision[gaps], slopes = np.split(covariance.part(own).rows_of_precision(gaps, cross), [len(gaps)])
    completion = complete(precision, vectors)
    scatter = completion.rows.T @ completion.rows + completion.covariance
    if not len(absent):
        return scatter

    residual = of_absent.take(absent, axis=1) - slopes @ cross.T
    with_own = slopes @ scatter
    among_absent = with_own @ slopes.T + len(cohort.vectors) * residual
    own_first = np.block([[scatter, with_own.T], [with_own, among_absent]])
    return submatrix(own_first, np.argsort(np.concatenate([own, absent])))
