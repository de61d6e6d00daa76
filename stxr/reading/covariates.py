"""The further columns of numbers in a list of stations, which become coordinates for ``fit(covariates=)``."""

import re
from collections.abc import Collection, Hashable
from contextlib import suppress

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError
from stxr.reading import cells, columns, headers, positions
from stxr.reading.options import Options

#: The attribute ``comment`` of these coordinates.
ORIGIN = "From the list of stations"
#: Results carry the stations' coordinates, and use these names and these endings of a variable's name themselves.
_RESULT_NAMES = {"component", "count", "crs", "distance", "lag", "network", "point", "quantile", "realization"}
_RESULT_NAMES |= {"lead", "region", "spatial_ref", "long_name"}
_RESULT_ENDINGS = ("", "_std", "_quantile", "_exceedance", "_threshold")


def read(frame: pd.DataFrame, used: Collection[str], decimal: str) -> dict[str, np.ndarray]:
    """The columns of numbers that are not `used`. One that cannot be read is left out, for few are ever needed."""
    dated = headers.dated_columns(frame)
    found = {}
    for name in frame.columns:
        if name in used or name in dated or columns.role_named(name) or not _holds_amounts(frame[name]):
            continue
        numbers = cells.Numbers(frame[name], Options())
        with suppress(StxrError):
            found[name] = numbers.values(set(decimal.split()), plain_point=True)
    return found


def _holds_amounts(column: pd.Series) -> bool:
    """Whether a column begins like one of numbers. Those with leading zeros are codes."""
    if pd.api.types.is_numeric_dtype(column):
        return True
    words = [word for word in cells.texts(column).unique() if not cells.is_blank(word, Options())]
    return bool(words) and not np.isnan(cells.rough_number(words[0])) and not any(re.match(r"0\d", w) for w in words)


def as_coordinates(places: pd.DataFrame, taken: Collection[Hashable] = ()) -> dict[str, xr.Variable]:
    """Coordinates on `station` for the covariates among `places`. A name that is taken gets an underscore."""
    reserved = _RESULT_NAMES | {f"{name}{ending}" for name in taken for ending in _RESULT_ENDINGS}
    coordinates: dict[str, xr.Variable] = {}
    for column in places.columns:
        if column in positions.DESCRIPTORS or places[column].isna().all():
            continue
        name, units = columns.split_unit(column)
        name = columns.legal_name(name)
        while name in reserved or name in coordinates:
            name += "_"
        attrs = {"comment": ORIGIN, "units": units} if units else {"comment": ORIGIN}
        coordinates[name] = xr.Variable("station", places[column].to_numpy(float), attrs)
    return coordinates
