"""The mild steps that take the double integrals of one multiplicative noise."""

import itertools

import numpy as np
import pytest
from scipy.integrate import trapezoid
from scipy.linalg import expm

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.engine.scheme_choice import shortlist
from spdecub.schemes.aligned_white import AlignedWhite
from spdecub.schemes.base import Step
from spdecub.schemes.mild import MILD
from spdecub.schemes.platen import Platen
from spdecub.schemes.rejection import take_step

PI = np.pi


def energy(u):
    return (u**2).integral()


def scheme_of(equation):
    """The one that a run to a tolerance begins with."""
    problem = Problem.of(equation.dynamics, lambda u: 1.0)
    return problem.stepper(shortlist(problem, 1.0)[0])


def test_platens_step_has_order_two_and_the_right_limit():
    """E y² solves m′ = −2m + exp(2t) (1 + m), and the steps' expectation is taken by quadrature."""
    noise = [lambda t, y: np.exp(t) * np.sqrt(1 + y**2)]
    scheme = scheme_of(sc.SDE(drift=lambda t, y: -y, noise=noise, calculus="ito", initial=0.5))
    assert type(scheme) is Platen
    nodes, weights = np.polynomial.hermite_e.hermegauss(4)
    times = np.linspace(0, 0.4, 200001)
    growth = np.exp((np.exp(2 * times) - 1) / 2 - 2 * times)
    exact, errors = growth[-1] * (0.25 + trapezoid(np.exp(2 * times) / growth, times)), []
    for steps in (2, 4, 8):
        choices, h = np.array(list(itertools.product(range(4), repeat=steps))), 0.4 / steps
        state = np.full((len(choices), 1), 0.5)
        for index in range(steps):
            state = take_step(scheme, Step(index * h, h), state, scheme.draw(h, nodes[choices[:, [index]]]))
        errors.append(np.prod((weights / weights.sum())[choices], axis=1) @ state[:, 0] ** 2 - exact)
    assert np.log2(np.divide(errors[:-1], errors[1:])) == pytest.approx(2, abs=0.2)
    assert abs(4 * errors[2] - errors[1]) / 3 < 1e-4 * exact


def test_many_nonlinear_noises_against_their_pointwise_second_moment():
    shapes = [lambda x, j=j: 0.5 / j * np.sin(j * x) for j in range(1, 4)]
    noise = [lambda t, u, g=g: g(u.x) * np.sqrt(1 + u**2) for g in shapes]
    equation = sc.SPDE(sc.Fourier(64, 2 * PI), 0 * sc.laplacian, noise=noise, calculus="ito", initial=np.cos)
    assert type(scheme_of(equation)) is Platen
    x = np.arange(256) * 2 * PI / 256
    exact = 2 * PI * np.mean((1 + np.cos(x) ** 2) * np.exp(sum(g(x) ** 2 for g in shapes)) - 1)
    result = sc.expect(equation, energy, 1.0, rtol=2e-3, seed=0, workers=1)
    assert result.converged and abs(result.value - exact) < result.error


@pytest.mark.parametrize("space", [sc.Fourier(8), sc.Sine(6), sc.Cosine(6)], ids=repr)
def test_turning_white_noise_keeps_the_law_of_a_step(space):
    """On a short step the double integral is slight, so the two schemes inject one covariance."""
    noise = sc.WhiteNoise(lambda t, u: np.sin(3 * u))
    equation = sc.SPDE(space, sc.laplacian, noise=noise, calculus="ito", initial=lambda x: np.sin(7 * x) + x)
    dynamics, h, covariances = equation.dynamics, 1e-14, []
    aligned, plain = scheme_of(equation), Problem.of(dynamics, energy).stepper(MILD)
    assert type(aligned) is AlignedWhite
    for scheme in (aligned, plain):
        states = np.repeat(dynamics.initial, dynamics.dimension, axis=0)
        moves = (take_step(scheme, Step(0, h), states, scheme.draw(h, np.eye(len(states)))) - states) / h**0.5
        covariances.append(moves.T @ moves)
    assert covariances[0] == pytest.approx(covariances[1], abs=1e-4)


def test_the_anderson_model_between_walls_against_its_two_point_equation():
    """Finite differences on two grids, extrapolated in the spacing."""

    def energy_on(n):
        second = (np.eye(n, k=1) + np.eye(n, k=-1) - 2 * np.eye(n)) * (n + 1) ** 2 / 2
        generator = (
            np.kron(second, np.eye(n)) + np.kron(np.eye(n), second) + (n + 1) * np.diag(np.eye(n).ravel())
        )
        start = np.sin(PI * np.arange(1, n + 1) / (n + 1))
        return np.trace((expm(0.2 * generator) @ np.kron(start, start)).reshape(n, n)) / (n + 1)

    noise = sc.WhiteNoise(lambda t, u: u)
    equation = sc.SPDE(
        sc.Sine(8), sc.laplacian / 2, noise=noise, calculus="ito", initial=lambda x: np.sin(PI * x)
    )
    result = sc.expect(equation, energy, 0.2, rtol=2e-2, refine=True, seed=0, workers=1)
    assert result.converged and abs(result.value - (4 * energy_on(23) - energy_on(11)) / 3) < result.error
