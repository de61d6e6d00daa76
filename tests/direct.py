"""The mathematics once more, slowly and straight from the paper. It shares no code with the package."""

import functools
import itertools
import math

import numpy as np
import pandas as pd
import xarray as xr
from scipy.special import kv
from scipy.stats import multivariate_normal

import stxr


@functools.cache
def matern(x, nu):
    return 1.0 if x == 0 else 2 ** (1 - nu) / math.gamma(nu) * x**nu * kv(nu, x)


def entry(model, i, j, east, north, u, same):
    """Cov(Z_i(s, t), Z_j(s + (east, north), t + u)), for a model whose values are spelled out."""
    kind, m, h = type(model).__name__, model, math.hypot(east, north)
    if kind == "Sum":
        return sum(entry(part, i, j, east, north, u, same) for part in m.parts)
    if kind == "Advected":
        return entry(m.model, i, j, east - m.velocity[0] * u, north - m.velocity[1] * u, u, same)
    if kind == "Anisotropic":
        sin, cos = math.sin(math.radians(m.angle)), math.cos(math.radians(m.angle))
        return entry(m.model, i, j, east * sin + north * cos, (east * cos - north * sin) / m.ratio, u, same)
    size = m.sigma[i] * m.sigma[j] * m.beta[i][j]
    if kind == "Nugget":
        return size * (same and u == 0)
    psi = m.alpha * abs(u) ** (2 * m.a) + 1
    if kind in ("Temporal", "Local"):
        return size / psi * (same or kind == "Temporal")
    nu = (m.nu[i] + m.nu[j]) / 2
    size *= math.gamma(nu) / math.sqrt(math.gamma(m.nu[i]) * math.gamma(m.nu[j]))
    if kind == "Cauchy":
        ri, rj = m.range[i] ** -m.lam, m.range[j] ** -m.lam
        r = 2 / (1 / ri + 1 / rj)
        rho = r**nu / math.sqrt(ri ** m.nu[i] * rj ** m.nu[j])
        return size * rho / psi**m.tau * (1 + r * (h / psi ** (m.b / 2)) ** m.lam) ** -nu
    ai, aj = (m.persistence[i], m.persistence[j]) if kind == "FlexibleMatern" else (0, 0)
    ri, rj = math.sqrt(1 - ai**2) / m.range[i], math.sqrt(1 - aj**2) / m.range[j]
    r = math.sqrt((ri**2 + rj**2) / 2)
    size *= ri ** m.nu[i] * rj ** m.nu[j] / r ** (2 * nu)
    if kind == "Matern":
        return size / psi**m.tau * matern(r * h / psi ** (m.b / 2), nu)
    eta = psi**m.b - ai * aj * (m.alpha2 * abs(u) ** (2 * m.a2) + 1) ** -m.b
    return size * math.sqrt((1 - ai**2) * (1 - aj**2)) * psi ** (m.b - m.tau) * matern(r * h / eta**0.5, nu) / eta


def matrix(model, first, second):
    """Between two lists of (variable, id, x, y, step)."""
    known = {}

    def one(a, b):
        key = (a[0], b[0], b[2] - a[2], b[3] - a[3], b[4] - a[4], a[1] == b[1])
        if key not in known:
            known[key] = entry(model, *key)
        return known[key]

    return np.array([[one(a, b) for b in second] for a in first]).reshape(len(first), len(second))


