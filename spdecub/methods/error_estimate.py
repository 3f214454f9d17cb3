"""What is left beyond the finest of a sequence of levels, in step or in space.

The evidence is the last differences D_1, ..., D_L between successive levels, shape (L, output times,
columns), with 95 % bounds on their sampling errors. If they shrink by a ratio r, the remainder is
D_L / (r − 1). The points of a field share one ratio.
"""

from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.observables.readout import Readout
from spdecub.thresholds import CERTAIN_NOISE, REMAINDER_MARGIN, SLOWEST_RATIO, STEADY_RATIOS, TURNED_DECAY

_ORDERS = (0.5, 1, 2, 3, 4)  # an order of 3/2 cannot be told from the passage between 2 and 1


class Remainder(NamedTuple):
    """The limit is the finest level, plus `share` times the last difference, to within `error`."""

    share: Array
    bias: Array
    """The error, if the differences were free of noise."""
    certain: Array
    """The part of it that more samples will not explain away."""
    blur: Array
    """What the noise of each of the last two differences adds to the error, in squares."""

    @classmethod
    def nothing(cls, like: Array) -> "Remainder":
        zero = np.zeros_like(like)
        return cls(zero, zero, zero, np.stack([zero, zero]))

    @property
    def likely(self) -> Array:
        """The bias, less what noise adds to it on average."""
        return np.sqrt(np.maximum(self.bias**2 - (self.blur**2).sum(axis=0), 0))

    @property
    def evident(self) -> Array:
        """The bias, less one deviation of its noise."""
        return np.maximum(self.bias - np.hypot(*self.blur), 0)

    @property
    def error(self) -> Array:
        return np.hypot.reduce([self.bias, *self.blur])

    def at_least(self, bias: Array) -> "Remainder":
        return self._replace(bias=np.fmax(self.bias, bias), certain=np.fmax(self.certain, bias))

    def is_tighter(self, other: "Remainder", readout: Readout) -> Array:
        return readout.pooled(np.fmax, self.error) < readout.pooled(np.fmax, other.error)

    def where(self, condition: Array, other: "Remainder") -> "Remainder":
        """This one where the condition holds, and the other elsewhere."""
        return Remainder(*(np.where(condition, *pair) for pair in zip(self, other, strict=True)))


def remainder(
    differences: Array,
    noise: Array,
    order: float,
    readout: Readout,
    seen: Array | float = 0.0,
    was_halved: bool = False,
) -> Remainder:
    """Extrapolate at an order that the last three differences show steadily, and otherwise not at all.

    `seen` is the ratio of differences that the same steps show steadily on another space, if they do.
    If the third level from the end `was_halved` where it is steep, its difference is too small to vouch.
    """
    cautious = np.maximum(seen, 2.0 ** max(order / 2, _ORDERS[0]))
    best = _unextrapolated(differences, noise, min(order, 1) if was_halved else order, readout, cautious)
    for ratio, is_steady in _steady_ratios(differences[-3:], noise[-3:], order, readout):
        if is_steady.any():
            option = extrapolated(differences, noise, ratio, readout, ratio == 2.0**order)
            best = option.where(is_steady & option.is_tighter(best, readout), best)
    return _with_half_order(best, differences, noise) if order < 1 and len(differences) > 1 else best


def across_two_levels(
    span: Array, noise: Array, rest: Remainder, readout: Readout
) -> tuple[Remainder, Array]:
    """The usual `rest`, or a tighter one from the sum of the last two differences; and where that is used.

    At order 1 the remainder is a third of that `span`, so a third of its `noise` counts, in the place of the
    last difference but one. Once the span stands out from its noise, the order has to show instead.
    """
    factor, zero = REMAINDER_MARGIN / 3, np.zeros_like(span)
    bias = np.fmax(factor * np.abs(span), rest.evident)
    option = Remainder(zero, bias, rest.certain, np.stack([factor / 2 * noise, zero]))
    is_used = (
        (_sizes(span, readout) <= _sizes(noise, readout))
        & (rest.share == 0)
        & option.is_tighter(rest, readout)
    )
    return option.where(is_used, rest), is_used


