"""Misplaced stations: those whose weather belongs somewhere else.

Two stations i and j at the distance h differ by d = 1 - r, where r is the correlation of their changes. The network
gives a variogram for that, with a nugget n for each station:

    d = n_i + n_j + s (1 - exp(-(√(h² + (v Δz)²) / L)^p))

A station is misplaced if its own d fit that far better at another position than at the stated one. A noisy sensor or
a lone summit has a large n, and fits no better elsewhere. Misfits are of ln d, and are averaged over the variables.
"""

from dataclasses import dataclass
from itertools import product
from math import ceil

import numpy as np
from scipy.optimize import least_squares
from scipy.spatial.distance import cdist

from stxr.diagnostics.quality import robust
from stxr.diagnostics.quality.findings import MISPLACED, Finding
from stxr.gaussian.correlations import correlations
from stxr.stations.neighbours import thinned
from stxr.stations.sites import Sites

#: Stations are compared with at most so many others, which are spread over the network.
_ANCHORS = 400
_LEAST_STATIONS = 6
_LEAST_SHARED = 50
#: A station is judged by so many of the nearest, and by so many of the most alike.
_PARTNERS = 12
#: It must be this alike to some station. If not, its weather has no home in this network.
_LEAST_CORRELATION = 0.4
#: The stated position must have so many times the misfit of the best one, and of the usual station. The geometric mean
#: of the two ratios must be higher still. In nine real networks, it stays below 2 for every station.
_WORSE_THAN_EACH = 1.7
_WORSE_THAN_BOTH = 2.3
#: The best position must be farther from the stated one than the stations there are apart, by this factor.
_LEAST_MOVE = 1.0
#: The nuggets that are tried, as shares of the station's least d.
_NUGGETS = np.linspace(0, 1, 11)
#: Positions are tried at weighted means of the most alike stations, with these weights for all but the first.
_CORNERS = 4
_WEIGHTS = (-0.6, -0.3, 0, 0.2, 0.4)
_ROUNDS = 3
#: In fitting the variogram, a misfit beyond this counts less and less.
_ROBUST_MISFIT = 0.2
#: The sill and the length trade off along a flat valley, whose end is not worth finding.
_SEARCH = {"loss": "cauchy", "f_scale": _ROBUST_MISFIT, "x_scale": [1, 1, 1, 50], "ftol": 1e-3, "max_nfev": 20}
#: The limits of that search: of ln s and of p, of ln L below the typical distance's and above its start, and of v.
_LOG_SILLS = (-5, 0.2)
_POWERS = (0.5, 2)
_LOG_SHORTER = 5
_LOG_LONGER = 10
_MOST_STRETCH = 1000
#: d is at least this, so that it has a logarithm.
_LEAST_UNLIKENESS = 1e-4
#: This share of the stations, the worst fitted, is tried at other positions in each pass.
_DOUBTED = 0.08
_MOST_MISPLACED = 0.2


@dataclass(frozen=True, eq=False)
class Move:
    """A finding, with the station whose weather is most like the misplaced one's."""

    finding: Finding
    likest: int
    #: Where its weather fits best, as weights of some stations.
    stations: np.ndarray
    weights: np.ndarray


@dataclass(frozen=True, eq=False)
class _Variogram:
    """ln s, ln L, ln p and v, and each station's n."""

    parameters: np.ndarray
    nugget: np.ndarray

    def between(self, distance: np.ndarray, rise: np.ndarray) -> np.ndarray:
        """d without the nuggets, at a distance and a difference of height in km."""
        sill, length, power = np.exp(self.parameters[:3])
        reach = np.hypot(distance, self.parameters[3] * rise) / length
        return _LEAST_UNLIKENESS - sill * np.expm1(-(reach**power))


