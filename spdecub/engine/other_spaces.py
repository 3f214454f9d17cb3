"""Posing a problem on coarser and finer spaces."""

from __future__ import annotations

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import dataclass, replace

from spdecub._deadline import Stopped, part_of_the_time, until
from spdecub.engine.reduced_model import reduced_space
from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation, within_this_run
from spdecub.equation.vector_field import RESTATED
from spdecub.noise.draws import setting
from spdecub.observables.observer import Observer
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.mesh_space import MeshSpace, thinned
from spdecub.thresholds import MOST_CHECKING_NODES, PREPARATION_SHARE, SEMIGROUP_ACCURACY

Posed = tuple[Dynamics, Observer, "OtherSpaces"]


@dataclass(frozen=True, eq=False)
class OtherSpaces:
    """What it takes to pose an `equation` anew. It travels to the workers.

    A mesh has a reduced `model` in place of a coarser space, and workers get the finished model. White noise
    has the mesh's parents instead, if any. Other meshes need Firedrake, so their paths stay in this process.
    Unless the run is to `refine`, a mesh that is too large to be refined is checked against a thinned one.
    """

    equation: Equation | None = None
    rtol: float | None = None
    refine: bool = False
    model: Posed | None = None
    travels: bool = True
    """Whether a worker can pose the equation on finer spaces."""

    @classmethod
    def of(cls, equation: Equation, rtol: float | None = None, refine: bool = False) -> OtherSpaces:
        if equation.space is None:
            return cls(None, rtol, refine)
        return cls(equation, rtol, refine, travels=equation.space.refines_itself)

    @property
    def accuracy(self) -> float:
        """What exp(hA) needs in a scheme that has a step error anyway."""
        multiple, loosest, otherwise = SEMIGROUP_ACCURACY
        return min(multiple * self.rtol, loosest) if self.rtol else otherwise

    def with_model(self, observer: Observer, end: float) -> OtherSpaces:
        """With a reduced model for paths up to time `end`, if the space is a mesh on which that pays."""
        if self.travels or self.rtol is None:
            return self
        with suppress(Stopped), until(part_of_the_time(PREPARATION_SHARE)):
            space = reduced_space(observer, end, self.rtol, self.accuracy)
            return replace(self, model=self._posed(space, observer))
        return self

    def reaches_workers(self, resolutions: Iterable[int]) -> bool:
        """Whether they have these spaces. They have no other mesh, but may have a model of this one."""
        at_hand = (0, -1) if self.model else (0,)
        return self.travels or all(each in at_hand for each in resolutions)

    def neighbour(self, observer: Observer, direction: int) -> Posed | None:
        """The same on the next finer space, or the next coarser for a negative `direction`; or None."""
        if direction < 0 and self.model is not None:
            return self.model
        if self.equation is None or (space := self.equation.space) is None:
            return None
        if direction < 0 and isinstance(space, MeshSpace):
            is_white = any(term.modes.is_white for term in observer.dynamics.noise.terms)
            return self._posed(space.nesting.coarser if is_white and space.nesting else None, observer)
        if direction < 0:
            return self._posed(space.coarsened(), observer)
        if isinstance(space, MeshSpace) and not self.refine and _is_large(space):
            return self._posed(thinned(space) or space.subdivided(), observer)
        return self._posed(space.refined() or space.subdivided(), observer)

    def _posed(self, space: Space | None, observer: Observer) -> Posed | None:
        if space is None or self.equation is None:
            return None
        try:
            with setting(RESTATED, not space.is_mesh):
                equation = self.equation.replace(space=space)
                dynamics = within_this_run(equation)
                return (dynamics, observer.on(dynamics), OtherSpaces.of(equation, self.rtol, self.refine))
        except (ValueError, TypeError, IndexError):
            return None  # the user's functions hold arrays or matrices that fit one space only

    def __getstate__(self) -> dict[str, object]:
        return vars(self) if self.travels else {**vars(self), "equation": None}


def _is_large(space: MeshSpace) -> bool:
    dimension = space.elements.cells.dimension
    return 2**dimension * len(space.parts) * space.elements.nodes.shape[1] > MOST_CHECKING_NODES[dimension]
