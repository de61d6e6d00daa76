"""Choosing among models by CLIC, one change at a time. On large data that is decided on a sample.

CLIC is twice the objective plus twice the effective number of parameters. That number is dear, since it needs the
standard errors. So it is found only where the objective alone leaves the choice open.
"""

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from stxr.caching import cached_property
from stxr.estimation.fitting import Estimator, Guess
from stxr.estimation.search.optimiser import Optimum
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.models.model import Model
from stxr.models.notation import as_text
from stxr.models.structures import Change
from stxr.parallel import one_blas_thread
from stxr.progress import showing

#: A change must lower CLIC by more than this. Chance alone does so in fewer than one fit in a hundred.
_WORTH_KEEPING = 6
#: A rough search leaves CLIC uncertain by about this much.
_ROUGHNESS = 3
#: No parameter counts for more than this. Those of real weather count for 2 to 30, and the pairwise likelihood, which
#: uses each value many times, is not judged by it.
_MOST_EFFECTIVE = 100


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
        with showing(f"Trying {as_text(model)}"):
            return cls(model, unit_variance, rough, *rough.search(model, unit_variance, start, roughly=True))

    @property
    def guess(self) -> Guess:
        """The values that were found."""
        return Guess(self.space.model(self.optimum.x), self.estimator.objectives[0], self.optimum)

    @cached_property
    def clic(self) -> float:
        """On the data of the search."""
        with one_blas_thread():
            spread = self.estimator.uncertainty(self.space, self.optimum.x, self.optimum.evaluation)
        return 2 * (self.optimum.evaluation.nll + spread.parameters)

    def beats(self, simpler: "Candidate") -> bool:
        """Whether this is clearly better than a candidate with fewer parameters."""
        gain = simpler.optimum.evaluation.nll - self.optimum.evaluation.nll
        if 2 * gain < _WORTH_KEEPING or (simpler.optimum.converged and not self.optimum.converged):
            return False
        added = max(len(self.optimum.x) - len(simpler.optimum.x), 1)
        if self.estimator.method != "pairwise" and gain > _MOST_EFFECTIVE * added:
            return True
        margin = simpler.clic - self.clic - _WORTH_KEEPING
        if abs(margin) < _ROUGHNESS:
            margin = simpler.polished().clic - self.polished().clic - _WORTH_KEEPING
        return margin > 0

    def polished(self) -> "Candidate":
        """The same, searched to the end."""
        space, optimum = self.estimator.search(self.model, self.unit_variance, self.guess)
        return replace(self, space=space, optimum=optimum)


def choose(best: Candidate, changes: Iterable[Change], demanded: bool = False) -> Candidate:
    """Try each change on the best so far, and keep it if it is better or `demanded`."""
    for change in changes:
        if proposal := change(best.model, best.guess.model, best.estimator.data.geometry.dimensions):
            changed = Candidate.of(best.estimator, proposal.model, best.unit_variance, Guess(proposal.start))
            best = changed if demanded or changed.beats(best) else best
    return best
