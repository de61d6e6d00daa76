"""Predictions and decompositions over any number of times and targets, in chunks that dask can stream."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from dask.delayed import Delayed
from scipy.special import ndtri

from stxr.climate.new_sites import Atlas, SiteClimate
from stxr.errors import StxrError
from stxr.models.model import Model, parts_of
from stxr.parallel import assemble, task
from stxr.prediction.applied_fit import Setting
from stxr.prediction.kriging import Network, krige
from stxr.prediction.observed import Observed, observed_around, warn_of_no_data, without_data
from stxr.stations.sites import Sites
from stxr.stations.timeline import Timeline

#: The most numbers in a result that is held in memory: 8 GB.
MAX_RESULT = 1_000_000_000
#: The most times in a chunk, targets in a chunk, and values of all variables in a chunk.
_TIMES, _TARGETS, _VALUES = 2000, 20_000, 6_000_000


def read_levels(quantiles: Any) -> list[float]:
    """The levels of the quantiles that a user asked for."""
    levels = np.atleast_1d([] if quantiles is None else quantiles)
    if levels.ndim > 1 or levels.dtype.kind != "f" or not np.all((levels > 0) & (levels < 1)):
        raise StxrError(f"quantiles must lie strictly between 0 and 1, such as [0.05, 0.95], not {quantiles!r}.")
    return levels.tolist()


def check_result(size: float, cure: str) -> None:
    """Refuse a result that would not fit in memory."""
    if size > MAX_RESULT:
        raise StxrError(f"The result would hold {size:,.0f} numbers, and the limit is {MAX_RESULT:,}. {cure}")


def time_chunks(setting: Setting, time: Timeline, offsets: np.ndarray) -> list[slice]:
    """Equal stretches of the times, whose windows one task can hold."""
    length = max(min(_TIMES, setting.record.slab_length // (len(offsets) + 2)), 1)
    length = -(-len(time) // -(-len(time) // length))
    return [slice(low, low + length) for low in range(0, len(time), length)]


def _in_chunks(
    setting: Setting,
    time: Timeline,
    offsets: np.ndarray,
    targets: Sites,
    row: int,
    fields: int,
    chunk: Callable[[Delayed, slice, slice], Delayed],
) -> Any:
    """An array on (field, variable, time, target), lazy if the data are. Targets are cut in whole `row`s."""
    record, count = setting.record, len(setting.fit.variables)
    if not record.lazy:
        cure = "Ask for fewer times or targets, or call ds.chunk() first to get a lazy result that streams to a file."
        check_result(fields * count * len(time) * len(targets), cure)
    spans = time_chunks(setting, time, offsets)
    rows = -(-len(targets) // row)
    most = max(min(_VALUES * 2 // (fields * count * spans[0].stop), _TARGETS) // row, 1)
    width = row * -(-rows // (1 if rows <= most else 2 * -(-rows // (2 * most))))
    tiles = [slice(low, low + width) for low in range(0, len(targets), width)]
    warn_of_no_data(time, np.concatenate([without_data(record, time.steps[span], offsets) for span in spans]))
    observed = [observed_around(record, time.steps[span], offsets) for span in spans]
    grid = [[chunk(some, span, tile) for tile in tiles] for some, span in zip(observed, spans, strict=True)]
    heights, widths = [len(time.steps[span]) for span in spans], [len(targets.ids[tile]) for tile in tiles]
    return assemble(grid, (fields, count), heights, widths, record.lazy)


def predict(
    setting: Setting, targets: Sites, row: int, time: Timeline, offsets: np.ndarray, quantiles: Sequence[float] = ()
) -> Any:
    """The mean, the deviation and the quantiles in the data's units, on (field, variable, time, target)."""
    setting.warn_of_extrapolation(targets, time)
    xyz, station = setting.fit._geometry.place(targets), targets.index_in(setting.record.sites)
    atlas, climates = setting.atlas(targets), {}

    def chunk(observed: Delayed, span: slice, tile: slice) -> Delayed:
        if tile.start not in climates:
            climates[tile.start] = task(Atlas.at, atlas, sites=targets.take(tile))
        return task(
            _predict_chunk,
            *(observed, setting.network, climates[tile.start]),
            model=setting.fit.model,
            time=time.take(span),
            step=-offsets[0],
            xyz=xyz[tile],
            station=station[tile],
            quantiles=quantiles,
        )

    return _in_chunks(setting, time, offsets, targets, row, 2 + len(quantiles), chunk)


def _predict_chunk(
    observed: Observed,
    network: Network,
    site: SiteClimate,
    model: Model,
    time: Timeline,
    step: int,
    xyz: np.ndarray,
    station: np.ndarray,
    quantiles: Sequence[float],
) -> np.ndarray:
    means, variances = krige(model, network, observed.anomalies, xyz, station, [(model, step)], variance=True)
    assert variances is not None
    result = np.empty((2 + len(quantiles), len(network.present), len(time), len(xyz)))
    # A few times at once keep the intermediate arrays in the cache.
    for low in range(0, len(time), length := max(100_000 // len(xyz), 16)):
        span = slice(low, low + length)
        for k, transform in enumerate(site.climate.transforms):
            mean, variance = site.gaussian(time.take(span), k, means[0, span, k], variances[0, span, k])
            std = np.sqrt(variance)
            result[0, k, span], result[1, k, span] = transform.moments(mean, std)
            for field, level in zip(result[2:], quantiles, strict=True):
                field[k, span] = transform.inverse(mean + ndtri(level) * std)
    where, readings = observed.readings_at(station)
    result[:, *where], result[1, *where] = readings, 0
    return result


def decompose(setting: Setting, offsets: np.ndarray) -> Any:
    """The expected value of each part at the stations, on (part, variable, time, station)."""
    model, record = setting.fit.model, setting.record
    wanted = [(part, -offsets[0]) for part in parts_of(model)]

    def chunk(observed: Delayed, span: slice, tile: slice) -> Delayed:
        return task(_decompose_chunk, observed, setting.network, model=model, wanted=wanted, tile=tile)

    return _in_chunks(setting, record.time, offsets, record.sites, 1, len(wanted), chunk)


def _decompose_chunk(observed: Observed, network: Network, model: Model, wanted: list, tile: slice) -> np.ndarray:
    station = np.arange(len(network.xyz))[tile]
    means, _ = krige(model, network, observed.anomalies, network.xyz[tile], station, wanted, variance=False)
    return means.swapaxes(1, 2)
