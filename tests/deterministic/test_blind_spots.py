"""Problems on which a rule's own estimate is small and wrong."""

import numpy as np
import pytest
from scipy import integrate, stats

import spdecub as sc

RUN = {"seed": 0, "workers": 1}
BROWNIAN = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)


def energy(u):
    return (u**2).integral()


def covers(result, exact):
    return result.converged and abs(result.value - exact) <= result.error


def is_cubature(result):
    return result.settings["method"].startswith("cubature")


def test_levys_area_has_no_surplus_on_any_axis():
    noise = [lambda t, y: [1, 0, -y[1] / 2], lambda t, y: [0, 1, y[0] / 2]]
    area = sc.SDE(noise=noise, calculus="ito", initial=[0, 0, 0])
    result = sc.expect(area, lambda y: np.cos(y[2] / 10), 1.0, rtol=1e-5, method=sc.SparseGrid(), **RUN)
    assert is_cubature(result) and covers(result, 1 / np.cosh(0.05))


def test_a_product_of_two_brownian_bridges():
    plane = sc.SDE(noise=np.eye(2).tolist(), calculus="ito", initial=[0, 0])
    product = sc.at_times([0.5, 1], lambda a, b: b[0] ** 2 + ((2 * a - b)[0] * (2 * a - b)[1]) ** 2 / 100)
    result = sc.expect(plane, product, 1.0, rtol=1e-7, **RUN)
    assert is_cubature(result) and covers(result, 1.01)


def test_mass_beyond_the_first_nodes():
    result = sc.expect(BROWNIAN, lambda y: y[0] ** 2 + np.exp(8 * y[0] - 40), 1.0, rtol=1e-7, **RUN)
    assert is_cubature(result) and covers(result, 1 + np.exp(-8))


STANDARD_NORMAL_ENDS = {
    "one motion": BROWNIAN,
    "two motions": sc.SDE(noise=[0.6, 0.8], calculus="ito", initial=0.0),
    "a fading noise": sc.SDE(noise=[lambda t, y: 3**0.5 * (1 - t)], calculus="ito", initial=0.0),
}


@pytest.mark.filterwarnings("ignore::spdecub.errors.AccuracyWarning")
@pytest.mark.parametrize("method", [sc.SparseGrid(), sc.Tree()], ids=repr)
@pytest.mark.parametrize("equation", STANDARD_NORMAL_ENDS.values(), ids=STANDARD_NORMAL_ENDS)
@pytest.mark.parametrize(("centre", "height"), [(7, 1e3), (8, 1e5)])
def test_a_smooth_bump_beyond_all_first_nodes(centre, height, equation, method):
    def observable(y):
        return 1 + y[0] ** 2 + height * np.exp(-2 * (y[0] - centre) ** 2)

    mass = height / np.sqrt(5) * np.exp(-0.4 * centre**2)
    result = sc.expect(equation, observable, 1.0, rtol=mass / 20, method=method, budget=10**7, **RUN)
    assert is_cubature(result) and abs(result.value - 2 - mass) <= result.error


def test_a_tree_says_what_it_cannot_reach():
    def observable(y):
        return y[0] ** 2 + 1e3 * np.exp(-2 * (y[0] - 7) ** 2)

    with pytest.warns(sc.AccuracyWarning, match="a far feature"):
        sc.expect(BROWNIAN, observable, 1.0, rtol=1e-8, method=sc.Tree(), budget=10**7, **RUN)


@pytest.mark.parametrize("knot", [0.036, 0.631, 0.985])
@pytest.mark.parametrize("power", [1, 2, 3])
def test_a_volatility_that_bends_in_time(knot, power):
    def volatility(t):
        return 0.2 + 0.1 * np.sin(t) + 0.3 * np.maximum(t - knot, 0) ** power

    variance = integrate.quad(lambda t: volatility(t) ** 2, 0, 1, points=[knot], epsabs=1e-14)[0]
    equation = sc.SDE(noise=[lambda t, y: volatility(t)], calculus="ito", initial=0.0)
    result = sc.expect(equation, lambda y: y[0] ** 2, 1.0, rtol=1e-8, method=sc.SparseGrid(), **RUN)
    assert is_cubature(result) and covers(result, variance)


def test_data_that_bend_everywhere_are_sampled():
    knots = np.linspace(0, 1, 501)
    values = 1 + np.sin(knots) / 10
    equation = sc.SDE(noise=[lambda t, y: np.interp(t, knots, values)], calculus="ito", initial=0.0)
    result = sc.expect(equation, lambda y: y[0] ** 2, 1.0, rtol=1e-3, method=sc.SparseGrid(), **RUN)
    exact = integrate.quad(lambda t: (1 + np.sin(t) / 10) ** 2, 0, 1)[0]
    assert "not smooth in time" in result.explain() and covers(result, exact)


def test_a_needle_in_the_plane():
    plane, width = sc.SDE(noise=np.eye(2).tolist(), calculus="ito", initial=[0, 0]), 0.02

    def needle(y):
        return 1 + y[0] ** 2 + np.exp(-((y[0] - 1) ** 2 + (y[1] - 0.7) ** 2) / (2 * width**2))

    result = sc.expect(plane, needle, 1.0, rtol=1e-5, method=sc.SparseGrid(), **RUN)
    assert covers(result, 2 + width**2 / (1 + width**2) * np.exp(-1.49 / 2 / (1 + width**2)))


def test_a_discrete_law_is_sampled():
    equation = sc.SDE(noise=[1.0], calculus="ito", initial=[sc.Random(stats.poisson(2))])
    result = sc.expect(equation, lambda y: y[0] ** 2, 1.0, rtol=1e-3, method=sc.SparseGrid(), **RUN)
    assert "discrete law" in result.explain() and covers(result, 7)


def test_a_tree_does_not_lose_a_fast_mode_of_the_noise():
    noise = [lambda t, u: np.sin(np.pi * u.x) + 0.6 * np.sin(30 * np.pi * u.x)]
    equation = sc.SPDE(sc.Sine(32), 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    rates = 0.2 * (np.pi * np.array([1, 30])) ** 2
    result = sc.expect(equation, energy, 1.0, rtol=1e-5, method=sc.Tree(), **RUN)
    assert covers(result, [0.5, 0.18] @ (-np.expm1(-rates) / rates))


@pytest.mark.parametrize("method", [None, sc.SparseGrid()])
def test_refining_finds_a_far_mode_of_the_noise(method):
    noise = [lambda t, u: np.cos(u.x) + 0.05 * np.cos(100 * u.x)]
    equation = sc.SPDE(
        sc.Fourier(8, 2 * np.pi), 1e-4 * sc.laplacian, noise=noise, calculus="ito", initial=1.0
    )
    rates = 2e-4 * np.array([1, 100]) ** 2
    result = sc.expect(equation, energy, 1.0, rtol=1e-4, refine=True, method=method, **RUN)
    assert covers(result, np.pi * (2 + [1, 0.0025] @ (-np.expm1(-rates) / rates)))
