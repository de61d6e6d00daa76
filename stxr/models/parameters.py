"""How a family declares a parameter, and what it may know of the data when it picks a start value."""

from collections.abc import Callable, Mapping
from dataclasses import KW_ONLY, dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from stxr.caching import cached_property
from stxr.errors import StxrError


@dataclass(frozen=True, eq=False)
class Summary:
    """Rough figures of the standardised data, from which start values are made."""

    #: The covariance between the variables at one station and time, on (variable, variable).
    colocated: np.ndarray
    #: The distance in km at which the correlation has fallen to about 1/e.
    range: float
    #: The correlation of a series with itself one step later, kept within 0.05 and 0.98.
    autocorrelation: float
    #: The drift of the field towards east and north, in km per step.
    velocity: tuple[float, float]
    #: The direction of the slowest decay, in degrees clockwise from north.
    angle: float


@dataclass(frozen=True, eq=False)
class Parameter:
    """A parameter of a family, declared as a class attribute.

    Parameters
    ----------
    bounds
        The legal values as an interval, such as ``"(0, 1]"`` or ``"[0, inf)"``.
    start
        Where a search begins: a number, or a function of a `Summary` of the data.
    units
        Shown in the table of a fit.
    per_variable
        Whether each variable has a value of its own.
    components
        The names of the entries, if the parameter is a vector.
    default
        A value at which the parameter is fixed, unless the user passes ``None``.
    search
        Where the search stops short of an open or infinite bound. By default that is a factor of 10,000
        from the start value, or 1% short of the end of a finite interval.
    limits
        For bounds that depend on other parameters: a function of the values known so far (the fixed ones
        and those declared earlier, with ``None`` for the rest) and of the number of spatial dimensions,
        which returns the lowest and the highest legal value.
    periodic
        Whether the two ends of the interval mean the same, as they do for an angle.
    """

    bounds: str
    _: KW_ONLY
    start: float | Callable[[Summary], ArrayLike]
    units: str = ""
    per_variable: bool = False
    components: tuple[str, ...] = ()
    default: float | None = None
    search: tuple[float, float] | None = None
    limits: Callable[[Mapping[str, Any], int], tuple[float, float]] | None = None
    periodic: bool = False

    def __post_init__(self) -> None:
        try:
            lower, upper = self.ends
            readable = self.bounds[0] in "([" and self.bounds[-1] in ")]" and lower < upper
        except (ValueError, TypeError):
            readable = False
        if not readable:
            raise StxrError(f"The bounds {self.bounds!r} are not an interval. Write them like '(0, 1]'.")

    def __get__(self, model: object, owner: type | None = None) -> Any:
        # A model's own value shadows the declaration. This only tells type checkers so.
        return self

    @cached_property
    def ends(self) -> tuple[float, float]:
        """The lower and the upper end of the bounds."""
        lower, upper = self.bounds[1:-1].split(",")
        return float(lower), float(upper)

    @property
    def closed(self) -> tuple[bool, bool]:
        """Whether the lower and the upper end are themselves legal."""
        return self.bounds[0] == "[", self.bounds[-1] == "]"


def interval(parameter: Parameter, known: Mapping[str, Any], dimensions: int) -> tuple[float, float]:
    """The ends of the legal values, given the other parameters."""
    lower, upper = parameter.ends
    if parameter.limits is None:
        return lower, upper
    low, high = parameter.limits(known, dimensions)
    return max(lower, low), min(upper, high)


def checked(label: str, parameter: Parameter, value: Any) -> float | np.ndarray:
    """A user's value as a float or a read-only array, if it has the right shape and is within bounds."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise StxrError(f"{label} must be numeric, not {value!r}.") from None
    if parameter.components:
        if array.shape != (len(parameter.components),):
            raise StxrError(f"{label} takes the values ({', '.join(parameter.components)}), not {value!r}.")
    elif array.ndim > parameter.per_variable or not array.size:
        takes = "a number or one value per variable" if parameter.per_variable else "a single number"
        raise StxrError(f"{label} takes {takes}, not {value!r}.")
    lower, upper = parameter.ends
    if parameter.periodic:
        array = np.array(lower + (array - lower) % (upper - lower))
    lower_is_legal, upper_is_legal = parameter.closed
    above = array >= lower if lower_is_legal else array > lower
    below = array <= upper if upper_is_legal else array < upper
    if not np.all(above & below & np.isfinite(array)):
        raise StxrError(f"{label} = {value} is out of bounds. Give a value in {parameter.bounds}.")
    return frozen(array)


def checked_correlation(label: str, value: Any) -> float | np.ndarray:
    """A correlation matrix, or one number that stands for all of its off-diagonal entries."""
    try:
        matrix = np.array(value, dtype=float)
    except (TypeError, ValueError):
        raise StxrError(f"{label} must be a correlation matrix, not {value!r}.") from None
    if not np.all(np.abs(matrix) <= 1 + 1e-9):
        raise StxrError(f"{label} is out of bounds. Give correlations in [-1, 1].")
    if matrix.ndim:
        square = matrix.ndim == 2 and matrix.shape[0] == matrix.shape[1]
        if not (square and np.allclose(matrix, matrix.T) and np.allclose(np.diag(matrix), 1)):
            raise StxrError(f"{label} must be a symmetric matrix with ones on its diagonal.")
        if (lowest := np.linalg.eigvalsh(matrix)[0]) < -1e-8:
            raise StxrError(
                f"{label} is not a correlation matrix: it has the eigenvalue {lowest:.3g}. Move its entries towards 0."
            )
    return frozen(matrix)


def frozen(array: np.ndarray) -> float | np.ndarray:
    """A float, or a read-only copy."""
    if not array.ndim:
        return float(array)
    array = np.array(array, dtype=float)
    array.flags.writeable = False
    return array
