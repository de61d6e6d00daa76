import pickle

import direct
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import special

import stxr
from stxr.models.lag import lag_table
from stxr.models.matrices import window_covariance
from stxr.models.model import complete
from stxr.stations.places import Places

FAMILIES = [stxr.Matern, stxr.Cauchy, stxr.FlexibleMatern, stxr.Temporal, stxr.Local, stxr.Nugget]


@pytest.mark.parametrize("cls", FAMILIES)
@pytest.mark.parametrize("count", [1, 3])
def test_covariance_follows_the_formula(cls, count):
    model = direct.random_family(cls, count, np.random.default_rng(count))
    h, u = np.array([0, 0.01, 35, 400]), np.array([-2, 0, 1])
    expected = [
        [[[direct.entry(model, i, j, d, 0, t, d == 0) for t in u] for d in h] for j in range(count)]
        for i in range(count)
    ]
    np.testing.assert_allclose(model.covariance(h[:, None], u), expected, rtol=1e-10, atol=1e-14)


@given(st.sampled_from(FAMILIES), st.integers(1, 4), st.integers(0, 10**6), st.sampled_from([2, 3]))
def test_legal_parameters_give_a_positive_semi_definite_matrix(cls, count, seed, dimensions):
    rng = np.random.default_rng(seed)
    edge = {"beta": np.ones((count, count))} if seed % 3 == 0 else {}
    if hasattr(cls, "b"):
        edge |= {"b": (b := rng.uniform()), "tau": b * dimensions / 2}
    model = direct.random_family(cls, count, rng, **edge)
    if dimensions == 2 and seed % 2:
        model = stxr.Anisotropic(stxr.Advected(model, velocity=rng.normal(0, 40, 2)), angle=30, ratio=0.3)
    xyz = rng.uniform(0, 10 ** rng.uniform(1, 3), (9, dimensions))
    matrix = window_covariance(complete(model), Places(xyz), np.arange(9).repeat(count), np.tile(range(count), 9), 5)
    assert np.linalg.eigvalsh(matrix)[0] > -1e-10 * matrix.max()


def test_a_window_that_is_made_a_few_stations_at_a_time(monkeypatch):
    monkeypatch.setattr("stxr.models.matrices._PAIRS_AT_ONCE", 10)
    rng = np.random.default_rng(0)
    field = stxr.Advected(direct.random_family(stxr.Matern, 2, rng), velocity=[30, -20])
    model = field + direct.random_family(stxr.Local, 2, rng)
    xy, station, variable = rng.uniform(0, 200, (9, 2)), [7, 0, 3, 3, 8, 1, 0], [1, 0, 1, 0, 0, 1, 1]
    ours = window_covariance(complete(model), Places(xy), np.array(station), np.array(variable), steps=2)
    entries = [(t, s, v) for t in range(2) for s, v in zip(station, variable, strict=True)]
    expected = [
        [direct.entry(model, i, j, *(xy[b] - xy[a]), later - t, a == b) for later, b, j in entries]
        for t, a, i in entries
    ]
    np.testing.assert_allclose(ours, expected, rtol=1e-9)


def test_a_table_of_lags_serves_wrappers_with_other_values_in_turn():
    rng = np.random.default_rng(0)
    offsets, field = rng.normal(0, 80, (400, 2)), direct.random_family(stxr.Matern, 1, rng)
    lag = lag_table(offsets, np.zeros(400, dtype=bool), [0, 1])
    for ratio in (0.5, 0.5, 0.9, None, 0.5):
        model = stxr.Anisotropic(field, angle=20, ratio=ratio) if ratio else field
        expected = [direct.entry(model, 0, 0, *offset, 1, False) for offset in offsets[:20]]
        np.testing.assert_allclose(model.lag_covariance(lag)[0, 0, :20, 1], expected, atol=1e-6)


def test_the_colocated_covariances_of_the_paper_follow_from_its_estimates():
    published = stxr.tutorial.france.PUBLISHED
    table = [[-0.16, -0.05, 0.28], [-0.29, -0.39, 0.03], [-0.45, -0.44, 0.31]]
    ours = [model.covariance(0, 0)[np.triu_indices(3, 1)] for model in (*published.parts, published)]
    np.testing.assert_allclose(ours, table, atol=0.01)


@pytest.mark.parametrize("seed", range(6))
def test_interpolation_is_within_its_bound(seed):
    model, rng = direct.random_model(2, seed), np.random.default_rng(seed)
    offsets = np.r_[np.zeros((1, 2)), rng.normal(size=(6000, 2)) * 10 ** rng.uniform(-3, 3.3, (6000, 1))]
    table = model.lag_covariance(lag_table(offsets, np.arange(6001) == 0, np.array([-1, 0, 2])))
    for k in range(0, 6001, 25):
        expected = [direct.entry(model, 0, 1, *offsets[k], u, k == 0) for u in (-1, 0, 2)]
        np.testing.assert_allclose(table[0, 1, k], expected, atol=1e-6 * table.max(), rtol=0)


