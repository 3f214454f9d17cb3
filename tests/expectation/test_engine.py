"""What holds for every run: the equation is left alone, all work is counted, and observables may remember."""

import numpy as np
import pytest

import spdecub as sc
from spdecub.equation import vector_field
from spdecub.execution import runner
from spdecub.observables.paths import PathObservable
from spdecub.schemes.base import Scheme


def heat():
    noise = [lambda t, u: 0.3 * np.sin(u), lambda t, u: 0.2 * np.cos(u.x)]
    return sc.SPDE(sc.Fourier(32, 2 * np.pi), 0.1 * sc.laplacian, noise=noise, calculus="ito", initial=np.cos)


def test_a_run_analyses_each_field_once_per_space_and_leaves_the_equation_alone(monkeypatch):
    equation, analysed, analyse = heat(), [], vector_field.analyse
    monkeypatch.setattr(vector_field, "analyse", lambda *given: analysed.append(given[0]) or analyse(*given))
    before = dict(vars(equation))
    sc.expect(equation, lambda u: u.norm(), 1.0, rtol=1e-2, seed=0)
    # Two fields, and where paths are followed, the recorded expression that stands in for the nonlinear one.
    assert max(analysed.count(layout) for layout in analysed) == 3
    assert vars(equation).keys() == before.keys() and all(vars(equation)[k] is before[k] for k in before)


@pytest.mark.parametrize("options", [{"rtol": 1e-2}, {"steps": 4, "method": sc.MonteCarlo(64)}])
def test_every_step_is_taken_within_a_counted_task(monkeypatch, options):
    costs, running, execute, step = [], [], runner.execute, Scheme.__call__

    def counted(problem, task):
        costs.append(task.cost)
        running.append(task)
        return (execute(problem, task), running.pop())[0]

    monkeypatch.setattr(runner, "execute", counted)
    monkeypatch.setattr(Scheme, "__call__", lambda *given, **named: running[0] and step(*given, **named))
    result = sc.expect(heat(), lambda u: u.norm(), 1.0, seed=0, workers=1, **options)
    assert result.cost == sum(costs) > 0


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
