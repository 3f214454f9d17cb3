"""Planned, batched FFTW transforms along the last axis."""

import threading
from typing import Any, Literal

Kind = Literal["to_modes", "to_points", "complex_to_modes", "complex_to_points"]

_KEPT_PLANS = 48
_local = threading.local()


def plan(kind: Kind, batch: tuple[int, ...], length: int) -> Any:
    """A pyFFTW plan with its own buffers, for unnormalised transforms of `length` points.

    Fill `input_array`, call `execute()` and copy from `output_array`: the next call overwrites both.
    Plans belong to a thread and not to a space, so spaces pickle and threads share no buffer.
    """
    plans = _local.__dict__
    key = f"{kind}{batch}{length}"
    if key not in plans:
        if len(plans) >= _KEPT_PLANS:
            del plans[next(iter(plans))]
        plans[key] = _make_plan(kind, batch, length)
    return plans[key]


def _make_plan(kind: Kind, batch: tuple[int, ...], length: int) -> Any:
    import pyfftw

    is_complex = kind.startswith("complex")
    points = pyfftw.empty_aligned((*batch, length), dtype=complex if is_complex else float)
    modes = pyfftw.empty_aligned((*batch, length if is_complex else length // 2 + 1), dtype=complex)
    forward = kind.endswith("modes")
    # Timed planning would cost more than a typical run, and make its last bits depend on the clock.
    # One thread only: workers are processes, and FFTW's threads do not survive a fork.
    return pyfftw.FFTW(
        *((points, modes) if forward else (modes, points)),
        direction="FFTW_FORWARD" if forward else "FFTW_BACKWARD",
        flags=("FFTW_ESTIMATE", "FFTW_DESTROY_INPUT"),
        threads=1,
    )
