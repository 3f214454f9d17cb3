"""Checks made before any memory is allocated."""

MAX_NUMBERS = 2**26  # in the increments of one formula: 512 MiB


class TooLargeError(ValueError):
    """The work asked for is past a stated limit."""


def fits(paths: int, segments: int, dimension: int) -> bool:
    return paths * segments * (1 + dimension) <= MAX_NUMBERS


def require_fit(paths: int, segments: int, dimension: int) -> None:
    if not fits(paths, segments, dimension):
        raise TooLargeError(
            f"this formula would have increments of shape {(paths, segments, 1 + dimension)}, past the limit "
            f"of {MAX_NUMBERS:,} numbers. formula(5, d) reaches d = 128 and formula(3, d) d = 5792; "
            "use one of those, or fewer Brownian motions"
        )
