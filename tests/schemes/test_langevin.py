"""Kicks, moves and exact friction, for SDEs of second order."""

import math

import numpy as np
import pytest
import scipy.linalg

import spdecub as sc
from spdecub.engine.problem import Problem
from spdecub.equation.sde_forms import second_order
from spdecub.schemes.base import Step
from spdecub.schemes.langevin import LANGEVIN
from spdecub.schemes.rejection import take_step

COUPLED = np.array([[0, 0, 1, 0.2], [0, 0, 0, 0.5], [-2, 1, -0.7, 0.4], [1, -3, -0.4, -0.2]])
SHAPES = np.array([[0, 0, 0.6, 0.2]])


def sde(drift, noise=([0, 0.5],), initial=(1.0, 0.0)):
    return sc.SDE(drift=drift, noise=list(noise), calculus="ito", initial=list(initial))


def kicks(equation):
    return Problem.of(equation.dynamics, lambda y: y[0]).stepper(LANGEVIN)


def moments(matrix, shapes, start, time):
    """Of a linear equation, from Van Loan's block exponential."""
    zero = np.zeros_like(matrix)
    blocks = scipy.linalg.expm(time * np.block([[-matrix, shapes.T @ shapes], [zero, matrix.T]]))
    flow = blocks[len(matrix) :, len(matrix) :].T
    return flow @ start, flow @ blocks[: len(matrix), len(matrix) :]


def moments_of_steps(scheme, start, time, steps):
    """A step of a linear equation is a matrix, which unit vectors show."""
    h, width = time / steps, len(start)
    units = np.eye(width + len(scheme.labels(np.array([h]))))
    moved = take_step(scheme, Step(0.0, h), units[:, :width], scheme.draw(h, units[:, width:]))
    flow, mean, covariance = moved[:width].T, start, np.zeros((width, width))
    for _ in range(steps):
        mean, covariance = flow @ mean, flow @ covariance @ flow.T + moved[width:].T @ moved[width:]
    return mean, covariance


@pytest.mark.parametrize(
    ("drift", "friction"),
    [
        (lambda t, y: [y[1], -np.sin(y[0]) - 0.3 * y[1]], 0.3),
        (lambda t, y: [y[1] / 2, np.cos(t) * abs(y[0]) ** 3 / (1 + y[0] ** 2) - (y[1] - 1) * 2], 2),
        (lambda t, y: np.array([[0, 1], [-4, -0.1]]) @ y, 0.1),
        (lambda t, y: np.stack([y[1], -np.exp(y[0])]), 0),
    ],
)
def test_the_form_is_recognised(drift, friction):
    parts = second_order(sde(drift).dynamics)
    assert parts.is_position.tolist() == [True, False] and parts.friction.tolist() == [[0, 0], [0, -friction]]


@pytest.mark.parametrize(
    "equation",
    [
        sde(lambda t, y: [y[1], (1 - y[0] ** 2) * y[1] - y[0]]),
        sde(lambda t, y: [y[1], -y[0] - t * y[1]]),
        sde(lambda t, y: [y[1], -y[0] - np.clip(y[1], -1e9, 1e9)]),
        sde(lambda t, y: [y[1], -y[0] - (y[1] if t < 5 else 2 * y[1])]),
        sde(lambda t, y: [y[1], -y[0] - np.where(y[0] > 9, 1, 0) * y[1]]),
        sde(lambda t, y: [y[1], -y[0] - math.sin(t) * y[1]]),
        sde(lambda t, y: [y[1] + 1, -y[0]]),
        sde(lambda t, y: [y[1] + np.sin(t), -y[0]]),
        sde(lambda t, y: [y[1] - y[0], -y[0]]),
        sde(lambda t, y: [y[1], -y[0]], noise=[[0.1, 0.5]]),
        sde(lambda t, y: [y[1], -y[0]], noise=[lambda t, y: [0, y[0]]]),
        sde(lambda t, y: [y[1], -1j * y[0] * y[1]]),
    ],
)
def test_nothing_else_is_taken_for_it(equation):
    assert second_order(equation.dynamics) is None


def test_it_converges_at_order_two_to_the_exact_moments():
    start = np.array([1.0, -0.5, 0.0, 0.3])
    scheme, exact = kicks(sde(lambda t, y: COUPLED @ y, SHAPES, start)), moments(COUPLED, SHAPES, start, 2.0)
    errors = np.array(
        [
            [np.abs(ours - theirs).max() for ours, theirs in zip(found, exact, strict=True)]
            for found in (moments_of_steps(scheme, start, 2.0, steps) for steps in (32, 64, 128))
        ]
    )
    assert np.log2(errors[:-1] / errors[1:]) == pytest.approx(2, abs=0.02) and errors[-1].max() < 3e-4


