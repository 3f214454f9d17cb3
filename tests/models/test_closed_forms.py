"""The linear models against their closed forms, and the closed forms against independent values."""

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import spdecub as sc

GBM = sc.models.geometric_brownian_motion(mu=0.1, sigma=0.3, x0=2)
OU = sc.models.ornstein_uhlenbeck(kappa=1.5, theta=0.3, sigma=0.4, x0=-1)


def energy(u):
    return (u**2).integral()


def test_geometric_brownian_motion_is_lognormal():
    law = stats.lognorm(0.3 * np.sqrt(2), scale=2 * np.exp(2 * (0.1 - 0.3**2 / 2)))
    assert list(GBM.exact_moments(2).values()) == pytest.approx(np.add(law.stats("mvsk"), [0, 0, 0, 3]))
    assert GBM.exact_call(2.5, 2) == pytest.approx(law.expect(lambda s: s - 2.5, lb=2.5))
    assert GBM.exact_call(1.5, 0) == pytest.approx(0.5)


@pytest.mark.parametrize("model", [GBM, OU])
@pytest.mark.parametrize("formula", [sc.cubature.ninomiya_victoir(1), sc.cubature.formula(5, 1)], ids=repr)
def test_flows_and_fields_give_the_exact_moments(model, formula):
    method = sc.Recombination(particles=5)
    result = sc.moments(
        model, lambda y: y[0], 1.0, steps=32, formula=formula, method=method, extrapolate=True
    )
    for name, exact in model.exact_moments(1.0).items():
        assert result[name].value == pytest.approx(exact, rel=2e-4, abs=1e-9)


@pytest.mark.parametrize(
    ("calculus", "mass", "square"),
    [("ito", 2 * np.pi, 8.30291000435), ("stratonovich", 6.96919297429, 10.38794061910)],
)
def test_linear_heat(calculus, mass, square):
    """The references solve the moment equations on 64 modes."""
    model = sc.models.linear_heat(calculus)
    assert [model.exact_mass(1), model.exact_energy(1)] == pytest.approx([mass, square], abs=1e-10)
    result = sc.expect(model, lambda u: (u.integral(), energy(u)), 1.0, rtol=3e-3, seed=0)
    assert (np.abs(result.value - [mass, square]) < result.error).all()


def test_additive_heat():
    model = sc.models.additive_heat(3)
    assert model.exact_energy(10) == pytest.approx((1 + 1 / 4 + 1 / 9) / (2 * np.pi**2))
    result = sc.expect(model, energy, 0.02, rtol=3e-3, seed=0)
    assert abs(result.value - model.exact_energy(0.02)) < result.error


def test_allen_cahn():
    """The reference, 3.7038 ± 0.0001, is from a separate multilevel quasi-Monte Carlo code."""
    result = sc.expect(sc.models.allen_cahn(), energy, 1.0, rtol=2e-3, seed=0)
    assert abs(result.value - 3.7038) < result.error + 1e-4


def test_replacing_a_parameter_keeps_the_closed_forms():
    assert GBM.replace(mu=0, initial=3).exact_moments(1)["mean"] == 3
    model = sc.models.linear_heat("stratonovich").replace(
        calculus="ito", space=sc.Fourier(8, length=2 * np.pi)
    )
    assert model.exact_mass(1) == pytest.approx(2 * np.pi)


def test_replacing_anything_else_gives_a_plain_equation():
    still = GBM.replace(noise=[], mu=0.545)
    assert type(still) is sc.SDE
    assert sc.expect(still, lambda y: y[0], 1.0, steps=1).value == pytest.approx(2 * np.exp(0.5))
    doubled = sc.models.linear_heat("ito").replace(initial=2.0)
    assert type(doubled) is sc.SPDE
    assert sc.expect(doubled, lambda u: u.integral(), 0.1, steps=2).value == pytest.approx(
        4 * np.pi, rel=1e-5
    )


def test_bad_replacements_are_refused():
    with pytest.raises(TypeError, match="volatility"):
        GBM.replace(volatility=0.2)
    with pytest.raises(ValueError, match="x0"):
        GBM.replace(initial=[1, 2])


@pytest.mark.parametrize(
    "model",
    [
        sc.models.linear_heat("ito", space=sc.Fourier(16)),
        sc.models.linear_heat("ito", space=sc.Cosine(16, length=2 * np.pi)),
        sc.models.additive_heat(space=sc.Sine(16, boundary=(1, 0))),
    ],
    ids=repr,
)
def test_a_closed_form_is_refused_on_another_domain(model):
    with pytest.raises(ValueError, match="the closed form holds for"):
        model.exact_energy(1.0)


def test_a_model_can_be_sent_to_a_worker():
    model = sc.models.heston(mu=0, kappa=0.5, theta=0.04, beta=1, rho=0, x0=0, v0=0.04)
    copy = cloudpickle.loads(cloudpickle.dumps(model))
    assert sc.expect(copy, lambda y: y[1], 1.0, steps=2).value == pytest.approx(0.04)
