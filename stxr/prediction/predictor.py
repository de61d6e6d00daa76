"""From readings to predicted anomalies, with all that a fit has adapted.

Without adaptations, this is the cokriging of `kriging.py`. Censored readings first get their stand-ins. Pairs then
correct the result (`paired.py`), and the spread scales its variance.
"""

from dataclasses import dataclass

import numpy as np

from stxr.estimation.adaptations.assessment import assess_network
from stxr.estimation.adaptations.spread import Evidence, Spread
from stxr.gaussian.tails import Tails
from stxr.grouping import slices
from stxr.models.model import Model
from stxr.prediction.kriging import Anomalies, KrigingTargets, Network, krige_at_step
from stxr.prediction.observed import Observed, Readings, Windows
from stxr.prediction.paired import Correction, Paired
from stxr.stations.record import windows
from stxr.stations.timeline import Timeline

#: The spread is applied to so many values at a time, to stay in the cache, but to no fewer targets than this.
_VALUES_AT_ONCE = 200_000
_LEAST_TARGETS_AT_ONCE = 500


@dataclass(frozen=True, eq=False)
class Predictor:
    """A fit's model and adaptations, on the stations of a record."""

    model: Model
    network: Network
    paired: Paired | None = None
    #: With the record's stations in the place of the fit's.
    spread: Spread | None = None

    def tails(self, k: int) -> Tails:
        """The distribution of variable k's standardised errors."""
        return Tails() if self.spread is None else self.spread.tails(k)

    def observe(self, readings: Readings, hidden: np.ndarray | None = None) -> Observed:
        """The windows. The stations of the mask `hidden` shape neither the others' stand-ins nor the spread."""
        step = -int(readings.offsets[0])
        is_censored = readings.side.any()
        if not is_censored and self.spread is None:
            return Observed(Windows(windows(readings.anomalies, readings.rows)), step, readings.now)
        network = self.network
        hidden = np.zeros(len(network.places), dtype=bool) if hidden is None else hidden
        found = assess_network(self.model, network.places, network.present, readings.anomalies, readings.side, hidden)
        noise = np.nan_to_num(windows(found.noise, readings.rows), copy=False) if is_censored else None
        evidence = None
        if self.spread is not None:
            evidence = Evidence.of(found, self.spread.typical, readings.rows, readings.offsets)
        return Observed(Windows(windows(found.values, readings.rows), noise), step, readings.now, evidence)

    def correction(self, observed: Observed, stations: np.ndarray) -> Correction | Anomalies | None:
        """What the pairs add, which all targets of these times share. `stations` tells which each target is, or -1.

        If they alone decide on all of the targets, this is their prediction at the stations.
        """
        paired = self.paired
        last_step = observed.windows.anomalies.shape[1] - 1
        if paired is None or not paired.covers.any() or observed.step - last_step >= paired.pairs.steps:
            return None
        if (stations >= 0).all() and paired.covers[stations].all() and paired.is_all(observed.windows, observed.step):
            return paired.at_stations(self.network, *paired.within_reach(observed.windows, observed.step))
        return paired.correction(self.network, observed.windows, observed.step)

    def by_model(self, observed: Observed, targets: KrigingTargets) -> Anomalies:
        """The cokriging."""
        return krige_at_step(self.model, self.network, observed.windows, targets, observed.step)

    def anomalies(
        self, observed: Observed, correction: Correction | Anomalies | None, targets: KrigingTargets, time: Timeline
    ) -> Anomalies:
        """The prediction. Where a target has a reading it may be anything, since the reading takes its place."""
        if isinstance(correction, Anomalies):
            kriged = Anomalies(correction.mean[..., targets.station], correction.variance[..., targets.station])
        else:
            kriged = self.by_model(observed, targets)
            if correction is not None:
                correction.apply(self.model, self.network, targets, kriged)
        if self.spread is not None:
            for some in slices(len(targets), max(_VALUES_AT_ONCE // len(time), _LEAST_TARGETS_AT_ONCE)):
                kriged.variance[..., some] *= self.scale(observed, time, targets.places.xyz[some])
        return kriged

    def scale(self, observed: Observed, time: Timeline, xyz: np.ndarray) -> np.ndarray:
        """The spread's factor of the variance at some places, on (time, variable, place)."""
        if self.spread is None or observed.evidence is None:
            return np.ones((len(time), len(self.network.present), len(xyz)))
        return self.spread.scale(observed.evidence, time, self.network.places.xyz, xyz)
