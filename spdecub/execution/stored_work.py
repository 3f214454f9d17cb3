"""Deciding which results in a checkpoint this run may use."""

import dataclasses
import hashlib
import os
import warnings
from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from spdecub._checks import choose_seed
from spdecub._typing import Array
from spdecub._version import __version__
from spdecub.execution import format1
from spdecub.execution.checkpoint import Checkpoint
from spdecub.execution.fingerprint import Fingerprint
from spdecub.methods.base import Task
from spdecub.methods.pilot_runs.paths import PilotRun
from spdecub.methods.problem import Problem
from spdecub.methods.sampling.samples import Samples
from spdecub.methods.time_grid import TimeGrid

_SCHEME_REVISION = 1  # raise it when a task's result changes; stored results are then computed anew
_CHOICE_REVISION = 5  # raise it when runs choose other tasks for themselves; older files get a warning
_HALVING_REVISION = 1  # raise it when other steps get halved; results that then differ are set aside
_FROM_PILOT_RUNS = {"differences", "dependence digest"}  # which a later spdecub may make otherwise
_REVISED = {"revision", "observables", *_FROM_PILOT_RUNS}  # by a run's own revision
_POSED_ANEW = {"posed with", "equation", *_REVISED}  # on other modes or nodes; so may any fingerprint
_RECOMPUTED_SHARE = 1 / 16  # of the stored work, beyond one task of each kind
_AGREEMENT = 1e-5  # of each column; normal numbers in single precision differ between processors
_ROUND_OFF = 1e-12  # of a result's largest number


def task_key(task: Task) -> bytes:
    """A digest of everything in a task, under the words by which it is `stored_as`."""
    return hashlib.sha256(repr((_SCHEME_REVISION, _contents(task))).encode()).digest()


