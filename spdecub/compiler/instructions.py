"""LLVM's spelling of the operations that a processor has for vectors."""

import numpy as np

_COMPARISONS = {"less": "lt", "less_equal": "le", "greater": "gt", "greater_equal": "ge", "equal": "eq"}
_ARITHMETIC = {"add": "add", "subtract": "sub", "multiply": "mul"}
_BITWISE = {"bitwise_and": "and", "bitwise_or": "or", "bitwise_xor": "xor"}
_INTRINSICS = {"sqrt": "sqrt", "absolute": "fabs", "floor": "floor", "rint": "rint"}

# Nothing is relaxed or fused, so a field that cancels loses the same digits as it does in NumPy.
INSTRUCTIONS: dict[tuple[str, str], str] = {
    ("add", "f"): "fadd {type} {0}, {1}",
    ("subtract", "f"): "fsub {type} {0}, {1}",
    ("multiply", "f"): "fmul {type} {0}, {1}",
    ("divide", "f"): "fdiv {type} {0}, {1}",
    ("negative", "f"): "fneg {type} {0}",
    ("copysign", "f"): "call {type} @llvm.copysign({type} {0}, {type} {1})",
    ("not_equal", "f"): "fcmp une {type} {0}, {1}",
    **{(name, "f"): f"fcmp o{own} {{type}} {{0}}, {{1}}" for name, own in _COMPARISONS.items()},
    **{(name, "f"): f"call {{type}} @llvm.{own}({{type}} {{0}})" for name, own in _INTRINSICS.items()},
    **{(name, kind): f"{own} {{type}} {{0}}, {{1}}" for name, own in _ARITHMETIC.items() for kind in "ui"},
    ("left_shift", "u"): "shl {type} {0}, {1}",
    ("right_shift", "u"): "lshr {type} {0}, {1}",
    ("right_shift", "i"): "ashr {type} {0}, {1}",
    **{(name, kind): f"{own} {{type}} {{0}}, {{1}}" for name, own in _BITWISE.items() for kind in "ub"},
    ("logical_and", "b"): "and {type} {0}, {1}",
    ("logical_or", "b"): "or {type} {0}, {1}",
    ("logical_not", "b"): "xor {type} {0}, splat (i1 true)",
    ("invert", "b"): "xor {type} {0}, splat (i1 true)",
}
"""By NumPy's name of the operation and the kind of its operands."""


def number_type(dtype: np.dtype) -> str:
    if dtype.kind == "f":
        return {4: "float", 8: "double"}[dtype.itemsize]
    return "i1" if dtype.kind == "b" else f"i{8 * dtype.itemsize}"


def conversion(source: np.dtype, target: np.dtype) -> str:
    """The instruction that does what `astype` does to numbers within the range of both types."""
    grows = source.kind == "b" or target.itemsize > source.itemsize
    if source.kind == target.kind == "f":
        return "bitcast" if source == target else "fpext" if grows else "fptrunc"
    if "f" in (source.kind, target.kind):
        return {"fi": "fptosi", "fu": "fptoui", "if": "sitofp"}.get(source.kind + target.kind, "uitofp")
    if number_type(source) == number_type(target):
        return "bitcast"
    return "trunc" if not grows else "sext" if source.kind == "i" else "zext"
