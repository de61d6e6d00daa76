"""The contract that every covariance model keeps, and the sum of models."""

import functools
from collections.abc import Callable, Iterable, Sequence
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike

from stxr.errors import StxrError, listing
from stxr.models.lag import Lag, interpolated, lag_along_east
from stxr.models.parameters import Parameter, checked, checked_correlation, frozen, interval

#: Every subclass defined in this process, oldest first, so that one from a notebook is found by name.
SUBCLASSES: list[type["Model"]] = []


class Model:
    """A covariance between several variables, in space and time.

    A parameter that you give is fixed, and one that you leave out is estimated. ``shared`` names the
    parameters that take one value for all variables. Models are immutable, and add up.

    A new family subclasses this, declares each further `Parameter` as a class attribute, and writes
    `covariance`. It inherits ``sigma`` and ``beta``, and uses them only through `amplitude`.
    """

    #: The standard deviation of each variable, in the units of the standardised data.
    sigma = Parameter("[0, inf)", start=1.0, per_variable=True)
    #: The correlation matrix of the variables, which may be singular. A number fills its off-diagonal.
    beta = Parameter("[-1, 1]", start=0.0)

    _parameters: ClassVar[dict[str, Parameter]] = {}
    #: The family's rough share of the variance at the start of a search, relative to the other parts.
    _start_share: ClassVar[float] = 1.0
    _children: tuple["Model", ...] = ()
    # The number of variables, once every value has been spelled out for each of them.
    _size: int | None = None
    shared: tuple[str, ...] = ()

    def __init_subclass__(cls) -> None:
        members = {name: value for base in reversed(cls.__mro__) for name, value in vars(base).items()}
        cls._parameters = {name: value for name, value in members.items() if isinstance(value, Parameter)}
        if "covariance" in vars(cls):
            cls.covariance = _with_full_values(vars(cls)["covariance"])  # type: ignore[method-assign]
        SUBCLASSES.append(cls)

    def __init__(self, *, shared: str | Iterable[str] = (), **values: ArrayLike | None) -> None:
        family = type(self).__name__
        if unknown := values.keys() - self._parameters.keys():
            raise StxrError(
                f"{family} has no parameter {listing(sorted(unknown))}. It has {listing(self._parameters, 20)}."
            )
        for name, parameter in self._parameters.items():
            value, label = values.get(name, parameter.default), f"{family}'s {name}"
            if value is not None:
                value = checked_correlation(label, value) if name == "beta" else checked(label, parameter, value)
            vars(self)[name] = value
        vars(self)["shared"] = (shared,) if isinstance(shared, str) else tuple(shared)
        for name in self.shared:
            if name not in self._parameters or not self._parameters[name].per_variable:
                choices = [key for key, parameter in self._parameters.items() if parameter.per_variable]
                raise StxrError(f"{family} cannot share {name!r}. It can share {listing(choices)}.")
            if vars(self)[name] is not None and np.ptp(vars(self)[name]) > 0:
                raise StxrError(f"{family}'s {name} is shared, so give it a single value.")
        check_limits(self, 2)
        variable_count(self)

    def covariance(self, h: ArrayLike, u: ArrayLike) -> np.ndarray:
        """``C[i, j, ...]`` = Cov(Z_i(s, t), Z_j(s + h, t + u)), for distances in km and signed lags in steps.

        Inside a family's own method, ``h`` and ``u`` are float arrays of one shape, and a per-variable
        parameter is an array with a value for each variable. For a model that depends on direction, ``h``
        points east. Where ``h`` is 0, both ends are the same station. For a model that depends on the sites,
        both are at sea level, and any other attribute is 0.
        """
        if type(self).lag_covariance is Model.lag_covariance:
            raise _undefined(self)
        return np.array(complete(self).lag_covariance(lag_along_east(*_as_lags(h, u))))

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        """``C[i, j, ...]`` at a whole `Lag`. Override it if direction, or which sites they are, matters."""
        if type(self).covariance is Model.covariance:
            raise _undefined(self)
        return interpolated(self.covariance, lag)

    @property
    def amplitude(self) -> np.ndarray:
        """The matrix ``sigma[i] * sigma[j] * beta[i, j]``, to which ``C[i, j]`` must be proportional."""
        model = complete(self)
        return np.outer(model.sigma, model.sigma) * model.beta

    def __add__(self, other: "Model") -> "Model":
        if not isinstance(other, Model):
            return NotImplemented
        return Sum((*parts_of(self), *parts_of(other)))

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(f"Models are immutable. Make a new {type(self).__name__} to change {name}.")

    def __delattr__(self, name: str) -> None:
        self.__setattr__(name, None)

    def _key(self) -> tuple:
        values = (vars(self)[name] for name in self._parameters)
        plain = tuple(None if v is None else np.asarray(v).tobytes() for v in values)
        return type(self), plain, self.shared, self._children

    def __eq__(self, other: object) -> bool:
        return self is other or (isinstance(other, Model) and self._key() == other._key())

    def __hash__(self) -> int:
        return hash(self._key())

    def __repr__(self) -> str:
        arguments = [repr(child) for child in self._children]
        for name, parameter in self._parameters.items():
            value = vars(self)[name]
            if not np.array_equal(value, parameter.default):  # type: ignore[arg-type]
                arguments.append(f"{name}={_short(None if value is None else np.asarray(value).tolist())}")
        if self.shared:
            arguments.append(f"shared={self.shared}")
        return f"{type(self).__name__}({', '.join(arguments)})"

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({k: frozen(v) if isinstance(v, np.ndarray) else v for k, v in state.items()})


