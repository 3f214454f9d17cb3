"""The shape of the package: one-way imports, a documented namespace, and a light import."""

import ast
import graphlib
import inspect
import re
import runpy
import shutil
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm

ROOT = Path(__file__).parents[1]
LAYERS = [
    *("_version", "_typing", "_checks", "_locks", "_caching", "_console", "_deadline", "errors"),
    *(
        "thresholds",
        "storage",
        "cubature",
        "expressions",
        "spaces",
        "noise",
        "equation",
        "observables",
        "integrators",
    ),
    *("backends", "schemes", "engine", "sampling", "checks", "methods", "execution", "expectation"),
    *("plotting", "diagnostics", "models", "hjm", "loading", "__init__"),
]
STRANGERS = {"spaces": {"cubature", "storage"}, "hjm": {"models"}}


def imported_names(path):
    """All that a file imports, also inside functions and for type checking only."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import | ast.ImportFrom):
            assert not getattr(node, "level", 0), f"{path} has a relative import"
            prefix = [node.module] if isinstance(node, ast.ImportFrom) else []
            yield from (".".join([*prefix, alias.name]) for alias in node.names)


def imported_layers(path):
    names = (f"{name}.__init__".split(".") for name in imported_names(path))
    return {layer for top, layer, *_ in names if top == "spdecub"}


def import_circle(package):
    """Modules that import one another in a circle; empty if there are none."""
    files = {
        ".".join(path.relative_to(package.parent).with_suffix("").parts).removesuffix(".__init__"): path
        for path in package.rglob("*.py")
    }
    graph = {
        module: {name if name in files else name.rpartition(".")[0] for name in imported_names(path)}
        for module, path in files.items()
    }
    try:
        graphlib.TopologicalSorter(graph).prepare()
    except graphlib.CycleError as error:
        return error.args[1]
    return []


def test_no_modules_import_one_another_in_a_circle():
    assert import_circle(ROOT / "spdecub") == []


@pytest.mark.parametrize(
    "back", ["import p.a", "if TYPE_CHECKING:\n    from p.a import A", "def f():\n    from p import a"]
)
def test_each_kind_of_circle_is_found(tmp_path, back):
    (tmp_path / "p").mkdir()
    for name, text in {"a": "from p.b import B", "b": "from p import c", "c": back}.items():
        (tmp_path / "p" / f"{name}.py").write_text(text)
    assert set(import_circle(tmp_path / "p")) == {"p.a", "p.b", "p.c"}


def test_imports_run_one_way():
    for path in (ROOT / "spdecub").rglob("*.py"):
        own = Path(path.relative_to(ROOT).parts[1]).stem
        allowed = set(LAYERS[: LAYERS.index(own) + 1]) - STRANGERS.get(own, set())
        assert imported_layers(path) <= allowed, path


@pytest.mark.parametrize("module", [sc, sc.cubature, sc.models, sc.plotting, hjm], ids=lambda m: m.__name__)
def test_the_reference_lists_the_public_names(module):
    reference = (ROOT / "docs" / "api.md").read_text(encoding="utf-8")
    listed = re.findall(rf"^::: {module.__name__}\.(\w+)$", reference, re.MULTILINE)
    assert set(listed) == set(module.__all__) - {"__version__", "cubature", "models", "plotting"}


def test_importing_loads_nothing_heavy():
    code = "import sys, spdecub, spdecub.hjm; print(*sys.modules)"
    loaded = subprocess.check_output([sys.executable, "-c", code], text=True).split()
    assert not {"firedrake", "matplotlib", "dask", "pyfftw", "scipy.stats", "scipy.optimize"} & set(loaded)


def test_the_demo(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    demo = runpy.run_path(str(ROOT / "examples" / "stochastic_heat.py"))
    assert demo["energy"].value == pytest.approx(8.30291000435, abs=demo["energy"].error)
    assert demo["limit"].value == pytest.approx(1 / 12, abs=demo["limit"].error)
    assert (tmp_path / "stochastic_heat.png").stat().st_size > 10_000


def named_by_tests(source):
    """The strings in the bodies of the tests that are neither skipped nor expected to fail."""
    for test in ast.parse(source).body:
        if isinstance(test, ast.FunctionDef) and test.name.startswith("test_"):
            marks = " ".join(map(ast.unparse, test.decorator_list))
            test.decorator_list = []
            module = compile(ast.Module([test], []), "<test>", "exec")
            if not re.search(r"mark\.(skip|xfail)\b", marks):
                yield from next(filter(inspect.iscode, module.co_consts)).co_consts


def test_every_example_is_run_by_a_test():
    """A test spells out the file's name in its body; conftest.py then fails it unless it runs the file."""
    sources = [path.read_text(encoding="utf-8") for path in (ROOT / "tests").rglob("test_*.py")]
    named = [each for source in sources for each in named_by_tests(source)]
    assert [path.name for path in (ROOT / "examples").glob("*.py") if path.name not in named] == []


def test_naming_an_example_is_not_enough(tmp_path):
    unrun = "# a.py\ndef helper(): run('a.py')\n@pytest.mark.skip\ndef test_a(): run('a.py')"
    assert "a.py" not in named_by_tests(unrun)
    for folder in ("tests", "examples"):
        (tmp_path / folder).mkdir()
    (tmp_path / "examples" / "a.py").touch()
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path / "tests")
    (tmp_path / "tests" / "test_a.py").write_text(
        "import os, runpy\n"
        "def test_runs(): runpy.run_path(os.path.join('examples', 'a.py'))\n"
        "def test_names(): assert os.path.exists(os.path.join('examples', 'a.py'))\n"
    )
    run = subprocess.run([sys.executable, "-m", "pytest", "-q"], cwd=tmp_path, capture_output=True, text=True)
    assert "1 failed, 1 passed" in run.stdout and "FAILED tests/test_a.py::test_names" in run.stdout


def test_an_accuracy_warning_fails_a_test():
    rough = sc.SPDE(
        sc.Sine(16, length=np.pi), sc.laplacian, initial=1.0, noise=[lambda t, u: u], calculus="ito"
    )
    layer = sc.Layer(rough, 2)
    with pytest.raises(sc.AccuracyWarning, match="keeps growing"):
        layer.regularity(layer.polynomial_weight(4))


@pytest.mark.parametrize("category", [sc.AccuracyWarning, sc.ResolutionWarning])
def test_warnings_that_are_attributed_to_the_caller_are_errors(category):
    with pytest.raises(category):
        warnings.warn("attributed to this file", category, stacklevel=1)
