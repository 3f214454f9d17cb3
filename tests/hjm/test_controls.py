"""Tables that control options at many dates."""

import numpy as np
import pytest
from scipy.stats import norm

from spdecub import hjm
from spdecub.execution.runner import Resources
from spdecub.expectation.request import Request
from spdecub.hjm.controls import Controlled
from spdecub.hjm.portfolio import Portfolio
from spdecub.observables.observer import Observer, named
from spdecub.sampling.coupling import Coupling
from spdecub.sampling.random_points import Sobol
from spdecub.sampling.samples import DrivenWalk
from spdecub.schemes.transitions import TRANSITIONS

CURVE = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
DATES, TENORS = np.array([0.5, 1, 2, 2.5, 4, 5, 6]), [1, 3, 6]
LOCAL = hjm.Model(CURVE, [hjm.bounded(0.012, 0.1), hjm.bounded(0.005, 0.7)], breaks=[1.3])
# It reads the curve in vain, so it takes the path of those that do and has Hull and White's prices.
DISGUISED = hjm.Model(CURVE, lambda t, f: 0.01 * np.exp(-0.1 * f.x) + 0 * f)


def samples(contracts, count, **changes):
    """With and without the tables, on the same independent paths."""
    portfolio = Portfolio(CURVE, LOCAL._factors, contracts, Request(), None, lambda price: 0, Resources())
    equation = portfolio.equation()
    observer = Observer(equation.dynamics, named(portfolio.book(is_rounded=True)))
    plan = portfolio.amend(portfolio.request.plan(equation, observer, np.array([portfolio.end])))
    assert isinstance(plan.problem.sampler, Controlled)
    coupling = Coupling(plan.grids[0].uneven().refined(), TRANSITIONS, **changes)
    route, random = DrivenWalk(coupling, Sobol(streamed=True)), np.random.default_rng(0)
    points = random.standard_normal((count, *route.shape(plan.problem)))
    drawn = points, random.integers(2**63, size=count, dtype=np.uint64)
    return next(route.samples(plan.problem, *drawn)), next(route(plan.problem, *drawn))


def cap_price(discount, strike):
    expiries, waits = DATES[:-1], np.diff(DATES)
    deviations = -0.1 * np.expm1(-0.1 * waits) * np.sqrt(-np.expm1(-0.2 * expiries) / 0.2)
    near, far = discount(expiries), (1 + strike * waits) * discount(DATES[1:])
    d = np.log(near / far) / deviations + deviations / 2
    return near @ norm.cdf(d) - far @ norm.cdf(d - deviations)


@pytest.mark.parametrize("level", [{}, {"joined": 2}, {"resolutions": (1, 0)}])
def test_what_they_take_off_has_mean_zero(level):
    controlled, plain = samples([hjm.Cap(DATES, 0.04), hjm.Floor(DATES[2:], 0.03)], 2**14, **level)
    taken = plain - controlled
    assert (np.abs(taken.mean(axis=0)) < 4 * taken.std(axis=0) / 2**7).all()


def test_they_take_most_of_the_scatter_but_leave_a_rare_payoff_alone():
    controlled, plain = samples([hjm.Cap(DATES, 0.04), hjm.Cap(DATES, 0.1)], 2**11)
    assert controlled[:, 0].std() < plain[:, 0].std() / 5
    assert np.array_equal(controlled[:, 1], plain[:, 1])


@pytest.mark.parametrize("strike", [0.02, 0.04, 0.06])
def test_prices_and_deltas_meet_closed_forms(strike):
    def shifted(shifts):
        return cap_price(lambda t: CURVE.discount(t) * np.exp(-t * np.interp(t, TENORS, shifts)), strike)

    cap, exact = hjm.Cap(DATES, strike), [(shifted(s) - shifted(-s)) / 2e-7 for s in 1e-7 * np.eye(3)]
    price = DISGUISED.price(cap, rtol=3e-4, seed=0, workers=1)
    assert price.converged and abs(price.value - shifted(np.zeros(3))) < 2 * price.error
    risk = DISGUISED.deltas(cap, TENORS, seed=0, workers=1)
    assert risk.converged and (np.abs(risk.value - exact) < 2 * risk.error).all()


def test_workers_and_checkpoints_give_the_same(tmp_path):
    cap, options = hjm.Cap(DATES, 0.04), {"rtol": 3e-3, "seed": 1}
    alone = LOCAL.price(cap, workers=1, **options).value
    assert LOCAL.price(cap, workers=2, checkpoint=tmp_path / "run", **options).value == alone
    assert LOCAL.price(cap, workers=1, checkpoint=tmp_path / "run", **options).value == alone
