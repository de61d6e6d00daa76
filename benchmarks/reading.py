"""How the time to read a table grows with its rows, and how soon a table past a limit is refused.

Run with `python benchmarks/reading.py`. Times are the best of two, in seconds of processor time.
"""

import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd

from stxr import StxrError, open_stations

STATIONS = 50
ROWS = (10_000, 100_000, 1_000_000)


def long_table(rows: int) -> pd.DataFrame:
    hours = pd.date_range("2000-01-01", periods=rows // STATIONS, freq="h")
    index = pd.MultiIndex.from_product([[f"S{n}" for n in range(STATIONS)], hours], names=["station", "time"])
    values = np.random.default_rng(0).normal(10, 5, (rows, 3)).round(1)
    return pd.DataFrame(values, index, ["temp", "wind", "rain"]).reset_index()


FORMS = {
    "long CSV": lambda table, path: table.to_csv(path, index=False),
    "shuffled, decimal commas, day first": lambda table, path: table.sample(frac=1, random_state=0).to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M"
    ),
    "wide CSV (rows are cells)": lambda table, path: table.pivot(index="time", columns="station", values="temp").to_csv(
        path
    ),
    "Parquet": lambda table, path: table.to_parquet(path),
}


def seconds(path: Path, refused: bool = False) -> float:
    taken = []
    for _ in range(2):
        start = time.process_time()
        try:
            open_stations(path, date_format="dmy")
        except StxrError:
            if not refused:
                raise
        else:
            assert not refused
        taken.append(time.process_time() - start)
    return min(taken)


def main() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "table"
        print(f"{'rows':38}", *(f"{rows:>10,}" for rows in ROWS))
        for form, write in FORMS.items():
            taken = []
            for rows in ROWS:
                write(long_table(rows), path)
                taken.append(seconds(path))
            print(f"{form:38}", *(f"{each:10.2f}" for each in taken))

        stray, sparse = long_table(100_000), long_table(50_000)
        stray.loc[0, "time"] = pd.Timestamp("2200-01-01")
        sparse = sparse.assign(station=sparse.index, time=sparse.time[0] + pd.to_timedelta(sparse.index, "s"))
        for case, table in [
            ("a stray date in 100,000 rows", stray),
            ("50,000 stations × 50,000 times", sparse),
        ]:
            table.to_csv(path, index=False)
            print(f"refused: {case:31} {seconds(path, refused=True):8.2f}")


if __name__ == "__main__":
    main()
