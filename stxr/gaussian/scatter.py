"""The expected scatter matrix Σ E z z' of Gaussian vectors with gaps, which is the E step of EM.

The vectors are sorted into cohorts (`cohorts.py`). Within a cohort's entries e, `completion.py` gives each vector's
completion ẑ and the covariance V of its gaps, and so the cohort's own scatter S = Σ (ẑ ẑ' + V). The entries that all of
its n vectors lack follow by regression on the others. With Q = Σ[e, e]⁻¹, the cohort's share of the result is

    n Σ + Σ[:, e] (Q S Q - n Q) Σ[e, :]
"""

import numpy as np

from stxr.gaussian.cohorts import Costs, cohorts
from stxr.gaussian.completion import GapEquations, GapSolver
from stxr.gaussian.factors import Covariance
from stxr.gaussian.vectors import GappyVectors


class ExpectedScatter:
    """Some vectors on (vector, entry), with NaN in their gaps, ready for any number of distributions."""

    def __init__(self, values: np.ndarray) -> None:
        self._count = len(values)
        self._cohorts = [cohort for cohort in cohorts(np.isnan(values), Costs.of_likelihood()) if len(cohort.entries)]
        self._vectors = []
        for cohort in self._cohorts:
            own = values[np.ix_(cohort.vectors, cohort.entries)]
            self._vectors.append(GappyVectors.of(own, segment=np.zeros(len(own), dtype=int), segment_count=1))
        self._solver = GapSolver(self._vectors) if self._vectors else None

    def under(self, covariance: Covariance) -> np.ndarray:
        """The scatter, if the vectors have the mean 0 and this covariance."""
        precisions = [covariance.part(cohort.entries).precision for cohort in self._cohorts]
        equations = (GapEquations(q, vectors.rows @ q) for q, vectors in zip(precisions, self._vectors, strict=True))
        completions = self._solver.complete(equations) if self._solver else []

        surplus = np.zeros_like(covariance.matrix)
        for cohort, vectors, q, completion in zip(self._cohorts, self._vectors, precisions, completions, strict=True):
            completed = completion.put_into(vectors.rows)
            scatter = completed.T @ completed + completion.covariance[0]
            surplus[np.ix_(cohort.entries, cohort.entries)] += q @ scatter @ q - len(cohort.vectors) * q
        return self._count * covariance.matrix + covariance.matrix @ surplus @ covariance.matrix
