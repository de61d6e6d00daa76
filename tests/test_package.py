"""The shape of the package, and the paper's study in small."""

import ast
import runpy
import subprocess
import sys
from pathlib import Path

import stxr

ROOT = Path(__file__).resolve().parents[1]
#: A module may import from its own layer's name and from lower layers.
LAYERS = [
    {"errors"},
    {"files", "grouping", "parallel", "progress"},
    {"gaussian"},
    {"stations"},
    {"models", "reading"},
    {"climate"},
    {"estimation"},
    {"prediction"},
    {"diagnostics"},
    {"results"},
    {"fields", "plot"},
    {"accessor", "tutorial", "testing"},
    {"cli"},
]


def test_imports_point_down():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for path in (ROOT / "stxr").rglob("*.py"):
        own = path.relative_to(ROOT / "stxr").parts[0].removesuffix(".py")
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stxr.") and own != "__init__":
                other = node.module.split(".")[1]
                assert other == own or height[other] < height[own], f"{path} imports {node.module}"
                assert other != "reading" or own in ("reading", "cli"), f"{path} imports the reader"


def test_importing_loads_nothing_heavy_and_fitting_nothing_that_draws():
    script = """
import sys, xarray
before = set(sys.modules)
import stxr
print(sorted(set(sys.modules) - before))
stxr.tutorial.western_france().stcov.fit("matern")
print("matplotlib" in sys.modules or "cartopy" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == ["['stxr', 'stxr.errors']", "False"]


def test_every_public_name_exists_and_is_documented():
    page = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    for name in stxr.__all__:
        assert getattr(stxr, name).__doc__ and f"stxr.{name}" in page


def test_a_small_simulation_study():
    script = runpy.run_path(str(ROOT / "examples" / "simulation_study.py"))
    tables, _ = script["study"](3, windows=[(500, 2)])
    ratios = tables["Ratios of root mean square errors"]
    # Three repetitions pin down no single ratio, but their mean over 15 parameters.
    assert ratios["pairwise / the paper's"].mean() < 1.4 and ratios["conditional / full"].mean() < 1.1
    for _, scores in tables["Mean scores"].groupby("method"):
        assert scores["joint_logs"].idxmin()[1] == "NS-D"
