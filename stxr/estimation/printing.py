"""A fit as text, and as HTML for a notebook."""

import html
import re

import numpy as np
import pandas as pd

from stxr.estimation.fitted import FittedModel
from stxr.models import notation

_ESTIMATE_DIGITS = 4
_ERROR_DIGITS = 2


def as_text(fit: FittedModel) -> str:
    """The facts, a line each, and the table of the parameters."""
    table = _table(fit)
    columns = []
    for name in table:
        cells = [str(name), *table[name]]
        pad = str.rjust if name in ("estimate", "std_error") else str.ljust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    facts = [f"{name:<13} {value}" for name, value in _facts(fit).items()]
    rows = ["  ".join(row).rstrip() for row in zip(*columns, strict=True)]
    return "\n".join([*facts, "", *rows])


def as_html(fit: FittedModel) -> str:
    """The same, with the user's own names escaped."""
    facts = "<br>".join(f"<b>{name}</b>: {html.escape(value)}" for name, value in _facts(fit).items())
    table = _table(fit).to_html(index=False, escape=True, border=0)
    table = re.sub("<(t[dh])>", r'<\1 style="text-align: left; padding: 0.1em 0.8em">', table)
    return f"<div><p>{facts}</p>{table}</div>"


def _facts(fit: FittedModel) -> dict[str, str]:
    context = fit.context
    named = zip(fit.variables, context.units, strict=True)
    chords = ", distances as chords" if context.geometry.kind == "chord" else ""
    window = "" if fit.window is None else f", within {fit.window.km:g} km and {fit.window.steps} steps"
    return {
        "model": notation.as_text(fit.model),
        "variables": ", ".join(f"{name} ({units})" if units else name for name, units in named),
        "data": f"{len(context.climate.sites)} stations, steps of {context.step}{chords}",
        "standardised": str(context.climate),
        **context.findings,
        "method": fit.method + window,
        "objective": f"{fit.nll:,.2f}, CLIC {fit.clic:,.2f}, {'converged' if fit.converged else 'NOT CONVERGED'}",
    }


def _table(fit: FittedModel) -> pd.DataFrame:
    params = fit.params
    return params.assign(
        part=params["part"].mask(params["part"].duplicated(), ""),
        estimate=[_number(value, _ESTIMATE_DIGITS) for value in params["estimate"]],
        std_error=[_number(value, _ERROR_DIGITS) for value in params["std_error"]],
        note=params["note"].mask(params["fixed"], "fixed"),
    ).drop(columns="fixed")


def _number(value: float, digits: int) -> str:
    if np.isnan(value):
        return ""
    return f"{value:,.0f}" if abs(value) >= 10**digits else f"{value:.{digits}g}"
