"""The parameter values, sites and lags at which `check_model` tries a family."""

from contextlib import suppress
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.search.parameter_space import ParameterSpace
from stxr.models.checks import attributes_read
from stxr.models.lag import Lag, lags_of_pairs
from stxr.models.model import Model, check_limits, for_variables, nodes, parameters_of, updated, values_of
from stxr.models.parameters import Summary
from stxr.stations.places import Places
from stxr.stations.sites import ELEVATION

#: The scale in km of the networks, and the range that start functions are told of.
RANGE = 100.0
#: Made-up elevations lie between 0 and so many m, and any covariate between 0 and the other number.
_HIGHEST = 2500
_LARGEST_COVARIATE = 100
#: Made-up networks in degrees lie around this longitude and latitude.
_ORIGIN = (10, 45)
_KM_PER_DEGREE = 111
#: Random values lie a normal number of these from the start, in the search's coordinates, and at most three.
_SPREADS = (0.4, 1.2)
_STEPS = np.array([-3.0, -1, 0, 1, 2, 3, 5, 8, 13, 30])


def parameter_space(model: Model, variables: int, dimensions: int) -> ParameterSpace:
    """The model's free values, on data of an everyday kind."""
    colocated = (1 + np.eye(variables)) / 2
    summary = Summary(colocated, RANGE, autocorrelation=0.6, velocity=(30.0, 15.0), angle=60.0)
    return ParameterSpace(model, summary, dimensions, unit_variance=False)


def refuses_chords(model: Model, variables: int) -> bool:
    """A model may decline a wide network, if it says so with a `StxrError`."""
    # Any other exception is reported by the check that meets it next.
    with suppress(Exception):
        try:
            check_limits(model, 3)
            space = parameter_space(model, variables, 3)
            attributes_read(space.model(space.start), 3)
        except StxrError:
            return True
    return False


def random_model(model: Model, variables: int, dimensions: int, rng: np.random.Generator) -> Model:
    """Legal values, often on a bound, for all that is left out or at its default."""
    model = for_variables(model, variables)
    changes = []
    for node in nodes(model):
        given = values_of(node)
        change: dict[str, Any] = {
            name: None
            for name, parameter in parameters_of(node).items()
            if parameter.default is not None and np.all(given[name] == parameter.default)
        }
        # Correlations of ±1 are the hardest case: by Schur's product theorem, all others follow from it.
        sign = rng.choice([-1.0, 1.0], variables)
        beta = np.where(np.eye(variables), 1, np.outer(sign, sign) * rng.choice([1, 1, 1, 0.6]))
        amplitude = {"sigma": rng.uniform(0.7, 1.4, variables), "beta": beta}
        changes.append(change | {name: value for name, value in amplitude.items() if given.get(name, 0) is None})
    space = parameter_space(updated(model, changes), variables, dimensions)
    x = space.start + rng.choice(_SPREADS) * rng.normal(size=len(space.start)).clip(-3, 3)
    for parameter in space.shape_parameters:
        # A user may fix a value where no search would go.
        limits = parameter.scale.widest_limits()
        x[parameter.coordinates] = np.clip(x[parameter.coordinates], *limits.coordinates)
    return space.model(x)


def away_from_start(space: ParameterSpace, rng: np.random.Generator) -> np.ndarray:
    """A point well inside the legal values, which a search has to move to."""
    shape = slice(space.amplitudes.size, None)
    start = space.start[shape]
    room = np.minimum(space.upper[shape] - space.lower[shape], 2)
    move = room * rng.uniform(0.15, 0.25, len(start)) * rng.choice([-1, 1], len(start))
    a_little_further = start + 1.3 * move
    stays_inside = (space.lower[shape] < a_little_further) & (a_little_further < space.upper[shape])
    x = space.start.copy()
    x[shape] = np.where(stays_inside, start + move, start - move)
    return x


def places_at(xyz: np.ndarray, model: Model, rng: np.random.Generator) -> Places:
    """Sites at these coordinates, with a value of each attribute that a complete model reads."""
    east, north = xyz[:, :2].T
    positions = {
        "x": east,
        "y": north,
        "lon": _ORIGIN[0] + east / (_KM_PER_DEGREE * np.cos(np.radians(_ORIGIN[1]))),
        "lat": np.clip(_ORIGIN[1] + north / _KM_PER_DEGREE, -90, 90),
    }
    attributes = {}
    for name in attributes_read(model, xyz.shape[1]):
        largest = _HIGHEST if name == ELEVATION else _LARGEST_COVARIATE
        attributes[name] = positions[name] if name in positions else rng.uniform(0, largest, len(xyz))
    return Places(xyz, attributes)


def lattice(side: int, dimensions: int, rng: np.random.Generator) -> np.ndarray:
    """The coordinates of a regular or a shaken lattice of any spacing, with two stations at one position."""
    regular = np.indices([side] * dimensions).reshape(dimensions, -1).T
    shaking = rng.choice([0, 0, 0.5]) * rng.normal(size=regular.shape)
    xyz = (regular + shaking) * RANGE * 10 ** rng.uniform(-1, 0.3)
    return np.vstack([xyz, xyz[:1]])


def lags_both_ways(model: Model, dimensions: int, rng: np.random.Generator) -> tuple[Lag, Lag]:
    """From one site to itself and to others in all directions and at many distances; and the reverse of each lag."""
    distances = RANGE * np.concatenate([[0], np.geomspace(0.01, 10, 39)])
    places = places_at(distances[:, None] * rng.normal(size=(len(distances), dimensions)), model, rng)
    others = np.arange(len(places))
    first = np.zeros_like(others)
    return lags_of_pairs(places, first, others, _STEPS), lags_of_pairs(places, others, first, -_STEPS)
