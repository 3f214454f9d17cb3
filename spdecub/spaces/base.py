"""What the solver needs of a space and of a generator on it."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from typing import Any, Protocol

import numpy as np

from spdecub._typing import Array
from spdecub.spaces.field import Field, StateField
from spdecub.spaces.generators import OperatorMatrix
from spdecub.spaces.grid import Grid

Table = tuple[tuple[float, ...], ...]
"""Row i holds the factors of φ_0, φ_1, ... that act on vector i. All rows have one length, at most 4."""
Exporter = Callable[[Array, str], Any]
"""From values at the nodes, and a name, to the user's kind of field."""


class Semigroup(ABC):
    """A generator A on a space, with exp(tA) and the φ-functions.

    It acts on states of shape (batch, components × space.size), one component after the other.
    """

    forcing: Array | None = None
    """What boundary values add to the drift, shape (1, width): the generator is `apply(u) + forcing`."""

    source: Callable[[float], Array] | None = None
    """In place of `forcing`, where that depends on the time."""
    data: tuple[object, ...] = ()
    """The user's objects that it was made from, for `Space.bound` to guard."""

    is_zero: bool = False
    random: tuple[Any, ...] = ()
    """The random data in the generator. With any, each row of a batch has a semigroup of its own."""

    accuracy: float = 0.0
    """The share of their arguments by which its maps may miss."""
    is_self_adjoint: bool = False
    """Whether it is known to be so in L². Its one smoothing is then φ₁(2hA)^½."""

    def shifted(self, rates: Array) -> "Semigroup | None":
        """The generator plus one rate for each component, if that can be formed."""
        return None

    def to_accuracy(self, accuracy: float) -> "Semigroup":
        """An equal that is cheaper, for a scheme that has a step error anyway, or more exact, for cubature.

        It may miss by this share of its arguments on long steps, and its error falls with the step.
        """
        return self

    @abstractmethod
    def apply(self, state: Array) -> Array:
        """A u, for homogeneous boundary values."""

    @abstractmethod
    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        """The map (v_0, v_1, ...) ↦ Σ_i Σ_k table[i][k] φ_k(duration A) v_i, where φ_0 = exp.

        v_0 is a whole batch; the others may have a batch of 1. The map returns a new array and leaves its
        arguments alone. Callers keep the map, so preparing it may be slow.
        """

    noise_moments: int = 2
    """How many `smoothings` there are."""

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        """Maps S_k such that Σ_k S_k(g ΔW_k) stands for ∫ exp(sA) g dW over s up to `duration`.

        ΔW_0 is the increment, and ΔW_1 an independent one: dW times the Legendre polynomial of degree 1.
        """
        return [self.combination(duration, table) for table in (((0, 1),), ((0, 3**0.5, -2 * 3**0.5),))]


class ZeroSemigroup(Semigroup):
    """A = 0, where φ_k = 1/k! and exponential integrators are Runge–Kutta methods."""

    is_zero, noise_moments = True, 1

    def smoothings(self, duration: float) -> list[Callable[[Array], Array]]:
        return [lambda change: change]

    def apply(self, state: Array) -> Array:
        return np.zeros_like(state)

    def combination(self, duration: float, table: Table) -> Callable[..., Array]:
        factors = [sum(c / k for c, k in zip(row, (1, 1, 2, 6), strict=False)) for row in table]
        return lambda *vectors: weighted_sum(factors, vectors)


class Scaling(Protocol):
    """A number, an array or whatever else scales a batch of states."""

    def __mul__(self, states: Array, /) -> Array: ...


def weighted_sum(factors: Sequence[Scaling | float], vectors: tuple[Array, ...]) -> Array:
    """Σ factors[i] · vectors[i] as a new array; the first term has the full shape."""
    total = factors[0] * vectors[0]
    for factor, vector in zip(factors[1:], vectors[1:], strict=True):
        total += factor * vector
    return total


