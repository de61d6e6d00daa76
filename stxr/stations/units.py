"""The ways in which people spell a unit."""

import re

METRES = {
    **dict.fromkeys(["km", "kilometer", "kilometers", "kilometre", "kilometres"], 1000.0),
    **dict.fromkeys(["m", "meter", "meters", "metre", "metres"], 1.0),
    **dict.fromkeys(["ft", "foot", "feet"], 0.3048),
}
_SPELLINGS = {"degc": "°c", "celsius": "°c", "degreecelsius": "°c", "degreescelsius": "°c", "percent": "%"}


def metres(unit: object) -> float:
    """The size of the unit of an elevation, which is taken for m unless it is km or feet."""
    return METRES.get(str(unit).strip().lower(), 1.0)


def same_units(first: str, second: str) -> bool:
    """Whether two texts may mean one unit, as "MJ/m2", "MJ m-2" and "MJ m**-2" do. An empty one matches any."""
    powers = [
        re.sub(r"/([a-z]+)(\d?)", lambda m: f"{m[1]}-{m[2] or 1}", re.sub(r"[*^]", "", t.lower()))
        for t in (first, second)
    ]
    plain = [re.sub(r"[_ .]", "", text) for text in powers]
    return not all(plain) or len({_SPELLINGS.get(text, text) for text in plain}) == 1