class _Network:
    """The d of each station with each anchor, on (variable, station, anchor).

    A station that `is_doubted` is judged like the others, but is no anchor and does not shape the variograms.
    """

    def __init__(self, changes: np.ndarray, xyz: np.ndarray, elevation: np.ndarray, is_doubted: np.ndarray) -> None:
        self.xyz = xyz
        self.is_doubted = is_doubted
        self.anchors = np.setdiff1d(thinned(xyz, ceil(len(xyz) / _ANCHORS)), np.flatnonzero(is_doubted))
        r = [correlations(own, own[:, self.anchors], _LEAST_SHARED) for own in changes.swapaxes(0, 1)]
        self.unlike = np.maximum(1 - np.array(r), _LEAST_UNLIKENESS)
        self.unlike[:, self.anchors, np.arange(len(self.anchors))] = np.nan
        self.distance = cdist(xyz, xyz[self.anchors])
        self.rise = np.nan_to_num(elevation[:, None] - elevation[self.anchors]) / 1000
        self.variograms = [self._variogram(unlike) for unlike in self.unlike]

    def _variogram(self, unlike: np.ndarray) -> _Variogram | None:
        distance = np.where(np.isnan(unlike), np.nan, self.distance)
        rank = distance.argsort(axis=1).argsort(axis=1)
        # The nearest few, and then ever fewer of the rest: those whose rank is a power of two.
        is_power_of_two = rank & (rank - 1) == 0
        is_used = ~np.isnan(unlike) & ((rank < _PARTNERS) | is_power_of_two)
        is_used[self.is_doubted] = False
        if np.count_nonzero(is_used.any(axis=1)) < _LEAST_STATIONS - 1 or not np.median(distance[is_used]) > 0:
            return None
        station, anchor = np.nonzero(is_used)
        typical = np.median(distance[is_used])
        # With s and p at 1, d is about h / L. The start of L gives the typical d at the typical distance.
        log_length = np.log(typical / np.median(unlike[is_used]))
        start = np.array([0, log_length, 0, 1])
        lower = [_LOG_SILLS[0], np.log(typical) - _LOG_SHORTER, np.log(_POWERS[0]), 0]
        upper = [_LOG_SILLS[1], log_length + _LOG_LONGER, np.log(_POWERS[1]), _MOST_STRETCH]
        fitted = _Variogram(start, np.zeros(len(unlike)))

        def misfit(parameters: np.ndarray) -> np.ndarray:
            smooth = _Variogram(parameters, fitted.nugget).between(distance[is_used], self.rise[is_used])
            return np.log((smooth + fitted.nugget[station] + fitted.nugget[self.anchors[anchor]]) / unlike[is_used])

        least = np.nan_to_num(np.fmin.reduce(unlike, axis=1))
        fitted.nugget[:] = least / 4
        for _ in range(_ROUNDS):
            found = least_squares(misfit, fitted.parameters, bounds=(lower, upper), **_SEARCH)
            fitted = _Variogram(found.x, fitted.nugget)
            left = unlike - fitted.between(self.distance, self.rise) - fitted.nugget[self.anchors]
            own = np.nan_to_num(robust.median(np.where(rank < _PARTNERS / 2, left, np.nan), axis=1))
            fitted.nugget[:] = (fitted.nugget + np.clip(own, 0, least)) / 2
        return fitted

    def pooled(self, station: int) -> np.ndarray:
        """ln d with each anchor, less each variable's mean, as the mean over the variables."""
        logs = np.log(self.unlike[:, station])
        return robust.mean(logs - robust.mean(logs, axis=1)[:, None])

    def misfits(self, station: int, points: np.ndarray, partners: np.ndarray) -> np.ndarray:
        """The root mean square misfit of ln d, if the station were at each point."""
        distance = cdist(points, self.xyz[self.anchors[partners]])
        by_variable = []
        for unlike, variogram in zip(self.unlike[:, station, partners], self.variograms, strict=True):
            if variogram is None or np.count_nonzero(~np.isnan(unlike)) < _LEAST_STATIONS - 1:
                continue
            if np.nanmin(unlike) > 1 - _LEAST_CORRELATION:
                continue
            others = (
                variogram.between(distance, self.rise[station, partners]) + variogram.nugget[self.anchors[partners]]
            )
            misfit = np.log((others + np.nanmin(unlike) * _NUGGETS[:, None, None]) / unlike)
            by_variable.append(robust.mean(misfit**2, axis=2).min(axis=0))
        return np.sqrt(np.mean(by_variable, axis=0)) if by_variable else np.full(len(points), np.nan)

    def partners(self, station: int) -> tuple[np.ndarray, np.ndarray]:
        """The anchors that are most alike, and those that are nearest."""
        pooled = self.pooled(station)
        known = np.flatnonzero(~np.isnan(pooled))
        by_likeness = known[np.argsort(pooled[known])]
        by_distance = known[np.argsort(self.distance[station, known])]
        return by_likeness[:_PARTNERS], by_distance[:_PARTNERS]

    def stated_misfits(self) -> np.ndarray:
        """The misfit of each station where it is said to be."""
        result = np.empty(len(self.xyz))
        for station in range(len(self.xyz)):
            partners = np.union1d(*self.partners(station))
            (result[station],) = self.misfits(station, self.xyz[[station]], partners)
        return result


