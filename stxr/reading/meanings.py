"""Applying what is known of a provider's columns: their spelling, scale, units and flags."""

from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import columns, providers
from stxr.reading.tables import Table


def respell(frame: pd.DataFrame, provider: providers.Provider) -> pd.DataFrame:
    """Give a service's columns back the capitals that it writes them in."""
    names = pd.Index([providers.spell(name).upper() for name in frame.columns])
    return frame.set_axis(names, axis=1) if provider.signature and names.is_unique else frame


def apply(
    values: dict[str, np.ndarray],
    attrs: dict[str, dict[str, Any]],
    provider: providers.Provider,
    table: Table,
) -> None:
    """Scale the values and fill in their attributes, in place."""
    meanings = providers.read_legend(table.preamble, list(values)) if provider.has_legend else provider.meanings
    if provider.has_legend and (bare := [name for name in values if name not in meanings]):
        warn(
            f"{table.label}: no line above the header explains {listing(bare)}, so values that may be in "
            "tenths are left as they are. Use the file with its header, or give provider='none'."
        )
    for name, array in values.items():
        meaning = meanings.get(name, providers.Meaning())
        if meaning.divisor != 1 and array.dtype != object:
            values[name] = np.where(array == meaning.trace, 0, array) / meaning.divisor
            applied = f". Divided by {meaning.divisor}" + (", with a trace as 0." if meaning.trace else ".")
            meaning = replace(meaning, comment=meaning.comment + applied)
        attrs[name] = {key: attrs[name].get(key) or getattr(meaning, key) for key in ("units", "long_name", "comment")}


def mark_flags(attrs: dict[str, dict[str, Any]], provider: providers.Provider) -> None:
    """Link quality flags and their variables in the way of CF, in place."""
    for flag, parents in columns.flags(list(attrs), provider.flag_prefix, provider.flag_group).items():
        attrs[flag] = {
            "standard_name": "quality_flag",
            "long_name": f"quality of {listing(parents, 20) or 'the row'}",
        }
        if provider.flag_meanings:
            attrs[flag]["flag_values"] = [float(value) for value in provider.flag_meanings]
            attrs[flag]["flag_meanings"] = " ".join(provider.flag_meanings.values())
        for parent in parents:
            attrs[parent]["ancillary_variables"] = f"{attrs[parent].get('ancillary_variables', '')} {flag}".strip()
