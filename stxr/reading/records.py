"""What every table is brought to: rows of a station, a time and the values of some variables."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import StxrError, listing
from stxr.reading import values
from stxr.reading.meanings import Variables
from stxr.reading.survey import Survey
from stxr.reading.tables import Table
from stxr.stations.units import same_units


@dataclass(frozen=True)
class Records:
    """Rows of one table that hold the same variables. All arrays have one entry a row."""

    label: str
    ids: np.ndarray
    times: np.ndarray
    values: dict[str, np.ndarray]
    attrs: dict[str, dict[str, Any]]
    places: list[pd.DataFrame]
    guesses: dict[str, str]

    @classmethod
    def of(
        cls, survey: Survey, ids: np.ndarray, stamps: np.ndarray, variables: Variables, places: list[pd.DataFrame]
    ) -> "Records":
        """The rows whose time is known, and the attributes that are not empty."""
        attrs = {}
        for name, known in variables.attrs.items():
            attrs[name] = {key: value for key, value in known.items() if value}
        kept: Any = ~np.isnat(stamps) if np.isnat(stamps).any() else slice(None)
        arrays = {name: array[kept] for name, array in variables.values.items()}
        return cls(survey.table.label, ids[kept], stamps[kept], arrays, attrs, places, survey.guesses)

    def measured(self) -> dict[str, np.ndarray]:
        """The variables that are numbers, and no flags."""
        return {
            name: array
            for name, array in self.values.items()
            if array.dtype != object and self.attrs[name].get("standard_name") != "quality_flag"
        }

    def has_value(self) -> np.ndarray:
        """Which rows hold a measured value. Every row of a table without such variables counts."""
        present = [~np.isnan(array) for array in self.measured().values()]
        return np.any(present, axis=0) if present else np.ones(len(self.ids), dtype=bool)


def add_marks(variables: Variables, marks: dict[str, np.ndarray], table: Table) -> None:
    """Keep the marks after values as flags."""
    values.warn_of_marks(table.label, marks, table.preamble)
    for name, found in marks.items():
        flag = f"{name}_mark"
        while flag in variables.values:
            flag += "_"
        variables.add(flag, found)
        variables.flags[flag] = [name]


def one_unit(variable: str, units: Iterable[str]) -> str:
    distinct = sorted(set(units) - {""})
    if not all(same_units(distinct[0], other) for other in distinct[1:]):
        raise StxrError(
            f"{variable} comes in several units ({listing(distinct)}). Convert them to one, or give "
            "layout='long' if these are different variables."
        )
    return "".join(distinct[:1])
