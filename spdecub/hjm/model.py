"""The Heath–Jarrow–Morton model."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from functools import partial
from typing import Any, overload

import numpy as np
from numpy.typing import ArrayLike

from spdecub import _checks
from spdecub._typing import Times
from spdecub.engine.time_grid import Steps
from spdecub.equation.statement import SPDE
from spdecub.equation.vector_field import blamed_on
from spdecub.expectation.expect import split_options
from spdecub.expectation.sensitivities import checked_parameters
from spdecub.expectation.simulate import simulate
from spdecub.hjm import risk
from spdecub.hjm.contracts import Claim, Contract
from spdecub.hjm.curves.curve import Curve
from spdecub.hjm.equation import musiela, suits_own_step
from spdecub.hjm.factors import factors_of
from spdecub.hjm.horizon import horizon_of
from spdecub.hjm.portfolio import for_each
from spdecub.hjm.price import Price, prices
from spdecub.hjm.scenarios import Scenarios, record
from spdecub.hjm.space.curve_space import CurveSpace
from spdecub.spaces.field import spread


class Model:
    """df = (∂f/∂x + Σ_j σ_j ∫₀ˣ σ_j) dt + Σ_j σ_j dBʲ (Itô) for the forward rate f(t, x) at t + x.

    Args:
        curve: Today's curve.
        volatility: One σ_j per factor, as `lambda t, f: ...` or a number; lists within the list are spread
            out. `f` is a `ForwardCurve`, and σ_j may return a field, an array over `f.x` or a number.
        breaks: Times at which the volatilities jump. Steps end there, and read their own side of the jump.
    """

    def __init__(self, curve: Curve, volatility: Any, *, breaks: Times = ()) -> None:
        space = CurveSpace(curve, 1.0, size=4)
        self.curve, self.volatility = curve, volatility
        self._factors = factors_of(volatility, given := _checks.times("breaks", breaks))
        self.breaks = tuple(sorted({*given, *(time for factor in self._factors for time in factor.breaks)}))
        today = space.field(np.zeros((1, space.size)), 0.0, space.grid)
        for index, factor in enumerate(self._factors):
            with blamed_on(f"volatility[{index}]"):
                spread(space.grid, factor.sample(0.0, today))

    def equation(self, horizon: float, *, size: int = 32) -> SPDE:
        """The model as an `SPDE` on `CurveSpace(curve, horizon, size=size)`, for `expect` and `Layer`."""
        return musiela(CurveSpace(self.curve, horizon, size=size), self._factors)

    @overload
    def price(self, contracts: Contract, **options: Any) -> Price: ...
    @overload
    def price(self, contracts: Mapping[Any, Contract], **options: Any) -> dict[Any, Price]: ...
    @overload
    def price(self, contracts: Sequence[Contract], **options: Any) -> list[Price]: ...

    def price(
        self,
        contracts: Any,
        *,
        rtol: float | None = None,
        atol: float | None = None,
        size: int | None = None,
        **options: Any,
    ) -> Any:
        """The `Price` of a contract; or of a list or dict of them, from one run, in a list or dict.

        Args:
            contracts: Such as `Swaption(2, [3, 4, 5], 0.04)`.
            rtol: Run until each error ≤ atol + rtol · |value|. Default: 1e-3, or 0 if `atol` is given.
            atol: See `rtol`. A price that may be zero needs it.
            size: The number of nodes in maturity. By default, as many as the tolerance needs.
            options: Those of `expect`, such as `seed` and `workers`, or `steps`, `method` and `formula` in
                place of a tolerance.
        """
        run = split_options("price", {"rtol": rtol, "atol": atol, **options})
        return for_each(contracts, lambda listed: prices(self.curve, self._factors, listed, size, *run))

    def deltas(self, contracts: Any, tenors: ArrayLike, *, size: int | None = None, **options: Any) -> Any:
        """The change in a price per unit of each of today's zero rates, continuously compounded.

        A tenor's shift falls linearly to nothing at its neighbours, and is level beyond the first and the
        last tenor. So the deltas add up to that of a parallel shift. Strikes at the money stay as they are.

        Args:
            contracts: One, or a list or dict of them.
            tenors: Increasing maturities, in years.
            size: As for `price`.
            options: As for `price`. `rtol` goes by a contract's largest delta, and is 1e-2 by default.

        Returns:
            For each contract, `value` and `error` of shape (tenors,), with `converged` and the shared `run`.
            Multiply by 1e-4 for a basis point.

        Examples:
            >>> model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.hull_white(0.01, 0.1))
            >>> print(model.deltas(hjm.ZeroBond(5), tenors=[2, 5, 10], seed=0).value.round(1) + 0)
            [ 0.  -4.1  0. ]
        """
        years = np.array(
            [_checks.positive("tenors", each) for each in np.ravel(np.array(tenors, dtype=object))]
        )
        if not len(years) or (np.diff(years) <= 0).any():
            raise ValueError(f"tenors must be one or more increasing maturities in years, got {tenors!r}.")
        by, run = partial(risk.zero_rates, tenors=years), risk.options_of("deltas", options)
        measure = partial(risk.risks, self.curve, self._factors, by, years.tolist(), size, *run)
        return for_each(contracts, measure)

    def vegas(
        self,
        contracts: Any,
        volatility: Callable[..., object] | None = None,
        *,
        at: Mapping[str, float] | None = None,
        size: int | None = None,
        **options: Any,
    ) -> Any:
        """The change in a price per unit of relative change in each factor, or of named parameters.

        Args:
            contracts: One, or a list or dict of them.
            volatility: A function of named parameters, as for `calibrate`, in place of the model's own.
            at: The values of its parameters.
            size: As for `price`.
            options: As for `deltas`. With named parameters, `rtol` goes by each derivative itself.

        Returns:
            As `deltas` does, with an entry for each factor, or for each parameter in the order of `at`.

        Examples:
            >>> model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.hull_white(0.01, 0.1))
            >>> at = {"sigma": 0.01, "reversion": 0.1}
            >>> print(model.vegas(hjm.Caplet(2, 3), hjm.hull_white, at=at, seed=0).value.round(2))
            [ 0.45 -0.01]
        """
        run = risk.options_of("vegas", options)
        if volatility is None and at is None:
            if not self._factors:
                raise ValueError("this model has no volatility, so it has no vegas.")
            numbers = range(len(self._factors))
            return for_each(
                contracts,
                partial(risk.risks, self.curve, self._factors, risk.factor_sizes, numbers, size, *run),
            )
        if not callable(volatility) or at is None:
            raise TypeError(
                "give a function of named parameters and at= together, as hjm.hull_white, at={...}."
            )
        values = checked_parameters(at)
        given = Model(self.curve, volatility(**values), breaks=self.breaks)
        by = partial(risk.named_parameters, volatility=volatility, at=values, breaks=self.breaks)
        return for_each(
            contracts, partial(risk.risks, self.curve, given._factors, by, list(values), size, *run)
        )

    def scenarios(
        self,
        time: float,
        *,
        samples: int = 1000,
        maturities: ArrayLike = (0, 0.5, 1, 2, 3, 5, 7, 10),
        steps: Steps = 50,
        substeps: int | None = None,
        size: int = 48,
        seed: int | None = None,
    ) -> Scenarios:
        """Independent risk-neutral histories of the curve up to `time`, recorded after every step.

        Each step is cut into `substeps`; by default enough for means and deviations right to about 1 %.
        """
        x = np.array([_checks.non_negative("maturities", each) for each in np.ravel(maturities)])
        if not len(x):
            raise ValueError("maturities must hold at least one time to maturity, got none.")
        farthest = Claim(_checks.positive("time", time), lambda f: f.at(x.max()))
        space = CurveSpace(self.curve, horizon_of(self.curve, self._factors, [farthest]), size=size)
        equation = musiela(space, self._factors, suits_own_step(space, self._factors, time))
        paths = simulate(
            equation,
            time,
            samples=samples,
            steps=steps,
            substeps=substeps,
            observable=partial(record, x),
            seed=seed,
        )
        forwards, zero_rates, bank_account = np.split(paths.values, [len(x), 2 * len(x)], axis=-1)
        return Scenarios(paths.times, x, forwards, zero_rates, bank_account[..., 0], paths.seed)

    def __repr__(self) -> str:
        return f"<Model: {len(self._factors)} factor(s) on {self.curve!r}>"
