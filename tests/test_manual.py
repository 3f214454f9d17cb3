"""The snippets of the README, the manual and the docstrings run, and print what is shown after them."""

import ast
import doctest
import importlib
import math
import re
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm

ROOT = Path(__file__).parents[1]
BLOCK = re.compile(r"^```python\n(.*?)^```\n(?:\s*^```text\n(.*?)^```)?", re.DOTALL | re.MULTILINE)
NUMBER = re.compile(r"(-?\d+\.\d+(?:e[-+]?\d+)?)")


def pages():
    for page in [ROOT / "README.md", *sorted(ROOT.glob("docs/*.md"))]:
        if blocks := BLOCK.findall(page.read_text(encoding="utf-8")):
            needs_firedrake = any("firedrake" in code for code, _ in blocks)
            yield pytest.param(blocks, id=page.name, marks=[pytest.mark.firedrake] * needs_firedrake)


def agree(printed, shown):
    """The words must be equal. A decimal may differ by one in its last digit, which rounding can cause."""
    ours, theirs = (NUMBER.split(" ".join(text.split())) for text in (printed, shown))
    if len(ours) != len(theirs) or ours[::2] != theirs[::2]:
        return False
    for got, wanted in zip(ours[1::2], theirs[1::2], strict=True):
        digits, _, exponent = wanted.partition("e")
        unit = 10.0 ** (int(exponent or 0) - len(digits.partition(".")[2]))
        if not math.isclose(float(got), float(wanted), abs_tol=1.01 * unit):
            return False
    return True


def test_the_comparison_can_fail():
    assert agree("E = 3.71 ± 1.2e-03", "E = 3.70 ± 1.3e-03")
    for text in ("E = 3.72 True", "E = 3.70 False", "E = nan True"):
        assert not agree(text, "E = 3.70 True")


@pytest.mark.parametrize("blocks", list(pages()))
def test_page(blocks, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__"}
    for code, shown in blocks:
        exec(code, namespace)
        printed = capsys.readouterr().out
        assert agree(printed, shown), f"{code}\nprinted\n{printed}\nbut the page shows\n{shown}"


def test_code_that_the_manual_quotes_from_the_package_is_there():
    text = (ROOT / "docs" / "architecture.md").read_text(encoding="utf-8")
    quotes = re.findall(r'^```python title="(spdecub/.*?)"\n(.*?)^```', text, re.DOTALL | re.MULTILINE)
    assert quotes
    for path, code in quotes:
        assert code in (ROOT / path).read_text(encoding="utf-8"), path


def docstrings():
    """Read from the source, since some modules cannot be imported without Firedrake."""
    kinds = ast.Module | ast.ClassDef | ast.FunctionDef
    for path in sorted((ROOT / "spdecub").rglob("*.py")):
        source = path.read_text(encoding="utf-8")
        for node in ast.walk(ast.parse(source)) if ">>>" in source else ():
            if isinstance(node, kinds) and ">>>" in (text := ast.get_docstring(node) or ""):
                examples = doctest.DocTestParser().get_examples(text)
                needs_firedrake = any(re.search(r"firedrake|\bfd\.", each.source) for each in examples)
                name = f"{path.stem}.{getattr(node, 'name', '__doc__')}"
                yield pytest.param(examples, id=name, marks=[pytest.mark.firedrake] * needs_firedrake)


@pytest.mark.parametrize("examples", list(docstrings()))
def test_docstring(examples, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__main__", "np": np, "sc": sc, "hjm": hjm}
    for example in examples:
        exec(compile(example.source, "<docstring>", "single"), namespace)
        printed = capsys.readouterr().out
        assert agree(printed, example.want), f"{example.source}printed\n{printed}but shows\n{example.want}"


def test_every_example_has_a_page_in_the_gallery():
    """`make gallery EXAMPLES=name` makes what is missing."""
    gallery = ROOT / "docs" / "gallery"
    wanted = {"index.md"}
    for example in ROOT.glob("examples/*.py"):
        wanted |= {example.stem + suffix for suffix in (".md", ".txt", ".png")}
    assert {path.name for path in gallery.iterdir()} == wanted


def test_the_checks_of_the_built_site_can_fail(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "scripts")
    checks = importlib.import_module("check_site")
    missing = checks.missing_names('<h3 id="spdecub.Study">')
    assert {"Study.save", "SPDE.replace", "models.heston.exact_call", "hjm.Model.price"} <= set(missing)
    assert "Study" not in missing
    page = '<script src="https://example.org/a.js"></script><img src="b.png"><a href="https://example.org">'
    assert checks.remote_files(page) == ["https://example.org/a.js"]
