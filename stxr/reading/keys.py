"""Which columns tell the rows of a table apart.

A key has a whole number for each row, counted from 0. Rows with the same cells have the same number.
"""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from stxr.reading import cells, columns, headers
from stxr.reading.columns import Roles
from stxr.stations import cadence
from stxr.stations.stamps import seconds

#: Rows are crowded if this share of them repeat another's key, and unique if no more than the other share do.
CROWDED = 0.25
STRAY_REPEATS = 0.02
#: If two stations take turns, each one's step is twice the table's mean gap. If they read together, it is the same.
_LONGER_STEP = 1.5
#: Measurements may make rows unique by chance, but they take far more values than there are rows at one time.
_IDS_PER_ROW_OF_A_TIME = 1.5


def of_column(column: pd.Series) -> np.ndarray:
    return pd.factorize(column, use_na_sentinel=False)[0]


def combine(*keys: np.ndarray) -> np.ndarray:
    """One code for each combination of several."""
    combined = keys[0]
    for key in keys[1:]:
        combined = pd.factorize(combined * (key.max() + 1) + key)[0]
    return combined


def repeated_share(key: np.ndarray) -> float:
    return 1 - (key.max() + 1) / len(key)


def of_columns(frame: pd.DataFrame, names: Sequence[str]) -> np.ndarray:
    return combine(*(of_column(frame[name]) for name in names))


def free_labels(frame: pd.DataFrame, roles: Roles, parts: dict[str, str]) -> dict[str, list[str]]:
    """The first cells of each column that has no role yet, and no empty cell among them."""
    taken = {*parts.values(), *roles["skip"]}
    taken |= {found[0] for role, found in roles.items() if role in columns.PLACE_ROLES or role in ("variable", "value")}
    taken |= set(columns.flags(list(frame.columns)))
    head = frame.head(headers.SAMPLE_ROWS).to_numpy()
    found = {}
    for at, name in enumerate(frame.columns):
        # Most columns are measurements, which the first cell shows.
        if name not in taken and not _is_fraction(cells.text(head[0, at])):
            words = [cells.text(cell) for cell in head[:, at]]
            if all(words) and not any(map(_is_fraction, words)):
                found[name] = words
    return found


def _is_fraction(word: str) -> bool:
    return bool(re.fullmatch(r"[-+−]?\d*[.,]\d+", word))


def tells_apart(column: pd.Series, key: np.ndarray) -> bool:
    """Whether a column repeats, and makes the rows unique together with `key`."""
    codes = of_column(column)
    count = codes.max() + 1
    if count == len(column) or repeated_share(combine(key, codes)) > STRAY_REPEATS:
        return False
    is_text = not cells.is_number(cells.text(column.iloc[0]))
    return is_text or count <= _IDS_PER_ROW_OF_A_TIME * np.bincount(key).max()


def take_turns(column: pd.Series, stamps: np.ndarray) -> bool:
    """Whether labels alternate as stations do that each read at their own minute: at a regular, longer step."""
    clock = pd.Series(seconds(stamps))
    groups = clock.groupby(of_column(column))
    if groups.ngroups < 2 or groups.size().median() < 2:
        return False
    steps = groups.apply(lambda own: cadence.step_of(np.unique(own)))
    if steps.notna().mean() <= 0.5:
        return False
    gap_in_table = np.diff(np.unique(clock)).mean()
    return bool(steps.median() > _LONGER_STEP * gap_in_table)
