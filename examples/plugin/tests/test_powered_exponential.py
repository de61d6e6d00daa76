import numpy as np
from stxr_powered_exponential import PoweredExponential

import stxr


def test_keeps_the_contract():
    stxr.testing.check_model(PoweredExponential)


def test_follows_its_formula():
    model = PoweredExponential(sigma=2, range=100, memory=0.5, power=0.5)
    np.testing.assert_allclose(model.covariance([0, 300], [0, 2])[0, 0], [4, 4 * np.exp(-np.sqrt(5))])
