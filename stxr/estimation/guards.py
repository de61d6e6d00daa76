"""Cheap warnings of what would spoil a fit: a copied station or variable, and a station far from its own weather.

They look at the correlations of a sample. ``ds.stcov.check`` looks harder, and for more.
"""

from collections.abc import Sequence
from dataclasses import replace
from itertools import combinations

import numpy as np
from scipy.spatial.distance import cdist

from stxr.errors import listing, warn
from stxr.estimation.training import TrainingData
from stxr.gaussian.correlations import correlations
from stxr.models.model import Model, for_variables, has_free_values
from stxr.parallel import one_blas_thread, run
from stxr.stations.neighbours import compact_groups

#: The sample has about so many times, and two series must share so many of them.
_TIMES = 300
_LEAST_SHARED = 30
#: A larger network is looked at in compact groups of so many stations.
_STATIONS = 400
#: Two instruments in one screen still differ by more than this 1 - r. A copy that was rounded does not.
_SAME = 2e-5
#: A copy is also so many times closer than neighbours usually are, since pressure is much the same everywhere.
_CLOSER = 20
#: A station is far if its nearest is so many times farther than is usual, and farther than most pairs are apart.
_FAR = 4
#: It must be more alike to some station than all but this share of the pairs at half of its distance or more.
_MOST_ALIKE = 0.1
#: Distance tells only where pairs at more than the median distance differ so many times more than neighbours.
_DECAY = 1.3
_LEAST_STATIONS = 6
_SEE = "ds.stcov.check() lists such faults."


def warn_of_suspect_stations(data: TrainingData, models: Sequence[Model]) -> None:
    """Name copies and far stations, if any of the models has values to estimate."""
    record = data.record
    if not any(has_free_values(for_variables(model, len(record.variables))) for model in models):
        return
    rows = record.time.scattered_sample(min(_TIMES, record.slab_length), piece=1)
    (raw,) = run([replace(record, climate=None).read(rows)])
    anomalies = raw.copy()
    data.climate.standardise(anomalies, record.time.take(rows))
    # Dry days are alike everywhere, and say nothing of a copy.
    repeats = np.diff(raw, axis=0, prepend=np.nan) == 0
    informative = np.where(repeats | (raw == 0), np.nan, raw)
    with one_blas_thread():
        _warn_of_copied_variables(informative, record.variables)
        copies: dict[str, list[str]] = {}
        for group in compact_groups(data.places.xyz, _STATIONS):
            ids = record.sites.ids[group]
            for k, name in enumerate(record.variables):
                for first, second in _copies(informative[:, k, group]):
                    copies.setdefault(f"{ids[second]} repeats {ids[first]}", []).append(name)
            _warn_of_far_stations(anomalies[..., group], data.places.xyz[group], ids)
    if copies:
        pairs = listing(f"{pair} in {listing(names)}" for pair, names in copies.items())
        warn(f"Station {pairs}. A copy spoils the fit, so drop one of the two. {_SEE}")


def _unlikeness(values: np.ndarray) -> np.ndarray:
    """1 - r between the stations of an array on (time, station), and infinite where it is not known."""
    result = np.nan_to_num(1 - correlations(values, values, _LEAST_SHARED), nan=np.inf)
    np.fill_diagonal(result, np.inf)
    return result


def _copies(values: np.ndarray) -> np.ndarray:
    unlike = _unlikeness(values)
    of_others = np.where(unlike > _SAME, unlike, np.inf).min(axis=1)
    usual = np.median(of_others[np.isfinite(of_others)]) if np.isfinite(of_others).any() else 0
    return np.argwhere(np.triu(unlike < max(min(_SAME, usual / _CLOSER), np.finfo(np.float32).eps)))


def _warn_of_copied_variables(values: np.ndarray, names: Sequence[str]) -> None:
    pooled = values.swapaxes(1, 2).reshape(-1, len(names))
    unlike = _unlikeness(pooled)
    for first, second in combinations(range(len(names)), 2):
        if unlike[first, second] < _SAME:
            warn(
                f"{names[second]} repeats {names[first]}, perhaps in other units. A copy spoils the fit, so leave "
                "one of the two out of variables=."
            )


def _warn_of_far_stations(anomalies: np.ndarray, xyz: np.ndarray, ids: np.ndarray) -> None:
    if len(ids) < _LEAST_STATIONS:
        return
    distance = cdist(xyz, xyz)
    np.fill_diagonal(distance, np.inf)
    to_nearest = distance.min(axis=1)
    apart = np.median(distance[np.isfinite(distance)])
    far = np.flatnonzero(to_nearest > max(_FAR * np.median(to_nearest), apart))
    if not len(far):
        return
    unlike = _unlikeness(anomalies.reshape(-1, len(ids)))
    is_rest = ~np.isin(np.arange(len(ids)), far)
    is_pair = np.outer(is_rest, is_rest) & np.isfinite(unlike)
    if not (is_pair & (distance >= apart)).any():
        return
    of_neighbours = np.median(unlike[np.arange(len(ids)), distance.argmin(axis=1)][is_rest])
    of_distant = np.median(unlike[is_pair & (distance >= apart)])
    if not of_distant > _DECAY * of_neighbours:
        return
    width = distance[is_pair].max()
    for station in far:
        likest = unlike[station].argmin()
        if to_nearest[station] > width:
            # It is farther out than any pair is apart, so it should be less alike than the distant pairs are.
            limit = of_distant
        else:
            is_as_far = is_pair & (distance >= min(to_nearest[station] / 2, apart))
            limit = min(np.sqrt(of_distant * of_neighbours), np.quantile(unlike[is_as_far], _MOST_ALIKE))
        if is_rest[likest] and unlike[station, likest] < limit:
            warn(
                f"Station {ids[station]} lies {to_nearest[station]:,.0f} km from all others, but shares the weather "
                f"of {ids[likest]} as a neighbour would (correlation {1 - unlike[station, likest]:.2f}). If its "
                f"position is mistyped, that spoils the fit. {_SEE}"
            )
