"""The `Fit` that users get: a `FittedModel` that saves and prints itself, and tells its climate."""

import os
from dataclasses import FrozenInstanceError
from typing import Any

import xarray as xr

from stxr.estimation import printing, storage
from stxr.estimation.climatology import climatology
from stxr.estimation.fitted import FittedModel
from stxr.progress import showing


class Fit(FittedModel):
    """The result of ``ds.stcov.fit``. It is immutable, and holds no data."""

    def save(self, path: str | os.PathLike, *, overwrite: bool = True) -> None:
        """Write a NetCDF file, which `load_fit` reads. The file appears whole or not at all."""
        storage.write(self, path, overwrite)

    @showing("Finding the climate")
    def climate(self, at: Any = None) -> xr.Dataset:
        """The mean ``x`` and the standard deviation ``x_std`` of each variable through the year, in its units.

        They lie on ``dayofyear``, or on ``month`` for monthly data, and also on ``hour`` if there is a daily cycle.
        ``at`` is as in ``predict``, and by default the fit's stations.
        """
        return climatology(self, at)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"A Fit is immutable, so {name} cannot be set.")

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)


def load_fit(path: str | os.PathLike) -> Fit:
    """Read a file that `Fit.save` wrote, with this release or any earlier one."""
    return Fit(**vars(storage.read(path)))
