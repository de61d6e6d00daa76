"""The `Fit` that users get: a `FittedModel` that saves and prints itself."""

import os
from dataclasses import FrozenInstanceError

from stxr.estimation import printing, storage
from stxr.estimation.fitted import FittedModel


class Fit(FittedModel):
    """The result of ``ds.stcov.fit``. It is immutable, and holds no data."""

    def save(self, path: str | os.PathLike, *, overwrite: bool = True) -> None:
        """Write a NetCDF file, which `load_fit` reads. The file appears whole or not at all."""
        storage.write(self, path, overwrite)

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError(f"A Fit is immutable, so {name} cannot be set.")

    def __repr__(self) -> str:
        return printing.as_text(self)

    def _repr_html_(self) -> str:
        return printing.as_html(self)


def load_fit(path: str | os.PathLike) -> Fit:
    """Read a file that `Fit.save` wrote, with this release or any earlier one."""
    return Fit(**vars(storage.read(path)))
