"""Pathwise errors against closed forms, and paths from given increments."""

import numpy as np
import pytest

import spdecub as sc

RUN = {"time": 1.0, "strong": True, "seed": 0, "workers": 1}


def test_levy_areas_leave_order_one_half():
    """For ∫ B¹ dB², a step in one order and its halves in alternating orders differ by one ΔB¹ ΔB²."""
    area = sc.SDE(noise=[[1, 0], lambda t, y: [0, y[0]]], calculus="ito", initial=[0, 0])
    study = sc.convergence_in_time(area, lambda y: y, steps=[4, 8, 16, 32], method=sc.MonteCarlo(1024), **RUN)
    assert study.errors[:-1] == pytest.approx(np.sqrt(0.5 / study.resolutions[:-1]), rel=0.1)
    assert study.order == pytest.approx(0.5, abs=0.1)


def test_one_noise_has_order_one_in_the_norm_of_a_field():
    growth = sc.SDE(drift=lambda t, y: -np.sin(y), noise=[lambda t, y: y / 2], calculus="ito", initial=1.0)
    flat = sc.SPDE(sc.Fourier(4, 9.0), drift=growth.drift, noise=growth.noise, calculus="ito", initial=1.0)
    number, field = (
        sc.convergence_in_time(e, lambda u: u, steps=[4, 8, 16, 32], **RUN) for e in (growth, flat)
    )
    assert field.errors[:-1] == pytest.approx(3 * number.errors[:-1], rel=0.03)  # one flow is exact
    assert field.order == pytest.approx(1, abs=0.2)


@pytest.mark.parametrize("kind", [sc.Sine, sc.Fourier])
def test_white_noise_in_space_misses_the_higher_modes(kind, tmp_path):
    heat = sc.SPDE(kind(7), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
    spaces = [kind(n) for n in (7, 15, 31)]
    study = sc.convergence_in_space(heat, lambda u: u, spaces=spaces, checkpoint=tmp_path / "run", **RUN)
    added = [np.arange(n + 1, 2 * n + 2) for n in (7, 15)]
    exact = [np.sqrt(np.sum(0.5 / (np.pi * (k if kind is sc.Sine else k // 2 * 2)) ** 2)) for k in added]
    assert np.all(np.abs(study.errors[:-1] - exact) < 2 * study.sampling_errors[:-1])
    study.save(tmp_path / "study.nc")
    assert sc.load(tmp_path / "study.nc").order == study.order


def test_paths_from_given_increments_converge_at_order_two():
    """Runge–Kutta follows the noise along random bridges, so one path's error is random too."""
    price = sc.SDE(noise=[lambda t, y: y], calculus="stratonovich", initial=1.0)
    given = np.random.default_rng(0).normal(0, 0.3, (500, 10, 1))
    paths = [sc.simulate(price, 1.0, increments=given, substeps=n).values[:, -1] for n in (8, 32)]
    coarse, fine = np.abs(paths / np.exp(given.sum(axis=1)) - 1).mean(axis=(1, 2))
    assert coarse / fine == pytest.approx(16, rel=0.25) and fine < 1e-5


def test_simulate_takes_and_returns_increments():
    price = sc.SDE(noise=[lambda t, y: y], calculus="stratonovich", initial=1.0)
    given = np.random.default_rng(0).normal(0, 0.3, (5, 10, 1))
    paths = sc.simulate(price, 1.0, increments=given, substeps=128)
    assert paths.increments == pytest.approx(given)
    assert paths.values[:, 1:] == pytest.approx(np.exp(given.cumsum(axis=1)), rel=1e-5)
    heat = sc.SPDE(sc.Sine(4), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=0.0)
    first = sc.simulate(heat, 1.0, samples=2, steps=3, substeps=2, seed=1)
    again = sc.simulate(heat, 1.0, increments=first.increments, substeps=2, seed=1)
    assert again.values == pytest.approx(first.values)
    with pytest.raises(ValueError, match=r"shape \(5, 10, 4\)"):
        sc.simulate(heat, 1.0, increments=given)


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"steps": [2, 3, 6]}, "halved"),
        ({"reference": 1}, "leave reference"),
        ({"rtol": 0.1}, "no tolerance"),
    ],
)
def test_what_is_refused(options, words):
    brownian = sc.SDE(noise=[1.0], calculus="ito", initial=0.0)
    with pytest.raises(ValueError, match=words):
        sc.convergence_in_time(brownian, np.sin, **{"steps": [2, 4, 8], **options}, **RUN)


@pytest.mark.firedrake
def test_linear_elements_have_order_two():
    import firedrake as fd

    spaces = [sc.FiniteElement(fd.FunctionSpace(fd.UnitIntervalMesh(n), "CG", 1)) for n in (4, 8, 16)]
    noise = [lambda t, u: np.cos(np.pi * u.x)]
    heat = sc.SPDE(spaces[0], sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    assert sc.convergence_in_space(heat, lambda u: u, spaces=spaces, **RUN).order == pytest.approx(2, abs=0.2)


@pytest.mark.parametrize(
    ("spaces", "kernel"),
    [
        ([sc.Sine(n) for n in (8, 16, 32, 64)], lambda x, y: np.minimum(x, y) - x * y),
        ([sc.Fourier(n) for n in (16, 32, 64)], lambda x, y: np.exp(np.cos(2 * np.pi * (x - y)))),
    ],
)
def test_the_leading_modes_of_a_kernel_take_the_same_brownian_motions_on_every_space(spaces, kernel):
    noise = sc.QWiener(kernel=kernel, terms=4)
    heat = sc.SPDE(spaces[0], sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    study = sc.convergence_in_space(heat, lambda u: u, spaces=spaces, **RUN)
    assert (study.errors[:-1] < 0.003 * study.values[-1]).all()
