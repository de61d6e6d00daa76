"""Models as text, such as ``"temporal + advected(matern(b=0))"``, and as plain data. Nothing is executed."""

import ast
from collections import Counter
from typing import Any

import numpy as np

from stxr.errors import StxrError
from stxr.models.model import Model, Sum, parts_of, values_of
from stxr.models.registry import family, name_of
from stxr.models.terrain import Vertical
from stxr.models.wrappers import Wrapper


def as_model(model: Any) -> Model:
    """The model that a text, a class or a model stands for."""
    if isinstance(model, Model):
        return model
    if isinstance(model, type) and issubclass(model, Model):
        return _build(model, [], {})
    if not isinstance(model, str):
        given = repr(model) if "\n" not in repr(model) else f"a {type(model).__name__}"
        raise StxrError(f"A model is an stxr.Model or a text like 'temporal + matern', not {given}.")
    try:
        return _from_syntax(ast.parse(model.strip(), mode="eval").body)
    except StxrError:
        raise
    except (SyntaxError, ValueError, TypeError, RecursionError, MemoryError):
        raise StxrError(f"Cannot read the model {model!r}. Write it like 'temporal + advected(matern(b=0))'.") from None


def _from_syntax(node: ast.expr) -> Model:
    match node:
        case ast.BinOp(left, ast.Add(), right):
            return _from_syntax(left) + _from_syntax(right)
        case ast.Name(name):
            return _build(family(name), [], {})
        case ast.Call(ast.Name(name), arguments, keywords):
            values = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in keywords}
            return _build(family(name), [_from_syntax(argument) for argument in arguments], values)
    raise SyntaxError


def _build(cls: type[Model], inner: list[Model], values: dict[str, Any]) -> Model:
    if issubclass(cls, Wrapper) and len(inner) != 1:
        name = name_of(cls)
        raise StxrError(f"{name} wraps one model. Write it like '{name}(matern)'.")
    return cls(*inner, **values)


def as_text(model: Model) -> str:
    """The names of a model's families, without values."""
    if isinstance(model, Sum):
        return " + ".join(map(as_text, model.parts))
    return name_of(type(model)) + (f"({as_text(model.model)})" if isinstance(model, Wrapper) else "")


def numbered(names: list[str]) -> list[str]:
    """The names, with a number after each that occurs more than once."""
    total = Counter(names)
    return [f"{name} {names[: k + 1].count(name)}" if total[name] > 1 else name for k, name in enumerate(names)]


def part_names(model: Model) -> list[str]:
    """A distinct name for each part of a sum. A part keeps its name when it is adapted to the terrain."""
    return numbered([as_text(part.model if isinstance(part, Vertical) else part) for part in parts_of(model)])


def to_plain(model: Model) -> dict[str, Any]:
    """A model as lists, numbers and text."""
    if isinstance(model, Sum):
        return {"parts": [to_plain(part) for part in model.parts]}
    cls, name = type(model), name_of(type(model))
    if name.startswith("_"):
        raise StxrError(f"The class {cls.__name__} is private, so it cannot be read back by name. Rename the class.")
    found = family(name)
    if (found.__module__, found.__qualname__) != (cls.__module__, cls.__qualname__):
        raise StxrError(
            f"The class {cls.__name__} would be read back as {found.__module__}.{found.__name__}, "
            f"which also has the name {name!r}. Rename the class."
        )
    plain: dict[str, Any] = {
        "family": name,
        "values": {key: np.asarray(value).tolist() for key, value in values_of(model).items()},
        "shared": list(model.shared),
    }
    return {**plain, "model": to_plain(model.model)} if isinstance(model, Wrapper) else plain


def from_plain(plain: dict[str, Any]) -> Model:
    """The inverse of `to_plain`."""
    if "parts" in plain:
        return Sum([from_plain(part) for part in plain["parts"]])
    inner = [from_plain(plain["model"])] if "model" in plain else []
    return _build(family(plain["family"]), inner, {**plain["values"], "shared": plain["shared"]})