def test_so_is_that_for_a_map():
    model, h = direct.random_model(2, 1), np.geomspace(0.01, 900, 120_000)
    table = model.lag_covariance(lag_table(np.c_[h, 0 * h], h < 0, np.array([-1, 0, 2])))
    for k in range(0, len(h), 1999):
        expected = [direct.entry(model, 0, 1, h[k], 0, u, False) for u in (-1, 0, 2)]
        np.testing.assert_allclose(table[0, 1, k], expected, atol=1e-6 * table.max(), rtol=0)


def test_a_family_with_a_kink_is_not_interpolated():
    class _Spherical(stxr.Model):
        def covariance(self, h, u):
            return np.multiply.outer(self.amplitude, np.where(h < 100, 1 - 1.5 * h / 100 + 0.5 * (h / 100) ** 3, 0))

    model, h = _Spherical(sigma=1), np.linspace(1, 200, 9000)
    table = model.lag_covariance(lag_table(np.c_[h, 0 * h], h < 0, np.zeros(1)))
    np.testing.assert_allclose(table[..., 0], model.covariance(h, 0), atol=1e-12)


def test_the_order_of_the_wrappers_does_not_change_the_velocity():
    field = direct.random_family(stxr.Matern, 2, np.random.default_rng(0))
    drift, stretch = {"velocity": [40, 10]}, {"angle": 60, "ratio": 0.4}
    one = stxr.Advected(stxr.Anisotropic(field, **stretch), **drift)
    other = stxr.Anisotropic(stxr.Advected(field, **drift), **stretch)
    np.testing.assert_allclose(one.covariance([0, 40, 90], 1), other.covariance([0, 40, 90], 1))


def test_models_are_values():
    model = stxr.Temporal() + stxr.Matern(nu=[0.5, 1]) + stxr.Local()
    assert [type(part) for part in model.parts] == [stxr.Temporal, stxr.Matern, stxr.Local]
    assert (model.parts[1].tau, model.parts[1].b, stxr.Matern(tau=None).tau) == (1, None, None)
    copy = pickle.loads(pickle.dumps(model))
    assert copy == model != stxr.Temporal() and hash(copy) == hash(model)
    assert eval(repr(model), {name: getattr(stxr, name) for name in ("Temporal", "Matern", "Local")}) == model
    with pytest.raises(AttributeError, match="immutable"):
        model.parts[1].nu = 1
    with pytest.raises(ValueError, match="read-only"):
        copy.parts[1].nu[0] = 1


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: stxr.Matern(nu=0), r"nu = 0 is out of bounds.*\(0, inf\)"),
        (lambda: stxr.Matern(range=[10, np.nan]), "range.*out of bounds"),
        (lambda: stxr.Matern(b=0.9, tau=0.5), "b = 0.9 is out of bounds.*between 0 and 0.5"),
        (lambda: stxr.Matern(alpha=[1, 2]), "alpha takes a single number"),
        (lambda: stxr.Matern(nu="smooth"), "must be numeric"),
        (lambda: stxr.Matern(beta=[[1, 0.9, -0.9], [0.9, 1, 0.9], [-0.9, 0.9, 1]]), "not a correlation matrix"),
        (lambda: stxr.Matern(beta=[[1, 0.1], [0.2, 1]]), "symmetric"),
        (lambda: stxr.Matern(smoothness=1), "no parameter smoothness. It has sigma"),
        (lambda: stxr.Matern(shared="alpha"), "cannot share 'alpha'"),
        (lambda: stxr.Matern(nu=[1, 2], shared="nu"), "single value"),
        (lambda: stxr.Matern(nu=[1, 2]) + stxr.Nugget(sigma=[1, 2, 3]), "disagree on the number of variables"),
        (lambda: stxr.Matern(nu=1).covariance(0, 0), "no value for sigma, range"),
        (lambda: stxr.Advected("matern"), "wraps a model"),
        (lambda: stxr.Advected(stxr.Matern(), velocity=3), r"\(east, north\)"),
        (lambda: stxr.Parameter("0 to 1", start=0), "not an interval"),
    ],
)
def test_bad_values_are_named(make, message):
    with pytest.raises(stxr.StxrError, match=message):
        make()


@pytest.mark.parametrize("nu", [0.05, 0.8, 6])
@pytest.mark.parametrize("count", [500, 120_000])
def test_tables_of_the_matern_agree_with_the_bessel_function(nu, count):
    h = np.exp(np.random.default_rng(0).uniform(-8, 7, count))
    lag = lag_table(np.column_stack([h, 0 * h]), h == 0, [0])
    ours = stxr.Matern(sigma=1, nu=nu, range=30, alpha=1, a=1, b=1).lag_covariance(lag).ravel()[:500]
    x = h[:500] / 30
    np.testing.assert_allclose(ours, 2 ** (1 - nu) / special.gamma(nu) * x**nu * special.kv(nu, x), atol=1e-7, rtol=0)
