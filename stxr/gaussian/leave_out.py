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
from stxr.gaussian.factors import triangular_product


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
    precision_with_hidden = precision.take(hidden.ravel(), axis=1)
    # On (group, hidden, hidden), and on (group, wanted, hidden).
    precision_of_hidden = precision[hidden[:, :, None], hidden[:, None, :]]
    is_same_entry = wanted[:, :, None] == hidden[:, None, :]

    for pattern, (missing, vectors) in enumerate(zip(patterns.missing, patterns.vectors, strict=True)):
        gaps, gap_white = conditioning.uncertain_entries(pattern)
        is_observed = ~missing[hidden]

        # ẑ, and P z, which is Q ẑ.
        completed = conditioning.data[vectors]
        change = -data_times_precision[np.ix_(vectors, gaps)] @ gap_white.T @ gap_white
        completed[:, gaps] += change
        weighted = data_times_precision[vectors[:, None, None], hidden]
        of_gaps = precision_with_hidden.take(gaps, axis=0)
        weighted += (change @ of_gaps).reshape(weighted.shape)

        # U[:, h]' on (group, hidden, gap), and P[h, h]⁻¹.
        update = np.ascontiguousarray(triangular_product(gap_white, of_gaps).T).reshape(*hidden.shape, len(gaps))
        spread = _inverse_where(precision_of_hidden - update @ update.swapaxes(1, 2), is_observed)

        # The rows of G' for the wanted entries, on (group, wanted, gap), and R.
        gap_root = np.zeros((len(missing), len(gaps)))
        gap_root[gaps] = gap_white.T
        wanted_root = gap_root[wanted]
        slope = (is_same_entry & is_observed[:, None, :]) - wanted_root @ update.swapaxes(1, 2)

        gain = slope @ spread
        mean[vectors] = completed[:, wanted] - np.einsum("gwh,vgh->vgw", gain, weighted)
        covariance[pattern] = gain @ slope.swapaxes(1, 2) + wanted_root @ wanted_root.swapaxes(1, 2)
    return LeftOut(mean, covariance)


def _inverse_where(matrices: np.ndarray, kept: np.ndarray) -> np.ndarray:
    """The inverse of each matrix's `kept` rows and columns, with 0 in the others."""
    both_kept = kept[:, :, None] & kept[:, None, :]
    padded = np.where(both_kept, matrices, np.eye(kept.shape[1]))
    return np.linalg.inv(padded) * both_kept
