"""Transforms that make a variable more Gaussian, and the way back.

A variable x is modelled through a Gaussian value w = g(x). If x has a limit, then all w beyond the *threshold*
g(limit) give a reading at that limit. So rain is max(w, 0)^λ, and a dry day says only that w < 0: it is *censored*.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy.special import expit, logit, ndtri

from stxr.errors import StxrError

#: Normal scores are linear between at most this many knots.
_KNOTS = 120
#: Beyond the sample they go on with their mean slope over this many of its outer scores, and as far as any value will.
_TAIL_SCORES = 1.0
_FARTHEST_SCORE = 100.0
#: An end that has this share of the sample is a limit, like the 0 of rain, and nothing lies beyond it.
_PILE = 0.01
#: A logit is infinite at its bounds. A reading there is taken to lie this share of the interval inside.
_LOGIT_MARGIN = 0.0025
_CHOICES = "'sqrt', 'log', ('logit', low, high) or 'normal_scores'"


@dataclass(frozen=True)
class Transform:
    """An increasing map from a variable's own units to the scale on which it is modelled."""

    #: "none", "power", or one that a user may ask for.
    name: str = "none"
    #: The λ of a power, the two bounds of a logit, or the values at the knots of normal scores.
    values: tuple[float, ...] = ()
    #: The normal scores at those knots.
    scores: tuple[float, ...] = ()
    #: The limits at which readings are censored, in the variable's units. A power counts from `low`.
    low: float | None = None
    high: float | None = None

    @classmethod
    def parse(cls, variable: str, spec: Any) -> "Transform":
        """The transform that a user asked for. Normal scores have yet to be `learnt`."""
        match spec:
            case None:
                return cls()
            case Transform():
                return spec
            case "sqrt" | "log" | "normal_scores":
                return cls(spec)
            case ("logit", low, high) if np.isreal([low, high]).all() and -np.inf < low < high < np.inf:
                return cls("logit", (float(low), float(high)))
        raise StxrError(f"Cannot use the transform {spec!r} for {variable}. Choose {_CHOICES}.")

    def limited(self, low: float | None, high: float | None) -> "Transform":
        """The same, censored at those of these limits that it can reach."""
        if self.name == "sqrt":
            low = max(low or 0.0, 0.0)
        if self.name == "log" and low is not None and low <= 0:
            low = None
        if self.name == "logit":
            low = self.values[0] if low is None else max(low, self.values[0])
            high = self.values[1] if high is None else min(high, self.values[1])
        return replace(self, low=low, high=high)

    def learnt(self, sample: np.ndarray, possible: tuple[float, float]) -> "Transform":
        """Normal scores that fit a sample, with tails that stay among the `possible` values.

        Equal values share their middle rank. Censored ones have the rank at which their pile ends.
        """
        sample = np.clip(sample[np.isfinite(sample)], *self.limits)
        values, counts = np.unique(sample, return_counts=True)
        if len(values) < 2:
            return Transform(low=self.low, high=self.high)
        share = counts / counts.sum()
        ranks = np.cumsum(share) - share / 2
        if len(values) > 2:
            ranks += share / 2 * (values == self.low) - share / 2 * (values == self.high)
        scores = ndtri(ranks)
        knots = np.unique(np.searchsorted(scores, np.linspace(scores[0], scores[-1], _KNOTS)))
        table = np.column_stack([values[knots], scores[knots]])
        # A lower tail is the upper one of the mirrored table.
        below = -_upper_tail(-table[::-1], -possible[0], share[0] >= _PILE and counts[0] > _KNOTS * _PILE)
        above = _upper_tail(table, possible[1], share[-1] >= _PILE and counts[-1] > _KNOTS * _PILE)
        table = np.vstack([below, table, above])
        return replace(self, values=tuple(table[:, 0].tolist()), scores=tuple(table[:, 1].tolist()))

    def __str__(self) -> str:
        if self.name == "power":
            return f"power 1/{self.values[0]:g}"
        return f"logit({self.values[0]:g}, {self.values[1]:g})" if self.name == "logit" else self.name

    @property
    def is_limited(self) -> bool:
        """Whether any reading can be censored."""
        return self.low is not None or self.high is not None

    @property
    def limits(self) -> tuple[float, float]:
        """`low` and `high`, infinite where there is none."""
        return -np.inf if self.low is None else self.low, np.inf if self.high is None else self.high

    @property
    def range(self) -> tuple[float, float]:
        """The ends of the values that the inverse can give."""
        low, high = self.inverse(np.array([-np.inf, np.inf]))
        return float(low), float(high)

    @property
    def thresholds(self) -> tuple[float, float]:
        """The limits on the model's scale."""
        low, high = (limit if np.isinf(limit) else float(self.forward(np.array(limit))) for limit in self.limits)
        return low, high

    def side(self, x: np.ndarray) -> np.ndarray:
        """-1 for a reading that is censored at the lower limit, +1 at the upper one, and else 0."""
        low, high = self.limits
        # Limits such as 0.1 are not exact in the 32 bits that readings often had.
        return (x >= min(high, np.float32(high))).astype(np.int8) - (x <= max(low, np.float32(low)))

    def outside(self, x: np.ndarray) -> np.ndarray:
        """Where a value is outside the domain. NaN is not, and nor is what a limit censors."""
        x = np.clip(x, *self.limits) if self.is_limited else x
        if self.name == "logit":
            return (x < self.values[0]) | (x > self.values[1])
        return x < 0 if self.name == "sqrt" else x <= 0 if self.name == "log" else np.isinf(x)

    def forward(self, x: np.ndarray) -> np.ndarray:
        """From the variable's units. A censored reading becomes its threshold."""
        x = np.clip(x, *self.limits) if self.is_limited else x
        match self.name:
            case "power":
                return (x - self.low) ** (1 / self.values[0])
            case "logit":
                share = (x - self.values[0]) / (self.values[1] - self.values[0])
                return logit(np.where(share == 0, _LOGIT_MARGIN, np.where(share == 1, 1 - _LOGIT_MARGIN, share)))
            case "normal_scores":
                return np.interp(x, self.values, self.scores)
            case "sqrt":
                return np.sqrt(x)
            case "log":
                return np.log(x)
        return x

    def inverse(self, w: np.ndarray) -> np.ndarray:
        """To the variable's units, and always within its limits."""
        x = self._unlimited_inverse(w)
        if not self.is_limited:
            return x
        below, above = self.thresholds
        low, high = self.limits
        return np.where(w <= below, low, np.where(w >= above, high, x))

    def _unlimited_inverse(self, w: np.ndarray) -> np.ndarray:
        match self.name:
            case "power":
                return self.limits[0] + np.maximum(w, 0) ** self.values[0]
            case "logit":
                return self.values[0] + (self.values[1] - self.values[0]) * expit(w)
            case "normal_scores":
                return np.interp(w, self.scores, self.values)
            case "sqrt":
                return np.maximum(w, 0) ** 2
            case "log":
                return np.exp(w)
        return w


def _upper_tail(table: np.ndarray, possible: float, is_pile: bool) -> np.ndarray:
    """A further knot (value, score) beyond the last of a table, or none."""
    values, scores = table.T
    if is_pile or values[-1] >= possible:
        return np.zeros((0, 2))
    inner_score = max(scores[-1] - _TAIL_SCORES, scores[0])
    slope = (values[-1] - np.interp(inner_score, scores, values)) / (scores[-1] - inner_score)
    value = min(values[-1] + slope * _FARTHEST_SCORE, possible)
    return np.array([[value, scores[-1] + (value - values[-1]) / slope]])
