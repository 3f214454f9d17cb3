"""Different random data are independent, and one is one draw: under every method, and in any process."""

import copy
import pickle
import subprocess
import sys

import cloudpickle
import numpy as np
import pytest
from scipy import stats

import spdecub as sc

RUN = {"seed": 0, "workers": 1}
CIRCLE = sc.Fourier(8, 2 * np.pi)


def cosine_field():
    return sc.RandomField(kernel=lambda x, y: np.cos(x - y))


def test_two_fields_with_one_kernel():
    a, b = cosine_field(), cosine_field()
    equation = sc.SPDE(sc.Fourier(16, 2 * np.pi), calculus="ito", initial=lambda x: a - b)
    result = sc.expect(equation, lambda u: (u**2).integral(), 1.0, rtol=1e-2, **RUN)
    assert abs(result.value - 4 * np.pi) < 1.5 * result.error


class Mix:
    """Component i is a linear form in random numbers and fields at time 0, plus noises that it shares.

    Every kernel is a + b cos(x − y), so the covariance of the components at two points is known.
    """

    POINTS = 0.3, 2.0

    def __init__(self, seed, has_data=True):
        random = np.random.default_rng(seed)
        kinds = ["number", "kernel", "spectrum", "kernel"] * has_data + ["plain", "noise"]
        kinds += list(random.choice(kinds + ["noise spectrum"] * has_data, 3))
        random.shuffle(kinds)
        gaps = np.subtract.outer(self.POINTS, self.POINTS)
        self.covariance, starts, noises = np.zeros((2, 2)), [], []
        for kind in kinds:
            weights, (a, b) = random.uniform(-1, 1, 2), random.uniform(0.2, 1, 2)
            b *= kind not in ("number", "plain")
            self.covariance += np.outer(weights, weights) * (a + b * np.cos(gaps))
            stated = self._stated(kind, a, b)
            if kind == "plain":
                noises.append(tuple(np.sqrt(a) * weights))
            elif kind.startswith("noise"):
                noises.append(sc.QWiener(amplitude=tuple(weights), terms=None if has_data else 3, **stated))
            else:
                law = stats.uniform(-np.sqrt(3 * a), 2 * np.sqrt(3 * a))
                starts.append((weights, sc.Random(law) if kind == "number" else sc.RandomField(**stated)))
        initial = tuple(sum(weights[i] * datum for weights, datum in starts) + 0.0 for i in range(2))
        self.equation = sc.SPDE(CIRCLE, noise=noises, calculus="ito", initial=initial)

    @staticmethod
    def _stated(kind, a, b):
        if kind.endswith("spectrum"):
            return {"spectrum": lambda k: np.pi * (2 * a * (k < 0.5) + b * (abs(k - 1) < 0.5))}
        return {"kernel": lambda x, y: a + b * np.cos(x - y)}

    def values(self, w):
        return w[0].at(self.POINTS[0]), w[1].at(self.POINTS[1])

    def products(self, w):
        first, second = self.values(w)
        return first * first, first * second, second * second

    @property
    def exact(self):
        return self.covariance[np.triu_indices(2)]


METHODS = {
    "tolerance": {"atol": 5e-2},
    "refined": {"atol": 5e-2, "refine": True},
    "quasi-random": {"steps": 2, "method": sc.QuasiMonteCarlo(2**13)},
    "random": {"steps": 3, "method": sc.MonteCarlo(2**15)},
    "extrapolated": {"steps": 4, "method": sc.QuasiMonteCarlo(2**13), "extrapolate": True},
}


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("seed", range(4))
def test_any_mix_has_the_stated_covariance(seed, method):
    mix = Mix(seed)
    result = sc.expect(mix.equation, mix.products, 1.0, **METHODS[method], **RUN)
    assert (np.abs(result.value - mix.exact) <= 2 * result.sampling_error).all()
    assert result.sampling_error.max() < 0.05 * mix.exact.max()


@pytest.mark.parametrize("seed", range(4))
def test_trajectories_have_it(seed):
    mix, samples = Mix(seed), 2**14
    paths = sc.simulate(mix.equation, 1.0, samples=samples, steps=2, observable=mix.products, seed=0)
    products = paths.values[:, -1]
    assert (np.abs(products.mean(axis=0) - mix.exact) < 4 * products.std(axis=0) / np.sqrt(samples)).all()


