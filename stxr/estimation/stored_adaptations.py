"""The pairs and the spread of a fit, as the arrays and the plain data of its file."""

from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from stxr.climate.cycles import Cycles
from stxr.estimation.adaptations.neighbourhoods import Series
from stxr.estimation.adaptations.pairs import Pairs, Scatter
from stxr.estimation.adaptations.spread import Spread

_SPREAD_ARRAYS = {
    "season": ("variable", "spread_function"),
    "prior_weight": ("variable",),
    "radius": ("variable",),
    "heaviness": ("variable",),
    "typical": ("variable", "station"),
}
_PAIRS_NUMBERS = ("steps", "weight", "first", "length", "gain", "widening")


def adaptation_arrays(pairs: Pairs | None, spread: Spread | None) -> dict[str, Any]:
    """The neighbourhoods lie end to end, and a symmetric matrix keeps only its upper triangle."""
    arrays: dict[str, Any] = {}
    if spread is not None:
        arrays |= {f"spread_{name}": (dims, getattr(spread, name)) for name, dims in _SPREAD_ARRAYS.items()}
    if pairs is not None:
        series = [scatter.series for scatter in pairs.scatters]
        triangles = [scatter.matrices[:, *np.triu_indices(scatter.matrices.shape[1])] for scatter in pairs.scatters]
        arrays |= {
            "pairs_size": ("neighbourhood", np.array([len(some) for some in series], dtype="i4")),
            "pairs_windows": (("neighbourhood", "half"), np.array([s.windows for s in pairs.scatters], dtype="i8")),
            "pairs_station": ("series", np.concatenate([some.station for some in series]).astype("i4")),
            "pairs_variable": ("series", np.concatenate([some.variable for some in series]).astype("i4")),
            "pairs_own": ("series", np.concatenate([some.is_own for some in series]).astype("i1")),
            "pairs_scatter": (("half", "entry"), np.hstack(triangles)),
        }
    return arrays


def adaptation_data(pairs: Pairs | None, spread: Spread | None) -> dict[str, Any]:
    """All that is no array."""
    return {
        "pairs": pairs and {name: getattr(pairs, name) for name in _PAIRS_NUMBERS},
        "spread": spread and asdict(spread.cycles),
    }


def read_spread(ds: xr.Dataset, cycles: dict[str, Any] | None) -> Spread | None:
    """From the file's arrays, and its entry "spread"."""
    if cycles is None:
        return None
    arrays = {name: ds[f"spread_{name}"].values for name in _SPREAD_ARRAYS}
    return Spread(Cycles(cycles["annual"], cycles["daily"], tuple(cycles["seasons"])), **arrays)


def read_pairs(ds: xr.Dataset, numbers: dict[str, Any] | None) -> Pairs | None:
    """From the file's arrays, and its entry "pairs"."""
    if numbers is None:
        return None
    counts = ds["pairs_size"].values.astype(int)
    sizes = counts * numbers["steps"]
    every = Series(
        ds["pairs_station"].values.astype(int), ds["pairs_variable"].values.astype(int), ds["pairs_own"].values > 0
    )
    rows = np.split(np.arange(len(every)), np.cumsum(counts)[:-1])
    triangles = np.split(ds["pairs_scatter"].values, np.cumsum(sizes * (sizes + 1) // 2)[:-1], axis=1)
    scatters = []
    for own, size, triangle, windows in zip(rows, sizes, triangles, ds["pairs_windows"].values, strict=True):
        row, column = np.triu_indices(size)
        matrices = np.empty((len(triangle), size, size), dtype=np.float32)
        matrices[:, row, column] = triangle
        matrices[:, column, row] = triangle
        scatters.append(Scatter(every.take(own), matrices, windows))
    return Pairs(scatters, **numbers)
