"""Linear maps of the lag. They keep any stationary covariance valid, so they wrap any model."""

from dataclasses import replace
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.models.lag import Lag
from stxr.models.model import Composite, Model, complete
from stxr.models.parameters import Parameter


class Wrapper(Composite):
    """A model seen through a map of the plane."""

    def __init__(self, model: Model, **values: Any) -> None:
        if not isinstance(model, Model):
            name = type(self).__name__
            raise StxrError(f"{name} wraps a model, as in {name}(Matern()), not {model!r}.")
        vars(self)["_children"] = (model,)
        super().__init__(**values)

    @property
    def model(self) -> Model:
        """The model inside."""
        return self._children[0]

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        if lag.east is None or lag.north is None:
            raise StxrError(
                f"{type(self).__name__} needs an east and a north, and this network is too wide to lie on "
                "a plane. Leave the wrapper out, or select stations within 1,500 km of their centre."
            )
        wrapper = complete(self)
        east, north, frame = wrapper._map(lag.east, lag.north, lag)
        mapped = replace(lag, distance=np.hypot(east, north), east=east, north=north, _frame=frame)
        return wrapper.model.lag_covariance(mapped)

    def _map(self, east: np.ndarray, north: np.ndarray, lag: Lag) -> tuple[np.ndarray, ...]:
        raise NotImplementedError


class Advected(Wrapper):
    """A model that drifts with a ``velocity``: C(h - velocity u, u)."""

    #: Towards east and north. Standing still is a local optimum, so the search starts from the data's drift.
    velocity = Parameter("(-inf, inf)", start=lambda data: data.velocity, units="km/step", components=("east", "north"))

    def _map(self, east: np.ndarray, north: np.ndarray, lag: Lag) -> tuple[np.ndarray, ...]:
        # Through the frame, the velocity stays in true km inside an Anisotropic.
        eastward, northward = lag._frame @ self.velocity
        return east - eastward * lag.steps, north - northward * lag.steps, lag._frame


class Anisotropic(Wrapper):
    """A model whose ``range`` holds along the direction ``angle``, and is shorter by ``ratio`` across it."""

    #: The direction of the long axis, clockwise from north.
    angle = Parameter("[0, 180]", start=lambda data: data.angle, units="degrees", periodic=True)
    #: The short range over the long one.
    ratio = Parameter("(0, 1]", start=0.8)

    def _map(self, east: np.ndarray, north: np.ndarray, lag: Lag) -> tuple[np.ndarray, ...]:
        across = np.array([np.cos(np.radians(self.angle)), -np.sin(np.radians(self.angle))])
        m = np.eye(2) + (1 / self.ratio - 1) * np.outer(across, across)
        return m[0, 0] * east + m[0, 1] * north, m[1, 0] * east + m[1, 1] * north, m @ lag._frame
