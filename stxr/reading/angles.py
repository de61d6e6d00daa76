"""Latitudes and longitudes that are written with minutes and seconds, or with a hemisphere."""

import re

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.reading import cells

_NUMBER = r"\d+(?:[.,]\d+)?"
_SIDE = r"(?:north|south|east|west|[NSEWO])(?![^\W\d])"
#: An angle within a sentence. Without marks, its parts are only taken for one angle if a hemisphere follows.
IN_TEXT = (
    rf"\d+ \d\d(?: {_NUMBER})? ?{_SIDE}"
    rf"|(?:[NSEW] ?)?[-+−]?{_NUMBER}(?: ?(?:[°º:]|deg(?:rees)?\b)(?: ?{_NUMBER} ?[:'′’](?: ?{_NUMBER}(?:[\"″”]|'')?)?"
    rf"|{_NUMBER})?)?(?: ?{_SIDE})?"
)
_BETWEEN = r"(?:\s*(?:[°º:'′’d-]|deg(?:rees)?)\s*|\s+)"
_ANGLE = re.compile(
    rf"(?P<before>[NSEW])?\s*(?P<sign>[-+−])?\s*(?P<degrees>{_NUMBER})"
    rf"(?:{_BETWEEN}(?P<minutes>{_NUMBER})(?:{_BETWEEN}(?P<seconds>{_NUMBER}))?)?"
    rf"\s*(?:[°º'′’\"″”]+|deg(?:rees)?)?\s*(?P<after>{_SIDE})?",
    re.IGNORECASE,
)
#: Degrees, minutes and seconds with nothing between them, as in 402443N.
_PACKED = re.compile(r"^(\d{2,3})(\d\d)(\d\d)(?=[NSEW]$)")
#: The letters of the positive and the negative side. O is east in German and west in French, so it is neither.
SIDES = {"lat": "NS", "lon": "EW"}
_WORDS = {"lat": "latitude", "lon": "longitude"}


def degrees(text: str, role: str) -> float:
    """The decimal degrees of a "lat" or a "lon" such as ``-00:30:00`` or ``48°51'N``, or NaN if it is none."""
    match = _ANGLE.fullmatch(_PACKED.sub(r"\1 \2 \3", text.strip()))
    if not match:
        return np.nan
    parts = [float(part.replace(",", ".")) for part in match.group("degrees", "minutes", "seconds") if part]
    side = ((match["before"] or "") + (match["after"] or "")[:1]).upper()
    is_negative = match["sign"] in ("-", "−")
    if any(part % 1 for part in parts[:-1]) or any(part > 60 for part in parts[1:]):
        return np.nan
    if side not in ("", *SIDES[role]) or (is_negative and side == SIDES[role][0]):
        return np.nan
    size = sum(part / 60**place for place, part in enumerate(parts))
    return -size if is_negative or side == SIDES[role][1] else size


def read(numbers: cells.Numbers, role: str) -> np.ndarray:
    """A column of latitudes or longitudes, in decimal degrees."""
    if numbers.strays():
        found = np.array([degrees(word, role) for word in numbers.words])
        found[~numbers.filled] = np.nan
        if (wrong := numbers.filled & np.isnan(found)).any():
            raise unreadable(numbers.column, wrong[numbers.rows], role)
        found[np.isin(found, cells.codes(numbers.options.missing + numbers.options.usual_codes))] = np.nan
        return found[numbers.rows]
    # Degrees have no thousands, so whichever mark is there is the decimal one.
    mark = "," if any("," in word for word in numbers.words) else "."
    return numbers.values({mark}, plain_point=True)


def unreadable(column: pd.Series, wrong: np.ndarray, role: str) -> StxrError:
    return StxrError(
        f"{cells.locate(column, wrong)} is not a {_WORDS[role]} in degrees, such as -2.5 or 2°30'{SIDES[role][1]}. "
        "Correct it, or name other columns with columns=. With columns='lat=,lon=', no column is a position."
    )


def by_name(values: np.ndarray, unit: str) -> np.ndarray:
    """Degrees north or east, from unsigned ones whose `unit` says that they are counted south or west."""
    is_reversed = re.fullmatch(r"(?i)(°|deg(rees?)?)?[ _]?([SW]|south|west)", unit)
    return -np.abs(values) if is_reversed else values