def _contents(item: object) -> object:
    if isinstance(item, TimeGrid) and item.dates:  # a date adds nothing to an output time
        item = dataclasses.replace(item, dates=tuple(sorted(set(item.dates) - set(item.outputs))))
    if dataclasses.is_dataclass(item):
        kind, *words = item.stored_as.split()  # type: ignore[union-attr]
        kind += getattr(item, "stored_variant", "")
        fields = zip(words, dataclasses.fields(item), strict=True)
        contents = [(word, _contents(getattr(item, field.name)), field.default) for word, field in fields]
        # Defaults are left out, so that a field added later leaves the keys of stored tasks as they are.
        return kind, [(word, value) for word, value, default in contents if value != default]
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
        self._file = Checkpoint(path)
        try:
            self._claim(settings, times, seed)
        except BaseException:
            self._file.close()
            raise
        self._unused, self._reused_tasks = self._file.task_keys(), 0
        self._credit: dict[type, float] = {}
        """For each kind of task, the path steps that may still be recomputed."""

    def _claim(self, settings: Mapping[str, str], times: Array, seed: int | None) -> None:
        stored, fingerprint = self._file.description, self._file.fingerprint
        try:
            stored_seed = choose_seed(stored["seed"]) if stored else None
        except (KeyError, TypeError, ValueError):
            raise self._file.refusal("is damaged: it holds no seed") from None
        self.seed = choose_seed(stored_seed if seed is None else seed)
        # A run may go on with a larger budget.
        ours: dict[str, Any] = {key: text for key, text in settings.items() if key != "budget"}
        ours |= {"time": times.tolist(), "seed": self.seed}
        self._description = {**ours, "library": __version__, "halving": _HALVING_REVISION}
        self._halves_otherwise = stored is not None and stored.get("halving") != _HALVING_REVISION
        if "tolerance" in ours or "differences" in ours or self._problem.dynamics.breaks:
            self._description["choice of tasks"] = _CHOICE_REVISION
        self._is_format_1 = stored is not None and fingerprint is None
        self._is_older = stored is not None and any(
            stored.get(key) != self._description.get(key) for key in ("library", "choice of tasks")
        )
        self._is_older |= self._is_format_1
        if stored is None:
            self._begin()
            return
        try:
            differing = (
                format1.differences(stored, ours, self._problem)
                if fingerprint is None
                else [*(k for k in ours if stored.get(k) != ours[k]), *fingerprint.differences(self._problem)]
            )
        except (LookupError, TypeError, ValueError, AttributeError) as error:
            raise self._file.refusal("is damaged: its description cannot be read") from error
        is_revised = "revision" in differing and {*differing} <= _REVISED
        is_revised |= "posed with" in ours.keys() - stored and {*differing} & {*ours} <= _POSED_ANEW
        if is_revised or (self._is_older and differing and {*differing} <= _FROM_PILOT_RUNS):
            self._warn_of_other_tasks(0)
            self._begin(set_aside=True)
        elif differing:
            raise self._another_problem(f"these differ: {', '.join(differing)}")

    def _begin(self, set_aside: bool = False) -> None:
        self._file.begin(self._description, Fingerprint.of(self._problem, self._end).lasting(), set_aside)
        self._is_format_1 = self._halves_otherwise = False

    def find(self, tasks: Sequence[Task]) -> list[bool]:
        """Whether `load` has each task's result."""
        keys, kinds = list(map(task_key, tasks)), defaultdict(list)
        for task, key in zip(tasks, keys, strict=True):
            if key in self._unused and _can_vouch(task):
                kinds[type(task)].append(task)
        if not all(map(self._confirmed, kinds.values())):
            self._begin(set_aside=True)
        self._reused_tasks += sum(key in self._unused and key in self._file for key in keys)
        self._unused.difference_update(keys)
        found = [key in self._file for key in keys]
        is_new = not any(found) and not all(isinstance(task, PilotRun) for task in tasks)
        if is_new and self._is_older and (self._unused or kinds):
            self._warn_of_other_tasks(self._reused_tasks)
        return found

    def _warn_of_other_tasks(self, reused: int) -> None:
        self._is_older = False
        warnings.warn(
            f"the checkpoint {self._file.path} is from an earlier spdecub, which defined this run's tasks "
            f"differently. {reused} finished task(s) were reused so far, and the other paths start anew with "
            "the same seed. The earlier work stays in the file.",
            stacklevel=3,
        )

    def _confirmed(self, tasks: Sequence[Task]) -> bool:
        """Recompute one of these stored tasks, if that is due. False if the file cannot vouch for them."""
        kind, earned = type(tasks[0]), _RECOMPUTED_SHARE * sum(task.cost for task in tasks)
        is_first, self._credit[kind] = kind not in self._credit, self._credit.get(kind, 0) + earned
        if not is_first and self._credit[kind] < min(task.cost for task in tasks):
            return True
        # Of a rare event, only the tasks that met it have anything to tell.
        task = max(tasks, key=lambda each: (np.count_nonzero(self.load(each)), -each.cost))
        self._credit[kind] = max(self._credit[kind] - task.cost, 0)
        stored, fresh = self.load(task), self._recompute(task)
        if self._is_format_1 and not format1.has_comparable_observables(self._problem):
            is_telling = _agree(stored, fresh) and stored.reshape(-1, stored.shape[-1]).any(axis=0).all()
            if is_telling or not self._reused_tasks:
                return bool(is_telling)
        if self._halves_otherwise and self._may_be_halved(task) and not _agree(stored, fresh):
            self._is_older = True
            return False
        if not _agree(stored, fresh):
            self._file.undo()
            raise self._another_problem("a stored task gives another result when it is computed again")
        return True

    def _may_be_halved(self, task: Task) -> bool:
        """Format 1 is left out, since only recomputing tells it from another problem's file."""
        return isinstance(task, Samples) and self._problem.dynamics.has_drift and not self._is_format_1

    def load(self, task: Task) -> Array:
        return self._file.load(task_key(task))

    def store(self, task: Task, result: Array) -> None:
        if self._is_format_1:
            if isinstance(task, PilotRun):
                return  # not worth changing the format for
            self._begin(set_aside=not self._reused_tasks)
        self._file.store(task_key(task), result)

    def close(self) -> None:
        self._file.close()

    def _another_problem(self, evidence: str) -> ValueError:
        remedy = "repeat the original call, or give another path"
        return self._file.refusal(f"belongs to another problem: {evidence}", remedy)


def _can_vouch(task: Task) -> bool:
    """In single precision, a small difference may be mostly round-off, which varies between processors."""
    return not isinstance(task, PilotRun) and not getattr(getattr(task, "paths", None), "single", False)


def _agree(stored: Array, fresh: Array) -> bool:
    if stored.shape != fresh.shape:
        return False
    sizes = np.abs(fresh).reshape(-1, fresh.shape[-1]).max(axis=0)
    return bool((np.abs(stored - fresh) <= _AGREEMENT * sizes + _ROUND_OFF * sizes.max()).all())
