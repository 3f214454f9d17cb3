"""Schemes on an equation's record, in single precision."""

import math

import numpy as np
import pytest
import scipy.stats

import spdecub as sc
from spdecub.backends.single_precision import SinglePrecision
from spdecub.engine.other_spaces import OtherSpaces
from spdecub.engine.problem import Problem
from spdecub.observables.observer import Observer
from spdecub.schemes.aligned_white import ALIGNED_WHITE
from spdecub.schemes.base import Step
from spdecub.schemes.linear_splitting import LINEAR_SPLITTING
from spdecub.schemes.mild import MILD
from spdecub.schemes.platen import PLATEN
from spdecub.schemes.rejection import take_step
from spdecub.schemes.splitting import MERGED_SPLITTING

CIRCLE, STEP = sc.Fourier(16, 2 * np.pi), Step(0.0, 0.05)
DIFFUSION = 0.1 * sc.laplacian


def cubic(t, u):
    return u - (1 + np.sin(u.x) ** 2) * u**3


def equation(space=CIRCLE, generator=DIFFUSION, drift=cubic, noise=None, initial=0.7, calculus="ito"):
    noise = noise or sc.WhiteNoise(0.1)
    return sc.SPDE(space, generator, drift=drift, noise=noise, calculus=calculus, initial=initial)


def problem_of(dealiased=True, observable=lambda u: 1.0, **changes):
    dynamics = equation(**changes).dynamics
    return Problem(dynamics, Observer(dynamics, {0: observable}), other_spaces=OtherSpaces(refine=dealiased))


def schemes(name="mild", **changes):
    """The cheapest of a family that applies; and the same in single precision, or None."""
    problem = problem_of(**changes)
    family = {
        "mild": [MILD],
        SPLITTING: [LINEAR_SPLITTING, MERGED_SPLITTING],
        DOUBLE: [PLATEN, ALIGNED_WHITE, MILD],
    }
    scheme = next(
        (each for each in family[name] if each.applies(problem.dynamics, problem.observer, 1)), MILD
    )
    usual, single = problem.stepper(scheme), problem.stepper(scheme, SinglePrecision())
    return usual, None if single is usual else single


def after(scheme, steps, step=STEP, state=None):
    state = np.repeat(scheme.dynamics.initial, 8, axis=0) if state is None else state
    shape = steps, 2, len(state), len(scheme.labels(np.array([step.h / 2])))
    for index, pair in enumerate(np.random.default_rng(0).standard_normal(shape)):
        step = step._replace(time=index * step.h)
        halves = (scheme.draw(step.h / 2, scheme.dynamics.layout.held(z)) for z in pair)
        state = take_step(scheme, step, state, scheme.join(step.h / 2, *halves), backward=None)
    return state


TWO_NOISES = [lambda t, u: 0.3 * np.cos(u.x) * u, lambda t, u: 0.2 * np.sin(2 * u.x)]
ONE_AMPLITUDE = [lambda t, u, j=j: 0.2 * np.sqrt(1 + u**2) * np.cos(j * u.x) for j in range(3)]
SPLITTING, DOUBLE = "merged splitting", "mild with double integrals"


