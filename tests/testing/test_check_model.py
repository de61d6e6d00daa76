import numpy as np
import pytest

import stxr
from stxr import Parameter
from stxr.testing import check_model


class Right(stxr.Model):
    """A valid family, which each of the others spoils in one way."""

    range = Parameter("(0, inf)", start=lambda data: data.range)
    memory = Parameter("(0, inf)", start=2.0)

    def correlation(self, h, u):
        return np.exp(-h / self.range - np.abs(u) / self.memory)

    def covariance(self, h, u):
        return np.multiply.outer(self.amplitude, self.correlation(h, u))


class VariablesLast(Right):
    def covariance(self, h, u):
        return np.multiply.outer(self.correlation(h, u), self.amplitude)


class NoScalars(Right):
    def correlation(self, h, u):
        return np.atleast_1d(super().correlation(h, u))


class ScaledByItsInput(Right):
    def correlation(self, h, u):
        return super().correlation(h * 100 / (1 + h.max()), u)


class CubesBeta(Right):
    def covariance(self, h, u):
        return np.multiply.outer(self.amplitude * self.beta**2, self.correlation(h, u))


class IgnoresBeta(Right):
    def covariance(self, h, u):
        return np.multiply.outer(np.diag(self.sigma**2), self.correlation(h, u))


class UndefinedAtZero(Right):
    def correlation(self, h, u):
        return np.where(h == 0, np.nan, super().correlation(h, u))


class ForgetsTheSign(Right):
    def correlation(self, h, u):
        return np.exp(-h / self.range - u / self.memory)


class PowerPastTwo(Right):
    power = Parameter("(0, 2.3]", start=1.0)

    def correlation(self, h, u):
        return np.exp(-((h / self.range) ** self.power) - np.abs(u) / self.memory)


class PowerWithinLimits(PowerPastTwo):
    power = Parameter("(0, 4]", start=1.0, limits=lambda known, dimensions: (0, 2))


class PowerOnlySearchedToTwo(PowerPastTwo):
    power = Parameter("(0, 4]", start=1.0, search=(0.1, 2))


class PowerWithADefault(PowerPastTwo):
    power = Parameter("(0, 4]", start=1.0, default=1.0)


class ValidOnALineOnly(Right):
    def correlation(self, h, u):
        return np.maximum(1 - h / self.range, 0) * super().correlation(0, u)


class ValidOnAPlaneOnly(Right):
    def correlation(self, h, u):
        return np.exp(-h / self.range) * np.cos(h / self.range) * super().correlation(0, u)


class BarelyInvalidOnAPlane(Right):
    def correlation(self, h, u):
        return np.maximum(1 - h / self.range, 0) ** self.power(2) * super().correlation(0, u)

    def power(self, dimensions):
        return 1.25


class TruncatedPower(BarelyInvalidOnAPlane):
    """Askey's function, at the lowest power that is valid."""

    def lag_covariance(self, lag):
        in_space = np.maximum(1 - lag.distance / self.range, 0) ** self.power(lag.dimensions)
        return np.multiply.outer(self.amplitude, in_space * Right.correlation(self, 0, lag.steps))

    def power(self, dimensions):
        return (dimensions + 1) / 2


class NoisierHigherUp(Right):
    growth = Parameter("[-1, 1]", start=0.2)

    def size(self, site):
        return np.exp(self.growth * site["elevation"] / 1000)

    def lag_covariance(self, lag):
        return super().lag_covariance(lag) * self.size(lag.first) * self.size(lag.second)


class NoisierFurtherNorth(NoisierHigherUp):
    def size(self, site):
        return 1 + self.growth * np.sin(site["lat"]) / 2


class ScalesOneEnd(NoisierHigherUp):
    def lag_covariance(self, lag):
        return Right.lag_covariance(self, lag) * self.size(lag.first) ** 2


class AveragesTheVariances(NoisierHigherUp):
    def lag_covariance(self, lag):
        return Right.lag_covariance(self, lag) * (self.size(lag.first) ** 2 + self.size(lag.second) ** 2) / 2


class BoxInTime(Right):
    def correlation(self, h, u):
        return super().correlation(h, u / 10) * (np.abs(u) < 6)


class RangeForEachVariable(Right):
    range = Parameter("(0, inf)", start=100.0, per_variable=True)

    def covariance(self, h, u):
        decay = np.multiply.outer(2 / np.add.outer(self.range, self.range), h) + np.abs(u) / self.memory
        return np.einsum("ij,ij...->ij...", self.amplitude, np.exp(-decay))


