"""What a user's ``adapt=`` asks for."""

from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from stxr.errors import StxrError, listing
from stxr.stations.record import Record

TERRAIN = "terrain"
BOUNDS = "bounds"
PAIRS = "pairs"
SPREAD = "spread"
ADAPTATIONS = (TERRAIN, BOUNDS, PAIRS, SPREAD)


@dataclass(frozen=True)
class Adapt:
    """The adaptations to try."""

    names: tuple[str, ...] = ()
    #: Whether they were named, and so are used whatever the data say.
    demanded: bool = False

    @classmethod
    def read(cls, adapt: Any, by_default: bool, has_bounds: bool = False) -> "Adapt":
        """From True, False, some names, or None for the default. Giving bounds or an order asks for "bounds"."""
        if adapt is None:
            adapt = by_default or ([BOUNDS] if has_bounds else False)
        if isinstance(adapt, bool | np.bool_):
            wanted = cls(ADAPTATIONS if adapt else ())
        else:
            names = list(adapt) if isinstance(adapt, Iterable) and not isinstance(adapt, str) else [adapt]
            if unknown := [name for name in names if name not in ADAPTATIONS]:
                raise StxrError(
                    f"There is no adaptation {listing(map(repr, unknown))}. adapt= takes True, False or a list of "
                    f"{listing(map(repr, ADAPTATIONS))}."
                )
            wanted = cls(tuple(name for name in ADAPTATIONS if name in names), demanded=True)
        if has_bounds and BOUNDS not in wanted.names:
            raise StxrError(f"bounds= and order= need the adaptation 'bounds', and adapt={adapt!r} leaves it out.")
        return wanted

    def check(self, record: Record) -> None:
        """Refuse what is demanded and cannot be done, before the data are read."""
        elevation = record.sites.elevation
        if self.demanded and TERRAIN in self.names and len(np.unique(elevation[np.isfinite(elevation)])) < 2:
            raise StxrError(
                "adapt='terrain' needs stations at different elevations, and these have none. Give them a "
                "coordinate 'elevation' in m, or leave 'terrain' out."
            )
