"""What the fitted climate adds to the standard errors.

The anomalies are not the true ones, in two ways that do not shrink as a network grows:

1. The mean is fitted by projecting each series on a few functions of time, and so takes slow weather with it. With w(v)
   the mean of the projector's entries v steps off its diagonal, the covariance C(h, u) loses Σ_v w(v) C(h, u + v).
2. The standard deviations are fitted too, and all stations saw the same weather. So all anomalies of a variable are too
   large or too small by a common factor. Over T times, the logarithms of two variables' factors have the covariance
   Σ_u ρ_ij(h, u)² / 2T, as the mean over the pairs of stations.

A small change Δ of the data's covariance moves the estimates by H⁻¹ I(θ, Δ), where H is the information, and I(θ, Δ)
that between the parameters and a step along Δ. The estimates are left as they are, and their variance grows by the
squares of these moves.
"""

from dataclasses import dataclass, replace
from math import ceil
from typing import cast

import numpy as np
from scipy.fft import irfft, next_fast_len, rfft

from stxr.estimation.likelihoods.objective import Objective
from stxr.estimation.likelihoods.table import Nudge, Trial
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.estimation.training import TrainingData
from stxr.estimation.uncertainty import VAGUE
from stxr.models.lag import Lag, lags_among
from stxr.models.matrices import tabulate
from stxr.models.model import Model

#: Sums over all lags use each of the first few, and then lags that grow by this factor.
_EVERY_LAG_UP_TO = 5
_GROWTH = 2.2
#: The projector is found over at most so many steps, and the correlations among so many stations.
_MOST_STEPS = 20_000
_STATIONS = 12


@dataclass(frozen=True, eq=False)
class _Quadrature:
    """Sums over all lags, of a covariance that is taken as linear between a few."""

    nodes: np.ndarray
    #: All lags, from the most negative, and the share that each node has in each, on (node, lag).
    lags: np.ndarray
    shares: np.ndarray

    @classmethod
    def up_to(cls, longest: int) -> "_Quadrature":
        far = _EVERY_LAG_UP_TO * _GROWTH ** np.arange(1, np.log(longest + 1) / np.log(_GROWTH))
        positive = np.unique(np.r_[np.arange(_EVERY_LAG_UP_TO + 1), np.round(far), longest].clip(max=longest))
        nodes = np.r_[-positive[:0:-1], positive]
        lags = np.arange(-longest, longest + 1)
        return cls(nodes, lags, np.array([np.interp(lags, nodes, unit) for unit in np.eye(len(nodes))]))


@dataclass(frozen=True, eq=False)
class _WithoutSlowWeather:
    """A shape as it looks once the mean has been fitted. It serves where a table is made of a model."""

    shape: Model
    quadrature: _Quadrature
    #: w, at the quadrature's lags.
    projector: np.ndarray

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        lags = self.quadrature.lags
        shifted = np.array([np.interp(lags - step, lags, self.projector, 0, 0) for step in lag.steps])
        at_nodes = self.shape.lag_covariance(replace(lag, steps=self.quadrature.nodes))
        return self.shape.lag_covariance(lag) - at_nodes @ (self.quadrature.shares @ shifted.T)


def climate_root(data: TrainingData, objective: Objective, space: ParameterSpace, x: np.ndarray) -> np.ndarray:
    """Moves of the search's coordinates on (coordinate, cause), whose scatter adds to their covariance."""
    if data.climate.mode == "none" or not len(x):
        return np.zeros((len(x), 0))
    trial = space.trial(x)
    projector = _projector(data)
    quadrature = _Quadrature.up_to(len(projector) // 2)
    shapes = {k: cast(Model, _WithoutSlowWeather(shape, quadrature, projector)) for k, shape in enumerate(trial.shapes)}
    information = objective.information(replace(trial, nudges=(*trial.nudges, Nudge(1.0, shapes))))

    stations = data.places.take(np.arange(len(data.places))[:: ceil(len(data.places) / _STATIONS)])
    table = tabulate(space.model(x), lags_among(stations, quadrature.nodes))
    at_one_site = np.einsum("suii->iu", table[:: len(stations) + 1]) / len(stations)
    variance = at_one_site[:, len(quadrature.nodes) // 2]
    squared_correlation = (table**2).mean(axis=0) / np.outer(variance, variance)
    times = len(data.record.time)
    is_within_record = np.abs(quadrature.lags) < data.record.time.longest_replicate
    of_factors = np.tensordot(quadrature.shares @ is_within_record, squared_correlation, 1) / (2 * times)
    eigenvalues, vectors = np.linalg.eigh(of_factors)

    # The causes, in the trial's coordinates and then along the nudge. What slow weather took, the factors restore.
    scalings = _scalings(trial)
    lost_share = at_one_site @ (quadrature.shares @ projector) / variance
    slow_weather = np.append(scalings @ lost_share / 2, 1)
    factors = np.pad(scalings @ vectors * np.sqrt(np.maximum(eigenvalues, 0)), [(0, 1), (0, 0)])
    jacobian = space.jacobian(x)
    by_cause = jacobian.T @ information[:-1] @ np.column_stack([slow_weather, factors])
    own = jacobian.T @ information[:-1, :-1] @ jacobian
    return np.linalg.solve(own + VAGUE * np.eye(len(x)), by_cause)


def _projector(data: TrainingData) -> np.ndarray:
    """w, from the longest negative lag to the longest positive one."""
    time = data.record.time
    head = time.take(time.steps - time.steps[0] < _MOST_STEPS)
    steps = head.steps - head.steps[0]
    orthonormal = np.zeros((steps[-1] + 1, min(data.climate.cycles.size, len(steps))))
    orthonormal[steps] = np.linalg.qr(data.climate.cycles.basis(head)).Q
    length = next_fast_len(2 * len(orthonormal))
    power = np.sum(np.abs(rfft(orthonormal, length, axis=0)) ** 2, axis=1)
    # Replicates are independent, so longer lags have no covariance to lose.
    forward = irfft(power, length)[: min(len(orthonormal), time.longest_replicate)] / len(time)
    return np.r_[forward[:0:-1], forward]


def _scalings(trial: Trial) -> np.ndarray:
    """How the trial's coordinates change with the logarithm of each variable's factor, on (coordinate, variable)."""
    i, j = np.triu_indices(trial.variables)
    involved = np.eye(trial.variables)[i] + np.eye(trial.variables)[j]
    by_term = [trial.amplitudes[term][i, j][:, None] * involved for term in trial.free_terms]
    return np.vstack([*by_term, np.zeros((len(trial.nudges), trial.variables))])
