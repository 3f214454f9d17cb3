"""A builder that keeps its parameter where all its equations read it gets the derivative, or a refusal."""

import threading
from types import SimpleNamespace

import numpy as np
import pytest
from scipy import integrate, stats

import spdecub as sc
from spdecub import hjm

RUN = {"seed": 0, "workers": 1}
CAP = 0.0


def capped(read):
    """dx = min(y, cap) dt and dy = dB from 0, so the cap is far from the start."""
    terms = {"drift": lambda t, y: [np.minimum(y[1], read()), 0], "noise": [[0, 1]]}
    return sc.SDE(calculus="ito", initial=[0, 0], **terms)


def time_above(cap):
    return integrate.quad(lambda t: stats.norm.sf(cap / np.sqrt(t)), 0, 1)[0]


def check(estimate, exact):
    assert abs(estimate.value - exact) <= 1.5 * estimate.error <= 0.05 * abs(exact)


class Model:
    def __call__(self, cap):
        self.cap = cap
        return capped(lambda: self.cap)


def by_a_global(cap):
    global CAP
    CAP = cap
    return capped(lambda: CAP)


def by_one_equation(cap, table=np.zeros(1), built=[]):  # noqa: B006, B008
    table[0] = cap
    built[:] = built or [capped(lambda: table[0])]
    return built[0]


@pytest.mark.parametrize("build", [Model(), by_a_global, by_one_equation], ids=["object", "global", "array"])
def test_each_equation_keeps_its_own_value(build):
    assert time_above(0.5) == pytest.approx(0.2096, abs=1e-4)
    slopes = sc.sensitivities(build, lambda y: y[0], 1.0, at={"cap": 0.5}, rtol=2e-2, **RUN)
    check(slopes["cap"], time_above(0.5))


def test_initial_states_symbols_and_observables_keep_theirs():
    model = SimpleNamespace()

    def heat(a):
        model.a = a
        terms = {"calculus": "ito", "initial": lambda x: model.a * np.cos(x)}
        return sc.SPDE(sc.Fourier(8, 2 * np.pi), lambda k: -model.a * k**2, **terms)

    slopes = sc.sensitivities(heat, lambda u: model.a * u.at(0.0), 1.0, at={"a": 0.5}, refine=True, **RUN)
    check(slopes["a"], 0.75 * np.exp(-0.5))  # of a² exp(−a)


def test_a_volatility_keeps_its_own():
    shared, contract = SimpleNamespace(), hjm.Caplet(2, 3)

    def volatility(sigma):
        shared.sigma = sigma
        return lambda t, f: shared.sigma * np.exp(-0.1 * f.x)

    model = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), volatility(0.01))
    vega = model.vegas(contract, volatility, at={"sigma": 0.01}, **RUN)
    # At the money, the caplet is a put on a log-normal bond, and is worth P(2) (2 Φ(s/2) − 1).
    s = 0.01 * (1 - np.exp(-0.1)) / 0.1 * np.sqrt((1 - np.exp(-0.4)) / 0.2)
    assert vega.value[0] == pytest.approx(np.exp(-0.08) * stats.norm.pdf(s / 2) * s / 0.01, rel=2e-2)


def test_what_no_copy_keeps_apart_is_refused():
    class Settings:
        cap = sigma = 0.0

    def by_a_class(cap):
        Settings.cap = cap
        return capped(lambda: Settings.cap)

    def faint(cap):
        Settings.sigma = 1e-9 * cap
        return sc.SDE(noise=[lambda t, y: Settings.sigma], calculus="ito", initial=1.0)

    locked = SimpleNamespace(lock=threading.Lock())

    def beside_a_lock(cap):
        locked.cap = cap
        return capped(lambda: locked.cap)

    for build in by_a_class, faint, beside_a_lock:
        with pytest.raises(ValueError, match="share a parameter"):
            sc.sensitivities(build, lambda y: y[0], 1.0, at={"cap": 1.5}, rtol=0.1, **RUN)


def test_a_function_that_a_copy_would_change_is_left_as_it_is():
    missing = object()

    class Drift:
        def __init__(self, rate):
            self.rate, self.floor = rate, missing

        def __call__(self, t, y):
            return self.rate * y if self.floor is missing else 0 * y

    def growth(rate):
        return sc.SDE(drift=Drift(rate), calculus="ito", initial=1.0)

    check(sc.sensitivities(growth, lambda y: y[0], 1.0, at={"rate": 1.0}, **RUN)["rate"], np.e)
