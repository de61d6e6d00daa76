"""What the text of a unit means. pint decides, and is loaded only for texts that are spelled differently."""

import math
import re
from functools import cache
from typing import Any

METRES = {
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1000.0),
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}
_SPELLINGS = {"degc": "°c", "celsius": "°c", "degreecelsius": "°c", "degreescelsius": "°c", "percent": "%"}

#: Weather's words for a unit, in pint's. To pint, C is the coulomb, F the farad and mb the millibarn.
_WEATHER_WORDS = {
    r"(?i)^((deg(rees?)?|°|º|o)[ _]?)?(c|celsius|centigrade)$|^℃$": "degC",
    r"(?i)^((deg(rees?)?|°|º|o)[ _]?)?(f|fahrenheit)$": "degF",
    r"(?i)^((deg(rees?)?|°|º)[ _]?)?(k|kelvins?)$": "kelvin",
    r"(?i)\bpascals?\b": "pascal",
    r"(?i)\bmb\b": "mbar",
    r"(?i)\bkts?\b": "knot",
    r"(?i)\bkmh\b": "km/h",
    r"(?i)^(pct|% ?rh)$": "percent",
}
#: Factors such as "m2" and "s**-1", with no brackets. pint would evaluate any arithmetic, however long it takes.
_FACTORS = re.compile(r"(?:[\d.]+ )?(?:(?:[^\W\d]|[%°⁻])++(?:\s*(?:\*\*|\^)?\s*-?\d)?(?:\s*[*/.·]\s*|\s*))++|1")


def metres(unit: object) -> float:
    """The size of the unit of an elevation, which is taken for m unless it is another length."""
    words = str(unit or "").lower().split()
    if not words:
        return 1.0
    if words[0] in METRES:  # also "ft above sea level"
        return METRES[words[0]]
    size = convert(1.0, " ".join(words), "m")
    return 1.0 if size is None else size


def same_units(first: str, second: str) -> bool:
    """Whether two texts may mean one unit, as "MJ/m2" and "MJ m-2", or "hPa" and "mbar". An empty one matches any."""
    spellings = {_plain_spelling(first), _plain_spelling(second)}
    if "" in spellings or len(spellings) == 1:
        return True
    # Two points fix a scale. One would not tell degrees Celsius from kelvins.
    for value in (1.0, 2.0):
        converted = convert(value, first, second)
        if converted is None or not math.isclose(converted, value):
            return False
    return True


def _plain_spelling(text: str) -> str:
    """A unit without its letter case, its spaces and its way of writing powers."""
    text = re.sub(r"[*^]", "", text.lower())
    text = re.sub(r"/([a-z]+)(\d?)", lambda divisor: f"{divisor[1]}-{divisor[2] or 1}", text)
    text = re.sub(r"[_ .]", "", text)
    return _SPELLINGS.get(text, text)


def convert(value: float, unit: str, target: str) -> float | None:
    """A value in another unit, or None if a unit is unknown or the two measure different things."""
    import pint

    try:
        scale, own = _parse(unit)
        target_scale, wanted = _parse(target)
        return float(_registry().Quantity(value * scale, own).to(wanted).magnitude / target_scale)
    except (pint.PintError, ValueError, TypeError, ZeroDivisionError, AssertionError):
        # pint's parser gives any of these for a text that is no unit.
        return None


def _parse(text: str) -> tuple[float, Any]:
    """The leading number and the pint unit of a text such as "0.1 kg m-2"."""
    text = text.strip()
    if not _FACTORS.fullmatch(text):
        raise ValueError(text)
    scale = 1.0
    if number := re.match(r"[\d.]+( |$)", text):
        scale = float(number[0])
        text = text[number.end() :]
    for pattern, word in _WEATHER_WORDS.items():
        text = re.sub(pattern, word, text)
    # CF writes a power with no sign before it, and may write a product with a point.
    text = re.sub(r"(?<=[a-zA-Z])(-?\d)", r"**\1", text)
    return scale, _registry().parse_units(text.replace(".", "*"))


@cache
def _registry() -> Any:
    import pint

    return pint.UnitRegistry()
