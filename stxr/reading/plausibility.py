"""Warnings for values that a file does not explain, and that no weather has: tenths, and codes for a gap."""

import re
from collections.abc import Mapping, Sequence

import numpy as np

from stxr.errors import listing, warn
from stxr.reading.options import Options
from stxr.reading.records import Records

_TEMPERATURE = re.compile(r"(?i)t_?(max|min|avg|mean|obs|[gnx])|(air_?)?temp(erature?)?(_?(max|min|mean|avg))?")
_NOAA_TEMPERATURES = ("TMAX", "TMIN", "TAVG", "TOBS")
#: No air is this hot or cold, in degrees Celsius or Fahrenheit, and none lies outside these kelvins.
_MOST_DEGREES = 140
_KELVINS = (180, 340)
#: Tenths put more than this share of the values past the limit, and a sensor's faults fewer.
_SHARE_PAST = 0.02
#: NOAA writes inches and millimetres with decimals. So many different whole amounts are tenths.
_FEWEST_AMOUNTS = 5
#: How services and loggers spell a gap or a trace: runs of one digit, -99x, and numbers near the limit of 16 bits.
_CODE = re.compile(r"-?(99+(\.9+)?|999\d+(\.\d)?|888+|7777+|[67]999|327\d\d)|-99\d+|-777")
#: A column with nothing but one such number is worth a warning from this length on. 99 may be a humidity in fog.
_FEWEST_CONSTANT = 20
_MOST_PERCENT = 100
_AMOUNT = re.compile(r"(?i)rain|pr[eé]c|prcp|snow|nieders|neerslag|nedb|nederb|^rr")
_NO_AMOUNT = re.compile(r"(?i)temp|anom|change|diff|delta|balance")
#: Amounts are never negative. More kinds of negative value than this are a sensor's noise, and no codes.
_MOST_NEGATIVE_CODES = 2
#: A code lies further from the other values than this many times their range. Rain has such tails of its own.
_APART = 1.0
_APART_FROM_RAIN = 3.0


def check(parts: Sequence[Records], options: Options) -> None:
    """Look at each variable over all tables."""
    known = _known_values(parts)
    codes = {name: found for name, values in known.items() if (found := _stray_codes(values))}
    if options.usual_codes:
        _warn_of_codes(codes, known)
        _warn_of_negative_amounts({name: values for name, values in known.items() if name not in codes})

    from_noaa = {name for part in parts if part.guesses["provider"] == "noaa" for name in part.values}
    from_noaa |= known.keys() & _NOAA_TEMPERATURES
    tenths = []
    for name, values in known.items():
        is_declared = re.match(r"0[.,]1|1/10|tenth", str(options.units.get(name)))
        if name not in codes and not is_declared and _is_in_tenths(name, values, name in from_noaa):
            tenths.append(name)
    if tenths:
        cure = "divide them by 10" + (", or for a file of NOAA's, give provider='ghcn'" if from_noaa else "")
        warn(f"The values of {listing(tenths)} look like tenths, but the file does not say so. If they are, {cure}.")


def _known_values(parts: Sequence[Records]) -> dict[str, np.ndarray]:
    """The numbers of each variable that has any, without the gaps."""
    pieces: dict[str, list[np.ndarray]] = {}
    for part in parts:
        for name, values in part.measured().items():
            pieces.setdefault(name, []).append(values[~np.isnan(values)])
    joined = {name: np.concatenate(arrays) for name, arrays in pieces.items()}
    return {name: values for name, values in joined.items() if len(values)}


def _is_in_tenths(name: str, values: np.ndarray, is_from_noaa: bool) -> bool:
    if _TEMPERATURE.fullmatch(name):
        is_kelvin = np.mean((values > _KELVINS[0]) & (values < _KELVINS[1])) > 1 - _SHARE_PAST
        is_past = np.mean(np.abs(values) > _MOST_DEGREES) > _SHARE_PAST
        return bool(is_past and (is_from_noaa or not is_kelvin) and not (values % 1).any())
    return is_from_noaa and name == "PRCP" and not (values % 1).any() and len(np.unique(values)) >= _FEWEST_AMOUNTS


def _is_code(value: float) -> bool:
    # Seven digits are what survives single precision.
    return bool(_CODE.fullmatch(f"{value:.7g}"))


def _stray_codes(values: np.ndarray) -> list[float]:
    """The values that are spelled like codes, and stand far from all others."""
    if not _is_code(values.min()) and not _is_code(values.max()):
        return []
    distinct, counts = np.unique(values, return_counts=True)
    is_spelled = np.array([_is_code(value) for value in distinct])
    others = distinct[~is_spelled]
    if len(others) < 2:
        is_empty = len(distinct) == 1 and len(values) >= _FEWEST_CONSTANT
        return distinct.tolist() if is_empty and not 0 < distinct[0] <= _MOST_PERCENT else []
    distance = np.maximum(others[0] - distinct, distinct - others[-1])
    is_rare_amount = (others[0] == 0) & (distinct > 0) & (counts == 1)
    is_far = distance > np.where(is_rare_amount, _APART_FROM_RAIN, _APART) * np.ptp(others)
    # No amount is negative, however widely the amounts range.
    is_far |= (others[0] == 0) & (distinct < 0)
    return distinct[is_spelled & is_far].tolist()


def _warn_of_codes(codes: Mapping[str, list[float]], known: Mapping[str, np.ndarray]) -> None:
    if not codes:
        return
    every = sorted({code for found in codes.values() for code in found})
    # missing= holds for all columns, and 99 may be a true humidity.
    is_elsewhere = any(np.isin(values, np.setdiff1d(every, codes.get(key, []))).any() for key, values in known.items())
    if is_elsewhere:
        name, own = next(iter(codes.items()))
        cure = f"mask each variable by itself, as in ds[{name!r}].where(ds[{name!r}] != {own[0]:.7g})"
    else:
        cure = "give missing='" + ", ".join(f"{code:.7g}" for code in every) + "'"
    found = listing(f"{code:.7g} in {name}" for name, own in codes.items() for code in own)
    warn(f"Far from all other values lie {found}, which are kept as numbers. If they are codes for a gap, {cure}.")


def _warn_of_negative_amounts(known: Mapping[str, np.ndarray]) -> None:
    """Services write -1 or -0.1 for a trace, for a dry day or for a gap, and only their documents tell which."""
    found = []
    for name, values in known.items():
        if _AMOUNT.search(name) and not _NO_AMOUNT.search(name):
            negative, counts = np.unique(values[values < 0], return_counts=True)
            if len(negative) <= _MOST_NEGATIVE_CODES:
                found += [f"{code:g} in {name}" for code in negative[counts > 1]]
    if found:
        warn(
            f"No amount is negative, but {listing(found)} is kept as a number. If the provider means a trace or "
            "none at all, set it to 0 with .clip(min=0). If it means a gap, mask it with .where()."
        )
