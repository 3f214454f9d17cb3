"""Derivatives of prices by the curve and by the volatility."""

from __future__ import annotations

import os
import warnings
from collections.abc import Callable, Hashable, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any, cast

import numpy as np

from spdecub._console import printable
from spdecub._typing import Array
from spdecub.engine.outcome import RunErrors
from spdecub.equation.statement import SPDE
from spdecub.errors import AccuracyWarning
from spdecub.execution.runner import Resources
from spdecub.expectation.builder import Builder
from spdecub.expectation.differentiation import Derivatives, Parameters, Posed, Shifts
from spdecub.expectation.expect import split_options
from spdecub.expectation.request import Request
from spdecub.expectation.result import Estimate, Result, errors_of
from spdecub.expectation.shares import OtherPart
from spdecub.hjm.contracts import Contract
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.curves.shifted import ShiftedCurve
from spdecub.hjm.factors import Factor, factors_of, is_gaussian
from spdecub.hjm.portfolio import Portfolio, needs_rule
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.hjm.space.shifted_rows import ShiftedRows
from spdecub.observables.observer import named
from spdecub.thresholds import LEAST_ROOM, RISK_RTOL, SPACE_SHARE

_JUMP_HANDICAP = 3  # on the work of the part through the payoffs, if exercise rules make its levels noisy too
_FIRST_PARTS_TIME = 0.8  # of seconds=, by which the first of two parts must have ended
_ORDER = 1.75  # a price is smooth in curve and volatility, so 2, less a margin for the terms beyond
_RATE_SCALE = 0.04  # a move of rates that alters an option a good deal
_SLIGHT_SCALE = 1e-3  # where samples cannot jump, a shift this much smaller costs nothing, and has no error
_SHIFT_NODES = 16, 32  # on fewer, a narrow shift leaks to far maturities; more are left to the finer levels
_RULE_SHARE = 0.02  # of rtol times the price, for an exercise rule's loss: differencing magnifies it


@dataclass(frozen=True, eq=False, repr=False)
class Risk:
    """What `Model.deltas` and `Model.vegas` return. The arrays run over `by`."""

    contract: Contract
    by: tuple[Hashable, ...]
    """The tenors, the factors' numbers or the parameters' names."""
    value: Array
    error: Array
    """A 95 % bound on the errors of sampling, time steps, space, differencing and early exercise together."""
    converged: bool | None
    """Whether these meet the tolerance; None if the method was chosen by hand."""
    run: Result
    """The derivatives of all contracts of the call, with the seed and the cost. It can be saved."""

    def __repr__(self) -> str:
        rows = [
            f"{by!s:>10} {v:13.6g} ± {e:.2g}"
            for by, v, e in zip(self.by, self.value, self.error, strict=True)
        ]
        return printable("\n".join(rows + ["NOT CONVERGED"] * (self.converged is False)))


def options_of(caller: str, options: Mapping[str, Any]) -> tuple[Request, int | None, Resources]:
    """The options of `expect`, with the tolerance that risk gets by default."""
    if all(options.get(name) is None for name in ("rtol", "atol", "steps")):
        options = {**options, "rtol": RISK_RTOL}
    return split_options(caller, options)


def risks(
    curve: Curve,
    factors: Sequence[Factor],
    parts_of: Callable[[Portfolio], list[Parameters]],
    by: Sequence[Hashable],
    size: int | None,
    request: Request,
    seed: int | None,
    resources: Resources,
    contracts: Sequence[Contract],
) -> list[Risk]:
    """The derivatives as sums of one or two parts. Those that the parameters leave out are zero."""
    tolerance = request.tolerance
    portfolio = Portfolio(
        curve,
        factors,
        contracts,
        request,
        size,
        lambda price: _RULE_SHARE * (tolerance.rtol or RISK_RTOL) * price,
        resources,
    )
    request, resources, parts = portfolio.request, portfolio.resources, parts_of(portfolio)
    if request.steps is None:
        share = 1 - SPACE_SHARE * bool(size)
        request = replace(request, rtol=share * tolerance.rtol, atol=share * tolerance.atol)
    parts = [replace(each, amend=portfolio.amend, order=_ORDER) for each in parts]
    first = Derivatives(parts[0], portfolio.end, request, resources)
    if len(parts) == 1:
        run = first.run(seed, resources, not request.refine)
    else:
        second = Derivatives(parts[1], portfolio.end, request, resources, first.choice.slopes.ravel())
        run = _sum(first, second, _JUMP_HANDICAP if portfolio.losses.any() else 1, request, seed, resources)
    values, errors = np.zeros((2, len(contracts), len(by)))
    values[:, : len(run)], errors[:, : len(run)] = (each.T for each in _values_and_errors(run))
    sizes = np.abs(values).max(axis=1, keepdims=True) if parts[0].are_alike else np.abs(values)
    is_met = (errors <= tolerance.allowed(sizes)).all(axis=1) & (values.any(axis=1) | bool(run.converged))
    is_met &= "stopped" not in run.settings
    if run.converged and len(parts) == 1:
        is_met |= request.refine  # the run knows which values are zero but for round-off
    elif run.converged and not is_met.all():
        advice = "the tolerance was not met by the two parts of the deltas together. Raise it, or size=."
        warnings.warn(advice, AccuracyWarning, stacklevel=4)
    return [
        Risk(contract, tuple(by), value, error, None if run.converged is None else bool(met), run)
        for contract, value, error, met in zip(contracts, values, errors, np.ravel(is_met), strict=True)
    ]


