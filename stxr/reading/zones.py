"""Time zones that a table names apart from its stamps: in the name of a column, or in a column of their own."""

import re
from collections.abc import Sequence

import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import cells
from stxr.reading.times import Clock

_UTC = re.compile(r"(?i)(?<![a-z])(utc|gmt)(?![a-z]| ?[+-] ?0*[1-9]| ?[+-] ?0+:?[1-9])")
_OFFSET = re.compile(r"(?i)(?<![a-z])(?:utc|gmt) ?(?P<sign>[+-]) ?(?P<hours>\d\d?):?(?P<minutes>\d\d)?")
_ZONE_COLUMN = re.compile(r"(?i)time[ _]?zone|tz(_cd)?|zeitzone|aikavyöhyke|utc[ _]?offset.*")


def says_utc(name: str) -> bool:
    """Whether a column's name says that its times are in UTC."""
    return bool(_UTC.search(name))


def warn_of_unused(frame: pd.DataFrame, time_columns: Sequence[str], clock: Clock, label: str) -> None:
    """Say so if times of day stay as they are written, though the table tells how they differ from UTC."""
    if clock.zone or not clock.naive.any():
        return
    offset = _OFFSET.search(" ".join(time_columns))
    zone_columns = [name for name in frame.columns if _ZONE_COLUMN.fullmatch(name)]
    if not (offset or zone_columns) or (clock.local == clock.local.astype("datetime64[D]")).all():
        return
    if offset:
        zone = f"{offset['sign']}{offset['hours']:0>2}:{offset['minutes'] or '00'}"
        warn(f"{label}: the times are in {offset[0]}, and are kept as they are. For UTC, give timezone={zone!r}.")
    for name in zone_columns:
        zones = sorted(set(cells.texts(frame[name])) - {""})
        if len(zones) > 1:
            warn(
                f"{label}: the times are kept as they are, though column {name!r} has the zones {listing(zones)}. "
                "For the summer and winter time of one place, give timezone=, such as 'America/New_York'. Stations "
                "in different zones must be read apart, each with its own timezone=."
            )
