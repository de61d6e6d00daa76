"""The conditional likelihood: each tile's values at a time, given the steps before and earlier neighbours."""

import numpy as np

from stxr.errors import StxrError
from stxr.estimation.likelihoods.conditional import Block, BlockShard
from stxr.estimation.likelihoods.objective import ShardedObjective
from stxr.estimation.training import Problem
from stxr.estimation.window import Window
from stxr.stations.neighbours import conditioning_order, diameter

#: The most values in a window: for any block, and for one that holds the whole network by default.
MAX_WINDOW = 3000
_WHOLE = 340
#: The series in a tile, and in its neighbours.
_TILE, _NEIGHBOURS = 24, 36
#: The matrix entries of the blocks that one task works on at once.
_SHARD_ENTRIES = 600_000
_RESIDENT_BYTES = 1e9
#: A precise information looks at the gaps of this many windows, and of at least one for each block.
_PATTERNS = 48
#: A search on more blocks or windows than this begins on a sample of them.
_SAMPLE_BLOCKS, _SAMPLE_WINDOWS = 16, 24_000

Order = list[tuple[np.ndarray, np.ndarray]]


def conditional_order(problem: Problem, km: float | None, steps: int) -> tuple[Order, Window]:
    """The tiles with their neighbours, and the window that they span. Without `km`, the size decides."""
    xyz, series, count = problem.xyz, int(problem.present.sum()), len(problem.present)
    width, span = diameter(xyz), min(steps + 1, problem.record.time.longest_stretch)
    if series * span <= (_WHOLE if km is None else MAX_WINDOW * (km >= width)):
        return [(np.arange(len(xyz)), np.arange(0))], Window(float(np.ceil(width)) if km is None else km, steps)
    tile, neighbours = max(_TILE // count, 3), max(_NEIGHBOURS // count, 8)
    if km is None:
        # Nearly no limit. It stays short of the width, which asks for all stations, so the window repeats the fit.
        km = float(f"{0.9 * width:.3g}")
    order = conditioning_order(xyz, tile + neighbours, tile, neighbours, km)
    if len(order) == len(xyz) > 1 and not any(len(near) for _, near in order):
        raise StxrError(
            f"The window of {km:g} km holds no pairs of stations. A station's nearest neighbour is typically "
            f"{problem.spacing:.3g} km away. Widen the window."
        )
    return order, Window(km, steps)


def conditional_objectives(problem: Problem, order: Order, steps: int) -> list[ShardedObjective]:
    """The objective, preceded on a large problem by cheap ones on growing samples, which get the search close."""
    length = len(problem.record.time)
    steps = min(steps, problem.record.time.longest_stretch - 1)
    objectives, size, blocks = [], _SAMPLE_WINDOWS, _SAMPLE_BLOCKS
    while len(order) > 2 * blocks or (len(order) > 1 and len(order) * length > 3 * size):
        sample = order[:: -(-len(order) // blocks)]
        objectives.append(_objective(problem, sample, steps, problem.record.time.spread(size / len(sample))))
        size, blocks = 25 * size, 25 * blocks
    return [*objectives, _objective(problem, order, steps, None)]


def _objective(problem: Problem, order: Order, steps: int, times: np.ndarray | None) -> ShardedObjective:
    record = problem.record
    length = len(record.time) if times is None else len(times)
    blocks = [Block.of(problem, own, near, steps + 1) for own, near in order if problem.present[:, own].any()]
    if (largest := max(block.size for block in blocks)) > MAX_WINDOW:
        raise StxrError(
            f"A window of {steps} steps makes matrices of {largest:,} rows, and the limit is {MAX_WINDOW:,}. "
            "Use fewer steps or variables."
        )
    # An even number of shards, of up to 16 blocks.
    pairs = -(-len(blocks) // np.clip(2 * _SHARD_ENTRIES // largest**2, 2, 32))
    groups = np.array_split(np.arange(len(blocks)), min(len(blocks), 2 * pairs))
    shards = [BlockShard([blocks[k] for k in group], problem.xyz, -(-_PATTERNS // len(blocks))) for group in groups]
    # A block keeps a row for each window with a gap, and a square matrix for each slab's other windows.
    gaps, slabs = 1 - problem.count / len(record.time), len(record.slabs(times))
    rows = [length * gaps[b.variable, b.station].sum() * b.steps + 1.5 * slabs * b.size for b in blocks]
    memory = 8 * np.minimum(rows, length) @ [block.size for block in blocks]
    # Each stretch costs each block a product of its matrices, so many or large ones make do with fewer.
    stretches = max(min(400 // len(blocks), 40_000_000 // largest**2), 10)
    options = {"resident": memory < _RESIDENT_BYTES, "times": times, "stretches": stretches}
    objective = ShardedObjective(record, shards, steps, additive=False, precise=len(blocks) >= _PATTERNS, **options)
    values = sum(problem.count[b.variable[-b.own :], b.station[-b.own :]].sum() for b in blocks)
    objective.size = int(values * length / len(record.time))
    return objective
