"""Patterns of gaps. Vectors that miss the same entries share all the work that depends on which those are."""

from dataclasses import dataclass

import numpy as np

from stxr.caching import cached_property
from stxr.grouping import members


@dataclass(frozen=True, eq=False)
class GapPatterns:
    """The distinct ways in which some vectors have gaps."""

    #: Whether an entry is missing, on (pattern, entry).
    missing: np.ndarray
    #: The pattern of each vector.
    of_vector: np.ndarray

    @classmethod
    def of(cls, gaps: np.ndarray) -> "GapPatterns":
        """The patterns in a mask on (vector, entry)."""
        if not gaps.any():
            return cls(gaps[:1], np.zeros(len(gaps), dtype=int))
        # As strings of bits, whole rows sort far faster than they do entry by entry.
        bits = np.ascontiguousarray(np.packbits(gaps, axis=1))
        strings = bits.view(f"V{bits.shape[1]}").ravel()
        _, first_vector, of_vector = np.unique(strings, return_index=True, return_inverse=True)
        return cls(gaps[first_vector], of_vector)

    def split_by(self, noise: np.ndarray) -> "GapPatterns":
        """The same, where vectors share a pattern only if they also have the same `noise`, on (vector, entry)."""
        rows = np.ascontiguousarray(noise)
        _, of_noise = np.unique(rows.view(f"V{rows[0].nbytes}").ravel(), return_inverse=True)
        codes = of_noise * len(self) + self.of_vector
        _, first_vector, of_vector = np.unique(codes, return_index=True, return_inverse=True)
        return GapPatterns(self.missing[self.of_vector[first_vector]], of_vector)

    def __len__(self) -> int:
        return len(self.missing)

    @cached_property
    def vectors(self) -> list[np.ndarray]:
        """The vectors that have each pattern."""
        return members(self.of_vector)
