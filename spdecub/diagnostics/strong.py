"""Root-mean-square differences between discretisations of the same paths."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from spdecub._typing import Array
from spdecub.checks.base import Constraints, Evidence
from spdecub.checks.roughness import ROUGH_NOISE
from spdecub.diagnostics.field_norms import FieldNorm, Norms, check_layer, field_count
from spdecub.diagnostics.fitting import Errors
from spdecub.diagnostics.layer import Layer
from spdecub.diagnostics.runs import ROUND_OFF, Runs
from spdecub.diagnostics.study import Study, analysed
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import natural_scheme
from spdecub.engine.time_grid import Steps, TimeGrid
from spdecub.equation.statement import Equation
from spdecub.execution.runner import TaskRunner
from spdecub.expectation.expect import split_options
from spdecub.methods.monte_carlo import MonteCarlo
from spdecub.observables.observer import Observables, Observer
from spdecub.sampling.pathwise import Pathwise
from spdecub.sampling.sobol import Points
from spdecub.schemes.base import Scheme
from spdecub.schemes.mild import MILD_ON_INCREMENTS
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.mesh_space import MeshSpace
from spdecub.spaces.finite_element.nesting import resampling

_SAMPLES, _TASK_PATHS, _MOST_NUMBERS = 256, 128, 2**27
_OPTIONS = {"method", "seed", "workers", "executor", "checkpoint", "progress"}


class StrongRuns:
    """Runs on the same paths, each of which is compared with the one before."""

    def __init__(
        self,
        equation: Equation,
        observable: Observables,
        time: float,
        reference: object,
        layer: Layer | None,
        options: Mapping[str, Any],
    ) -> None:
        if reference is not None:
            raise ValueError(
                "strong=True compares each run with the next on the same paths; leave reference= out."
            )
        method = options.get("method") or MonteCarlo(_SAMPLES)
        unknown = {name for name, value in options.items() if value is not None} - _OPTIONS
        if unknown or not isinstance(method, MonteCarlo) or method.samples < 2:
            raise ValueError(
                "strong=True follows single Gaussian paths, so it takes no tolerance or formula, and as "
                f"method= only sc.MonteCarlo with 2 or more samples; got {sorted(unknown) or method}."
            )
        self._runs, self._time, self._samples = Runs(observable, {}), time, method.samples
        _, self._seed, self._resources = split_options(
            "a study", {k: options[k] for k in _OPTIONS & set(options) - {"method"}}
        )
        self._equation, self._layer = equation, layer
        self._norms: Norms | None = None
        self._subject = {"observable": self._runs.name}
        self._floors: list[float] = []
        self._scheme: Scheme | None = None
        self._last_space: Space | None = None
        self._last: Array | None = None
        self._sizes: list[float] = []
        self._gaps: list[Array] = []

    def in_time(self, steps: Sequence[Steps], counts: Array) -> Study:
        """The study over these grids, each of which must halve the steps of the one before, once or more."""
        grids, halvings = [self._grid(each) for each in steps], np.log2(counts[-1] / counts)
        for grid, count in zip(grids, halvings, strict=True):
            if count % 1 or not np.allclose(grid.refined(2 ** int(count)).times, grids[-1].times):
                raise ValueError(
                    "strong=True needs steps that are halved from one run to the next, once or more, such as "
                    f"[4, 8, 16]; got {counts.tolist()}."
                )
        self._choose_norm([self._equation])
        for grid, count in zip(grids, halvings, strict=True):
            self._run(self._equation, grid, int(count), self._equation)
        return self._study("time", self._equation, "steps", counts)

    def in_space(
        self, equations: Sequence[Equation], steps: Steps, parameter: str, resolutions: Array
    ) -> Study:
        """The study over these spaces. Fields are compared on the grid of the last.

        In a layer, those on a mesh are compared on the next, as `Prolongation.with_next` has it.
        """
        space = equations[0].space
        if space and space.is_mesh and any(term.modes.is_white for term in equations[0].dynamics.noise.terms):
            raise ValueError(
                "strong=True needs the same noise on every space, and separate meshes do not share their "
                "white noise. Use sc.QWiener or a spectral space."
            )
        self._choose_norm(equations)
        for equation in equations:
            finest = equation if self._norms and space and space.is_mesh else equations[-1]
            self._run(equation, self._grid(steps), 0, finest, across_spaces=True)
        return self._study("space", equations[-1], parameter, resolutions)

    def _choose_norm(self, equations: Sequence[Equation]) -> None:
        finest = equations[-1]
        slot = Observer(finest.dynamics, self._runs.observables).slots[0]
        if self._layer is not None:
            check_layer(self._layer, slot.is_field)
        if finest.space is None or not slot.is_field:
            return
        layer, self._subject["norm"] = self._layer, "L²"
        if layer is None and hasattr(finest.space, "squared_norm"):
            layer = Layer(finest, 0)  # a forward curve lives on a half-line, and is not in L²
        if layer is not None:
            self._norms = Norms(layer, [self._equation, *equations], field_count(slot, finest.space))
            self._subject["norm"] = self._norms.name
            self._norms.on(finest.space, finest)  # what it refuses is refused before the runs

    def _grid(self, steps: Steps) -> TimeGrid:
        return TimeGrid.of(steps, np.array([self._time]))

    def _run(
        self, equation: Equation, grid: TimeGrid, halvings: int, finest: Equation, across_spaces: bool = False
    ) -> None:
        observer = Observer(equation.dynamics, self._runs.observables)
        observer.check_times(grid.times[-1:])
        problem, weights, where = Problem(observer.dynamics, observer), np.ones(1), None
        if (completed := problem.completed(grid)).steps != grid.steps:
            raise ValueError(f"strong=True needs every break and date to end one of the {grid.steps} steps.")
        if finest.space and observer.slots[0].is_field:
            own = finest.space.grid
            weights = np.ones(own.shape).ravel() if self._norms else own.weights.ravel()
            where = None if equation is finest else np.array(own.coordinates)
        if (
            numbers := self._samples * max(observer.size, observer.layout.components * weights.size)
        ) > _MOST_NUMBERS:
            raise ValueError(
                f"a run keeps at most {_MOST_NUMBERS:,} numbers, got {numbers:,}. Use fewer samples."
            )

        resources, settings = self._resources, {"equation": repr(equation), **observer.settings}
        if resources.checkpoint is not None:
            resources = replace(resources, checkpoint=f"{os.fspath(resources.checkpoint)}.{len(self._sizes)}")
        with TaskRunner(problem, resources, settings, grid.times[-1:], self._seed) as runner:
            if self._scheme is None:
                found = ROUGH_NOISE(runner, Constraints(natural_scheme(problem), grid), Evidence())
                self._scheme = found.scheme if found.scheme.follows_flows else MILD_ON_INCREMENTS
            self._seed, terms = runner.seed, problem.dynamics.noise.terms
            bare = across_spaces and not all(term.modes.is_diagonal for term in terms)
            size, points = min(problem.batch, _TASK_PATHS), Points(runner.seed, 0, quasi=False)
            tasks = [
                Pathwise(
                    completed, halvings, self._scheme, points, range(self._samples)[i:][:size], where, bare
                )
                for i in range(0, self._samples, size)
            ]
            values = np.vstack(list(runner.run(tasks)))
        if self._norms and finest.space:
            self._record_in_layer(values, finest.space, self._norms.on(finest.space, finest))
        else:
            self._record(values * np.sqrt(np.tile(weights, values.shape[1] // weights.size)))

    def _record_in_layer(self, values: Array, space: Space, norm: FieldNorm) -> None:
        self._sizes.append(float(np.sqrt(np.mean(norm.of_samples(values, self._time) ** 2))))
        last, before = self._last, self._last_space
        if last is not None:
            if isinstance(before, MeshSpace) and before is not space:
                matrix = resampling(before.elements, np.array(space.grid.coordinates))
                last = (last.reshape(-1, matrix.shape[1]) @ matrix.T).reshape(len(last), -1)
            self._gaps.append(norm.of_samples(values - last) ** 2)
            size = np.abs(values).max(axis=1).mean()
            self._floors.append(norm.round_off(size * ROUND_OFF[self._equation.calculus]))
        self._last, self._last_space = values, space

    def _record(self, values: Array) -> None:
        self._sizes.append(float(np.sqrt((values**2).sum(axis=1).mean())))
        if self._last is not None:
            self._gaps.append(((values - self._last) ** 2).sum(axis=1))
        self._last = values

    def _study(self, kind: str, equation: Equation, parameter: str, resolutions: Array) -> Study:
        squares = np.array(self._gaps)
        sizes = np.sqrt(squares.mean(axis=1))
        noise = _bound_on_means(squares) / np.where(sizes > 0, 2 * sizes, 1)
        round_off = np.full(len(resolutions), max(self._sizes) * ROUND_OFF[equation.calculus])
        if self._floors:
            round_off = np.r_[self._floors, self._floors[-1]]
        errors = Errors(np.r_[sizes, np.nan], np.r_[noise, np.nan], round_off, coupled=True)
        remark = "Values and differences are root mean squares over the paths."
        is_mild = self._scheme == MILD_ON_INCREMENTS
        scheme = "mild form" if is_mild else "Ninomiya–Victoir paths in alternating order"
        return Study(
            title=f"Strong convergence in {kind}",
            subject=self._subject,
            settings={
                "equation": repr(equation),
                "method": repr(MonteCarlo(self._samples)),
                "formula": scheme,
            },
            seed=self._seed,
            values=np.array(self._sizes),
            **analysed(parameter, resolutions, errors, [remark]),
        )


def _bound_on_means(rows: Array) -> Array:
    """A 95 % bound for each row's mean. Squares are skewed, so a low mean comes with too low a deviation.

    The first term of Cornish and Fisher's expansion allows for that: (2 z² + 1) / 6 is 1.5 at z = 2.
    """
    deviations, root = rows.std(axis=1, ddof=1), np.sqrt(rows.shape[1])
    scores = (rows - rows.mean(axis=1, keepdims=True)) / np.where(deviations > 0, deviations, 1)[:, None]
    return (2 + 1.5 * np.abs((scores**3).mean(axis=1)) / root) * deviations / root
