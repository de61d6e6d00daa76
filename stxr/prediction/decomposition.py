"""The anomalies at the stations, split into the parts of the model.

The parts are independent, so a part's covariances c with the data are its own alone, while Σ is the whole model's.
Kriging with these gives the part's expected value (Matheron's factorial kriging). They add up to the anomaly.
"""

from typing import Any

import numpy as np
from dask.delayed import Delayed

from stxr.models.model import Model, parts_of
from stxr.parallel import task
from stxr.prediction.applied_fit import AppliedFit
from stxr.prediction.chunks import in_chunks
from stxr.prediction.kriging import KrigingTargets, Network, Quantity, krige
from stxr.prediction.observed import Observed


def decompose(applied: AppliedFit, offsets: np.ndarray) -> Any:
    """The expected value of each part, on (part, variable, time, station). It is lazy if the data are."""
    model = applied.fit.model
    record = applied.record

    def chunk(observed: Delayed, times: slice, stations: slice) -> Delayed:
        return task(_decompose_chunk, observed, applied.network, model=model, step=-offsets[0], stations=stations)

    return in_chunks(record, record.time, offsets, len(record.sites), 1, len(parts_of(model)), chunk)


def _decompose_chunk(observed: Observed, network: Network, model: Model, step: int, stations: slice) -> np.ndarray:
    targets = KrigingTargets(network.places, np.arange(len(network.places))).take(stations)
    parts = [Quantity(part, step) for part in parts_of(model)]
    return krige(model, network, observed.anomalies, targets, parts, with_variance=False).mean.swapaxes(1, 2)
