"""Kriging some entries of a vector from its other entries, for many groups of them, with one factorisation.

Let P be the precision matrix of the observed entries, and h a group of them that is hidden. Given the rest,

    Cov(z[h]) = P[h, h]⁻¹          E z[h] = z[h] - P[h, h]⁻¹ (P z)[h]

(Dubrule, Cross validation of kriging in a unique neighborhood, Mathematical Geology, 1983). P comes from the
precision Q of a complete vector by the update of `conditioning.py`: P = Q - U' U, with U = G Q[m, :] for the gaps m.

A wanted value need not be observed. Its prediction ẑ from all observed entries is linear in them, with a slope R on the
hidden ones, and its error has some covariance V. Then

    mean = ẑ - R P[h, h]⁻¹ (P z)[h]          covariance = R P[h, h]⁻¹ R' + V

Let λ = Q c be its kriging weights from a complete vector, and B the covariance of that kriging's error. With the gaps,

    ẑ = λ' z - (G λ[m])' G (Q z)[m]          R = λ[h]' - (G λ[m])' U[:, h]          V = B + (G λ[m])' G λ[m]

If the value is itself an entry of the vectors, λ just picks it and B is 0, so neither needs to be computed.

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
    """The predictions of each group's wanted values."""

    #: On (vector, group, wanted).
    mean: np.ndarray
    #: On (pattern of gaps, group, wanted, wanted).
    covariance: np.ndarray


def leave_out(
    conditioning: Conditioning, matrix: np.ndarray, is_entry: np.ndarray, hidden: np.ndarray, wanted: np.ndarray
) -> LeftOut:
    """Hide each group of values in turn, and predict some.

    `matrix` is the covariance of all values, and the mask `is_entry` tells which of them the vectors have. `hidden`
    and `wanted` are rows of that matrix, on (group, ...).
    """
    precision = conditioning.covariance.precision
    patterns = conditioning.patterns
    hidden, is_hidden_entry = _as_entries(hidden, is_entry)
    weights, error_if_complete = _from_complete_vector(precision, matrix, is_entry, wanted)
    groups = np.arange(len(wanted))

    mean = np.tensordot(conditioning.data, weights, 1)
    covariance = np.empty((len(patterns), *error_if_complete.shape))
    data_times_precision = conditioning.data @ precision
    # On (group, hidden, hidden), and on (group, wanted, hidden).
    precision_of_hidden = precision[hidden[:, :, None], hidden[:, None, :]]
    weights_of_hidden = weights[hidden, groups[:, None]].mT

    # G times the rows m of these columns gives U[:, h], and then G λ[m].
    h = slice(hidden.shape[1])
    w = slice(hidden.shape[1], None)
    sides = weights
    if hidden.size:
        # NumPy is slow to join arrays along a short last axis, so the weights overwrite some spare columns.
        sides = precision.take(np.hstack([hidden, np.zeros_like(wanted)]), axis=1)
        sides[..., w] = weights

    for some in slices(len(patterns), max(_ENTRIES_AT_ONCE // (len(groups) * sides.shape[2] ** 2), 1)):
        vectors = np.concatenate(patterns.vectors[some])
        pattern = patterns.of_vector[vectors] - some.start
        products = conditioning.uncertain_parts(some).products(sides, data_times_precision[vectors], pattern)
        is_observed = ~patterns.missing[some][:, hidden] & is_hidden_entry

        # ẑ, and P z.
        completed = mean[vectors] - products.with_vectors[..., w]
        weighted = data_times_precision[vectors[:, None, None], hidden] - products.with_vectors[..., h]

        # P[h, h]⁻¹, and R.
        spread = _inverse_where(precision_of_hidden - products.within_groups[..., h, h], is_observed)
        slope = weights_of_hidden - products.within_groups[..., w, h]

        gain = slope @ spread
        for own, rows in enumerate(members(pattern)):
            mean[vectors[rows]] = completed[rows] - np.einsum("gwh,vgh->vgw", gain[own], weighted[rows])
        covariance[some] = gain @ slope.mT + error_if_complete + products.within_groups[..., w, w]
    # Only rounding can take a variance below 0.
    variances = np.einsum("pgww->pgw", covariance)
    np.maximum(variances, 0, out=variances)
    return LeftOut(mean, covariance)


def _as_entries(rows: np.ndarray, is_entry: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The entries of the vectors that some rows on (group, place) are, and the mask of those that are any at all.

    The others only keep the groups equally long, so a place that no group needs is dropped.
    """
    rows = rows[:, is_entry[rows].any(axis=0)]
    entry_of_row = np.cumsum(is_entry) - 1
    return np.where(is_entry[rows], entry_of_row[rows], 0), is_entry[rows]


def _from_complete_vector(
    precision: np.ndarray, matrix: np.ndarray, is_entry: np.ndarray, wanted: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """λ on (entry, group, wanted), and B on (group, wanted, wanted)."""
    is_inside = is_entry[wanted]
    weights = np.zeros((len(precision), *wanted.shape))
    entry_of_value = np.cumsum(is_entry) - 1
    group, place = np.nonzero(is_inside)
    weights[entry_of_value[wanted[is_inside]], group, place] = 1

    # Only the groups that want a value outside the vectors have an error.
    error = np.zeros((*wanted.shape, wanted.shape[1]))
    groups = np.flatnonzero(~is_inside.all(axis=1))
    values = wanted[groups]
    is_outside = ~is_inside[groups]
    cross = matrix[values].compress(is_entry, axis=2)
    weights[:, ~is_inside] = precision @ cross[is_outside].T
    explained = cross @ weights[:, groups].swapaxes(0, 1)
    both_outside = is_outside[:, :, None] & is_outside[:, None, :]
    error[groups] = both_outside * (matrix[values[:, :, None], values[:, None, :]] - explained)
    return weights, error


def _inverse_where(matrices: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The inverse of each matrix's `kept` rows and columns, with 0 in the others."""
    both_kept = kept[..., :, None] & kept[..., None, :]
    padded = np.where(both_kept, matrices, np.eye(kept.shape[-1]))
    return np.linalg.inv(padded) * both_kept
