"""Fits that release 0.1 saved open whole, and give the answers that it gave. Never write these files again."""

import json
from pathlib import Path

import cases
import numpy as np
import pandas as pd
import pytest

import stxr

SAVED = Path(__file__).parents[1] / "saved"
pytestmark = pytest.mark.filterwarnings("ignore::stxr.StxrWarning")


def recorded(name):
    return json.loads((SAVED / f"version_1_{name}.json").read_text(encoding="utf-8"))


@pytest.mark.parametrize("saved_again", [False, True])
@pytest.mark.parametrize("name", cases.RECIPES)
def test_a_fit_of_format_1_gives_its_old_answers(name, saved_again, tmp_path):
    fit, expected = stxr.load_fit(SAVED / f"version_1_{name}.nc"), recorded(name)
    if saved_again:
        fit.save(tmp_path / "again.nc")
        fit = stxr.load_fit(tmp_path / "again.nc")
    assert cases.facts(fit) == expected["facts"]
    pd.testing.assert_frame_equal(fit.params[list(expected["params"])], pd.DataFrame(expected["params"]))
    for question, answer in cases.answers(fit, cases.RECIPES[name][0]()).items():
        np.testing.assert_allclose(answer, expected["answers"][question], rtol=1e-6, atol=1e-8, err_msg=question)


@pytest.mark.parametrize("name", [name for name in cases.RECIPES if name != "default"])
def test_a_named_model_is_fitted_as_well_as_before(name):
    make, options = cases.RECIPES[name]
    fit, expected = make().stcov.fit(**options), recorded(name)["facts"]
    assert (fit.window and list(fit.window)) == expected["window"]
    assert fit.nll == pytest.approx(expected["nll"], abs=0.1)
