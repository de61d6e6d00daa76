import itertools
import math

import direct
import numpy as np
import pytest

import stxr
from stxr.diagnostics import variograms
from stxr.estimation.likelihoods import moments
from stxr.stations import record
from stxr.stations.timeline import Timeline


@pytest.mark.parametrize("kind", ["variogram", "covariance"])
@pytest.mark.parametrize("by_pair", [False, True])
def test_against_a_loop_over_all_pairs(kind, by_pair, monkeypatch):
    monkeypatch.setattr(record, "SLAB_VALUES", 1)
    monkeypatch.setattr(moments, "COMBINATIONS_PER_TASK", 1)
    ds, model = direct.network(2, 4, 12, 0.2).drop_isel(time=5), direct.random_model(2, 1)
    fit, edges, found = ds.stcov.fit(model, standardize=False), [0, 80, 150], {}
    result = getattr(ds.chunk(time=4).stcov, kind)(fit, bins=edges, lags=2, by_pair=by_pair)
    for (p, x), (q, y) in itertools.product(zip(*direct.observations(ds), strict=True), repeat=2):
        distance, lag = math.dist(p[2:4], q[2:4]), q[4] - p[4]
        repeat = not by_pair and lag == 0 and p[0] == q[0] and p[1] > q[1]
        if abs(lag) <= 2 and (by_pair or distance <= 150) and not repeat:
            where = (int(p[1][1]), int(q[1][1])) if by_pair else (np.searchsorted(edges, distance),)
            (xx, xy), (_, yy) = direct.matrix(model, [p, q], [p, q])
            values = ((x - y) ** 2 / 2, (xx + yy) / 2 - xy) if kind == "variogram" else (x * y, xy)
            found.setdefault((p[0], q[0], *where, lag + 2), []).append((*values, distance))
    assert result["count"].sum() == sum(map(len, found.values()))
    for index, rows in found.items():
        ours = [result[name].values[index] for name in (kind, "fitted", "mean_distance", "count")]
        np.testing.assert_allclose(ours, [*np.mean(rows, axis=0), len(rows)], atol=1e-9)


def test_bad_bins_are_named():
    with pytest.raises(stxr.StxrError, match="rising edges"):
        direct.network().stcov.variogram(bins=[100, 50])


def test_some_of_the_variables_of_a_fit():
    ds = direct.network()
    fit = ds.stcov.fit(direct.random_model(2, 0), standardize=False)
    assert ds.stcov.variogram(fit, variables="v1").equals(ds.stcov.variogram(fit).isel(variable_1=[1], variable_2=[1]))


@pytest.mark.parametrize("by_pair", [False, True])
def test_many_lags_are_worked_through_in_parts(by_pair, monkeypatch):
    ds = direct.network(2, 4, 30, 0.2)
    whole = ds.stcov.variogram(lags=29, by_pair=by_pair, standardize=False)
    lagged_rows = Timeline.lagged_rows

    def within_budget(time, rows, steps):
        assert len(rows) * (steps + 1) <= 90
        return lagged_rows(time, rows, steps)

    monkeypatch.setattr(Timeline, "lagged_rows", within_budget)
    monkeypatch.setattr(variograms, "_LAGGED_ROWS", 90)
    monkeypatch.setattr(variograms, "_WAITING_ENTRIES", 1)
    parts = ds.stcov.variogram(lags=5000, by_pair=by_pair, standardize=False)
    assert parts["count"].sum() == whole["count"].sum()
    np.testing.assert_allclose(parts.variogram.sel(lag=whole.lag), whole.variogram, atol=1e-12)
