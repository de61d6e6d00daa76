"""What a fit holds: all that it takes to predict, and none of the data. `fit.py` adds saving and printing."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import combinations_with_replacement

import numpy as np
import pandas as pd

from stxr.climate.directions import Directions
from stxr.climate.orders import Orders
from stxr.climate.station_climate import Climate
from stxr.estimation.adaptations.pairs import Pairs
from stxr.estimation.adaptations.slow_weather import SlowWeather
from stxr.estimation.adaptations.spread import Spread
from stxr.estimation.window import Window
from stxr.models.matrices import colocated
from stxr.models.model import Model, parts_of
from stxr.models.notation import part_names
from stxr.stations.geometry import Geometry
from stxr.stations.places import locate
from stxr.stations.stamps import Step
from stxr.stations.timeline import Period


@dataclass(frozen=True, eq=False)
class Context:
    """What a model's numbers refer to. The package's modules read this, and it is no part of the public interface."""

    #: Of each variable.
    units: tuple[str, ...]
    #: What a lag of 1 is, and how positions become km.
    step: Step
    geometry: Geometry
    #: The stations, and what makes their anomalies.
    climate: Climate
    #: Whether the climate of a new site may be kriged with kernels that are fitted, and not only averaged.
    fit_kernels: bool = False
    #: What each adaptation found, and what the covariates did, in words.
    findings: Mapping[str, str] = field(default_factory=dict)
    #: The variables that are directions. In the climate and the model, each has two parts in its place.
    directions: Directions = field(default_factory=dict)
    orders: Orders = ()
    pairs: Pairs | None = None
    spread: Spread | None = None
    #: What the weather generator adds to the model.
    slow_weather: SlowWeather | None = None
    #: None for a fit of format 1.
    period: Period | None = None


@dataclass(frozen=True, eq=False, repr=False)
class FittedModel:
    """A model with its estimates, and the context that they have."""

    #: The model, with every value filled in.
    model: Model
    #: The order of all per-variable values. A direction has two of those, for its east and its north part.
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
    #: The adaptations that are in use, such as ``("terrain",)``.
    adapted: tuple[str, ...] = field(default=(), kw_only=True)
    #: :meta private:
    context: Context = field(kw_only=True)
    _params: pd.DataFrame = field(kw_only=True)

    @property
    def params(self) -> pd.DataFrame:
        """A row for each number, with ``part``, ``parameter``, ``variable``, ``estimate``, ``std_error``, ``units``,
        ``fixed``, and a ``note`` on why there is no standard error.
        """
        return self._params.copy()

    @property
    def colocated(self) -> pd.DataFrame:
        """The variances and covariances at one station and time, for each part and in total.

        Where they differ between sites, these are the means over the stations.
        """
        names = self.context.climate.variables
        pairs = list(combinations_with_replacement(range(len(names)), 2))
        rows = [[matrix[pair] for pair in pairs] for matrix in colocated_by_part(self)]
        index = pd.Index([*part_names(self.model), "total"], name="part")
        columns = pd.MultiIndex.from_tuples([(names[i], names[j]) for i, j in pairs])
        return pd.DataFrame([*rows, np.sum(rows, axis=0).tolist()], index, columns)

    def __deepcopy__(self, memo: dict) -> "FittedModel":
        # pandas copies the attributes of a table of fits with every operation.
        return self


def colocated_by_part(fit: FittedModel) -> np.ndarray:
    """Each part's covariance between the variables at one site and time, on (part, i, j), as the stations' mean."""
    stations = fit.context.climate.sites
    places = locate(stations, fit.context.geometry, stations)
    return np.array([colocated(part, places).mean(axis=0) for part in parts_of(fit.model)])
