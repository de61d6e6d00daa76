"""Choosing among models by CLIC, one change at a time. On large data that is decided on a sample.

CLIC is twice the objective plus twice the effective number of parameters. That number is dear, since it needs the
standard errors. So it is found only where the objective alone leaves the choice open. In the same way, a
candidate's search is cut short at first, and goes on only if no other is far ahead of it.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from stxr.caching import cached_property
from stxr.estimation.fitting import GAIN_WITHIN_NOISE, Estimator, Guess
from stxr.estimation.search.optimiser import Detail, Optimum
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.uncertainty import Uncertainty
from stxr.models.model import Model
from stxr.models.notation import as_text
from stxr.models.structures import Change
from stxr.parallel import one_blas_thread
from stxr.progress import showing

#: A change must lower CLIC by more than this. Chance alone does so in fewer than one fit in a hundred.
_WORTH_KEEPING = 6
#: A candidate's search is cut short once a step promises less than this.
_LEAST_GAIN_AT_FIRST = 20
#: We take it that such a search could gain no more than this by going on.
_MOST_LEFT_TO_GAIN = 500
#: A settled search leaves CLIC uncertain by about this much.
_ROUGHNESS = 3
#: No parameter counts for more than this. Those of real weather count for 2 to 30, and the pairwise likelihood, which
#: uses each value many times, is not judged by it.
_MOST_EFFECTIVE = 100
#: The richer candidate's evaluation alone gives the effective number of the added parameters. If it wins even when
#: it pays so many times their price, the simpler one is not evaluated.
_SAFETY = 2


@dataclass(frozen=True, eq=False)
class Candidate:
    """A model whose values are open, with a rough search for them."""

    model: Model
    unit_variance: bool | None
    estimator: Estimator
    space: ParameterSpace
    optimum: Optimum

    @classmethod
    def of(cls, estimator: Estimator, model: Model, unit_variance: bool | None, start: Any) -> "Candidate":
        """By the estimator's first objective, which is the cheapest."""
        rough = replace(estimator, objectives=estimator.objectives[:1])
        # A user's start may bring a second search from our own. To tell which ends better, neither is cut short.
        is_cut_short = start is None or isinstance(start, Guess)
        least_gain = _LEAST_GAIN_AT_FIRST if is_cut_short else GAIN_WITHIN_NOISE
        with showing(f"Trying {as_text(model)}"):
            return cls(model, unit_variance, rough, *rough.search(model, unit_variance, start, least_gain))

    @property
    def guess(self) -> Guess:
        """The values that were found."""
        return Guess(self.space.model(self.optimum.x), self.estimator.objectives[0], self.optimum)

    def in_detail(self) -> "Candidate":
        """The same, with the evaluation that its standard errors need. The winner's also serves the final fit."""
        if self.optimum.detail is not None:
            return self
        with one_blas_thread():
            detail = Detail.at(self.estimator.objectives[0], self.space, self.optimum.x)
        return replace(self, optimum=replace(self.optimum, detail=detail))

    def settled(self) -> "Candidate":
        """The same, searched until its gains are within the noise."""
        return self._searched_further(GAIN_WITHIN_NOISE)

    def polished(self) -> "Candidate":
        """The same, searched to the end."""
        return self._searched_further(least_gain=0).in_detail()

    def _searched_further(self, least_gain: float) -> "Candidate":
        with showing(f"Trying {as_text(self.model)}"):
            space, optimum = self.estimator.search(self.model, self.unit_variance, self.guess, least_gain)
        return replace(self, space=space, optimum=optimum)

    @cached_property
    def uncertainty(self) -> Uncertainty:
        """On the data of the search."""
        with one_blas_thread():
            return self.estimator.uncertainty(self.space, self.optimum.x, self.optimum.detail)

    @property
    def clic(self) -> float:
        """On the data of the search."""
        return 2 * (self.optimum.evaluation.nll + self.uncertainty.parameters)

    def gain_over(self, other: "Candidate") -> float:
        """By how much its objective is lower."""
        return other.optimum.evaluation.nll - self.optimum.evaluation.nll

    def parameters_added_to(self, simpler: "Candidate") -> float:
        """Their effective number, from this candidate's evaluation alone. It is infinite if that cannot tell."""
        is_added = self.space.added_to(simpler.model)
        if is_added is None or not is_added.any():
            return np.inf
        return self.uncertainty.parameters_in(self.space.jacobian(self.optimum.x)[is_added])


def _winner(simpler: Candidate, richer: Candidate) -> Candidate:
    """The richer candidate if it is clearly better. The cheapest tests come first."""
    if richer.optimum.converged and _is_far_ahead(richer, simpler, margin=_MOST_LEFT_TO_GAIN):
        return richer

    simpler = simpler.settled()
    richer = richer.settled()
    gain = richer.gain_over(simpler)
    if 2 * gain < _WORTH_KEEPING or (simpler.optimum.converged and not richer.optimum.converged):
        return simpler
    if _is_far_ahead(richer, simpler, margin=0):
        return richer
    richer = richer.in_detail()
    if 2 * gain > _SAFETY * (2 * richer.parameters_added_to(simpler) + _WORTH_KEEPING):
        return richer

    simpler = simpler.in_detail()
    if abs(simpler.clic - richer.clic - _WORTH_KEEPING) < _ROUGHNESS:
        simpler = simpler.polished()
        richer = richer.polished()
    return richer if simpler.clic - richer.clic > _WORTH_KEEPING else simpler


def _is_far_ahead(richer: Candidate, simpler: Candidate, margin: float) -> bool:
    """Whether its objective is lower by a margin, however much its added parameters count for."""
    added = max(len(richer.optimum.x) - len(simpler.optimum.x), 1)
    return richer.estimator.method != "pairwise" and richer.gain_over(simpler) > _MOST_EFFECTIVE * added + margin


def choose(best: Candidate, changes: Iterable[Change], demanded: bool = False) -> Candidate:
    """Try each change on the best so far, and keep it if it is better or `demanded`."""
    for change in changes:
        if proposal := change(best.model, best.guess.model, best.estimator.data.geometry.dimensions):
            changed = Candidate.of(best.estimator, proposal.model, best.unit_variance, Guess(proposal.start))
            best = changed if demanded else _winner(best, changed)
    return best
