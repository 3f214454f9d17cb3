"""Deciding which results in a checkpoint this run may use."""

import dataclasses
import hashlib
import os
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from spdecub._checks import choose_seed
from spdecub._typing import Array
from spdecub._version import __version__
from spdecub.backends.base import NUMPY
from spdecub.checks.pilot_paths import PilotRun
from spdecub.engine.problem import Problem
from spdecub.engine.tasks import Task
from spdecub.errors import warn_caller
from spdecub.execution.checkpoint import Checkpoint
from spdecub.execution.fingerprint import Fingerprint
from spdecub.execution.released import PLAN, Provenance, lasting_name
from spdecub.methods.deterministic.gaussian_paths import Blocks
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.samples import Samples

_RECOMPUTED_SHARE = 1 / 16  # of the stored work, beyond one task of each kind
_AGREEMENT = 1e-5  # of each column; normal numbers in single precision differ between processors
_ROUND_OFF = 1e-12  # of a result's largest number


def task_key(task: Task) -> bytes:
    """A digest of everything in a task."""
    return hashlib.sha256((lasting_name(task) or repr(_contents(task))).encode()).digest()


def _contents(item: object) -> object:
    if dataclasses.is_dataclass(item):
        fields = (field for field in dataclasses.fields(item) if field.compare)
        return type(item).__name__, [_contents(getattr(item, field.name)) for field in fields]
    return item.tolist() if isinstance(item, np.ndarray | np.generic) else item


class StoredWork:
    """A checkpoint, claimed for one run. A file of another run is refused. The file may supply the `seed`.

    A fingerprint cannot see everything. So some of the stored tasks are also given to `recompute`, before any
    that was asked for with them is used.
    """

    def __init__(
        self,
        path: str | os.PathLike[str],
        problem: Problem,
        settings: Mapping[str, str],
        times: Array,
        seed: int | None,
        recompute: Callable[[Task], Array],
    ) -> None:
        self._problem, self._end, self._recompute = problem, float(times[-1]), recompute
        self._earlier: Provenance | None = None
        """Of a file that an earlier release wrote. Nothing is added to it before its work has been judged."""
        self._is_taken_over = True
        self._credit: dict[type, float] = {}
        """For each kind of task, the path steps that may still be recomputed."""
        self.reused_path_steps = 0
        self.has_new_work = False
        self._file = Checkpoint(path)
        try:
            self._claim(settings, times, seed)
        except BaseException:
            self._file.close()
            raise
        self._unused = self._file.task_keys()

    def _claim(self, settings: Mapping[str, str], times: Array, seed: int | None) -> None:
        stored = self._file.description
        try:
            stored_seed = choose_seed(stored["seed"]) if stored else None
        except (KeyError, TypeError, ValueError):
            raise self._file.refusal("is damaged: it holds no seed") from None
        self.seed = choose_seed(stored_seed if seed is None else seed)
        # A run may go on with a larger budget.
        ours: dict[str, Any] = {key: text for key, text in settings.items() if key != "budget"}
        ours |= {"time": times.tolist(), "seed": self.seed}
        self._description = {**ours, "library": __version__, "plan": PLAN}
        if stored is None:
            self._take_over()
            return
        provenance = Provenance(self._file, stored, ours, self._problem)
        try:
            differences = provenance.differences()
            starts_anew = provenance.starts_anew(differences)
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise self._file.refusal("is damaged: its description cannot be read") from error
        if starts_anew:
            self._start_anew()
        elif differences:
            raise self._another_problem(f"these differ: {', '.join(differences)}")
        elif provenance.is_earlier:
            self._earlier, self._is_taken_over = provenance, False

    def _take_over(self, set_aside: bool = False) -> None:
        self._file.begin(self._description, Fingerprint.of(self._problem, self._end).lasting(), set_aside)
        self._is_taken_over = True

    def _start_anew(self) -> None:
        warn_caller(
            f"the checkpoint {self._file.path} is from an earlier spdecub, which defined this run's tasks "
            "differently. Its paths start anew with the same seed, and the earlier work stays in the file."
        )
        self._take_over(set_aside=True)
        self._earlier, self._unused = None, set()

    def find(self, tasks: Sequence[Task]) -> list[bool]:
        """Whether `load` has each task's result."""
        keys, kinds = list(map(task_key, tasks)), defaultdict(list)
        for task, key in zip(tasks, keys, strict=True):
            if key in self._unused and _can_vouch(task):
                kinds[type(task)].append(task)
        if not all(map(self._confirmed, kinds.values())):
            self._start_anew()
        if not self._is_taken_over and not all(isinstance(task, PilotRun) for task in tasks):
            if kinds or not self._unused:
                self._take_over()
            else:
                self._start_anew()
        self.reused_path_steps += sum(
            t.cost for t, key in zip(tasks, keys, strict=True) if key in self._unused
        )
        self._unused.difference_update(keys)
        return [key in self._file for key in keys]

    def _confirmed(self, tasks: Sequence[Task]) -> bool:
        """Recompute one of these stored tasks, if that is due. False if the file cannot vouch for them."""
        kind, earned = type(tasks[0]), _RECOMPUTED_SHARE * sum(task.cost for task in tasks)
        is_first, self._credit[kind] = kind not in self._credit, self._credit.get(kind, 0) + earned
        if not is_first and self._credit[kind] < min(task.cost for task in tasks):
            return True
        # Of a rare event, only the tasks that met it have anything to tell.
        task = max(tasks, key=lambda each: (np.count_nonzero(self.load(each)), -each.cost))
        self._credit[kind] = max(self._credit[kind] - task.cost, 0)
        stored, earlier = self.load(task), self._earlier
        agrees = _agree(stored, self._recompute(task))
        if earlier and not earlier.knows_observables and not self._is_taken_over:
            return agrees and bool(stored.reshape(-1, stored.shape[-1]).any(axis=0).all())
        if agrees or (earlier and earlier.knows_problem):
            return agrees
        self._file.undo()
        raise self._another_problem("a stored task gives another result when it is computed again")

    def load(self, task: Task) -> Array:
        return self._file.load(task_key(task))

    def store(self, task: Task, result: Array) -> None:
        if self._is_taken_over:
            self._file.store(task_key(task), result)
            self.has_new_work = True

    @property
    def estimate(self) -> bytes | None:
        return self._file.estimate

    def store_estimate(self, content: bytes) -> None:
        if self._is_taken_over:
            self._file.store_estimate(content)
            self.has_new_work = False

    def close(self) -> None:
        self._file.close()

    def _another_problem(self, evidence: str) -> ValueError:
        remedy = "repeat the original call, or give another path"
        return self._file.refusal(f"belongs to another problem: {evidence}", remedy)


def _can_vouch(task: Task) -> bool:
    """Pilot runs make decisions, and on another back end a difference may be mostly round-off. Either may
    vary between processors."""
    if isinstance(task, Samples):
        return not isinstance(task.route.walk, Coupling) or task.route.walk.backend == NUMPY
    return isinstance(task, Blocks) or lasting_name(task) is not None


def _agree(stored: Array, fresh: Array) -> bool:
    if stored.shape != fresh.shape:
        return False
    sizes = np.abs(fresh).reshape(-1, fresh.shape[-1]).max(axis=0)
    return bool((np.abs(stored - fresh) <= _AGREEMENT * sizes + _ROUND_OFF * sizes.max()).all())
