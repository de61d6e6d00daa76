"""Fitting a model to censored readings, by stochastic EM (Celeux and Diebolt, 1985).

The likelihoods need exact values. So each round draws the censored ones from their distribution under the present
model (`censored_draws.py`), and then improves the model as if those had been read.
"""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.estimation.adaptations.censored_draws import WORTH_DRAWING, CensoredDraws
from stxr.estimation.fitting import Estimator, Guess
from stxr.estimation.training import TrainingData
from stxr.models.model import Model
from stxr.progress import remark, showing

#: The steps of the search in each round. The first begins far away.
_FIRST_STEPS = 8
_STEPS = 2


class Completion:
    """An estimator whose censored readings are drawn anew in each round."""

    def __init__(self, estimator: Estimator) -> None:
        data = estimator.data
        self._original = estimator
        self.draws = CensoredDraws(data.record, data.climate, data.places, data.present)

    @classmethod
    def of(cls, estimator: Estimator) -> "Completion | None":
        """None if there is next to nothing to complete."""
        sums = estimator.data.survey.by_cell
        if sums.below is None or sums.above is None:
            return None
        shares = (sums.below + sums.above).sum(axis=(1, 2)) / np.maximum(sums.count.sum(axis=(1, 2)), 1)
        return cls(estimator) if shares.max() >= WORTH_DRAWING else None

    def estimator(self, model: Model) -> Estimator:
        """The user's method and window, on the values as they now are."""
        return self._original.on(self.data, [model])

    @property
    def data(self) -> TrainingData:
        """The values as they now are."""
        original = self._original.data
        count = np.count_nonzero(~np.isnan(self.draws.values), axis=0)
        return replace(original, record=self.draws.record, climate=replace(original.climate, count=count))

    def improved(self, model: Model, unit_variance: bool | None, start: Any, rounds: int) -> Guess:
        """The model's values after some rounds. Each ends with a draw."""
        with showing("Completing censored readings"):
            for number in range(rounds):
                remark(f"round {number + 1} of {rounds}")
                steps = _STEPS if start is not None else _FIRST_STEPS
                start = self.estimator(model).improve(model, unit_variance, start, steps)
                self.draws.draw(start.model)
        return start


def widened(params: pd.DataFrame, shares: dict[str, float]) -> pd.DataFrame:
    """The estimates with standard errors for as many values as were read exactly, since draws are no readings."""

    def share_of(variables: str) -> float:
        own = [shares[name] for name in variables.split(", ") if name in shares]
        return max(own) if own else float(np.mean(list(shares.values())))

    exact = np.maximum(1 - params["variable"].map(share_of).astype(float), WORTH_DRAWING)
    return params.assign(std_error=params["std_error"] / np.sqrt(exact))
