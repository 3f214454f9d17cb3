"""What can be priced. Dates are in years from today, and the notional is 1."""

from __future__ import annotations

import itertools
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from spdecub import _checks
from spdecub._typing import Array
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.space.forward_curve import StateCurve
from spdecub.spaces.own_copy import call_on_state

_SAME_DATE = 1e-9  # years; dates made by np.arange differ by less


@dataclass(frozen=True)
class Claim:
    """`payoff(f)` paid at `expiry`, and any flows that are `certain`."""

    expiry: float
    payoff: Callable[[StateCurve], Any]
    certain: Flows | None = None

    def paid(self, f: StateCurve) -> Array:
        """The payoff on each curve, shape (batch or 1, 1)."""
        returned = call_on_state(self.payoff, f)
        amounts = np.asarray(returned)
        curves = len(f.coefficients)
        if amounts.dtype.kind not in "biuf" or amounts.shape not in ((), (1, 1), (curves,), (curves, 1)):
            raise ValueError(
                "expected one number per curve, made of f.at(x), f.discount(x) or f.zero_rate(x), got "
                f"{type(returned).__name__} of shape {amounts.shape}."
            )
        return amounts.reshape(-1, 1)


@dataclass(frozen=True, eq=False)
class Flows:
    """Fixed `amounts` at increasing `dates`. As a payoff, it is the right to take them at the first date."""

    dates: Array
    amounts: Array

    def value(self, curve: Curve) -> float:
        return float(self.amounts @ curve.discount(self.dates))

    def __call__(self, f: StateCurve) -> Array:
        waits = self.dates - self.dates[0]
        return np.maximum(sum(a * f.discount(x) for x, a in zip(waits, self.amounts, strict=True)), 0)


class Contract(ABC):
    """Anything that `Model.price` takes."""

    @abstractmethod
    def claims(self, curve: Curve) -> list[Claim]:
        """The contract as a sum of claims with one expiry each."""

    def quoting(self, curve: Curve) -> dict[str, Any]:
        """The forward, strike, expiry, annuity and kind by which a price is quoted as a volatility."""
        raise TypeError(
            f"a {type(self).__name__} has no implied volatility; caps, floors, caplets, floorlets, European "
            "swaptions and bond options do."
        )


@dataclass(frozen=True)
class Payoff(Contract):
    """Pays `function(f)` at `expiry`: one number per curve, from `f.at(x)`, `f.discount(x)` and the like."""

    expiry: float
    function: Callable[[StateCurve], Any]

    def __post_init__(self) -> None:
        _checks.non_negative("expiry", self.expiry)
        if not callable(self.function):
            raise TypeError(f"expected a function of the curve, `lambda f: ...`, got {self.function!r}.")

    def claims(self, curve: Curve) -> list[Claim]:
        return [Claim(self.expiry, self.function)]


@dataclass(frozen=True)
class ZeroBond(Contract):
    """Pays 1 at `maturity`. It is priced as E exp(−∫r), and so checks the model against today's curve."""

    maturity: float

    def __post_init__(self) -> None:
        _checks.non_negative("maturity", self.maturity)

    def claims(self, curve: Curve) -> list[Claim]:
        return [Claim(self.maturity, pays_one)]


def pays_one(f: StateCurve) -> float:
    """A zero bond's payoff."""
    return 1.0


@dataclass(frozen=True)
class BondOption(Contract):
    """The right to buy ("call") or sell ("put") the zero bond of `maturity` for `strike` at `expiry`."""

    expiry: float
    maturity: float
    strike: float
    kind: str = "call"

    def __post_init__(self) -> None:
        _schedule("expiry and maturity", [self.expiry, self.maturity])
        _checks.positive("strike", self.strike)
        _check_kind(self.kind, "call", "put")

    def claims(self, curve: Curve) -> list[Claim]:
        amounts = np.array([-self.strike, 1.0]) * (1 if self.kind == "call" else -1)
        return [_option(curve, Flows(np.array([self.expiry, self.maturity], dtype=float), amounts))]

    def quoting(self, curve: Curve) -> dict[str, Any]:
        near, far = curve.discount([self.expiry, self.maturity])
        return dict(forward=far / near, strike=self.strike, expiry=self.expiry, annuity=near, kind=self.kind)


