"""Kriging some entries of a vector from its other entries, for many groups of them, with one factorisation.

Let P be the precision matrix of the observed entries, and h a group of them that is hidden. Given the rest,

    Cov(z[h]) = P[h, h]⁻¹          E z[h] = z[h] - P[h, h]⁻¹ (P z)[h]

(Dubrule, Cross validation of kriging in a unique neighborhood, Mathematical Geology, 1983). P comes from the
precision Q of a complete vector by the update of `conditioning.py`: P = Q - U' U, with U = G Q[m, :] for the gaps m.

An entry that is wanted may itself be a gap. Its prediction from all observed entries is linear in them, with a
slope R on the hidden ones, and its own error has the covariance G' G. For an observed entry, R just picks that
entry. So for any wanted entries, with ẑ the vector whose gaps hold their predictions,

    mean = ẑ - R P[h, h]⁻¹ (P z)[h]          covariance = R P[h, h]⁻¹ R' + G' G

A noisy entry is both: it is observed, and it is among the m. The same lines hold for it.
"""

from dataclasses import dataclass

import numpy as np

from stxr.gaussian.conditioning import Conditioning
from stxr.grouping import members, slices

#: The most entries of the groups' matrices that are held at once.
_ENTRIES_AT_ONCE = 1_000_000


@dataclass(frozen=True, eq=False)
class LeftOut:
    """The predictions of each group's wanted entries."""

    #: On (vector, group, wanted).
    mean: np.ndarray
    #: On (pattern of gaps, group, wanted, wanted).
    covariance: np.ndarray


def leave_out(conditioning: Conditioning, hidden: np.ndarray, wanted: np.ndarray) -> LeftOut:
    """Hide each group of entries in turn, and predict some of them. Both arrays of entries are on (group, ...)."""
    precision = conditioning.covariance.precision
    patterns = conditioning.patterns
    mean = np.empty((len(conditioning.data), *wanted.shape))
    covariance = np.empty((len(patterns), *wanted.shape, wanted.shape[1]))
    data_times_precision = conditioning.data @ precision
    # On (group, hidden, hidden), and on (group, wanted, hidden).
    precision_of_hidden = precision[hidden[:, :, None], hidden[:, None, :]]
    is_same_entry = wanted[:, :, None] == hidden[:, None, :]

    # G times the rows m of these columns gives U[:, h], and then G's own columns for the wanted entries.
    h = slice(hidden.shape[1])
    w = slice(hidden.shape[1], None)
    sides = precision.take(np.hstack([hidden, wanted]), axis=1)
    sides[..., w] = 0
    group, place = np.indices(wanted.shape)
    sides[wanted, group, hidden.shape[1] + place] = 1

    for some in slices(len(patterns), max(_ENTRIES_AT_ONCE // (sides[0].size * sides.shape[2]), 1)):
        vectors = np.concatenate(patterns.vectors[some])
        pattern = patterns.of_vector[vectors] - some.start
        products = conditioning.uncertain_parts(some).products(sides, data_times_precision[vectors], pattern)
        is_observed = ~patterns.missing[some][:, hidden]

        # ẑ, and P z, which is Q ẑ.
        completed = conditioning.data[vectors[:, None, None], wanted] - products.with_vectors[..., w]
        weighted = data_times_precision[vectors[:, None, None], hidden] - products.with_vectors[..., h]

        # P[h, h]⁻¹, and R.
        spread = _inverse_where(precision_of_hidden - products.within_groups[..., h, h], is_observed)
        slope = (is_same_entry & is_observed[..., None, :]) - products.within_groups[..., w, h]

        gain = slope @ spread
        for own, rows in enumerate(members(pattern)):
            mean[vectors[rows]] = completed[rows] - np.einsum("gwh,vgh->vgw", gain[own], weighted[rows])
        covariance[some] = gain @ slope.mT + products.within_groups[..., w, w]
    return LeftOut(mean, covariance)


def _inverse_where(matrices: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The inverse of each matrix's `kept` rows and columns, with 0 in the others."""
    both_kept = kept[..., :, None] & kept[..., None, :]
    padded = np.where(both_kept, matrices, np.eye(kept.shape[-1]))
    return np.linalg.inv(padded) * both_kept
