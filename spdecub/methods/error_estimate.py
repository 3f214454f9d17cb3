"""The one estimator: what is left beyond the finest of a sequence of levels, in step or in space.

`remainder` is a pure function of a table of differences. docs/estimator.md has its mathematics.
"""

from typing import NamedTuple

import numpy as np

from spdecub._typing import Array
from spdecub.observables.readout import Readout
from spdecub.thresholds import (
    CERTAIN_NOISE,
    CLEAR_MISFIT,
    PASSING_ORDER_SHARE,
    REMAINDER_MARGIN,
    SLOWEST_RATIO,
    STEADY_RATIOS,
    TURNED_DECAY,
)

SLOWEST_ORDER = 0.5
_ORDERS = (SLOWEST_ORDER, 1, 2, 3, 4)  # an order of 3/2 cannot be told from the passage between 2 and 1
_FEWEST_FITTED = 4


class Table(NamedTuple):
    """The differences D_1, ..., D_L between successive levels, shape (L, output times, columns)."""

    differences: Array
    noise: Array
    """95 % bounds on their sampling errors."""
    span_noise: Array | None = None
    """That of D_(L−1) + D_L, if the level between them adds none to it."""


class Expected(NamedTuple):
    """What is known of the differences beforehand."""

    order: float
    """The nominal one."""
    seen_ratio: Array | float = 0.0
    """One that the same steps show steadily on another space."""
    passing_share: float = 0.0
    """Of an extrapolation below the nominal order, that stays in doubt, since that order may soon pass."""
    is_imposed: bool = False
    """Whether the caller extrapolates at the nominal order, whatever the table shows."""

    @classmethod
    def in_step(cls, order: float, seen_ratio: Array | float = 0.0) -> "Expected":
        return cls(order, seen_ratio, PASSING_ORDER_SHARE)


class Remainder(NamedTuple):
    """The limit is the finest level, plus `share` times the last difference, to within `error`."""

    share: Array
    bias: Array
    """The error, if the differences were free of noise."""
    certain: Array
    """The part of it that more samples will not explain away."""
    blur: Array
    """What the noise of D_(L−1), of D_L and of their sum adds to the error, in squares."""

    @classmethod
    def nothing(cls, like: Array) -> "Remainder":
        zero = np.zeros_like(like)
        return cls(zero, zero, zero, np.stack([zero, zero, zero]))

    @property
    def likely(self) -> Array:
        """The bias, less what noise adds to it on average."""
        return np.sqrt(np.maximum(self.bias**2 - (self.blur**2).sum(axis=0), 0))

    @property
    def evident(self) -> Array:
        """The bias, less one deviation of its noise."""
        return np.maximum(self.bias - np.hypot.reduce(self.blur), 0)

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


def remainder(table: Table, expected: Expected, readout: Readout) -> Remainder:
    """The tightest bound that the table supports, but no less than a slow term that it may hide.

    The points of a field share one order.
    """
    if expected.is_imposed:
        return _imposed(table, expected, readout)
    rest = _geometric(table, expected, readout)
    for order in (each for each in _ORDERS if each <= 2 * expected.order):
        is_steady = _shows(table, order, order == expected.order, readout)
        if is_steady.any():
            option = _extrapolated(table, order, expected, readout)
            rest = option.where(is_steady & option.is_tighter(rest, readout), rest)
    rest = rest.at_least(_slow_term(table, expected, rest.share))
    if table.span_noise is not None:
        rest = _across_two_levels(table, table.span_noise, rest, readout)
    return rest


def _geometric(table: Table, expected: Expected, readout: Readout) -> Remainder:
    """With no order seen, the differences may go on shrinking at half the nominal one, or as they did."""
    sizes, certain = np.abs(table.differences), _certain(table.differences, table.noise)
    # The last difference can vanish by chance, so it is not believed to fall faster than it should; and
    # hardly at all if it has changed its sign, since a slower term has then just taken over.
    has_turned = (np.sign(table.differences) * certain)[-2:].prod(axis=0) < 0
    floor = certain[-2:-1].sum(axis=0) / np.where(has_turned, TURNED_DECAY, 2.0**expected.order)
    if expected.order < 1:  # a term of order 1 can cancel so slow a one on two levels in a row
        floor = np.maximum(floor, certain[-3:-2].sum(axis=0) / 4)

    cautious = np.maximum(expected.seen_ratio, 2.0 ** max(expected.order / 2, SLOWEST_ORDER))
    factor, zero = _factor(table, cautious, readout), np.zeros_like(floor)
    bias, least = np.maximum([sizes[-1], certain[-1]], floor)
    return Remainder(
        zero, factor * bias, factor * least, np.stack([zero, factor / 2 * table.noise[-1], zero])
    )


def _extrapolated(table: Table, order: float, expected: Expected, readout: Readout) -> Remainder:
    """Richardson's extrapolation. Its error goes by G, what the last level changed its value by.

    G can vanish by chance, so it is not believed far below the change before it.
    """
    ratio, (differences, noise, _) = 2.0**order, table
    changes = np.abs(ratio * differences[1:] - differences[:-1]) / (ratio - 1)
    blurs = np.stack([noise[:-1], ratio * noise[1:], 0 * noise[1:]]) / (ratio - 1)
    certain = _certain(changes, np.hypot.reduce(blurs))
    decay = 2 * ratio if order == expected.order else ratio
    bias, least = np.maximum([changes[-1], certain[-1]], certain[-2:-1].sum(axis=0) / decay)
    factor, share = _factor(table, ratio, readout), np.full_like(bias, 1 / (ratio - 1))
    rest = Remainder(share, factor * bias, factor * least, factor / 2 * blurs[:, -1])

    if order < expected.order:
        return rest.at_least(expected.passing_share * share * np.abs(differences[-1]))
    if order > max(expected.order, 2) and expected.passing_share:
        # Next to an extremum, an observable squares the states' error until that is small.
        return rest.at_least(np.abs(differences[-1]) / (2**expected.order - 1))
    return rest


