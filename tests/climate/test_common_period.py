"""A station's climate allows for the weather that it missed."""

import direct
import numpy as np
import pytest

MODEL = "matern(sigma=0.98, nu=0.5, range=900, alpha=0.1, a=0.7, b=0) + nugget(sigma=0.2)"


@pytest.fixture(scope="module")
def whole():
    """Four years, with one cold and wild spell."""
    ds = direct.simulated(MODEL, 1, 10, 1461).v0
    ds[:, 400:500] = 2 * ds[:, 400:500] - 2
    return ds


def anomalies(ds, **options):
    return ds.stcov.standardize(ds.stcov.fit(MODEL, **options)).v0


def test_a_station_that_missed_a_spell_gets_the_climate_of_the_whole_record(whole):
    gappy = whole.copy()
    gappy[0, 400:500] = np.nan
    truth = anomalies(whole)
    alone, helped = (abs(anomalies(gappy, adapt=adapt) - truth) for adapt in (False, "pairs"))
    assert helped[0].mean() < 0.3 * alone[0].mean()
    assert helped[1:].max() < 1e-9
    np.testing.assert_allclose(anomalies(gappy.chunk(time=400), adapt="pairs"), anomalies(gappy, adapt="pairs"))
