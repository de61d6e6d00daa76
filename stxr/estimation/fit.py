"""A fitted model: what it takes to predict, and none of the data."""

import html
import os
import re
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from stxr.climate.station_climate import Climate
from stxr.estimation.window import Window
from stxr.models.matrices import colocated
from stxr.models.model import Model, parts_of
from stxr.models.notation import as_text, part_names
from stxr.stations.geometry import Geometry
from stxr.stations.stamps import Step


@dataclass(frozen=True, eq=False, repr=False)
class Fit:
    """The result of ``ds.stcov.fit``. It is immutable, and holds no data."""

    #: The model, with every value filled in.
    model: Model
    #: The order of all per-variable values.
    variables: tuple[str, ...]
    #: ``"conditional"``, ``"pairwise"`` or ``"full"``.
    method: str
    #: ``(km, steps)``, or ``None`` for the full likelihood.
    window: Window | None
    #: The minimised objective, a negative log-likelihood of the observed standardised values.
    nll: float
    #: The composite likelihood information criterion. Lower is better, for one method, window and data set.
    clic: float
    #: Whether the search reached an optimum.
    converged: bool
    _params: pd.DataFrame = field(kw_only=True)
    _units: tuple[str, ...] = field(kw_only=True)
    _step: Step = field(kw_only=True)
    _geometry: Geometry = field(kw_only=True)
    _climate: Climate = field(kw_only=True)

    @property
    def params(self) -> pd.DataFrame:
        """A row for each number, with ``part``, ``parameter``, ``variable``, ``estimate``, ``std_error``, ``units``,
        ``fixed``, and a ``note`` on why there is no standard error.
        """
        return self._params.copy()

    @property
    def colocated(self) -> pd.DataFrame:
        """The variances and covariances at one station and time, for each part and in total."""
        pairs = list(combinations_with_replacement(range(len(self.variables)), 2))
        rows = [
            colocated(part, self._geometry.dimensions)[tuple(np.transpose(pairs))]
            for part in (*parts_of(self.model), self.model)
        ]
        columns = pd.MultiIndex.from_tuples([(self.variables[i], self.variables[j]) for i, j in pairs])
        return pd.DataFrame(rows, pd.Index([*part_names(self.model), "total"], name="part"), columns)

    def save(self, path: str | os.PathLike, *, overwrite: bool = True) -> None:
        """Write a NetCDF file, which `load_fit` reads. The file appears whole or not at all."""
        from stxr.estimation.storage import save_fit

        save_fit(self, path, overwrite)

    def __deepcopy__(self, memo: dict) -> "Fit":
        # pandas copies the attributes of a table of fits with every operation.
        return self

    def _facts(self) -> dict[str, str]:
        window = "" if self.window is None else f", within {self.window.km:g} km and {self.window.steps} steps"
        named = zip(self.variables, self._units, strict=True)
        return {
            "model": as_text(self.model),
            "variables": ", ".join(f"{name} ({units})" if units else name for name, units in named),
            "data": f"{len(self._climate.sites)} stations, steps of {self._step}"
            + (", distances as chords" if self._geometry.kind == "chord" else ""),
            "standardised": str(self._climate),
            "method": self.method + window,
            "objective": f"{self.nll:,.2f}, CLIC {self.clic:,.2f}, "
            + ("converged" if self.converged else "NOT CONVERGED"),
        }

    def _table(self) -> pd.DataFrame:
        params = self._params
        return params.assign(
            part=params["part"].mask(params["part"].duplicated(), ""),
            estimate=[_number(value, 4) for value in params["estimate"]],
            std_error=[_number(value, 2) for value in params["std_error"]],
            note=params["note"].mask(params["fixed"], "fixed"),
        ).drop(columns="fixed")

    def __repr__(self) -> str:
        table = self._table()
        columns = []
        for name in table:
            cells = [str(name), *table[name]]
            pad = str.rjust if name in ("estimate", "std_error") else str.ljust
            columns.append([pad(cell, max(map(len, cells))) for cell in cells])
        lines = [f"{name:<13} {value}" for name, value in self._facts().items()]
        return "\n".join([*lines, "", *("  ".join(row).rstrip() for row in zip(*columns, strict=True))])

    def _repr_html_(self) -> str:
        facts = "<br>".join(f"<b>{name}</b>: {html.escape(value)}" for name, value in self._facts().items())
        table = self._table().to_html(index=False, escape=True, border=0)
        table = re.sub("<(t[dh])>", r'<\1 style="text-align: left; padding: 0.1em 0.8em">', table)
        return f"<div><p>{facts}</p>{table}</div>"


def _number(value: float, digits: int) -> str:
    return "" if np.isnan(value) else f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
