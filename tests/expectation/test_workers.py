"""Real executors on this machine, with lambdas as users write them."""

import importlib.util
import multiprocessing
import os
import platform
import shutil
import signal
import subprocess
import sys
import threading
import time
import traceback
import warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm
from spdecub.execution import local_pool, runner
from spdecub.sampling import samples

OU = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
MANY_TASKS = {"time": 1.0, "steps": 8, "method": sc.MonteCarlo(2**17), "seed": 0}


def spectral(**options):
    equation = sc.models.allen_cahn(space=sc.Fourier(96, length=2 * np.pi))
    return sc.expect(equation, lambda u: (u**2).integral(), 1.0, rtol=2e-2, seed=1, **options).value


def forward_curve(**options):
    curve = hjm.Curve.from_forward(lambda x: 0.04 - 0.02 * np.exp(-x / 2))
    model = hjm.Model(curve, volatility=[lambda t, f: 0.01 * np.exp(-0.1 * f.x)])
    option = hjm.BondOption(expiry=2, maturity=5, strike=0.89, kind="call")
    return model.price(option, rtol=3e-3, seed=1, **options).value


def finite_element(**options):
    import firedrake as fd

    V = fd.FunctionSpace(fd.UnitSquareMesh(4, 4, comm=fd.COMM_SELF), "CG", 2)
    shape = fd.Function(V).interpolate(fd.SpatialCoordinate(V.mesh())[0])
    terms = {"drift": lambda t, u: -(u**3), "noise": [lambda t, u: shape * u], "calculus": "ito"}
    equation = sc.SPDE(sc.FiniteElement(V), 0.1 * sc.laplacian, initial=1.0, **terms)
    return sc.expect(equation, lambda u: u.norm(), 0.5, rtol=3e-3, seed=1, **options).value


PROBLEMS = [spectral, forward_curve, pytest.param(finite_element, marks=pytest.mark.firedrake)]


@pytest.fixture
def small_tasks(monkeypatch):
    monkeypatch.setattr(samples, "TASK_WORK", 1)


@pytest.fixture
def eager(monkeypatch, small_tasks):
    """The default turns to two workers at once, and they have started."""
    monkeypatch.setattr(runner, "_WORTH_STARTING", 0)
    monkeypatch.setattr(runner, "_WORTH_SENDING", 0)
    monkeypatch.setattr("loky.cpu_count", lambda: 2)
    sc.expect(OU, lambda y: y[0], workers=2, **MANY_TASKS)


@pytest.fixture(scope="module")
def pool():
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("spawn")) as executor:
        yield executor


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    options = {
        "host": "127.0.0.1",
        "dashboard_address": None,
        "scheduler_kwargs": {"dashboard_address": "127.0.0.1:0"},
    }
    with LocalCluster(n_workers=2, threads_per_worker=2, **options) as cluster, Client(cluster) as client:
        yield client


@pytest.mark.parametrize("problem", PROBLEMS)
def test_every_executor_gives_the_serial_result(problem, pool, client):
    serial = problem(workers=1)
    with ThreadPoolExecutor(3) as threads:
        for options in ({"workers": 2}, {"executor": pool}, {"executor": threads}, {"executor": client}):
            assert problem(**options) == pytest.approx(serial, rel=1e-12)


@pytest.mark.firedrake  # its environment is the one with MPI
def test_mpi_gives_the_serial_result(tmp_path):
    script = tmp_path / "job.py"
    script.write_text(
        f"import sys; sys.path.insert(0, {str(Path(__file__).parent)!r})\n"
        "import firedrake\n"
        "from mpi4py.futures import MPICommExecutor\n"
        "from test_workers import spectral, forward_curve, finite_element\n"
        "with MPICommExecutor() as executor:\n"
        "    for problem in (spectral, forward_curve, finite_element) if executor else ():\n"
        "        print(problem(executor=executor), problem(workers=1))\n"
    )
    environment = {key: value for key, value in os.environ.items() if not key.startswith(("OMPI", "PMIX"))}
    environment |= dict.fromkeys(
        ("OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OMPI_MCA_rmaps_base_oversubscribe"), "1"
    )
    environment |= {"OMPI_MCA_btl": "self,vader", "OMPI_MCA_oob_tcp_if_include": "lo", "OMP_NUM_THREADS": "1"}
    assert shutil.which("mpiexec") and importlib.util.find_spec("mpi4py")
    command = ["mpiexec", "-n", "3", sys.executable, script]
    done = subprocess.run(command, env=environment, capture_output=True, text=True, timeout=600)
    assert done.returncode == 0, done.stderr
    parallel, serial = np.array([line.split() for line in done.stdout.splitlines()], dtype=float).T
    assert len(serial) == 3 and parallel == pytest.approx(serial, rel=1e-12)


