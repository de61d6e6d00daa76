"""Stations that open and close. Sorting the times into cohorts changes no number."""

import direct
import numpy as np
import pytest

from stxr.gaussian import cohorts

MODEL = direct.random_model(2, 1)


@pytest.fixture(scope="module")
def ds():
    ds = direct.network(2, 5, 24, 0.05)
    for name in ds:
        ds[name][0, :9] = ds[name][1, 14:] = ds[name][:, 18] = np.nan
    return ds


def results(ds):
    fit = ds.stcov.fit(MODEL, window=(None, 2), standardize=False)
    searched = ds.stcov.fit("matern(nu=0.5, a=0.5, b=0, alpha=1, range=80) + nugget", standardize=False)
    arrays = [searched.params.estimate, searched.params.std_error, ds.stcov.fill_gaps(fit).to_dataarray()]
    for options in [{}, {"own_past": True}, {"stations": ds.station.values[:2]}]:
        validation = ds.stcov.cross_validate(fit, **options)
        arrays += [validation.scores, validation.predictions.to_dataarray()]
    return fit.nll, np.concatenate([np.ravel(array) for array in arrays])


def test_cohorts_change_no_number(ds, request, monkeypatch):
    _, expected = results(ds)
    request.getfixturevalue("small_cohorts")
    made = []
    monkeypatch.setattr(cohorts, "Cohort", lambda *fields, cls=cohorts.Cohort: made.append(cls(*fields)) or made[-1])
    nll, split = results(ds)
    assert max(len(cohort.vectors) for cohort in made) < 16
    assert nll == pytest.approx(direct.conditional_nll(MODEL, ds, 2), rel=1e-10)
    np.testing.assert_allclose(split, expected, rtol=1e-5, atol=1e-7)
