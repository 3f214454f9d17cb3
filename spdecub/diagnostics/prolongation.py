"""The spaces on which the fields of a study are compared, and how they get there."""

from __future__ import annotations

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from typing import Any, cast

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.diagnostics.observers import Places
from spdecub.diagnostics.references import Blurred, FieldReference
from spdecub.spaces.base import Space
from spdecub.spaces.finite_element.mesh_space import MeshSpace
from spdecub.spaces.finite_element.nesting import fits_in_memory, resampling
from spdecub.spaces.finite_element.other_meshes import holding, on_mesh, top_degree
from spdecub.spaces.finite_element.space import FiniteElement
from spdecub.spaces.spectral.boxes import SpectralSpace
from spdecub.spaces.spectral.resizing import node_counts, resized

_ENRICHMENT = {1: 8, 2: 4, 3: 2}  # of the modes along each axis, where a function is the reference
_MOST_ENRICHED_MODES = 2**18  # beyond which they are only doubled


class Prolongation(ABC):
    """For the runs on these `spaces`, from coarse to fine. A run is known by its index.

    If it is to `enrich`, a function as reference is resolved more finely than any run. Otherwise the error of
    approximating it, which is what a study in space measures, would be left out.
    """

    places: Sequence[Places] = ()
    """Where the runs are to report their fields, if not at their own points."""

    def __init__(self, spaces: Sequence[Any], reference: FieldReference | None, enrich: bool) -> None:
        self.spaces, self._reference = spaces, reference
        self._enrich = enrich and reference is not None and reference.is_formula
        self.remarks: list[str] = []

    @abstractmethod
    def with_next(self, index: int) -> Space:
        """Where a run is compared with the next."""

    @abstractmethod
    def with_reference(self, index: int) -> tuple[Space, int]:
        """Where it is compared with the reference, and the run from whose space that was made."""

    @abstractmethod
    def moved(self, field: Blurred, index: int, target: Space) -> Blurred:
        """What a run reported, at the nodes of one of those spaces."""

    @abstractmethod
    def shown(self, field: Blurred, index: int) -> Array:
        """Its value at the points of the finest space, shape (fields, points)."""

    def nodes(self, target: Space) -> Sequence[Array]:
        """The coordinates of the nodes that are compared."""
        return target.points

    def carrier(self, index: int, target: Space) -> Space:
        """The space in which the error of a run lies, once it is moved."""
        return target

    def _check_points(self, target: Space) -> None:
        reference = self._reference
        if reference is None or reference.nodes is None:
            return
        own, given = target.points, reference.points or target.points
        is_alike = reference.nodes == own[0].shape and np.shape(given) == np.shape(own)
        if not is_alike or not np.allclose(given, own, rtol=0, atol=1e-9 * np.abs(own).max()):
            raise _misplaced(reference, self.spaces[-1])


def prolongation(
    spaces: Sequence[Space], reference: FieldReference | None, enrich: bool, in_layer: bool
) -> Prolongation:
    """The kind that suits these spaces."""
    if isinstance(spaces[-1], SpectralSpace):
        return _Series(spaces, reference, enrich)
    if isinstance(spaces[-1], MeshSpace):
        return _Meshes(spaces, reference, enrich)
    return _Curves(spaces, reference, enrich, in_layer)


class _Shared(Prolongation):
    """Each run reports at the points of the finest space, and then at any other nodes of `_target`."""

    _target: Any

    def with_next(self, index: int) -> Space:
        return self._target

    def with_reference(self, index: int) -> tuple[Space, int]:
        return self._target, len(self.spaces) - 1

    def moved(self, field: Blurred, index: int, target: Space) -> Blurred:
        last = slice(-self.nodes(target)[0].size, None)
        return Blurred(field.value[:, last], field.deviations[:, :, last], field.bounds[:, last])

    def shown(self, field: Blurred, index: int) -> Array:
        return field.value[:, : self.spaces[-1].points[0].size]


class _Series(_Shared):
    def __init__(self, spaces: Sequence[Any], reference: FieldReference | None, enrich: bool) -> None:
        super().__init__(spaces, reference, enrich)
        finest = spaces[-1]
        for space in spaces:
            if type(space) is not type(finest) or space.length != finest.length:
                raise ValueError(
                    f"fields can be compared only on the same kind of box, got {space!r} and {finest!r}. Let "
                    "the observable return numbers, such as u.at(point) or (u * g).integral()."
                )
        self._target = resized(finest, self._counts())
        self._check_points(self._target)
        if self._target is not finest:
            self.places = [finest, self._target]
            self.remarks.append(f"The fields were compared at the points of {self._target!r}.")
        elif any(space is not finest for space in spaces):
            self.places = [finest]

    def carrier(self, index: int, target: Space) -> Space:
        return self.spaces[index]

    def _counts(self) -> Sequence[int]:
        def enough(factor: int) -> list[int]:
            return np.max([node_counts(space, factor) for space in self.spaces], axis=0).tolist()

        reference = self._reference
        if reference is not None and reference.nodes is not None:
            if (np.array(reference.nodes) < enough(1)).any():
                raise _misplaced(reference, self.spaces[-1])
            return reference.nodes
        factor = _ENRICHMENT[len(self.spaces[-1].n)] if self._enrich else 1
        while factor > 2 and math.prod(enough(factor)) > _MOST_ENRICHED_MODES:
            factor //= 2
        return enough(factor)