def extrapolated(
    differences: Array, noise: Array, ratio: float, readout: Readout, is_nominal: bool = True
) -> Remainder:
    """Richardson's extrapolation at a given ratio, from two or more differences.

    If the true ratio is r, its error is G / (r − 1), where G is what the last level changed the extrapolated
    value by. G can vanish by chance, so it is not believed far below the change before it;
    least of all at an order that may only be a passing stage between two others.
    """
    changes = np.abs(ratio * differences[1:] - differences[:-1]) / (ratio - 1)
    blurs = np.stack([noise[:-1], ratio * noise[1:]]) / (ratio - 1)
    certain = np.maximum(changes - CERTAIN_NOISE * np.hypot(*blurs), 0)
    factor, decay = _factor(differences, noise, ratio, readout), ratio * (2 if is_nominal else 1)
    bias, certain = np.maximum([changes[-1], certain[-1]], certain[-2:-1].sum(axis=0) / decay)
    return Remainder(
        np.full_like(bias, 1 / (ratio - 1)), factor * bias, factor * certain, factor / 2 * blurs[:, -1]
    )


def _unextrapolated(
    differences: Array, noise: Array, order: float, readout: Readout, ratio: Array
) -> Remainder:
    """With no order seen, the differences may go on shrinking by a cautious `ratio`, or as they did."""
    sizes = np.abs(differences)
    certain = np.maximum(sizes - CERTAIN_NOISE * noise, 0)
    # The last difference can vanish by chance, so it is not believed to fall faster than it should; and
    # hardly at all if it has changed its sign, since a slower term has then just taken over.
    decay = np.where((np.sign(differences) * certain)[-2:].prod(axis=0) < 0, TURNED_DECAY, 2.0**order)
    factor = _factor(differences, noise, ratio, readout)
    floor = certain[-2:-1].sum(axis=0) / decay
    if order < 1:  # a term of order 1 can cancel so slow a one on two levels in a row
        floor = np.maximum(floor, certain[-3:-2].sum(axis=0) / 4)
    bias, certain = np.maximum([sizes[-1], certain[-1]], floor)
    blur = np.stack([np.zeros_like(bias), factor / 2 * noise[-1]])
    return Remainder(np.zeros_like(bias), factor * bias, factor * certain, blur)


def _with_half_order(rest: Remainder, differences: Array, noise: Array) -> Remainder:
    """Allow for the error a √h + b h that has the last two differences, as far as they are certain.

    If a and b differ in sign, the differences pass through zero while the error is at its largest.
    """
    gain = 1 / (np.sqrt(2) - 1)
    before, last = -gain, 1 + 2 * gain - rest.share
    missed = np.abs(before * differences[-2] + last * differences[-1])
    floor = REMAINDER_MARGIN * (missed - CERTAIN_NOISE * np.hypot(before * noise[-2], last * noise[-1]))
    return rest.at_least(floor)


def _factor(differences: Array, noise: Array, ratio: Array | float, readout: Readout) -> Array:
    """1 / (r − 1) for the lower of `ratio` and the last observed one, as far as noise does not explain that.

    It is never taken below 1, which is what a first-order term hidden under the leading one would leave.
    """
    observed = np.zeros_like(differences[-1]) + ratio
    if len(differences) > 1:
        (previous, last), (before, now) = (_sizes(each[-2:], readout) for each in (differences, noise))
        with np.errstate(all="ignore"):
            observed = np.fmin(observed, (previous + before / 2) / np.maximum(last - now / 2, 0))
    return REMAINDER_MARGIN * np.maximum(1, 1 / (np.maximum(observed, SLOWEST_RATIO) - 1))


def _steady_ratios(
    differences: Array, noise: Array, order: float, readout: Readout
) -> list[tuple[float, Array]]:
    """Each ratio with where three differences show it.

    At the nominal order, the next one may still show: the ratios then lie between those of the two. More than
    twice the nominal order shows only where two terms of the error cancel.
    """
    if len(differences) < 3:
        return []
    sizes, blurs = _sizes(differences, readout)[:, None], _sizes(noise, readout)[:, None]
    ratios = 2.0 ** np.array([each for each in _ORDERS if each <= 2 * order])[:, None, None]
    misses = _sizes(ratios * differences[1:, None] - differences[:-1, None], readout)
    blur = np.hypot(blurs[:-1], ratios * blurs[1:]) / 2
    is_near = misses <= np.reshape(STEADY_RATIOS, (2, 1, 1, 1)) * sizes[:-1] + blur
    is_faster = (ratios == 2.0**order) & (misses <= sizes[:-1] / 2) & (ratios * sizes[1:] < sizes[:-1])
    return list(
        zip(
            ratios.ravel().tolist(),
            (sizes[1] > 2 * blurs[1]) & (is_near | is_faster).all(axis=0),
            strict=True,
        )
    )


def _sizes(rows: Array, readout: Readout) -> Array:
    return readout.pooled(np.hypot, np.abs(rows))