@dataclass(frozen=True)
class Swaption(Contract):
    """The right to enter, at `expiry`, the swap that pays ("payer") or gets ("receiver") the rate `strike`.

    Each of the fixed `payments` accrues from the date before it. Without a strike it is at the money.
    """

    expiry: float
    payments: Sequence[float]
    strike: float | None = None
    kind: str = "payer"

    def __post_init__(self) -> None:
        if np.ndim(self.payments) != 1:
            raise TypeError(f"payments must be a list of dates such as [3, 4, 5], got {self.payments!r}.")
        dates = _schedule("expiry and payments", [self.expiry, *self.payments])
        object.__setattr__(self, "payments", dates[1:])
        _check_rate(self.strike)
        _check_kind(self.kind, "payer", "receiver")

    def claims(self, curve: Curve) -> list[Claim]:
        strike = self.quoting(curve)["strike"] if self.strike is None else self.strike
        return [_option(curve, _swap([self.expiry, *self.payments], strike, self.kind))]

    def quoting(self, curve: Curve) -> dict[str, Any]:
        dates = np.r_[self.expiry, self.payments]
        bonds = curve.discount(dates)
        annuity = np.diff(dates) @ bonds[1:]
        forward = (bonds[0] - bonds[-1]) / annuity
        strike = forward if self.strike is None else self.strike
        kind = "call" if self.kind == "payer" else "put"
        return dict(forward=forward, strike=strike, expiry=self.expiry, annuity=annuity, kind=kind)


@dataclass(frozen=True)
class _Optionlet(Contract):
    """A swaption with one payment."""

    expiry: float
    maturity: float
    strike: float | None = None
    _kind = "payer"

    def __post_init__(self) -> None:
        _schedule("expiry and maturity", [self.expiry, self.maturity])
        _check_rate(self.strike)

    def claims(self, curve: Curve) -> list[Claim]:
        return self._swaption().claims(curve)

    def quoting(self, curve: Curve) -> dict[str, Any]:
        return self._swaption().quoting(curve)

    def _swaption(self) -> Swaption:
        return Swaption(self.expiry, [self.maturity], self.strike, self._kind)


class Caplet(_Optionlet):
    """Pays δ (L − strike)⁺ at `maturity`, where L is the simple rate for the δ years from `expiry`.

    Without a strike it is at the money.
    """


class Floorlet(_Optionlet):
    """Pays δ (strike − L)⁺; see `Caplet`."""

    _kind = "receiver"


@dataclass(frozen=True)
class _Strip(Contract):
    """Options on the rates from each date to the next."""

    dates: Sequence[float]
    strike: float | None = None
    _kind = "payer"

    def __post_init__(self) -> None:
        if np.ndim(self.dates) != 1:
            raise TypeError(f"dates must be a list such as [1, 1.5, 2], got {self.dates!r}.")
        object.__setattr__(self, "dates", _schedule("dates", self.dates))
        _check_rate(self.strike)

    def claims(self, curve: Curve) -> list[Claim]:
        strike = self.quoting(curve)["strike"]
        return [
            _option(curve, _swap(period, strike, self._kind)) for period in itertools.pairwise(self.dates)
        ]

    def quoting(self, curve: Curve) -> dict[str, Any]:
        """The terms of each period, as arrays."""
        bonds = curve.discount(self.dates)
        annuities = np.diff(self.dates) * bonds[1:]
        strike = (bonds[0] - bonds[-1]) / annuities.sum() if self.strike is None else self.strike
        forwards, expiries = -np.diff(bonds) / annuities, np.array(self.dates[:-1])
        kind = "call" if self._kind == "payer" else "put"
        return dict(forward=forwards, strike=strike, expiry=expiries, annuity=annuities, kind=kind)


