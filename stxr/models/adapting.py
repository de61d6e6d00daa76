"""Adding the terrain to any model, and seeing the original through what was added."""

import numpy as np

from stxr.errors import StxrError
from stxr.models.checks import attributes_read, depends_on_distance
from stxr.models.model import Model, Sum, check_limits, families, nodes, parts_of
from stxr.models.terrain import LapseRate, Vertical
from stxr.stations.sites import ELEVATION

#: What an adaptation may add to a model.
_ADDED = (Sum, Vertical, LapseRate)


def with_vertical(model: Model, example: Model, dimensions: int) -> Model | None:
    """The model with `Vertical` around each part that knows of distance and not yet of height, if there is one.

    `example` is the same model with all its values. A part is left alone if its fixed values would not be valid in
    one more dimension.
    """
    parts = [
        _wrapped(part, dimensions) if _is_blind_to_height(complete, dimensions) else part
        for part, complete in zip(parts_of(model), parts_of(example), strict=True)
    ]
    if parts == list(parts_of(model)):
        return None
    return Sum(parts) if len(parts) > 1 else parts[0]


def _is_blind_to_height(part: Model, dimensions: int) -> bool:
    return depends_on_distance(part, dimensions) and ELEVATION not in attributes_read(part, dimensions)


def _wrapped(part: Model, dimensions: int) -> Model:
    try:
        wrapped = Vertical(part)
        check_limits(wrapped, dimensions)
    except StxrError:
        return part
    return wrapped


def with_lapse_rate(model: Model, elevation: np.ndarray) -> Model | None:
    """The model with a `LapseRate` as its last part. None if it has one, or if no part could give up variance to it.

    Its z has the mean 0 and the variance 1 over these stations, so that its sigma is comparable with the others.
    """
    if any(isinstance(family, LapseRate) for family in families(model)):
        return None
    if all(family.sigma is not None for family in families(model)):
        return None
    return model + LapseRate(level=np.round(elevation.mean()), height=np.round(elevation.std()) or 1)


def describe_terrain(model: Model) -> list[str]:
    """What the terrain in a complete model amounts to, in words."""
    findings = []
    for node in nodes(model):
        if isinstance(node, Vertical):
            findings.append(f"1 km of height counts as {node.stretch:,.0f} km of distance")
        elif isinstance(node, LapseRate):
            findings.append("the lapse rate varies in time")
    return findings


def counterparts(model: Model, other: Model) -> list[Model | None] | None:
    """For each node of a model, the node of another that corresponds to it. None if they are not alike.

    Either may have terrain that the other lacks, so that a fit can start from one that was not adapted, or was.
    """
    remaining = nodes(other)
    found: list[Model | None] = []
    for node in nodes(model):
        while remaining and type(remaining[0]) is not type(node) and type(remaining[0]) in _ADDED:
            remaining.pop(0)
        if remaining and type(remaining[0]) is type(node):
            found.append(remaining.pop(0))
        elif type(node) in _ADDED:
            found.append(None)
        else:
            return None
    return found if all(type(node) in _ADDED for node in remaining) else None
