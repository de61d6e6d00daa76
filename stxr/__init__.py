"""Multivariate space-time covariance models for weather-station data in xarray.

Importing the package registers ``ds.stcov``. Everything else is imported when it is first used.
"""

from importlib import import_module as _import_module
from typing import TYPE_CHECKING as _TYPE_CHECKING
from typing import Any as _Any

import xarray as _xr

from stxr.errors import StxrError, StxrWarning

if _TYPE_CHECKING:
    from stxr import testing, tutorial
    from stxr.estimation.fit import Fit, load_fit
    from stxr.fields import simulate
    from stxr.models.gneiting import Cauchy, FlexibleMatern, Matern
    from stxr.models.lag import Lag
    from stxr.models.model import Model
    from stxr.models.paper import paper_models
    from stxr.models.parameters import Parameter
    from stxr.models.registry import list_models
    from stxr.models.temporal import Local, Nugget, Temporal
    from stxr.models.terrain import LapseRate, Vertical
    from stxr.models.wrappers import Advected, Anisotropic, Wrapper
    from stxr.reading import open_stations

__all__ = [
    "Advected",
    "Anisotropic",
    "Cauchy",
    "Fit",
    "FlexibleMatern",
    "Lag",
    "LapseRate",
    "Local",
    "Matern",
    "Model",
    "Nugget",
    "Parameter",
    "StxrError",
    "StxrWarning",
    "Temporal",
    "Vertical",
    "Wrapper",
    "list_models",
    "load_fit",
    "open_stations",
    "paper_models",
    "simulate",
    "testing",
    "tutorial",
]

_HOMES = {
    "estimation.fit": ["Fit", "load_fit"],
    "fields": ["simulate"],
    "models.gneiting": ["Cauchy", "FlexibleMatern", "Matern"],
    "models.lag": ["Lag"],
    "models.model": ["Model"],
    "models.paper": ["paper_models"],
    "models.parameters": ["Parameter"],
    "models.registry": ["list_models"],
    "models.temporal": ["Local", "Nugget", "Temporal"],
    "models.terrain": ["LapseRate", "Vertical"],
    "models.wrappers": ["Advected", "Anisotropic", "Wrapper"],
    "reading": ["open_stations"],
}


def __getattr__(name: str) -> _Any:
    if name == "__version__":
        return _import_module("importlib.metadata").version("stxr")
    if name not in __all__:
        raise AttributeError(f"module 'stxr' has no attribute {name!r}")
    home = next((module for module, names in _HOMES.items() if name in names), None)
    return getattr(_import_module(f"stxr.{home}"), name) if home else _import_module(f"stxr.{name}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]


@_xr.register_dataset_accessor("stcov")
@_xr.register_dataarray_accessor("stcov")
def _accessor(data: _xr.Dataset | _xr.DataArray) -> _Any:
    return _import_module("stxr.accessor").StcovAccessor(data)
