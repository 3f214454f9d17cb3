"""One random equation, written in many ways, has one value.

Drift, noise and integrand each have the form a(t) y + b(t) + c · max(y − k, 0), where a and b jump once.
"""

import bisect
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy.integrate import solve_ivp

import spdecub as sc

JUMP, END = 0.5, 1.0


@dataclass
class Term:
    slopes: tuple
    offsets: tuple
    bend: float
    kink: float

    @classmethod
    def drawn(cls, random, size):
        """It often vanishes or is additive at first, where a probe would see no more of it."""
        slopes, offsets = (size * random.uniform(0.3, 1, 2) * [random.integers(2), 1] for _ in range(2))
        return cls(tuple(slopes), tuple(offsets), size * random.uniform(-1, -0.3), random.uniform(1.1, 1.3))

    def at(self, t):
        return self.slopes[int(t >= JUMP)], self.offsets[int(t >= JUMP)]

    def with_numpy(self, t, y):
        slope, offset = (np.where(t < JUMP, *pair) for pair in (self.slopes, self.offsets))
        return slope * y + offset + self.bend * np.maximum(y - self.kink, 0)

    def with_branches(self, t, y):
        slope, offset = self.at(t)
        result = slope * y + offset if slope else offset
        if np.asarray(y).max() > self.kink:
            result = result + self.bend * np.maximum(y - self.kink, 0)
        return result

    def with_handlers(self, t, y):
        try:
            period = int(t / JUMP)
            slope, offset = self.slopes[period], self.offsets[period]
        except Exception:
            slope, offset = self.slopes[-1], self.offsets[-1]
        try:
            assert (np.asarray(y) <= self.kink).all()
        except Exception:
            return slope * y + offset + self.bend * np.maximum(y - self.kink, 0)
        return slope * y + offset

    def with_tables(self, t, y):
        period = bisect.bisect_right([JUMP], t)
        ramp = np.interp(y, [self.kink, self.kink + 1e3], [0, 1e3])
        return {0: self.slopes[0], 1: self.slopes[1]}[period] * y + self.offsets[period] + self.bend * ramp

    def with_values(self, t, y):
        values = getattr(y, "values", y)
        return self.with_numpy(t, values)

    def in_place(self, t, y):
        slope, offset = self.at(t)
        ramp = y - self.kink
        ramp[ramp < 0] = 0
        ramp *= self.bend
        ramp += slope * y
        return np.add(ramp, offset, out=ramp)

    def with_a_memory(self):
        last = {}

        def closure(t, y):
            if last.get("time") != t:
                last.update(time=t, late=math.floor(min(t / JUMP, 1)))
            late = last["late"]
            return self.slopes[late] * y + self.offsets[late] + self.bend * (y - self.kink) * (y > self.kink)

        return closure

    def spellings(self):
        methods = self.with_branches, self.with_handlers, self.with_tables, self.with_values, self.in_place
        return [self.with_numpy, *methods, self.with_a_memory()]


def mean(space, drift, noise, integrand, calculus, steps):
    """From a constant state, so that the SPDE is the SDE at each of its points."""
    terms = {"drift": drift, "noise": noise, "calculus": calculus, "initial": 1.0, "breaks": JUMP}
    if space is None:
        equation, observable = sc.SDE(**terms), sc.path_integral(integrand)
    else:
        equation = sc.SPDE(space, sc.laplacian, **terms)
        observable = sc.path_integral(lambda t, u: np.full_like(u, integrand(t, u)).integral())
    method = sc.MonteCarlo(8)
    return sc.expect(equation, observable, END, steps=steps, method=method, seed=0, workers=1).value


SPACES = pytest.mark.parametrize("space", [None, sc.Cosine(3)], ids=["SDE", "SPDE"])


@SPACES
@pytest.mark.parametrize("seed", range(4))
def test_all_spellings_of_a_random_equation_give_one_value(space, seed):
    random = np.random.default_rng(seed)
    terms = [Term.drawn(random, size) for size in (0.8, 0.3, 1.0)]
    calculus = ("ito", "stratonovich")[seed % 2]
    spellings = [term.spellings() for term in terms]
    plain = mean(space, spellings[0][0], spellings[1][:1], spellings[2][0], calculus, 8)
    orders = [random.permutation(each) for each in spellings]
    for drift, noise, integrand in zip(*orders, strict=True):
        assert mean(space, drift, [noise], integrand, calculus, 8) == pytest.approx(plain, rel=1e-6)


@SPACES
@pytest.mark.parametrize("seed", range(2))
def test_without_noise_that_value_is_the_ordinary_equations(space, seed):
    random = np.random.default_rng(seed)
    drift, integrand = Term.drawn(random, 0.8), Term.drawn(random, 1.0)

    def rates(t, state):
        return [drift.with_numpy(t, state[0]), integrand.with_numpy(t, state[0])]

    exact = solve_ivp(rates, (0, END), [1.0, 0.0], rtol=1e-10, atol=1e-12).y[1, -1]
    for pair in zip(drift.spellings(), integrand.spellings(), strict=True):
        assert mean(space, pair[0], [], pair[1], "ito", 64) == pytest.approx(exact, rel=1e-4)
