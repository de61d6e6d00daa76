"""The parts of the contract that are cheap enough to check before every fit."""

import numpy as np

from stxr.errors import StxrError
from stxr.models.lag import lag_table
from stxr.models.model import Model, nodes


def check_evaluation(model: Model, dimensions: int) -> None:
    """Refuse a complete model whose families return the wrong shape, or do not scale with their amplitude."""
    offsets = np.outer([0, 1, 30, 400], np.ones(dimensions))
    lag = lag_table(offsets, np.arange(4) == 0, np.arange(3))
    for family in (node for node in nodes(model) if not node._children):
        name, count = type(family).__name__, len(family.sigma)
        values = family.covariance(lag.distance, lag.steps)
        if np.shape(values) != (count, count, *lag.shape):
            raise StxrError(
                f"{name}.covariance returned the shape {np.shape(values)} for {count} variables and lags of "
                f"shape {lag.shape}. It must be {(count, count, *lag.shape)}: C[i, j, ...]."
            )
        if not np.isfinite(values).all():
            raise StxrError(f"{name}.covariance is not finite for {family!r}. Check it at h = 0 and at u = 0.")
        family = family._replace(beta=np.where(np.eye(count), 1, 0.6 * family.beta + 0.1))
        unit = family._replace(sigma=np.ones(count), beta=np.ones((count, count)))
        expected = unit.lag_covariance(lag) * family.amplitude[:, :, None, None]
        if not np.allclose(family.lag_covariance(lag), expected, rtol=1e-8, atol=1e-12 * np.abs(expected).max()):
            raise StxrError(f"{name}.covariance must be proportional to self.amplitude[i, j], entry by entry.")
    model.lag_covariance(lag)
