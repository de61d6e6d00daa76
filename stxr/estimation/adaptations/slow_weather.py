"""Slow weather: the warm months and dull seasons that a model fitted to a few lags does not know of.

Generated months are then too much alike, a known fault of weather generators. So the record is cut into blocks of M
steps, and the variance v of the anomalies' block means is set beside the model's, m. The generator mixes in a series
that all sites share, whose correlation falls to 1/e in M steps:

    Z' = √(1 - c) Z + √c S          c = (v - m) / (2/e - m)

A block mean of S has the variance 2/e. So Z' has the variance of Z, and the record's v. Prediction has no use for S,
since the readings around already tell of it.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from math import ceil

import numpy as np

from stxr.climate.borrowing import Design
from stxr.estimation.training import TrainingData
from stxr.grouping import summing_matrix
from stxr.models.lag import lags_of_pairs
from stxr.models.matrices import tabulate
from stxr.models.model import Model

#: A block has at least so many steps, and a record needs so many blocks. A series must have this share of a block.
_LEAST_STEPS = 30
_LEAST_BLOCKS = 24
_COMPLETE = 0.9
_VARIANCE_OF_BLOCK_MEAN = 2 * np.exp(-1)
#: v must exceed m by so many of its standard errors, and c is at most this.
_STANDARD_ERRORS = 2
_LARGEST_SHARE = 0.5
#: With more of its values censored than this share, a variable's sums tell little of its anomalies.
_FEW_CENSORED = 0.02


@dataclass(frozen=True)
class SlowWeather:
    """M; c for each variable; and the correlations of S between the variables."""

    steps: int
    shares: Sequence[float]
    correlation: Sequence[Sequence[float]]

    def mix_into(self, anomalies: np.ndarray, steps: np.ndarray, rng: np.random.Generator) -> None:
        """Turn Z on (draw, variable, time, site) into Z', in place. The times lie at these steps."""
        # Importing this takes a second, and nothing else needs it.
        from scipy.signal import lfilter

        draws, variables, times, _ = anomalies.shape
        # S has forgotten everything after a few M, so longer breaks are shortened.
        place = np.cumsum(np.minimum(np.diff(steps, prepend=steps[0]), 5 * self.steps))
        noise = rng.multivariate_normal(np.zeros(variables), self.correlation, (draws, place[-1] + 1))
        rho = np.exp(-1 / self.steps)
        noise[:, 1:] *= np.sqrt(1 - rho**2)
        slow = lfilter([1], [1, -rho], noise, axis=1)[:, place].swapaxes(1, 2)
        shares = np.array(self.shares)[:, None, None]
        anomalies *= np.sqrt(1 - shares)
        anomalies += np.sqrt(shares) * slow.reshape(draws, variables, times, 1)


def learn_slow_weather(model: Model, data: TrainingData) -> SlowWeather | None:
    """None if the model has all that the record shows."""
    design = Design.of(data.climate.cycles, data.surveyed_time, data.survey.observed)
    periods_in_block = ceil(_LEAST_STEPS / design.period_length.max())
    steps = int(periods_in_block * design.period_length.max())
    block = np.arange(len(design.period_length)) // periods_in_block
    if data.climate.mode == "none" or block[-1] < _LEAST_BLOCKS:
        return None
    summing = summing_matrix(block, block[-1] + 1)

    shares = np.zeros(len(data.present))
    regional = np.zeros((len(shares), block[-1] + 1))
    for k, of_model in enumerate(_variance_of_block_means(model, data, steps)):
        sums = data.survey.by_period[k, data.surveyed_stations]
        censored = 0 if sums.below is None or sums.above is None else np.sum(sums.below + sums.above)
        if censored > _FEW_CENSORED * sums.count.sum() or data.climate.resting[k].any():
            continue
        mean = data.climate.mean[k] @ design.by_period.T
        std = np.exp(data.climate.log_std[k] @ design.by_period.T)
        total = np.nan_to_num((sums.total - sums.count * mean) / std) @ summing.T
        count = (sums.count * data.present[k, :, None]) @ summing.T
        is_whole = count >= _COMPLETE * steps
        blocks = np.count_nonzero(is_whole.any(axis=0))
        if blocks < _LEAST_BLOCKS:
            continue
        block_means = np.where(is_whole, total, 0) / np.maximum(count, 1)
        regional[k] = block_means.sum(axis=0) / np.maximum(is_whole.sum(axis=0), 1)
        excess = np.sum(block_means**2) / is_whole.sum() - of_model
        if excess > _STANDARD_ERRORS * of_model * np.sqrt(2 / blocks) and of_model < _VARIANCE_OF_BLOCK_MEAN:
            shares[k] = min(excess / (_VARIANCE_OF_BLOCK_MEAN - of_model), _LARGEST_SHARE)
    if not shares.any():
        return None
    scatter = regional @ regional.T + np.diag(~regional.any(axis=1))
    correlation = scatter / np.sqrt(np.outer(np.diag(scatter), np.diag(scatter)))
    return SlowWeather(steps, shares.tolist(), correlation.tolist())


def _variance_of_block_means(model: Model, data: TrainingData, steps: int) -> np.ndarray:
    """m for each variable: the mean of the model's covariances between all steps of a block, at one station."""
    stations = np.arange(len(data.places))[:: ceil(len(data.places) / _LEAST_BLOCKS)]
    lag = np.arange(steps)
    table = tabulate(model, lags_of_pairs(data.places, stations, stations, lag))
    pairs_at_lag = np.where(lag > 0, 2, 1) * (steps - lag)
    return np.einsum("u,suii->i", pairs_at_lag, table) / (len(stations) * steps**2)
