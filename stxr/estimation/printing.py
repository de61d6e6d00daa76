"""A fit as text, and as HTML for a notebook. What a scientist asks comes first, and it all fits on a screen."""

import html
import re
import textwrap

import numpy as np
import pandas as pd

from stxr.estimation.estimates import AT_LIMIT, ON_BOUND
from stxr.estimation.fitted import FittedModel, colocated_by_part
from stxr.models import notation
from stxr.models.scales import halving_distance, halving_time
from stxr.stations.neighbours import diameter
from stxr.stations.places import Places, locate

_ESTIMATE_DIGITS = 4
_SUMMARY_DIGITS = 3
_ERROR_DIGITS = 2
_LINE = 110
_NAME_WIDTH = 13
#: A correlation is followed for so many km and steps.
_FARTHEST_KM = 20_000
_LONGEST_LAG = 10_000
_CELL_STYLE = "text-align: left; padding: 0.1em 0.8em; vertical-align: top"


def as_text(fit: FittedModel) -> str:
    """The data and the model, a row for each variable, what was adapted, and the estimates in brief."""
    table = _by_variable(fit)
    columns = []
    for name in table:
        cells = [str(name), *table[name]]
        pad = str.ljust if name == "variable" else str.rjust
        columns.append([pad(cell, max(map(len, cells))) for cell in cells])
    rows = ["  ".join(row) for row in zip(*columns, strict=True)]
    ending = {"": f"fit.params has all {len(fit.params)} numbers, with std_error and notes."}
    paragraphs = [_lines(_opening(fit)), rows, _lines(_findings(fit)), _lines(_estimates(fit) | _search(fit) | ending)]
    return "\n\n".join("\n".join(lines) for lines in paragraphs)


def as_html(fit: FittedModel) -> str:
    """The same with the full table folded away, and the user's own names escaped."""

    def facts(named: dict[str, str]) -> str:
        lines = (f"<b>{html.escape(name)}</b>: {html.escape(value)}" for name, value in named.items())
        return f"<p>{'<br>'.join(lines)}</p>"

    def table(frame: pd.DataFrame) -> str:
        return re.sub("<(t[dh])>", rf'<\1 style="{_CELL_STYLE}">', frame.to_html(index=False, escape=True, border=0))

    folded = f"<details><summary>All {len(fit.params)} parameters</summary>{table(_parameters(fit))}</details>"
    return f"<div>{facts(_opening(fit))}{table(_by_variable(fit))}{facts(_findings(fit) | _search(fit))}{folded}</div>"


def _lines(facts: dict[str, str]) -> list[str]:
    """Each fact beside its name. A long one is broken between its clauses, where it has any."""
    lines = []
    width = max(_NAME_WIDTH, *map(len, facts))
    room = _LINE - width - 1
    for name, value in facts.items():
        pieces = [value] if len(value) <= room else value.split("; ")
        wrapped = [line for piece in pieces for line in textwrap.wrap(piece, room, break_long_words=False)]
        lines += [f"{name if k == 0 else '':<{width}} {line}" for k, line in enumerate(wrapped)]
    return lines


def _opening(fit: FittedModel) -> dict[str, str]:
    context = fit.context
    facts = {}
    if period := context.period:
        facts["period"] = f"{period.first} to {period.last}, {period.times:,} steps of {context.step}"
    else:
        facts["period"] = f"not recorded, steps of {context.step}"
    stations = context.climate.sites
    about = [f"{len(stations):,}", f"up to {diameter(context.geometry.in_km(stations)):,.0f} km apart"]
    if np.isfinite(stations.elevation).any():
        about.append(f"at {np.nanmin(stations.elevation):,.0f} to {np.nanmax(stations.elevation):,.0f} m")
    if context.geometry.kind == "chord":
        about.append("distances as chords")
    return facts | {"stations": ", ".join(about), "model": notation.as_text(fit.model)}


def _by_variable(fit: FittedModel) -> pd.DataFrame:
    """Each part's share of the variance, and where the correlation has fallen to one half."""
    context = fit.context
    units = dict(zip(fit.variables, context.units, strict=True))
    names = [f"{name} ({units[name]})" if units.get(name) else name for name in context.climate.variables]
    table = {"variable": names}
    variances = np.einsum("pii->pi", colocated_by_part(fit))
    for part, shares in zip(notation.part_names(fit.model), variances / variances.sum(axis=0), strict=True):
        table[part] = [f"{share:.0%}" for share in shares]

    stations = locate(context.climate.sites, context.geometry, context.climate.sites)
    middle = {name: np.median(values, keepdims=True) for name, values in stations.attributes.items()}
    site = Places(np.median(stations.xyz, axis=0, keepdims=True), middle)
    distances = halving_distance(fit.model, site, _FARTHEST_KM)
    table["correlation halves at"] = [_amount(km, "km") for km in distances]
    size, unit = str(context.step).split()
    times = halving_time(fit.model, site, _LONGEST_LAG) * float(size)
    table["and after"] = [_amount(time, unit.removesuffix("s") + "s") for time in times]
    return pd.DataFrame(table)


def _amount(value: float, unit: str) -> str:
    return f"{_number(value, _ERROR_DIGITS)} {unit}" if np.isfinite(value) else "never"


def _findings(fit: FittedModel) -> dict[str, str]:
    adapted = {"adapted": ", ".join(fit.adapted) or "nothing"}
    return adapted | dict(fit.context.findings) | {"standardised": str(fit.context.climate)}


def _estimates(fit: FittedModel) -> dict[str, str]:
    """A line for each part. Its sigmas are told by its shares, and a value for each variable by their span."""
    params = fit.params.query("parameter not in ('sigma', 'beta')")
    lines = {}
    for part, of_part in params.groupby("part", sort=False):
        if of_part["estimate"].notna().any():
            lines[str(part)] = ", ".join(_in_brief(rows) for _, rows in of_part.groupby("parameter", sort=False))
    return lines


def _in_brief(rows: pd.DataFrame) -> str:
    first = rows.iloc[0]
    values = rows["estimate"].dropna()
    if values.empty:
        return f"{first['parameter']} undetermined"
    if len(rows) > 2:
        values = values.agg(["min", "max"])
    joint = " to " if len(rows) > 2 else " and "
    text = f"{first['parameter']} {joint.join(dict.fromkeys(_number(value, _SUMMARY_DIGITS) for value in values))}"
    if len(rows) == 1 and np.isfinite(first["std_error"]):
        text += f" ± {_number(first['std_error'], _ERROR_DIGITS)}"
    if first["units"]:
        text += f" {first['units']}"
    if rows["fixed"].all():
        return f"{text} (fixed)"
    if (rows["note"] == AT_LIMIT).any():
        return f"{text} (at a limit)"
    return f"{text} (on a bound)" if (rows["note"] == ON_BOUND).all() else text


def _search(fit: FittedModel) -> dict[str, str]:
    window = "" if fit.window is None else f", within {fit.window.km:g} km and {fit.window.steps} steps"
    return {
        "method": fit.method + window,
        "objective": f"{fit.nll:,.2f}, CLIC {fit.clic:,.2f}, {'converged' if fit.converged else 'NOT CONVERGED'}",
    }


def _parameters(fit: FittedModel) -> pd.DataFrame:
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
    return f"{value:,.0f}" if abs(value) >= 10**digits - 0.5 else f"{value:.{digits}g}"
