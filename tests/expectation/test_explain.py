"""What a run says of its choices and costs."""

import logging
import math
import re

import numpy as np
import pytest

import spdecub as sc
from spdecub import hjm


def heat(nu=0.1, drift=lambda t, u: u - u**3):
    noise = [lambda t, u: 0.3 * u]
    return sc.SPDE(
        sc.Fourier(16, 2 * np.pi), nu * sc.laplacian, drift=drift, noise=noise, calculus="ito", initial=1.5
    )


def mass(u):
    return u.integral()


MODEL = hjm.Model(hjm.Curve.from_zero_rates([10], [0.04]), hjm.bounded(0.012, 0.1))
RUNS = {
    "to a tolerance": lambda **more: sc.expect(heat(), mass, 1.0, **more),
    "refined": lambda **more: sc.expect(heat(), mass, 1.0, refine=True, **more),
    "a tree": lambda **more: sc.expect(heat(), mass, 1.0, steps=4, extrapolate=True, **more),
    "samples": lambda **more: sc.expect(heat(), mass, 1.0, steps=4, method=sc.MonteCarlo(64), **more),
    "moments": lambda **more: sc.moments(heat(), mass, 1.0, order=2, rtol=1e-2, **more),
    "stationary": lambda **more: sc.stationary(heat(drift=lambda t, u: 1 - u), mass, **more),
    "sensitivities": lambda **more: sc.sensitivities(
        lambda a: heat(drift=lambda t, u: -a * u**3), mass, 1.0, at={"a": 1.0}, rtol=1e-2, **more
    ),
    "a price": lambda **more: MODEL.price(hjm.Caplet(1, 2), rtol=1e-2, **more).run,
}


@pytest.mark.parametrize("name", RUNS)
def test_the_log_has_the_same_lines_and_they_name_every_part(name, caplog, tmp_path):
    with caplog.at_level(logging.INFO, logger="spdecub"):
        result = RUNS[name](seed=0, workers=1)
    assert result.explain().splitlines() == caplog.messages
    for start in ("Method", "Scheme", "Back end", "Level", "End", "Cost of the paths"):
        assert any(line.startswith(start) for line in caplog.messages), start
    result.save(tmp_path / "result.nc")
    assert sc.load(tmp_path / "result.nc").explain() == result.explain()


@pytest.mark.parametrize("name", RUNS)
def test_a_checkpoint_holds_the_result(name, tmp_path):
    result = RUNS[name](seed=0, workers=1, checkpoint=tmp_path / "run")
    size, stored = (tmp_path / "run").stat().st_size, sc.load(tmp_path / "run")
    assert list(stored) == list(result) and stored.explain() == result.explain()
    assert (stored.converged, stored.time, stored.cost) == (result.converged, result.time, result.cost)
    for key, estimate in result.items():
        np.testing.assert_equal(dict(stored[key].arrays), dict(estimate.arrays))
    RUNS[name](seed=0, workers=1, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").stat().st_size == size


def test_the_parts_add_up_to_the_cost():
    result = RUNS["to a tolerance"](seed=0)
    parts = re.findall(r"^Cost of .*: ([\d,]+) path steps", result.explain(), re.MULTILINE)
    assert len(parts) > 3 and sum(int(each.replace(",", "")) for each in parts) == result.cost


def test_it_gives_the_reasons():
    with pytest.warns(sc.AccuracyWarning):
        result = sc.expect(
            heat(drift=lambda t, u: -u if t < 0.3 else u), mass, 1.0, rtol=1e-9, budget=10**4, seed=0
        )
    assert re.search(r"jump in time: .* at 0\.3\b", result.explain())
    assert re.search(r"End, with a warning: .*budget", result.explain())


def test_nothing_is_printed_unless_logging_is_set_up(capsys):
    RUNS["a tree"]()
    assert capsys.readouterr() == ("", "")


def test_an_interrupted_run_leaves_its_latest_estimate(tmp_path):
    """A geometric Brownian motion capped at 1, whose mean is 2 Φ(−½). The kink leaves it to sampling."""
    exact = math.erfc(0.5 / math.sqrt(2))
    rounds, path = [], tmp_path / "run"

    class Impatient(logging.Handler):
        def emit(self, record):
            if record.getMessage().startswith("Error at"):
                rounds.append(sc.load(path))  # while the run holds the file
                if len(rounds) == 3:
                    raise KeyboardInterrupt

    def run():
        stock = sc.models.geometric_brownian_motion(mu=0.0, sigma=1.0)
        return sc.expect(
            stock, lambda y: np.minimum(y[0], 1), 1.0, rtol=1e-6, seed=0, workers=1, checkpoint=path
        )

    logger, handler = logging.getLogger("spdecub"), Impatient()
    logger.addHandler(handler)
    logger.setLevel(logging.INFO)
    try:
        with pytest.raises(KeyboardInterrupt):
            run()
    finally:
        logger.removeHandler(handler)
        logger.setLevel(logging.NOTSET)
    latest = sc.load(path)
    assert latest.converged is False and latest.error < rounds[0].error
    assert latest.error > 1e-6 and abs(latest.value - exact) < 2 * latest.error
    assert run().value == sc.load(path).value and sc.load(path).converged


def test_it_says_what_is_known_of_each_function():
    lines = sc.expect(heat(drift=lambda t, u: -u if t < 2 else u), mass, 1.0, steps=2).explain().splitlines()
    drift, noise = (line for line in lines if line.startswith("Function"))
    assert "drift: no record, since it looks at the value of the time" in drift
    assert "noise[0]: recorded; affine in the state, ignores the time" in noise


def test_a_checkpoint_without_any_work_is_not_just_called_damaged(tmp_path):
    (tmp_path / "run").touch()
    with pytest.raises(ValueError, match="stopped before it had any work"):
        sc.load(tmp_path / "run")