class _Curves(_Shared):
    """The points of a curve end at the horizon. Its norm reaches beyond, and so needs the nodes."""

    def __init__(
        self, spaces: Sequence[Any], reference: FieldReference | None, enrich: bool, in_layer: bool
    ) -> None:
        super().__init__(spaces, reference, enrich)
        self._target, self._in_layer = spaces[-1], in_layer
        self.places = [spaces[-1].points[0]]
        if not in_layer:
            self._check_points(self._target)
            return
        if reference is not None and reference.nodes is not None:
            raise ValueError(
                "the norm of a forward curve reaches beyond the horizon, where a reference that is given by "
                "its values ends. Give it as a function of the maturity, or leave it out."
            )
        if self._enrich:
            self._target = self._target.refined() or self._target
        self.places = [spaces[-1].points[0], self._target.grid.coordinates[0]]

    def nodes(self, target: Space) -> Sequence[Array]:
        return target.grid.coordinates if self._in_layer else target.points


class _Meshes(Prolongation):
    """A run's field is a function of its own space, which a finer one holds if they are nested."""

    def __init__(self, spaces: Sequence[Any], reference: FieldReference | None, enrich: bool) -> None:
        super().__init__(spaces, reference, enrich)
        self._matrices: dict[tuple[Space, Space], scipy.sparse.csr_array] = {}
        self._target = finest = spaces[-1]
        if reference is not None and reference.function is not None and isinstance(finest, FiniteElement):
            self._target, self._enrich = holding(finest, reference.function), False
            if _cells(self._target) < _cells(finest):
                raise _misplaced(reference, finest)
        self._check_points(self._target)
        for space in spaces:
            _check_domains(space, self._target)

    def with_next(self, index: int) -> Space:
        # Not the finest of all: its generator would magnify the kinks of both fields.
        return self.spaces[index + 1]

    def with_reference(self, index: int) -> tuple[Space, int]:
        space = self.spaces[index]
        if not self._enrich or not isinstance(space, FiniteElement):
            return self._target, len(self.spaces) - 1
        if not fits_in_memory(space.elements, len(space.parts)):
            raise ValueError(
                f"{space!r} is too large to be compared with a function, which takes twice its degree. Use "
                "coarser meshes, or leave the reference out."
            )
        return on_mesh(space, degree=2 * top_degree(space)), index

    def moved(self, field: Blurred, index: int, target: Space) -> Blurred:
        if target is self.spaces[index]:
            return field
        matrix = self._matrix(self.spaces[index], cast(MeshSpace, target))
        deviations = field.deviations.reshape(-1, matrix.shape[1]) @ matrix.T
        shape = len(field.deviations), len(field.value), matrix.shape[0]
        return Blurred(field.value @ matrix.T, deviations.reshape(shape), field.bounds @ abs(matrix).T)

    def shown(self, field: Blurred, index: int) -> Array:
        return self.moved(Blurred.exact(field.value), index, self.spaces[-1]).value

    def _matrix(self, source: MeshSpace, target: MeshSpace) -> scipy.sparse.csr_array:
        if (source, target) not in self._matrices:
            matrix = resampling(source.elements, target.elements.nodes) @ source.elements.values
            self._matrices[source, target] = matrix
            # Only a space that holds a random function gives it the same norm.
            own = np.random.default_rng(0).standard_normal(matrix.shape[1])
            ratio = (
                (matrix @ own) @ target.elements.mass @ (matrix @ own) / (own @ source.elements.mass @ own)
            )
            if abs(ratio - 1) > 1e-8 and not self.remarks:
                self.remarks.append(
                    "The spaces are not nested, so the errors hold that of interpolating on the finer one."
                )
        return self._matrices[source, target]


def _cells(space: MeshSpace) -> int:
    return len(space.elements.weights) // space.elements.cells.samples


def _check_domains(space: MeshSpace, other: MeshSpace) -> None:
    """Polygons for one curved domain differ a little."""
    own, wanted = _extent(space), _extent(other)
    if own.shape != wanted.shape or np.abs(own - wanted).max() > 0.2 * np.ptp(wanted, axis=1).max():
        raise ValueError(
            "fields can be compared only on meshes of one domain, got one that spans "
            f"{own.round(3).tolist()} and one that spans {wanted.round(3).tolist()}."
        )


def _extent(space: MeshSpace) -> Array:
    corners = space.elements.cells.corners
    return np.transpose([corners.min(axis=(0, 1)), corners.max(axis=(0, 1))])


def _misplaced(reference: FieldReference, finest: Space) -> ValueError:
    came = f"values of shape {reference.nodes}" if reference.nodes else "a Function on a coarser mesh"
    return ValueError(
        f"reference must be given at the points of the finest space, {finest!r}, or come from a finer one of "
        f"the same kind and domain; got {came} from neither. From a finer mesh it must be a Function, or a "
        "result that has not been saved. A function of the coordinates suits any space."
    )
