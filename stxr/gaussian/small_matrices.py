"""Inverting very many small positive definite matrices at once."""

import numpy as np

from stxr.gaussian.lapack import invert_lower

#: For matrices up to this size, and at least this many, working on all at once beats a LAPACK call for each.
_SMALL = 30
_MANY = 16


def invert_all(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The inverses of matrices on (row, column, matrix), which may be overwritten, and their log determinants."""
    size, _, count = matrices.shape
    if size > _SMALL or count < _MANY:
        return _invert_each(matrices)

    white = _whiteners(matrices)
    # The inverse is W' W, which is symmetric.
    for k in range(size):
        row = np.einsum("am,abm->bm", white[k:, k], white[k:, : k + 1])
        matrices[k, : k + 1] = row
        matrices[: k + 1, k] = row
    diagonals = np.einsum("aam->am", white)
    return matrices, -2 * np.log(diagonals).sum(axis=0)


def _invert_each(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The same by LAPACK. One factor gives both results."""
    stack = np.ascontiguousarray(matrices.transpose(2, 0, 1))
    try:
        white = np.linalg.cholesky(stack)
    except np.linalg.LinAlgError:
        # Rounding has made one of them indefinite.
        return np.linalg.inv(stack).transpose(1, 2, 0), np.linalg.slogdet(stack).logabsdet
    for factor in white:
        factor[:] = invert_lower(factor)
    diagonals = np.einsum("maa->ma", white)
    return (white.swapaxes(1, 2) @ white).transpose(1, 2, 0), -2 * np.log(diagonals).sum(axis=1)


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
