import subprocess
import sys

import numpy as np
import pytest

import stxr
from stxr import StxrError, StxrWarning
from stxr.models import registry
from stxr.models.model import SUBCLASSES
from stxr.models.notation import as_model, as_text

FAMILY = """
import numpy as np
import stxr

class Family(stxr.Model):
    def covariance(self, h, u):
        return np.multiply.outer(self.amplitude, np.exp(-h / 100 - np.abs(u)))
"""


@pytest.fixture(autouse=True)
def fresh_registry():
    classes = list(SUBCLASSES)
    SUBCLASSES[:] = [cls for cls in classes if cls.__module__.startswith("stxr")]
    registry._entries.cache_clear()
    yield
    SUBCLASSES[:] = classes
    registry._entries.cache_clear()
    for name in [name for name in sys.modules if name.startswith("fake_")]:
        del sys.modules[name]


@pytest.fixture
def install(tmp_path, monkeypatch):
    """Put a distribution with one module and one entry point on the path."""

    def install(module, name, source=FAMILY, target=None):
        info = tmp_path / module / f"{module}-1.0.dist-info"
        info.mkdir(parents=True)
        (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {module.replace('_', '-')}\nVersion: 1.0\n")
        (info / "entry_points.txt").write_text(f"[stxr.models]\n{name} = {target or module + ':Family'}\n")
        (info.parent / f"{module}.py").write_text(source)
        monkeypatch.syspath_prepend(info.parent)
        return info.parent

    return install


def evaluated(model):
    ds = stxr.tutorial.western_france().isel(time=slice(5), station=slice(3))
    return ds.stcov.fit(model, variables="temperature", standardize=False)


def test_only_what_is_asked_for_is_imported(install):
    install("fake_one", "one"), install("fake_two", "two")
    assert {"one", "two", "matern"} <= set(stxr.list_models())
    as_model("matern")
    assert not {"fake_one", "fake_two"} & sys.modules.keys()
    assert as_text(as_model("matern + one")) == "matern + one"
    assert {"fake_one", "fake_two"} & sys.modules.keys() == {"fake_one"}
    assert "family" not in stxr.list_models()


@pytest.mark.parametrize(
    ("source", "target", "reason"),
    [
        ("raise RuntimeError('no luck')", None, "RuntimeError: no luck"),
        ("import absent_dependency", None, "absent_dependency"),
        ("raise SystemExit('gone')", None, "SystemExit: gone"),
        ("def", None, "SyntaxError"),
        ("", None, "AttributeError"),
        ("Family = 3", None, "not a subclass of stxr.Model"),
        (FAMILY, "fake_broken:", "failed to load|not a subclass"),
    ],
    ids=["raises", "dependency", "exits", "syntax", "absent", "no model", "malformed"],
)
def test_a_broken_plugin_fails_only_when_it_is_asked_for(install, source, target, reason):
    install("fake_broken", "broken", source, target)
    assert "broken" in stxr.list_models()
    assert as_text(as_model("temporal + matern")) == "temporal + matern"
    with pytest.raises(StxrError, match=f"'broken' of the plugin fake-broken .*({reason})"):
        as_model("broken")


def test_a_broken_plugin_breaks_neither_the_import_nor_the_command(install):
    folder = install("fake_broken", "broken", "raise RuntimeError('no luck')")
    script = "from stxr.cli import main; main(['models'])"
    done = subprocess.run([sys.executable, "-c", script], cwd=folder, capture_output=True, text=True, check=True)
    assert "matern(" in done.stdout
    assert (
        done.stderr == "Warning: The model 'broken' of the plugin fake-broken failed to load: RuntimeError: no luck\n"
    )


def test_a_plugin_cannot_take_a_built_in_name(install):
    install("fake_thief", "Matern")
    with pytest.warns(StxrWarning, match="claimed by fake-thief and stxr"):
        assert type(as_model("matern")) is stxr.Matern
    assert "fake_thief" not in sys.modules
    assert as_text(__import__("fake_thief").Family()) == "family"


def test_a_clash_names_both_distributions(install):
    install("fake_one", "same"), install("fake_two", "same")
    assert stxr.list_models().count("same") == 1
    with pytest.raises(StxrError, match="'same' is claimed by fake-one and fake-two"):
        as_model("same")


def test_an_unknown_name_lists_the_known_ones(install):
    install("fake_one", "one")
    with pytest.raises(StxrError, match=r"no model named 'matren'.*cauchy.*matern.*one"):
        as_model("temporal + matren")


def test_a_plugin_installed_after_the_first_look_is_found(install):
    assert "late_comer" not in stxr.list_models()
    install("fake_late", "late-comer")
    assert type(as_model("late_comer")).__module__ == "fake_late"


def test_a_saved_fit_names_its_missing_plugin(install, tmp_path):
    folder = install("fake_one", "one")
    evaluated("one(sigma=1)").save(tmp_path / "fit.nc")
    assert as_text(stxr.load_fit(tmp_path / "fit.nc").model) == "one"
    sys.path.remove(str(folder))
    registry._entries.cache_clear()
    with pytest.raises(StxrError, match=r"Cannot load .*fit\.nc.*no model named 'one'.*plugin, install"):
        stxr.load_fit(tmp_path / "fit.nc")


def run_cell(name):
    namespace = {"__name__": "__main__"}
    exec(FAMILY.replace("Family", name), namespace)
    return namespace[name]


def test_a_notebook_class_works_unpackaged(tmp_path):
    run_cell("MyFamily")
    latest = run_cell("MyFamily")
    assert stxr.list_models().count("my_family") == 1
    fit = evaluated("my_family(sigma=2)")
    assert type(fit.model) is latest
    assert fit.nll == evaluated(latest(sigma=2)).nll
    fit.save(tmp_path / "fit.nc")
    assert stxr.load_fit(tmp_path / "fit.nc").model == fit.model


@pytest.mark.parametrize("name", ["Matern", "_Hidden"])
def test_a_class_that_would_not_be_read_back_is_not_saved(name, tmp_path):
    fit = evaluated(run_cell(name)(sigma=1))
    assert type(as_model("matern")) is stxr.Matern
    with pytest.raises(StxrError, match="Rename the class"):
        fit.save(tmp_path / "fit.nc")
    assert not list(tmp_path.iterdir())


def test_a_printed_model_reads_back():
    model = stxr.Temporal(a=1) + stxr.Advected(stxr.FlexibleMatern(nu=[0.5, 1], shared="range"), velocity=(-3, 4))
    assert as_model(repr(model)) == model
    np.testing.assert_array_equal(as_model(repr(model)).parts[1].velocity, [-3, 4])


def test_a_wrapper_needs_a_model():
    for model in ["advected", stxr.Advected]:
        with pytest.raises(StxrError, match="advected wraps one model"):
            as_model(model)


@pytest.mark.parametrize(
    "text",
    [
        "open('made', 'w')",
        "matern(nu=open('made', 'w'))",
        "matern(**{'nu': open('made', 'w')})",
        "matern(nu=[open('made', 'w') for _ in (1,)])",
        "__import__('pathlib').Path('made').touch()",
        "matern; open('made', 'w')",
        "matern.__class__",
        pytest.param("-" * 100_000 + "matern", id="deep"),
        "",
    ],
)
def test_model_texts_execute_nothing(text, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    with pytest.raises(StxrError):
        as_model(text)
    assert not list(tmp_path.iterdir())
