"""Fields with mean 0 that are drawn from a model, without regard to any data."""

from collections import defaultdict

import numpy as np

from stxr.gaussian.sampling import draw
from stxr.models.matrices import window_covariance
from stxr.models.model import Model, variable_count
from stxr.parallel import one_blas_thread
from stxr.stations.ordering import drawing_order
from stxr.stations.places import Places
from stxr.stations.timeline import replicate_rows

#: Up to this many values are drawn from one exact factorisation.
EXACT = 4000


def draw_model(
    model: Model, places: Places, steps: np.ndarray, n: int, rng: np.random.Generator, exact: int | None = None
) -> np.ndarray:
    """Draws from a complete model at these steps of time, on (draw, time, variable, site)."""
    variables = variable_count(model) or 1
    exact = exact or EXACT

    def covariance(sites: np.ndarray, window: int) -> np.ndarray:
        station = sites.repeat(variables)
        variable = np.tile(np.arange(variables), len(sites))
        return window_covariance(model, places, station, variable, window)

    # Replicates of one length are further draws of the same field, so they share its factorisations.
    replicates_by_length = defaultdict(list)
    for rows in replicate_rows(steps):
        replicates_by_length[int(np.ptp(steps[rows])) + 1].append(rows)

    result = np.empty((n, len(steps), variables, len(places)))
    for length, replicates in replicates_by_length.items():
        tiles = drawing_order(places.xyz, variables, length, exact)
        with one_blas_thread():
            fields = draw(covariance, tiles, (length, len(places), variables, n * len(replicates)), rng, exact)
        by_replicate = np.split(fields.transpose(3, 0, 2, 1), len(replicates))
        for rows, field in zip(replicates, by_replicate, strict=True):
            result[:, rows] = field[:, steps[rows] - steps[rows[0]]]
    return result
