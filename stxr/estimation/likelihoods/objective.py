"""What the search needs of a likelihood."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from stxr.estimation.likelihoods.table import Trial


@dataclass(frozen=True)
class Evaluation:
    """A negative log-likelihood with its derivatives, which at first are by the coordinates of a `Trial`."""

    nll: float
    #: The gradient of each segment of time, on (segment, coordinate). Their scatter tells how uncertain a fit is.
    scores: np.ndarray
    #: Fisher's information, which is the expected Hessian.
    information: np.ndarray

    @property
    def gradient(self) -> np.ndarray:
        """That of the whole."""
        return self.scores.sum(axis=0)

    def __add__(self, other: "Evaluation") -> "Evaluation":
        return Evaluation(self.nll + other.nll, self.scores + other.scores, self.information + other.information)

    def through(self, jacobian: np.ndarray) -> "Evaluation":
        """The same in other coordinates, given the derivative of the present ones by those."""
        return Evaluation(self.nll, self.scores @ jacobian, jacobian.T @ self.information @ jacobian)


class Objective(Protocol):
    """A negative log-likelihood of some data."""

    #: The number of its terms: values, or pairs of them.
    size: int
    #: Whether an ordinary evaluation has all that standard errors need.
    always_detailed: bool

    def __call__(self, trial: Trial, detailed: bool = False, informed: bool = True) -> Evaluation:
        """The value at a trial. If `detailed`, the information is precise, and there are many segments.

        Unless it is to be `informed`, the information may be left at 0.
        """

    def information(self, trial: Trial) -> np.ndarray:
        """The information alone, which may cost much less."""
