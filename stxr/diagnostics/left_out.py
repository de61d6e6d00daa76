"""Predicting stations as if their values were missing, for one chunk of times.

Kriging hides one station after another with a single factorisation (`gaussian/leave_out.py`). But a reading also
shapes its neighbours' stand-ins, and the day's spread. So those are found a few times, each without one fold of
stations that lie apart, and a station is predicted with the ones that have not seen it. In the same way, pairs come
from the half of the record that has not seen the time.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from stxr.climate.site_climate import SiteClimate
from stxr.diagnostics.scores import joint_log_score
from stxr.estimation.adaptations.assessment import folds
from stxr.estimation.adaptations.pairs import BOTH_HALVES
from stxr.gaussian.factors import TINY
from stxr.grouping import even_parts, members
from stxr.prediction.kriging import Anomalies, Neighbourhood, RememberedMatrix
from stxr.prediction.observed import Readings, Windows
from stxr.prediction.predictor import Predictor
from stxr.stations.timeline import Timeline

#: The most entries of covariance matrices whose joint scores are found at once.
_ENTRIES_AT_ONCE = 2_000_000
#: The number of folds. In a network of up to so many stations, each is a fold of its own.
_FOLDS = 5
_FEW_STATIONS = 15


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
    """Arrays on (variable, time, left-out station), for the model's variables."""

    #: In the data's units.
    readings: np.ndarray
    #: The prediction of the transformed reading.
    mean: np.ndarray
    std: np.ndarray
    #: The standard deviation of the station's own climate, which is 0 where it rests.
    own_std: np.ndarray
    #: The joint log score of the exact values that are left out together, on (group, time).
    joint_scores: np.ndarray


@dataclass(frozen=True, eq=False)
class _Piece:
    """The anomalies of some left-out stations at some times. A group is the values that are left out together."""

    times: np.ndarray
    #: Which of the left-out stations these are.
    columns: np.ndarray
    #: On (time, group, entry), where the entries run over stations and then variables.
    mean: np.ndarray
    #: On (pattern of gaps, group, entry, entry), and the pattern of each time.
    covariance: np.ndarray
    pattern: np.ndarray

    def put_into(self, result: Anomalies) -> None:
        """Write the means and the variances into arrays on (time, variable, left-out station)."""
        variance = np.einsum("pgee->pge", self.covariance)[self.pattern]
        for array, by_group in [(result.mean, self.mean), (result.variance, variance)]:
            array[self.times[:, None], :, self.columns] = by_group.reshape(len(self.times), len(self.columns), -1)

    def by_group(self, by_station: np.ndarray) -> np.ndarray:
        """This piece's part of an array on (variable, time, left-out station), on (time, group, entry)."""
        return by_station[:, self.times[:, None], self.columns].transpose(1, 2, 0).reshape(self.mean.shape)


@dataclass(frozen=True, eq=False)
class LeftOutAnomalies:
    """The predicted anomalies, and the pieces that tell how their errors are correlated."""

    kriged: Anomalies
    pieces: list[_Piece]


def in_units(
    anomalies: LeftOutAnomalies,
    now: np.ndarray,
    own: SiteClimate,
    assumed: SiteClimate,
    time: Timeline,
    protocol: Protocol,
) -> LeftOutPredictions:
    """The predictions of the values `now`, on (time, variable, station).

    `own` is the true climate of the left-out stations, and `assumed` the one that their prediction may use.
    """
    variables = range(now.shape[1])
    kriged = anomalies.kriged
    restored = [assumed.restore(time, k, kriged.mean[:, k], kriged.variance[:, k]) for k in variables]
    mean, variance = np.array(restored).swapaxes(0, 1)
    own_std = np.array([own.climate.mean_and_std(time, k)[1] for k in variables])
    assumed_std = np.array([assumed.climate.mean_and_std(time, k)[1] for k in variables])
    truth = now[:, :, protocol.stations].swapaxes(0, 1)
    transforms = own.climate.transforms
    exact = np.array([np.where(t.side(truth[k]), np.nan, t.forward(truth[k])) for k, t in enumerate(transforms)])

    # The joint scores are in each station's own standardised units.
    unit = np.where((own_std > 0) & (variance > 0), own_std, np.nan)
    shared_std = assumed_std * np.sqrt(kriged.variance.swapaxes(0, 1))
    standardised = ((exact - mean) / unit, shared_std / unit, variance / unit**2)
    joint_scores = np.full((len(protocol.stations), len(time)), np.nan)
    for piece in anomalies.pieces:
        scores = _joint_scores(piece, *map(piece.by_group, standardised))
        joint_scores[piece.columns[: len(scores), None], piece.times] = scores
    if protocol.together:
        # The pieces count as independent.
        is_unscored = np.isnan(joint_scores).all(axis=0)
        joint_scores = np.where(is_unscored, np.nan, np.nansum(joint_scores, axis=0))[None]
    return LeftOutPredictions(truth, mean, np.sqrt(variance), own_std, joint_scores)


