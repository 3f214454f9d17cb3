"""The iterated integrals that a symmetry leaves unchanged, and their derivatives along paths."""

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.cubature.chaos import orthonormaliser
from spdecub.cubature.paths import with_uniform_time
from spdecub.cubature.signature import Series, Word, continued, running_signatures, signature, word_lists
from spdecub.cubature.symmetry import Symmetry

_BATCH = 32
_MAX_NODES = 4  # exact up to degree 9; beyond, near enough for Newton's method


class Invariants:
    """Orthonormal functions φ of a path. Whole orbits have the degree if Σ w_i φ(ω_i) = (1, 0, ..., 0)."""

    def __init__(self, degree: int, symmetry: Symmetry) -> None:
        self._top = degree - 1
        levels = word_lists(self._top, symmetry.dimension)
        self._means = _distinct_means(levels[-1], symmetry)
        self._basis = orthonormaliser(levels[-1], self._means, self._top, symmetry.dimension)
        self._cuts = _cuts(levels, self._means, symmetry.dimension)

    def __len__(self) -> int:
        return len(self._basis)

    def values(self, noise: Array) -> Array:
        """φ of paths with noise (paths, segments, d), shape (functions, paths)."""
        means = [self._means @ signature(batch, self._top)[-1] for batch in _batches(noise)]
        return self._basis @ np.hstack(means)

    def slopes(self, noise: Array) -> Array:
        """∂φ/∂noise, shape (functions, paths, segments, d)."""
        slopes = np.concatenate([self._slopes_of_means(batch) for batch in _batches(noise)], axis=1)
        return np.tensordot(self._basis, slopes, 1)

    def _slopes_of_means(self, increments: Array) -> Array:
        """The derivative of the signature by noise j of a segment is the mean of S(0, t) e_j S(t, 1) on it.

        That is a polynomial in t, which Gauss's rule integrates. S(t, 1) is the signature of the segments in
        reverse order, with its words read backwards.
        """
        paths, segments, dimension = increments[:, :, 1:].shape
        nodes, weights = scipy.special.roots_sh_legendre(min(self._top // 2, _MAX_NODES))
        starts = running_signatures(increments, self._top - 1)
        ends = running_signatures(increments[:, ::-1], self._top - 1)[::-1]
        slopes = np.empty((len(self), paths, segments, dimension))
        for segment in range(segments):
            before = _at_nodes(starts[segment], increments[:, segment], nodes)
            after = _at_nodes(ends[segment], increments[:, segment], 1 - nodes)
            total = np.zeros((len(self) * dimension, paths))
            for cut, left, right in zip(self._cuts, before, after[::-1], strict=True):
                pairs = np.einsum("unp,vnp->uvp", left * weights[:, None], right)
                total += cut @ pairs.reshape(-1, paths)
            slopes[:, :, segment] = total.reshape(-1, dimension, paths).transpose(0, 2, 1)
        return slopes


def _batches(noise: Array) -> list[Array]:
    return np.array_split(with_uniform_time(noise), -(-len(noise) // _BATCH))


def _at_nodes(series: Series, segment: Array, nodes: Array) -> Series:
    """The series continued by these fractions of a segment (paths, 1 + d); levels (words, nodes, paths)."""
    copies = [np.tile(level, len(nodes)) for level in series]
    levels = continued(copies, np.kron(nodes, np.ascontiguousarray(segment.T)))
    return [level.reshape(len(level), len(nodes), -1) for level in levels]


def _distinct_means(words: list[Word], symmetry: Symmetry) -> "scipy.sparse.csr_array":
    """One row for each orbit of words whose mean does not vanish. The word of time alone comes first."""
    index = {word: position for position, word in enumerate(words)}
    seen: set[Word] = set()
    starts = [0]
    columns: list[int] = []
    entries: list[float] = []
    for word in sorted(words, key=len):
        if word in seen:
            continue
        mean = symmetry.mean_of_word(word)
        seen.update(mean)
        if any(mean.values()):
            columns += [index[image] for image in mean]
            entries += mean.values()
            starts.append(len(entries))
    return scipy.sparse.csr_array((entries, columns, starts), shape=(len(starts) - 1, len(words)))


def _cuts(
    levels: list[list[Word]], means: "scipy.sparse.csr_array", dimension: int
) -> list["scipy.sparse.csr_array"]:
    """For each degree of u, the coefficient of the word u j v in each mean.

    Rows are pairs (mean, noise letter j), and columns are pairs (u, v read backwards).
    """
    top = len(levels) - 1
    index = {word: position for level in levels for position, word in enumerate(level)}
    triples: list[list[tuple[float, int, int]]] = [[] for _ in range(top)]
    terms = means.tocoo()
    for row, column, entry in zip(terms.row.tolist(), terms.col.tolist(), terms.data.tolist(), strict=True):
        word = levels[top][column]
        for position, letter in enumerate(word):
            if letter == 0:
                continue
            left, right = word[:position], word[position + 1 :]
            degree = len(left) + left.count(0)
            pair = index[left] * len(levels[top - 1 - degree]) + index[right[::-1]]
            triples[degree].append((entry, row * dimension + letter - 1, pair))
    cuts = []
    for degree in range(top):
        entries, rows, columns = zip(*triples[degree], strict=True)
        shape = (means.shape[0] * dimension, len(levels[degree]) * len(levels[top - 1 - degree]))
        cuts.append(scipy.sparse.csr_array((entries, (rows, columns)), shape=shape))
    return cuts
