"""The anomalies at the stations, split into the parts of the model.

The parts are independent, so a part's covariances c with the data are its own alone, while Σ is the whole model's.
Kriging with these gives the part's expected value (Matheron's factorial kriging). They add up to the anomaly.
"""

from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.models.model import parts_of
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.kriging import KrigingTargets, Quantity, krige
from stxr.prediction.observed import Observed
from stxr.prediction.predictor import Predictor


def decompose(applied: AppliedFit, offsets: np.ndarray) -> Any:
    """The expected value of each part, on (part, variable, time, station). It is lazy if the data are."""
    model = applied.fit.model
    record = applied.record

    def chunk(observed: Delayed, times: slice, stations: slice) -> Delayed:
        return task(_decompose_chunk, observed, applied.predictor, stations=stations)

    lead = (len(parts_of(model)), len(record.variables))
    return in_chunks(applied, record.time, offsets, len(record.sites), 1, lead, chunk)


def _decompose_chunk(observed: Observed, predictor: Predictor, stations: slice) -> np.ndarray:
    model = predictor.model
    network = predictor.network
    targets = KrigingTargets(network.places, np.arange(len(network.places))).take(stations)
    parts = [Quantity(part, observed.step) for part in parts_of(model)]
    return krige(model, network, observed.windows, targets, parts, with_variance=False).mean.swapaxes(1, 2)
