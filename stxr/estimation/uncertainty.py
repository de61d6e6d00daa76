"""Standard errors, from Godambe's information.

A composite likelihood counts some values more than once, or leaves some dependence out. So the covariance of its
estimates is not the inverse of the information H, but the sandwich

    H⁻¹ J H⁻¹          J = the variance of the gradient at the true values

and tr(H⁻¹ J) is the effective number of parameters (Varin, Reid and Firth, An overview of composite likelihood
methods, Statistica Sinica, 2011). J is estimated from the gradients, or scores, of the segments of the record.
"""

from dataclasses import dataclass

import numpy as np
from scipy.linalg import orth
from scipy.special import ndtri, stdtrit

from stxr.gaussian.factors import TINY

#: A vague prior on the search coordinates, so that the information can be inverted where it is singular.
VAGUE = 1e-4
#: A standard error this large, in coordinates of the order of 1, says that the data determine nothing.
UNINFORMED = 5
#: The limits of the correlation between the scores of consecutive segments.
_CORRELATION_LIMITS = (1e-3, 0.9)
#: Cosines are used up to where such a correlation has bent the spectrum noticeably, and at least so many.
_BEND = 0.05
_LEAST_COMPONENTS = 4
#: The upper end of a 95% interval.
_LEVEL = 0.975


@dataclass(frozen=True)
class Uncertainty:
    """How much the search coordinates vary from sample to sample."""

    #: A matrix R on (coordinate, ...) such that R R' is their covariance, which itself would lose digits.
    root: np.ndarray
    #: Such a matrix for H⁻¹. In the coordinates that it maps from, H is the identity, and J is the scatter of the rows
    #: of `components`.
    root_of_inverse: np.ndarray
    components: np.ndarray
    #: Student's correction: with it, ±1.96 standard errors make a 95% interval on a short record too.
    widening: float = 1.0

    @property
    def parameters(self) -> float:
        """The effective number of parameters, which CLIC pays for."""
        return float(np.sum(self.components**2))

    def parameters_in(self, gradients: np.ndarray) -> float:
        """The part of that number that fixing some quantities would save. `gradients` is on (quantity, coordinate).

        Where H is the identity, that is tr(P J), with the projector P on these gradients.
        """
        directions = orth((gradients @ self.root_of_inverse).T)
        return float(np.sum((self.components @ directions) ** 2))


def uncertainty(information: np.ndarray, scores: np.ndarray | None, simulated: np.ndarray | None = None) -> Uncertainty:
    """The sandwich, from `scores` on (segment, coordinate). Without them, the likelihood is exact, and J is H.

    If there are `simulated` scores of whole records, J is theirs, widened if the data's own vary more.
    """
    eigenvalues, vectors = np.linalg.eigh(information)
    eigenvalues = np.maximum(eigenvalues, 0) + VAGUE
    share_from_prior = VAGUE / eigenvalues
    root_of_inverse = vectors / np.sqrt(eigenvalues)
    if scores is None:
        return Uncertainty(root_of_inverse, root_of_inverse, np.diag(np.sqrt(1 - share_from_prior)))

    components = score_components(scores @ root_of_inverse)
    if simulated is not None:
        drawn = simulated @ root_of_inverse / np.sqrt(len(simulated))
        components = drawn * max(np.linalg.norm(components) / np.linalg.norm(drawn), 1)
    root = np.hstack([root_of_inverse @ components.T, root_of_inverse * np.sqrt(share_from_prior)])
    widening = stdtrit(len(components), _LEVEL) / ndtri(_LEVEL)
    return Uncertainty(root, root_of_inverse, components, widening)


def score_components(scores: np.ndarray) -> np.ndarray:
    """Rows whose scatter estimates the variance of the sum of dependent scores on (segment, coordinate).

    They are the slowest cosine components, which are nearly independent (Lazarus, Lewis, Stock and Watson, HAR
    inference, 2018). The more the segments depend on each other, the fewer components are slow enough.
    """
    count = len(scores)
    scores = scores - scores.mean(axis=0)
    # Taking out the mean lowers a sample's autocorrelation by about 1 / count.
    rho = np.vdot(scores[1:], scores[:-1]) / max(np.vdot(scores, scores), TINY) + 1 / count
    rho = float(np.clip(rho, *_CORRELATION_LIMITS))
    slow_enough = count * (1 - rho) * np.sqrt(_BEND / rho)
    used = int(min(max(slow_enough, _LEAST_COMPONENTS), count - 1))

    frequency = np.pi * np.arange(1, used + 1) / count
    components = np.sqrt(2) * np.cos(frequency[:, None] * (np.arange(count) + 0.5)) @ scores
    # An autoregression's spectrum at these frequencies, relative to that at 0.
    relative_power = np.mean((1 - rho) ** 2 / (1 - 2 * rho * np.cos(frequency) + rho**2))
    return components / np.sqrt(used * relative_power)
