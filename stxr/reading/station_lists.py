"""A separate list of stations: reading it, and giving the data its positions."""

import re
from collections import Counter
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd
import xarray as xr

from stxr.errors import StxrError, listing, warn
from stxr.reading import cells, columns, covariates, headers, positions, providers, values
from stxr.reading.options import POSITIONS, Options
from stxr.reading.tables import Table


@dataclass(frozen=True, eq=False)
class StationList:
    """The rows of a list. A station that has moved may have several."""

    #: In the form of `positions.describe`, with any covariates after it, and indexed by id.
    places: pd.DataFrame
    #: The list's other columns of labels, as text. The data may use one of these for their ids.
    labels: pd.DataFrame
    #: The time from which each row holds, or NaT.
    since: np.ndarray

    @classmethod
    def join(cls, lists: Sequence["StationList"]) -> "StationList":
        return cls(
            pd.concat([each.places for each in lists]),
            pd.concat([each.labels for each in lists]).fillna(""),
            np.concatenate([each.since for each in lists]),
        )

    def take(self, rows: np.ndarray) -> "StationList":
        return StationList(self.places[rows], self.labels[rows], self.since[rows])

    def match(self, ids: Iterable[str]) -> dict[str, str]:
        """The id in the list of each station that is there: by its own id, by `positions.key`, or by a name."""
        known = set(self.places.index)
        by_key = {}
        if "name" in self.places:
            by_key = _unambiguous(self.places["name"].dropna())
        by_key |= _unambiguous(self.places.index.to_series())
        found = {station: station if station in known else by_key.get(positions.key(station)) for station in ids}
        return {station: other for station, other in found.items() if other is not None}

    def match_by_label(self, ids: Sequence[str]) -> tuple[dict[str, str], str]:
        """The same through the other column that has most of the ids, and its name. It must have half of them."""
        best: dict[str, str] = {}
        best_name = ""
        for name in self.labels:
            by_key = _unambiguous(self.labels[name])
            found = {station: by_key[positions.key(station)] for station in ids if positions.key(station) in by_key}
            if len(found) > len(best) and 2 * len(found) >= len(ids):
                best = found
                best_name = str(name)
        return best, best_name

    def has(self, ids: Sequence[str]) -> bool:
        """Whether these look like its stations. Numbers in its other columns could match by chance."""
        return bool(self.match(ids)) or not all(map(str.isdigit, self.match_by_label(ids)[0]))


def _unambiguous(labels: pd.Series) -> dict[str, str]:
    """The id that each label's key stands for, where it stands for just one. `labels` is indexed by id."""
    pairs = {(positions.key(label), str(station)) for station, label in labels.items() if label}
    counts = Counter(loose for loose, _ in pairs)
    return {loose: station for loose, station in pairs if counts[loose] == 1}


def read(table: Table, options: Options) -> StationList:
    """A table of ids and positions."""
    frame = table.frame if "station" in options.columns else providers.with_gsod_ids(table.frame)
    roles = columns.assign_listed(list(frame.columns), options.columns)
    taken = {roles[role][0] for role in POSITIONS if role in roles}
    labels = [name for name in frame.columns if name not in taken and _holds_labels(frame[name])]
    unnamed = [name for name in labels if name == "column 1" or cells.texts(frame[name]).is_unique]
    id_column = next(iter(roles.get("station") or roles.get("name") or unnamed), None)
    if id_column is None or not columns.has_positions(roles):
        raise StxrError(
            f"a list of stations needs an id, and lat and lon or x and y, but the columns are "
            f"{listing(frame.columns)}. Name them with columns=, such as 'station=Code,lat=North,lon=East'."
        )
    if "name" not in roles and len(roles.get("station", [])) > 1:
        roles["name"] = roles["station"][1:]
    has_id = (cells.texts(frame[id_column]) != "").to_numpy()
    units = {} if has_id[:1].all() else {name: cells.text(frame[name].iloc[0]).strip("[]()") for name in frame.columns}
    frame = frame[has_id]
    guesses = dict(table.guesses)
    numbers = values.read(positions.cells_of(frame, roles), options, guesses, numeric=POSITIONS)
    ids = pd.Index(positions.read_ids(frame[id_column]), dtype=object)
    places = positions.describe(frame, roles, numbers.arrays, units).set_axis(ids)
    # The lists in a provider's archive describe its instruments too, which are no covariates.
    if not table.is_packed:
        used = {id_column, *(name for found in roles.values() for name in found)}
        places = places.assign(**covariates.read(frame, used, guesses["decimal"]))
    others = {name: cells.texts(frame[name]).to_numpy() for name in labels if name != id_column}
    return StationList(places, pd.DataFrame(others, ids, dtype=object), _since(frame, id_column))


