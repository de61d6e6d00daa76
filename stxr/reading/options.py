"""The arguments of `open_stations`, checked, whether they came as Python values or as plain strings."""

import codecs
import re
from collections.abc import Collection, Iterable, Mapping
from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from stxr.errors import StxrError, listing
from stxr.reading.providers import PROVIDERS

POSITIONS = ("lat", "lon", "x", "y", "elevation")
ROLES = ("station", "time", *POSITIONS, "name", "variable", "value", "skip")

# No weather variable takes these values, so they are safe to drop from any provider's table.
_USUAL_CODES = ("-999", "-999.9", "-9999", "-9999.9", "-99999")
_CHOICES = {
    "layout": ("long", "wide"),
    "duplicates": ("error", "first", "last", "mean"),
    "provider": (*PROVIDERS, "none"),
    "decimal": (".", ","),
}
_SEPARATOR_NAMES = {"tab": "\t", "\\t": "\t", "space": " ", "comma": ",", "semicolon": ";"}


@dataclass(frozen=True)
class Options:
    """What the caller settled. None leaves the matter to be guessed."""

    columns: Mapping[str, tuple[str, ...]] = field(default_factory=dict)
    layout: str | None = None
    variable: str | None = None
    units: Mapping[str, str] = field(default_factory=dict)
    missing: tuple[str, ...] = ()
    usual_codes: tuple[str, ...] = _USUAL_CODES
    duplicates: str = "error"
    date_format: str | None = None
    timezone: str | None = None
    provider: str | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    header: int | None = None
    sheet: str | None = None
    #: In seconds.
    step: float | None = None

    @classmethod
    def parse(cls, **given: Any) -> "Options":
        """Check the arguments, and bring each to one form."""
        given = {key: value for key, value in given.items() if value is not None}
        for key, choices in _CHOICES.items():
            if key in given:
                given[key] = _choice(key, given[key], choices)
        given |= {key: str(given[key]) for key in ("variable", "date_format", "sheet") if key in given}
        given["units"] = _pairs("units", given.get("units", {}))
        given["columns"] = {
            _choice("a role in columns", role, ROLES): _items(names, "+")
            for role, names in _pairs("columns", given.get("columns", {})).items()
        }
        if str(given.get("missing")).lower() == "false":
            given |= {"missing": (), "usual_codes": ()}
        if re.fullmatch(r"-?\d+,\d", str(given.get("missing"))):
            raise StxrError(
                f"missing={given['missing']!r} may be one code or two. Write a decimal point in one code, "
                "or a space after the comma between two."
            )
        given["missing"] = _items(given.get("missing"), ",")
        if "step" in given:
            given["step"] = _step(given["step"])
        for key, check, example in [
            ("separator", _separator, "one character, 'tab' or 'space'"),
            ("header", _line_number, "a line number, counted from 1"),
            ("encoding", lambda name: codecs.lookup(name).name, "an encoding such as 'cp1251'"),
            ("timezone", _timezone, "a zone such as 'Europe/Paris' or '+01:00'"),
        ]:
            if key not in given:
                continue
            try:
                given[key] = check(str(given[key]))
            except (ValueError, LookupError, OSError):
                raise StxrError(f"{key}={given[key]!r} should be {example}.") from None
        return cls(**given)


def _choice(key: str, value: object, choices: Collection[str]) -> str:
    if (chosen := str(value).lower()) not in choices:
        raise StxrError(f"{key} should be one of {listing(map(repr, choices), 20)}, not {value!r}.")
    return chosen


def _pairs(key: str, value: Any) -> dict[str, Any]:
    """A mapping, which may be written "a=b,c=d" or "a:b,c:d"."""
    if isinstance(value, Mapping):
        return dict(value)
    pairs = [re.split("[=:]", item, maxsplit=1) for item in str(value).split(",")]
    if not isinstance(value, str) or any(len(pair) != 2 for pair in pairs):
        raise StxrError(f"{key}={value!r} should be a dict, or a string such as 'a=b,c=d'.")
    return {name.strip(): text.strip() for name, text in pairs}


def _items(value: object, between: str) -> tuple[str, ...]:
    if isinstance(value, str):
        value = value.split(between)
    items = value if isinstance(value, Iterable) else [value]
    return tuple(text for item in items if item is not None and (text := str(item).strip()))


def _separator(text: str) -> str:
    if len(character := _SEPARATOR_NAMES.get(text.lower(), text)) != 1 or not character.isascii():
        raise ValueError(text)
    return character


def _line_number(text: str) -> int:
    if int(text) < 1:
        raise ValueError(text)
    return int(text)


def _step(value: Any) -> float:
    """The seconds in a duration. A bare number has no unit, and months and years have no one length."""
    text = str(value).strip()
    try:
        if not re.search("[a-zA-Z:]", text) or re.fullmatch(r"[\d. ]*(M|MS|ME)", text):
            raise ValueError(text)
        if isinstance(value, str):
            # pandas wants a number before the unit, and a capital only for days.
            value = re.sub(r"d$", "D", text.lower() if text[0].isdigit() else f"1{text.lower()}")
        length = pd.Timedelta(value).total_seconds()
        if not length >= 1:
            raise ValueError(text)
    except (ValueError, OverflowError):
        raise StxrError(
            f"step={text!r} should be a second or more, written like '10min', '1h' or '1D'. For months, "
            "use ds.resample."
        ) from None
    return length


def _timezone(name: str) -> str:
    pd.Timestamp(0, tz=name)
    return name
