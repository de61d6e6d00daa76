"""What can be learnt about a model by evaluating it at a few lags, before any real work."""

from dataclasses import replace

import numpy as np

from stxr.errors import StxrError
from stxr.models.lag import Lag, LagEnd, lag_table
from stxr.models.model import Model, children_of, families, nodes, updated, with_values

_DISTANCES = np.array([0, 1, 30, 400])
_STEPS = np.arange(3)


def _some_lags(dimensions: int) -> Lag:
    return lag_table(np.outer(_DISTANCES, np.ones(dimensions)), _DISTANCES == 0, _STEPS)


def check_evaluation(model: Model, dimensions: int) -> None:
    """Refuse a complete model whose families return the wrong shape, or do not scale with their amplitude."""
    lag = _some_lags(dimensions)
    for family in families(model):
        _check_values(family, lag)
        _check_proportional(family, lag)
    model.lag_covariance(lag)


def _check_values(family: Model, lag: Lag) -> None:
    name = type(family).__name__
    count = len(family.sigma)
    values = family.covariance(lag.distance, lag.steps)
    if np.shape(values) != (count, count, *lag.shape):
        raise StxrError(
            f"{name}.covariance returned the shape {np.shape(values)} for {count} variables and lags of "
            f"shape {lag.shape}. It must be {(count, count, *lag.shape)}: C[i, j, ...]."
        )
    if not np.isfinite(values).all():
        raise StxrError(f"{name}.covariance is not finite for {family!r}. Check it at h = 0 and at u = 0.")


def _check_proportional(family: Model, lag: Lag) -> None:
    count = len(family.sigma)
    # Any correlations but 0 and 1 will do. At those, a wrong power of beta would pass.
    family = with_values(family, beta=np.where(np.eye(count), 1, 0.6 * family.beta + 0.1))
    unit = with_values(family, **_unit_amplitude(family))
    expected = unit.lag_covariance(lag) * family.amplitude[:, :, None, None]
    if not np.allclose(family.lag_covariance(lag), expected, rtol=1e-8, atol=1e-12 * np.abs(expected).max()):
        raise StxrError(
            f"{type(family).__name__}.covariance must be proportional to self.amplitude[i, j], entry by entry."
        )


class _WatchedEnd(LagEnd):
    """Notes which attributes it is asked for."""

    def __init__(self) -> None:
        super().__init__()
        self.names: set[str] = set()

    def __getitem__(self, name: str) -> np.ndarray:
        self.names.add(name)
        return super().__getitem__(name)


def attributes_read(model: Model, dimensions: int = 2) -> list[str]:
    """The attributes of a site on which a complete model depends. It is seen to read them, so it declares none."""
    end = _WatchedEnd()
    model.lag_covariance(replace(_some_lags(dimensions), first=end, second=end))
    return sorted(end.names)


def depends_on_distance(model: Model, dimensions: int) -> bool:
    """Whether the covariance of a complete model between two stations differs with their distance."""
    unit = updated(model, [_unit_amplitude(node) if not children_of(node) else {} for node in nodes(model)])
    between_stations = unit.lag_covariance(_some_lags(dimensions))[:, :, 1:]
    return bool(np.ptp(between_stations, axis=2).any())


def _unit_amplitude(family: Model) -> dict[str, np.ndarray]:
    count = len(family.sigma)
    return {"sigma": np.ones(count), "beta": np.ones((count, count))}
