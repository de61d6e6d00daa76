"""Setting up the conditional likelihood of `conditional.py`: its tiles, its tasks, and cheaper versions of it."""

from math import ceil

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.likelihoods.conditional import Block, BlockShard
from stxr.estimation.likelihoods.sharding import Schedule, ShardedObjective
from stxr.estimation.training import TrainingData
from stxr.estimation.window import Window
from stxr.gaussian.vecchia import Tile
from stxr.gaussian.vectors import WORTH_COMPRESSING
from stxr.stations.neighbours import diameter
from stxr.stations.ordering import coarse_to_fine

#: The most values in a window: for any block, and for one that holds the whole network by default.
MAX_WINDOW = 3000
WHOLE_WINDOW = 340
#: The series in a tile and in its neighbours; and the least stations in each, however many variables there are.
_TILE_SERIES = 24
_NEIGHBOUR_SERIES = 36
_TILE_STATIONS = 3
_NEIGHBOUR_STATIONS = 8
#: The default distance as a share of the network's width. The whole width would ask for all stations at once.
_NEARLY_NO_LIMIT = 0.9

#: A shard has about this many entries in its blocks' matrices, and at most so many blocks.
_SHARD_ENTRIES = 600_000
_SHARD_BLOCKS = 16
#: The most memory for windows that are kept from one step of the search to the next.
RESIDENT_BYTES = 1e9
#: A precise information looks at the gaps of this many windows, and of at least one for each block.
_SAMPLED_PATTERNS = 48
#: Each costs a product of the block's matrices for every parameter. Fewer will do if they hold so many own entries.
_SAMPLED_ENTRIES = 1600
#: Each segment of time costs each block a product of its matrices. These bound that work, but leave so many segments.
_BLOCK_SEGMENTS = 400
_SEGMENT_ENTRIES = 40_000_000
_LEAST_SEGMENTS = 10

#: A search on far more tiles or windows than this begins on a sample of them. Each further sample is so much larger.
SAMPLE_TILES = 16
_SAMPLE_WINDOWS = 24_000
_SAMPLE_GROWTH = 25


def conditional_tiles(data: TrainingData, km: float | None, steps: int) -> tuple[list[Tile], Window]:
    """The tiles with their neighbours, and the window that they span. Without `km`, the size decides."""
    xyz = data.places.xyz
    width = diameter(xyz)
    values_in_window = int(data.present.sum()) * min(steps + 1, data.record.time.longest_replicate)
    if km is None and values_in_window <= WHOLE_WINDOW:
        return [Tile.of_all(len(xyz))], Window(float(np.ceil(width)), steps)
    if km is not None and km >= width and values_in_window <= MAX_WINDOW:
        return [Tile.of_all(len(xyz))], Window(km, steps)

    if km is None:
        km = float(f"{_NEARLY_NO_LIMIT * width:.3g}")
    variables = len(data.record.variables)
    size = max(_TILE_SERIES // variables, _TILE_STATIONS)
    neighbours = max(_NEIGHBOUR_SERIES // variables, _NEIGHBOUR_STATIONS)
    tiles = coarse_to_fine(xyz, size + neighbours, size, neighbours, km)
    if len(tiles) == len(xyz) > 1 and not any(len(tile.neighbours) for tile in tiles):
        raise StxrError(
            f"The window of {km:g} km holds no pairs of stations. A station's nearest neighbour is typically "
            f"{data.spacing:.3g} km away. Widen the window."
        )
    return tiles, Window(km, steps)


def conditional_objectives(data: TrainingData, tiles: list[Tile], steps: int) -> list[ShardedObjective]:
    """The likelihood. On large data, cheap ones on growing samples come before it, and bring the search close."""
    time = data.record.time
    steps = min(steps, time.longest_replicate - 1)
    objectives = []
    sample_tiles = SAMPLE_TILES
    sample_windows = _SAMPLE_WINDOWS
    while _is_worth_sampling(len(tiles), len(time), sample_tiles, sample_windows):
        sample = tiles[:: ceil(len(tiles) / sample_tiles)]
        objectives.append(_objective(data, sample, steps, time.sample(sample_windows / len(sample))))
        sample_tiles *= _SAMPLE_GROWTH
        sample_windows *= _SAMPLE_GROWTH
    return [*objectives, _objective(data, tiles, steps, None)]


def _is_worth_sampling(tiles: int, times: int, sample_tiles: int, sample_windows: int) -> bool:
    """Whether a sample would have under half of the tiles, or under a third of the windows of several tiles."""
    return tiles > 2 * sample_tiles or (tiles > 1 and tiles * times > 3 * sample_windows)


def _objective(data: TrainingData, tiles: list[Tile], steps: int, times: np.ndarray | None) -> ShardedObjective:
    record = data.record
    blocks = [Block.of(tile, data.present, record.sites.ids, steps) for tile in tiles]
    blocks = [block for block in blocks if block.own]
    largest = max(block.size for block in blocks)
    if largest > MAX_WINDOW:
        raise StxrError(
            f"A window of {steps} steps makes matrices of {largest:,} rows, and the limit is {MAX_WINDOW:,}. "
            "Use fewer steps or variables."
        )
    samples = min(ceil(_SAMPLED_PATTERNS / len(blocks)), ceil(_SAMPLED_ENTRIES / blocks[0].own))
    shards = [BlockShard([blocks[k] for k in group], data.places, samples) for group in _groups(len(blocks), largest)]
    schedule = Schedule(
        additive=False,
        resident=_bytes_of_windows(data, blocks, times) < RESIDENT_BYTES,
        always_precise=samples == 1,
        times=times,
        segments=max(min(_BLOCK_SEGMENTS // len(blocks), _SEGMENT_ENTRIES // largest**2), _LEAST_SEGMENTS),
    )
    values = sum(data.count[block.variable, block.station][-block.own :].sum() for block in blocks)
    times_used = len(record.time) if times is None else len(times)
    return ShardedObjective(record, shards, steps, schedule, size=int(values * times_used / len(record.time)))


def _groups(blocks: int, largest: int) -> list[np.ndarray]:
    """The blocks of each shard. The number of shards is even, so that two cores finish together."""
    blocks_in_two_shards = int(np.clip(2 * _SHARD_ENTRIES // largest**2, 2, 2 * _SHARD_BLOCKS))
    shards = 2 * ceil(blocks / blocks_in_two_shards)
    return np.array_split(np.arange(blocks), min(blocks, shards))


def _bytes_of_windows(data: TrainingData, blocks: list[Block], times: np.ndarray | None) -> float:
    """A block keeps a row for each window with a gap, and a square matrix for each slab's other windows."""
    length = len(data.record.time) if times is None else len(times)
    slabs = len(data.record.slabs(times))
    share_missing = 1 - data.count / len(data.record.time)
    entries = 0.0
    for block in blocks:
        gappy_windows = length * share_missing[block.variable, block.station].sum() * block.times
        rows = gappy_windows + WORTH_COMPRESSING * slabs * block.size
        entries += min(rows, length) * block.size
    return entries * np.dtype(float).itemsize
