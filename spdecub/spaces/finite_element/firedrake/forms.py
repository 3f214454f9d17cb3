"""Generators, sources and noises that are given as UFL forms."""

from __future__ import annotations

from functools import partial

import firedrake as fd
import numpy as np
import ufl
from firedrake.functionspaceimpl import WithGeometry
from scipy import sparse
from ufl.algorithms import expand_derivatives, extract_type
from ufl.core.expr import Expr

from spdecub._caching import RecentlyUsed
from spdecub._typing import Array
from spdecub.spaces.finite_element.firedrake.assembly import Assembler, as_sparse
from spdecub.spaces.finite_element.firedrake.loads import load_of
from spdecub.spaces.finite_element.firedrake.reader import Holder, Reader, digest, lowered
from spdecub.spaces.finite_element.habits import FORMS_READ
from spdecub.spaces.finite_element.pencil import CONVENTION, WeakForm
from spdecub.spaces.finite_element.tabulated import NodalData, comes_from_firedrake
from spdecub.spaces.generators import Operator, OperatorMatrix, factors_of, replace_factors

_ROUND_OFF = 1e-10
_KEPT_FORMS = 32
_TIME_IN_GENERATOR = (
    "a coefficient of the generator depends on the time; only sources, fluxes and Dirichlet values may. Keep "
    "a steady part in the generator and put the rest in the drift, as in "
    "(kappa - kappa_max) * sc.laplacian(u)."
)


