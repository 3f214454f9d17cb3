"""Factors of a covariance kernel. No full matrix is ever formed."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from contextvars import ContextVar

import numpy as np

from spdecub._typing import Array
from spdecub.noise.draws import setting
from spdecub.noise.modes import Tabulated, bounding_box
from spdecub.spaces.base import Space
from spdecub.thresholds import KERNEL_NUMBERS, KERNEL_POINTS, MOST_KERNEL_MODES

Kernel = Callable[[Array, Array], Array]

_STEADY: ContextVar[list[Kernel] | None] = ContextVar("steady", default=None)
_STEADY_PIVOT = 0.1  # of the largest variance left, with which the next point in turn will do
_SAME_VARIANCE = 1e-6


@contextmanager
def steady_modes() -> Iterator[list[Kernel]]:
    """Kernels stated within this get modes that change little when they or the space do, and are listed.

    Others keep the order and the signs of the factorisation, which is quicker.
    """
    with setting(_STEADY, stated := list[Kernel]()):
        yield stated


def is_steady(kernel: Kernel | None) -> bool:
    """For one that is being stated."""
    if kernel is None or (stated := _STEADY.get()) is None:
        return False
    stated.append(kernel)
    return True


def covariances(kernel: Kernel, first: Array, second: Array) -> Array:
    """The kernel at pairs of points, each of shape (axes, pairs or 1)."""
    p, q = np.broadcast_arrays(first, second)
    values = np.asarray(kernel(p[0], q[0]) if len(p) == 1 else kernel(p, q), dtype=float)
    if not np.isfinite(values).all():
        raise ValueError("kernel: expected finite values, got NaN or infinity; check it at p = q.")
    if values.shape not in ((), p.shape[1:]):
        raise ValueError(
            f"kernel: expected one finite number for each of {p.shape[1]} pairs of points, got shape "
            f"{values.shape}. Beyond 1-D, reduce over the coordinates with axis=0."
        )
    return np.broadcast_to(values, p.shape[1:])


def columns(kernel: Kernel, points: Array, centres: Array) -> Array:
    """The kernel between all pairs, shape (centres, points)."""
    return np.array([covariances(kernel, points, centre[:, None]) for centre in centres.T])


def not_a_covariance(missing: str) -> ValueError:
    return ValueError(
        f"kernel: expected a covariance, symmetric and positive semi-definite; this one is not {missing}."
    )


def check_covariance(kernel: Kernel, points: Array) -> None:
    """Refuse a kernel that is no covariance on some hundred of these points."""
    few = points[:, np.random.default_rng(0).permutation(points.shape[1])[:128]]
    count = few.shape[1]
    matrix = covariances(kernel, np.repeat(few, count, axis=1), np.tile(few, count)).reshape(count, count)
    if np.abs(matrix - matrix.T).max() > 1e-9 * np.abs(matrix).max():
        raise not_a_covariance("symmetric")
    if not np.linalg.eigvalsh(matrix)[0] > -1e-7 * np.trace(matrix):
        raise not_a_covariance("positive semi-definite")


def pivoted_cholesky(
    kernel: Kernel, points: Array, rank: int, in_turn: bool = False
) -> tuple[Array, list[int], Array]:
    """A factor of shape (up to `rank`, points), its pivots, and the variances that it leaves out."""
    check_covariance(kernel, points)
    diagonal = covariances(kernel, points, points)
    factor, residual = np.zeros((rank, len(diagonal))), diagonal.copy()
    pivots: list[int] = []
    for row in range(rank):
        if (largest := residual.max()) <= 1e-12 * diagonal.max():
            break
        pivot = int(np.argmax(residual >= (_STEADY_PIVOT if in_turn else 1) * largest))
        column = covariances(kernel, points, points[:, pivot : pivot + 1])
        factor[row] = (column - factor[:row, pivot] @ factor[:row]) / np.sqrt(residual[pivot])
        residual -= factor[row] ** 2
        pivots.append(pivot)
    if not pivots or residual.min() < -1e-6 * diagonal.max():
        raise not_a_covariance("positive semi-definite")
    return factor[: len(pivots)], pivots, residual


def upright(space: Space, variances: Array, shapes: Callable[[Array], Array]) -> Array:
    """The rotation that fixes the sign of each eigenfunction, and a basis where the `variances` are equal.

    It goes by their `shapes` next to a corner, where those of most kernels have no zero.
    """
    (low, high), counts = bounding_box(space), np.arange(1, len(variances) + 1)[:, None]
    shares = np.minimum(0.005 * counts**2, 1) * (counts * np.sqrt([2, 3, 5])[: len(low)] % 1)
    values, rotation = shapes((low + (high - low) * shares).T), np.eye(len(variances))
    ends = np.flatnonzero(variances[1:] < (1 - _SAME_VARIANCE) * variances[:-1]) + 1
    for equal in np.split(np.arange(len(variances)), ends):
        basis, triangle = np.linalg.qr(values[equal, : len(equal)])
        rotation[np.ix_(equal, equal)] = np.copysign(1, np.diag(triangle))[:, None] * basis.T
    return rotation


def kernel_modes(space: Space, kernel: Kernel, steady: bool) -> Tabulated:
    """Mode j is what the noise at the j-th of some points says about it elsewhere, given the points before.

    The points depend on the domain alone, so the modes are the same on every space; a finer one has more.
    """
    from scipy.linalg import solve_triangular
    from scipy.stats import qmc

    (low, high), grid = bounding_box(space), space.grid
    points = (low + (high - low) * qmc.Sobol(len(low), scramble=False).random(KERNEL_POINTS)).T
    here = np.array([x.ravel() for x in grid.coordinates])
    wanted, most = max(64, 2 * space.size), min(MOST_KERNEL_MODES, KERNEL_NUMBERS // here.shape[1])
    factor, pivots, residual = pivoted_cholesky(kernel, points, max(min(wanted, most), 1), steady)

    def modes_at(where: Array) -> Array:
        own = columns(kernel, where, points[:, pivots])
        return solve_triangular(factor[:, pivots], own, trans="T", overwrite_b=True)

    values = modes_at(here)
    if len(pivots) < 64 <= most:  # it is complete, so its principal components are the same everywhere too
        variances, axes = (each[..., ::-1].T for each in np.linalg.eigh(factor @ factor.T))
        axes = upright(space, variances, lambda where: axes @ modes_at(where)) @ axes if steady else axes
        values = axes @ values
    share = residual.sum() / (residual.sum() + (factor**2).sum())
    return Tabulated(values.reshape(-1, *grid.shape), share if wanted > most else 0.0)
