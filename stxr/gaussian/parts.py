"""Many parts of one positive definite matrix M, each of them a small system of its own.

Part k has some chosen entries m, and the matrix A = M[m, m] + diag(d[m]). Kriging with gaps, cross-validation and
censoring all come down to products x[m]' A⁻¹ y[m]. With the whitener W of A, such a product is (W x[m])' (W y[m]).

`Parts._products_of_one` is the plain computation. Where the parts are many and small, `compiled/parts.py` does the
same without a NumPy call for each.
"""

from dataclasses import dataclass, replace

import numpy as np

from stxr.caching import cached_property
from stxr.gaussian.factors import submatrix, whitener
from stxr.gaussian.lapack import triangular_product

#: Up to so many parts are not worth loading the compiled loops for. A complete record never has more.
FEW_PARTS = 10
#: LAPACK is faster for a part with more entries than this, and BLAS for a group with more columns.
_LARGEST_COMPILED = 600
#: So many columns of the sides stay in the cache beside a part's factor.
_COLUMNS_AT_ONCE = 64


@dataclass(frozen=True, eq=False)
class Products:
    """For the columns s of some sides, which come in groups, and for vectors z that each belong to one part."""

    #: s[m]' A⁻¹ s[m] for the columns of each group, on (part, group, column, column).
    within_groups: np.ndarray
    #: z[m]' A⁻¹ s[m], on (vector, group, column).
    with_vectors: np.ndarray


@dataclass(frozen=True, eq=False)
class Parts:
    """The parts of a `matrix`. `ids` names the station behind each of its rows."""

    matrix: np.ndarray
    ids: np.ndarray
    #: The mask of m, and d, on (part, entry).
    chosen: np.ndarray
    diagonal: np.ndarray

    def only(self, parts: np.ndarray) -> "Parts":
        """With no entries in any but this mask of parts."""
        return replace(self, chosen=self.chosen & parts[:, None])

    def white(self, part: int) -> np.ndarray:
        """W of one part."""
        entries = np.flatnonzero(self.chosen[part])
        system = submatrix(self.matrix, entries)
        np.einsum("ee->e", system)[:] += self.diagonal[part, entries]
        return whitener(system, self.ids[entries])

    def products(
        self, sides: np.ndarray, vectors: np.ndarray | None = None, part_of_vector: np.ndarray | None = None
    ) -> Products:
        """From sides on (entry, group, column), and any vectors on (vector, entry)."""
        if vectors is None or part_of_vector is None:
            vectors = np.zeros((0, len(sides)))
            part_of_vector = np.zeros(0, dtype=int)
        _, groups, group_size = sides.shape
        result = Products(
            within_groups=np.zeros((len(self.chosen), groups, group_size, group_size)),
            with_vectors=np.zeros((len(vectors), groups, group_size)),
        )
        sizes = self._sizes
        is_compiled = (sizes > 0) & (np.maximum(sizes, group_size) <= _LARGEST_COMPILED)
        if np.count_nonzero(is_compiled) > FEW_PARTS:
            self._compiled_products(np.flatnonzero(is_compiled), sides, vectors, part_of_vector, result)
        else:
            is_compiled[:] = False
        for part in np.flatnonzero((sizes > 0) & ~is_compiled).tolist():
            own = np.flatnonzero(part_of_vector == part)
            of_part = self._products_of_one(part, sides, vectors[own])
            result.within_groups[part] = of_part.within_groups
            result.with_vectors[own] = of_part.with_vectors
        return result

    def _compiled_products(
        self, parts: np.ndarray, sides: np.ndarray, vectors: np.ndarray, part_of_vector: np.ndarray, result: Products
    ) -> None:
        from stxr.compiled import room_for_entries
        from stxr.compiled.parts import products_of_parts
        from stxr.compiled.systems import work_array

        entries, groups, group_size = sides.shape
        at_once = min(max(_COLUMNS_AT_ONCE // group_size, 1), groups) * group_size
        vector_counts = np.bincount(part_of_vector, minlength=len(self.chosen))
        largest = self._sizes[parts].max()
        products_of_parts(
            *self._contiguous(),
            parts,
            np.ascontiguousarray(sides, dtype=float).reshape(entries, -1),
            group_size,
            at_once,
            np.ascontiguousarray(vectors),
            np.argsort(part_of_vector, kind="stable"),
            np.append(0, np.cumsum(vector_counts)),
            result.within_groups.reshape(len(self.chosen), -1),
            result.with_vectors.reshape(len(vectors), groups * group_size),
            work_array(largest, below=at_once, beside=2 * at_once + vector_counts[parts].max()),
            room_for_entries(entries),
        )

    def _products_of_one(self, part: int, sides: np.ndarray, vectors: np.ndarray) -> Products:
        is_chosen = self.chosen[part]
        white = self.white(part)
        white_sides = triangular_product(white, sides[is_chosen].reshape(len(white), -1))
        white_vectors = vectors[:, is_chosen] @ white.T
        by_group = white_sides.T.reshape(*sides.shape[1:], len(white))
        return Products(by_group @ by_group.mT, (white_vectors @ white_sides).reshape(-1, *sides.shape[1:]))

    def solve(self, vectors: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """A⁻¹ z[m] for one vector z of each part, and the diagonal of A⁻¹. Both are on (part, entry), 0 outside m."""
        solutions = np.zeros(vectors.shape)
        variances = np.zeros(vectors.shape)
        if self.chosen.any():
            from stxr.compiled import room_for_entries
            from stxr.compiled.parts import solve_parts
            from stxr.compiled.systems import work_array

            largest = self._sizes.max()
            work = work_array(largest, below=0, beside=largest)
            entries = room_for_entries(len(self.matrix))
            solve_parts(*self._contiguous(), np.ascontiguousarray(vectors), solutions, variances, work, entries)
        return solutions, variances

    @cached_property
    def _sizes(self) -> np.ndarray:
        return np.count_nonzero(self.chosen, axis=1)

    def _contiguous(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return np.ascontiguousarray(self.matrix), np.ascontiguousarray(self.chosen), np.ascontiguousarray(self.diagonal)