def predict_left_out(readings: Readings, predictor: Predictor, time: Timeline, protocol: Protocol) -> LeftOutAnomalies:
    """Predict the anomalies of the left-out stations at some times."""
    xyz = predictor.network.places.xyz
    shape = (len(time), len(predictor.network.present), len(protocol.stations))
    result = Anomalies(np.empty(shape), np.empty(shape))
    scale = np.empty(shape)
    everyone = np.arange(len(protocol.stations))
    is_censored = bool(readings.side.any())
    in_folds = [everyone]
    if not protocol.together and (is_censored or predictor.spread is not None):
        in_folds = members(folds(xyz, len(xyz) if len(xyz) <= _FEW_STATIONS else _FOLDS))

    pieces = []
    for columns in in_folds:
        stations = protocol.stations[columns]
        observed = predictor.observe(readings, hidden=np.isin(np.arange(len(xyz)), stations))
        scale[..., columns] = predictor.scale(observed, time, xyz[stations])
        # Without stand-ins, all folds have the same windows.
        if is_censored or columns is in_folds[0]:
            task = _Task(predictor, protocol, columns if is_censored else everyone)
            pieces += task.predict(observed.windows.reaching(observed.step), time, result)
    result.variance[:] *= scale
    return LeftOutAnomalies(result, pieces)