EQUATIONS = pytest.mark.parametrize(
    "changes",
    [
        {},
        {"generator": DIFFUSION + sc.derivative(0)},
        {"noise": [lambda t, u: np.sin(u.x), 0.2]},
        {"noise": sc.WhiteNoise(0.1, operator=sc.derivative(0))},
        {"space": sc.Sine(15, np.pi), "initial": np.sin},
        {"space": sc.Cosine((9, 7), 3)},
        {"space": sc.Fourier((16, 12), 2 * np.pi)},
        {
            "generator": [[0, 1], [sc.laplacian, -0.3]],
            "drift": lambda t, w: (0, -np.sin(w[0]) * w[1] ** 2),
            "noise": sc.WhiteNoise(lambda t, w: (0, 0.3)),
            "initial": (np.sin, 1.0),
        },
        {"drift": lambda t, u: -u * u.diff(), "initial": np.sin},
        {"drift": lambda t, u: sc.laplacian(0.01 * u**3) - (u > 0.45) * u, "initial": np.sin},
        {"drift": lambda t, u: np.cos(3 * t) * u**2 + np.sin(u.x - t) * (t < 0.22)},
        {"drift": lambda t, u: t * np.sin(u.x), "noise": TWO_NOISES, "name": SPLITTING},
        {"drift": lambda t, w: (t, np.exp(-t) * w[0] ** 2), "initial": (0.5, np.sin), "noise": [(0.1, 0.2)]},
        {"drift": lambda t, u: -0.1 * u * (u**2).integral() + u.at(1.0) - 0.1 * u.integral()},
        {"drift": lambda t, u: -u * (u**2).integral(), "space": sc.Sine(15, np.pi), "initial": np.sin},
        {"drift": lambda t, u: (sc.identity - sc.laplacian).solve(u) ** 2 + sc.laplacian.solve(u**2).diff()},
        {"drift": lambda t, u: 0.01 * sc.laplacian(np.abs(u + 1)) - np.interp(u, [-2, 0, 2], [-1, 0, 3])},
        {"drift": lambda t, u: -np.sin(u.values) + u * ((u > 0) & 1)},
        {"noise": TWO_NOISES},
        {"noise": TWO_NOISES, "name": SPLITTING},
        {"noise": TWO_NOISES, "name": SPLITTING, "calculus": "stratonovich", "space": sc.Cosine((7, 5), 3)},
        {
            "drift": lambda t, u: u - (1 + 1j) * abs(u) ** 2 * u,
            "generator": (0.1 + 0.2j) * sc.laplacian,
            "noise": [lambda t, u: 0.3j * u, lambda t, u: 0.1 * u * u],
            "name": SPLITTING,
        },
        {"noise": TWO_NOISES[:1], "name": SPLITTING, "drift": None},
        {"noise": ONE_AMPLITUDE, "name": SPLITTING},
        {"noise": ONE_AMPLITUDE, "name": DOUBLE},
        {"noise": ONE_AMPLITUDE, "name": DOUBLE, "generator": DIFFUSION + sc.derivative(0)},
        {"noise": sc.WhiteNoise(lambda t, u: 0.3 * u), "name": DOUBLE, "drift": None},
        {
            "noise": sc.QWiener(spectrum=lambda k: 1 / (1 + k**2), amplitude=lambda t, u: np.sin(u)),
            "name": DOUBLE,
        },
        {
            "noise": sc.WhiteNoise(lambda t, w: (0.1 * w[1], 0.1)),
            "drift": lambda t, w: (w[1].diff() * w[0], -w[0]),
            "initial": (np.sin, np.cos),
        },
    ],
)


@EQUATIONS
def test_it_takes_the_schemes_own_steps_to_its_precision(changes):
    careful, single = schemes(**changes)
    assert after(single, 10).dtype == np.float32 and single.order == careful.order
    assert np.abs(after(single, 10) - after(careful, 10)).max() < 3e-6


def random_changes(random):
    """Any box, generator, drift, mixture of noises and scheme, for one component or two."""

    def one_of(*options):
        return options[random.integers(len(options))]

    kind, is_system = one_of(sc.Fourier, sc.Sine, sc.Cosine), random.random() < 0.3
    space = kind(one_of(12, 9, (6, 8), (4, 4, 5)), 3.0)
    drift = one_of(
        None,
        lambda t, u: 0.5 - u,
        lambda t, u: np.where((u > 0.31) & (u.x < 2), -u, np.exp(-(u**2))),
        lambda t, u: np.maximum(u, 0.1) * ((u.x < 1) ^ (u > 5)) - np.hypot(u, u.x),
        lambda t, u: 0.1 * (u**2).diff(),
    )
    amplitudes = 0.2, lambda t, u: 0.1 * np.cos(u.x), lambda t, u: 0.2 * u, lambda t, u: 0.1 * np.cos(u) * u.x

    def of_system(field, place):
        def both(t, w):
            own = field(t, w[0]) if callable(field) else field
            return (0, own) if place else (own, 0)

        return both if is_system and field is not None else field

    kinds = (
        lambda a: a,
        sc.WhiteNoise,
        lambda a: sc.QWiener(spectrum=lambda *k: 1 / (1 + k[0] ** 2), amplitude=a),
    )
    noise = [one_of(*kinds)(of_system(one_of(*amplitudes), one_of(0, 1))) for _ in range(one_of(1, 2, 3))]
    generator = DIFFUSION + (sc.derivative(0) if kind is sc.Fourier and random.random() < 0.4 else 0)
    return {
        "space": space,
        "generator": one_of(generator, [[0, 1], [generator, -0.2]]) if is_system else generator,
        "drift": of_system(drift, 1),
        "noise": noise,
        "initial": (0.7, 0.2) if is_system else 0.7,
        "name": one_of("mild", DOUBLE, SPLITTING if all(not hasattr(n, "terms") for n in noise) else "mild"),
    }


def test_it_does_so_on_random_equations():
    random, compared = np.random.default_rng(0), 0
    for _ in range(60):
        careful, single = schemes(**(changes := random_changes(random)))
        if single:
            ours, theirs, compared = after(single, 2), after(careful, 2), compared + 1
            assert ours.dtype == np.float32 and np.abs(ours - theirs).max() < 1e-5, changes
    assert compared > 30


