"""The structures among which ``fit("auto")`` chooses. Each is one change to the best so far."""

from collections.abc import Callable
from dataclasses import dataclass

from stxr.models.gneiting import Matern
from stxr.models.model import Model, Sum, families, parts_of, values_of
from stxr.models.temporal import Local, Temporal
from stxr.models.wrappers import Advected, Anisotropic, Wrapper

AUTO = "auto"
#: The wide Matérn that takes the place of the temporal part starts at so many times the other's range.
_WIDER = 4
_PLANE = 2


@dataclass(frozen=True)
class Proposal:
    """A model whose values are open, and the same with some values at which to start."""

    model: Model
    start: Model


#: From an open model, its fit and the dimensions of space, to another model if there is one to try.
Change = Callable[[Model, Model, int], Proposal | None]


def default_model() -> Model:
    """Where the choice begins."""
    return Temporal() + Matern() + Local()


def richest_model(dimensions: int) -> Model:
    """A model with every kind of parameter that a choice may have, so that a window can be chosen for all."""
    field = Advected(Anisotropic(Matern())) if dimensions == _PLANE else Matern()
    return Temporal() + field + Local()


def with_second_matern(model: Model, fitted: Model, dimensions: int) -> Proposal:
    """On a wide network, no signal is the same everywhere. The regional one then has a range too."""
    temporal, field, local = parts_of(fitted)
    wide = Matern(sigma=temporal.sigma, beta=temporal.beta, range=_WIDER * values_of(field)["range"], nu=1)
    return Proposal(Matern() + Matern() + Local(), wide + Matern(sigma=field.sigma, beta=field.beta) + local)


def _wrapping(wrapper: type[Wrapper]) -> Change:
    def wrapped(model: Model) -> Model:
        return Sum([wrapper(part) if isinstance(families(part)[0], Matern) else part for part in parts_of(model)])

    def change(model: Model, fitted: Model, dimensions: int) -> Proposal | None:
        # Chords have no directions.
        return Proposal(wrapped(model), wrapped(fitted)) if dimensions == _PLANE else None

    return change


#: In the order in which they are tried.
CHANGES: tuple[Change, ...] = (with_second_matern, _wrapping(Anisotropic), _wrapping(Advected))