def _values_and_errors(run: Result) -> tuple[Array, Array]:
    """Each of shape (parameters, contracts)."""
    slopes = [run[name] for name in run]
    errors = [each.sampling_error + each.step_error + each.space_error for each in slopes]
    return np.array([each.value for each in slopes]), np.array(errors)


def _sum(
    first: Derivatives,
    second: Derivatives,
    handicap: float,
    request: Request,
    seed: int | None,
    resources: Resources,
) -> Result:
    """The parts share the tolerance as their pilot runs advise. The second gets all that the first leaves.

    Errors e that add up cost (scatter / e)² samples. That is least if e³ goes by the cost of a unit error.
    The second part takes paths of its own, so the noise in the errors adds in squares, and less is reserved.
    """
    near, far = first.choice, second.choice
    # Of what a few paths allow, the guess that leaves the smallest sum, and so the smallest tolerance.
    guess = np.clip(-near.slopes[0], far.slopes[0] - far.noise[0] / 2, far.slopes[0] + far.noise[0] / 2)
    allowed = request.tolerance.allowed(np.abs(near.slopes[0] + guess).max(axis=0))
    ours = np.cbrt(handicap * first.work * near.paths * near.noise[0].max(axis=0) ** 2)
    theirs = np.cbrt(second.work * far.paths * far.noise[0] ** 2)
    share = np.minimum(theirs / (ours + theirs + 1e-100), 0.6)
    share *= np.clip(1 - (near.bias[0] + far.bias[0]) / (allowed + 1e-100), 0, 1)
    rest = OtherPart(
        guess.ravel(), far.bias[0].ravel(), reserved=np.maximum(share**1.5, 1.2 * LEAST_ROOM).ravel()
    )
    halved = replace(resources, seconds=resources.seconds and _FIRST_PARTS_TIME * resources.seconds)
    run = first.run(seed, halved, not request.refine, rest)
    if resources.checkpoint:
        resources = replace(resources, checkpoint=f"{os.fspath(resources.checkpoint)}.2")
    values, errors = _values_and_errors(run)
    parts = zip(*map(errors_of, run.values()), strict=True)
    sampled = RunErrors(*map(np.ravel, parts)) if request.steps is None else None
    known = OtherPart(values.ravel(), errors.ravel(), sampled)
    return _added(run, second.run(run.seed, resources, not request.refine, known), sampled is not None)


def _added(first: Result, second: Result, are_independent: bool) -> Result:
    estimates = {}
    for name, estimate in first.items():
        arrays = {key: array + second[name].arrays[key] for key, array in estimate.arrays.items()}
        if are_independent:
            ours, theirs = errors_of(estimate), errors_of(second[name])
            arrays["sampling_error"], arrays["step_error"] = map(np.asarray, ours.joined(theirs)[:2])
            arrays["error"] -= ours.saved_beside(theirs)
        estimates[name] = Estimate(arrays)
    return replace(
        first,
        estimates=estimates,
        converged=first.converged and second.converged,
        settings={**second.settings, **first.settings},
        cost=first.cost + second.cost,
        cpu_time=first.cpu_time + second.cpu_time,
        wall_time=first.wall_time + second.wall_time,
        _journal=first._journal + second._journal,
    )