@pytest.mark.parametrize("method", [sc.Tree(), sc.Branching(2**14), sc.Recombination(2)], ids=repr)
def test_the_methods_of_cubature_have_it_for_noises(method):
    mix = Mix(0, has_data=False)
    formula = sc.cubature.formula(3, mix.equation.dimension)
    result = sc.expect(mix.equation, mix.products, 1.0, steps=2, formula=formula, method=method, **RUN)
    assert (np.abs(result.value - mix.exact) <= 2 * result.sampling_error + 1e-9).all()
    assert result.sampling_error.max() < 0.05 * mix.exact.max()


def test_derivatives_have_it():
    def equation(weight):
        a, b = cosine_field(), cosine_field()
        return sc.SPDE(CIRCLE, calculus="ito", initial=a - weight * b)

    slopes = sc.sensitivities(equation, lambda u: u.at(1.0) ** 2, 1.0, at={"weight": 1.0}, rtol=2e-2, **RUN)
    assert abs(slopes.value - 2) < 1.5 * slopes.error


@pytest.mark.parametrize("again", [copy.copy, copy.deepcopy, lambda x: pickle.loads(cloudpickle.dumps(x))])
@pytest.mark.parametrize("make", [cosine_field, lambda: sc.Random(stats.norm())], ids=["field", "number"])
def test_a_copy_is_the_same_draw(make, again):
    datum = make()
    equation = sc.SPDE(CIRCLE, calculus="ito", initial=(datum + again(datum), datum + make()))
    result = sc.expect(equation, lambda w: (w[0].at(1.0) ** 2, w[1].at(1.0) ** 2), 0.0, rtol=1e-2, **RUN)
    assert result.value == pytest.approx([4, 2], rel=2e-2)


POOL = """
import multiprocessing, sys
from scipy import stats
import spdecub as sc

shared = sc.Random(stats.norm())

def drift(t, y):
    return shared + 0 * y

def mean(observable, initial, **terms):
    equation = sc.SDE(calculus="ito", initial=initial, **terms)
    return sc.expect(equation, observable, 1.0, atol=1e-2, seed=0, workers=1).value

def add_another(xi):
    return mean(lambda y: y[0] + y[1], [xi, sc.Random(stats.uniform(1, 2))])

def move(start):
    return mean(lambda y: y[0] ** 2, start, drift=drift)

def make(queue):
    queue.put(sc.Random(stats.norm()))

if __name__ == "__main__":
    context, xi = multiprocessing.get_context(sys.argv[1]), sc.Random(stats.norm(10, 1))
    with context.Pool(1) as pool:
        print(*pool.map(add_another, [xi]), *pool.map(move, [shared]))
    queue = context.Queue()
    for _ in range(2):
        context.Process(target=make, args=(queue,)).start()
    print(mean(lambda y: (y[0] - y[1]) ** 2, [queue.get(), queue.get()]))
"""


@pytest.mark.parametrize("start", ["spawn", "fork"])
def test_in_the_processes_of_a_pool(start, tmp_path):
    """A child's own data are new, and what the script made is one draw even if the child makes it again."""
    (tmp_path / "job.py").write_text(POOL)
    printed = subprocess.check_output([sys.executable, tmp_path / "job.py", start], text=True, timeout=110)
    assert list(map(float, printed.split())) == pytest.approx([12, 4, 2], abs=3e-2)


def test_two_runs_of_one_script_make_different_data():
    code = "import pickle, sys, scipy.stats as s, spdecub; xi = spdecub.Random(s.norm())"
    command = [sys.executable, "-c", code + "; pickle.dump(xi, sys.stdout.buffer)"]
    pair = sc.SDE(calculus="ito", initial=[pickle.loads(subprocess.check_output(command)) for _ in range(2)])
    assert sc.expect(pair, lambda y: (y[0] - y[1]) ** 2, 0.0, **RUN).value == pytest.approx(2, abs=1e-2)
