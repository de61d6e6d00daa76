"""Kriging with the record's own covariances K (`estimation/adaptations/pairs.py`).

K exists only between the fit's stations, and there it simply takes the model's place. A site elsewhere is the
model's kriging of the stations' values, with the weights w, plus the model's residual of the variance r (Nott and
Dunsmuir, Biometrika, 2002). So where K fills a station's gap differently from the model, the site follows:

    mean     = the model's mean + Σ w (K's mean - the model's mean at the station)
    variance = the model's variance × (r + Σ w² K's variance) / (r + Σ w² the model's variance at the station)

At a station w picks that station, and these are K's own results. So a map has no jump there. The same two lines bring
in what K does not cover: stations that the fit has not seen, and steps beyond K's reach.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from stxr.estimation.adaptations.pairs import BOTH_HALVES, Pairs, Scatter, extended
from stxr.gaussian.factors import TINY
from stxr.grouping import slices
from stxr.models.matrices import variances
from stxr.models.model import Model
from stxr.prediction.kriging import (
    Anomalies,
    KrigingTargets,
    Neighbourhood,
    Network,
    Quantity,
    RememberedMatrix,
    krige_at_step,
)
from stxr.prediction.observed import Windows
from stxr.stations.places import Places

_TARGETS_AT_ONCE = 2048


@dataclass(frozen=True, eq=False)
class PairedBlock:
    """One neighbourhood's K, in terms of the stations of a record."""

    #: The record's series that are in it, on (variable, station), and the stations that it serves.
    series: np.ndarray
    own: np.ndarray
    #: K's window, and the place among its series of each (variable, station).
    matrix: np.ndarray
    place: np.ndarray
    steps: int

    def covariance(self, windows: Windows, step: int) -> RememberedMatrix:
        """For windows whose `step` is predicted. K's last step is put there, and the later ones follow from it."""
        count = len(self.matrix) // self.steps
        length = windows.anomalies.shape[1]

        def of_series(station: np.ndarray, variable: np.ndarray) -> np.ndarray:
            matrix = extended(self.matrix, count, length - 1 - step)
            steps = self.steps - 1 - step + np.arange(length)
            entries = (steps[:, None] * count + self.place[variable, station]).ravel()
            return matrix[np.ix_(entries, entries)]

        return RememberedMatrix(of_series)


