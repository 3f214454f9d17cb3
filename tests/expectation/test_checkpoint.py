import os
import shutil
import signal
import subprocess
import sys
import time
import zlib
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from scipy.interpolate import interp1d

import spdecub as sc
from spdecub.execution import runner
from spdecub.execution.fingerprint import Fingerprint
from spdecub.sampling import paths

LONG_RUN = """
import signal, sys, time, spdecub as sc
signal.signal(signal.SIGINT, signal.default_int_handler)  # a background job starts with it ignored
def slowly(y):
    time.sleep(0.1 * (y.shape[1] > 128))
    return y[0] ** 2
equation = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
sc.expect(equation, slowly, 1.0, steps=16, method=sc.MonteCarlo(2**18), seed=0,
          checkpoint=sys.argv[1], workers=int(sys.argv[2]))
"""


def run(path, rate=1.0, strike=0.5, start=1.0, breaks=(), **options):
    """The power hides that the drift is linear, which would leave a run one step and hardly any tasks."""
    drift = lambda t, y: -rate * y**1  # noqa: E731
    equation = sc.SDE(drift=drift, noise=[1.0], calculus="ito", initial=start, breaks=breaks)
    options = {"time": 1.0, "rtol": 1e-2, "seed": 0, **options}
    return sc.expect(equation, lambda y: np.maximum(y[0] - strike, 0), checkpoint=path, **options)


def records(content):
    """The committed records' starts, ends and keys."""
    start, committed = 35, min(len(content), int.from_bytes(content[23:31], "little"))
    while start < committed:
        end = start + 40 + int.from_bytes(content[start + 32 : start + 40], "little")
        yield start, end, content[start : start + 32]
        start = end


def stored_tasks(path):
    return len(list(records(path.read_bytes()))) - 2 if path.exists() else 0


@pytest.fixture
def executed(monkeypatch):
    tasks, execute = [], runner.execute
    monkeypatch.setattr(runner, "execute", lambda problem, task: tasks.append(task) or execute(problem, task))
    return tasks


def test_a_finished_run_is_read_back_with_its_seed(tmp_path, executed):
    first = run(tmp_path / "run", seed=None, rtol=2e-3)
    executed.clear()
    again = run(tmp_path / "run", seed=None, rtol=2e-3)
    assert (again.value, again.error, again.seed) == (first.value, first.error, first.seed)
    assert 0 < sum(task.cost for task in executed) < first.cost / 3


def test_a_checkpoint_of_format_1_still_resumes(tmp_path, executed):
    path = shutil.copy(Path(__file__).with_name("checkpoint-format-1.bin"), tmp_path)
    result = run(path, rtol=None, steps=4, method=sc.QuasiMonteCarlo(256), seed=None)
    assert result.seed == 0 and len(executed) == 1  # to confirm it
    assert result.value == pytest.approx(
        run(None, rtol=None, steps=4, method=sc.QuasiMonteCarlo(256)).value, rel=1e-12
    )


def test_a_run_goes_on_with_a_larger_budget(tmp_path):
    with pytest.warns(sc.AccuracyWarning):
        run(tmp_path / "run", rtol=1e-3, budget=20_000)
    assert run(tmp_path / "run", rtol=1e-3).value == run(None, rtol=1e-3).value


@pytest.mark.parametrize(("stop", "workers"), [(signal.SIGKILL, 1), (signal.SIGINT, 2)])
def test_a_stopped_run_resumes_to_the_uninterrupted_result(tmp_path, executed, stop, workers):
    path = tmp_path / "run"
    command = [sys.executable, "-c", LONG_RUN, path, str(workers)]
    with subprocess.Popen(command, stderr=subprocess.PIPE, start_new_session=True) as process:
        while process.poll() is None and stored_tasks(path) < 3:
            time.sleep(0.01)
        os.killpg(process.pid, stop)
        errors = process.communicate(timeout=60)[1]  # returns once the workers too have let go of the pipe
    assert process.returncode != 0
    assert errors.count(b"KeyboardInterrupt") == (stop == signal.SIGINT)

    def finish(checkpoint):
        executed.clear()
        equation = sc.SDE(drift=lambda t, y: -y, noise=[1.0], calculus="ito", initial=1.0)
        options = {"steps": 16, "method": sc.MonteCarlo(2**18), "seed": 0, "checkpoint": checkpoint}
        return sc.expect(equation, lambda y: y[0] ** 2, 1.0, workers=1, **options).value, len(executed)

    (resumed, tasks_left), (uninterrupted, all_tasks) = finish(path), finish(None)
    assert resumed == pytest.approx(uninterrupted, rel=1e-12)
    assert 0 < tasks_left < all_tasks


