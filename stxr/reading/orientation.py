"""Whether the columns of a table without ids are stations ("wide"), or the variables of one station ("long")."""

import math
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import cells, columns
from stxr.reading.options import Options
from stxr.reading.station_lists import StationList

#: The rows and columns that are looked at, spread over the table, and the fewest rows in which spreads can be compared.
_MOST_ROWS = 200
_MOST_COLUMNS = 30
_FEWEST_ROWS = 20
#: Columns of one quantity have spreads within this factor of the typical one, and ranges that come this many
#: spreads near the typical level. Or else they rise and fall together.
_SPREAD_FACTOR = 3
_LEVEL_SPREADS = 2
_TOGETHER = 0.7
#: A sensor may hardly move in a calm spell, so each spread is counted from this share of the level.
_CALM_SPREAD = 0.05
#: The shares of zeros that set two quantities apart.
_OFTEN_ZERO = 0.3
_SELDOM_ZERO = 0.1
#: Among many columns, this share may be unlike the rest, as a summit or a broken sensor is.
_MANY_COLUMNS = 10
_ODD_SHARE = 0.2
#: The share of stations that may be named like weather, as Snow Hill is.
_WEATHER_SHARE = 0.2
#: Fewer columns of one quantity are likelier to be one station's, as temp_in and temp_out are.
_FEWEST_OF_ONE_QUANTITY = 3


@dataclass(frozen=True)
class Clues:
    """What is known of a table beside its cells."""

    label: str
    stem: str
    #: The unit of each column that has one.
    units: Mapping[str, str]
    #: Whether a provider, or a legend above the header, explains the columns as variables.
    has_variables: bool
    #: Whether the lines above the header give one id, one position, or a position for each column.
    has_id: bool
    has_site: bool
    has_places: bool


def layout(frame: pd.DataFrame, clues: Clues, options: Options, listed: StationList | None) -> str:
    """The layout of a table's columns of values. A table is wide only with evidence."""
    names = list(frame.columns)
    weather = columns.weather_share(names)
    if names == ["value"]:
        return "long"
    if options.variable or clues.has_places or (listed is not None and listed.has(names)):
        return "wide"
    is_listed = listed is not None and listed.has([clues.stem])
    has_several_units = len(set(clues.units.values()) - {""}) > 1
    if is_listed or has_several_units or clues.has_variables or clues.has_site:
        return "long"
    if _name_one_quantity(names) and not clues.has_id and _are_alike(_sample(frame, options)):
        _warn_of_doubt(names, clues.label)
        return "long"
    if weather >= 0.5 or _have_extremes(names) or all(map(columns.is_at_a_level, names)):
        return "long"
    has_ids = any(re.fullmatch(r"\d+|[A-Za-z]{0,4}\d{4,}", name) for name in names)
    if weather <= _WEATHER_SHARE and (has_ids or _are_numbered(names)):
        return "wide"
    if weather == 0 and columns.weather_share([clues.stem]) and clues.stem != "value":
        return "wide"
    if weather > _WEATHER_SHARE:
        return "long"
    are_alike = _are_alike(_sample(frame, options))
    if are_alike and not clues.has_id:
        return "wide"
    if are_alike or not clues.has_id:
        _warn_of_doubt(names, clues.label)
    return "long"


def _warn_of_doubt(names: Sequence[str], label: str) -> None:
    warn(
        f"{label}: nothing shows that the columns ({listing(names, 4)}) are stations, so they are taken "
        "for the variables of one station. Give layout='long' to confirm it, or else layout='wide'."
    )


def _name_one_quantity(names: Sequence[str]) -> bool:
    """Such as T_Lyon, T_Paris, T_Brest, which may be stations as well as sensors."""
    words = {columns.weather_word(name) for name in names}
    if len(names) < _FEWEST_OF_ONE_QUANTITY or len(words) > 1 or words == {""}:
        return False
    (word,) = words
    rests = [name.casefold().replace(word, "", 1) for name in names]
    return (
        columns.weather_share(rests) == 0 and not _have_extremes(names) and not all(map(columns.is_at_a_level, names))
    )


def _have_extremes(names: Sequence[str]) -> bool:
    """Such as mintp and maxtp, whose values are as alike as those of two stations."""
    lower = {name.casefold() for name in names}
    return any("max" in name and name.replace("max", "min") in lower for name in lower)


def _are_numbered(names: Sequence[str]) -> bool:
    """Such as S1, S2, S3."""
    return len(names) > 1 and len({re.sub(r"\d+$", "#", name) for name in names}) == 1


def _sample(frame: pd.DataFrame, options: Options) -> pd.DataFrame:
    """Some rows of the columns that hold numbers."""
    row_stride = math.ceil(len(frame) / _MOST_ROWS)
    column_stride = math.ceil(frame.shape[1] / _MOST_COLUMNS)
    rows = frame.iloc[::row_stride, ::column_stride].to_numpy()
    numbers = pd.DataFrame(np.vectorize(cells.rough_number, otypes=[float])(rows))
    has_words = np.vectorize(lambda cell: not cells.is_blank(cells.text(cell), options), otypes=[bool])
    is_empty = numbers.isna().all().to_numpy()
    is_text = is_empty.copy()
    is_text[is_empty] = has_words(rows[:, is_empty]).any(axis=0)
    numbers = numbers.loc[:, ~is_text]
    numbers = numbers.mask(numbers.isin(cells.codes(options.missing + options.usual_codes)))
    # Stations with no value in these rows say nothing either way, but two columns are still more than one.
    return numbers if numbers.count().gt(0).sum() < 2 else numbers.dropna(axis="columns", how="all")


def _are_alike(numbers: pd.DataFrame) -> bool:
    """Whether the columns look like one quantity at several places."""
    if numbers.shape[1] < 2:
        return False
    if numbers.count().gt(0).sum() < 2:
        return True
    levels = numbers.median()
    level = levels.median()
    if numbers.count().median() < _FEWEST_ROWS:
        # So few rows only show the size of the numbers.
        sizes = numbers.abs().max() + np.ptp(numbers.fillna(levels).to_numpy(), axis=0).max() + 1
        return bool(sizes.max() <= _SPREAD_FACTOR * sizes.min())
    deviations = numbers.std().fillna(0)
    spreads = deviations + _CALM_SPREAD * abs(level)
    spread = spreads.median()
    reach = _LEVEL_SPREADS * spread
    is_near = (numbers.min() - reach <= level) & (level <= numbers.max() + reach)
    is_as_spread = spreads.between(spread / _SPREAD_FACTOR, spread * _SPREAD_FACTOR)
    if numbers.shape[1] == 2:  # the typical spread lies between the two
        is_as_spread &= spreads.max() <= _SPREAD_FACTOR * spreads.min()
    # Rain is 0 much of the time, and temperatures are not.
    zeros = (numbers == 0).sum() / numbers.count()
    odd_ones = int(_ODD_SHARE * numbers.shape[1]) if numbers.shape[1] >= _MANY_COLUMNS else 0
    if min((zeros > _OFTEN_ZERO).sum(), (zeros < _SELDOM_ZERO).sum()) > odd_ones:
        return False
    if (~(is_near & is_as_spread)).sum() <= odd_ones:
        return True
    ranks = numbers.loc[:, deviations > 0].rank(pct=True)
    if ranks.shape[1] < 2:
        return False
    others = ranks.rsub(ranks.sum(axis="columns"), axis="index").div(ranks.count(axis="columns") - 1, axis="index")
    with np.errstate(invalid="ignore", divide="ignore"):
        return bool((~(ranks.corrwith(others) >= _TOGETHER)).sum() <= odd_ones)
