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
_CODES = {-99.0, -99.9, -99.99, -888.0, -6999.0, -7999.0, -32768.0}
_CODES |= {99.0, 99.9, 99.99, 999.0, 999.9, 6999.0, 7999.0, 9999.0, 9999.9, 32767.0, 99999.0, 999999.0}
#: A code lies further from the other values than this many times their range. Rain has such tails of its own.
_APART = 1.0
_APART_FROM_RAIN = 3.0


def check(parts: Sequence[Records], options: Options) -> None:
    """Look at each variable over all tables."""
    arrays: dict[str, list[np.ndarray]] = {}
    from_noaa = set()
    for part in parts:
        for name, values in part.measured().items():
            arrays.setdefault(name, []).append(values)
            if part.guesses["provider"] == "noaa" or name in _NOAA_TEMPERATURES:
                from_noaa.add(name)
    known = {name: np.concatenate(pieces) for name, pieces in arrays.items()}
    known = {name: values[~np.isnan(values)] for name, values in known.items()}
    known = {name: values for name, values in known.items() if len(values)}
    codes = {name: code for name, values in known.items() if (code := _stray_code(values)) is not None}
    if codes and options.usual_codes:
        _warn_of_codes(codes, known)
    tenths = [name for name in known if name not in codes and _is_in_tenths(name, known[name], name in from_noaa)]
    if tenths := [name for name in tenths if not re.match(r"0[.,]1|1/10|tenth", str(options.units.get(name)))]:
        cure = "divide them by 10" + (", or for a file of NOAA's, give provider='ghcn'" if from_noaa else "")
        warn(f"The values of {listing(tenths)} look like tenths, but the file does not say so. If they are, {cure}.")


def _is_in_tenths(name: str, values: np.ndarray, is_from_noaa: bool) -> bool:
    if _TEMPERATURE.fullmatch(name):
        is_kelvin = np.mean((values > _KELVINS[0]) & (values < _KELVINS[1])) > 1 - _SHARE_PAST
        is_past = np.mean(np.abs(values) > _MOST_DEGREES) > _SHARE_PAST
        return bool(is_past and (is_from_noaa or not is_kelvin) and not (values % 1).any())
    return is_from_noaa and name == "PRCP" and not (values % 1).any() and len(np.unique(values)) >= _FEWEST_AMOUNTS


def _stray_code(values: np.ndarray) -> float | None:
    """The lowest or the highest value, if it is spelled like a code and stands far from all others."""
    for code in (values.min(), values.max()):
        if code in _CODES and len(others := values[values != code]) > 1:
            distance = np.abs(others - code).min()
            is_rare_amount = others.min() == 0 and code > 0 and len(values) - len(others) == 1
            if np.ptp(others) > 0 and distance > (_APART_FROM_RAIN if is_rare_amount else _APART) * np.ptp(others):
                return float(code)
    return None


def _warn_of_codes(codes: Mapping[str, float], known: Mapping[str, np.ndarray]) -> None:
    name, code = next(iter(codes.items()))
    # missing= holds for all columns, and 99 may be a true humidity.
    is_elsewhere = any(
        (values == other).any() and codes.get(key) != other
        for key, values in known.items()
        for other in set(codes.values())
    )
    if is_elsewhere:
        cure = f"mask each variable by itself, as in ds[{name!r}].where(ds[{name!r}] != {code:g})"
    else:
        cure = "give missing='" + ", ".join(f"{code:g}" for code in sorted(set(codes.values()))) + "'"
    found = listing(f"{code:g} in {name}" for name, code in codes.items())
    warn(f"Far from all other values lie {found}, which are kept as numbers. If they are codes for a gap, {cure}.")
