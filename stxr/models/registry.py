"""Families by name, through the entry-point group ``stxr.models``. Only what is asked for is imported."""

import re
import sys
from functools import cache
from importlib.metadata import Distribution, EntryPoint, entry_points

from stxr.errors import StxrError, listing, warn
from stxr.models.model import SUBCLASSES, Model


@cache
def _entries() -> dict[str, list[EntryPoint]]:
    found: dict[str, list[EntryPoint]] = {}
    for entry in entry_points(group="stxr.models"):
        found.setdefault(_snake_case(entry.name), []).append(entry)
    return found


def _distribution(entry: EntryPoint) -> str:
    return _name_of_distribution(entry.dist) if entry.dist else entry.value


@cache
def _name_of_distribution(distribution: Distribution) -> str:
    """Each look at it would parse the package's whole README again."""
    return distribution.name


def _built_in(entries: list[EntryPoint]) -> list[EntryPoint]:
    return [entry for entry in entries if _distribution(entry) == "stxr"]


def _snake_case(name: str) -> str:
    """The one spelling of a name, which a model text can hold."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])|(?<=[A-Z])(?=[A-Z][a-z])|\W", "_", name).lower()


def _points_to(entry: EntryPoint, cls: type) -> bool:
    """Whether an entry point stands for a class. Nothing is imported, and a malformed one stands for none."""
    module, _, attribute = entry.value.partition(":")
    return getattr(sys.modules.get(module.strip()), attribute.strip(), None) is cls


def _packaged_name(cls: type) -> str | None:
    for name, entries in _entries().items():
        if any(_points_to(entry, cls) for entry in (len(entries) > 1 and _built_in(entries)) or entries):
            return name
    return None


def _unpackaged() -> dict[str, type[Model]]:
    """The families that were defined in this process. A notebook cell that is run again replaces its own."""
    return {
        _snake_case(cls.__name__): cls
        for cls in SUBCLASSES
        if not cls.__module__.startswith("stxr.") and not cls.__name__.startswith("_") and not _packaged_name(cls)
    }


def list_models() -> list[str]:
    """The names of all families and wrappers: built in, from plugins, and defined in this process."""
    return sorted(_entries().keys() | _unpackaged().keys())


def name_of(cls: type[Model]) -> str:
    """The name of a family's entry point, or else its class name in snake case."""
    return _packaged_name(cls) or _snake_case(cls.__name__)


def family(name: str) -> type[Model]:
    """The class with this name."""
    name = _snake_case(name)
    if name not in _entries() and name not in _unpackaged():
        # The plugin may have been installed since this process last looked.
        _entries.cache_clear()
    entries = _entries().get(name)
    if not entries:
        if name in _unpackaged():
            return _unpackaged()[name]
        raise StxrError(
            f"There is no model named {name!r}. The known ones are {listing(list_models(), 50)}. "
            "If it comes from a plugin, install that. If it is a class of your own, define it first."
        )
    entry = (_built_in(entries) or entries)[0]
    if len(entries) > 1:
        clash = f"The model name {name!r} is claimed by {' and '.join(sorted(map(_distribution, entries)))}."
        if _distribution(entry) != "stxr":
            raise StxrError(f"{clash} Uninstall one of them, or pass the class itself.")
        warn(f"{clash} A plugin cannot take a built-in name, so the built-in model is used.")
    origin = f"The model {name!r} of the plugin {_distribution(entry)}"
    try:
        cls = entry.load()
    except (Exception, SystemExit) as error:
        raise StxrError(f"{origin} failed to load: {type(error).__name__}: {error}") from error
    if not (isinstance(cls, type) and issubclass(cls, Model)):
        raise StxrError(f"{origin} is not a subclass of stxr.Model.")
    return cls