class Cap(_Strip):
    """A caplet from each of the `dates` to the next.

    Without a strike it is at the money: the strike is the swap rate over the same dates.
    """


class Floor(_Strip):
    """A floorlet from each of the `dates` to the next; see `Cap`."""

    _kind = "receiver"


@dataclass(frozen=True)
class BermudanSwaption(Contract):
    """The right to enter, at one of the `exercises`, the swap with the `payments` that are then left.

    Its price rests on an exercise rule that is fitted on other paths. `Price.exercise_error` bounds what that
    rule loses, and is part of `Price.error`.

    Args:
        exercises: Increasing dates, all before the last payment.
        payments: The fixed leg's dates. Each accrues from the payment before it, or from the exercise.
        strike: The fixed rate. By default, that of the first swap at the money.
        kind: "payer" or "receiver" of the fixed rate.

    Examples:
        >>> model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.hull_white(0.01, 0.1))
        >>> bermudan = hjm.BermudanSwaption(exercises=[2, 3, 4], payments=[3, 4, 5], strike=0.04)
        >>> print(f"{model.price(bermudan, rtol=1e-2, seed=0).value:.3f}")
        0.015
    """

    exercises: Sequence[float]
    payments: Sequence[float]
    strike: float | None = None
    kind: str = "payer"

    def __post_init__(self) -> None:
        for name in ("exercises", "payments"):
            if np.ndim(dates := getattr(self, name)) != 1 or not len(dates):
                raise TypeError(f"{name} must be a list of dates such as [2, 3, 4], got {dates!r}.")
        payments = _schedule("the first exercise and the payments", [self.exercises[0], *self.payments])[1:]
        exercises = _schedule(
            "the exercises and the last payment", [*self.exercises, payments[-1] - _SAME_DATE]
        )
        object.__setattr__(self, "exercises", exercises[:-1])
        object.__setattr__(self, "payments", payments)
        _check_rate(self.strike)
        _check_kind(self.kind, "payer", "receiver")

    def swaps(self, curve: Curve) -> list[Flows]:
        """What each exercise gives."""
        strike = Swaption(self.exercises[0], self.payments, self.strike).quoting(curve)["strike"]
        left = ([t, *(date for date in self.payments if date >= t + _SAME_DATE / 2)] for t in self.exercises)
        return [_swap(dates, strike, self.kind) for dates in left]

    def claims(self, curve: Curve) -> list[Claim]:
        """The European swaptions, of which the holder may use only one."""
        return [_option(curve, swap) for swap in self.swaps(curve)]


def _swap(dates: Sequence[float], strike: float, kind: str) -> Flows:
    """The swap from the first date, with fixed payments at the others."""
    payer = np.concatenate([[1.0], -strike * np.diff(dates)])
    payer[-1] -= 1
    return Flows(np.array(dates, dtype=float), payer if kind == "payer" else -payer)


def _option(curve: Curve, flows: Flows) -> Claim:
    """The right to take these flows.

    In the money it is the flows themselves plus the opposite option, which varies less: X⁺ = X + (−X)⁺.
    """
    if flows.value(curve) > 0:
        return Claim(float(flows.dates[0]), Flows(flows.dates, -flows.amounts), flows)
    return Claim(float(flows.dates[0]), flows)


def _schedule(name: str, dates: Sequence[float]) -> tuple[float, ...]:
    checked = tuple(_checks.non_negative(name, date) for date in dates)
    if len(checked) < 2 or any(later <= earlier for earlier, later in itertools.pairwise(checked)):
        raise ValueError(
            f"{name} must be two or more increasing dates, all in years from today, got {list(checked)}."
        )
    return checked


def _check_rate(strike: float | None) -> None:
    if strike is not None and abs(_checks.finite("strike", strike)) >= 1:
        raise ValueError(f"a strike of {strike:g} means {100 * strike:g} %; divide rates in percent by 100.")


def _check_kind(kind: str, *kinds: str) -> None:
    if kind not in kinds:
        raise ValueError(f"kind must be {' or '.join(map(repr, kinds))}, got {kind!r}.")
