"""Long-time means against invariant densities, and what is said where there are none."""

import warnings

import numpy as np
import pytest
from scipy import integrate, stats

import spdecub as sc

RUN = {"seed": 0, "workers": 1}


def diffusion(drift, noise, start):
    return sc.SDE(drift=lambda t, y: drift(y), noise=noise, calculus="ito", initial=start)


def assert_covers(result, exact):
    assert result.converged
    assert np.all(np.abs(result.value - exact) <= 1.5 * result.error), (result.value, exact)


@pytest.mark.parametrize("rate", [1e-3, 200.0])
def test_it_finds_the_time_scale_and_forgets_a_far_start(rate):
    process = diffusion(lambda y: -rate * y, [np.sqrt(2 * rate)], 30.0)
    result = sc.stationary(process, lambda y: y[0] ** 2, rtol=5e-2, **RUN)
    assert_covers(result, 1)
    assert 8 < rate * result.time < 500


def test_a_time_scale_of_a_year_in_seconds():
    year = 3e7
    climate = diffusion(lambda y: (300 - y) / year, [np.sqrt(2 / year)], 280.0)
    assert_covers(sc.stationary(climate, lambda y: y[0], **RUN), 300)


@pytest.mark.parametrize("rate", [1e-2, 1e-5])
def test_it_waits_for_a_slow_variable_that_the_observable_follows(rate):
    process = diffusion(lambda y: [y[1] - y[0], rate * (0.5 - y[1])], [[1, 0]], [0, 0])
    assert_covers(sc.stationary(process, lambda y: y[0] ** 2, **RUN), 0.75)


def test_it_waits_for_a_slow_total_behind_a_fast_exchange():
    drift = lambda y: [y[1] - y[0] + 1e-3 * (1 - y[0]), y[0] - y[1] + 1e-3 * (1 - y[1])]  # noqa: E731
    assert_covers(sc.stationary(diffusion(drift, [[0.3, -0.3]], [1, 0]), lambda y: y[0], **RUN), 1)


def test_an_invader_that_is_still_too_rare_to_matter_is_noticed(monkeypatch):
    monkeypatch.setattr("spdecub.checks.mixing.MIXING_STEPS", (512, 512))
    species = diffusion(lambda y: [1 - y[0] - y[1], 0.5 * y[1] * (1 - 2 * y[1])], [[0.2, 0]], [1, 1e-14])
    with warnings.catch_warnings(action="ignore", category=sc.AccuracyWarning):
        result = sc.stationary(species, lambda y: y[0], **RUN)
    assert result.value == pytest.approx(0.5, abs=0.02)


def test_what_long_steps_fail_to_conserve_is_no_slow_variable(monkeypatch):
    """Kubo's oscillator keeps its modulus, in Itô's form too."""
    monkeypatch.setattr("spdecub.checks.mixing.MIXING_STEPS", (256, 256))
    kubo = diffusion(lambda z: (1j - 0.5) * z, [lambda t, z: 1j * z], 1 + 0j)
    assert_covers(sc.stationary(kubo, lambda z: z[0].real ** 2, rtol=5e-2, **RUN), 0.5)


def test_it_does_not_wait_for_a_position_that_wanders_for_good():
    particle = diffusion(lambda y: [y[1], -y[1]], [[0, 1]], [0, 0])
    assert_covers(result := sc.stationary(particle, lambda y: y[1] ** 2, **RUN), 0.5)
    assert result.time < 100


def test_long_steps_that_blow_up_are_not_blamed_on_the_equation():
    """Logistic growth has a Gamma law."""
    population = diffusion(lambda y: y * (1 - y), [lambda t, y: 0.6 * y], 1.0)
    assert_covers(sc.stationary(population, lambda y: y[0], rtol=3e-2, **RUN), 1 - 0.6**2 / 2)


def test_a_tilted_double_well():
    def density(y):
        return np.exp(y**2 - y**4 / 2 + 0.6 * y)

    exact = integrate.quad(lambda y: y * density(y), -5, 5)[0] / integrate.quad(density, -5, 5)[0]
    well = diffusion(lambda y: y - y * y * y + 0.3, [1.0], -1.0)
    assert_covers(sc.stationary(well, lambda y: y[0], rtol=0.1, **RUN), exact)


def test_a_field_in_the_limit_of_space_with_a_checkpoint_and_a_file(tmp_path):
    heat = sc.SPDE(sc.Sine(7), sc.laplacian, noise=sc.WhiteNoise(), calculus="ito", initial=1.0)
    options = {"rtol": 3e-2, "refine": True, "checkpoint": tmp_path / "run", **RUN}
    result, again = (sc.stationary(heat, np.square, **options) for _ in range(2))
    assert_covers(result, result.points[0] * (1 - result.points[0]) / 2)
    again.save(tmp_path / "result.nc")
    assert np.array_equal(sc.load(tmp_path / "result.nc").value, result.value)


def test_random_data_and_no_noise():
    level = sc.Random(stats.uniform(1, 1))
    assert_covers(sc.stationary(diffusion(lambda y: level - y, [], 0.0), lambda y: y[0] ** 2, **RUN), 7 / 3)


@pytest.mark.parametrize(
    ("equation", "sign"),
    [
        (diffusion(lambda y: 0.0, [1.0], 0.0), "stays near"),
        (diffusion(lambda y: 1.0, [], 0.0), "still drift"),
        (diffusion(lambda y: y - y * y * y, [0.15], 1.0), "settle elsewhere"),
    ],
)
def test_it_says_when_paths_do_not_mix(equation, sign, monkeypatch):
    monkeypatch.setattr("spdecub.checks.mixing.MIXING_STEPS", (128, 128))
    with pytest.warns(sc.AccuracyWarning, match=f"have not mixed.*{sign}"):
        result = sc.stationary(equation, lambda y: y[0], atol=0.1, **RUN)
    assert not result.converged and np.isnan(result.error)


def test_what_is_refused():
    process = diffusion(lambda y: -y, [1.0], 0.0)
    with pytest.raises(ValueError, match="reads the time"):
        sc.stationary(process.replace(drift=lambda t, y: np.sin(t) - y), np.square)
    with pytest.raises(TypeError, match="functions of the state"):
        sc.stationary(process, sc.first_passage(lambda y: y[0] - 1))
