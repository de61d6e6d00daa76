"""Applying what is known of a table's variables, from its provider and its legend: scales, codes, units and flags."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from stxr.errors import listing, warn
from stxr.reading import columns, legend, providers
from stxr.reading.options import Options
from stxr.reading.providers import Meaning, Provider
from stxr.reading.tables import Table


@dataclass
class Variables:
    """The variables of a table, while they are being read."""

    values: dict[str, np.ndarray] = field(default_factory=dict)
    attrs: dict[str, dict[str, Any]] = field(default_factory=dict)
    #: The quality flags, each with the variables that it describes.
    flags: dict[str, list[str]] = field(default_factory=dict)

    def add(self, name: str, values: np.ndarray, units: str = "") -> None:
        self.values[name] = values
        self.attrs[name] = {"units": units}

    def measured(self) -> list[str]:
        """The names of those that are numbers, and no flags."""
        return [name for name, values in self.values.items() if values.dtype != object and name not in self.flags]


def respell(frame: pd.DataFrame, provider: Provider) -> pd.DataFrame:
    """Give a service's columns back the capitals that it writes them in."""
    names = pd.Index([providers.spell(name).upper() for name in frame.columns])
    return frame.set_axis(names, axis=1) if provider.signature and provider.capitals and names.is_unique else frame


def apply(variables: Variables, provider: Provider, table: Table, options: Options) -> None:
    """Scale the values, take out the codes, and fill in the attributes, in place."""
    meanings = _meanings(variables, provider, table, options)
    if provider.mend:
        provider.mend(variables.values)
    for name, values in variables.values.items():
        own = legend.of_unit(variables.attrs[name]["units"])
        meaning = meanings.get(name, Meaning())
        if own.divisor != 1 and options.provider != "none":
            meaning = replace(own, zero=meaning.zero, missing=meaning.missing, long_name=meaning.long_name)
        elif variables.attrs[name]["units"]:
            meaning = replace(meaning, units=variables.attrs[name]["units"])
        if values.dtype != object and name not in variables.flags:
            if not options.usual_codes:
                meaning = replace(meaning, missing=())
            variables.values[name], meaning = _decode(values, meaning, f"{table.label}: {name}")
        variables.attrs[name] = {key: getattr(meaning, key) for key in ("units", "long_name", "comment")}
    _link_flags(variables, provider)


def _meanings(variables: Variables, provider: Provider, table: Table, options: Options) -> dict[str, Meaning]:
    """What is known of each variable. The provider's own word prevails over what is read from a legend."""
    if options.provider == "none":
        return {}
    found = legend.Legend(table.preamble, list(variables.values))
    measured = variables.measured()
    if provider.has_legend and (bare := [name for name in measured if name not in found.meanings]):
        warn(
            f"{table.label}: no line above the header explains {listing(bare)}, so values that may be in "
            "tenths are left as they are. Use the file with its header, or give provider='none'."
        )
    scales = [] if provider.signature or _has_scale(found.meanings) else found.loose_scales()
    if len(scales) == 1 and len(measured) == 1:
        return {measured[0]: scales[0]}
    if scales:
        warn(
            f"{table.label}: a line above the header speaks of a scale, but names none of the columns, so the "
            f"values are left as they are. {scales[0].comment}"
        )
    return found.meanings | dict(provider.meanings)


def _has_scale(meanings: dict[str, Meaning]) -> bool:
    return any(meaning.divisor != 1 for meaning in meanings.values())


def _decode(values: np.ndarray, meaning: Meaning, label: str) -> tuple[np.ndarray, Meaning]:
    """The values in their unit, and the meaning with a note of what was done."""
    notes = []
    if meaning.missing:
        values = np.where(np.isin(values, meaning.missing), np.nan, values)
    if meaning.zero is not None:
        values = np.where(values == meaning.zero, 0, values)
        notes.append(f"{meaning.zero:g} is read as 0")
    if meaning.divisor != 1 and (values % 1 > 0).any():
        warn(f"{label} should be whole numbers to divide by {meaning.divisor}, but has decimals, and is left as it is.")
        return values, Meaning(long_name=meaning.long_name)
    if meaning.divisor != 1:
        values = values / meaning.divisor
        notes.append(f"Divided by {meaning.divisor}")
    return values, replace(meaning, comment=". ".join(filter(None, [meaning.comment, *notes])))


def _link_flags(variables: Variables, provider: Provider) -> None:
    """Link quality flags and their variables in the way of CF."""
    for flag, parents in variables.flags.items():
        attrs: dict[str, Any] = {"standard_name": "quality_flag"}
        attrs["long_name"] = f"quality of {listing(parents, 20) or 'the row'}"
        if provider.flag_meanings and variables.values[flag].dtype != object:
            attrs["flag_values"] = [float(value) for value in provider.flag_meanings]
            attrs["flag_meanings"] = " ".join(provider.flag_meanings.values())
        variables.attrs[flag] = attrs
        for parent in parents:
            others = variables.attrs[parent].get("ancillary_variables", "")
            variables.attrs[parent]["ancillary_variables"] = f"{others} {flag}".strip()


def flags_among(names: list[str], provider: Provider) -> dict[str, list[str]]:
    """The quality flags among some columns, by the usual names and by the provider's."""
    return columns.flags(names, provider.flag_prefix, provider.flag_group)
