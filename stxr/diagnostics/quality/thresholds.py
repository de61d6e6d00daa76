"""The score beyond which good readings lie at a given rate.

Real errors have heavier tails than Gaussian ones. So Student's t is fitted to the scores, by the likelihood of those
below a cut. Faults lie mostly beyond the cut, and so do not widen the distribution that is to find them. With few
scores, the fit's own tails decide.
"""

import numpy as np
from scipy.optimize import minimize
from scipy.special import stdtr, stdtrit

#: The sizes of scores are counted in these bins. The last edge is the cut.
EDGES = np.linspace(0, 4, 41)
#: The prior's standard deviations: of the logarithm of the scores' standard deviation, and of 1 / degrees of freedom.
_PRIOR_OF_SIZE = 0.05
_PRIOR_OF_TAILS = 0.04
#: The limits of 1 / degrees of freedom: as good as Gaussian, and just short of an infinite variance.
_LIGHTEST = 1e-3
_HEAVIEST = 0.4
_SEARCH = {"initial_simplex": [[0, 0.1], [0.1, 0.1], [0, 0.2]], "xatol": 1e-4, "fatol": 1e-9}


def counted(scores: np.ndarray) -> np.ndarray:
    """The number of scores in each bin."""
    return np.histogram(np.abs(scores[~np.isnan(scores)]), EDGES)[0]


def threshold(counts: np.ndarray, heaviness: float, rate: float) -> float:
    """The size that the share `rate` of good scores exceed. `heaviness` is that of the fit's `Tails`."""
    expected = np.array([0, np.clip(heaviness**2 / 2, _LIGHTEST, _HEAVIEST)])

    def scale(parameters: np.ndarray) -> float:
        log_std, tails = parameters
        return float(np.exp(log_std) * np.sqrt(1 - 2 * tails))

    def objective(parameters: np.ndarray) -> float:
        shares = -np.diff(stdtr(1 / parameters[1], -EDGES / scale(parameters)))
        from_prior = (parameters - expected) / [_PRIOR_OF_SIZE, _PRIOR_OF_TAILS]
        return float(from_prior @ from_prior / 2 - counts @ np.log(shares / shares.sum())) / max(counts.sum(), 1)

    found = minimize(
        objective, expected, method="Nelder-Mead", bounds=[(-1, 1), (_LIGHTEST, _HEAVIEST)], options=_SEARCH
    )
    return float(-stdtrit(1 / found.x[1], rate / 2) * scale(found.x))
