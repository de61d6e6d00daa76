"""Fitting the kernel of a feature of the climate to many stations.

Between two sites at the distance h, with the standardised attributes a and a' (elevation and covariates), it is

    exp(-√(h² + Σ (stretch (a - a'))²) / range)  +  Σ slope a a'  +  nugget (at the same site)

So an attribute acts in two ways: as a trend, and as a further distance, by which a summit resembles a far summit
more than the valley below. A station whose climate is in doubt has a larger nugget. Each of these numbers has a wide
log-normal prior, and together they maximise the prior times the restricted likelihood (`kernels.Contrasts`). An
attribute that does not help thus gets a stretch and a slope near 0.

With the scale estimated too, and the squares S = tr(gram Y' P Y) of n stations, that is the minimum of

    columns ((n - 1) ln S + log_det) / 2  +  Σ ((ln number - ln its prior median) / its prior spread)² / 2

where `columns` is how many independent fields the columns of Y are worth.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from scipy.optimize import minimize
from scipy.spatial import KDTree
from scipy.spatial.distance import cdist

from stxr.caching import cached_property
from stxr.climate.kernels import Contrasts, ScaledKernels, Terrain, error_scale
from stxr.gaussian.factors import TINY
from stxr.stations.neighbours import diameter, nearest, thinned

#: At most so many stations choose the kernel. From more, clusters are sampled, which show near and far alike.
_SAMPLE = 320
_CLUSTER = 8
#: A search stays within so many spreads of the prior, which keeps the matrices regular.
_FARTHEST = 4
#: It ends when a step gains less than this share of the objective.
_CONVERGED = 1e-7


@dataclass(frozen=True)
class Prior:
    """A log-normal distribution: its median, and the standard deviation of its logarithm."""

    median: float
    spread: float


#: The range is relative to the network's width. The variances are relative to that of the exponential part.
_RANGE = Prior(0.4, 1.5)
_NUGGET = Prior(0.1, 2)
_DOUBT = Prior(0.1, 2)
_SLOPE_OF_ELEVATION = Prior(0.5, 3)
_SLOPE_OF_COVARIATE = Prior(0.05, 3)
#: In km of distance for each m of height; and in widths of the network for each standard deviation of a covariate.
_STRETCH_OF_ELEVATION = Prior(0.15, 1)
_STRETCH_OF_COVARIATE = Prior(0.02, 1.5)


@dataclass(frozen=True, eq=False)
class Exponentials:
    """Kernels of the form above. Each array begins with the kernel."""

    range: np.ndarray
    nugget: np.ndarray
    #: In km for each standard deviation, on (kernel, attribute).
    stretches: np.ndarray
    slopes: np.ndarray
    #: The further nugget for each unit of doubt, on (kernel, reason).
    doubts: np.ndarray

    @classmethod
    def of(cls, logs: np.ndarray, attributes: int) -> "Exponentials":
        """From the logarithms of each kernel's numbers, in the order of the fields here."""
        numbers = np.exp(logs)
        stretches, slopes, doubts = np.split(numbers[:, 2:], [attributes, 2 * attributes], axis=1)
        return cls(numbers[:, 0], numbers[:, 1], stretches, slopes, doubts)

    def between(self, first: Terrain, second: Terrain) -> np.ndarray:
        result = np.empty((len(self.range), len(first), len(second)))
        for k, covariance in enumerate(result):
            covariance[:] = self.of_distance(k, cdist(self.points(k, first), self.points(k, second)))
            covariance += np.dot(first.attributes * self.slopes[k], second.attributes.T)
        return result

    def points(self, kernel: int, sites: Terrain) -> np.ndarray:
        return np.hstack([sites.xyz, sites.attributes * self.stretches[kernel]])

    def of_distance(self, kernel: int, km: np.ndarray) -> np.ndarray:
        return np.exp(km / -self.range[kernel])

    def variance(self, sites: Terrain) -> np.ndarray:
        return 1 + self.nugget[:, None] + self.slopes @ sites.attributes.T**2 + self.doubts @ sites.doubt.T

    def without_slopes(self, kernel: int) -> "Exponentials":
        one = Exponentials(*(array[[kernel]] for array in vars(self).values()))
        return replace(one, slopes=np.zeros_like(one.slopes))