class Forms:
    """Reads forms on the user's `space`, block by block, as forms on the assembler's scalar space."""

    def __init__(self, space: WithGeometry, assembler: Assembler, reader: Reader) -> None:
        self._space, self._assembler, self._reader = space, assembler, reader
        self._blocks: RecentlyUsed[list[list[WeakForm | None]]] = RecentlyUsed(_KEPT_FORMS)

    def holders(self, datum: ufl.Form | Expr) -> list[Holder]:
        """The Functions and Constants in it, which are watched from now on."""
        noted = FORMS_READ.get()
        if noted is not None and isinstance(datum, ufl.Form):
            noted.append(datum)
        parts = [each.integrand() for each in datum.integrals()] if isinstance(datum, ufl.Form) else [datum]
        return [holder for part in parts for holder in self._reader.watch(part)]

    def generator(self, generator: OperatorMatrix) -> OperatorMatrix:
        """The same with numbers and `WeakForm`s. A form on a whole system gives each component its row."""
        read: dict[int, WeakForm | float] = {}
        systems = {}
        for factor in filter(comes_from_firedrake, factors_of(generator)):
            if not isinstance(factor, ufl.Form):
                read[id(factor)] = self._number(factor)
            elif len(blocks := self.blocks(factor)) == 1:
                read[id(factor)] = blocks[0][0] or 0.0
            else:
                systems[id(factor)] = blocks
        generator = replace_factors(generator, read)
        entries: list[list[list]] = [[[] for _ in row] for row in generator]
        for i, j in np.ndindex(len(generator), len(generator)):
            for coefficient, factors in generator[i][j].terms:
                if not any(id(factor) in systems for factor in factors):
                    entries[i][j].append((coefficient, factors))
                    continue
                if i != j or len(factors) > 1 or len(systems[id(factors[0])]) != len(generator):
                    raise ValueError(
                        "a form on a whole system can only be scaled and added to, as the generator."
                    )
                for entry, block in zip(entries[i], systems[id(factors[0])][i], strict=True):
                    entry += [(coefficient, (block,))] if block else []
        return tuple(tuple(Operator(tuple(terms)) for terms in row) for row in entries)

    def blocks(self, form: ufl.Form) -> list[list[WeakForm | None]]:
        """Of a form that stands for ∫ (A u) v. Its terms without the trial function are sources."""
        key = form.signature(), tuple(digest(holder) for holder in self.holders(form))
        return self._blocks.get((id(form), key), partial(self._assemble, form))

    def loads(self, form: ufl.Form) -> list[NodalData]:
        """A linear form, for each component of its test function."""
        size = self._check(form)
        if len(form.arguments()) != 1:
            raise ValueError(
                "a noise or a source is a form in the TestFunction alone, such as g * v * ds(1)."
            )
        return [
            self._finite(load_of(self._block(form, i), self._assembler, self._reader)) for i in range(size)
        ]

    def _number(self, factor: Expr) -> float:
        if self._reader.depends_on_time(factor):
            raise ValueError(_TIME_IN_GENERATOR)
        if (number := self._reader(factor)).values.shape != (1,):
            raise ValueError(f"a coefficient that varies in space must stand inside a UFL form. {CONVENTION}")
        return float(number)

    def _assemble(self, form: ufl.Form) -> list[list[WeakForm | None]]:
        size, nodes = self._check(form), self._assembler.space.dim()
        has_trial = any(each.number() == 1 for each in extract_type(expand_derivatives(form), ufl.Argument))
        if not has_trial and _differentiated(ufl.Form(form.integrals_by_type("cell"))):
            # As diffusion is written with the unknown Function of a nonlinear solver.
            raise ValueError(f"a form over dx with grad(v) needs a TrialFunction. {CONVENTION}")
        bilinear, linear = (fd.lhs(form), -fd.rhs(form)) if has_trial else (ufl.Form([]), form)
        if any(self._reader.depends_on_time(each.integrand()) for each in bilinear.integrals()):
            raise ValueError(_TIME_IN_GENERATOR)
        blocks: list[list[WeakForm | None]] = [[None] * size for _ in range(size)]
        for i, j in np.ndindex(size, size):
            block, load = self._block(bilinear, i, j), None
            if i == j and isinstance(linear, ufl.Form) and not (source := self._block(linear, i)).empty():
                load = self._finite(load_of(source, self._assembler, self._reader))
            if block.empty() and load is None:
                continue
            matrix = sparse.csr_array((nodes, nodes))
            if not block.empty():
                matrix = as_sparse(fd.assemble(block, mat_type="aij"))
                self._finite(NodalData(matrix.data))
            tensors = _extreme_tensors(block if i == j else ufl.Form([]), self._assembler.mesh)
            symbols = tuple(partial(_quadratic, tensor) for tensor in tensors)
            blocks[i][j] = WeakForm(matrix, load, symbols, len(_differentiated(block)))
        return blocks

    def _block(self, form: ufl.Form, *components: int) -> ufl.Form:
        """The part that tests one component and tries another."""
        integrals, host = [], self._assembler.space
        for integral in form.integrals():
            scalars = {}
            for argument in extract_type(integral.integrand(), ufl.Argument):
                scalar, wanted = fd.Argument(host, argument.number()), components[argument.number()]
                entries = [scalar if i == wanted else 0 for i in range(argument.function_space().value_size)]
                scalars[argument] = ufl.as_vector(entries) if argument.ufl_shape else scalar
            integrand = ufl.replace(self._assembler.moved(integral.integrand()), scalars)
            if any(argument.ufl_shape for argument in scalars):
                integrand = lowered(integrand)  # which drops the other components' terms
            if len(extract_type(integrand, ufl.Argument)) == len(components):
                measure = ufl.Measure(
                    integral.integral_type(), host.mesh(), integral.subdomain_id(), integral.metadata()
                )
                integrals += (integrand * measure).integrals()
        return ufl.Form(integrals)

    @staticmethod
    def _finite(data: NodalData) -> NodalData:
        if not np.isfinite(data.steady).all():
            raise ValueError("a form is NaN or infinite somewhere on the mesh; check its coefficients.")
        return data

    def _check(self, form: ufl.Form) -> int:
        """The number of components of the form's arguments."""
        spaces = [argument.function_space() for argument in extract_type(form, ufl.Argument)]
        part = next(iter(self._space))
        degree = max(each.ufl_element().degree() for each in self._space)
        is_whole = all(space == self._space for space in spaces)
        is_scalar = self._space.value_size > 1 and all(
            space == fd.FunctionSpace(part.mesh(), "CG", degree) for space in spaces
        )
        if not spaces or not (is_whole or is_scalar):
            raise ValueError(
                f"expected a form in the TrialFunction and TestFunction of the space's V. {CONVENTION}"
            )
        for gradient in extract_type(expand_derivatives(form), ufl.classes.Grad):
            if isinstance(gradient.ufl_operands[0], ufl.classes.Grad) and extract_type(
                gradient, ufl.Argument
            ):
                raise ValueError(
                    f"Lagrange elements have no second derivatives; integrate by parts. {CONVENTION}"
                )
        for integral in form.integrals():
            _check_region(integral, self._assembler)
        return spaces[0].value_size


