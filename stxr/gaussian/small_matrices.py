"""Inverting very many tiny positive definite matrices at once, where a LAPACK call for each would cost more."""

import numpy as np


def invert_all(matrices: np.ndarray) -> np.ndarray:
    """The inverses of matrices on (row, column, matrix), which are overwritten."""
    size = len(matrices)
    white = _whiteners(matrices)
    # The inverse is W' W, which is symmetric.
    for k in range(size):
        row = np.einsum("am,abm->bm", white[k:, k], white[k:, : k + 1])
        matrices[k, : k + 1] = row
        matrices[: k + 1, k] = row
    return matrices


def _whiteners(matrices: np.ndarray) -> np.ndarray:
    """The inverse W of each lower Cholesky factor L, built row by row."""
    white = np.zeros_like(matrices)
    for k in range(len(matrices)):
        earlier = white[:k, :k]
        row_of_factor = np.einsum("abm,bm->am", earlier, matrices[k, :k])
        variance_left = matrices[k, k] - np.einsum("am,am->m", row_of_factor, row_of_factor)
        white[k, k] = 1 / np.sqrt(np.abs(variance_left))
        white[k, :k] = np.einsum("am,abm->bm", row_of_factor, earlier) * -white[k, k]
    return white
