"""``adapt="bounds"``: each variable's limits and transform, which are directions, and their orders.

The labels of a variable make a guess (`kinds.py`), and a sample of its values confirms or rejects it. A variable
whose labels say nothing has a limit if its values pile up there.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import permutations
from typing import Any

import numpy as np

from stxr.climate.directions import ROUNDING, Directions
from stxr.climate.estimation import read_transforms
from stxr.climate.kinds import DIRECTION, Description
from stxr.climate.orders import Orders, closure, in_words, read_orders
from stxr.climate.powers import best_power
from stxr.climate.suspects import is_code
from stxr.climate.transforms import Transform
from stxr.errors import StxrError, listing, warn
from stxr.parallel import one_blas_thread, run
from stxr.stations.geometry import Geometry
from stxr.stations.neighbours import thinned
from stxr.stations.record import Record
from stxr.stations.units import same_units

#: The sample has about so many stations and times.
_SAMPLE_STATIONS = 100
_SAMPLE_TIMES = 4000
#: A limit holds if all but this share of the values keep to it, or pass it by less than that share of their range.
#: A trace of rain is often written as -0.1, and a hygrometer may read 101%.
_OUTLIERS = 0.01
_SLIGHTLY = 0.1
#: Values pile up at an end that has this share of them, and so many times as many as the value next to it.
_PILE = 0.02
_PILE_OVER_NEXT = 2
_LOWER_PILES = (0,)
_UPPER_PILES = (1, 100)
#: An order holds if all but this share of the readings keep it.
_OUT_OF_ORDER = 0.03


@dataclass(frozen=True, eq=False)
class Bounds:
    """What was found, or given."""

    #: For each variable that is no direction.
    transforms: Mapping[str, Transform] = field(default_factory=dict)
    directions: Directions = field(default_factory=dict)
    orders: Orders = ()
    #: All of it in words, or empty if there is nothing.
    finding: str = ""


def find_bounds(record: Record, attrs: Sequence[Mapping], bounds: Any, order: Any, transform: Any) -> Bounds:
    """The bounds of a record whose variables have these attributes. The other three are the user's arguments."""
    names = record.variables
    given = _read_bounds(bounds, names)
    orders = None if order is None else read_orders(order, names)
    asked = dict(zip(names, read_transforms(names, transform), strict=True))
    labels = {name: Description.of(name, own) for name, own in zip(names, attrs, strict=True)}
    sample = _sample(record)
    (read,) = run([sample.read()])
    values = dict(zip(names, read.swapaxes(0, 1), strict=True))

    transforms = {}
    directions = {}
    words = []
    for name in names:
        seen = values[name][np.isfinite(values[name]) & ~is_code(values[name])]
        is_overruled = name in given or asked[name].name != "none"
        if given.get(name) == DIRECTION.name or (not is_overruled and _is_direction(name, labels[name], seen)):
            directions[name] = labels[name].full_turn
            words.append(f"{name} is a direction")
            continue
        low, high = given[name] if name in given else limits_of(labels[name], seen)
        transforms[name] = asked[name].limited(low, high) if (low, high) != (None, None) else asked[name]
        if asked[name].name == "none" and low is not None and high is None:
            with one_blas_thread():
                transforms[name] = best_power(values[name], sample.time, low)
        if transforms[name].is_limited:
            words.append(_limits_in_words(name, transforms[name], seen))

    if orders is None:
        orders = _find_orders({name: labels[name] for name in transforms}, values)
    else:
        _check_orders(orders, labels, values, directions)
    return Bounds(transforms, directions, orders, "; ".join(words + in_words(orders)))


def limits_of(label: Description, values: np.ndarray) -> tuple[float | None, float | None]:
    """The limits that a variable's labels suggest and its values keep, or at which its values pile up."""
    if not len(values):
        return None, None
    lowest, highest = np.quantile(values, [_OUTLIERS, 1 - _OUTLIERS])
    slack = _SLIGHTLY * (highest - lowest)
    low, high = label.possible(highest)
    if lowest < low - slack:
        return None, None
    if highest > high + slack:
        high = np.inf
    distinct, counts = np.unique(values, return_counts=True)
    if np.isinf(low) and _piles_up(counts) and distinct[0] in _LOWER_PILES:
        low = distinct[0]
    if np.isinf(high) and _piles_up(counts[::-1]) and distinct[-1] in _UPPER_PILES:
        high = distinct[-1]
    return None if np.isinf(low) else float(low), None if np.isinf(high) else float(high)