def _holds_labels(column: pd.Series) -> bool:
    words = [cells.text(cell) for cell in column.head(headers.SAMPLE_ROWS)]
    return any(words) and not any(re.fullmatch(r"[-+]?\d*[.,]\d+", word) for word in words)


def _since(frame: pd.DataFrame, id_column: str) -> np.ndarray:
    """The first column of dates that begin with their year, which in a station's history starts each period."""
    for name in headers.dated_columns(frame):
        dates = pd.to_datetime(cells.texts(frame[name]), format="ISO8601", errors="coerce", utc=True)
        if name != id_column and dates.notna().all():
            return dates.dt.tz_localize(None).to_numpy("datetime64[s]")
    return np.full(len(frame), np.datetime64("NaT", "s"))


def apply(ds: xr.Dataset, listed: StationList) -> xr.Dataset:
    """Give the stations the positions of a list, which prevail over the file's own."""
    ids = list(ds.station.values)
    found = listed.match(ids)
    if not found:
        found, column = listed.match_by_label(ids)
        if found and all(map(str.isdigit, found)):
            warn(f"The ids are not those of stations=, and are looked up in its column {column!r}.")
    if not found:
        raise StxrError(
            f"None of the stations ({listing(ids, 4)}) is in stations=, which has "
            f"{listing(listed.places.index, 4)}. Name the column of ids with columns='station=...'."
        )
    used = listed.take(listed.places.index.isin(list(found.values())))
    own = positions.from_coordinates(ds)
    places = _one_row_each(used, ds.indexes["time"]).loc[list(found.values())].set_axis(list(found))
    # Positions of another kind or unit would contradict the list's.
    same_kind = [role for role in own if role in ("name", "elevation") or role in places]
    places = places.combine_first(own[[role for role in same_kind if role not in ("x", "y")]]).reindex(ids)
    places.attrs = listed.places.attrs
    if len(lost := places.index[places["lat" if "lat" in places else "x"].isna()]):
        warn(f"stations= has no position for {listing(lost)}.")
    ds = ds.drop_vars(list(own.columns)).assign_coords(positions.as_coordinates(places, ids))
    taken = [name for name, variable in ds.variables.items() if variable.attrs.get("comment") != covariates.ORIGIN]
    return ds.assign_coords(covariates.as_coordinates(places, [*taken, *ds.dims]))


def _one_row_each(listed: StationList, times: pd.Index) -> pd.DataFrame:
    """Each station's position. Of those in a history, it is the last that holds during the data's times."""
    places = listed.places
    is_history = not np.isnat(listed.since).any() and isinstance(times, pd.DatetimeIndex)
    if not is_history or pd.MultiIndex.from_arrays([places.index, listed.since]).has_duplicates:
        if moved := positions.moved(places):
            raise StxrError(f"stations= gives more than one position for {listing(moved)}. Keep one row for each.")
        return places.groupby(level=0).last()
    order = np.argsort(listed.since, kind="stable")
    since = pd.Series(listed.since[order], places.index[order])
    until = since.groupby(level=0).shift(-1)
    has_begun = (since <= times[-1]).to_numpy() | ~since.index.duplicated()
    has_ended = (until <= times[0]).to_numpy()
    return positions.settle([places.iloc[order][has_begun & ~has_ended]])
