"""Proper scores of Gaussian predictions, also through a transform. Lower is better."""

import numpy as np
from scipy.special import log_ndtr, ndtr, ndtri

from stxr.climate.transforms import Transform

COLUMNS = ("rmse", "mae", "crps", "logs", "joint_logs", "coverage90")
_LOG_ROOT_TAU = np.log(2 * np.pi) / 2


def scores(observed: np.ndarray, mean: np.ndarray, std: np.ndarray, transform: Transform) -> dict[str, float]:
    """The mean scores of values whose transform is predicted as a Gaussian."""
    if not len(observed):
        return {}
    latent = transform.forward(observed)
    z, error = (latent - mean) / std, transform.moments(mean, std)[0] - observed
    logs = np.log(std) + z**2 / 2 + _LOG_ROOT_TAU
    if transform.name == "none":
        crps = std * (z * (2 * ndtr(z) - 1) + 2 * np.exp(-(z**2) / 2 - _LOG_ROOT_TAU) - np.pi**-0.5)
    else:
        # The CRPS is twice the mean of the quantile scores over all levels.
        nodes, crps = np.linspace(-6, 6, 241), np.zeros_like(z)
        for node, weight in zip(nodes, np.exp(-(nodes**2) / 2 - _LOG_ROOT_TAU) * (nodes[1] - nodes[0]), strict=True):
            excess = transform.inverse(mean + node * std) - observed
            crps += 2 * weight * excess * ((excess > 0) - ndtr(node))
        logs += np.log((transform.inverse(latent + 1e-5) - transform.inverse(latent - 1e-5)) / 2e-5)
        if transform.name == "sqrt":
            # All that is negative on the model's scale is a 0, which thus has a probability and no density.
            logs = np.where(observed == 0, -log_ndtr(z), logs)
    return {
        "rmse": float(np.sqrt(np.mean(error**2))),
        "mae": float(np.mean(np.abs(error))),
        "crps": float(np.mean(crps)),
        "logs": float(np.mean(logs)),
        "coverage90": float(np.mean(covered(z))),
    }


def covered(z: np.ndarray) -> np.ndarray:
    """Whether a standardised error is inside the central 90% interval."""
    return np.abs(z) <= ndtri(0.95)


def joint_log_score(error: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The negative log density of the errors that are not NaN, on (..., entry)."""
    seen = ~np.isnan(error)
    error = np.where(seen, error, 0)
    covariance = np.where(seen[..., :, None] & seen[..., None, :], covariance, np.eye(error.shape[-1]))
    quadratic = np.einsum("...e,...e->...", error, np.linalg.solve(covariance, error[..., None])[..., 0])
    return (np.linalg.slogdet(covariance)[1] + quadratic) / 2 + seen.sum(axis=-1) * _LOG_ROOT_TAU
