"""What a run chose and why, and what each part of it cost."""

import logging
import time
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass

_LOGGER = logging.getLogger("spdecub")


@dataclass
class _Cost:
    path_steps: int = 0
    seconds: float = 0.0


class Journal:
    """The lines of `Result.explain`. Each is logged as it is written, unless the journal is `silent`."""

    def __init__(self, silent: bool = False) -> None:
        self.lines: list[str] = []
        self._silent = silent
        self._costs: defaultdict[str, _Cost] = defaultdict(_Cost)
        self._part = "set-up"
        self._counted_until = time.process_time()
        self._started = time.perf_counter()

    def note(self, line: str) -> None:
        self.lines.append(line)
        if not self._silent:
            _LOGGER.info("%s", line)

    @contextmanager
    def part(self, name: str) -> Iterator[None]:
        """What is spent meanwhile counts for this part, unless it counts for one within it."""
        self._count_time()
        outer, self._part = self._part, name
        try:
            yield
        finally:
            self._count_time()
            self._part = outer

    def charge(self, path_steps: int = 0, seconds: float = 0.0) -> None:
        """The `seconds` are those of other processes."""
        self._costs[self._part].path_steps += path_steps
        self._costs[self._part].seconds += seconds

    @property
    def path_steps(self) -> int:
        return sum(cost.path_steps for cost in self._costs.values())

    @property
    def seconds(self) -> float:
        """Of CPU time so far, on all workers together."""
        self._count_time()
        return sum(cost.seconds for cost in self._costs.values())

    @property
    def wall_seconds(self) -> float:
        return time.perf_counter() - self._started

    def note_costs(self) -> None:
        """A line for each part that followed paths or took a hundredth of the time, the dearest first."""
        total = self.seconds
        for name, cost in sorted(self._costs.items(), key=lambda item: -item[1].seconds):
            share = cost.seconds / total if total else 0
            if cost.path_steps or share >= 0.01:
                spent = f"{cost.path_steps:,} path steps, {cost.seconds:.2g} s CPU ({share:.0%})"
                self.note(f"Cost of {name}: {spent}.")

    def _count_time(self) -> None:
        now = time.process_time()
        self._costs[self._part].seconds += now - self._counted_until
        self._counted_until = now
