"""An equation's generator and initial state as arrays, read from the user's data of the moment."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np

from spdecub._typing import Array, Returned
from spdecub.equation.random_generator import semigroup_of
from spdecub.equation.randomness import RandomStart, data_in, sampled_on_grid
from spdecub.equation.vector_field import blamed_on
from spdecub.noise.random_expressions import RandomExpression, RandomFactor
from spdecub.spaces.base import Semigroup, Space, ZeroSemigroup
from spdecub.spaces.complex_field import is_complex
from spdecub.spaces.generators import Differential, OperatorMatrix, as_matrix, factors_of
from spdecub.spaces.layout import FieldLayout, Layout, VectorLayout

_MOST_LISTED_COMPONENTS = 4  # a longer list of numbers is nodal values; a tuple is always a system


@dataclass(frozen=True)
class Discretisation:
    """The part of a `Dynamics` that is not a vector field."""

    layout: Layout
    semigroup: Semigroup
    initial: Array
    """A batch of 1; a typical state if there is a random `start`."""
    start: RandomStart | None
    generator: OperatorMatrix = ()
    revision: int = 0
    """Of the space's data. The semigroup was made from these and the `generator`."""


def on_space(
    space: Space, generator: Any, initial: Returned, earlier: Discretisation | None
) -> Discretisation:
    """An `earlier` semigroup is kept if nothing in it can have changed, since a mesh's factors are dear."""
    revision = space.revision()
    with blamed_on("initial"):
        parts = components_of(space, space.split_initial(initial))
        layout: Layout = FieldLayout(space, len(parts) or 1, is_system=bool(parts))
        state, start = _started(layout, parts or [initial], lambda i, u: space.component(i).discretise(u))
    matrix = as_matrix(generator, layout.components)
    if any(entry.is_complex for row in matrix for entry in row):
        raise TypeError("the generator is complex.")
    is_same_space = earlier and earlier.layout.space is space and earlier.revision == revision
    if earlier and is_same_space and _is_unchanged(space, matrix, earlier.generator):
        return Discretisation(earlier.layout, earlier.semigroup, state, start, matrix, revision)
    return Discretisation(layout, semigroup_of(space, matrix), state, start, matrix, revision)


def of_numbers(parts: Sequence[Returned]) -> Discretisation:
    """That of an SDE."""
    if is_complex(parts):
        raise TypeError("the initial state is complex.")
    layout = VectorLayout(len(parts))
    with blamed_on("initial"):
        state, start = _started(layout, parts, lambda _, y: np.array([y], float))
    return Discretisation(layout, ZeroSemigroup(), state, start)


def _started(
    layout: Layout, parts: Sequence[Returned], fixed: Callable[[int, Returned], Array]
) -> tuple[Array, RandomStart | None]:
    if any(hasattr(part, "filled") and np.ma.is_masked(part) for part in parts):
        raise ValueError("expected a value everywhere, got an array with masked entries; use its filled().")
    start = RandomStart(layout, parts, fixed)
    if start.random:
        return start(1), start
    state = np.concatenate(list(start.fixed.values()))
    if not np.isfinite(state).all():
        raise ValueError("expected finite values everywhere, got NaN or infinity.")
    return state[None], None


def _is_unchanged(space: Space, generator: OperatorMatrix, earlier: OperatorMatrix) -> bool:
    """A symbol may read anything, so it never counts as unchanged."""

    def listed(matrix: OperatorMatrix) -> list[list[tuple[float, list[int]]]]:
        entries = [entry for row in matrix for entry in row]
        return [[(number, list(map(id, factors))) for number, factors in each.terms] for each in entries]

    others = [each for each in factors_of(generator) if not isinstance(each, Differential | RandomFactor)]
    return not any(map(space.is_function, others)) and listed(generator) == listed(earlier)


def numbers_of(initial: Returned) -> list[Returned]:
    """An SDE's initial state as a list of numbers, which may be random."""
    parts = list(initial) if isinstance(initial, list | tuple) else initial
    parts = [initial] if isinstance(initial, RandomExpression) else parts
    plain = (
        [0.0 if isinstance(y, RandomExpression) else y for y in parts] if isinstance(parts, list) else parts
    )
    start = np.atleast_1d(np.array(plain))
    if start.ndim != 1 or not start.size or start.dtype.kind not in "iufc":
        raise ValueError(f"initial: expected one real or complex number per component, got {initial!r}.")
    return parts if isinstance(parts, list) else start.tolist()


def _takes(function: Callable[..., object], arguments: int) -> bool:
    if isinstance(function, np.ufunc):
        return function.nin == arguments  # a further argument would be its output
    try:
        inspect.signature(function).bind(*range(arguments))
    except TypeError:
        return False
    except ValueError:
        pass  # built-in functions have no signature
    return True


def components_of(space: Space, initial: Returned) -> list[Returned]:
    """The initial state of each component; empty if the equation is not a system."""
    if space.is_function(initial):
        if not _takes(initial, len(space.points)):
            names = ", ".join("xyz"[: len(space.points)])
            raise TypeError(f"expected a function of the coordinates, `lambda {names}: ...`.")
        is_random = data_in(sample := partial(sampled_on_grid, space, initial))
        returned = sample() if is_random else initial(*space.points)
        count = len(returned) if isinstance(returned, tuple | list) else 0
        return [lambda *x, index=index: initial(*x)[index] for index in range(count)]
    if isinstance(initial, list) and not any(map(callable, initial)):
        is_nodal = len(initial) == len(space.points[0]) or len(initial) > _MOST_LISTED_COMPONENTS
        return [] if is_nodal else initial
    return list(initial) if isinstance(initial, tuple | list) else []
