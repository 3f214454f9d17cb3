"""All that is known of the checkpoints that releases have written. The solver knows nothing of them.

Work on given steps is the same in every release, so its tasks keep the keys that they were first stored
under. The tasks of a run to a tolerance belong to its plan, and are set aside when that changes.
"""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub._version import __version__
from spdecub.backends.base import NUMPY
from spdecub.engine.problem import Problem
from spdecub.engine.time_grid import TimeGrid
from spdecub.errors import BlowUpError
from spdecub.execution.checkpoint import FORMAT, Checkpoint
from spdecub.execution.fingerprint import Fingerprint
from spdecub.methods.particles.branching import Groups
from spdecub.methods.particles.recombination import Clouds, Thinning
from spdecub.methods.tree import Subtrees
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.importance import ImportanceSampled
from spdecub.sampling.pathwise import Pathwise
from spdecub.sampling.random_points import Sobol
from spdecub.sampling.samples import Samples
from spdecub.sampling.sobol import Points
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD, MILD_ON_INCREMENTS
from spdecub.schemes.splitting import SPLITTING
from spdecub.schemes.transitions import TRANSITIONS

PLAN = 8
"""Raise it when runs to a tolerance choose other tasks, or when those give other results."""

_FROM_PILOT_RUNS = {"differences", "dependence digest"}
_PROBES = 64  # of format 1

# What files call each kind of object, and then each of its fields in turn. Never change these words.
_WORDS: dict[type, str] = {
    TimeGrid: "TimeGrid times outputs dates breaks fineness",
    Points: "Points seed stream quasi",
    Subtrees: "_Subtrees grid paths depth nodes",
    Groups: "_Groups grid particles seed",
    Thinning: "_Thinning degree components halvings",
    Clouds: "_Clouds grid thinning paths replicates seed",
    Pathwise: "Pathwise grid halvings scheme points indices where increments_only",
}
_SCHEMES = {
    SPLITTING: "splitting",
    TRANSITIONS: "splitting",
    MILD: "mild",
    MILD_ON_INCREMENTS: "mild with increments",
}


def lasting_name(task: object) -> str | None:
    """The text whose digest is the key of a task on given steps; None for any other."""
    if isinstance(task, Samples):
        words = _samples(task)
    elif type(task) in _WORDS:
        words = _in_words(task)
    else:
        return None
    return None if words is None else repr((1, words))


def _in_words(item: Any) -> object:
    """Fields that have their default are left out."""
    if isinstance(item, Scheme):
        return _SCHEMES[item]
    if isinstance(item, np.ndarray | np.generic):
        return item.tolist()
    if type(item) not in _WORDS:
        return item
    if isinstance(item, TimeGrid):  # a date adds nothing to an output time
        item = dataclasses.replace(item, dates=tuple(sorted(set(item.dates) - set(item.outputs))))
    kind, *words = _WORDS[type(item)].split()
    entries = []
    for word, field in zip(words, dataclasses.fields(item), strict=True):
        value = _in_words(getattr(item, field.name))
        if value != field.default:
            entries.append((word, value))
    return kind, entries


def _samples(task: Samples) -> object:
    walk, driver = task.route.walk, task.route.driver
    is_widened = False
    if isinstance(driver, ImportanceSampled) and driver.widened is None:
        driver, is_widened = driver.inner, True
    if not isinstance(driver, Sobol) or driver.tabulated or task.detailed:
        return None
    kind, entries = "FormulaWalk", [("grid", _in_words(walk.grid))]
    if isinstance(walk, Coupling):
        if walk.scheme not in _SCHEMES or walk.backend != NUMPY or walk.joined > 1:
            return None
        # The first release read the drift beyond a break in mild form, so its sums must not be found.
        kind = (
            "GaussianWalkWithinBreaks" if walk.grid.breaks and walk.scheme.convolves_noise else "GaussianWalk"
        )
        given = [
            ("scheme", _SCHEMES[walk.scheme], "splitting"),
            ("resolutions", walk.resolutions, (0,)),
            ("streamed", driver.streamed, False),
            ("mirrored", walk.mirrored, False),
        ]
        entries += [(word, value) for word, value, default in given if value != default]
    points = _in_words(Points(task.seed, task.stream, driver.is_quasi))
    own = [
        ("walk", (kind, entries)),
        ("points", points),
        ("replicates", task.replicates),
        ("indices", task.indices),
    ]
    return "Samples", [*own, ("widened", True)] if is_widened else own