@dataclass(frozen=True, eq=False)
class Paired:
    """A fit's pairs, applied to a record."""

    pairs: Pairs
    model: Model
    #: The fit's stations, and the row among them of each station of the record, or -1.
    fitted: Places
    fitted_row: np.ndarray

    @property
    def covers(self) -> np.ndarray:
        """Which stations of the record K knows."""
        return self.fitted_row >= 0

    def within_reach(self, windows: Windows, step: int) -> tuple[Windows, int]:
        """The part of the windows that K covers, which includes the predicted step, and that step's place in it."""
        reach = self.pairs.steps - 1
        first = max(step - reach, 0)
        near = windows.take(steps=slice(first, step + reach + 1)).reaching(step - first)
        return near if self.covers.all() else near.only(self.covers), step - first

    def is_all(self, windows: Windows, step: int) -> bool:
        """Whether K covers all data in the windows."""
        reach = self.pairs.steps - 1
        is_within_reach = step <= reach and windows.anomalies.shape[1] <= step + reach + 1
        return is_within_reach and bool(np.isnan(windows.anomalies[..., ~self.covers]).all())

    def blocks(self, wanted: np.ndarray, variables: int, halves: Sequence[int] = BOTH_HALVES) -> Iterator[PairedBlock]:
        """The blocks that serve any of this mask of the record's stations, with K from these halves."""
        record_row = np.full(len(self.fitted), -1)
        record_row[self.fitted_row[self.covers]] = np.flatnonzero(self.covers)
        for scatter in self.pairs.scatters:
            station = record_row[scatter.series.station]
            own = np.unique(station[scatter.series.is_own & (station >= 0) & wanted[station]])
            if len(own):
                place = np.full((variables, len(wanted)), -1)
                place[scatter.series.variable[station >= 0], station[station >= 0]] = np.flatnonzero(station >= 0)
                yield PairedBlock(place >= 0, own, self._matrix(scatter, halves), place, self.pairs.steps)

    def _matrix(self, scatter: Scatter, halves: Sequence[int]) -> np.ndarray:
        prior = scatter.series.covariance(self.model, self.fitted, self.pairs.steps)
        return scatter.shrunk(prior.matrix, self.pairs.weight, halves)

    def widening(self, windows: Windows, step: int) -> np.ndarray:
        """The factor of K's variances, on (time, variable, 1). It was measured on gaps, so a forecast gets none."""
        has_readings = ~np.isnan(windows.anomalies[:, step]).all(axis=(1, 2))
        return np.where(has_readings[:, None, None], np.array(self.pairs.widening)[:, None], 1)

    def at_stations(self, network: Network, windows: Windows, step: int) -> Anomalies:
        """K's prediction of each gap at the stations that it knows, from windows `within_reach`. It is 0 elsewhere."""
        times, steps, variables, stations = windows.anomalies.shape
        is_gap = np.isnan(windows.anomalies[:, step]) & self.covers
        result = Anomalies(np.zeros((times, variables, stations)), np.zeros((times, variables, stations)))
        for block in self.blocks(is_gap.any(axis=(0, 1)), variables):
            rows = np.flatnonzero(is_gap[:, :, block.own].any(axis=(1, 2)))
            kept = (np.arange(steps) == step)[:, None] & np.isin(np.arange(stations), block.own)
            covariance = block.covariance(windows, step)
            for cohort in windows.cohorts(block.series, variables * len(block.own), times=rows):
                near = Neighbourhood(covariance, network, block.series, windows, kept, cohort)
                entries = np.flatnonzero(kept[near.step, near.station])
                mean, variance = near.conditioning.entries(entries)
                cells = (cohort[:, None], near.variable[entries], near.station[entries])
                result.mean[cells] = mean
                result.variance[cells] = variance
        return Anomalies(result.mean * is_gap, result.variance * is_gap * self.widening(windows, step))

    def correction(self, network: Network, windows: Windows, step: int) -> "Correction":
        """K's prediction of each gap, beside the model's from the same data."""
        near, place = self.within_reach(windows, step)
        is_gap = np.isnan(near.anomalies[:, place]) & self.covers
        by_model = Anomalies(np.zeros(is_gap.shape), np.zeros(is_gap.shape))
        stations = np.flatnonzero(is_gap.any(axis=(0, 1)))
        rows = np.flatnonzero(is_gap.any(axis=(1, 2)))
        if len(rows):
            targets = KrigingTargets(network.places.take(stations), stations)
            kriged = krige_at_step(self.model, network, near.take(rows), targets, place)
            cells = np.ix_(rows, np.arange(is_gap.shape[1]), stations)
            by_model.mean[cells] = kriged.mean * is_gap[cells]
            by_model.variance[cells] = kriged.variance * is_gap[cells]
        return Correction(self.at_stations(network, near, place), by_model, self.covers)


@dataclass(frozen=True, eq=False)
class Correction:
    """The two predictions of the gaps at the stations that K `covers`. Both are 0 where there is a reading."""

    by_pairs: Anomalies
    by_model: Anomalies
    covers: np.ndarray

    def apply(self, model: Model, network: Network, targets: KrigingTargets, kriged: Anomalies) -> None:
        """Correct the model's prediction at some targets, in place."""
        has_gaps = np.asarray(self.by_model.variance.any(axis=0))
        if not has_gaps.any():
            return
        times, variables, _ = kriged.mean.shape
        difference = self.by_pairs.mean - self.by_model.mean
        prior = variances(model, targets.places)
        # A window of one step, with a value for each series that K covers.
        complete = Windows(np.where(self.covers, 0.0, np.nan) * np.ones((1, 1, variables, 1)))
        cross_covariance = Quantity(model, 0).cross_covariance(network, targets, steps=1)
        new_sites = targets.new_sites
        for patch in network.patches(complete).covering(targets.places.xyz):
            near = Neighbourhood.of_model(model, network, patch.series, complete)
            entries = np.flatnonzero(has_gaps[near.variable, near.station])
            series = (slice(None), near.variable[entries], near.station[entries])
            for some in slices(len(patch.targets) if len(entries) else 0, _TARGETS_AT_ONCE):
                columns = some if len(patch.targets) == len(targets) else patch.targets[some]
                cross = cross_covariance(near.entries, columns)
                residual = near.conditioning.variance(cross, prior[:, columns].ravel(), new_sites)[0] + TINY
                weights = near.conditioning.covariance.precision[entries] @ cross
                with_pairs = residual + self.by_pairs.variance[series] @ weights**2
                with_model = residual + self.by_model.variance[series] @ weights**2
                share = patch.weights[some]
                kriged.mean[..., columns] += share * (difference[series] @ weights).reshape(times, variables, -1)
                ratio = (with_pairs / with_model).reshape(times, variables, -1)
                kriged.variance[..., columns] *= ratio if np.all(share == 1) else ratio**share
