"""Weak orders on non-commuting noise, against the closed equations for the first two moments."""

import numpy as np
import pytest
from scipy.linalg import expm

import spdecub as sc
from spdecub import cubature

TIME = 0.2  # short, so that the few steps that a tree allows are asymptotic for the SPDE
A = np.array([[-0.5, 0.4], [-0.3, -0.2]])
NOISE = [np.array([[0.5, 0.0], [0.3, -0.2]]), np.array([[0.0, 0.6], [-0.1, 0.3]])]
FORMULAS = {
    "Lyons-Victoir 3": (cubature.lyons_victoir(2, 3), 1),
    "Ninomiya-Victoir 3": (cubature.ninomiya_victoir(2, 3), 1),
    "Lyons-Victoir 5": (cubature.lyons_victoir(2, 5), 2),
    "Ninomiya-Victoir 5": (cubature.ninomiya_victoir(2, 5), 2),
}


def second_moment(drift, noise, start, time):
    """E y yᵀ for the Stratonovich equation dy = drift y dt + Σ noise_j y ∘ dB^j."""
    ito, one = drift + sum(b @ b for b in noise) / 2, np.eye(len(start))
    generator = np.kron(ito, one) + np.kron(one, ito) + sum(np.kron(b, b) for b in noise)
    return (expm(time * generator) @ np.kron(start, start)).reshape(one.shape)


def ordinary():
    noise = [lambda t, y, b=b: b @ y for b in NOISE]
    equation = sc.SDE(drift=lambda t, y: A @ y, noise=noise, calculus="stratonovich", initial=[1.0, 0.5])
    return equation, lambda y: y[0] ** 2, second_moment(A, NOISE, np.array([1.0, 0.5]), TIME)[0, 0]


def partial():
    """Multiplicative and additive noise; the constant 1 rides along as a last component."""
    x, k = np.arange(21) * 2 * np.pi / 21, np.fft.fftfreq(21, 1 / 21)
    drift = np.pad(np.fft.ifft(-0.3 * k**2 * np.fft.fft(np.eye(21))).real, (0, 1))
    multiply, add = (
        np.diag(np.r_[0.8 * np.sin(x), 0]),
        np.outer(np.r_[0.6 + 0.5 * np.sin(x), 0], np.eye(22)[-1]),
    )
    moment = second_moment(drift, [multiply, add], np.r_[1 + 0.5 * np.sin(x), 1], TIME)
    equation = sc.SPDE(
        sc.Fourier(20, length=2 * np.pi),
        0.3 * sc.laplacian,
        noise=[lambda t, u: 0.8 * np.sin(u.x) * u, lambda t, u: 0.6 + 0.5 * np.sin(u.x)],
        calculus="stratonovich",
        initial=lambda x: 1 + 0.5 * np.sin(x),
    )
    return equation, lambda u: (u**2).integral(), 2 * np.pi * moment.diagonal()[:-1].mean()


@pytest.mark.parametrize("problem", [ordinary, partial])
@pytest.mark.parametrize("name", FORMULAS)
def test_weak_order_and_limit(name, problem):
    (formula, order), (equation, observable, exact) = FORMULAS[name], problem()
    # On the linear SDE, keeping second moments gives the tree's own value on any number of steps.
    method, steps = (sc.Recombination(2), 16) if problem is ordinary else (sc.Tree(), 4 // order)
    coarse, fine = (
        sc.expect(equation, observable, TIME, steps=n, formula=formula, method=method, seed=0).value - exact
        for n in (steps, 2 * steps)
    )
    assert np.log2(coarse / fine) == pytest.approx(order, abs=0.25)
    assert abs(fine + (fine - coarse) / (2**order - 1)) < 0.25 * abs(fine)


def test_exponential_euler_keeps_the_calculus_and_the_order():
    equation, observable, exact = ordinary()
    options = {
        "formula": cubature.lyons_victoir(2, 3),
        "integrator": sc.ExponentialEuler(),
        "method": sc.Tree(),
    }
    coarse, fine = (sc.expect(equation, observable, TIME, steps=n, **options).value - exact for n in (4, 8))
    assert np.log2(coarse / fine) == pytest.approx(1, abs=0.2)
    assert abs(2 * fine - coarse) < 0.2 * abs(fine)


@pytest.mark.parametrize(
    "integrator", [sc.ExponentialEuler(), sc.ExponentialRungeKutta(), sc.ExponentialRungeKutta(6)], ids=repr
)
def test_deterministic_order_on_a_bernoulli_equation(integrator):
    equation = sc.SPDE(sc.Fourier(4), -2 * sc.identity, drift=lambda t, u: u**2, calculus="ito", initial=0.8)
    exact = 2 / (1 + 1.5 * np.exp(2))
    coarse, fine = (
        sc.expect(equation, lambda u: u.at(0), 1.0, steps=n, integrator=integrator).value - exact
        for n in (8, 16)
    )
    assert np.log2(abs(coarse / fine)) == pytest.approx(integrator.order, abs=0.35)


def test_stiffness_does_not_limit_the_step():
    equation = sc.SPDE(
        sc.Sine(512), 1e6 * sc.laplacian, drift=lambda t, u: np.sin(np.pi * u.x), calculus="ito", initial=1.0
    )
    assert sc.expect(equation, lambda u: u.at(0.5), 1.0, steps=1).value == pytest.approx(1e-6 / np.pi**2)


def test_a_steep_drift_takes_shorter_steps_instead_of_blowing_up():
    equation = sc.SDE(drift=lambda t, y: -(y**3), calculus="ito", initial=10.0)
    assert sc.expect(equation, lambda y: y[0], 1.0, steps=1).value == pytest.approx(2.01**-0.5, rel=5e-2)


@pytest.mark.parametrize("steps", [2, 8])
def test_the_mild_form_reads_the_drift_on_its_own_side_of_a_break(steps):
    terms = {"drift": lambda t, u: 1.0 * (t < 0.5) + 0 * np.sin(u), "noise": sc.WhiteNoise(1e-9)}
    equation = sc.SPDE(sc.Fourier(4), sc.laplacian, calculus="ito", initial=0.0, breaks=[0.5], **terms)
    mass = sc.expect(equation, lambda u: u.integral(), 1.0, steps=steps, method=sc.MonteCarlo(16), seed=0)
    assert mass.value == pytest.approx(0.5, abs=1e-8)
