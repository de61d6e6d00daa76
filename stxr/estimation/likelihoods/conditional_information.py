"""Fisher's information of one block of the conditional likelihood.

For a Gaussian vector with the covariance Σ and the whitener W, let M_a = W (∂Σ / ∂θ_a) W'. Its information is
I[a, b] = ½ Σ_rc M_a[r, c] M_b[r, c] (Mardia and Marshall, Biometrika, 1984). A conditional density's information is
the window's less that of its given entries, which removes the leading square of M. What is left is

    I[a, b] = Σ M_a[r, c] M_b[r, c] over own rows r and given columns c,  + ½ the same over own rows and own columns

W depends on the gaps, and a record has thousands of patterns of those. So a few patterns stand in for all.
"""

from dataclasses import dataclass
from math import ceil

import numpy as np

from stxr.gaussian.factors import Covariance
from stxr.gaussian.windows import times_unfolded

#: Gaps in no more than this share of the windows change no standard error visibly.
_NEXT_TO_NONE = 0.01


@dataclass(frozen=True, eq=False)
class Patterns:
    """Patterns of gaps on (pattern, entry), and the number of windows that each stands for."""

    missing: np.ndarray
    counts: np.ndarray


def block_information(
    covariance: Covariance, slopes: np.ndarray, given: int, patterns: Patterns, roughly: bool = False
) -> np.ndarray:
    """The information, from the derivatives of the block's covariances on (parameter, lag, series, series).

    If it only steers a search, it may be found `roughly`, with M in single precision.
    """
    size = len(covariance.matrix)
    dtype = covariance.rough_white.dtype if roughly else np.dtype(float)
    whites = [_whitener_with_gaps(covariance, missing).astype(dtype, copy=False) for missing in patterns.missing]
    own_rows = np.vstack([white[given:] for white in whites])
    # W[own] ∂Σ for all patterns, on (parameter, pattern × own row, column).
    halves = times_unfolded(own_rows, slopes)

    information = np.zeros((len(slopes), len(slopes)))
    for half, white, count in zip(np.split(halves, len(whites), axis=1), whites, patterns.counts, strict=True):
        m = (half.reshape(-1, size) @ white.T).reshape(len(slopes), -1, size).astype(float, copy=False)
        m[..., given:] *= np.sqrt(0.5)
        flat = m.reshape(len(slopes), -1)
        information += count * (flat @ flat.T)
    return information


def _whitener_with_gaps(covariance: Covariance, missing: np.ndarray) -> np.ndarray:
    """The whitener of the observed entries, with zeros in the rows and columns of the gaps."""
    if not missing.any():
        return covariance.white
    observed = np.flatnonzero(~missing)
    white = np.zeros(covariance.matrix.shape)
    white[np.ix_(observed, observed)] = covariance.part(observed).white
    return white


def rough_patterns(windows: Patterns, own: int) -> Patterns:
    """Complete windows, as many as the tile's `own` values would fill. That is close enough to steer a search by."""
    share_observed = (~windows.missing[:, -own:]).mean(axis=1)
    return Patterns(np.zeros((1, windows.missing.shape[1]), dtype=bool), windows.counts[None] @ share_observed)


def typical_patterns(windows: Patterns, samples: int) -> Patterns:
    """The complete pattern, and gappy ones at even quantiles of the number of gaps: their share of `samples`."""
    gaps = windows.missing.sum(axis=1)
    gappy = np.flatnonzero(gaps)
    gappy = gappy[np.argsort(gaps[gappy], kind="stable")]
    gappy_windows = windows.counts[gappy].sum()
    all_windows = windows.counts.sum()
    complete = np.zeros((1, windows.missing.shape[1]), dtype=bool)

    if gappy_windows <= _NEXT_TO_NONE * all_windows:
        return Patterns(complete, np.array([all_windows]))
    count = min(gappy_windows, ceil(samples * gappy_windows / all_windows))
    quantiles = (np.arange(count) + 0.5) * gappy_windows / count
    chosen = gappy[np.searchsorted(np.cumsum(windows.counts[gappy]), quantiles)]
    missing = np.vstack([complete, windows.missing[chosen]])
    counts = np.append(all_windows - gappy_windows, np.full(count, gappy_windows / count))
    return Patterns(missing[counts > 0], counts[counts > 0])