def _short(value: Any) -> str:
    if isinstance(value, list):
        return f"[{', '.join(map(_short, value))}]"
    return "None" if value is None else f"{value:.6g}"


def _undefined(model: Model) -> StxrError:
    return StxrError(f"{type(model).__name__} must define covariance(self, h, u).")


def _as_lags(h: ArrayLike, u: ArrayLike) -> Sequence[np.ndarray]:
    return np.broadcast_arrays(np.asarray(h, dtype=float), np.asarray(u, dtype=float))


def _with_full_values(method: Callable) -> Callable:
    @functools.wraps(method)
    def covariance(self: Model, h: ArrayLike, u: ArrayLike) -> np.ndarray:
        return method(complete(self), *_as_lags(h, u))

    return covariance


class Composite(Model):
    """A model made of others, which hold the variances."""

    sigma = beta = None  # type: ignore[assignment]
    #: How many more dimensions the models inside see than this one does.
    added_dimensions: ClassVar[int] = 0

    def __init__(self, children: Sequence[Model], **values: Any) -> None:
        vars(self)["_children"] = tuple(children)
        super().__init__(**values)


class Sum(Composite):
    """The sum of independent processes."""

    def __init__(self, parts: Sequence[Model]) -> None:
        super().__init__(parts)

    @property
    def parts(self) -> tuple[Model, ...]:
        """The models that are added."""
        return self._children

    def lag_covariance(self, lag: Lag) -> np.ndarray:
        return functools.reduce(np.add, (part.lag_covariance(lag) for part in complete(self).parts))

    def __repr__(self) -> str:
        return " + ".join(map(repr, self.parts))


def parts_of(model: Model) -> tuple[Model, ...]:
    """The parts of a sum, or else the model alone."""
    return model.parts if isinstance(model, Sum) else (model,)


# A family may call its parameters anything. So what the package needs to know of a model are functions here, and
# not attributes whose names could clash.


def parameters_of(model: Model | type[Model]) -> dict[str, Parameter]:
    """The declarations of a model's own parameters, in their order."""
    return model._parameters


def values_of(model: Model) -> dict[str, Any]:
    """The values of a model's own parameters, with None for those that are left to estimate."""
    return {name: vars(model)[name] for name in model._parameters}


def children_of(model: Model) -> tuple[Model, ...]:
    """The parts of a sum, or the model in a wrapper. A family has none."""
    return model._children


def start_share(family: Model) -> float:
    """A family's rough share of the variance at the start of a search, relative to the other parts."""
    return family._start_share


def with_values(model: Model, **values: Any) -> Any:
    """A copy with other values, which are not checked."""
    copy = object.__new__(type(model))
    vars(copy).update(vars(model), **values)
    return copy


def with_children(model: Model, children: Iterable[Model]) -> Model:
    """A sum or a wrapper with other models in it."""
    return with_values(model, _children=tuple(children))


def nodes(model: Model) -> list[Model]:
    """The model and all that it is made of, parents first."""
    return [model, *(node for child in model._children for node in nodes(child))]