@pytest.mark.parametrize("count", [1, 3])
def test_fewer_samples_than_workers_and_uneven_shares(count):
    options = {"time": 1.0, "steps": 4, "method": sc.MonteCarlo(count), "seed": 0}
    values = [
        sc.expect(sc.models.allen_cahn(), lambda u: u.norm(), workers=n, **options).value for n in (1, 2)
    ]
    assert values[1] == pytest.approx(values[0], rel=1e-12)


@pytest.mark.filterwarnings("ignore:.*fork")
def test_threads_and_then_fork_do_not_hang():
    with ThreadPoolExecutor(2) as threads:
        threaded = spectral(executor=threads)
    with ProcessPoolExecutor(2, mp_context=multiprocessing.get_context("fork")) as forked:
        assert spectral(executor=forked) == pytest.approx(threaded, rel=1e-12)


def test_the_problem_is_not_sent_with_every_task(pool, small_tasks):
    parcels = []

    class Counting:
        _max_workers = 2

        def submit(self, function, key, parcel, task):
            parcels.append(parcel is not None)
            return pool.submit(function, key, parcel, task)

    method = sc.MonteCarlo(2**17)
    sc.expect(OU, lambda y: y[0], 1.0, steps=8, method=method, executor=Counting())
    assert len(parcels) >= 32 and 1 <= sum(parcels) <= 4


def test_an_exception_on_a_worker_arrives_with_its_traceback(pool, client):
    def faulty_drift(t, y):
        return y if t < 0.5 else {}["missing"]

    equation = sc.SDE(drift=faulty_drift, noise=[1.0], calculus="ito", initial=0.0)
    for options in ({"workers": 2}, {"executor": pool}, {"executor": client}):
        with pytest.raises(KeyError, match="missing") as caught:
            sc.expect(equation, lambda y: y[0], 1.0, **options)
        assert "faulty_drift" in "".join(traceback.format_exception(caught.value))


def test_a_killed_dask_worker_costs_time_but_not_the_result(client, tmp_path):
    main, token = os.getpid(), tmp_path / "one worker must die"
    token.touch()

    def drift(t, y):
        if os.getpid() != main and t > 0.5 and token.exists():
            token.unlink(missing_ok=True)
            os.kill(os.getpid(), signal.SIGKILL)
        return -np.sin(y)

    equation = sc.SDE(drift=drift, noise=[1.0], calculus="ito", initial=1.0)
    values = [
        sc.expect(equation, lambda y: y[0], 1.0, seed=0, **o).value
        for o in ({"workers": 1}, {"executor": client})
    ]
    assert not token.exists()
    assert values[1] == pytest.approx(values[0], rel=1e-12)


def on_workers(action):
    """The observable y. Here it is slow, so that the workers get their share; there it takes the action."""
    main = os.getpid()

    def observable(y):
        time.sleep(0.02 * (y.shape[1] > 1000)) if os.getpid() == main else action()
        return y[0]

    return observable


def test_long_work_goes_to_workers_unasked_unless_it_cannot_be_sent(eager, tmp_path):
    value = sc.expect(OU, on_workers((tmp_path / "visited").touch), **MANY_TASKS).value
    assert (tmp_path / "visited").exists()

    lock = threading.Lock()
    with pytest.warns(RuntimeWarning, match="one core"):
        assert sc.expect(OU, lambda y: lock and y[0], **MANY_TASKS).value == value
    with pytest.raises(TypeError, match="workers=1"):
        sc.expect(OU, lambda y: lock and y[0], workers=2, **MANY_TASKS)


@pytest.mark.parametrize("fate", ["killed", "stuck", "failing"])
def test_workers_that_nobody_asked_for_never_cost_the_result(eager, monkeypatch, tmp_path, fate):
    def action():
        (tmp_path / str(os.getpid())).touch()
        if fate == "killed":
            os.kill(os.getpid(), signal.SIGKILL)
        time.sleep(600) if fate == "stuck" else {}["missing"]

    monkeypatch.setattr(local_pool, "_STARTING_SECONDS", 0.1)
    serial = sc.expect(OU, lambda y: y[0], workers=1, **MANY_TASKS).value
    assert sc.expect(OU, on_workers(action), **MANY_TASKS).value == serial
    assert list(tmp_path.iterdir())
    deadline = time.monotonic() + 30
    while fate == "stuck" and local_pool.has_started(2):
        assert time.monotonic() < deadline, "Python would wait for them at its exit"
        time.sleep(0.05)


MODULE = """
RATE = 0.15
class Refusal(Exception): pass
class Growth:
    def __call__(self, t, y): return RATE * y
def drift(t, y): return RATE * y
def refusing(t, y):
    if t > 0.5: raise Refusal
    return y
"""


@pytest.fixture
def mymodel(tmp_path, monkeypatch):
    (tmp_path / "mymodel.py").write_text(MODULE)
    monkeypatch.syspath_prepend(tmp_path)
    yield importlib.import_module("mymodel")
    del sys.modules["mymodel"]