def test_without_dealiasing_it_differs_only_by_what_the_space_leaves_out():
    def gap(n):
        mild, single = schemes(space=sc.Fourier(n, 2 * np.pi), noise=[0.1], initial=np.cos, dealiased=False)
        return np.abs(after(single, 10) - after(mild, 10)).max()

    assert gap(32) < 1e-5 < 1e-3 < gap(8)


@pytest.mark.parametrize(("changes", "sums"), [({}, 1), ({"noise": TWO_NOISES, "name": SPLITTING}, 3)])
def test_round_off_does_not_build_up_over_many_short_steps(changes, sums):
    """Each of a step's `sums` rounds the state by chance. A rounded exp(hA) would leave 5e-5."""
    mild, single = schemes(generator=DIFFUSION - 0.3, **changes)
    step = Step(0.0, 1e-4)
    assert np.abs(after(single, 2000, step) - after(mild, 2000, step)).max() < 3e-6 * np.sqrt(sums)


@pytest.mark.parametrize(
    "changes",
    [
        {"drift": lambda t, u, xi=sc.Random(scipy.stats.norm()): xi * u**2},  # noqa: B008
        {"observable": sc.path_integral(lambda t, u: u.norm())},
        {"drift": lambda t, u: math.cos(t) * u**2},
        {"drift": lambda t, u: u**2 if t < 1 else -u},
        {"noise": [lambda t, u: np.cos(t) * u]},
        {"drift": lambda t, u: u**2 if np.abs(u.values).max() < 100 else -u},
        {"drift": lambda t, u: u**2 if np.abs(u.values).max() < 1e8 else np.minimum(u**2, 1e16)},
        {"noise": [lambda t, u: 0.1 * u.diff()]},
        {"space": sc.Sine(15, boundary=(0, 1))},
        {"space": sc.Fourier(256)},
        {"initial": 1e20, "drift": lambda t, u: -np.sqrt(1 + u**2)},
    ],
)
def test_it_leaves_other_problems_alone(changes):
    assert schemes(**changes)[1] is None


def test_steep_states_halve_their_steps():
    mild, single = schemes()
    state = mild.dynamics.initial * np.array([[1], [12]])
    ours, theirs = (after(each, 2, state=state) for each in (single, mild))
    assert (np.abs(ours - theirs).max(axis=1) < 1e-6 * np.abs(theirs).max(axis=1)).all()


def disguised_energy(unit=1.0, modes=128, offset=10.0, kinds=None):
    """The drift is −u in disguise, so each mode is an Ornstein–Uhlenbeck process."""

    def drift(t, u):
        (set() if kinds is None else kinds).add(u.dtype)
        return unit * (offset - np.abs(u / unit + offset))

    rates = 2 + 0.2 * np.arange(1 - modes // 2, modes // 2) ** 2
    exact = 2 * np.pi * 0.7**2 * np.exp(-2) + 0.01 * (-np.expm1(-rates) / rates).sum()
    noise = sc.WhiteNoise(0.1 * unit)
    problem = equation(sc.Fourier(modes, 2 * np.pi), drift=drift, noise=noise, initial=0.7 * unit)
    result = sc.expect(problem, lambda u: ((u / unit) ** 2).integral(), 1.0, rtol=2e-3, seed=0, workers=1)
    assert result.converged and abs(result.value - exact) < result.error
    return result


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")  # the exact value is this space's own
@pytest.mark.parametrize("unit", [1e-42, 1e-11, 1e11, 1e38])
def test_states_of_any_size_give_the_right_mean(unit):
    disguised_energy(unit)


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")  # the exact value is this space's own
@pytest.mark.parametrize("offset", [10.0, 1e6, 1e9])
def test_a_drift_that_single_precision_spoils_still_gives_the_right_mean(offset):
    kinds = set()
    explanation = disguised_energy(offset=offset, kinds=kinds).explain()
    assert kinds == {np.dtype(float)} and (offset > 10 or "single precision" in explanation)


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize("offset", [10.0, 1e6])
def test_a_space_with_no_coarser_one_to_spare_follows_its_own_record(offset):
    """Eight noises drive the highest modes alone, each to a variance of (1 − exp(−2 rate)) / (2 rate)."""
    noise = [lambda t, u, k=k, w=w: w(k * u.x) for k in range(4, 8) for w in (np.sin, np.cos)]
    drift, rates = lambda t, u: offset - np.abs(u + offset), 1 + 0.1 * np.arange(4, 8) ** 2
    result = sc.expect(
        equation(drift=drift, noise=noise, initial=0.0), lambda u: (u**2).integral(), 1.0, rtol=4e-3, seed=0
    )
    assert (
        result.converged and abs(result.value - np.pi * (-np.expm1(-2 * rates) / rates).sum()) < result.error
    )
    assert "the given space less the given space (NumPy in single precision)" in result.explain()
