"""Two conventions that xarray leaves to its users: CF's range of valid values, and units held by pint."""

import sys
from collections.abc import Hashable

import numpy as np
import xarray as xr

from stxr.errors import StxrError, warn

_LIMITS = ("valid_range", "valid_min", "valid_max")


def without_quantities(ds: xr.Dataset) -> xr.Dataset:
    """Plain arrays in the place of pint quantities, with each one's unit in the attribute ``units``."""
    plain = {}
    for name, variable in ds.variables.items():
        if not _holds_quantity(variable):
            continue
        attrs = variable.attrs | {"units": f"{variable.data.units:D}"}
        plain[name] = xr.Variable(variable.dims, variable.data.magnitude, attrs, variable.encoding)
    if not plain:
        return ds
    return ds.assign(plain)


def _holds_quantity(variable: xr.Variable) -> bool:
    pint = sys.modules.get("pint")
    if pint is None or variable.dtype.kind not in "fiu":
        return False
    # Asking for all of `data` would read a variable that is still on disk.
    return isinstance(variable[(slice(0),) * variable.ndim].data, pint.Quantity)


def mask_invalid(name: Hashable, variable: xr.Variable) -> xr.Variable:
    """NaN for the values outside ``valid_range``, ``valid_min`` and ``valid_max``. Lazy values stay lazy.

    The three attributes are dropped, for they would not hold for what is computed from the values.
    """
    if variable.dtype.kind not in "fiu" or not variable.attrs.keys() & _LIMITS:
        return variable
    low, high = _valid_range(name, variable)
    invalid = (variable < low) | (variable > high)
    if variable.chunks is None and 2 * invalid.sum() > variable.count():
        warn(
            f"Most values of {name} lie outside its valid range, {low:g} to {high:g}, and are taken as missing. "
            "If its units were converted, delete its attributes valid_range, valid_min and valid_max."
        )
    masked = variable.where(~invalid)
    masked.attrs = {key: value for key, value in variable.attrs.items() if key not in _LIMITS}
    return masked


def _valid_range(name: Hashable, variable: xr.Variable) -> tuple[float, float]:
    """The lowest and the highest valid value, in the units of the unpacked values."""
    limits = [-np.inf, np.inf]
    given = []
    for key, ends in [("valid_min", [0]), ("valid_max", [1]), ("valid_range", [0, 1])]:
        if key in variable.attrs:
            numbers = _numbers(name, variable, key, len(ends))
            given.append(numbers)
            for end, number in zip(ends, numbers, strict=True):
                limits[end] = float(number)
    if limits[0] > limits[1]:
        raise StxrError(f"The valid range of {name} runs from {limits[0]:g} down to {limits[1]:g}. Correct it.")
    packing = variable.encoding
    stored = np.dtype(packing.get("dtype", variable.dtype))
    # CF gives the limits as the file stores the values. Floats beside packed integers can only be unpacked ones.
    as_stored = stored.kind == "f" or all(numbers.dtype.kind in "iu" for numbers in given)
    if as_stored and packing.keys() & {"scale_factor", "add_offset"}:
        # Half a step to either side keeps a value at the limit from being lost to rounding.
        margin = 0.0 if stored.kind == "f" else 0.5
        packed = np.array([limits[0] - margin, limits[1] + margin])
        limits = sorted(packed * packing.get("scale_factor", 1) + packing.get("add_offset", 0))
    return float(limits[0]), float(limits[1])


def _numbers(name: Hashable, variable: xr.Variable, key: str, count: int) -> np.ndarray:
    """The numbers in an attribute, which some programs write as text."""
    value = variable.attrs[key]
    try:
        if isinstance(value, str):
            value = [float(word) for word in value.strip("[]()").replace(",", " ").split()]
        numbers = np.ravel(value)
        if len(numbers) != count or numbers.dtype.kind not in "fiu":
            raise ValueError(value)
    except ValueError:
        wanted = "one number" if count == 1 else "two numbers"
        raise StxrError(f"The attribute {key} of {name} should be {wanted}, not {value!r}. Correct it.") from None
    if variable.encoding.get("_Unsigned") == "true" and numbers.dtype.kind == "i":
        return numbers.astype(f"u{numbers.itemsize}")
    return numbers
