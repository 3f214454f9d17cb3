"""The public face of finite elements. Firedrake is imported only when one of these is called."""

from __future__ import annotations

import importlib.util
import os
import re
from collections.abc import Callable, Iterable, Sequence
from functools import cached_property, partial
from pathlib import Path
from typing import TYPE_CHECKING, Any

from spdecub._typing import Array
from spdecub.spaces.base import Exporter, Semigroup
from spdecub.spaces.finite_element.guard import GuardedField
from spdecub.spaces.finite_element.mesh_space import MeshSpace, Nesting
from spdecub.spaces.finite_element.nesting import Reporter, fits_in_memory
from spdecub.spaces.finite_element.tabulated import comes_from_firedrake
from spdecub.spaces.generators import OperatorMatrix, factors_of

if TYPE_CHECKING:
    import firedrake as fd
    from firedrake.functionspaceimpl import WithGeometry

    from spdecub.spaces.finite_element.firedrake.adapter import Adapter

OLDEST_FIREDRAKE = 2026, 4


class FiniteElement(MeshSpace):
    """Continuous Lagrange elements on a Firedrake mesh, with the consistent mass matrix.

    The generator may be, or hold, a UFL form that stands for ∫ (A u) v. So heat is
    `-inner(grad(u), grad(v)) * dx`, and adding `(g - alpha * u) * v * ds` sets ∂u/∂n + αu = g.

    Functions, Constants and UFL expressions may stand wherever arrays do, and each run reads their values of
    that moment. A linear form may be a noise or a source. Fields come back as Functions.

    Args:
        V: A Lagrange `FunctionSpace`, on a mesh that is not partitioned. On a `VectorFunctionSpace` or a
            mixed space, the state is a system of its scalar components.
        bcs: A `DirichletBC` on V or on a part of it, or a list of them. Those on a scalar V hold for every
            component. Elsewhere the flux is zero.
        quadrature_degree: Of the rule for vector fields and integrals. By default, and at least, twice the
            degree of V or of the mesh's coordinates.
        time: A `Constant` that stands for the time in Dirichlet values, fluxes, sources and noises.
    """

    def __init__(
        self,
        V: WithGeometry,
        bcs: fd.DirichletBC | Sequence[fd.DirichletBC] | None = (),
        *,
        quadrature_degree: int | None = None,
        time: fd.Constant | None = None,
    ) -> None:
        _require_firedrake("sc.FiniteElement")
        from spdecub.spaces.finite_element.firedrake.adapter import Adapter

        conditions = list(bcs) if isinstance(bcs, Sequence) else [] if bcs is None else [bcs]
        self._adopt(Adapter(V, conditions, quadrature_degree, time))

    def _adopt(self, adapter: Adapter) -> None:
        self._adapter, self._description = adapter, adapter.description
        constraints, clock = adapter.conditions.constraints(), adapter.reader.clock
        super().__init__(
            adapter.assembler.elements(),
            adapter.conditions.fixed,
            constraints[0].boundary,
            constraints if adapter.space.value_shape else (),
            clock,
        )
        self.grid.read = self.output_grid.read = partial(adapter.read, self.output_grid.density)
        self.operators.read_forms = adapter.forms.generator
        self.points = MeshPoints(self.points, adapter.tiling())
        self._revision = 0
        self._finer: FiniteElement | None = None

    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        adapter = self._adapter
        semigroup = super().semigroup(adapter.forms.generator(generator))
        given = [*filter(comes_from_firedrake, factors_of(generator)), *adapter.conditions.values]
        holders = {id(holder): holder for each in given for holder in adapter.forms.holders(each)}
        semigroup.data = _Local(holders.values())
        return semigroup

    def bound(self, function: Callable[..., Any], semigroup: Semigroup) -> Callable[..., Any]:
        constants, functions = self._adapter.sorted(semigroup.data)
        return GuardedField(function, self.clock, self._adapter.reader.time, constants, functions)

    def revision(self) -> int:
        if not self._is_thinned and self._adapter.has_changed():  # a thinned space serves one run
            for part, constraint in zip(self.parts, self._adapter.conditions.constraints(), strict=True):
                part.prescribe(constraint.boundary)
            self.operators.forget()
            self._revision += 1
        return self._revision

    def subdivided(self) -> FiniteElement | None:
        if self._finer is None and fits_in_memory(self.elements, len(self.parts)):
            finer = FiniteElement.__new__(FiniteElement)
            try:
                adapter, children = self._adapter.finer()
                finer._adopt(adapter)
            except ValueError:
                return None  # a condition or its values fit this mesh only
            self._finer = finer
            finer.points, finer.reporter = self.points, Reporter(finer.elements, self.points)
            finer.nesting = Nesting(self, children)
        return self._finer

    @cached_property
    def nesting(self) -> Nesting | None:  # type: ignore[override]
        """In the space on the mesh's parent, which is only made if white noise asks for it."""
        coarser = FiniteElement.__new__(FiniteElement)
        try:
            if (found := self._adapter.coarser()) is None:
                return None
            coarser._adopt(found[0])
        except ValueError:
            return None  # a condition or its values fit this mesh only
        coarser.points, coarser.reporter = self.points, Reporter(coarser.elements, self.points)
        return Nesting(coarser, found[1])

    def portable(self, item: object) -> object:
        return self._adapter.portable(self.output_grid.density, item)

    def exporter(self, shape: tuple[int, ...] = ()) -> Exporter:
        is_whole = self.is_vector and shape[:-1] == (len(self.parts),)
        return _AsFunctions(self._adapter.function, 1 + is_whole, max(len(shape), 1))

    def __getstate__(self) -> dict[str, object]:
        return {k: v for k, v in vars(self).items() if k not in ("_adapter", "_finer")}

    def __repr__(self) -> str:
        return f"FiniteElement({self._description}, {sum(part.unknowns for part in self.parts):,} unknowns)"


