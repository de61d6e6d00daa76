"""The errors of predicting each station's entries from the other stations', for many vectors at once.

As in `leave_out.py`, let P be the precision matrix of a vector's readings z, and h the entries of one station. Then

    error = P[h, h]⁻¹ (P z)[h]          with the covariance matrix P[h, h]⁻¹

A station's own other variables must be left out with it. Its humidity tells much of its temperature's error, and more
in some seasons than in others, but a site that is predicted has no such reading.
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.small_matrices import invert_all


@dataclass(frozen=True, eq=False)
class Stations:
    """The entries of each station, on (station, place). One that has fewer than the others is padded."""

    entries: np.ndarray
    is_real: np.ndarray

    @classmethod
    def of(cls, ids: np.ndarray) -> "Stations":
        """From the station of each entry."""
        _, counts = np.unique(ids, return_counts=True)
        is_real = np.arange(counts.max()) < counts[:, None]
        entries = np.zeros(is_real.shape, dtype=int)
        entries[is_real] = np.argsort(ids, kind="stable")
        return cls(entries, is_real)

    def blocks(self, matrix: np.ndarray) -> np.ndarray:
        """Each station's part [h, h] of a matrix, on (station, place, place)."""
        return matrix[self.entries[:, :, None], self.entries[:, None, :]]

    def errors(self, blocks: np.ndarray, weighted: np.ndarray, is_read: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The errors and their variances on (vector, entry), from the blocks of P and from P z.

        They are 0 and 1 where an entry is not read.
        """
        places = self.entries.shape[1]
        is_used = is_read[:, self.entries] & self.is_real
        padded = np.where(is_used[..., :, None] & is_used[..., None, :], blocks, np.eye(places))
        covariance = invert_all(np.ascontiguousarray(padded.reshape(-1, places, places).transpose(1, 2, 0)))
        own_weighted = (weighted[:, self.entries] * is_used).reshape(-1, places)
        error = np.einsum("abm,mb->ma", covariance, own_weighted)
        variance = np.einsum("aam->ma", covariance)
        return self.by_entry(error), self.by_entry(variance)

    def by_entry(self, by_place: np.ndarray) -> np.ndarray:
        """From values for each vector, station and place, to values on (vector, entry)."""
        real = by_place.reshape(-1, *self.entries.shape)[:, self.is_real]
        return real[:, np.argsort(self.entries[self.is_real])]