def find_misplaced(changes: np.ndarray, sites: Sites, xyz: np.ndarray, rows: slice) -> list[Move]:
    """From a sample of standardised changes on (time, variable, station). The findings get these rows."""
    changes = changes.copy()
    moves: list[Move] = []
    while len(sites) >= _LEAST_STATIONS and len(moves) < _MOST_MISPLACED * len(sites):
        is_doubted = np.zeros(len(sites), dtype=bool)
        stated = _Network(changes, xyz, sites.elevation, is_doubted).stated_misfits()
        if np.isnan(stated).all():
            break
        # A misplaced station bends the variogram towards itself, and worsens the misfit of its partners.
        worst_first = np.argsort(-stated)
        is_doubted[worst_first[: ceil(_DOUBTED * len(sites))]] = True
        network = _Network(changes, xyz, sites.elevation, is_doubted)
        stated = network.stated_misfits()
        usual = float(robust.median(stated))
        suspects = np.flatnonzero(is_doubted & (stated > _WORSE_THAN_EACH * usual)).tolist()
        tried = (_move(network, station, stated[station], usual, sites, rows) for station in suspects)
        found = [move for move in tried if move is not None]
        if not found:
            break
        moves += found
        changes[..., [move.finding.station for move in found]] = np.nan
    return moves


def _move(network: _Network, station: int, stated: float, usual: float, sites: Sites, rows: slice) -> Move | None:
    """For a station with the misfit `stated`, in a network whose median misfit is `usual`."""
    alike, nearest = network.partners(station)
    corners = network.anchors[alike[:_CORNERS]]
    weights = np.array([(1 - sum(rest), *rest) for rest in product(_WEIGHTS, repeat=_CORNERS - 1)])
    points = weights @ network.xyz[corners]
    misfits = network.misfits(station, points, np.union1d(alike, nearest))
    best = int(misfits.argmin())
    moved = float(np.linalg.norm(points[best] - network.xyz[station]))
    spacing = robust.median(np.where(network.distance > 0, network.distance, np.inf)[corners].min(axis=1))
    limit = max(_WORSE_THAN_EACH * misfits[best], _WORSE_THAN_BOTH * np.sqrt(usual * misfits[best]))
    if stated < limit or moved < _LEAST_MOVE * spacing:
        return None

    def described(anchor: int) -> str:
        r = 1 - robust.mean(network.unlike[:, station, anchor])
        return (
            f"{sites.ids[network.anchors[anchor]]} ({network.distance[station, anchor]:,.0f} km, correlation {r:.2f})"
        )

    if alike[0] == nearest[0]:
        evidence = f"its changes are too like those of {described(alike[0])} for that distance"
    else:
        evidence = f"its changes are most like those of {described(alike[0])}, and not of {described(nearest[0])}"
    detail = f"its weather fits a position {moved:,.0f} km from the stated one: {evidence}"
    return Move(Finding(MISPLACED, station, None, rows, detail, stated), int(corners[0]), corners, weights[best])