def test_a_record_torn_by_a_kill_is_ignored(tmp_path):
    path = tmp_path / "run"
    value = run(path).value
    path.write_bytes(path.read_bytes() + b"half a reco")
    assert run(path).value == value


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        ({"rate": 1.000001}, "drift"),
        ({"breaks": [0.3]}, "breaks"),
        ({"strike": 0.6}, "observables"),
        ({"start": 1.1}, "initial state"),
        ({"time": 2.0}, "time"),
        ({"seed": 1}, "seed"),
        ({"rtol": 2e-2}, "tolerance"),
        ({"rtol": None, "steps": 4}, "method"),
    ],
)
def test_a_checkpoint_of_another_problem_is_refused_untouched(tmp_path, change, cause):
    path = tmp_path / "run"
    run(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem.*{cause}"):
        run(path, **change)
    assert path.read_bytes() == before


def test_any_damage_is_refused_untouched(tmp_path):
    path = tmp_path / "run"
    run(path)
    good = path.read_bytes()
    places = [*range(80), *range(80, len(good), len(good) // 60), len(good) - 1]
    flipped = [good[:i] + bytes([good[i] ^ 0x10]) + good[i + 1 :] for i in places]
    for damaged in [*flipped, *(good[:i] for i in places[1:]), b"my notes\n"]:
        path.write_bytes(damaged)
        with pytest.raises(ValueError, match="damaged"):
            run(path)
        assert path.read_bytes() == damaged


BY_HAND = {"time": 1.0, "steps": 4, "method": sc.QuasiMonteCarlo(256), "seed": 0}


def brownian(drift=None):
    return sc.SDE(drift=drift, noise=[1.0], calculus="ito", initial=0.0)


def heston_call(strike):
    model = sc.models.heston(mu=0.02, kappa=5, theta=0.09, beta=0.6, rho=-0.8, x0=np.log(100), v0=0.0625)
    return model, lambda y: np.maximum(np.exp(y[0]) - strike, 0)


def heat(observable, boundary=0.0):
    space = sc.Sine(8, boundary=(boundary, 0))
    equation = sc.SPDE(space, sc.laplacian, noise=[lambda t, u: u], calculus="ito", initial=1.0)
    return equation, observable


def driven(noise):
    equation = sc.SPDE(sc.Fourier(8), sc.laplacian, noise=noise, calculus="ito", initial=0.0)
    return equation, lambda u: u.norm()


CHANGES = {
    "covariance": lambda a: driven(sc.QWiener(spectrum=lambda k: 1 / (1 + a * 1e-6 + k**2))),
    "operator": lambda a: driven(sc.WhiteNoise(0.1, operator=(1 + a * 1e-6) * sc.derivative(0))),
    "strike": lambda a: heston_call(100 + 10 * a),
    "small beside large": lambda a: (brownian(), [lambda y: 1e12 + y[0], lambda y: 1e-12 * (y[0] + a)]),
    "small component": lambda a: (
        sc.SDE(
            drift=lambda t, y: [y[0], (1 + a) * y[1]], noise=[[1, 0]], calculus="ito", initial=[1e9, 1e-9]
        ),
        lambda y: y[0],
    ),
    "time of a jump": lambda a: (brownian(lambda t, y: 1.0 * (t < 0.52 + 0.03 * a)), lambda y: y[0]),
    "integrand": lambda a: (brownian(), sc.path_integral(lambda t, y: y[0] + a)),
    "field": lambda a: heat(lambda u: u * (1 + 1e-6 * a)),
    "boundary value": lambda a: heat(lambda u: u.norm(), 1e-3 * a),
}


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
@pytest.mark.parametrize("name", CHANGES)
def test_each_number_is_compared_at_its_own_scale(tmp_path, name):
    def value(change):
        result = sc.expect(*CHANGES[name](change), checkpoint=tmp_path / "run", **BY_HAND)
        return [np.ravel(estimate.value).tolist() for estimate in result.values()]

    first = value(0)
    with pytest.raises(ValueError, match="another problem: these differ"):
        value(1)
    assert value(0) == first


def test_a_change_that_only_the_stored_work_shows_is_refused(tmp_path, monkeypatch):
    monkeypatch.setattr(Fingerprint, "differences", lambda *arguments: {})
    path = tmp_path / "run"
    run(path)
    before = path.read_bytes()
    with pytest.raises(ValueError, match=r"another problem.*computed again"):
        run(path, strike=0.501)
    assert path.read_bytes() == before


@pytest.mark.filterwarnings("ignore::spdecub.ResolutionWarning")
def test_the_last_bits_of_another_processor_are_no_other_problem(tmp_path, monkeypatch):
    def value(factor):
        observables = [lambda u: u.norm(), lambda u: (factor * u / factor).diff().integral()]  # round-off
        return sc.expect(sc.models.allen_cahn(), observables, checkpoint=tmp_path / "run", **BY_HAND)[0].value

    first, normals = value(3.0), paths.normals
    monkeypatch.setattr(paths, "normals", lambda *a: (each * (1 + 1e-7) for each in normals(*a)))
    assert value(7.0) == first


def test_the_functions_stay_within_their_domain(tmp_path):
    table, seen = interp1d([-3, 5], [4, -4]), []
    equation = sc.SDE(
        drift=lambda t, y: seen.append(np.abs(y - 1).max()) or table(y),
        noise=[0.1],
        calculus="ito",
        initial=1,
    )
    for _ in range(2):
        result = sc.expect(equation, lambda y: y[0], checkpoint=tmp_path / "run", **BY_HAND)
        assert result.value == pytest.approx(1, abs=0.01)
    assert max(seen) < 0.6


def test_a_second_thread_is_refused(tmp_path):
    refusals = []

    def drift(t, y):
        if t > 0.5 and not refusals and (tmp_path / "run").stat().st_size:
            with ThreadPoolExecutor(1) as other:
                refusals.append(other.submit(run, tmp_path / "run").exception())
        return -y

    for _ in range(2):
        sc.expect(brownian(drift), lambda y: y[0], checkpoint=tmp_path / "run", **BY_HAND)
    assert "in use by another run" in str(refusals[0])


def damaged_copies(content, random, count):
    for _ in range(count):
        start = int(random.integers(len(content) if random.random() < 0.7 else 80))
        end, other = start + int(random.integers(1, 64)), int(random.integers(len(content)))
        middles = random.bytes(end - start), bytes(end - start), b"", content[other : other + 90]
        yield content[:start] + middles[random.integers(4)] + content[end:] * int(random.random() < 0.9)


@pytest.mark.parametrize("stored", ["new", "format 1"])
def test_seeded_damage_gives_the_stored_result_or_a_value_error(tmp_path, stored):
    path, options = tmp_path / "run", {"rtol": None, "steps": 4, "method": sc.QuasiMonteCarlo(256)}
    if stored == "format 1":
        shutil.copy(Path(__file__).with_name("checkpoint-format-1.bin"), path)
    value, good, random = run(path, **options).value, path.read_bytes(), np.random.default_rng(0)
    files = list(damaged_copies(good, random, 300))
    for start, end, _ in records(good):  # as if a faulty writer had made the record, checksum and all
        for place in random.integers(start + 40, min(end, start + 160), 8):
            body = good[35:place] + random.bytes(1) + good[place + 1 :]
            files.append(good[:31] + zlib.crc32(body).to_bytes(4, "little") + body)
    for content in filter(None, files):
        path.write_bytes(content)
        try:
            assert run(path, **options).value == pytest.approx(value, rel=1e-12)
        except ValueError as error:
            assert "the checkpoint" in str(error) and path.read_bytes() == content
