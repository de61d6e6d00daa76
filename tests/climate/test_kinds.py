"""What ``adapt="bounds"`` finds, and how users overrule it."""

import direct
import numpy as np
import pytest

import stxr
from stxr import StxrError, StxrWarning

FIELD = "matern(sigma=0.95, nu=0.5, range=150, alpha=1, a=0.7, b=0) + nugget(sigma=0.3)"


@pytest.fixture(scope="module")
def z():
    return direct.simulated(FIELD, 1, 8, 150).v0.drop_attrs(deep=False)


def fitted(arrays, **options):
    ds = next(iter(arrays.values())).coords.to_dataset().assign(arrays)
    return ds.stcov.fit(FIELD, adapt="bounds", **options)


def found(arrays, **options):
    return fitted(arrays, **options).context.findings["bounds"]


@pytest.mark.parametrize(
    ("name", "attrs", "make", "expected"),
    [
        ("RH", {"units": "mm"}, lambda z: z.clip(0) ** 2, "RH ≥ 0 ("),
        ("RH", {"units": "%"}, lambda z: (90 + 9 * z).clip(max=100), "RH from 0 to 100 ("),
        ("hurs", {"units": "1"}, lambda z: (0.8 + 0.1 * z).clip(max=1), "hurs from 0 to 1"),
        ("x17", {}, lambda z: z.clip(0), "x17 ≥ 0 ("),
        ("v", {"standard_name": "wind_speed"}, lambda z: np.exp(z / 2), "v ≥ 0"),
        ("v", {"long_name": "wind", "units": "m s-1"}, lambda z: 3 + 0.3 * z, "no variable has a limit"),
        ("dd", {"units": "degrees"}, lambda z: 40 * z % 360, "dd is a direction"),
        ("t", {"units": "degC"}, lambda z: 9 + z, "no variable has a limit"),
        ("precip_anomaly", {"units": "mm"}, lambda z: z, "no variable has a limit"),
        ("wind", {"units": "m s-1"}, lambda z: z, "no variable has a limit"),
    ],
)
def test_a_kind_is_found_from_labels_and_values(z, name, attrs, make, expected):
    assert found({name: make(z).assign_attrs(attrs)}).startswith(expected)


def test_orders_are_found_and_can_be_overruled(z):
    other = z.roll(time=50)
    arrays = {"tmax": 15 + z + abs(other), "tmean": 14 + z, "tmin": 13 + z - abs(z.roll(time=90))}
    assert sorted(found(arrays).split("; ")) == ["tmean ≤ tmax", "tmin ≤ tmean"]
    assert found(arrays, order=[]) == "no variable has a limit"
    assert found({"a": z, "b": z + abs(other)}, order=[("a", "b")]) == "a ≤ b"
    assert found({"soil_tmin": z - 9, "tmax": other}) == "no variable has a limit"


def test_bounds_and_transforms_overrule(z):
    rain = {"rain": z.clip(0) ** 2}
    with pytest.warns(StxrWarning, match="are 0 or repeat"):
        assert found(rain, bounds={"rain": None}) == "no variable has a limit"
    assert found({"level": (5 + z).clip(5)}, bounds={"level": (5, None)}).startswith("level ≥ 5 (")
    assert "sqrt of rain" in str(fitted(rain, transform="sqrt"))


def test_readings_outside_given_bounds_are_named(z):
    humidity = (70 + 5 * z).clip(max=99)
    humidity[3, 10] = 130
    with pytest.warns(StxrWarning, match="rh is outside its bounds at station s3: as high as 130"):
        fitted({"rh": humidity}, bounds={"rh": (0, 100)})


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bounds": (0, 1)}, "each variable's limits"),
        ({"bounds": {"c": (0, 1)}}, "names c, but the variables are a, b"),
        ({"bounds": {"a": (1, 0)}}, "leave no room"),
        ({"bounds": {"a": "positive"}}, "Cannot read the bounds"),
        ({"order": [("a", "b", "a")]}, "in a circle"),
        ({"order": [("b", "a")]}, "100% of the readings say otherwise"),
        ({"order": "a < b"}, "chains of names"),
    ],
)
def test_bad_requests(z, options, message):
    with pytest.raises(StxrError, match=message):
        fitted({"a": z, "b": z.roll(time=9) + 20}, **options)


def test_a_fit_without_bounds_names_them(z):
    with pytest.warns(StxrWarning, match=r'impossible values: about \d+% of wind.*adapt="bounds"'):
        np.exp(z).rename("wind").stcov.fit(FIELD)
    with pytest.raises(StxrError, match="need the adaptation 'bounds'"):
        z.stcov.fit(FIELD, adapt=False, bounds={"v0": (0, None)})


def test_a_logit_takes_readings_at_its_ends(z):
    humidity = (92 + 5 * z).clip(max=100).rename("rh")
    fit = humidity.stcov.fit(FIELD, transform={"rh": ("logit", 0, 100)})
    mean = humidity.stcov.predict(fit, direct.points_at([50.0], [50])).rh
    assert 75 < mean.min() < mean.max() < 100


def test_normal_scores_go_on_beyond_the_record(z):
    fit = z.stcov.fit(
        stxr.Matern(sigma=1, nu=0.5, range=150, alpha=1, a=0.7, b=0), transform="normal_scores", standardize=False
    )
    beside = direct.points_at(z.x.values[:1] + 0.001, z.y.values[:1])
    assert (z + 6).stcov.predict(fit, beside, z.time[9]).v0.item() == pytest.approx(z.values[0, 9] + 6, abs=0.1)