def dimensions_of_nodes(model: Model, dimensions: int) -> list[int]:
    """The number of dimensions in which each of the `nodes` must be valid, on a network that has so many."""
    inside = dimensions + (model.added_dimensions if isinstance(model, Composite) else 0)
    return [dimensions, *(own for child in model._children for own in dimensions_of_nodes(child, inside))]


def families(model: Model) -> list[Model]:
    """The `nodes` that are neither sums nor wrappers, and so hold the variances."""
    return [node for node in nodes(model) if not node._children]


def has_free_values(model: Model) -> bool:
    """Whether anything is left to estimate."""
    return any(value is None for node in nodes(model) for value in values_of(node).values())


def updated(model: Model, changes: Iterable[dict[str, Any]]) -> Model:
    """The model with new, unchecked values: one dictionary for each of its `nodes`."""
    remaining = iter(changes)
    values = next(remaining)
    if model._children:
        values = {**values, "_children": tuple(updated(child, remaining) for child in model._children)}
    return with_values(model, **values) if values else model


def terms(model: Model) -> list[Model]:
    """Models that add up to this one, each a single family inside whatever wraps it."""
    if not model._children:
        return [model]
    inner = [term for child in model._children for term in terms(child)]
    return inner if isinstance(model, Sum) else [with_children(model, [term]) for term in inner]


def variable_count(model: Model) -> int | None:
    """The number of variables that the given values imply, if they imply one."""
    sizes = {
        f"{type(node).__name__}'s {name} has {len(value)}": len(value)
        for node in nodes(model)
        for name, parameter in node._parameters.items()
        if isinstance(value := vars(node)[name], np.ndarray) and not parameter.components
    }
    if len(set(sizes.values())) > 1:
        raise StxrError(f"The parameters disagree on the number of variables: {listing(sizes)}.")
    return next(iter(sizes.values()), None)


def for_variables(model: Model, count: int) -> Model:
    """The model with each given value spelled out for `count` variables."""
    if (implied := variable_count(model)) not in (None, count):
        raise StxrError(f"The model has values for {implied} variables, but there are {count}.")
    changes = []
    for node in nodes(model):
        values: dict[str, Any] = {}
        for name, parameter in node._parameters.items():
            value = vars(node)[name]
            if name == "beta" and count == 1:
                values[name] = frozen(np.ones((1, 1)))
            elif name == "beta" and isinstance(value, float):
                matrix = np.where(np.eye(count), 1.0, value)
                values[name] = checked_correlation(f"{type(node).__name__}'s beta", matrix)
            elif parameter.per_variable and value is not None:
                values[name] = frozen(np.broadcast_to(value, count))
        changes.append(values)
    return updated(model, changes)


def complete(model: Any, count: int | None = None) -> Any:
    """The model, ready to be evaluated: no value is left out, and each is spelled out for every variable."""
    if model._size is not None and count in (None, model._size):
        return model
    count = count or variable_count(model) or 1
    model = for_variables(model, count)
    for node in nodes(model):
        if missing := [name for name in node._parameters if vars(node)[name] is None]:
            raise StxrError(
                f"{type(node).__name__} has no value for {listing(missing, 20)}. "
                "Give every value, or use the model of a fit."
            )
    return filled(model, [{}] * len(nodes(model)), count)


def filled(template: Model, changes: Iterable[dict[str, Any]], count: int) -> Model:
    """`updated`, for values that leave nothing out and are spelled out for `count` variables. That is not checked."""
    return updated(template, ({**values, "_size": count} for values in changes))


def check_limits(model: Model, dimensions: int) -> None:
    """Refuse given values that are legal one by one, but not together or not in so many dimensions."""
    for node, own_dimensions in zip(nodes(model), dimensions_of_nodes(model, dimensions), strict=True):
        for name, parameter in node._parameters.items():
            if parameter.limits is None or (value := vars(node)[name]) is None:
                continue
            lower, upper = interval(parameter, vars(node), own_dimensions)
            if np.any(value < lower - 1e-12) or np.any(value > upper + 1e-12):
                where = " on a network this wide, where distances are chords" if dimensions == 3 else ""
                where += ", with height as a further dimension" if own_dimensions > dimensions else ""
                raise StxrError(
                    f"{type(node).__name__}'s {name} = {value} is out of bounds{where}. With the other "
                    f"values as given, it must lie between {lower:.4g} and {upper:.4g}."
                )