def _slow_term(table: Table, expected: Expected, share: Array) -> Array:
    """What a term in √h leaves: one that many noisy differences show together, or one that hides."""
    differences, noise, _ = table
    gain, floor = 1 / (2**SLOWEST_ORDER - 1), np.zeros_like(share)
    for count in range(_FEWEST_FITTED, len(differences) + 1):
        last_few = differences[-count:], noise[-count:]
        (last, misfit), (_, faster_misfit) = _fitted(*last_few, SLOWEST_ORDER), _fitted(*last_few, 1)
        is_shown = (misfit < 2 * count) & (faster_misfit > misfit + CLEAR_MISFIT) & (share < gain)
        floor = np.where(is_shown, np.abs(gain * last - share * differences[-1]), floor)
    if expected.order >= 1 or len(differences) < 2:
        return floor
    # If a and b in a √h + b h differ in sign, the differences pass through zero where the error is largest.
    before, final = -gain, 1 + 2 * gain - share
    missed = before * differences[-2] + final * differences[-1]
    return np.maximum(
        floor, REMAINDER_MARGIN * _certain(missed, np.hypot(before * noise[-2], final * noise[-1]))
    )


def _fitted(differences: Array, noise: Array, order: float) -> tuple[Array, Array]:
    """The last difference of the best fit at this order, and that fit's χ²."""
    shape = 2.0 ** (order * np.arange(len(differences))[::-1, None, None])
    deviations = np.hypot(noise, STEADY_RATIOS[1] * differences) / 2
    with np.errstate(all="ignore"):
        last = (differences * shape / deviations**2).sum(axis=0) / ((shape / deviations) ** 2).sum(axis=0)
        return last, (((differences - last * shape) / deviations) ** 2).sum(axis=0)


def _across_two_levels(table: Table, noise: Array, rest: Remainder, readout: Readout) -> Remainder:
    """At order 1 the remainder is a third of the last two differences' sum, and has a third of its noise.

    Once that sum stands out from its noise, the order has to show instead.
    """
    span, factor = table.differences[-2:].sum(axis=0), REMAINDER_MARGIN / 3
    zero = np.zeros_like(span)
    bias = np.fmax(factor * np.abs(span), np.fmax(rest.evident, rest.certain))
    option = Remainder(zero, bias, rest.certain, np.stack([zero, zero, factor / 2 * noise]))
    is_lost_in_noise = _sizes(span, readout) <= _sizes(noise, readout)
    return option.where(is_lost_in_noise & (rest.share == 0) & option.is_tighter(rest, readout), rest)


def _imposed(table: Table, expected: Expected, readout: Readout) -> Remainder:
    share, last = 1 / (2.0**expected.order - 1), np.abs(table.differences[-1])
    if len(table.differences) == 1:  # all that two grids can tell: enough for order 1
        return Remainder.nothing(last)._replace(share=np.full_like(last, share)).at_least(last)
    return _extrapolated(table, expected.order, expected, readout)


def _factor(table: Table, ratio: Array | float, readout: Readout) -> Array:
    """1 / (r − 1) for the lower of `ratio` and the last observed one, as far as noise does not explain that.

    It is never taken below 1, which is what a first-order term hidden under the leading one would leave.
    """
    observed = np.zeros_like(table.differences[-1]) + ratio
    if len(table.differences) > 1:
        previous, last = _sizes(table.differences[-2:], readout)
        before, now = _sizes(table.noise[-2:], readout)
        with np.errstate(all="ignore"):
            observed = np.fmin(observed, (previous + before / 2) / np.maximum(last - now / 2, 0))
    return REMAINDER_MARGIN * np.maximum(1, 1 / (np.maximum(observed, SLOWEST_RATIO) - 1))


def _shows(table: Table, order: float, is_nominal: bool, readout: Readout) -> Array:
    """Where the last three differences shrink at this order. At the nominal one, the next may still show."""
    if len(table.differences) < 3:
        return np.zeros(table.differences.shape[1:], bool)
    ratio, differences = 2.0**order, table.differences[-3:]
    sizes, noise = _sizes(differences, readout), _sizes(table.noise[-3:], readout)
    misses = _sizes(ratio * differences[1:] - differences[:-1], readout)
    blur = np.hypot(noise[:-1], ratio * noise[1:]) / 2
    is_near = misses <= np.reshape(STEADY_RATIOS, (2, 1, 1)) * sizes[:-1] + blur
    is_faster = is_nominal & (misses <= sizes[:-1] / 2) & (ratio * sizes[1:] < sizes[:-1])
    return (sizes[1] > 2 * noise[1]) & (is_near | is_faster).all(axis=0)


def _certain(values: Array, noise: Array) -> Array:
    """The part of their size that noise does not explain."""
    return np.maximum(np.abs(values) - CERTAIN_NOISE * noise, 0)


def _sizes(rows: Array, readout: Readout) -> Array:
    return readout.pooled(np.hypot, np.abs(rows))
