"""The `firedrake` marker, repeatable seeds, and the rule that a test which names an example runs it."""

import importlib.util
import os
import random
import runpy
import secrets
from pathlib import Path
from unittest import mock

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")
EXAMPLES = {path.name: path.resolve() for path in (Path(__file__).parents[1] / "examples").glob("*.py")}


def pytest_configure(config):
    config.addinivalue_line("markers", "firedrake: needs Firedrake")


def pytest_runtest_setup(item):
    if item.get_closest_marker("firedrake") and importlib.util.find_spec("firedrake") is None:
        if os.environ.get("SPDECUB_REQUIRE_FIREDRAKE"):
            pytest.fail("Firedrake is required in this run, but it is not installed.")
        pytest.skip("Firedrake is not installed; `make firedrake` builds it.")


@pytest.fixture(autouse=True)
def repeatable_seeds(request, monkeypatch):
    """Runs without a seed draw theirs from the test's name and SPDECUB_TEST_SEED, so failures repeat."""
    source = random.Random(f"{os.environ.get('SPDECUB_TEST_SEED', '')} {request.node.nodeid}")
    monkeypatch.setattr(secrets, "randbits", source.getrandbits)


@pytest.hookimpl(wrapper=True)
def pytest_pyfunc_call(pyfuncitem):
    """Fail a test that spells out an example's file name and passes without running that file."""
    named = {EXAMPLES[each] for each in pyfuncitem.function.__code__.co_consts if each in [*EXAMPLES]}
    with mock.patch.object(runpy, "run_path", wraps=runpy.run_path) as run_path:
        outcome = yield
    if idle := named - {Path(call.args[0]).resolve() for call in run_path.call_args_list}:
        pytest.fail(f"the test names {sorted(path.name for path in idle)} but did not run it with runpy.")
    return outcome
