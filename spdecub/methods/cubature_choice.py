"""Which families of paths compete in a run to a tolerance, given the user's `method` and `formula`."""

from dataclasses import dataclass

from spdecub.cubature import Formula
from spdecub.engine.tasks import Runner
from spdecub.engine.time_grid import TimeGrid
from spdecub.methods.base import Method
from spdecub.methods.deterministic.families import Family, formulas_for, on_clouds, on_gaussian_paths, on_tree
from spdecub.methods.particles.recombination import Recombination
from spdecub.methods.tree import Tree


@dataclass(frozen=True)
class CubatureChoice:
    method: Method | None = None
    formula: Formula | None = None

    def __call__(self, runner: Runner, grid: TimeGrid, refine: bool, seed: int) -> list[Family]:
        problem, method = runner.problem, self.method
        if not problem.dynamics.dimension or not (self.formula or isinstance(method, Tree | Recombination)):
            return [on_gaussian_paths(runner, grid, refine, seed)]
        families = []
        for formula in [self.formula] if self.formula else formulas_for(problem):
            if not isinstance(method, Recombination):
                families.append(on_tree(problem, formula, refine, getattr(method, "max_paths", None)))
            if not isinstance(method, Tree):
                families.append(on_clouds(problem, formula, refine, seed))
        return families
