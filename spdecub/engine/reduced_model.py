"""Building a cheap model of an equation on a mesh from a few of its paths."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import partial

import numpy as np

from spdecub._typing import Array
from spdecub.equation.dynamics import Dynamics
from spdecub.errors import BlowUpError
from spdecub.integrators.exponential import ExponentialRungeKutta
from spdecub.integrators.step_control import Halving
from spdecub.observables.observer import Observer
from spdecub.schemes.base import Step, Stepper
from spdecub.schemes.mild import Mild
from spdecub.schemes.rejection import take_step
from spdecub.schemes.splitting import Splitting
from spdecub.spaces.finite_element.mesh_space import MeshSpace
from spdecub.spaces.finite_element.reduced import ReducedBasis, ReducedSpace, orthonormal
from spdecub.spaces.finite_element.training import Survey, fitted_rule, recording
from spdecub.thresholds import (
    MOST_REDUCED_FUNCTIONS,
    REDUCED_ACCURACY,
    SMALLEST_REDUCED_SPACE,
    SNAPSHOT_PATHS,
    SNAPSHOT_STEPS,
)

Snapshots = Sequence[tuple[float, Array]]
"""Times, and a batch of whole states for each, with the draws of any random data."""


def reduced_space(observer: Observer, end: float, rtol: float, accuracy: float) -> ReducedSpace | None:
    """A model for paths up to time `end`, whose exp(hA) needs this `accuracy`; None if it would not pay."""
    from scipy import linalg  # noqa: F401  (its BLAS must be loaded to be limited)
    from threadpoolctl import threadpool_limits

    dynamics, space = observer.dynamics, observer.layout.space
    if not isinstance(space, MeshSpace) or space.step_work < SMALLEST_REDUCED_SPACE or not end:
        return None
    if not (dynamics.dimension or observer.random) or any(
        term.modes.is_white for term in dynamics.noise.terms
    ):
        return None
    tolerance = float(np.clip(rtol or REDUCED_ACCURACY[1], *REDUCED_ACCURACY))
    cheaper = replace(dynamics, semigroup=dynamics.semigroup.to_accuracy(accuracy))
    is_mild = (
        dynamics.is_ito or not dynamics.noise.is_finite or all(t.is_additive for t in dynamics.noise.terms)
    )
    kind = Mild if is_mild else Splitting
    stepper = kind(cheaper, (), ExponentialRungeKutta())
    # On one thread, the sums are the same in every run, and so are the cells that are chosen.
    with np.errstate(all="ignore"), threadpool_limits(1):
        if (snapshots := _snapshots(stepper, observer, end)) is None:
            return None
        survey = Survey(space.elements)
        with recording(survey):
            _evaluate_all(observer, [(time, states[:4]) for time, states in snapshots])
        if (basis := _basis(space, dynamics, snapshots, survey, tolerance)) is None:
            return None
        rule = fitted_rule(
            space.elements, basis.whole, survey, partial(_evaluate_all, observer, snapshots), tolerance
        )
        return ReducedSpace(
            space, dynamics.semigroup, basis, rule, any(slot.is_field for slot in observer.slots)
        )


def _snapshots(stepper: Stepper, observer: Observer, end: float) -> Snapshots | None:
    """On as few steps as the drift allows."""
    for substeps in (1, 4, 16, 64):
        with suppress(BlowUpError):
            snapshots = _follow(stepper, observer, end, substeps, halving := Halving())
            if halving.rows <= SNAPSHOT_PATHS * SNAPSHOT_STEPS * substeps // 2 or substeps == 64:
                return snapshots
    return None


def _follow(stepper: Stepper, observer: Observer, end: float, substeps: int, halving: Halving) -> Snapshots:
    """Paths that spread wider than true ones, so that the model knows rare states too."""
    random, steps = np.random.default_rng(0), SNAPSHOT_STEPS * substeps
    shape, h = (SNAPSHOT_PATHS, len(stepper.labels(np.array([end / steps])))), end / steps
    trend = random.standard_normal(shape) / np.sqrt(steps)
    start = observer.start(
        SNAPSHOT_PATHS, np.sqrt(2) * random.standard_normal((SNAPSHOT_PATHS, observer.random.size))
    )
    state, rest = np.split(start, [observer.layout.width], axis=1)
    snapshots = [(0.0, start if observer.random else start[:2])]
    for index in range(steps):
        drive = stepper.draw(h, trend + random.standard_normal(shape))
        with observer.drawn(start):
            state = take_step(stepper, Step(index * h, h), state, drive, index % 2 == 0, halving)
        if (index + 1) % substeps == 0:
            snapshots.append(((index + 1) * h, np.hstack([state, rest])))
    return snapshots


def _evaluate_all(observer: Observer, snapshots: Snapshots) -> None:
    """Ask of the grid all that a run will."""
    dynamics, random = observer.dynamics, np.random.default_rng(1)
    if dynamics.start is not None:
        observer.start(len(snapshots[0][1]))
    for time, whole in snapshots:
        states = whole[:, : dynamics.layout.width]
        view, speeds = (
            dynamics.layout.view(time, states),
            random.standard_normal((len(states), dynamics.dimension)),
        )
        with observer.drawn(whole):
            amplitudes = {j: term.amplitude(time, view) for j, term in enumerate(dynamics.noise.terms)}
            calls: list[Callable[[], object]] = [
                partial(dynamics.velocity, time, states),
                partial(observer, time, whole),
                *(partial(integrand, time, states) for integrand in observer.integrands),
                *[partial(dynamics.noise.change, amplitudes, speeds)] * bool(amplitudes),
            ]
            for call in calls:
                with suppress(BlowUpError):  # an observable need not be defined before its time
                    call()


def _basis(
    space: MeshSpace, dynamics: Dynamics, snapshots: Snapshots, survey: Survey, tolerance: float
) -> ReducedBasis | None:
    mass, count = space.elements.mass, dynamics.layout.components
    groups = [np.vstack(survey.functions)] if survey.functions else []
    for index in range(count):
        nodal = [
            space.component(index).nodal(states[:, index * space.size : (index + 1) * space.size])
            for _, states in snapshots
        ]
        # Each by its own measure, since a variance may be wanted of fluctuations that are small.
        groups.append(np.array([each.mean(axis=0) for each in nodal]))
        groups.append(np.vstack([each - each.mean(axis=0) for each in nodal]))
    sizes = [np.sqrt(np.sum(group.T * (mass @ group.T))) for group in groups]
    scaled = [group / size for group, size in zip(groups, sizes, strict=True) if size > 1e-12 * max(sizes)]
    if not scaled:
        return None
    modes = orthonormal(mass, np.vstack(scaled), tolerance, largest=1.0)[:MOST_REDUCED_FUNCTIONS]
    times = np.linspace(0, snapshots[-1][0], 33)
    lifts = [
        part.lift(float(t)) for part in space.parts for t in times[: None if part.boundary.varies else 1]
    ]
    return ReducedBasis(space, modes, np.array(lifts))