def growth(drift, **options):
    equation = sc.SDE(drift=drift, calculus="ito", initial=1.0)
    return sc.expect(equation, lambda y: y[0], 1.0, steps=16, **options).value


def test_workers_see_a_module_as_it_is_now(mymodel, pool):
    with ThreadPoolExecutor(1) as threads:
        for rate, options in (0.5, {"workers": 2}), (0.7, {"executor": threads}), (0.9, {"executor": pool}):
            importlib.reload(mymodel).RATE = rate
            for drift in mymodel.drift, mymodel.Growth(), lambda t, y: mymodel.RATE * y:
                assert growth(drift, **options) == pytest.approx(np.exp(rate))
            mymodel.RATE = 2.0
            assert mymodel.Growth()(0, 1) == 2.0
    with pytest.raises(mymodel.Refusal):
        growth(mymodel.refusing, workers=2)


def test_a_worker_that_computes_other_numbers_is_found_out(eager, monkeypatch):
    monkeypatch.setenv("SPDECUB_TEST_RATE", "0.5")  # after the workers have started
    observable = on_workers(int)

    def scaled(y):
        return float(os.environ.get("SPDECUB_TEST_RATE", 0.15)) * observable(y)

    with pytest.raises(TypeError, match=r"other numbers.*observables.*workers=1"):
        sc.expect(OU, scaled, workers=2, **MANY_TASKS)
    with pytest.warns(RuntimeWarning, match=r"one core.*other numbers"):
        assert sc.expect(OU, scaled, **MANY_TASKS).value == pytest.approx(0.5 / np.e, abs=0.01)


SWEEP = """
import multiprocessing, os, warnings
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor
import loky, spdecub as sc
from spdecub.execution import local_pool, runner
from spdecub.sampling import samples

runner._WORTH_STARTING = runner._WORTH_SENDING = 0
samples.TASK_WORK, loky.cpu_count = 1, lambda: 2

def run(workers):
    equation = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
    options = {"steps": 2, "method": sc.MonteCarlo(2**15), "seed": 0, "workers": workers}
    with warnings.catch_warnings(record=True) as caught:
        value = sc.expect(equation, lambda y: y[0], 1.0, **options).value
    return value, len(caught)

def children(_):
    return run(None)[0], len(multiprocessing.active_children())

value, fork = run(1)[0], multiprocessing.get_context("fork")
with ThreadPoolExecutor(1) as pool:
    assert pool.submit(children, 0).result() == (value, 0)
assert run(2) == (value, 0)
with ProcessPoolExecutor(1, mp_context=fork) as pool:
    assert pool.submit(children, 0).result() == (value, 0)
    assert pool.submit(run, 2).result() == (value, 0)
with fork.Pool(1) as pool:
    assert pool.map(children, [0]) + pool.map(run, [2]) == [(value, 0), (value, 1)]
"""


def test_runs_inside_other_pools_after_workers_have_started():
    done = subprocess.run([sys.executable, "-c", SWEEP], capture_output=True, text=True, timeout=55)
    assert done.returncode == 0, done.stderr


AS_FOUND = """
import ctypes, warnings
from concurrent.futures import ThreadPoolExecutor
import numpy as np, scipy.linalg, scipy.special, scipy.sparse, scipy.stats, threadpoolctl
import spdecub as sc

def is_mapped():
    libc = ctypes.CDLL(None)
    libc.malloc.restype = ctypes.c_void_p
    return ctypes.c_size_t.from_address(libc.malloc(31 * 2**20) - 8).value & 2  # glibc's flag

def state():
    threads = [library["num_threads"] for library in threadpoolctl.threadpool_info()]
    return threads, list(warnings.filters), np.geterr(), np.getbufsize(), is_mapped()

threadpoolctl.threadpool_limits(2)
before, equation = state(), sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
run = lambda **o: sc.expect(equation, lambda y: y[0], 1.0, steps=8, method=sc.QuasiMonteCarlo(2**17), **o)
run(workers=1)
with ThreadPoolExecutor(3) as pool:
    run(executor=pool)
    list(pool.map(lambda seed: run(seed=seed), range(3)))
assert state() == before, (state(), before)
"""


@pytest.mark.skipif(platform.libc_ver()[0] != "glibc", reason="reads glibc's block headers")
def test_the_process_is_left_as_it_was_found():
    done = subprocess.run([sys.executable, "-c", AS_FOUND], capture_output=True, text=True, timeout=55)
    assert done.returncode == 0, done.stderr


def test_a_study_leaves_the_warnings_filters_alone_even_while_it_runs():
    """Threads share them, so whoever changes them for a while may restore another's change for good."""
    before, seen = list(warnings.filters), []

    def observable(y):
        seen.append([each for each in warnings.filters if each not in before and "spdecub" in str(each[2])])
        return y[0]

    sc.convergence_in_time(OU, observable, 1.0, steps=[1, 2, 4], reference=1 / np.e, method=sc.Tree())
    assert seen and not any(seen)
