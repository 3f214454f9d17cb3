"""Forgetting what earlier runs in this process have prepared, so that each run pays for its own set-up."""

import llvmlite.binding  # noqa: F401  (nobody pays for imports)

from spdecub.compiler import folding, kernels, machine
from spdecub.spaces.spectral import plans


def forget():
    """FFTW's plans and all machine code."""
    for cache in (plans._plans.get, machine.compiled, folding._folded):
        cache.cache_clear()
    kernels._PROGRAMS, kernels._SHARED = type(kernels._PROGRAMS)(kernels._KEPT_PROGRAMS), kernels.Kernels()
