"""The table of scores, from each prediction's `Verdict`. Lower is better, except for the coverage.

The probability integral transform (PIT) of a reading is the predicted probability of a lower one. It is uniform if
the predictions are right. A reading on a pile, such as a dry day, has a whole interval of such probabilities. Its PIT
is a point drawn from that interval, and it counts as inside the 90% interval by the share of its interval that is
(Czado, Gneiting and Held, Biometrics, 2009). So right predictions have a coverage of 0.9 for rain too.
"""

import numpy as np

from stxr.climate.distributions import Verdict
from stxr.gaussian.factors import LOG_TWO_PI

COLUMNS = ("rmse", "mae", "crps", "logs", "joint_logs", "coverage90")
_INTERVAL = (0.05, 0.95)


def mean_scores(verdict: Verdict) -> dict[str, float]:
    """The means over some predictions."""
    if not len(verdict.error):
        return {}
    return {
        "rmse": float(np.sqrt(np.mean(verdict.error**2))),
        "mae": float(np.mean(np.abs(verdict.error))),
        "crps": float(np.mean(verdict.crps)),
        "logs": float(np.mean(verdict.log_score)),
        "coverage90": float(np.mean(covered(verdict))),
    }


def covered(verdict: Verdict) -> np.ndarray:
    """How far each reading is inside the central 90% interval: 1 or 0, except on a pile."""
    width = verdict.at_most - verdict.below
    overlap = np.clip(verdict.at_most, *_INTERVAL) - np.clip(verdict.below, *_INTERVAL)
    is_inside = (verdict.below >= _INTERVAL[0]) & (verdict.below <= _INTERVAL[1])
    return np.divide(overlap, width, out=is_inside.astype(float), where=width > 0)


def pit(verdict: Verdict) -> np.ndarray:
    """Each reading's PIT. The seed is fixed."""
    return verdict.below + np.random.default_rng(0).random(len(verdict.below)) * (verdict.at_most - verdict.below)


def joint_log_score(error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The negative log density of the errors that are not NaN, on (..., entry). It is NaN where all of them are."""
    seen = ~np.isnan(error)
    error = np.where(seen, error, 0)
    covariance = np.where(seen[..., :, None] & seen[..., None, :], covariance, np.eye(error.shape[-1]))
    weighted = np.linalg.solve(covariance, error[..., None])[..., 0]
    quadratic = np.einsum("...e,...e->...", error, weighted)
    score = (seen.sum(axis=-1) * LOG_TWO_PI + np.linalg.slogdet(covariance).logabsdet + quadratic) / 2
    return np.where(seen.any(axis=-1), score, np.nan)
