"""Posing a problem on coarser and finer spaces."""

from __future__ import annotations

from spdecub.equation.dynamics import Dynamics
from spdecub.equation.statement import Equation, within_this_run
from spdecub.equation.vector_field import RESTATED
from spdecub.methods.reduced_model import reduced_space
from spdecub.noise.draws import setting
from spdecub.observables.observer import Observer
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.mesh_space import MeshSpace, thinned
from spdecub.thresholds import MOST_CHECKING_NODES, SEMIGROUP_ACCURACY

Posed = tuple[Dynamics, Observer, "OtherSpaces"]


class OtherSpaces:
    """What it takes to pose an equation anew, for a run up to time `end`. It travels to the workers.

    A mesh has a reduced model in place of a coarser space, if the run has a tolerance `rtol`. Workers get
    the finished model. White noise has the mesh's parents instead, if any. Other meshes need
    Firedrake, so their paths stay in this process. Unless the run is to `refine`, a mesh that is too large
    to be refined is checked against a thinned one instead.
    """

    def __init__(
        self,
        equation: Equation | None = None,
        end: float = 0.0,
        rtol: float | None = None,
        refine: bool = False,
    ) -> None:
        self.refine = refine
        self._equation, self._end, self._rtol = equation if equation and equation.space else None, end, rtol
        self.travels = not (equation and equation.space) or equation.space.refines_itself
        """Whether a worker can pose the equation on finer spaces."""
        self.model: Posed | None = None

    @property
    def accuracy(self) -> float:
        """What exp(hA) needs in a scheme that has a step error anyway."""
        multiple, loosest, otherwise = SEMIGROUP_ACCURACY
        return min(multiple * self._rtol, loosest) if self._rtol else otherwise

    def prepare(self, observer: Observer) -> None:
        """Build the reduced model, if there is one, before anything is sent to a worker."""
        if not self.travels and self._rtol is not None:
            self.model = self._posed(reduced_space(observer, self._end, self._rtol, self.accuracy), observer)

    def neighbour(self, observer: Observer, direction: int) -> Posed | None:
        """The same on the next finer space, or the next coarser for a negative `direction`; or None."""
        if direction < 0 and self.model is not None:
            return self.model
        if self._equation is None or (space := self._equation.space) is None:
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
        if space is None or self._equation is None:
            return None
        try:
            with setting(RESTATED, not space.is_mesh):
                equation = self._equation.replace(space=space)
                dynamics = within_this_run(equation)
                return (
                    dynamics,
                    observer.on(dynamics),
                    OtherSpaces(equation, self._end, self._rtol, self.refine),
                )
        except (ValueError, TypeError, IndexError):
            return None  # the user's functions hold arrays or matrices that fit one space only

    def __getstate__(self) -> dict[str, object]:
        return vars(self) if self.travels else {**vars(self), "_equation": None}


def _is_large(space: MeshSpace) -> bool:
    dimension = space.elements.cells.dimension
    return 2**dimension * len(space.parts) * space.elements.nodes.shape[1] > MOST_CHECKING_NODES[dimension]