def _piles_up(counts: np.ndarray) -> bool:
    """Whether the first of some distinct values, which occur so many times each, stands out from those next to it."""
    if len(counts) <= 2:
        return False
    is_frequent = counts[0] >= _PILE * counts.sum()
    stands_out = counts[0] > _PILE_OVER_NEXT * counts[1:3].max()
    return bool(is_frequent and stands_out)


def _sample(record: Record) -> Record:
    if len(record.sites) > 2 * _SAMPLE_STATIONS:
        xyz = Geometry.around(record.sites).in_km(record.sites)
        record = record.at_stations(np.sort(thinned(xyz, len(xyz) // _SAMPLE_STATIONS)))
    return record.at_times(record.time.sample(_SAMPLE_TIMES))


def _read_bounds(bounds: Any, names: Sequence[str]) -> dict[str, Any]:
    """For each variable that the user named: "direction", or its two limits with None for an open end."""
    if bounds is None:
        return {}
    example = "such as {'humidity': (0, 100), 'rain': (0, None), 'wind_from': 'direction'}"
    if not isinstance(bounds, Mapping):
        raise StxrError(f"bounds= takes each variable's limits, {example}, and not {bounds!r}.")
    if unknown := [name for name in bounds if name not in names]:
        raise StxrError(f"bounds= names {listing(unknown)}, but the variables are {listing(names, 30)}.")
    read: dict[str, Any] = {}
    for name, spec in bounds.items():
        if isinstance(spec, str) and spec == DIRECTION.name:
            read[name] = spec
            continue
        try:
            low, high = (None, None) if spec is None else spec
            ends = (-np.inf if low is None else low + 0.0, np.inf if high is None else high + 0.0)
        except (TypeError, ValueError):
            raise StxrError(f"Cannot read the bounds {spec!r} of {name}. Give two limits, {example}.") from None
        if not ends[0] < ends[1]:
            raise StxrError(f"The bounds {spec!r} of {name} leave no room. The first must be below the second.")
        read[name] = tuple(None if np.isinf(end) else float(end) for end in ends)
    return read


def _is_direction(name: str, label: Description, values: np.ndarray) -> bool:
    if label.kind is not DIRECTION or not len(values):
        return False
    is_beyond = np.abs(values) > ROUNDING * label.full_turn
    if is_beyond.mean() > 0.5:
        return False
    if is_beyond.any():
        warn(
            f"{name} is a direction, and values beyond the circle, such as {values[is_beyond][0]:g}, count as missing."
        )
    return True


def _limits_in_words(name: str, transform: Transform, values: np.ndarray) -> str:
    low, high = transform.limits
    text = (
        f"{name} ≥ {low:g}"
        if np.isinf(high)
        else f"{name} ≤ {high:g}"
        if np.isinf(low)
        else f"{name} from {low:g} to {high:g}"
    )
    side = transform.side(values)
    piles = [
        f"{np.mean(side == s):.0%} at {end:g}"
        for s, end in [(-1, low), (1, high)]
        if np.sum(side == s) > _OUTLIERS * len(side)
    ]
    return f"{text} ({', '.join(piles)})" if piles else text


def _share_out_of_order(lower: np.ndarray, upper: np.ndarray) -> float:
    """NaN if the two were never read together."""
    both = np.count_nonzero(np.isfinite(lower) & np.isfinite(upper))
    return np.count_nonzero(lower > upper) / both if both else np.nan


def _find_orders(labels: Mapping[str, Description], values: Mapping[str, np.ndarray]) -> Orders:
    pairs = []
    for (lower, below), (upper, above) in permutations(labels.items(), 2):
        are_alike = below.quantity == above.quantity and same_units(below.units, above.units)
        if are_alike and below.rank < above.rank and _share_out_of_order(values[lower], values[upper]) <= _OUT_OF_ORDER:
            pairs.append((lower, upper))
    return closure(pairs)


def _check_orders(
    orders: Orders, labels: Mapping[str, Description], values: Mapping[str, np.ndarray], directions: Directions
) -> None:
    for lower, upper in orders:
        if lower in directions or upper in directions or not same_units(labels[lower].units, labels[upper].units):
            raise StxrError(f"order= cannot compare {lower} with {upper}. They need the same units, and no direction.")
        share = _share_out_of_order(values[lower], values[upper])
        if share > 0.5:
            raise StxrError(
                f"order= says that {lower} ≤ {upper}, but {share:.0%} of the readings say otherwise. "
                "List each chain from low to high."
            )
        if share > _OUT_OF_ORDER:
            warn(f"order= says that {lower} ≤ {upper}, but {share:.0%} of the readings say otherwise.")
