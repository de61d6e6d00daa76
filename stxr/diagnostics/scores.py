"""Proper scores of Gaussian predictions, also through a transform (Gneiting and Raftery, 2007). Lower is better.

For a reading y and a predicted distribution with the density p and the quantiles q(level),

    log score = -ln p(y)
    CRPS = 2 ∫ (1{y < q(level)} - level) (q(level) - y) d level

A Gaussian with z = (y - mean) / std has the CRPS std (z (2 Φ(z) - 1) + 2 φ(z) - 1 / √π).
"""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from stxr.climate.transforms import Transform
from stxr.gaussian.factors import LOG_TWO_PI

COLUMNS = ("rmse", "mae", "crps", "logs", "joint_logs", "coverage90")
#: The normal scores of the levels over which the CRPS is integrated.
_NODES = np.linspace(-6, 6, 241)
#: The step on the transformed scale by which a transform's slope is found.
_SLOPE_STEP = 1e-5


def scores(observed: np.ndarray, mean: np.ndarray, std: np.ndarray, transform: Transform) -> dict[str, float]:
    """The mean scores of values whose transform is predicted as a Gaussian."""
    if not len(observed):
        return {}
    z = (transform.forward(observed) - mean) / std
    predicted, _ = transform.moments(mean, std)
    error = predicted - observed
    crps = _gaussian_crps(z, std) if transform.name == "none" else _integrated_crps(observed, mean, std, transform)
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.mean(np.abs(error))),
        "crps": float(np.mean(crps)),
        "logs": float(np.mean(_log_score(observed, z, std, transform))),
        "coverage90": float(np.mean(covered(z))),
    }


def _normal_density(z: np.ndarray) -> np.ndarray:
    return np.exp(-(z**2 + LOG_TWO_PI) / 2)


def _gaussian_crps(z: np.ndarray, std: np.ndarray) -> np.ndarray:
    return std * (z * (2 * ndtr(z) - 1) + 2 * _normal_density(z) - np.pi**-0.5)


def _integrated_crps(observed: np.ndarray, mean: np.ndarray, std: np.ndarray, transform: Transform) -> np.ndarray:
    crps = np.zeros_like(mean)
    for node, weight in zip(_NODES, _normal_density(_NODES) * (_NODES[1] - _NODES[0]), strict=True):
        excess = transform.inverse(mean + node * std) - observed
        crps += 2 * weight * excess * ((excess > 0) - ndtr(node))
    return crps


def _log_score(observed: np.ndarray, z: np.ndarray, std: np.ndarray, transform: Transform) -> np.ndarray:
    score = np.log(std) + (z**2 + LOG_TWO_PI) / 2
    if transform.name == "none":
        return score
    latent = transform.forward(observed)
    rise = transform.inverse(latent + _SLOPE_STEP) - transform.inverse(latent - _SLOPE_STEP)
    score += np.log(rise / (2 * _SLOPE_STEP))
    if transform.name == "sqrt":
        # All that is negative on the model's scale is a 0, which thus has a probability and no density.
        return np.where(observed == 0, -log_ndtr(z), score)
    return score


def covered(z: np.ndarray) -> np.ndarray:
    """Whether a standardised error is inside the central 90% interval."""
    return np.abs(z) <= ndtri(0.95)


def joint_log_score(error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The negative log density of the errors that are not NaN, on (..., entry). It is NaN where all of them are."""
    seen = ~np.isnan(error)
    error = np.where(seen, error, 0)
    covariance = np.where(seen[..., :, None] & seen[..., None, :], covariance, np.eye(error.shape[-1]))
    weighted = np.linalg.solve(covariance, error[..., None])[..., 0]
    quadratic = np.einsum("...e,...e->...", error, weighted)
    score = (seen.sum(axis=-1) * LOG_TWO_PI + np.linalg.slogdet(covariance).logabsdet + quadratic) / 2
    return np.where(seen.any(axis=-1), score, np.nan)
