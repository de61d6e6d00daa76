"""The sizes past which a file is refused. They are far above real use, and catch mistakes in it."""

import numpy as np
import pandas as pd

from stxr.errors import StxrError
from stxr.stations.stamps import YEAR

MOST_BYTES = 2**30
MOST_VALUES = 500_000_000
MOST_VARIABLES = 2000
#: An array of more cells than this must have a row of data for one cell in `SPARSEST`.
MOST_SPARSE_CELLS = 10_000_000
SPARSEST = 1000
#: A break in the record may pass one of these, but not both.
LONGEST_BREAK_YEARS = 50
LONGEST_BREAK_STEPS = 50_000
_GB_PER_VALUE = 8e-9


def check_variables(count: int, column: str) -> None:
    """Refuse a column that would name more variables than any table has."""
    if count > MOST_VARIABLES:
        raise StxrError(
            f"the column {column!r} names {count:,} variables, past the limit of {MOST_VARIABLES:,}. Name the "
            "right one with columns='variable=...'."
        )


def check_size(stations: int, times: int, variables: int, rows: int) -> None:
    """Refuse to spread `rows` rows over arrays that are too large, or nearly empty."""
    cells = stations * times
    shape = f"{stations:,} stations × {times:,} times"
    if cells > max(MOST_SPARSE_CELLS, SPARSEST * rows):
        raise StxrError(
            f"{rows:,} rows would spread over {shape}, past the limit of {SPARSEST:,} cells a row. Name the "
            "right station and time columns with columns=, or give a step= that the stations share. Scattered "
            "readings cannot be used: stxr needs fixed stations."
        )
    if cells * variables > MOST_VALUES:
        raise StxrError(
            f"{shape} × {variables} variables would take {_GB_PER_VALUE * cells * variables:,.1f} GB, past the "
            f"limit of {MOST_VALUES:,} values. Read fewer files, or leave variables out with columns='skip=A+B'."
        )


def check_breaks(times: pd.Index) -> None:
    """Refuse sorted, distinct times among which one lies ages from the rest."""
    if len(times) < 3:
        return
    # In seconds, because a break of three centuries overflows in nanoseconds.
    stamps = times.to_numpy("datetime64[s]") if isinstance(times, pd.DatetimeIndex) else times.to_numpy()
    gaps = np.diff(stamps).astype("timedelta64[s]").astype(float)
    at = int(gaps.argmax())
    step = max(np.quantile(gaps, 0.5, method="lower"), 1)
    if gaps[at] > max(LONGEST_BREAK_YEARS * YEAR, LONGEST_BREAK_STEPS * step):
        stray = times[at if at + 1 < len(times) / 2 else at + 1]
        raise StxrError(
            f"The time {stray} looks stray: nothing lies between {times[at]} and {times[at + 1]}, a break of "
            f"{gaps[at] / step:,.0f} steps. The limit is {LONGEST_BREAK_YEARS} years or "
            f"{LONGEST_BREAK_STEPS:,} steps. Correct the date, or drop it from a table with missing=."
        )
