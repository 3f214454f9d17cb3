"""Checks made before any memory is allocated."""

from numbers import Integral

MAX_NUMBERS = 2**26  # in the increments of one formula: 512 MiB


class TooLargeError(ValueError):
    """The work asked for is past a stated limit."""


def positive_integer(name: str, value: object) -> int:
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer, got {value!r}")
    if int(value) < 1:
        raise ValueError(f"{name} must be at least 1, got {value}")
    return int(value)


def fits(paths: int, segments: int, dimension: int) -> bool:
    return paths * segments * (1 + dimension) <= MAX_NUMBERS


def require_fit(paths: int, segments: int, dimension: int) -> None:
    if not fits(paths, segments, dimension):
        raise TooLargeError(
            f"this formula would have increments of shape {(paths, segments, 1 + dimension)}, past the limit "
            f"of {MAX_NUMBERS:,} numbers. formula(5, d) reaches d = 128 and formula(3, d) d = 5792; "
            "use one of those, or fewer Brownian motions"
        )
