"""Inverting very many small positive definite matrices at once."""

import numpy as np

from stxr.gaussian.lapack import invert_lower

#: For matrices up to this size, and at least this many, working on all at once beats a LAPACK call for each.
_SMALL = 30
_MANY = 16
#: From so many triangles on, inverting all at once is as fast, and leaves Python's lock to other tasks.
_WORTH_STACKING = 24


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


def whiten_stack(stack: np.ndarray) -> np.ndarray:
    """The inverse of the lower Cholesky factor of each matrix on (matrix, row, column)."""
    lower = np.linalg.cholesky(stack)
    if len(stack) >= _WORTH_STACKING:
        return _invert_triangles(lower)
    for factor in lower:
        factor[:] = invert_lower(factor)
    return lower


def _invert_triangles(lower: np.ndarray) -> np.ndarray:
    """By halves: [[A, 0], [B, D]] has the inverse [[A⁻¹, 0], [-D⁻¹ B A⁻¹, D⁻¹]]. NumPy has no routine for a stack."""
    count, size, _ = lower.shape
    if size == 1:
        return 1 / lower
    first = slice(size // 2)
    second = slice(size // 2, None)
    halves = [lower[:, first, first], lower[:, second, second]]
    if size % 2:
        inverse_a, inverse_d = map(_invert_triangles, halves)
    else:
        # Halves of one size make one stack, and so half as many calls.
        both = _invert_triangles(np.concatenate(halves))
        inverse_a = both[:count]
        inverse_d = both[count:]
    result = np.zeros(lower.shape)
    result[:, first, first] = inverse_a
    result[:, second, second] = inverse_d
    result[:, second, first] = -(inverse_d @ lower[:, second, first] @ inverse_a)
    return result


def _invert_each(matrices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Like `invert_all`, by LAPACK. One factor gives both results."""
    stack = np.ascontiguousarray(matrices.transpose(2, 0, 1))
    try:
        white = whiten_stack(stack)
    except np.linalg.LinAlgError:
        # Rounding has made one of them indefinite.
        return np.linalg.inv(stack).transpose(1, 2, 0), np.linalg.slogdet(stack).logabsdet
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
