"""The `firedrake` marker."""

import importlib.util
import os

import pytest

os.environ.setdefault("MPLBACKEND", "Agg")


def pytest_configure(config):
    config.addinivalue_line("markers", "firedrake: needs Firedrake")


def pytest_runtest_setup(item):
    if item.get_closest_marker("firedrake") and importlib.util.find_spec("firedrake") is None:
        if os.environ.get("SPDECUB_REQUIRE_FIREDRAKE"):
            pytest.fail("Firedrake is required in this run, but it is not installed.")
        pytest.skip("Firedrake is not installed; `make firedrake` builds it.")