class Component(Protocol):
    """What a `Space` does for one component of a state."""

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field: ...

    def project(self, values: Array) -> Array: ...

    def discretise(self, datum: object) -> Array: ...

    def weighted(self, coefficients: Array) -> Array: ...


class Space(ABC):
    """A finite-dimensional space of real functions, each given by `size` real coefficients."""

    size: int
    grid: Grid
    """Where vector fields and scalar observables are evaluated."""
    output_grid: Grid
    """Where observables that return a field are evaluated."""
    points: tuple[Array, ...]
    """The coordinates of the nodes at which fields are reported, one array each."""
    order: float = np.inf
    """The power of the resolution by which the spatial error falls, at least."""
    is_mesh: bool = False
    """Whether it is made of finite elements, or a model of them."""
    is_homogeneous: bool = False
    """Whether projecting a state's values gives the state back, as nothing is carried beside it."""
    smallest_batch: int = 1
    """How many states to move together even if they overflow the cache, as matrix products like to."""

    @abstractmethod
    def project(self, values: Array) -> Array:
        """Coefficients (batch, size) of the L² projection of values on `grid`, with zero boundary values."""

    @abstractmethod
    def discretise(self, datum: object) -> Array:
        """Coefficients (size,) of an initial state: a function of the coordinates, a number or an array."""

    @abstractmethod
    def semigroup(self, generator: OperatorMatrix) -> Semigroup:
        """The generator on this space; a ValueError if it cannot be represented or is ill-posed."""

    @property
    def step_work(self) -> int:
        """The work of one step of one component, in grid points of a spectral space."""
        return math.prod(self.grid.shape)

    def field(self, coefficients: Array, time: float, grid: Grid) -> Field:
        """The function that the coefficients stand for, with what the space carries exactly added."""
        return StateField(grid, coefficients)

    def component(self, index: int) -> Component:
        """Where one component of a system lives, if they differ in their boundary conditions or degree."""
        return self

    def weighted(self, coefficients: Array) -> Array:
        """On a mesh, what other coefficients are multiplied by to give the inner product in L²."""
        return coefficients

    @property
    def modelled(self) -> "Space":
        """The space of which this is a reduced model, or else itself."""
        return self

    def split(self, datum: Any) -> Any:
        """A vector-valued datum as a tuple of its components; anything else as it is."""
        return datum

    def split_initial(self, initial: Any) -> Any:
        """The same for an initial state, where a space of vectors makes every equation a system."""
        return initial

    def bound(self, function: Callable[..., Any], semigroup: Semigroup) -> Callable[..., Any]:
        """A vector field `function(t, u)` as it is to be called, with the space's own data kept in step."""
        return function

    def report(self, values: Array) -> Array:
        """Values on `output_grid` as values at `points`, batch first."""
        return values

    def exporter(self, shape: tuple[int, ...] = ()) -> Exporter | None:
        """What turns an array that ends in an observable's `shape` into the user's kind of field, if any."""
        return None

    def is_function(self, datum: object) -> bool:
        """Whether `datum` is a Python function to call, rather than data that `Grid.lift` reads."""
        return callable(datum)

    def portable(self, item: object) -> object:
        """What to send to a worker in place of an object that only this process can use; otherwise None."""
        return None

    def revision(self) -> int:
        """A number that changes whenever the user has assigned to data that the space has read."""
        return 0

    @property
    def refines_itself(self) -> bool:
        """Whether this kind of space has `refined` copies, without making one."""
        return type(self).refined is not Space.refined

    def coarsened(self) -> "Space | None":
        """A coarser space with the same `points`, on which most paths can be followed, if there is one."""
        return None

    def refined(self) -> "Space | None":
        """A finer space with the same `points`, against which the resolution is checked, if there is one."""
        return None

    def subdivided(self) -> "Space | None":
        """In place of `refined`, a finer space that only this process can make and use, if there is one."""
        return None
