"""A weather generator: the fit's anomalies, drawn without regard to any data, and put into its climate."""

import numpy as np

from stxr.climate.new_sites import RegionalClimate
from stxr.estimation.extrapolation import warn_of_extrapolation, warn_of_unknown_elevation
from stxr.estimation.fitted import FittedModel
from stxr.estimation.outputs import Outputs
from stxr.models.checks import attributes_read
from stxr.parallel import one_blas_thread
from stxr.prediction.climate_draws import SEED_LIMIT, in_units, strong_combinations
from stxr.prediction.simulation import unconditional
from stxr.stations.places import locate
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline


def generate(fit: FittedModel, sites: Sites, time: Timeline, n: int, rng: np.random.Generator) -> np.ndarray:
    """Draws in the data's units, on (draw, variable, time, site). A site without a record has a climate in each."""
    context = fit.context
    stations = context.climate.sites
    combinations = strong_combinations(fit, sites, time, n)
    warn_of_extrapolation(fit, stations, sites, time)
    warn_of_unknown_elevation(fit, stations, sites)

    places = locate(sites, context.geometry, stations, attributes_read(fit.model, context.geometry.dimensions))
    anomalies = unconditional(fit.model, places, time.steps, n, rng).swapaxes(1, 2)
    if context.slow_weather is not None:
        context.slow_weather.mix_into(anomalies, time.steps, rng)
    with one_blas_thread():
        regional = RegionalClimate(context.climate, context.geometry, context.fit_kernels)
        seed = int(rng.integers(SEED_LIMIT))
        errors = regional.draw_errors(sites, combinations, n, seed)
        site = regional.at(sites)
    outputs = Outputs.of(fit)
    gaussian_factors = np.ones(anomalies.shape[:2])
    draws = in_units(anomalies, gaussian_factors, site, errors, time, combinations, outputs)
    for draw in draws:
        outputs.settle(draw)
    return draws
