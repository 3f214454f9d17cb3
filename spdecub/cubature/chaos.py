"""A basis of the invariant iterated integrals that is orthonormal under Wiener measure.

On the unit interval the word 0 equals 1, so the words of one even degree span those of all lower even
degrees. Written as Itô integrals they have inner products in closed form, and no sample is needed.
"""

from itertools import combinations, product
from math import factorial

import numpy as np
import scipy

from spdecub._typing import Array
from spdecub.cubature.signature import Word


def orthonormaliser(words: list[Word], means: "scipy.sparse.csr_array", degree: int, dimension: int) -> Array:
    """The matrix B for which B · means · (the Stratonovich integrals `words`) is orthonormal.

    `words` are all those of one even degree, and each row of `means` is the mean of a word over a group.
    The rows have no word in common. If the first is the word of time alone, the first function is 1.
    """
    index = {word: position for position, word in enumerate(words)}
    by_noise, gram = _ito_gram(degree, dimension)
    sorted_means = means[:, [index[word] for word in by_noise]]
    factor = np.linalg.cholesky((sorted_means @ gram @ sorted_means.T).toarray())

    # The group commutes with Itô's correction, so the corrected means are combinations of the means.
    corrected = means @ _ito_matrix(index)
    in_means = (corrected @ means.T).toarray() / means.multiply(means).sum(axis=1)
    return scipy.linalg.solve_triangular(factor, in_means, lower=True)


def _ito_matrix(index: dict[Word, int]) -> "scipy.sparse.csr_array":
    """Each row writes the Itô integral of a word in Stratonovich integrals."""
    rows, columns, entries = [], [], []
    for word, row in index.items():
        for term, coefficient in _ito_terms(word):
            rows.append(row)
            columns.append(index[term])
            entries.append(coefficient)
    return scipy.sparse.csr_array((entries, (rows, columns)))


def _ito_terms(word: Word) -> list[tuple[Word, float]]:
    """Every way of replacing pairs of equal neighbouring noise letters by −½ times the letter 0."""
    if len(word) < 2:
        return [(word, 1.0)]
    terms = [((word[0], *rest), coefficient) for rest, coefficient in _ito_terms(word[1:])]
    if word[0] == word[1] != 0:
        terms += [((0, *rest), -coefficient / 2) for rest, coefficient in _ito_terms(word[2:])]
    return terms


def _ito_gram(degree: int, dimension: int) -> tuple[list[Word], "scipy.sparse.csr_array"]:
    """The words, sorted by their noise letters, and the inner products of their Itô integrals.

    Words with different noise letters are orthogonal. If two have the same k, with a_i and b_i zeros in the
    k + 1 gaps, Itô's isometry leaves Dirichlet's integral Π C(a_i + b_i, a_i) / (k + Σ a_i + Σ b_i)!.
    """
    words, blocks = [], []
    for letters in range(0, degree + 1, 2):
        length = (degree + letters) // 2
        places = list(combinations(range(length), letters))
        for noise in product(range(1, dimension + 1), repeat=letters):
            for place in places:
                letter_at = dict(zip(place, noise, strict=True))
                words.append(tuple(letter_at.get(position, 0) for position in range(length)))
        gaps = np.diff([(-1, *place, length) for place in places]) - 1
        block = np.full((len(places), len(places)), 1 / factorial(degree))
        for zeros in gaps.T:
            block *= scipy.special.comb(zeros[:, None] + zeros, zeros)
        blocks.append(scipy.sparse.kron(scipy.sparse.eye_array(dimension**letters), block))
    return words, scipy.sparse.block_diag(blocks, format="csr")