class Provenance:
    """What it means for a run that its file was written by this release, or by an earlier one.

    `ours` describes the run as the file's own description does.
    """

    def __init__(
        self, file: Checkpoint, stored: Mapping[str, Any], ours: Mapping[str, Any], problem: Problem
    ) -> None:
        self._stored, self._ours, self._problem = stored, ours, problem
        self._fingerprint = file.fingerprint
        self.is_earlier = (
            file.format < FORMAT or stored.get("library") != __version__ or stored.get("plan") != PLAN
        )
        self.knows_problem = self._fingerprint is not None
        """Whether the file tells its problem from others. If not, only recomputed tasks do."""
        self.knows_observables = self.knows_problem or not problem.observer.dates
        """Format 1 had none with a memory, so of such a run only the equation can be compared."""
        self._is_before_format_3 = file.format < 3

    def differences(self) -> list[str]:
        """The settings and the parts of the problem in which the file's run differs from ours."""
        if self._fingerprint is None:
            return _differences_of_format_1(self._stored, self._ours, self._problem, self.knows_observables)
        settings = [key for key, value in self._ours.items() if self._stored.get(key) != value]
        fingerprint = self._fingerprint
        if self._is_before_format_3:
            fingerprint = _with_readings_in_time(fingerprint, self._problem)
        return [*settings, *fingerprint.differences(self._problem)]

    def starts_anew(self, differences: list[str]) -> bool:
        """Whether the file's run is ours, but was planned or posed otherwise."""
        if not self.is_earlier:
            return False
        unexplained = set(differences) - _FROM_PILOT_RUNS
        if self._is_before_format_3 and "posed with" not in self._stored and self._is_posed_otherwise():
            unexplained &= self._ours.keys() - {"equation"}
        shared_draws = False
        if self._is_before_format_3 and "revision" not in self._stored:
            random = self._problem.observer.random
            shared_draws = len(random) > random.numbers + 1  # between several random fields
            if shared_draws or (self._is_of_curves() and "differences" in self._ours):
                unexplained.discard("observables")
        has_other_plan = "tolerance" in self._ours and self._stored.get("plan") != PLAN
        return not unexplained and bool(differences or has_other_plan or shared_draws)

    def _is_of_curves(self) -> bool:
        return hasattr(self._problem.dynamics.layout.space, "curve")

    def _is_posed_otherwise(self) -> bool:
        """Whether the nodes of a curve may be others, or the signs of a kernel's modes."""
        problem = self._problem
        if self._is_of_curves():
            return "refined" in self._ours["method"] and self._stored["equation"] != self._ours["equation"]
        is_cut_off = any("][" in term.amplitude.name for term in problem.dynamics.noise.terms)
        has_modes = not problem.dynamics.noise.is_finite or bool(problem.observer.random)
        return is_cut_off or (has_modes and "differences" in self._ours)


def _with_readings_in_time(stored: Fingerprint, problem: Problem) -> Fingerprint:
    """Format 2 left those out for a function that it took for autonomous. They come last."""
    suspects = [field.name for field in problem.dynamics.fields if not field.is_autonomous]
    if not suspects or stored.states.shape[2] != problem.start(1).size:
        return stored
    ours, readings = stored.read_from(problem).readings, dict(stored.readings)
    for name in readings.keys() & suspects:
        readings[name] = np.concatenate([readings[name], ours[name][len(readings[name]) :]])
    return dataclasses.replace(stored, readings=readings)


def _differences_of_format_1(
    stored: Mapping[str, Any], settings: Mapping[str, Any], problem: Problem, knows_observables: bool
) -> list[str]:
    """It holds no states, only marks of what the problem made of 64 fixed ones.

    A book of contracts had one output time per expiry, and chose its nodes and its tolerance in other ways.
    """
    end, marks = settings["time"][-1], dict(stored["behaviour"])
    if knows_observables:
        differing = [key for key in settings if stored.get(key) != settings[key]]
        return differing + _differing(marks, problem, end, problem.observer.carried)
    differing = [key for key in ("seed", "formula", "integrator") if stored.get(key) != settings.get(key)]
    if stored["method"].split(",")[0] != settings["method"].split(",")[0]:
        differing.append("method")
    if not np.isclose(stored["time"][-1], end):
        differing.append("time")
    del marks["observables"]
    if stored["equation"] != settings["equation"]:
        return differing
    widths = problem.observer.carried, problem.observer.initial.size
    return differing + min((_differing(marks, problem, end, width) for width in widths), key=len)


def _differing(stored: Mapping[str, Any], problem: Problem, end: float, width: int) -> list[str]:
    try:
        with np.errstate(all="ignore"):
            ours = _behaviour(problem, end, width, "observables" in stored)
    except Exception:  # the stored problem came through these probes
        return ["the functions' domains"]
    return [name for name in {**ours, **stored} if not _agree(ours.get(name), stored.get(name))]


def _agree(ours: list[Array] | None, theirs: list[Any] | None) -> bool:
    if ours is None or theirs is None or np.shape(ours) != np.shape(theirs):
        return False
    (mark, size), (other, _) = np.transpose(np.nan_to_num(ours)), np.transpose(theirs)
    return bool((np.abs(mark - other) <= 1e-10 * size + 1e-13 * np.median(size)).all())


def _behaviour(problem: Problem, end: float, width: int, observed: bool) -> dict[str, list[Array]]:
    dynamics, layout, start = problem.dynamics, problem.dynamics.layout, problem.observer.initial[:, :width]
    marks = {"initial state": [_mark(layout.values(0.0, dynamics.initial))]}
    for index, size in enumerate(np.geomspace(1e-3, 1e1, _PROBES)):
        time = end * (index * 0.6180339887 % 1)
        state = start + size * _pattern(start.size, index) * (np.abs(start) + 0.1 * start.size**-0.5)
        own = state[:, : layout.width]
        results = {"generator": dynamics.semigroup.apply(own)}
        results |= {field.name: field(time, layout.view(time, own)) for field in dynamics.fields}
        if observed:
            try:
                integrands = [integrand(time, own) for integrand in problem.observer.integrands]
                results["observables"] = np.concatenate([problem.observer(time, state)[0], *integrands])
            except BlowUpError:
                results["observables"] = np.zeros(1)
        for name, result in results.items():
            marks.setdefault(name, []).append(_mark(result))
    return marks


def _mark(array: Array) -> Array:
    """A weighted sum of the entries, and the size against which it is compared."""
    entries = np.nan_to_num(array.ravel(), nan=0.0, posinf=0.0, neginf=0.0)
    return np.array([entries @ (1.5 + _pattern(entries.size, -1)), np.abs(entries).sum()])


def _pattern(size: int, variant: int) -> Array:
    return np.sin((np.arange(size) + 1.0) * (2.5 + variant) * np.sqrt(2) + np.arange(size) ** 2 % 1009)
