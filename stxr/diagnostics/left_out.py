"""Predicting stations as if their values were missing, for one chunk of times."""

from dataclasses import dataclass

import numpy as np

from stxr.climate.site_climate import SiteClimate
from stxr.diagnostics.scores import joint_log_score
from stxr.gaussian.leave_out import leave_out
from stxr.grouping import even_parts
from stxr.models.model import Model
from stxr.prediction.kriging import Neighbourhood, Network
from stxr.prediction.observed import Observed
from stxr.stations.patches import Patch
from stxr.stations.timeline import Timeline

#: The most entries of covariance matrices whose joint scores are found at once.
_ENTRIES_AT_ONCE = 2_000_000


@dataclass(frozen=True, eq=False)
class Protocol:
    """Which stations are left out, and how."""

    #: Rows of the record.
    stations: np.ndarray
    #: All at once, or else each in turn.
    together: bool
    #: Whether their climate and their earlier steps stay known.
    own_past: bool


@dataclass(frozen=True, eq=False)
class LeftOutPredictions:
    """Arrays on (variable, time, left-out station)."""

    #: In the data's units.
    readings: np.ndarray
    #: The Gaussian prediction of the transformed reading.
    mean: np.ndarray
    std: np.ndarray
    #: The standard deviation of the station's own climate, which is 0 where it rests.
    own_std: np.ndarray
    #: The joint log score of the values that are left out together, on (group, time).
    joint_scores: np.ndarray


@dataclass(frozen=True, eq=False)
class _PatchResult:
    """The anomalies of the left-out stations in one patch. A group is the values that are left out together."""

    #: Which of the left-out stations these are.
    columns: np.ndarray
    #: On (time, group, entry), where the entries run over stations and then variables.
    mean: np.ndarray
    #: On (pattern of gaps, group, entry, entry), and the pattern of each time.
    covariance: np.ndarray
    pattern: np.ndarray

    def by_station(self, by_group: np.ndarray) -> np.ndarray:
        """From (time, group, entry) to (variable, time, station)."""
        return by_group.reshape(len(by_group), len(self.columns), -1).transpose(2, 0, 1)

    def by_group(self, by_station: np.ndarray) -> np.ndarray:
        """This patch's part of an array on (variable, time, left-out station), on (time, group, entry)."""
        return by_station[:, :, self.columns].transpose(1, 2, 0).reshape(self.mean.shape)


def predict_left_out(
    observed: Observed,
    network: Network,
    own: SiteClimate,
    assumed: SiteClimate,
    time: Timeline,
    model: Model,
    protocol: Protocol,
) -> LeftOutPredictions:
    """`own` is the true climate of the left-out stations, and `assumed` the one that their prediction may use."""
    variables = range(len(network.present))
    patches = network.patches(observed.anomalies).covering(network.places.xyz[protocol.stations], blend=False)
    results = [_krige_patch(model, network, observed.anomalies, patch, protocol) for patch in patches]
    anomaly = np.empty((len(variables), len(time), len(protocol.stations)))
    anomaly_variance = np.empty_like(anomaly)
    for result in results:
        anomaly[:, :, result.columns] = result.by_station(result.mean)
        diagonals = np.einsum("pgee->pge", result.covariance)
        anomaly_variance[:, :, result.columns] = result.by_station(diagonals[result.pattern])

    restored = [assumed.restore(time, k, anomaly[k], anomaly_variance[k]) for k in variables]
    mean, variance = np.array(restored).swapaxes(0, 1)
    own_std = np.array([own.climate.mean_and_std(time, k)[1] for k in variables])
    assumed_std = np.array([assumed.climate.mean_and_std(time, k)[1] for k in variables])
    readings = observed.readings[:, :, protocol.stations].swapaxes(0, 1)
    transformed = np.array([own.climate.transforms[k].forward(readings[k]) for k in variables])

    # The joint scores are in each station's own standardised units.
    unit = np.where((own_std > 0) & (variance > 0), own_std, np.nan)
    standardised = ((transformed - mean) / unit, assumed_std / unit, variance / unit**2)
    joint_scores = np.vstack([_joint_scores(result, *map(result.by_group, standardised)) for result in results])
    if protocol.together:
        # The patches count as independent.
        is_unscored = np.isnan(joint_scores).all(axis=0)
        joint_scores = np.where(is_unscored, np.nan, np.nansum(joint_scores, axis=0))[None]
    else:
        joint_scores = joint_scores[np.argsort(np.concatenate([result.columns for result in results]))]
    return LeftOutPredictions(readings, mean, np.sqrt(variance), own_std, joint_scores)


def _krige_patch(model: Model, network: Network, data: np.ndarray, patch: Patch, protocol: Protocol) -> _PatchResult:
    _, steps, variables, stations = data.shape
    predicted = protocol.stations[patch.targets]
    hidden = predicted
    if protocol.together:
        # A station is hidden from its neighbours' patches too.
        in_patch = np.flatnonzero(patch.series.any(axis=0))
        hidden = np.union1d(predicted, np.intersect1d(protocol.stations, in_patch))
    near = Neighbourhood(model, network, patch.series | np.isin(np.arange(stations), hidden), data, kept=hidden)

    entry = np.zeros((stations, steps, variables), dtype=int)
    entry[near.station, near.step, near.variable] = np.arange(len(near.station))
    groups = 1 if protocol.together else len(predicted)
    # The time that is predicted is the window's last step.
    hidden_entries = entry[hidden, -1] if protocol.own_past else entry[hidden]
    result = leave_out(near.conditioning, hidden_entries.reshape(groups, -1), entry[predicted, -1].reshape(groups, -1))
    return _PatchResult(patch.targets, result.mean, result.covariance, near.conditioning.patterns.of_vector)


def _joint_scores(result: _PatchResult, error: np.ndarray, factor: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The scores on (group, time), from arrays on (time, group, entry).

    `factor` scales the anomalies to the units of the errors. `variance` is the whole, with the climate's error.
    """
    scores = []
    for times in even_parts(np.arange(len(error)), cost=result.covariance[0].size, budget=_ENTRIES_AT_ONCE):
        covariance = result.covariance[result.pattern[times]] * factor[times, :, :, None] * factor[times, :, None, :]
        diagonals = np.einsum("tgee->tge", covariance)
        diagonals[:] = variance[times]
        scores.append(joint_log_score(error[times], covariance))
    return np.concatenate(scores).T