class NeedsAPlaneInSilence(Right):
    def lag_covariance(self, lag):
        return self.covariance(np.hypot(lag.east, lag.north), lag.steps)


class NeedsAPlaneAndSaysSo(NeedsAPlaneInSilence):
    def lag_covariance(self, lag):
        if lag.east is None:
            raise stxr.StxrError("This family needs a plane.")
        return super().lag_covariance(lag)


class Idle(Right):
    unused = Parameter("(0, 1)", start=0.5)


class Redundant(Right):
    stretch = Parameter("(0, inf)", start=1.0)

    def correlation(self, h, u):
        return super().correlation(h * self.stretch, u)


class Weak(Right):
    faint = Parameter("(0, 1)", start=0.5)

    def correlation(self, h, u):
        return super().correlation(h, u) * np.exp(-1e-3 * self.faint * u**2)


class StartsWhereItIsFlat(stxr.Model):
    rate = Parameter("[0, 1]", start=0.5)

    def covariance(self, h, u):
        rate = 0.1 + 5 * max(abs(self.rate - 0.5) - 0.1, 0)
        return np.multiply.outer(self.amplitude, np.exp(-h / 100 - rate * np.abs(u)))


class HiddenState(Right):
    def __init__(self, stretch=1, **values):
        super().__init__(**values)
        vars(self)["stretch"] = stretch

    def correlation(self, h, u):
        return super().correlation(h * self.stretch, u)


@pytest.mark.parametrize(
    "model",
    [
        stxr.Matern,
        stxr.Cauchy,
        stxr.FlexibleMatern,
        stxr.Temporal,
        stxr.Local,
        stxr.Nugget,
        pytest.param(stxr.Advected(stxr.Matern()), id="Advected"),
        "anisotropic(matern(nu=[0.5, 1.5], b=1)) + temporal",
        Right,
        PowerWithinLimits,
        NeedsAPlaneAndSaysSo,
        Weak,
        TruncatedPower,
        NoisierHigherUp,
        NoisierFurtherNorth,
    ],
)
def test_right_families_pass(model):
    assert check_model(model) is None


@pytest.mark.parametrize(
    ("model", "reason"),
    [
        (VariablesLast, "evaluation.*returned the shape"),
        (NoScalars, r"returned the shape \(1, 1, 1\)"),
        (ScaledByItsInput, "depends on which other lags"),
        (CubesBeta, "proportional to self.amplitude"),
        (IgnoresBeta, "sigma or beta has no effect"),
        (UndefinedAtZero, "not finite"),
        (ForgetsTheSign, r"symmetry.*\(-h, -u\)"),
        (PowerPastTwo, r"semi-definiteness.*eigenvalue -.*\n.*power=2\."),
        (PowerOnlySearchedToTwo, "semi-definiteness"),
        (PowerWithADefault, "semi-definiteness"),
        (ValidOnALineOnly, "semi-definiteness"),
        (ValidOnAPlaneOnly, "semi-definiteness.*in 3 dimensions"),
        (BarelyInvalidOnAPlane, "semi-definiteness.*regular grid.*in 2 dimensions"),
        (ScalesOneEnd, "symmetry.*two sites exchanged"),
        (AveragesTheVariances, "semi-definiteness"),
        (BoxInTime, "semi-definiteness.*over 40 steps"),
        (RangeForEachVariable, "semi-definiteness.*of [23] variables"),
        (NeedsAPlaneInSilence, "evaluation.*NoneType"),
        (Idle, "change of unused has no effect"),
        (Redundant, "tell these apart: range, stretch"),
        (StartsWhereItIsFlat, "recovery.*search is stuck"),
        pytest.param(HiddenState(2), "saving and loading.*another covariance", id="HiddenState"),
        (type("Matern", (Right,), {}), "saving and loading.*Rename the class"),
    ],
)
def test_wrong_families_fail_with_the_reason(model, reason):
    with pytest.raises(AssertionError, match=reason):
        check_model(model)


def test_the_seed_decides_what_is_tried():
    def failure(seed):
        with pytest.raises(AssertionError) as caught:
            check_model(ForgetsTheSign, seed=seed)
        return str(caught.value)

    assert failure(1) == failure(1) != failure(2)
