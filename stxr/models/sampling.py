"""Unconditional Gaussian draws: exact for a small problem, and tile by tile for a large one."""

from collections.abc import Callable

import numpy as np
from scipy.linalg import lapack

from stxr.errors import StxrError
from stxr.gaussian.factors import members
from stxr.models.matrices import window_covariance
from stxr.models.model import Model, variable_count
from stxr.parallel import one_blas_thread
from stxr.stations.neighbours import conditioning_order
from stxr.stations.timeline import replicates

#: Up to this many values are drawn from one exact factorisation.
EXACT = 4000
#: The series that are drawn first, from all over and with a long memory.
_FIRST = 150
#: The series in each later tile and in its neighbours, and the steps before and after that it looks at.
_TILE, _NEIGHBOURS, _REACH = 36, 108, 2


def draw(
    covariance: Callable[[np.ndarray, int], np.ndarray],
    xyz: np.ndarray,
    count: int,
    steps: int,
    n: int,
    rng: np.random.Generator,
    exact: int,
) -> np.ndarray:
    """Draws on (step, site, variable, draw) of a field with `count` variables.

    ``covariance(sites, steps)`` is the matrix of a window: step by step, then site by site. Each tile's whole
    record is drawn in time order, given its own past and its earlier neighbours on both sides in time.
    No matrix has many more than `exact` rows.
    """
    result = np.empty((steps, len(xyz), count, n))
    order = [(np.arange(len(xyz)), np.arange(0))]
    if result[..., 0].size > exact:
        order = conditioning_order(xyz, max(_FIRST // count, 8), max(_TILE // count, 4), max(_NEIGHBOURS // count, 20))
    for own, near in order:
        width, others = len(own) * count, len(near) * count
        span = min(steps, 2 * _REACH + 1 if others else max(exact // width, 3))
        matrix = covariance(np.r_[near, own], span)
        if others:
            entry = np.arange(len(matrix)).reshape(span, -1)
            entry = np.r_[entry[:, :others].ravel(), entry[:, others:].ravel()]
            matrix = matrix[entry][:, entry]
        root, noise = _root(matrix), rng.standard_normal((steps, width, n))
        if not others and span == steps:
            result[:, own] = (root @ noise.reshape(-1, n)).reshape(steps, -1, count, n)
            continue
        white = lapack.dtrtri(root.T, lower=False)[0].T
        # Row block j of the factor gives the tile at step j of the window, from all that precedes it.
        starts = span * others + width * np.arange(span)
        spreads = [root[k : k + width, k : k + width] for k in starts]
        slopes = [-spread @ white[k : k + width, :k] for k, spread in zip(starts, spreads, strict=True)]
        given, tile = result[:, near].reshape(steps, others, n), noise
        for t in range(steps):
            first = min(max(t - (_REACH if others else span - 1), 0), steps - span)
            slope = slopes[t - first]
            tile[t] = (
                spreads[t - first] @ noise[t]
                + slope[:, : span * others] @ given[first : first + span].reshape(-1, n)
                + slope[:, span * others :] @ tile[first:t].reshape(-1, n)
            )
        result[:, own] = tile.reshape(steps, -1, count, n)
    return result


def stretches(steps: np.ndarray) -> list[np.ndarray]:
    """The positions of the steps of each independent replicate, in time order."""
    order = np.argsort(steps, kind="stable")
    return [order[rows] for rows in members(replicates(steps[order]))]


def draw_model(
    model: Model, xyz: np.ndarray, steps: np.ndarray, n: int, rng: np.random.Generator, exact: int | None = None
) -> np.ndarray:
    """Zero-mean draws from a complete model, on (draw, time, variable, site)."""
    count = variable_count(model) or 1

    def covariance(sites: np.ndarray, span: int) -> np.ndarray:
        return window_covariance(model, xyz, sites.repeat(count), np.tile(np.arange(count), len(sites)), span)

    result = np.empty((n, len(steps), count, len(xyz)))
    alike: dict[int, list[np.ndarray]] = {}
    for rows in stretches(steps):
        alike.setdefault(int(np.ptp(steps[rows])) + 1, []).append(rows)
    for span, group in alike.items():
        with one_blas_thread():
            fields = draw(covariance, xyz, count, span, n * len(group), rng, exact or EXACT).transpose(3, 0, 2, 1)
        for rows, field in zip(group, np.split(fields, len(group)), strict=True):
            result[:, rows] = field[:, steps[rows] - steps[rows[0]]]
    return result


def _root(matrix: np.ndarray) -> np.ndarray:
    """A lower triangular root. A field may well be degenerate, so rounding is allowed for, but no more."""
    variance = np.diag(matrix).copy()
    for share in (1e-12, 1e-9, 1e-6):
        np.fill_diagonal(matrix, variance * (1 + share) + 1e-300)
        upper, failed = lapack.dpotrf(matrix.T, lower=False)
        if not failed:
            return upper.T
    raise StxrError("The model's covariance is not positive semi-definite. Test it with stxr.testing.check_model.")