def zero_rates(portfolio: Portfolio, tenors: Array) -> list[Parameters]:
    """The zero rates at the tenors, but for those whose shift begins beyond all dates that matter.

    They act through the payoffs, where all shifts share one path, and through any volatility that reads the
    curve. There each shift needs paths of its own, but that part is small, and so needs few.
    """
    count, book = int(np.searchsorted(tenors, portfolio.horizon)) + 1, portfolio.book()
    # Forward rates jump at the tenors, and so does a volatility that reads the short rate.
    factors = [Factor(each.volatility, (*each.breaks, *tenors.tolist())) for each in portfolio.factors]

    dates, sizes = portfolio.payments()
    nodes = int(np.clip(2 * (sizes > 0.25).sum(), *_SHIFT_NODES))  # enough to meet all large payments

    @cache
    def curve(shifts: Shifts) -> Curve:
        return ShiftedCurve(portfolio.curve, tenors, np.pad(shifts, (0, len(tenors) - len(shifts))))

    def in_payoffs(choices: Sequence[Shifts]) -> list[Posed]:
        return [(equation, portfolio.book([curve(shifts) for shifts in choices], is_rounded=is_rounded))]

    def in_volatilities(choices: Sequence[Shifts]) -> list[Posed]:
        return [(portfolio.equation(curve(shifts), factors, None, nodes), book) for shifts in choices]

    def stack(choices: Sequence[Shifts]) -> Posed:
        shifts = np.pad(choices, ((0, 0), (0, len(tenors) - len(choices[0]))))
        rows = partial(ShiftedRows, tenors, shifts, dates, sizes)
        return portfolio.equation(None, factors, rows, nodes), portfolio.book(
            (), len(choices) // 2, is_rounded
        )

    equation = portfolio.equation()
    reads_curve = not is_gaussian(cast(CurveSpace, equation.space), portfolio.factors)
    is_rounded = reads_curve and portfolio.has_own_step and portfolio.request.steps is None
    scales: dict[Hashable, float] = dict.fromkeys(tenors[:count].tolist(), _RATE_SCALE)
    slight = (
        {tenor: _SLIGHT_SCALE * scale for tenor, scale in scales.items()} if portfolio.is_standard else scales
    )
    first = Parameters(
        scales,
        in_payoffs,
        key=_by_parameter,
        are_alike=True,
        uncertainty=portfolio.losses.tolist(),
    )
    if is_rounded and not any(map(needs_rule, portfolio.contracts)):
        first = replace(first, scales=slight)
    if not reads_curve:
        return [first]
    second = Parameters(scales, in_volatilities, key=_by_parameter, are_alike=True)
    return [
        first,
        replace(second, stack=stack, scales=slight) if portfolio.has_own_step else second,
    ]


def factor_sizes(portfolio: Portfolio) -> list[Parameters]:
    """The ε_j in (1 + ε_j) σ_j."""
    book = portfolio.book()

    def scaled(shifts: Shifts) -> list[Factor]:
        pairs = zip(portfolio.factors, shifts, strict=True)
        return [Factor(_Scaled(factor, 1 + shift), factor.breaks) for factor, shift in pairs]

    def pose(choices: Sequence[Shifts]) -> list[Posed]:
        return [(portfolio.equation(factors=scaled(shifts)), book) for shifts in choices]

    scales: dict[Hashable, float] = dict.fromkeys(range(len(portfolio.factors)), 1.0)
    return [
        Parameters(scales, pose, key=_by_parameter, are_alike=True, uncertainty=portfolio.losses.tolist())
    ]


def named_parameters(
    portfolio: Portfolio,
    volatility: Callable[..., object],
    at: Mapping[str, float],
    breaks: tuple[float, ...],
) -> list[Parameters]:
    """The arguments of a function that returns volatilities."""

    def equation(**values: float) -> SPDE:
        return portfolio.equation(factors=factors_of(volatility(**values), breaks))

    builder = Builder(equation, named(portfolio.book()), dict(at), portfolio.end)
    scales: dict[Hashable, float] = {name: abs(value) for name, value in at.items()}
    uncertainty = portfolio.losses.tolist()
    return [Parameters(scales, builder.pose, builder.admits, _by_parameter, uncertainty=uncertainty)]


@dataclass(frozen=True)
class _Scaled:
    factor: Factor
    scale: float

    def __call__(self, t: float, f: object) -> object:
        return self.scale * self.factor.sample(t, f)


def _by_parameter(observable: Hashable, parameter: Hashable) -> Hashable:
    return parameter