class MeshPoints(tuple[Array, ...]):
    """The coordinates of the nodes, and in the plane the `tiling` of the cells, for pictures."""

    tiling: tuple[Array, Array, Array] | None

    def __new__(
        cls, coordinates: Sequence[Array], tiling: tuple[Array, Array, Array] | None = None
    ) -> MeshPoints:
        points = super().__new__(cls, coordinates)
        points.tiling = tiling
        return points


class _Local(tuple[object, ...]):
    """Firedrake's objects, which stay behind in a pickle."""

    def __reduce__(self) -> tuple[object, ...]:
        return tuple, ()


class _AsFunctions:
    """Turns the last `axes` into Functions, in nested lists. A pickled result gives plain arrays instead."""

    def __init__(self, function: Callable[[Array, str], fd.Function], axes: int, own_axes: int) -> None:
        self._function, self._axes, self._own_axes = function, axes, own_axes

    def __call__(self, nodal: Array, name: str) -> fd.Function | list:
        if nodal.ndim == self._axes:
            return self._function(nodal, name)
        if nodal.ndim > self._own_axes:  # a file wants the same names at every time
            return [self(row, name) for row in nodal]
        return [self(row, f"{name}[{index}]") for index, row in enumerate(nodal)]

    def __reduce__(self) -> tuple[object, ...]:
        return partial, (_as_array,)


def _as_array(nodal: Array, name: str) -> Array:
    return nodal


def holds_initial(items: Iterable[object], initial: object) -> bool:
    """Whether any form or expression among the items holds a Function that is given as the initial state."""
    from spdecub.spaces.finite_element.firedrake import mistakes

    return mistakes.holds_initial(items, initial)


def constrained_components(space: FiniteElement, generator: OperatorMatrix) -> list[int]:
    """Those that a form on the whole of a mixed space treats as Lagrange multipliers."""
    from spdecub.spaces.finite_element.firedrake import mistakes
    from spdecub.spaces.finite_element.firedrake.components import degrees_of

    adapter = space._adapter
    if len(adapter.space) == 1:
        return []
    return mistakes.multipliers(adapter.forms.generator(generator), degrees_of(adapter.space))


def read_mesh(path: str | os.PathLike[str]) -> fd.MeshGeometry:
    """A Firedrake mesh from a Gmsh file, whole on every MPI rank, or an error that names what is wrong.

    Args:
        path: A file in Gmsh's format 2.2, 4.0 or 4.1, text or binary. Its physical groups become the tags.
    """
    _require_firedrake("sc.read_mesh")
    from spdecub.spaces.finite_element.firedrake.gmsh import read

    return read(Path(path))


def _require_firedrake(name: str) -> None:
    if importlib.util.find_spec("firedrake") is None:
        raise ImportError(
            f"{name} needs Firedrake, which is not in this environment. Install spdecub with pip into an "
            "environment that has it, or build one with `make firedrake` in spdecub's source tree."
        )
    from importlib import metadata

    try:
        version = metadata.version("firedrake")
    except metadata.PackageNotFoundError:  # a source tree on the path
        return
    if tuple(map(int, re.findall(r"\d+", version)[:2])) < OLDEST_FIREDRAKE:
        raise ImportError(
            f"{name} needs Firedrake {'.'.join(map(str, OLDEST_FIREDRAKE))} or later, and this is {version}. "
            "Upgrade it, or build a new one with `make firedrake` in spdecub's source tree."
        )
