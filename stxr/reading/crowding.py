"""Tables in which most stations and times have several rows.

Such rows are no duplicates. A column that tells them apart was not understood, and `duplicates=` would
throw most of the data away.
"""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing, warn
from stxr.reading.records import Records

#: A table is crowded if this share of its distinct rows, and at least so many, repeat a station and a time.
_CROWDED_SHARE = 0.4
_FEWEST_REPEATS = 3


def _distinct_rows(part: Records) -> pd.DataFrame:
    # No variable is called station or time.
    return pd.DataFrame({"station": part.ids, "time": part.times, **part.values}).drop_duplicates()


def _repeats(rows: pd.DataFrame) -> int:
    """How many rows repeat a station and a time, if they crowd the table. Else 0."""
    count = int(rows.duplicated(["station", "time"]).sum())
    return count if count >= max(_FEWEST_REPEATS, _CROWDED_SHARE * len(rows)) else 0


def refuse(parts: Sequence[Records]) -> None:
    """Stop at a crowded table, and name the columns that could tell its rows apart."""
    for part in parts:
        rows = _distinct_rows(part)
        if not (repeats := _repeats(rows)):
            continue
        telling = [name for name in part.values if _tells_apart(rows, name)]
        if telling:
            # Where there are ids already, a second column of them would merge the true stations.
            as_ids = "" if len(set(part.ids)) > 1 else f"'station={telling[0]}', or "
            cure = (
                f"The column {listing(map(repr, telling), 3)} tells them apart. Say in columns= what it is: "
                f"{as_ids}'time=DATE+{telling[0]}' with the date's column, or "
                f"'variable={telling[0]},value=VALUE' with the values' column."
            )
        else:
            cure = "Name the columns of the station and of the whole time, as in columns='station=Code,time=Day+Hour'."
        raise StxrError(
            f"{part.label}: {repeats:,} of {len(rows):,} rows have the station and time of another row, but other "
            f"values. The columns were taken as {part.guesses['columns']}. {cure}"
        ) from None


def _tells_apart(rows: pd.DataFrame, name: str) -> bool:
    """Whether a column holds labels, not measurements, and makes the rows unique."""
    column = rows[name]
    is_label = not pd.api.types.is_float_dtype(column) or bool(np.all(column % 1 == 0))
    return is_label and not rows.duplicated(["station", "time", name]).any()


def warn_of_collapse(parts: Sequence[Records], duplicates: str) -> None:
    """Say so if `duplicates` is about to settle much of a table."""
    for part in parts:
        rows = _distinct_rows(part)
        if repeats := _repeats(rows):
            warn(
                f"{part.label}: duplicates={duplicates!r} reduces {len(rows):,} different rows to "
                f"{len(rows) - repeats:,}. If they are of other times or stations, name those columns with columns=."
            )
            return
