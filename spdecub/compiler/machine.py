"""From LLVM's language to code for this processor, by llvmlite."""

import ctypes
import sys
import threading
from functools import cache, lru_cache
from typing import Any

import numpy as np

ARRAY_DATA, ARRAY_STRIDES = object.__basicsize__, object.__basicsize__ + 24
"""Where an array's object holds these pointers, as in `PyArrayObject` of NumPy's interface to C."""
_KEPT_ROUTINES = 256
_LOCK = threading.Lock()


@cache
def register_bytes() -> int:
    """Of the vectors to compute with; 0 if this machine lacks llvmlite, or runs no code made on the fly."""
    try:
        import llvmlite.binding as llvm

        llvm.check_jit_execution()
    except (ImportError, OSError):
        return 0
    probe = np.empty(1)
    if (
        sys.implementation.name != "cpython"
        or ctypes.c_uint64.from_address(id(probe) + ARRAY_DATA).value != probe.ctypes.data
    ):
        return 0
    llvm.initialize_native_target()
    llvm.initialize_native_asmprinter()
    return 64 if "+avx512f" in _features() else 32


@cache
def _features() -> str:
    import llvmlite.binding as llvm

    try:
        return llvm.get_host_cpu_features().flatten()
    except RuntimeError:  # the processor's name then implies them
        return ""


class Routine:
    """The function `run` of a text, whose code lives as long as this does."""

    def __init__(self, text: str, is_optimised: bool = True) -> None:
        import llvmlite.binding as llvm

        with _LOCK:
            target = llvm.Target.from_default_triple()
            machine = target.create_target_machine(
                llvm.get_host_cpu_name(), _features(), opt=int(is_optimised), jit=True
            )
            module = llvm.parse_assembly(text)
            module.verify()
            self._engine = llvm.create_mcjit_compiler(module, machine)
            self._engine.finalize_object()
            self.address = self._engine.get_function_address("run")

    def function(self, *argument_types: Any) -> Any:
        return ctypes.CFUNCTYPE(None, *argument_types)(self.address)


compiled = lru_cache(_KEPT_ROUTINES)(Routine)
