"""Linear maps of the lag. They keep any stationary covariance valid, so they wrap any model."""

from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.models.lag import Lag, drifted, mapped
from stxr.models.model import Composite, Model, children_of, complete
from stxr.models.parameters import Parameter


class Wrapper(Composite):
    """A model that sees the lag in another way, and leaves the rest to the `model` inside it.

    A new wrapper subclasses this, declares each `Parameter`, and writes ``lag_covariance``. If the model inside then
    sees a space of more dimensions, the class attribute ``added_dimensions`` says how many more. A wrapper hands on
    the attributes of its model, so ``Vertical(Matern(nu=1)).nu`` is 1.
    """

    def __init__(self, model: Model, **values: Any) -> None:
        if not isinstance(model, Model):
            name = type(self).__name__
            raise StxrError(f"{name} wraps a model, as in {name}(Matern()), not {model!r}.")
        super().__init__([model], **values)

    @property
    def model(self) -> Model:
        """The model inside."""
        return children_of(self)[0]

    @property
    def sigma(self) -> Any:  # type: ignore[override]
        return self.model.sigma

    @property
    def beta(self) -> Any:  # type: ignore[override]
        return self.model.beta

    def __getattr__(self, name: str) -> Any:
        # Private names are asked for while a copy is still empty.
        if name.startswith("_"):
            raise AttributeError(f"{type(self).__name__} has no attribute {name!r}")
        return getattr(self.model, name)


def _check_plane(wrapper: Wrapper, lag: Lag) -> None:
    if lag.east is None:
        raise StxrError(
            f"{type(wrapper).__name__} needs an east and a north, and this network is too wide to lie on "
            "a plane. Leave the wrapper out, or select stations within 1,500 km of their centre."
        )


class Advected(Wrapper):
    """A model that drifts with a ``velocity``: C(h - velocity u, u)."""

    #: Towards east and north. Standing still is a local optimum, so the search starts from the data's drift.
    velocity = Parameter("(-inf, inf)", start=lambda data: data.velocity, units="km/step", components=("east", "north"))

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        _check_plane(self, lag)
        wrapper = complete(self)
        return wrapper.model.lag_covariance(drifted(lag, wrapper.velocity))


class Anisotropic(Wrapper):
    """A model whose ``range`` holds along the direction ``angle``, and is shorter by ``ratio`` across it."""

    #: The direction of the long axis, clockwise from north.
    angle = Parameter("[0, 180]", start=lambda data: data.angle, units="degrees", periodic=True)
    #: The short range over the long one.
    ratio = Parameter("(0, 1]", start=0.8)

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        _check_plane(self, lag)
        wrapper = complete(self)
        return wrapper.model.lag_covariance(mapped(lag, lengthening(wrapper)))


def lengthening(anisotropic: Anisotropic) -> np.ndarray:
    """The map of the plane after which the range is the same in all directions."""
    angle = np.radians(anisotropic.angle)
    across = np.array([np.cos(angle), -np.sin(angle)])
    return np.eye(2) + (1 / anisotropic.ratio - 1) * np.outer(across, across)
