"""Threads, forks, libraries in unusual places and workers that die."""

import os
import signal
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

import spdecub as sc

OU = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
MANY_TASKS = {"time": 1.0, "steps": 64, "method": sc.MonteCarlo(2**15), "seed": 0}


def run(*arguments, **options):
    done = subprocess.run(arguments, capture_output=True, text=True, timeout=110, **options)
    assert done.returncode == 0, done.stderr
    return done.stdout


THREADS = """
import os, sys, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np, scipy.linalg, scipy.sparse, scipy.special, scipy.stats
import spdecub as sc

sys.setswitchinterval(1e-5)
before, during = (list(warnings.filters), dict(os.environ)), []

def job(seed):
    eta = sc.RandomField(kernel=lambda x, y: np.cos(x - y))
    drift = lambda t, u: during.append(list(warnings.filters)) or eta - u
    equation = sc.SPDE(sc.Fourier(8, 2 * np.pi), drift=drift, calculus="ito", initial=eta)
    return sc.expect(equation, lambda u: u.at(0.0) ** 2, 1.0, rtol=2e-2, seed=seed).value

with ThreadPoolExecutor(4) as pool:
    assert np.allclose(list(pool.map(job, range(8))), 1, atol=0.04)
assert (list(warnings.filters), dict(os.environ)) == before
assert during and all(each == before[0] for each in during)
"""


def test_runs_on_threads_leave_the_filters_and_the_environment_alone():
    plain = {name: value for name, value in os.environ.items() if not name.startswith("KMP")}
    run(sys.executable, "-c", THREADS, env=plain)


FORK = """
import os, signal, sys, threading
import numpy as np, scipy.stats
import spdecub as sc
from spdecub.sampling import sobol
from spdecub.spaces.spectral.box_grid import BoxGrid

inside, done = threading.Event(), threading.Event()

def wait_in_the_thread():
    if threading.current_thread().name == "holder":
        inside.set()
        done.wait()

eta = sc.RandomField(kernel=lambda x, y: wait_in_the_thread() or np.cos(x - y))

def job():
    terms = {"drift": lambda t, u: -u**3, "noise": [lambda t, u: 0.3 * u], "calculus": "ito"}
    sc.expect(sc.SPDE(sc.Fourier(16), sc.laplacian, initial=1.0, **terms), lambda u: u.norm(), 1.0, rtol=1e-5)
    sc.expect(sc.SPDE(sc.Fourier(8, 2 * np.pi), calculus="ito", initial=eta), np.square, 1.0, steps=1)

def in_a_kernel():
    sc.SPDE(sc.Fourier(8, 2 * np.pi), calculus="ito", initial=eta)

def in_a_property():
    evaluate = BoxGrid.evaluate
    BoxGrid.evaluate = lambda *given: wait_in_the_thread() or evaluate(*given)
    sc.SPDE(sc.Fourier(8), drift=lambda t, u: u * u, calculus="ito", initial=0.0)

def in_locks():
    with sobol._SOBOL_LOCK:
        wait_in_the_thread()

threading.Thread(target=globals()[sys.argv[1]], name="holder", daemon=True).start()
assert inside.wait(30)
child = os.fork()
if not child:
    signal.alarm(60)
    job()
    os._exit(0)
assert os.waitpid(child, 0)[1] == 0
done.set()
"""


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs a fork")
@pytest.mark.parametrize("where", ["in_a_kernel", "in_a_property", "in_locks"])
def test_a_child_runs_although_another_thread_was_busy_at_the_fork(where):
    run(sys.executable, "-c", FORK, where)


ELSEWHERE = """
import numpy as np, mymodel, spdecub as sc
assert "target" in np.__file__
mymodel.RATE = 0.5
equation = sc.SPDE(sc.Fourier(8), drift=mymodel.drift, calculus="ito", initial=1.0)
print(sc.expect(equation, lambda u: np.log(u.integral()), 1.0, steps=16, workers=2).value)
"""


def test_libraries_on_the_path_are_not_the_users_modules(tmp_path):
    """As `pip install --target` leaves them. The user's own project has been installed for editing."""
    (tmp_path / "target").symlink_to(sysconfig.get_path("purelib"))
    (tmp_path / "mymodel.py").write_text("RATE = 0.15\ndef drift(t, u): return RATE * u")
    (tmp_path / "mymodel.egg-info").mkdir()
    (tmp_path / "mymodel.egg-info" / "SOURCES.txt").write_text("mymodel.py")
    run(sys.executable, "-m", "venv", "--without-pip", tmp_path / "empty")
    folders = os.pathsep.join(map(str, [tmp_path / "target", tmp_path, Path(sc.__file__).parents[1]]))
    printed = run(tmp_path / "empty/bin/python", "-c", ELSEWHERE, env=os.environ | {"PYTHONPATH": folders})
    assert float(printed) == pytest.approx(0.5)


def deadly(token, once):
    """The observable y, which kills the workers that it meets in a whole batch while the token is there."""
    main = os.getpid()

    def observable(y):
        if os.getpid() != main and y.shape[1] > 1000 and token.exists():
            if once:
                token.unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        return y[0]

    token.touch()
    return observable


@pytest.mark.filterwarnings("error::RuntimeWarning")
def test_a_killed_worker_is_replaced(tmp_path):
    serial = sc.expect(OU, lambda y: y[0], workers=1, **MANY_TASKS).value
    assert sc.expect(OU, deadly(tmp_path / "token", once=True), workers=2, **MANY_TASKS).value == serial
    assert not (tmp_path / "token").exists()


def test_workers_that_keep_dying_leave_the_run_to_the_caller(tmp_path):
    serial = sc.expect(OU, lambda y: y[0], workers=1, **MANY_TASKS).value
    with pytest.warns(RuntimeWarning, match="one core.*keep dying"):
        assert sc.expect(OU, deadly(tmp_path / "token", once=False), workers=2, **MANY_TASKS).value == serial
