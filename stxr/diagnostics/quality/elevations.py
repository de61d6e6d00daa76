"""Wrong elevations: a station that is too warm or too cold for its height, in all of its temperatures.

Each pair of neighbours has a mean difference of temperature, which the lapse rate should explain. What is left,
as the median over a station's neighbours, tells at which height its temperatures would be at home.
"""

from collections.abc import Sequence

import numpy as np

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import MISPLACED, Finding, span
from stxr.diagnostics.quality.panel import Panel
from stxr.stations.units import same_units

#: That of the standard atmosphere, in K for each m. The network's own is used where it has pairs so many m apart.
_LAPSE_RATE = -0.0065
_TELLING_RISE = 200
_LEAST_PAIRS = 30
_NEIGHBOURS = 8
_LEAST_NEIGHBOURS = 3
_LEAST_SHARED = 20
_MOST_TIMES = 2000
#: A finding needs an error of so many m, and of so many standard deviations of all stations' errors.
_LEAST_ERROR = 350
_SIGNIFICANT = 5
#: No land lies so many m below the sea, or above.
_LOWEST = -450
_HIGHEST = 8900
#: On flat land, a station's temperatures must be at home within so many m of its neighbours' elevations.
_AT_HOME = 200


def find_wrong_elevations(panels: Sequence[Panel], elevation: np.ndarray) -> list[Finding]:
    """The stations whose temperatures belong to another height."""
    temperatures = [panel for panel in panels if panel.label.kind.name == "temperature"]
    if not temperatures or np.isnan(elevation).all():
        return []
    by_variable = np.array([_errors(panel, elevation) for panel in temperatures])
    error = robust.mean(by_variable)
    limit = np.fmax(_LEAST_ERROR, _SIGNIFICANT * robust.deviation(error))
    # A frost hollow is cold only by night, and one bad thermometer says nothing of the station.
    all_agree = ~(by_variable * np.sign(error) < np.abs(error) / 2).any(axis=0)

    findings = []
    for station in np.flatnonzero((np.abs(error) > limit) & all_agree):
        implied = elevation[station] + error[station]
        around = elevation[temperatures[0].neighbours[station, :_NEIGHBOURS]]
        is_impossible = not _LOWEST < elevation[station] < _HIGHEST
        if implied < min(np.nanmin(around), 0) - _AT_HOME and not is_impossible:
            continue
        detail = (
            f"its elevation is given as {elevation[station]:,.0f} m, but beside its neighbours its temperatures are "
            f"those of about {round(implied, -1) + 0:,.0f} m. If the elevation is right, they are too "
            f"{'cold' if error[station] > 0 else 'warm'}"
        )
        rows = span(np.any([~np.isnan(panel.values[:, station]) for panel in panels], axis=0))
        findings.append(Finding(MISPLACED, int(station), None, rows, detail, abs(error[station])))
    return findings


def _errors(panel: Panel, elevation: np.ndarray) -> np.ndarray:
    """For each station, the elevation that its readings imply less the stated one."""
    values = panel.values[panel.time.scattered_sample(_MOST_TIMES, piece=1)]
    warmer = np.full(panel.neighbours.shape, np.nan)
    for station, neighbours in enumerate(panel.neighbours):
        differences = values[:, [station]] - values[:, neighbours]
        is_known = np.count_nonzero(~np.isnan(differences), axis=0) >= _LEAST_SHARED
        used = np.flatnonzero(is_known & ~np.isnan(elevation[neighbours]))[:_NEIGHBOURS]
        if len(used) >= _LEAST_NEIGHBOURS:
            warmer[station, used] = robust.median(differences[:, used])
    if panel.label.units and same_units(panel.label.units, "degF"):
        warmer /= 1.8
    rise = elevation[:, None] - elevation[panel.neighbours]
    is_telling = (np.abs(rise) > _TELLING_RISE) & ~np.isnan(warmer)
    lapse_rate = _LAPSE_RATE
    # On flat land, the only such pairs are those of the wrong elevation itself.
    if is_telling.sum() >= max(_LEAST_PAIRS, np.count_nonzero(~np.isnan(warmer)) / 3):
        lapse_rate = float(np.median(warmer[is_telling] / rise[is_telling]))
    return robust.median(warmer - lapse_rate * rise, axis=1) / _LAPSE_RATE
