"""What the search needs of a likelihood."""

from collections.abc import Callable
from dataclasses import dataclass, replace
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
    #: Only where the data are so vast that a search should not read them all again (`search/anchor.py`).
    samples: "Samples | None" = None

    @property
    def gradient(self) -> np.ndarray:
        """That of the whole."""
        return self.scores.sum(axis=0)

    def through(self, jacobian: np.ndarray) -> "Evaluation":
        """The same in other coordinates, given the derivative of the present ones by those."""
        samples = self.samples and replace(self.samples, here=[one.through(jacobian) for one in self.samples.here])
        return Evaluation(self.nll, self.scores @ jacobian, jacobian.T @ self.information @ jacobian, samples)


@dataclass(frozen=True)
class Samples:
    """Two parts of the data, each weighted to stand for all. They have the same segments and information as all do."""

    #: At the point where all were evaluated.
    here: list[Evaluation]
    #: At a trial, and with the information if that is asked for.
    evaluate: Callable[[Trial, bool], list[Evaluation]]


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