class FittedKernels:
    """The kernels of some fields, with coefficients on (field, station, function) whose sizes `gram` measures.

    `metres` has a number for each attribute: the standard deviation of the elevation, or None for a covariate.
    """

    whole = 200
    patch = 100

    def __init__(
        self, stations: Terrain, coefficients: np.ndarray, gram: np.ndarray, metres: Sequence[float | None]
    ) -> None:
        self._sample = _sample(stations.xyz)
        self._attributes = len(metres)
        sampled = stations.take(self._sample)
        priors = _priors(diameter(stations.xyz) or 1.0, metres, reasons=stations.doubt.shape[1])
        self._fits = [_FieldFit(sampled, values[self._sample], gram, priors) for values in coefficients]

    @property
    def evidence(self) -> np.ndarray:
        """The logarithm of the prior times the likelihood of each field, but for a constant."""
        return np.array([-fit.objective for fit in self._fits])

    def without(self, station: int | None) -> ScaledKernels:
        is_it = self._sample == station
        if is_it.any():
            row = int(np.argmax(is_it))
            logs = [fit.logs_without[row] for fit in self._fits]
            scale = [error_scale(fit.squares_without(row), len(self._sample) - 1) for fit in self._fits]
        else:
            logs = [fit.logs for fit in self._fits]
            scale = [error_scale(fit.squares, len(self._sample)) for fit in self._fits]
        return ScaledKernels(Exponentials.of(np.array(logs), self._attributes), np.array(scale))


def _sample(xyz: np.ndarray) -> np.ndarray:
    if len(xyz) <= _SAMPLE:
        return np.arange(len(xyz))
    centres = thinned(xyz, int(np.ceil(len(xyz) * _CLUSTER / _SAMPLE)))
    return np.unique(nearest(KDTree(xyz), xyz[centres], _CLUSTER).index)


def _priors(width: float, metres: Sequence[float | None], reasons: int) -> list[Prior]:
    """The prior of each number of a kernel, in the order and the units of `Exponentials`."""

    def scaled(prior: Prior, unit: float) -> Prior:
        return replace(prior, median=prior.median * unit)

    stretches = [scaled(_STRETCH_OF_ELEVATION, m) if m else scaled(_STRETCH_OF_COVARIATE, width) for m in metres]
    slopes = [_SLOPE_OF_ELEVATION if m else _SLOPE_OF_COVARIATE for m in metres]
    return [scaled(_RANGE, width), _NUGGET, *stretches, *slopes, *[_DOUBT] * reasons]