def steps(ds):
    return ((ds.time.values - np.datetime64("2020-01-01")) // np.timedelta64(1, "D")).tolist()


def observations(ds, keep=lambda point: True):
    """The points of a `network` that have a value, and the values."""
    points, values = [], []
    for k, array in enumerate(ds.data_vars.values()):
        for row, place in zip(array.values, zip(ds.station.values, ds.x.values, ds.y.values, strict=True), strict=True):
            for value, step in zip(row, steps(ds), strict=True):
                if not np.isnan(value) and keep(point := (k, *place, step)):
                    points.append(point)
                    values.append(value)
    return points, np.array(values)


def nll(model, points, values):
    return -multivariate_normal(cov=matrix(model, points, points)).logpdf(values) if len(points) else 0.0


def pairwise_nll(model, ds, km, lags):
    points, values = observations(ds)
    cov, total = matrix(model, points, points), 0.0
    for (a, p), (b, q) in itertools.combinations(enumerate(points), 2):
        if math.dist(p[2:4], q[2:4]) <= km and abs(p[4] - q[4]) <= lags:
            delta = cov[a, a] * cov[b, b] - cov[a, b] ** 2
            form = cov[b, b] * values[a] ** 2 - 2 * cov[a, b] * values[a] * values[b] + cov[a, a] * values[b] ** 2
            total += (math.log(delta) + form / delta) / 2 + math.log(2 * math.pi)
    return total


def conditional_nll(model, ds, lags):
    points, values = observations(ds)

    def of_steps(first, last):
        rows = [row for row, point in enumerate(points) if first <= point[4] <= last]
        return nll(model, [points[row] for row in rows], values[rows])

    return sum(of_steps(t - lags, t) - of_steps(t - lags, t - 1) for t in steps(ds))


def krige(model, points, values, targets, part=None):
    """The conditional mean and covariance of the targets."""
    cross = matrix(part or model, points, targets)
    weights = np.linalg.solve(matrix(model, points, points), cross)
    return values @ weights, matrix(model, targets, targets) - cross.T @ weights


def random_family(cls, count, rng, **given):
    """A family with legal values, some of them on a bound."""
    values = {"sigma": rng.uniform(0.3, 1.5, count)}
    root = rng.normal(size=(count, count + 1))
    root /= np.linalg.norm(root, axis=1, keepdims=True)
    values["beta"] = root @ root.T
    if cls is not stxr.Nugget:
        values |= {"alpha": rng.uniform(0.1, 2), "a": min(rng.uniform(0.2, 1.2), 1)}
    if cls in (stxr.Matern, stxr.Cauchy, stxr.FlexibleMatern):
        b = np.clip(rng.uniform(-0.2, 1.2), 0, 1)
        values |= {"nu": rng.uniform(0.2, 2, count), "range": rng.uniform(20, 200, count), "b": b}
        values["tau"] = b + max(rng.uniform(-0.3, 1), 0)
    if cls is stxr.Cauchy:
        values["lam"] = min(rng.uniform(0.3, 2.3), 2)
    if cls is stxr.FlexibleMatern:
        values |= {
            "persistence": rng.uniform(-0.9, 0.9, count),
            "alpha2": rng.uniform(0.1, 2),
            "a2": rng.uniform(0.2, 1),
        }
    return cls(**values | given)


def random_model(count, seed):
    """A sum that has every feature, and whose spatial family goes round with the seed."""
    rng = np.random.default_rng(seed)
    field = random_family([stxr.Matern, stxr.Cauchy, stxr.FlexibleMatern][seed % 3], count, rng)
    if seed % 2:
        field = stxr.Advected(stxr.Anisotropic(field, angle=rng.uniform(0, 180), ratio=0.6), velocity=[30, -12])
    small = {"sigma": rng.uniform(0.1, 0.3, count)}
    parts = [random_family(cls, count, rng, **small) for cls in (stxr.Temporal, stxr.Local, stxr.Nugget)]
    return parts[0] + field + parts[1] + parts[2]


def network(count=2, stations=5, days=8, gaps=0.0, seed=0, width=200):
    """White noise on a plane, from 1 January 2020."""
    rng = np.random.default_rng(seed)
    values = np.where(rng.random((count, stations, days)) < gaps, np.nan, rng.normal(size=(count, stations, days)))
    coords = {axis: ("station", rng.uniform(0, width, stations), {"units": "km"}) for axis in "xy"}
    coords |= {"station": [f"s{k}" for k in range(stations)], "time": pd.date_range("2020-01-01", periods=days)}
    return xr.Dataset({f"v{k}": (("station", "time"), values[k]) for k in range(count)}, coords)


def points_at(x, y):
    return xr.Dataset(coords={"x": ("point", x, {"units": "km"}), "y": ("point", y, {"units": "km"})})


def simulated(model, count, stations, days, seed=0, width=300):
    """A `network` that holds a draw from a model."""
    ds = network(count, stations, days, seed=seed, width=width)
    draws = stxr.simulate(model, ds, ds.time, seed=seed, variables=list(ds.data_vars))
    return draws.isel(realization=0, drop=True).transpose("station", "time")
