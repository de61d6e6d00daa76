"""`Vertical` and `LapseRate` against direct sums, on a plane, inside and around other wrappers, and on chords."""

import math

import direct
import numpy as np
import pyproj
import pytest
import xarray as xr
from scipy.stats import multivariate_normal

import stxr
from stxr import Advected, Anisotropic, LapseRate, Vertical

HEIGHTS = [0, 1800, 300, 1100, 650.0]
SMALL = stxr.Nugget(sigma=[0.2, 0.3], beta=[[1, 0], [0, 1]])
SLOPE = LapseRate(sigma=[0.5, 0.3], beta=[[1, -0.4], [-0.4, 1]], rho=0.6, level=800, height=500)


def family(cls=stxr.Matern):
    return direct.random_family(cls, 2, np.random.default_rng(1), b=0.4, tau=1)


def entry(model, i, j, offset, heights, u, same, up=0.0):
    """As `direct.entry`, for an offset in km of 2 or 3 numbers, and the heights in m of its two ends."""
    kind = type(model).__name__
    if kind == "Sum":
        return sum(entry(part, i, j, offset, heights, u, same) for part in model.parts)
    if kind == "Vertical":
        up = math.hypot(up, model.stretch * (heights[1] - heights[0]) / 1000)
    elif kind == "Advected":
        offset = [offset[0] - model.velocity[0] * u, offset[1] - model.velocity[1] * u]
    elif kind == "Anisotropic":
        sin, cos = math.sin(math.radians(model.angle)), math.cos(math.radians(model.angle))
        offset = [offset[0] * sin + offset[1] * cos, (offset[0] * cos - offset[1] * sin) / model.ratio]
    elif kind == "LapseRate":
        first, second = ((height - model.level) / model.height for height in heights)
        return model.sigma[i] * model.sigma[j] * model.beta[i][j] * first * second * model.rho ** abs(u)
    elif kind == "FlexibleMatern":
        # It is only used inside a Vertical here. `direct` has its formula for two dimensions, and this is the third.
        first, second = model.persistence[i], model.persistence[j]
        psi = (model.alpha * abs(u) ** (2 * model.a) + 1) ** model.b
        eta = psi - first * second * (model.alpha2 * abs(u) ** (2 * model.a2) + 1) ** -model.b
        third = ((1 - first**2) * (1 - second**2)) ** 0.25 * math.sqrt(psi / eta)
        return third * direct.entry(model, i, j, math.hypot(*offset, up), 0, u, same)
    else:
        return direct.entry(model, i, j, math.hypot(*offset, up), 0, u, same)
    return entry(model.model, i, j, offset, heights, u, same, up)


def points(ds, steps, name):
    """(variable, site, position in km, height, step), in the order of the values."""
    if "lon" in ds.coords:
        to_globe = pyproj.Transformer.from_crs(4326, 4978, always_xy=True)
        positions = np.column_stack(to_globe.transform(ds.lon.values, ds.lat.values, 0 * ds.lon.values)) / 1000
    else:
        positions = np.column_stack([ds.x, ds.y])
    sites = list(enumerate(zip(positions, ds.elevation.values, strict=True)))
    return [(k, (name, s), *site, step) for k in range(2) for s, site in sites for step in steps]


def matrix(model, first, second):
    return np.array(
        [
            [entry(model, a[0], b[0], b[2] - a[2], (a[3], b[3]), b[4] - a[4], a[1] == b[1]) for b in second]
            for a in first
        ]
    )


def check_against_direct_sums(model, ds, at):
    values = ds.to_dataarray().values.ravel()
    known = [point for point, value in zip(points(ds, range(4), "station"), values, strict=True) if np.isfinite(value)]
    values = values[np.isfinite(values)]
    covariance = matrix(model, known, known)
    fit = ds.stcov.fit(model, method="full", standardize=False)
    assert fit.nll == pytest.approx(-multivariate_normal(cov=covariance).logpdf(values), rel=1e-6)

    targets = points(at, [2], "target")
    cross = matrix(model, known, targets)
    weights = np.linalg.solve(covariance, cross)
    result = ds.stcov.predict(fit, at, ds.time[2], past=2, future=1)
    np.testing.assert_allclose(result[["v0", "v1"]].to_dataarray().values.ravel(), values @ weights, atol=1e-5)
    variance = np.diag(matrix(model, targets, targets) - cross.T @ weights)
    np.testing.assert_allclose(result[["v0_std", "v1_std"]].to_dataarray().values.ravel() ** 2, variance, atol=1e-5)


def turned(model):
    return Anisotropic(model, angle=35, ratio=0.6)


def drifting(model):
    return Advected(model, velocity=[30, -12])


@pytest.mark.parametrize(
    "model",
    [
        Vertical(family(), stretch=70),
        Vertical(family(stxr.Cauchy), stretch=70) + SLOPE,
        Vertical(drifting(turned(family(stxr.FlexibleMatern))), stretch=70),
        drifting(turned(Vertical(family(), stretch=70))),
        drifting(Vertical(turned(family()), stretch=70)),
        Vertical(Vertical(family(), stretch=30), stretch=40),
        drifting(SLOPE),
    ],
)
def test_on_a_plane(model):
    ds = direct.network(2, 5, 4, gaps=0.15).assign_coords(elevation=("station", HEIGHTS))
    at = direct.points_at([60.0, 60.0], [90.0, 90.0]).assign_coords(elevation=("point", [100, 1500.0]))
    check_against_direct_sums(model + SMALL, ds, at)


def test_on_chords():
    where = {"lon": [-60.0, 10, 11, 100, 12], "lat": [0.0, 45, 46, 30, 44], "elevation": HEIGHTS}
    ds = direct.network(2, 5, 4, gaps=0.15).drop_vars(["x", "y"])
    ds = ds.assign_coords({name: ("station", values) for name, values in where.items()})
    at = xr.Dataset(coords={"lon": ("point", [10.5]), "lat": ("point", [45.0]), "elevation": ("point", [900.0])})
    check_against_direct_sums(Vertical(family(), stretch=70) + SLOPE + SMALL, ds, at)


def test_height_is_one_more_dimension_for_the_limits():
    ds = direct.network(1, 5, 4).assign_coords(elevation=("station", HEIGHTS))
    flat = stxr.Matern(sigma=1, nu=0.5, range=100, alpha=1, a=1, b=0.9)
    assert np.isfinite(ds.stcov.fit(flat, standardize=False).nll)
    with pytest.raises(stxr.StxrError, match=r"\bb\b"):
        ds.stcov.fit(Vertical(flat, stretch=50), standardize=False)


def test_a_wrapper_hands_on_the_attributes_of_its_model():
    model = drifting(Vertical(stxr.Matern(nu=1.5), stretch=80))
    assert model.nu == 1.5 and model.stretch == 80


@pytest.mark.parametrize("model", [Vertical(stxr.Matern(nu=0.5, a=1)), LapseRate], ids=["vertical", "lapse rate"])
def test_they_pass_the_checks_of_a_plugin(model):
    stxr.testing.check_model(model)