def test_positions_have_the_exact_stationary_variance_on_long_steps():
    scheme = kicks(sde(lambda t, y: [y[1], -4 * y[0] - 1.5 * y[1]]))
    covariance = moments_of_steps(scheme, np.zeros(2), 120.0, 160)[1]
    assert covariance[0, 0] == pytest.approx(0.5**2 / (2 * 1.5 * 4), rel=1e-9)  # the convolution's accuracy


def exact_square(matrix, shapes, start, time, steps=150):
    """E y₀² of a linear equation, over steps that keep Van Loan's blocks in range."""
    covariance = moments(matrix, shapes, start, time / steps)[1]
    flow, spread = scipy.linalg.expm(time / steps * matrix), 0 * covariance
    for _ in range(steps):
        start, spread = flow @ start, flow @ spread @ flow.T + covariance
    return start[0] ** 2 + spread[0, 0]


@pytest.mark.parametrize("friction", [0.0, 2.0, 60.0, 300.0])
def test_a_run_meets_the_exact_value_whatever_the_friction(friction):
    """Long steps under strong friction would all have relaxed, long before the equation does."""
    equation = sde(lambda t, y: [y[1], -9 * y[0] ** 1 - friction * y[1]], [[0, 1.0]])  # no known linear one
    result = sc.expect(equation, lambda y: y[0] ** 2, 3.0, rtol=1e-2, seed=0, workers=1)
    exact = exact_square(np.array([[0, 1], [-9, -friction]]), np.array([[0, 1.0]]), np.array([1.0, 0]), 3.0)
    assert result.converged and result.step_error > 1e-9 and abs(result.value - exact) < result.error


@pytest.mark.parametrize("matrix", [COUPLED, COUPLED - np.diag([0, 0, 0, 900]), np.eye(4, k=1), COUPLED.T])
def test_a_linear_sde_has_no_step_error(matrix):
    start, rest = np.array([1.0, -0.5, 0.0, 0.3]), np.array([[0.3], [0], [-1], [2]])
    equation = sde(lambda t, y: matrix @ (y - rest), SHAPES, start + rest[:, 0])
    result = sc.expect(equation, lambda y: (y[0] - 0.3) ** 2, [0.5, 2.0], rtol=1e-3, seed=0, workers=1)
    exact = [exact_square(matrix, SHAPES, start, time) for time in (0.5, 2.0)]
    assert result.steps == (2,) and (result.step_error < 1e-12).all()
    assert (np.abs(result.value - exact) < 2 * result.error).all()


def test_a_parameter_may_leave_a_linear_sde_linear():
    def decay(rate):
        return sc.SDE(drift=lambda t, y: -rate * y, noise=[[0.5]], calculus="ito", initial=1.0)

    slope = sc.sensitivities(decay, lambda y: y[0] ** 2, 1.0, at={"rate": 1.0}, seed=0, workers=1)
    assert abs(slope.value - (-2 * np.exp(-2) + 0.25 * (1.5 * np.exp(-2) - 0.5))) < 2 * slope.error


def test_a_steep_wall_is_followed_to_the_gibbs_law():
    x = np.linspace(-3, 3, 2001)
    density = np.exp(-(x**8) / 8 * 2 * 2 / 2**2)
    equation = sde(lambda t, y: [y[1], -(y[0] ** 7) - 2 * y[1]], [[0, 2.0]], [0.0, 0.0])
    result = sc.expect(equation, lambda y: y[0] ** 2, 8.0, rtol=1e-2, seed=0, workers=1)
    assert result.converged and abs(result.value - density @ x**2 / density.sum()) < result.error


def test_one_shifted_equation_that_is_not_linear_keeps_the_steps():
    def decay(rate):
        drift = (lambda t, y: -rate * y) if rate >= 1 else lambda t, y: -rate * y**1
        return sc.SDE(drift=drift, noise=[[0.5]], calculus="ito", initial=1.0)

    slope = sc.sensitivities(decay, lambda y: y[0], 1.0, at={"rate": 1.0}, rtol=1e-2, seed=0, workers=1)
    assert slope.converged and abs(slope.value + np.exp(-1)) < 2 * slope.error
