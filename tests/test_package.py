"""The shape of the package, and the paper's study in small."""

import ast
import functools
import runpy
import subprocess
import sys
from graphlib import TopologicalSorter
from pathlib import Path

import stxr

ROOT = Path(__file__).resolve().parents[1]
#: A module may import from its own layer's name and from lower layers.
LAYERS = [
    {"caching", "errors", "grouping", "progress"},
    {"compiled", "files", "parallel"},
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


@functools.cache
def modules():
    """The syntax tree of each module, by its name. The package's own __init__ only lists the public names."""
    trees = {}
    for path in (ROOT / "stxr").rglob("*.py"):
        name = ".".join(path.relative_to(ROOT).with_suffix("").parts).removesuffix(".__init__")
        trees[name] = ast.parse(path.read_text(encoding="utf-8"))
    del trees["stxr"]
    return trees


def imports():
    """The modules of the package that each one imports, also inside functions."""
    trees, graph = modules(), {}
    for name, tree in trees.items():
        graph[name] = set()
        for node in ast.walk(tree):
            if isinstance(node, ast.ImportFrom) and node.module.startswith("stxr."):
                members = [f"{node.module}.{alias.name}" for alias in node.names]
                graph[name] |= {member if member in trees else node.module for member in members}
    return graph


def test_imports_point_down():
    height = {name: k for k, layer in enumerate(LAYERS) for name in layer}
    for module, imported in imports().items():
        own = module.split(".")[1]
        for other in {name.split(".")[1] for name in imported} - {own}:
            assert height[other] < height[own], f"{module} imports from {other}"
            assert other != "reading" or own == "cli", f"{module} imports the reader"


def test_no_modules_import_each_other():
    graph = imports()
    # A circle raises an error that names it.
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_no_module_reads_the_private_names_of_another():
    def is_private(name):
        return name.startswith("_") and not name.endswith("__")

    for module, tree in modules().items():
        own, read = set(), set()
        for node in ast.walk(tree):
            if isinstance(node, ast.FunctionDef | ast.ClassDef):
                own.add(node.name)
            elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
                own.add(node.id)
            elif isinstance(node, ast.Attribute):
                (own if isinstance(node.ctx, ast.Store) else read).add(node.attr)
            elif isinstance(node, ast.ImportFrom):
                read |= {alias.name for alias in node.names}
        assert not set(filter(is_private, read - own)), module


def test_importing_loads_nothing_heavy_and_fitting_nothing_that_draws():
    script = """
import sys, xarray
before = set(sys.modules)
import stxr
print(sorted(set(sys.modules) - before))
stxr.tutorial.western_france().stcov.fit("matern")
print("matplotlib" in sys.modules or "cartopy" in sys.modules)
complete = stxr.tutorial.western_france()[["temperature"]]
fit = complete.stcov.fit()
complete.stcov.cross_validate(fit)
complete.stcov.predict(fit, complete.stcov.grid(50))
print(int(complete.temperature.isnull().sum()), "numba" in sys.modules)
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert result.stdout.splitlines() == ["['stxr', 'stxr.errors']", "False", "0 False"]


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
