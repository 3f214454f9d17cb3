"""Every Python block of the README and the manual runs, and prints what the text block after it shows."""

import math
import re
from pathlib import Path

import pytest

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
