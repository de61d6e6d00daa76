"""Whether a complete model is a covariance at all. Each check raises a `StxrError` with what it found."""

from functools import reduce

import numpy as np
from scipy import fft

from stxr.errors import StxrError
from stxr.models.lag import Lag, lag_table
from stxr.models.matrices import tabulate, window_covariance
from stxr.models.model import Model
from stxr.testing.cases import RANGE, lags_both_ways, lattice, places_at

#: The error of an interpolated covariance, relative to the largest. It bounds how negative a valid model can look.
_INTERPOLATION_ERROR = 1e-6
_ASYMMETRY = 1e-8
#: The side of a lattice whose matrix is factorised, and that of a dense grid, by the number of dimensions.
_LATTICE_SIDE = {2: 8, 3: 5}
_GRID_SIDE = {2: 48, 3: 14}
#: The distance at which a correlation halves is sought among these, and is so many spacings of a dense grid.
_DISTANCES = RANGE * np.geomspace(1e-3, 1e3, 61)
_SPACINGS_TO_HALF = (1.0, 4.0)


def check_shapes(model: Model, variables: int) -> None:
    """``covariance`` must take arrays of any shape, and treat each lag alone."""
    h = RANGE * np.array([0, 0.1, 0.5, 1, 3])[:, None]
    u = np.array([-1.0, 0, 1, 2])
    results = []
    for lags in [(h, u), (h[:, 0], u[2]), (h[2, 0], u[2])]:
        results.append(model.covariance(*lags))
        if (shape := np.shape(results[-1])) != (wanted := (variables, variables, *np.broadcast(*lags).shape)):
            raise StxrError(f"covariance returned the shape {shape}. It must be {wanted}: C[i, j, ...].")
    table, _, single = results
    if not np.allclose(table[:, :, 2, 2], single, equal_nan=True):
        raise StxrError("The covariance at one lag depends on which other lags are asked for, or on earlier calls.")


def evaluated(model: Model, lag: Lag) -> np.ndarray:
    """The covariances on (i, j, pair, step), if they have that shape."""
    values = model.lag_covariance(lag)
    if values.shape[2:] != lag.shape:
        raise StxrError(f"lag_covariance returned the shape {values.shape}. It must end in lag.shape, {lag.shape}.")
    return values


def check_symmetry(model: Model, dimensions: int, rng: np.random.Generator) -> None:
    """The covariance of two values must not depend on which is named first."""
    lag, reverse = lags_both_ways(model, dimensions, rng)
    forward = evaluated(model, lag)
    backward = evaluated(model, reverse).swapaxes(0, 1)
    if not np.isfinite(forward).all():
        _, _, pair, step = np.argwhere(~np.isfinite(forward))[0]
        raise StxrError(f"The covariance is not finite at {lag.distance[pair, 0]:.3g} km, u = {lag.steps[step]:g}.")
    difference = np.abs(forward - backward)
    if difference.max() > _ASYMMETRY * np.abs(forward).max() or np.isnan(difference).any():
        worst = np.unravel_index(difference.argmax(), difference.shape)
        i, j, pair, step = worst
        raise StxrError(
            f"C[{i}, {j}](h, u) is {forward[worst]:.6g}, but C[{j}, {i}](-h, -u) is {backward[worst]:.6g}, "
            f"at {lag.distance[pair, 0]:.3g} km and u = {lag.steps[step]:g}. They must be equal, with the two "
            "sites exchanged."
        )


def check_matrices(model: Model, variables: int, dimensions: int, rng: np.random.Generator) -> None:
    """No covariance matrix may have a negative eigenvalue: on many stations, on many steps, or on some of each."""
    for side, steps in [(_LATTICE_SIDE[dimensions], 1), (1, 40), (3, 4)]:
        places = places_at(lattice(side, dimensions, rng), model, rng)
        variable, station = np.indices((variables, len(places))).reshape(2, -1)
        matrix = window_covariance(model, places, station, variable, steps)
        if lowest := _eigenvalue_below(matrix, -_INTERPOLATION_ERROR * len(matrix) * np.abs(matrix).max()):
            raise StxrError(
                f"The covariance matrix of {variables} variables at {len(places)} stations in {dimensions} dimensions "
                f"over {steps} steps has the eigenvalue {lowest:.3g}. Mend the formula, or narrow the bounds or limits."
            )


def check_dense_grid(model: Model, dimensions: int, rng: np.random.Generator) -> None:
    """No weighted sum of the values on a dense, regular grid may have a negative variance.

    Some faults show only on thousands of sites, too many for eigenvalues. But they show in waves. Let the weights be
    a wave of the frequency k under a taper, whose squares add to 1 and whose autocorrelation is w. The variance is

        Σ_h w(h) C(h) exp(-i k·h)

    over the offsets h of the grid, so one Fourier transform gives it for all k. All sites have the same attributes.
    """
    side = _GRID_SIDE[dimensions]
    spacing = _half_distance(model, dimensions) / rng.uniform(*_SPACINGS_TO_HALF)
    taper = np.sin(np.pi * np.arange(1, side + 1) / (side + 1))
    # Along one axis the offsets are 0, 1, ..., -1, as the Fourier transform wants them.
    along_axis = fft.ifftshift(np.arange(1 - side, side))
    autocorrelation = fft.ifftshift(np.correlate(taper, taper, "full")) / (taper @ taper)
    weights = reduce(np.multiply.outer, [autocorrelation] * dimensions)

    offsets = np.stack(np.meshgrid(*[along_axis] * dimensions, indexing="ij"), axis=-1).reshape(-1, dimensions)
    table = tabulate(model, lag_table(spacing * offsets, np.asarray(~offsets.any(axis=1)), np.zeros(1)))[:, 0]
    weighted = table.reshape(*weights.shape, *table.shape[1:]) * weights[..., None, None]
    # For each frequency, this is a matrix between the variables.
    spectrum = fft.rfftn(weighted, axes=range(dimensions))
    if lowest := _eigenvalue_below(spectrum, -_INTERPOLATION_ERROR * weights.sum() * np.abs(table).sum(axis=1).max()):
        raise StxrError(
            f"On a regular grid of {side**dimensions:,} stations in {dimensions} dimensions, {spacing:.3g} km apart, "
            f"the covariance matrix of {table.shape[-1]} variables has an eigenvalue of {lowest:.3g} or less. "
            "Mend the formula, or narrow the bounds or limits."
        )


def _eigenvalue_below(matrices: np.ndarray, limit: float) -> float | None:
    """The lowest eigenvalue of one or more matrices, if it is below the limit. Factorising is the quicker test."""
    try:
        np.linalg.cholesky(matrices - limit * np.eye(matrices.shape[-1]))
    except np.linalg.LinAlgError:
        lowest = float(np.linalg.eigvalsh(matrices).min())
        return lowest if lowest < limit else None
    return None


def _half_distance(model: Model, dimensions: int) -> float:
    """About where the first variable's covariance has made half of its fall."""
    offsets = np.outer(_DISTANCES, np.eye(dimensions)[0])
    covariance = tabulate(model, lag_table(offsets, _DISTANCES < 0, np.zeros(1)))[:, 0, 0, 0]
    return float(_DISTANCES[np.argmax(covariance <= (covariance[0] + covariance[-1]) / 2)])
