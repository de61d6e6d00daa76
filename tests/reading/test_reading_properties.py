"""Random tables, written in random forms, read back as they were."""

import gzip
import tempfile
from datetime import UTC, datetime, timedelta, timezone
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from stxr.errors import StxrError
from stxr.reading import open_stations

IDS = ["007", "12", "NA", "Évry", "De Bilt", "A,1", "b;2", "1E5"]
SPELLINGS = {
    "%Y-%m-%d %H:%M:%S": None,
    "%Y%m%d%H": None,
    "%d %b %Y %H:%M": None,
    "%B %d, %Y %I:%M %p": None,
    "%Y-%m-%dT%H:%M%z": None,
    "%d/%m/%Y %H:%M": "dmy",
    "%d.%m.%y %H:%M": "dmy",
    "%m/%d/%Y %I:%M:%S %p": "mdy",
}

#: Random numbers are no weather, and may look like tenths or like codes.
pytestmark = pytest.mark.filterwarnings("ignore:.*(look like tenths|codes for a gap)")


@st.composite
def tables(draw):
    """Ids, sorted times, and values by station and time."""
    ids = draw(st.lists(st.sampled_from(IDS), min_size=2, max_size=4, unique=True))
    hours = draw(st.lists(st.integers(0, 200_000), min_size=2, max_size=5, unique=True))
    value = st.one_of(st.just(np.nan), st.integers(-90_000, 900_000).map(lambda whole: whole / 100))
    values = [[draw(value) for _ in hours] for _ in ids]
    return ids, [datetime(1990, 1, 1) + timedelta(hours=hour) for hour in sorted(hours)], np.array(values)


def write(draw, ids, times, values, spelling):
    def pick(*choices):
        return draw(st.sampled_from(choices))

    separator, mark, gap, pad = pick(*",;\t|"), pick(*".,"), pick("", "NaN", "-999"), pick("", "  ")
    if "%z" in spelling:
        times = [time.replace(tzinfo=UTC).astimezone(timezone(timedelta(hours=pick(-8, 0, 5.5)))) for time in times]
    stamps = [time.strftime(spelling) for time in times]
    cells = [[gap if np.isnan(value) else f"{value:.2f}".replace(".", mark) for value in row] for row in values]
    case = pick(str.lower, str.upper, str.title)
    if draw(st.booleans()):
        rows = [
            [case("date"), *ids],
            *([stamp, *column] for stamp, *column in zip(stamps, *cells, strict=True)),
        ]
    else:
        rows = [[case("station"), case("time"), "temp"]]
        rows += [[ids[s], stamps[t], cells[s][t]] for s, t in np.ndindex(values.shape)]
    order, quote_all = draw(st.permutations(range(len(rows[0])))), draw(st.booleans())
    header, *lines = (
        separator.join(pad + (f'"{row[at]}"' if quote_all or separator in row[at] else row[at]) for at in order)
        for row in rows
    )
    lines = draw(st.permutations(lines + [""] * pick(0, 2)))
    text = pick("\n", "\r\n").join([*pick([], ["Hourly data, by station", ""]), header, *lines, ""])
    return pick(bytes, gzip.compress)(text.encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))


@settings(max_examples=80)
@given(tables(), st.sampled_from(list(SPELLINGS)), st.data())
def test_text_is_read_right_or_called_ambiguous(table, spelling, data):
    ids, times, values = table
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "temp.csv").write_bytes(write(data.draw, *table, spelling))
        try:
            ds = open_stations(path)
        except StxrError as error:
            assert "ambiguous" in str(error)
            assert f"date_format={SPELLINGS[spelling]!r}" in str(error) or "%y" in spelling
            ds = open_stations(path, date_format=SPELLINGS[spelling])
    assert sorted(ds.station.values) == sorted(ids)
    assert list(ds.indexes["time"]) == times
    np.testing.assert_array_equal(ds.temp.sel(station=ids), values)


@given(tables(), st.sampled_from(["parquet", "xlsx"]), st.integers(1, 3), st.randoms(use_true_random=False))
def test_typed_tables_split_over_overlapping_files(table, suffix, files, random):
    ids, times, values = table
    rows = [(ids[s], times[t], values[s, t]) for s, t in np.ndindex(values.shape)]
    random.shuffle(rows)
    with tempfile.TemporaryDirectory() as folder:
        for at in range(files):
            part = pd.DataFrame(rows[at::files] + rows[:1], columns=["station", "time", "temp"])
            (part.to_parquet if suffix == "parquet" else part.to_excel)(f"{folder}/{at}.{suffix}", index=False)
        ds = open_stations(f"{folder}/*")
    assert list(ds.indexes["time"]) == times
    np.testing.assert_array_equal(ds.temp.sel(station=ids), values)