@dataclass(frozen=True, eq=False)
class _Task:
    """Predicting some of the left-out stations, at the last step of some windows."""

    predictor: Predictor
    protocol: Protocol
    columns: np.ndarray

    def predict(self, windows: Windows, time: Timeline, result: Anomalies) -> list[_Piece]:
        """Write into the result, as `prediction/paired.py` would combine the model with the pairs."""
        paired = self.predictor.paired
        step = windows.anomalies.shape[1] - 1
        if paired is None or not self.protocol.own_past:
            return _put(self._by_model(windows), result)
        near, _ = paired.within_reach(windows, step)
        is_covered = paired.covers[self.protocol.stations[self.columns]]
        covered = replace(self, columns=self.columns[is_covered])
        if is_covered.all() and paired.is_all(windows, step):
            pieces = _put(covered._by_pairs(near, time), result)
            result.variance[..., self.columns] *= paired.widening(windows, step)
            return pieces

        pieces = _put(self._by_model(windows), result)
        if is_covered.any():
            by_pairs = Anomalies(np.zeros_like(result.mean), np.ones_like(result.mean))
            by_model = Anomalies(np.zeros_like(result.mean), np.ones_like(result.mean))
            _put(covered._by_pairs(near, time), by_pairs)
            by_pairs.variance[..., covered.columns] *= paired.widening(windows, step)
            _put(covered._by_model(near), by_model)
            result.mean[:] += by_pairs.mean - by_model.mean
            result.variance[:] *= by_pairs.variance / np.maximum(by_model.variance, TINY)
        return pieces

    def _by_model(self, windows: Windows) -> Iterator[_Piece]:
        network = self.predictor.network
        xyz = network.places.xyz[self.protocol.stations[self.columns]]
        times = np.arange(len(windows.anomalies))
        for patch in network.patches(windows).covering(xyz, blend=False):
            hidden = self._hidden(self.columns[patch.targets], patch.series)
            series = patch.series | np.isin(np.arange(len(network.places)), hidden)
            covariance = RememberedMatrix.of_model(self.predictor.model, network, windows)
            yield from self._pieces(covariance, series, windows, times, self.columns[patch.targets], hidden)

    def _by_pairs(self, windows: Windows, time: Timeline) -> Iterator[_Piece]:
        paired = self.predictor.paired
        assert paired is not None
        network = self.predictor.network
        stations = self.protocol.stations[self.columns]
        is_wanted = np.isin(np.arange(len(network.places)), stations)
        half_of_time = paired.pairs.half_of(time)
        for half in np.unique(half_of_time):
            times = np.flatnonzero(half_of_time == half)
            some = windows.take(times)
            for block in paired.blocks(is_wanted, len(network.present), [h for h in BOTH_HALVES if h != half]):
                columns = self.columns[np.isin(stations, block.own)]
                covariance = block.covariance(some, some.anomalies.shape[1] - 1)
                hidden = self._hidden(columns, block.series)
                yield from self._pieces(covariance, block.series, some, times, columns, hidden)

    def _hidden(self, columns: np.ndarray, series: np.ndarray) -> np.ndarray:
        """The stations to hide. Those that are left out together are hidden from their neighbours too."""
        predicted = self.protocol.stations[columns]
        if not self.protocol.together:
            return predicted
        return np.union1d(predicted, np.intersect1d(self.protocol.stations, np.flatnonzero(series.any(axis=0))))

    def _pieces(
        self,
        covariance: RememberedMatrix,
        series: np.ndarray,
        windows: Windows,
        times: np.ndarray,
        columns: np.ndarray,
        hidden: np.ndarray,
    ) -> Iterator[_Piece]:
        """The predictions of some `columns` from some `series`. The windows are those of these `times`."""
        _, steps, variables, _ = windows.anomalies.shape
        for rows in windows.cohorts(series, variables * (steps + 1) * len(hidden), leaves_out=True):
            near = Neighbourhood(covariance, self.predictor.network, series, windows, times=rows)
            # A station that has no reading in these windows need not be hidden.
            is_closed = ~np.isin(hidden, near.station) & (not self.protocol.together)
            if is_closed.any():
                mean, variance = near.at_other_series(hidden[is_closed], steps - 1)
                # Nothing is scored there, so the covariances between the variables do not matter.
                diagonal = variance[..., None] * np.eye(variables)
                yield _Piece(times[rows], columns[is_closed], mean, diagonal, near.conditioning.patterns.of_vector)
            if not is_closed.all():
                wanted = columns if self.protocol.together else columns[~is_closed]
                yield self._at_hidden(near, times[rows], wanted, hidden[~is_closed])

    def _at_hidden(self, near: Neighbourhood, times: np.ndarray, columns: np.ndarray, hidden: np.ndarray) -> _Piece:
        hidden_values = near.rows_of(hidden)
        if self.protocol.own_past:
            hidden_values = hidden_values[:, -1]
        wanted_values = near.rows_of(self.protocol.stations[columns])[:, -1]
        if self.protocol.together:
            # A hidden neighbour may be here with only some of its variables.
            hidden_values = hidden_values[hidden_values >= 0][None]
            wanted_values = wanted_values.reshape(1, -1)
        result = near.leave_out(hidden_values.reshape(len(wanted_values), -1), wanted_values)
        return _Piece(times, columns, result.mean, result.covariance, near.conditioning.patterns.of_vector)


def _put(pieces: Iterator[_Piece], result: Anomalies) -> list[_Piece]:
    made = list(pieces)
    for piece in made:
        piece.put_into(result)
    return made


def _joint_scores(piece: _Piece, error: np.ndarray, shared_std: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The scores on (group, time), from arrays on (time, group, entry).

    `shared_std` is the part of the error that has the piece's correlations. `variance` includes the climate's.
    """
    own_std = np.sqrt(np.maximum(np.einsum("pgee->pge", piece.covariance), TINY))
    scores = []
    for times in even_parts(np.arange(len(error)), cost=piece.covariance[0].size, budget=_ENTRIES_AT_ONCE):
        factor = shared_std[times] / own_std[piece.pattern[times]]
        covariance = piece.covariance[piece.pattern[times]] * factor[..., :, None] * factor[..., None, :]
        diagonals = np.einsum("tgee->tge", covariance)
        diagonals[:] = variance[times]
        scores.append(joint_log_score(error[times], covariance))
    return np.concatenate(scores).T
