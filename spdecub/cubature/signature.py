"""Truncated signatures of piecewise-linear paths, and Brownian motion's expected signature.

A word in the letters 0 (time) and 1, ..., d (noise) stands for an iterated integral, innermost letter first.
Its degree is its length plus its number of zeros. A *series* is a list of levels, and level n is an array of
shape (words of degree n, paths). It holds the words ending in a noise letter first, ordered by the rest of
the word and then by that letter, and after them the words ending in 0.
"""

import numpy as np

from spdecub._typing import Array
from spdecub.cubature.limits import TooLargeError

MAX_WORDS = 20_000_000  # of one degree
MAX_PRODUCTS = 10**12  # words × paths × segments
_BATCH_NUMBERS = 2**20

Series = list[Array]
Word = tuple[int, ...]


def word_count(degree: int, dimension: int) -> int:
    """The number of words of exactly this degree; past MAX_WORDS, merely some number past it."""
    previous, count = 0, 1
    for _ in range(degree):
        previous, count = count, dimension * count + previous
        if count > MAX_WORDS:
            break
    return count


def word_lists(degree: int, dimension: int) -> list[list[Word]]:
    """The words of levels 0 to `degree`, in the order in which a series holds them."""
    levels: list[list[Word]] = [[()]]
    for n in range(1, degree + 1):
        level = [(*word, letter) for word in levels[n - 1] for letter in range(1, dimension + 1)]
        if n > 1:
            level += [(*word, 0) for word in levels[n - 2]]
        levels.append(level)
    return levels


def signature(increments: Array, degree: int) -> Series:
    """Levels 0 to `degree` of the signatures of paths with increments of shape (paths, segments, 1 + d)."""
    series = _unit(increments, degree)
    for segment in _segments(increments):
        series = continued(series, segment)
    return series


def running_signatures(increments: Array, degree: int) -> list[Series]:
    """For each segment, the signatures of the paths up to its start."""
    running = [_unit(increments, degree)]
    for segment in _segments(increments)[:-1]:
        running.append(continued(running[-1], segment))
    return running


def continued(series: Series, segment: Array) -> Series:
    """The signatures after one more segment, of shape (1 + d, paths)."""
    return _extend(series, segment, _horner(series, segment, len(series) - 1))


def mean_signature(weights: Array, increments: Array, degree: int) -> Series:
    """Levels 0 to `degree` of Σ_i weights[i] · signature(path i), each of shape (words,)."""
    paths, segments, dimension = len(increments), increments.shape[1], increments.shape[2] - 1
    words = word_count(degree, dimension)
    if words > MAX_WORDS or words * paths * segments > MAX_PRODUCTS:
        raise TooLargeError(
            f"the signature of degree {degree} in dimension {dimension} has {words:,} words or more, for "
            f"{paths * segments:,} segments; the limits are {MAX_WORDS:,} words and {MAX_PRODUCTS:.0e} "
            "words × segments. Ask for a lower degree"
        )
    mean = [np.zeros(word_count(n, dimension)) for n in range(degree + 1)]
    if degree == 0:
        return [mean[0] + weights.sum()]
    below = word_count(degree - 1, dimension)
    ending_in_noise, ending_in_time = np.split(mean[-1], [below * dimension])
    batch = max(dimension, _BATCH_NUMBERS // below)
    for start in range(0, paths, batch):
        weight, chosen = weights[start : start + batch], increments[start : start + batch]
        series = _unit(chosen, degree - 1)
        for segment in _segments(chosen):
            factor = _horner(series, segment, degree)
            series = _extend(series, segment, factor)
            # The top level is by far the largest and nothing depends on it, so only its mean is formed.
            ending_in_noise += (factor[-1] @ (weight * segment[1:]).T).ravel()
            if degree > 1:
                ending_in_time += factor[-2] @ (weight * segment[0])
        for total, level in zip(mean[:-1], series, strict=True):
            total += level @ weight
    return mean


def brownian_signature(degree: int, dimension: int) -> Series:
    """Levels 0 to `degree` of exp(e_0 + ½ Σ e_j e_j), the expected Stratonovich signature at time 1."""
    levels = [np.ones(1)]
    for n in range(1, degree + 1):
        level = np.zeros(word_count(n, dimension))
        if n % 2 == 0:
            time = levels[n - 2] / (n // 2)
            level[: time.size * dimension**2] = np.kron(time, np.eye(dimension).ravel() / 2)
            level[-time.size :] = time
        levels.append(level)
    return levels


def _unit(increments: Array, degree: int) -> Series:
    paths, dimension = len(increments), increments.shape[2] - 1
    series = [np.zeros((word_count(n, dimension), paths), increments.dtype) for n in range(degree + 1)]
    series[0] += 1
    return series


def _segments(increments: Array) -> Array:
    return np.ascontiguousarray(increments.transpose(1, 2, 0))


def _horner(series: Series, segment: Array, degree: int) -> Series:
    """Levels below `degree` of F = S (1 + x/2! + x²/3! + ...). Chen's identity reads S exp(x) = S + F x."""
    factor = series[:1]
    for k in range(degree, 1, -1):
        factor = _extend(series[: len(factor) + 1], segment / k, factor)
    return factor


def _extend(series: Series, segment: Array, factor: Series) -> Series:
    """S + F x, with as many levels as S, for a segment x of shape (1 + d, paths)."""
    time, noise = segment[0], segment[1:]
    result = series[:1]
    for n in range(1, len(series)):
        level = np.empty_like(series[n])
        split = len(factor[n - 1]) * len(noise)
        np.multiply(factor[n - 1][:, None], noise, out=level[:split].reshape(-1, *noise.shape))
        if n > 1:
            np.multiply(factor[n - 2], time, out=level[split:])
        level += series[n]
        result.append(level)
    return result
