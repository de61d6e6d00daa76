"""From drawn anomalies to the data's units. Each draw has its own error of the climate at a site without a record.

With the anomaly z, and the errors e of the mean μ and e' of the logarithm of the standard deviation σ, a draw is

    (μ + S e) + σ (1 + S e') z

before the variable's transform is undone. S is the factor of `gaussian/tails.py`, which is 1 for Gaussian errors.
"""

import numpy as np

from stxr.climate.site_climate import Feature, SiteClimate
from stxr.estimation.fitted import FittedModel
from stxr.estimation.outputs import Outputs
from stxr.prediction.chunks import check_result
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: What to do about draws that would not fit in memory.
FEWER_DRAWS = "Ask for fewer draws, times or targets in one call."
#: Drawing takes room for its result this many times, and drawing the climate's error for so many fields besides.
COPIES = 2
_CLIMATE_FIELDS = 12
#: The seed of a task is drawn below this, so that it fits a signed integer of 64 bits.
SEED_LIMIT = 2**63
#: A combination of the climate's basis functions is left out if it is this much weaker than the strongest.
_WEAK_COMBINATION = 1e-4


def strong_combinations(fit: FittedModel, sites: Sites, time: Timeline, n: int) -> np.ndarray:
    """The combinations of the climate's coefficients that matter at these times, on (function, combination).

    A few times need few of them, and only their errors are drawn. It refuses draws that would not fit in memory.
    """
    climate = fit.context.climate
    _, strengths, all_combinations = np.linalg.svd(climate.cycles.basis(time), full_matrices=False)
    combinations = all_combinations[strengths > _WEAK_COMBINATION * strengths[0]].T

    copies = COPIES * len(climate.variables)
    for_anomalies = copies * len(time)
    for_climate = (copies + _CLIMATE_FIELDS) * combinations.shape[1]
    check_result(n * len(sites) * (for_anomalies + for_climate), FEWER_DRAWS)
    return combinations


def in_units(
    anomalies: np.ndarray,
    factors: np.ndarray,
    site: SiteClimate,
    errors: dict[Feature, np.ndarray],
    time: Timeline,
    combinations: np.ndarray,
    outputs: Outputs,
) -> np.ndarray:
    """The formula at the top, for anomalies on (draw, variable, time, target), which are overwritten.

    `factors` has S, and each of the `errors` is on (variable, draw, target, combination).
    """
    climate = site.climate
    basis = climate.cycles.basis(time) @ combinations
    for k, transform in enumerate(climate.transforms):
        mean, std = climate.mean_and_std(time, k)
        for draw, anomaly in enumerate(anomalies[:, k]):
            mean_error = factors[draw, k] * (basis @ errors["mean"][k, draw].T)
            log_std_error = factors[draw, k] * (basis @ errors["log_std"][k, draw].T)
            # To first order, as in a prediction. A variable that rests has no error.
            own_mean = mean + mean_error * (std > 0)
            own_std = std * (1 + log_std_error)
            anomaly[:] = transform.inverse(own_mean + own_std * anomaly)
    return outputs.values(anomalies.swapaxes(0, 1)).swapaxes(0, 1)
