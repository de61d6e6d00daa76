"""Drawing a Gaussian field with mean 0, in space and time.

If Σ = L L' and e is standard normal noise, then z = L e has the covariance matrix Σ. A small field is drawn just
so. A large one is drawn tile by tile (`vecchia.py`), and each tile step by step. With the values that are already
drawn first in the matrix, and the tile's next step k last, the rows k of W z = e, for W = L⁻¹, solve to

    z[k] = L[k, k] e[k] - L[k, k] W[k, :k] z[:k]

which is a draw from the kriging distribution of z[k].
"""

from collections.abc import Callable, Sequence

import numpy as np

from stxr.gaussian.autoregression import Autoregression, by_recursion
from stxr.gaussian.factors import sampling_root
from stxr.gaussian.lapack import invert_lower
from stxr.gaussian.vecchia import Tile

#: The covariance matrix of these sites over so many consecutive steps: by step, then by site, then by variable.
WindowCovariance = Callable[[np.ndarray, int], np.ndarray]

#: A tile looks at its neighbours this many steps before and after the step that is drawn.
_REACH = 2
#: A tile without neighbours remembers as many steps as its matrix can hold, and at least so many.
_SHORTEST_WINDOW = 3
#: From so many steps on, `autoregression.py` is the quicker way to the same numbers.
_WORTH_RECURSION = 20


def draw(
    covariance: WindowCovariance, tiles: Sequence[Tile], shape: tuple[int, ...], rng: np.random.Generator, rows: int
) -> np.ndarray:
    """Draws of the shape (step, site, variable, draw). No matrix has many more than so many `rows`."""
    steps, _, variables, draws = shape
    field = np.empty(shape)
    for tile in tiles:
        own_series = len(tile.own) * variables
        neighbour_series = len(tile.neighbours) * variables
        longest = 2 * _REACH + 1 if neighbour_series else max(rows // own_series, _SHORTEST_WINDOW)
        window = min(steps, longest)

        matrix = covariance(tile.sites, window)
        if neighbour_series:
            matrix = _neighbours_first(matrix, window, neighbour_series)
        noise = rng.standard_normal((steps, own_series, draws))

        is_long = not neighbour_series and window >= _WORTH_RECURSION
        recursion = by_recursion(matrix, own_series) if is_long else None
        if recursion is None and window == steps and not neighbour_series:
            values = sampling_root(matrix) @ noise.reshape(-1, draws)
        else:
            neighbours = field[:, tile.neighbours].reshape(steps, neighbour_series, draws)
            values = _step_by_step(recursion or _by_factorising(matrix, window, own_series), neighbours, noise)
        field[:, tile.own] = values.reshape(steps, len(tile.own), variables, draws)
    return field


def _neighbours_first(matrix: np.ndarray, window: int, neighbour_series: int) -> np.ndarray:
    """A window's matrix in another order: the neighbours at all steps, and then the tile at all steps."""
    entries = np.arange(len(matrix)).reshape(window, -1)
    order = np.concatenate([entries[:, :neighbour_series].ravel(), entries[:, neighbour_series:].ravel()])
    return matrix[order][:, order]


def _by_factorising(matrix: np.ndarray, window: int, own_series: int) -> Autoregression:
    """-L[k, k] W[k, :k] and L[k, k], for the tile at each place in the window."""
    root = sampling_root(matrix)
    white = invert_lower(root.copy())
    result = Autoregression([], [])
    for start in range(len(matrix) - window * own_series, len(matrix), own_series):
        rows = slice(start, start + own_series)
        result.slopes.append(-root[rows, rows] @ white[rows, :start])
        result.spreads.append(root[rows, rows])
    return result


def _step_by_step(by_place: Autoregression, neighbours: np.ndarray, noise: np.ndarray) -> np.ndarray:
    """A tile's values, given its neighbours'. All are on (step, series, draw), and the noise is overwritten."""
    steps, _, draws = noise.shape
    window = len(by_place.slopes)
    neighbour_entries = window * neighbours.shape[1]
    values = noise
    steps_behind = _REACH if neighbour_entries else window - 1
    for step in range(steps):
        first = min(max(step - steps_behind, 0), steps - window)
        slope = by_place.slopes[step - first]
        from_noise = by_place.spreads[step - first] @ noise[step]
        from_neighbours = slope[:, :neighbour_entries] @ neighbours[first : first + window].reshape(-1, draws)
        from_past = slope[:, neighbour_entries:] @ values[first:step].reshape(-1, draws)
        values[step] = from_noise + from_neighbours + from_past
    return values