def _differentiated(form: ufl.Form) -> set[ufl.Argument]:
    gradients = extract_type(expand_derivatives(form), ufl.classes.Grad)
    return {argument for gradient in gradients for argument in extract_type(gradient, ufl.Argument)}


def _check_region(integral: ufl.Integral, assembler: Assembler) -> None:
    mesh, given = assembler.mesh, integral.subdomain_id()
    for tag in given if isinstance(given, tuple) else (given,):
        if integral.integral_type() == "exterior_facet":
            facets = mesh.exterior_facets
            if not facets.set.size or not (isinstance(tag, str) or tag in facets.unique_markers):
                raise ValueError(f"a form has a term over ds({tag}), but {assembler.boundary_tags()}.")
        elif integral.integral_type() == "cell" and not mesh.cell_subset(tag).size:
            raise ValueError(f"a form has a term over dx({tag}), but no cell of the mesh has that tag.")


def _extreme_tensors(bilinear: ufl.Form, mesh: fd.MeshGeometry) -> Array:
    """The matrix a of the form's part ∇v · a ∇u, in the two cells with the extreme eigenvalues."""
    dimension = mesh.geometric_dimension
    if not bilinear.integrals_by_type("cell"):
        return np.zeros((2, dimension, dimension))
    test, trial = bilinear.arguments()
    indicator = fd.TestFunction(fd.FunctionSpace(mesh, "DG", 0))
    left, right = fd.Constant(np.zeros(dimension)), fd.Constant(np.zeros(dimension))
    # With its gradients replaced by directions, the form gives each entry of a, integrated over each cell.
    directions = {ufl.grad(test): indicator * left, ufl.grad(trial): right, test: 0 * test, trial: 0 * trial}
    principal = ufl.replace(expand_derivatives(ufl.Form(bilinear.integrals_by_type("cell"))), directions)
    if principal.empty():
        return np.zeros((2, dimension, dimension))
    volumes = fd.assemble(indicator * fd.dx).dat.data_ro
    tensors = np.zeros((len(volumes), dimension, dimension))
    for i, j in np.ndindex(dimension, dimension):
        left.assign(np.eye(dimension)[i])
        right.assign(np.eye(dimension)[j])
        tensors[:, i, j] = fd.assemble(principal).dat.data_ro / volumes
    eigenvalues = np.linalg.eigvalsh(tensors + tensors.swapaxes(1, 2))
    return tensors[[np.argmin(eigenvalues[:, 0]), np.argmax(eigenvalues[:, -1])]]


def _quadratic(tensor: Array, *wave_numbers: Array) -> Array:
    k = np.array(wave_numbers)
    symbol = np.einsum("i...,ij,j...->...", k, tensor, k)
    # Diffusion along one direction only leaves round-off of either sign in the others.
    return np.where(np.abs(symbol) > _ROUND_OFF * np.abs(tensor).max() * (k * k).sum(axis=0), symbol, 0)