class _FieldFit:
    """The best kernel for one field, with its values Y on (station, function)."""

    def __init__(self, stations: Terrain, values: np.ndarray, gram: np.ndarray, priors: list[Prior]) -> None:
        self._stations = stations
        self._values = values - values.mean(axis=0)
        self._gram = gram
        self._medians = np.log([prior.median for prior in priors])
        self._spreads = np.array([prior.spread for prior in priors])
        self._squared_distance = cdist(stations.xyz, stations.xyz, "sqeuclidean")
        self._squared_differences = [np.subtract.outer(values, values) ** 2 for values in stations.attributes.T]
        # 1 if all columns are in proportion, and their number if they are independent and equally large.
        between_columns = gram @ self._values.T @ self._values
        self._columns = np.trace(between_columns) ** 2 / max(np.vdot(between_columns, between_columns.T), TINY)

        bounds = self._medians[:, None] + _FARTHEST * self._spreads[:, None] * [-1, 1]
        options = {"ftol": _CONVERGED}
        best = minimize(self._objective, self._medians, jac=True, method="L-BFGS-B", bounds=bounds, options=options)
        #: The logarithms of the kernel's numbers.
        self.logs = best.x
        self.objective = best.fun
        precision = Contrasts.of(self._covariance(self.logs)[0]).precision
        self._own_precision = np.maximum(np.diag(precision), TINY)
        self._weighted = precision @ self._values
        #: Y' P Y.
        self.squares = self._values.T @ self._weighted

    def _covariance(self, logs: np.ndarray) -> tuple[np.ndarray, list[np.ndarray]]:
        """The stations' matrix K, and its derivative by each of the logarithms."""
        stations = self._stations
        kernel = Exponentials.of(logs[None], stations.attributes.shape[1])
        stretched = [s**2 * squares for s, squares in zip(kernel.stretches[0], self._squared_differences, strict=True)]
        distance = np.sqrt(sum(stretched, self._squared_distance))
        exponential = np.exp(-distance / kernel.range[0])
        by_range = exponential * distance / kernel.range[0]
        per_square = -exponential / (kernel.range[0] * np.maximum(distance, TINY**0.5))
        by_stretches = [per_square * squares for squares in stretched]
        # K is linear in the variances, so each of their terms is its own derivative.
        nugget = kernel.nugget[0] * np.eye(len(stations))
        slopes = [slope * np.outer(a, a) for slope, a in zip(kernel.slopes[0], stations.attributes.T, strict=True)]
        doubts = [np.diag(doubt) for doubt in (kernel.doubts[0] * stations.doubt).T]
        return sum([nugget, *slopes, *doubts], exponential), [by_range, nugget, *by_stretches, *slopes, *doubts]

    def _objective(self, logs: np.ndarray) -> tuple[float, np.ndarray]:
        """The formula above, and its gradient."""
        covariance, derivatives = self._covariance(logs)
        contrasts = Contrasts.of(covariance)
        freedom = len(covariance) - 1
        weighted = contrasts.precision @ self._values
        # A field that is the same everywhere has no squares, and is worth no columns. The prior then decides.
        squares = max(np.vdot(weighted @ self._gram, self._values), TINY)
        from_prior = (logs - self._medians) / self._spreads
        value = self._columns * (freedom * np.log(squares) + contrasts.log_det) / 2 + from_prior @ from_prior / 2

        by_covariance = self._columns * (contrasts.precision - freedom * (weighted @ self._gram @ weighted.T) / squares)
        gradient = np.array([np.vdot(by_covariance, derivative) / 2 for derivative in derivatives])
        return value, gradient + from_prior / self._spreads

    def squares_without(self, station: int) -> np.ndarray:
        """Y' P Y of the other stations."""
        return self.squares - np.outer(self._weighted[station], self._weighted[station]) / self._own_precision[station]

    @cached_property
    def logs_without(self) -> np.ndarray:
        """The optimum without each station, on (station, number), so that a cross-validation does not flatter itself.

        Leaving station s out takes from the objective its term given the others. With `own` for the square of
        (P Y)[s] over P[s, s], that is columns (ln scale + own / scale - ln P[s, s]) / 2. One step of Fisher scoring
        then finds the new optimum.
        """
        covariance, derivatives = self._covariance(self.logs)
        precision = Contrasts.of(covariance).precision
        freedom = max(len(covariance) - 1, 1)
        weighted = self._weighted @ self._gram
        squares = max(np.vdot(weighted, self._values), TINY)
        own = (weighted * self._weighted).sum(axis=1) / self._own_precision
        own_over_scale = own * freedom / squares

        # The derivative of P is -P K' P.
        products = [precision @ derivative for derivative in derivatives]
        gradients = []
        for product, derivative in zip(products, derivatives, strict=True):
            of_log_precision = -(product * precision).sum(axis=1) / self._own_precision
            of_own = (
                -2 * (product @ self._weighted * weighted).sum(axis=1) / self._own_precision - own * of_log_precision
            )
            of_log_scale = -np.vdot(derivative @ self._weighted, weighted) / squares
            gradients.append(of_own * freedom / squares - of_log_precision + (1 - own_over_scale) * of_log_scale)

        traces = np.array([np.trace(product) for product in products])
        information = np.array([[np.vdot(first, second.T) for first in products] for second in products])
        information = self._columns * (information - np.outer(traces, traces) / freedom) / 2 + np.diag(
            self._spreads**-2
        )
        return self.logs + np.linalg.solve(information, self._columns * np.array(gradients) / 2).T
