"""Standard errors from the Godambe information, and which parameters deserve none."""

from dataclasses import dataclass

import numpy as np
from scipy.special import ndtri, stdtrit

#: A vague prior on the search coordinates, so that the information can be inverted where it is singular.
_VAGUE = 1e-4
#: A standard error this large, in coordinates of the order of 1, says that the data determine nothing.
UNINFORMED = 5


@dataclass(frozen=True)
class Uncertainty:
    """How much the search coordinates vary from sample to sample."""

    #: A matrix R on (coordinate, ...) such that R R' is their covariance, which itself would lose digits.
    root: np.ndarray
    #: The effective number of parameters, which CLIC pays for.
    parameters: float
    #: Student's correction: with it, ±1.96 standard errors make a 95% interval on a short record too.
    widening: float = 1.0


def score_components(scores: np.ndarray) -> np.ndarray:
    """Rows whose scatter estimates the variance of the sum of dependent scores on (stretch, coordinate).

    They are the slowest cosine components, which are nearly independent. The more the stretches depend on
    each other, the fewer components are slow enough.
    """
    count, scores = len(scores), scores - scores.mean(axis=0)
    rho = np.vdot(scores[1:], scores[:-1]) / max(np.vdot(scores, scores), 1e-300) + 1 / count
    rho = float(np.clip(rho, 1e-3, 0.9))
    freedom = int(min(max(count * (1 - rho) * np.sqrt(0.05 / rho), 4), count - 1))
    frequency = np.pi * np.arange(1, freedom + 1) / count
    components = np.sqrt(2) * np.cos(frequency[:, None] * (np.arange(count) + 0.5)) @ scores
    # What an autoregression would lose between frequency 0 and those used.
    kept = np.mean((1 - rho) ** 2 / (1 - 2 * rho * np.cos(frequency) + rho**2))
    return components / np.sqrt(freedom * kept)


def uncertainty(information: np.ndarray, scores: np.ndarray | None, simulated: np.ndarray | None = None) -> Uncertainty:
    """The sandwich H⁻¹ J H⁻¹, or without `scores` by stretch of time the inverse information.

    If there are `simulated` scores of whole records, J is theirs, widened if the data's own vary more.
    """
    eigenvalues, vectors = np.linalg.eigh(information)
    eigenvalues = np.maximum(eigenvalues, 0) + _VAGUE
    root = vectors / np.sqrt(eigenvalues)
    if scores is None:
        return Uncertainty(root, float(np.sum(1 - _VAGUE / eigenvalues)))
    components = score_components(scores @ root)
    if simulated is not None:
        drawn = simulated @ root / np.sqrt(len(simulated))
        components = drawn * max(np.linalg.norm(components) / np.linalg.norm(drawn), 1)
    sandwich = np.hstack([root @ components.T, root * np.sqrt(_VAGUE / eigenvalues)])
    return Uncertainty(sandwich, float(np.sum(components**2)), stdtrit(len(components), 0.975) / ndtri(0.975))
