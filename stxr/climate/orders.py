"""Orders between variables, such as tmin ≤ tmax, and putting results in order.

Two values that are out of order both move to their mean. That is the nearest pair that is in order, so it is never
further from the truth. For longer chains, each value goes to the middle between the largest of those that should be
below it and the smallest of those that should be above, which is the same for a pair.
"""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from stxr.errors import StxrError, listing

#: Pairs (lower, upper) of variables. It holds all that follow from the others.
Orders = tuple[tuple[str, str], ...]


def read_orders(order: Any, variables: Sequence[str]) -> Orders:
    """From a user's ``order=``: chains of names, or a single chain."""
    is_list = isinstance(order, list | tuple)
    chains = [order] if is_list and order and all(isinstance(name, str) for name in order) else order
    if not is_list or not all(isinstance(chain, list | tuple) and len(chain) > 1 for chain in chains):
        raise StxrError(f"order= takes chains of names from low to high, such as [('tmin', 'tmax')], not {order!r}.")
    if unknown := [name for chain in chains for name in chain if name not in variables]:
        raise StxrError(f"order= names {listing(unknown)}, but the variables are {listing(variables, 30)}.")
    orders = closure([pair for chain in chains for pair in pairwise(chain)])
    if circle := [lower for lower, upper in orders if lower == upper]:
        raise StxrError(f"order= goes round in a circle through {listing(circle)}. List each chain from low to high.")
    return orders


def closure(pairs: Sequence[tuple[str, str]]) -> Orders:
    """These pairs, and all that follow from them."""
    known = list(dict.fromkeys(pairs))
    for lower, middle in known:
        # The list grows while it is gone through.
        known += [(lower, upper) for start, upper in known if start == middle and (lower, upper) not in known]
    return tuple(known)


def in_words(orders: Orders) -> list[str]:
    """The orders that do not follow from others, such as "tmin ≤ tmax"."""
    implied = {(lower, upper) for lower, middle in orders for start, upper in orders if start == middle}
    return [f"{lower} ≤ {upper}" for lower, upper in orders if (lower, upper) not in implied]


def put_in_order(values: np.ndarray, variables: Sequence[str], orders: Orders, is_reading: np.ndarray) -> None:
    """Order values on (variable, ...), in place. Readings stay as they are, even out of order."""
    pairs = [(variables.index(lower), variables.index(upper)) for lower, upper in orders]
    if not pairs:
        return
    wrong = np.any([values[lower] > values[upper] for lower, upper in pairs], axis=0)
    some = values[:, wrong]
    is_fixed = np.broadcast_to(is_reading, values.shape)[:, wrong]
    readings = np.where(is_fixed, some, np.nan)
    for lower, upper in pairs:
        some[lower] = np.fmin(some[lower], readings[upper])
        some[upper] = np.fmax(some[upper], readings[lower])
    largest_below = some.copy()
    smallest_above = some.copy()
    for lower, upper in pairs:
        largest_below[upper] = np.maximum(largest_below[upper], some[lower])
        smallest_above[lower] = np.minimum(smallest_above[lower], some[upper])
    values[:, wrong] = np.where(is_fixed, readings, (largest_below + smallest_above) / 2)
