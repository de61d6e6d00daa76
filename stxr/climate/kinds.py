"""What kind of thing a variable is, as far as its name and its CF attributes tell. `bounds.py` then asks its values.

This table is the only place in the package that knows of rain, wind or humidity.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class Kind:
    """A family of variables, with the words and the units that give one away."""

    name: str
    #: Patterns for a whole word of its names, and for its whole units, in lower case and without spaces.
    words: str
    units: str = "(?!)"
    low: float = -np.inf
    high: float = np.inf


DIRECTION = Kind("direction", "direction|dir|wdir|winddir|wd|dd|ddvec|drct|windrichtung|bearing")
_TEMPERATURE = Kind(
    "temperature",
    r"temp\w*|t|t2m?|t[nxgm]k?|t(min|max|mean|avg|as\w*)|(min|max|mean)t(emp)?|dew\w*|td\w*|d2m|dpt",
    r"(deg(rees?)?_?|°|º)?(c|f|k|celsius|fahrenheit|kelvin)",
)
#: The first that fits is taken. Units decide before words, since "wind" is in a wind chill's name too.
_KINDS = (
    _TEMPERATURE,
    DIRECTION,
    Kind("share", r"rh\w*|relh\w*|hurs?|humid\w*|cloud\w*|clt|tcc", r"%(rh)?|percent|pct", low=0, high=100),
    Kind("oktas", "oktas?", "o[ck]tas?", low=0, high=9),
    Kind("amount", r"precip\w*|prcp|pr|ppt|rain\w*|rr\w*|tp|snow\w*|snwd|swe|discharge|runoff|niederschlag", low=0),
    Kind("radiation", r"radiation|irradiance|shortwave|solar|rsds|ssrd|ghi|sunshine|sun|sund|insolation", low=0),
    Kind("speed", r"speed|wind\w*|sfcwind\w*|wspd|ws|awnd|gust\w*|ff", r"kn(ots?)?|kts?|mph|km/?h(-1)?", low=0),
    Kind("concentration", r"concentration|visibility|pm10|pm25|ozone", r"[uµμ]g/?m\^?-?[3³]|pp[mb]v?", low=0),
)
_UNKNOWN = Kind("", "")
#: These words make a variable something that is derived, and may have either sign.
_SIGNED = r"anomal\w*|anom|difference|diff|change|tendency|error|bias|net|(east|north|up)ward|component|u|v|log"
_ANGLE_UNITS = r"|deg(rees?)?(_?(true|t|north|n))?|°|rad(ians?)?"
#: Within one quantity, a variable of a lower rank cannot exceed one of a higher rank. Others have the rank of a mean.
_MEAN_RANK = 1
_RANKS = {
    r"min(imum)?|tmin|tasmin|tnk?|mint(emp)?|dew\w*|td\w*|d2m|dpt|wetbulb|bulb": 0,
    r"max(imum)?|tmax|tasmax|txk?|maxt(emp)?|gust\w*|sfcwindmax": 2,
}
#: Temperatures of these are not the air's, and have no order with it.
_MEDIA = "soil|sea|water|surface|ground|grass|road|skin|forecast|model|apparent|chill|potential"


@dataclass(frozen=True)
class Description:
    """What a variable's labels say of it."""

    kind: Kind
    units: str
    rank: int
    #: Two variables can be ordered only if this is the same.
    quantity: tuple[str, ...]

    @classmethod
    def of(cls, name: str, attrs: Mapping[Any, Any]) -> "Description":
        """From a variable's name, units, standard name, long name and cell methods."""
        labels = [name, attrs.get("standard_name", ""), attrs.get("long_name", "")]
        words = _words(" ".join(map(str, labels)))
        units = str(attrs.get("units", "")).strip()
        # A standard name is the surest label: "U" is the humidity to one provider, and a wind's east part to another.
        kinds = [_kind(some, units.lower().replace(" ", "")) for some in (_words(str(labels[1])), words)]
        kind = kinds[0] if labels[1] and kinds[0] is not _UNKNOWN else kinds[1]
        # "The monthly mean of the daily minimum" is a minimum.
        statistics = words + _words(str(attrs.get("cell_methods", "")))
        ranks = [rank for pattern, rank in _RANKS.items() if _matching(pattern, statistics)]
        rank = ranks[0] if len(ranks) == 1 else _MEAN_RANK
        return cls(kind, units, rank, (kind.name, *_matching(_MEDIA, words)) if len(ranks) < 2 else (name,))

    def possible(self, highest: float) -> tuple[float, float]:
        """The limits of its values. A share whose values reach only to about 1 is not in percent."""
        is_fraction = self.kind.name == "share" and self.units in ("", "1") and highest <= _LARGEST_FRACTION
        return self.kind.low, 1.0 if is_fraction else self.kind.high

    @property
    def full_turn(self) -> float:
        """For a direction, the circle in its units."""
        return 2 * np.pi if self.units.lower().startswith("rad") else 360.0


_LARGEST_FRACTION = 1.1


def _words(text: str) -> list[str]:
    return re.findall(r"[^\W_]+", text.lower())


def _matching(pattern: str, words: list[str]) -> list[str]:
    return sorted({word for word in words if re.fullmatch(pattern, word)})


def _kind(words: list[str], units: str) -> Kind:
    if _matching(_SIGNED, words):
        return _UNKNOWN
    by_units = [kind for kind in _KINDS if re.fullmatch(kind.units, units)]
    by_words = [kind for kind in _KINDS if _matching(kind.words, words)]
    # Codes such as RH mean rain to one provider and humidity to another, so the units must not contradict.
    by_words = [kind for kind in by_words if _may_have(kind, units)]
    return next(iter(by_units + by_words), _UNKNOWN)


def _may_have(kind: Kind, units: str) -> bool:
    if kind is DIRECTION:
        return bool(re.fullmatch(_ANGLE_UNITS, units))
    return kind.name not in ("share", "temperature") or units in ("", "1")
