"""Vecchia's approximation, by which a large network is fitted and drawn in small pieces.

Cut the sites into tiles, and put these in some order. Then exactly

    p(z) = p(tile 1) p(tile 2 | tile 1) p(tile 3 | tiles 1 and 2) ...

Vecchia (Journal of the Royal Statistical Society B, 1988) keeps only the nearest of the earlier sites in each
condition, since those screen off the rest. `stations/ordering.py` chooses the tiles and their order.
"""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Tile:
    """Some sites, and the sites of earlier tiles on which they are conditioned. Both are rows of the network."""

    own: np.ndarray
    neighbours: np.ndarray

    @classmethod
    def of_all(cls, count: int) -> "Tile":
        """A whole network as one tile, which approximates nothing in space."""
        return cls(np.arange(count), np.arange(0))

    @property
    def sites(self) -> np.ndarray:
        """The neighbours, and then the tile's own sites."""
        return np.concatenate([self.neighbours, self.own])
