"""Naming the spelling that works, when a field is treated as a Firedrake function."""

from contextvars import ContextVar

FORMS_READ: ContextVar[list[object] | None] = ContextVar("forms read", default=None)
"""Where the forms that the user's functions return or apply are noted, while somebody looks for them."""

SPELLINGS = (
    "A field is a batch of functions, not a UFL expression. Write np.exp(u) for exp(u), u.diff(axis) for the "
    "components of grad(u), sc.divergence(fx, fy) for div, u * w for inner(u, w), np.where for conditional, "
    "and u.integral() or u.integral(boundary=tag) for assemble(u * dx) or u * ds(tag)."
)


def advice(error: Exception) -> str:
    """What to add to the message of an error that a user's function raised."""
    text = str(error)
    if text.endswith("Field' object is not callable"):
        return ". Write u.at(x) for a field's value at a point."
    if "arguments to form()" in text or "got Form of" in text:
        return f" It is or returns a UFL form, and must be a function of the state. {SPELLINGS}"
    return f" {SPELLINGS}" if "UFL" in text and ("<Field" in text or ".System" in text) else ""
