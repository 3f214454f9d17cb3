"""What holds for every run: the equation is left alone, all work is counted, and observables may remember."""

import numpy as np
import pytest

import spdecub as sc
from spdecub.observables.paths import PathObservable


def heat():
    noise = [lambda t, u: 0.3 * np.sin(u), lambda t, u: 0.2 * np.cos(u.x)]
    return sc.SPDE(sc.Fourier(32, 2 * np.pi), 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=np.cos)


def test_a_run_leaves_the_equation_alone():
    equation = heat()
    before = dict(vars(equation))
    sc.expect(equation, lambda u: u.norm(), 1.0, rtol=1e-2, seed=0)
    assert vars(equation).keys() == before.keys() and all(vars(equation)[k] is before[k] for k in before)


def test_the_cost_counts_every_step_of_every_path():
    """Ninomiya and Victoir's steps read the drift four times, and an SDE has no space to check."""
    rows = []

    def drift(t, y):
        rows.append(np.asarray(y).shape[1])
        return -y

    equation = sc.SDE(drift=drift, noise=[1.0], calculus="ito", initial=1.0)
    result = sc.expect(equation, lambda y: y[0], 1.0, steps=8, method=sc.MonteCarlo(2**15), seed=0, workers=1)
    assert result.cost == pytest.approx(sum(rows) / 4, rel=0.02)


class Product(PathObservable):
    """B(0.3) B(t), whose mean is 0.3."""

    dates = (0.3,)

    def start(self, dynamics):
        return np.zeros((1, 1))

    def update(self, dynamics, move, memory):
        return move.after if move.reaches(0.3) else memory

    def finish(self, view, integrals, memory):
        return memory[:, 0] * view[0]


@pytest.mark.parametrize(
    "method", [None, sc.Tree(), sc.QuasiMonteCarlo(2**12), sc.Branching(2**14), sc.Recombination(2)], ids=repr
)
def test_every_method_carries_an_observables_memory_and_keeps_its_dates(method):
    options = {"steps": 4, "method": method} if method else {}
    result = sc.expect(sc.SDE(noise=[1.0], calculus="ito", initial=0.0), Product(), 1.0, seed=0, **options)
    assert result.value == pytest.approx(0.3, abs=1.5 * result.sampling_error + 1e-12)
    assert result.sampling_error < 0.01
