"""A progress bar that appears only when the work is long."""

import sys
import time
from typing import Any

_DELAY = 2.0  # seconds


class Progress:
    """Counts path steps on a terminal or in a notebook. The total grows as a run learns what it needs."""

    def __init__(self, wanted: bool | None) -> None:
        self._due = time.monotonic() + (0 if wanted else _DELAY)
        self._enabled = _is_interactive() if wanted is None else wanted
        self._total = self._done = 0
        self._bar: Any = None
        self._estimate = ""

    @property
    def is_enabled(self) -> bool:
        return self._enabled

    def expect(self, cost: int) -> None:
        self._total = self._done + cost

    def show(self, estimate: str) -> None:
        """The value and its bar so far."""
        self._estimate = estimate
        if self._bar is not None:
            self._bar.set_postfix_str(estimate)

    def advance(self, cost: int) -> None:
        self._done += cost
        if self._bar is None and self._enabled and time.monotonic() >= self._due:
            from tqdm import tqdm  # the text bar needs no notebook widgets

            self._bar = tqdm(
                desc="spdecub", unit=" path steps", unit_scale=True, initial=self._done, leave=False
            )
            self.show(self._estimate)
        if self._bar is not None:
            self._bar.total = self._total
            self._bar.update(self._done - self._bar.n)

    def close(self) -> None:
        if self._bar is not None:
            self._bar.close()


def _is_interactive() -> bool:
    return "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
