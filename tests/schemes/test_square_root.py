"""Cox, Ingersoll and Ross's process far beyond Feller's condition, against its Riccati equations."""

import numpy as np
import pytest
from scipy import stats
from scipy.integrate import solve_ivp

import spdecub as sc

RUN = {"seed": 0, "workers": 1}
ROOTS = {
    "clipped": lambda y: np.sqrt(np.maximum(y, 0)),
    "plain": np.sqrt,
    "mirrored": lambda y: np.abs(y) ** 0.5,
}
KAPPA, THETA, END = 0.2, 0.05, 5.0


def process(sigma, start, root=ROOTS["clipped"]):
    terms = {"drift": lambda t, y: KAPPA * (THETA - y), "noise": [lambda t, y: sigma * root(y)]}
    return sc.SDE(calculus="ito", initial=start, **terms)


def means(sigma, start):
    """Of y and of exp(−20 y)."""
    a, b = solve_ivp(
        lambda t, z: [KAPPA * THETA * z[1], -KAPPA * z[1] - sigma**2 * z[1] ** 2 / 2],
        (0, END),
        [0, 20],
        rtol=1e-10,
    ).y[:, -1]
    return np.array([THETA + (start - THETA) * np.exp(-KAPPA * END), np.exp(-a - b * start)])


def both(y):
    return y[0], np.exp(-20 * y[0])


@pytest.mark.parametrize("root", ROOTS)
@pytest.mark.parametrize(("sigma", "start"), [(0.6, 0.02), (0.6, 0.0), (0.3, 1e-5), (2.0, 0.02), (2.0, 1.0)])
def test_given_steps_are_right_however_it_is_written(sigma, start, root):
    result = sc.expect(process(sigma, start, ROOTS[root]), both, END, steps=100, **RUN)
    assert (np.abs(result.value - means(sigma, start)) < 1.5 * result.sampling_error).all()


def test_few_steps_get_samples_instead_of_a_tree():
    result = sc.expect(process(0.6, 0.02), both, END, steps=8, extrapolate=True, **RUN)
    assert (np.abs(result.value - means(0.6, 0.02)) < result.error).all() and result.paths[-1] == 2**14


def test_the_error_falls_at_order_one_at_least():
    runs = (
        sc.expect(process(0.6, 0.02), both, END, steps=n, method=sc.QuasiMonteCarlo(2**19), **RUN)
        for n in (4, 32)
    )
    coarse, fine = (abs(each.value[1] - means(0.6, 0.02)[1]) for each in runs)
    assert fine < coarse / 6 and fine < 0.005


def test_paths_stay_between_two_edges():
    """Wright and Fisher's diffusion, whose moments are closed."""
    alleles = sc.SDE(
        drift=lambda t, y: 0.1 * (0.3 - y),
        noise=[lambda t, y: np.sqrt(y * (1 - y))],
        calculus="ito",
        initial=0.5,
    )
    exact = solve_ivp(
        lambda t, m: [0.03 - 0.1 * m[0], 1.06 * m[0] - 1.2 * m[1]], (0, 2), [0.5, 0.25], rtol=1e-9
    )
    result = sc.expect(alleles, lambda y: (y[0], y[0] ** 2), 2, steps=100, **RUN)
    assert (np.abs(result.value - exact.y[:, -1]) < 1.5 * result.sampling_error).all()


def test_a_variance_that_drives_a_price():
    """Heston's model, written by hand. The price is a martingale, and E log S = −½ ∫ E v dt."""
    noise = [lambda t, y: np.sqrt(y[1]) * [[-0.7], [1.0]], lambda t, y: [0.51**0.5 * np.sqrt(y[1]), 0]]
    model = sc.SDE(
        drift=lambda t, y: [-y[1] / 2, 0.5 * (0.04 - y[1])], noise=noise, calculus="ito", initial=[0, 0.04]
    )
    result = sc.expect(model, lambda y: (np.exp(y[0]), y[0]), 2, steps=100, **RUN)
    assert (np.abs(result.value - [1, -0.04]) < 1.5 * result.sampling_error).all()


def test_the_mass_under_white_noise_is_fellers_diffusion():
    noise = sc.WhiteNoise(lambda t, u: np.sqrt(np.maximum(u, 0)))
    equation = sc.SPDE(
        sc.Cosine(8), 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=lambda x: np.exp(-x)
    )
    result = sc.expect(equation, lambda u: np.exp(-3 * u.integral()), 1.0, rtol=6e-2, refine=True, **RUN)
    assert result.converged and abs(result.value - 0.46835) < result.error


@pytest.mark.parametrize("options", [{"atol": 2e-2}, {"steps": 64, "extrapolate": True}])
def test_an_extinct_state_is_exactly_zero(options):
    branching = sc.SDE(noise=[lambda t, y: 2 * ROOTS["clipped"](y)], calculus="ito", initial=0.5)
    result = sc.expect(branching, lambda y: y[0] <= 0, 1.0, **options, **RUN)
    assert abs(result.value - np.exp(-0.25)) < result.error < 0.05


def test_the_law_closer_to_the_edge_than_a_step_moves_is_not_believed():
    decay = np.exp(-KAPPA * END)
    scale = 0.6**2 * (1 - decay) / (4 * KAPPA)
    exact = stats.ncx2.cdf(1e-5 / scale, 4 * KAPPA * THETA / 0.6**2, 0.02 * decay / scale)
    with pytest.warns(sc.AccuracyWarning, match="far shorter steps differ"):
        result = sc.expect(process(0.6, 0.02), lambda y: y[0] < 1e-5, END, steps=64, extrapolate=True, **RUN)
    assert abs(result.value - exact) < result.error


def test_a_clipped_concave_variance_keeps_its_paths_too():
    alleles = sc.SDE(noise=[lambda t, y: 2 * ROOTS["clipped"](y * (1 - y))], calculus="ito", initial=0.3)
    ends = sc.simulate(alleles, 1.0, samples=20_000, steps=4, seed=0).values[:, -1].ravel()
    assert ends.min() >= 0 and ends.max() <= 1
    assert [ends.mean(), ends.var()] == pytest.approx([0.3, 0.21 * (1 - np.exp(-4))], abs=0.012)
