"""What does each mechanism earn? Each is switched off in turn.

Usage: mechanisms.py [--problems 208] [--seed 0] [--seconds 25] [--most 8] [--verbose] [MECHANISM ...]

The problems are the workloads, a few more that each mechanism was made for, and those of error_bars.py. All
are run once with everything on. Each mechanism is then switched off on the `--most` problems in which that
run's log shows it at work, and on all of the first two groups in which it does. It should gain 1.5 times on
some SPDE or rates problem, or prevent a false bar: a miss by three bars that comes without a warning.
"""

import argparse
import logging
import re
import time
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from contextlib import ExitStack
from dataclasses import replace
from functools import partial
from logging.handlers import BufferingHandler
from typing import NamedTuple
from unittest.mock import patch

import numpy as np
from error_bars import ALL_KINDS
from mechanism_problems import PROBLEMS
from random_problems import draw
from time_limit import Stopped, at_most

import spdecub as sc
from spdecub.backends.base import NUMPY
from spdecub.backends.registry import BACKENDS
from spdecub.checks import unsampled
from spdecub.checks.registry import CHECKS
from spdecub.checks.tails import Tails
from spdecub.checks.unmet_events import Events
from spdecub.hjm import portfolio
from spdecub.integrators import step_control
from spdecub.methods.multilevel import hierarchy, start
from spdecub.methods.multilevel.challengers.registry import CHALLENGERS
from spdecub.methods.multilevel.challengers.uncoupling import UNCOUPLING
from spdecub.methods.multilevel.estimate import Estimate
from spdecub.schemes.mild import MILD, Mild
from spdecub.schemes.registry import SCHEMES
from spdecub.schemes.splitting import MERGED_SPLITTING
from spdecub.schemes.transitions import TRANSITIONS


class Mechanism(NamedTuple):
    sign: str
    """A pattern in the log of a run in which it was at work."""
    switch_off: Callable
    """Takes an `ExitStack`, which switches it on again."""


def unregistered(registry, part):
    def switch_off(stack):
        stack.callback(registry.insert, registry.index(part), part)
        registry.remove(part)

    return switch_off


def patched(*arguments):
    return lambda stack: stack.enter_context(patch.object(*arguments))


def without_uncoupling(stack):
    unregistered(CHALLENGERS, UNCOUPLING)(stack)
    patched(Estimate, "has_decoupled_for_good", False)(stack)


def without_rejection(stack):
    patched(step_control, "is_too_long", lambda piece, stages, halvings: np.zeros(len(stages.end), bool))(
        stack
    )
    patched(Mild, "_is_too_long", lambda self, step, state, *rest: np.zeros(len(state), bool))(stack)


def without_twins(stack):
    def plain(self, coupling):
        return new_level(self, replace(coupling, swapped=False, mirrored=False))

    new_level = hierarchy.Column.new_level
    patched(hierarchy.Column, "new_level", plain)(stack)


def without_tails(stack):
    def none(runner, grid, scheme):
        return Tails(*np.zeros((2, len(grid.outputs), runner.problem.observer.size)))

    patched(unsampled, "tails", none)(stack)
    patched(unsampled, "has_no_mean", lambda *given: False)(stack)


def no_events(runner, grid, scheme):
    zero = np.zeros((len(grid.outputs), runner.problem.observer.size))
    return Events(zero, zero, zero > 0)


def mechanisms():
    found = {}
    for scheme in SCHEMES:
        if scheme not in (MILD, MERGED_SPLITTING, TRANSITIONS):  # others fall back on these
            found[scheme.name] = Mechanism("Scheme: " + scheme.name, unregistered(SCHEMES, scheme))
    for backend in BACKENDS:
        found[backend.name] = Mechanism("Back end: " + backend.name, unregistered(BACKENDS, backend))
    for part in CHALLENGERS:
        found[part.name] = Mechanism(f"Trial of {part.name}: taken", unregistered(CHALLENGERS, part))
    found[UNCOUPLING.name] = Mechanism(
        f"{UNCOUPLING.name}: taken|each level gets its own", without_uncoupling
    )
    for check in CHECKS:
        found[check.name] = Mechanism(
            f"Check for {re.escape(check.name)}: (?!none)", unregistered(CHECKS, check)
        )
    return found | {
        "coarser spaces": Mechanism(
            "times as coarse", patched(start, "cheaper_spaces", lambda *given: ([0], NUMPY))
        ),
        "antithetic twins": Mechanism(r"Scheme: mild[\s\S]*steps less", without_twins),
        "a wider law for the end values": Mechanism(
            "wider law", patched(start, "ImportanceSampled", lambda inner, widened: inner)
        ),
        "step rejection": Mechanism(
            "too steep for the steps: .*finest level needs [0-9,]{2}", without_rejection
        ),
        "the search for heavy tails": Mechanism("the search for heavy tails", without_tails),
        "the search for unmet events": Mechanism(
            "events that no path has met", patched(unsampled, "unmet_events", no_events)
        ),
        "Gaussian laws of HJM options": Mechanism(
            "Gaussian law", patched(portfolio, "by_marginals", lambda plan: plan)
        ),
        "control tables of HJM options": Mechanism(
            "control variates", patched(portfolio, "with_controls", lambda plan: plan)
        ),
        "HJM's own steps": Mechanism(
            "the model's own steps", patched(portfolio, "suits_own_step", lambda *given: False)
        ),
    }


class Run(NamedTuple):
    title: str
    seconds: float
    is_stopped: bool
    is_sde: bool
    bars: float
    """By which it misses without a warning; NaN if it warns, is stopped, or has no independent answer."""
    log: str


def run(seed, limit, mechanism, problem):
    """The `problem` is a title among the fixed ones, or the number of a random one."""
    if isinstance(problem, str):
        title, (solve, exact), blur = problem, PROBLEMS[problem], 0.0
    else:
        kind = ALL_KINDS[problem % len(ALL_KINDS)]
        case = draw(kind, seed, problem)
        title, exact, blur = f"{kind.__name__} {problem}", case.exact, case.blur
        solve = partial(case.solve, rtol=case.rtol, workers=1)
    logger, handler = logging.getLogger("spdecub"), BufferingHandler(10**6)
    logger.setLevel(logging.INFO)
    logger.handlers, bars, is_stopped = [handler], np.nan, False
    with ExitStack() as stack, warnings.catch_warnings(action="ignore", category=sc.AccuracyWarning):
        if mechanism:
            mechanisms()[mechanism].switch_off(stack)
        started = time.process_time()
        try:
            with at_most(limit):
                result = solve(seed=seed)
            if exact is not None and result.converged is not False:
                bars = max(abs(result.value - exact) - blur, 0) / max(result.error, 1e-300)
        except (Stopped, sc.BlowUpError):
            is_stopped = True
        seconds = time.process_time() - started
    log = "\n".join(record.getMessage() for record in handler.buffer)
    return Run(title, seconds, is_stopped, "<SDE" in log, bars, log)


def largest_gain(pairs):
    """Runs of under a quarter of a second say little."""
    timed = [(off.seconds / on.seconds, off) for on, off in pairs if off.seconds > 0.25 and not on.is_stopped]
    if not timed:
        return ""
    gain, off = max(timed)
    return f"{'over ' if off.is_stopped else ''}{gain:.1f} ({off.title})"


def row(name, pairs):
    false_bars = [off for on, off in pairs if off.bars > 3 and not on.bars > 3]
    worst = max(false_bars, key=lambda off: off.bars, default=None)
    prevented = f"{len(false_bars)}, off by up to {worst.bars:.2g} bars ({worst.title})" if worst else "0"
    gains = [largest_gain([pair for pair in pairs if pair[0].is_sde == is_sde]) for is_sde in (False, True)]
    return f"| {name} | {len(pairs)} | {gains[0]} | {gains[1]} | {prevented} |"


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help="parts of the mechanisms' names")
    for name, default in (("problems", 208), ("seed", 0), ("seconds", 25), ("most", 8), ("processes", 2)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options = parser.parse_args()
    problems, attempt = [*PROBLEMS, *range(options.problems)], partial(run, options.seed, options.seconds)
    with ProcessPoolExecutor(options.processes) as pool:
        list(pool.map(partial(attempt, None), [*range(len(ALL_KINDS))] * 2))  # so nobody pays for imports
        usual = dict(zip(problems, pool.map(partial(attempt, None), problems), strict=True))
        print("| Mechanism | Problems | Gain on SPDEs and rates | On SDEs | False bars prevented |")
        for name, mechanism in mechanisms().items():
            if options.names and not any(part in name for part in options.names):
                continue
            met = [each for each in problems if re.search(mechanism.sign, usual[each].log)]
            fixed = [each for each in met if each in PROBLEMS]
            chosen = fixed + [each for each in met if each not in PROBLEMS][: options.most]
            pairs = list(zip(map(usual.get, chosen), pool.map(partial(attempt, name), chosen), strict=True))
            for on, off in pairs if options.verbose else ():
                print(
                    f"  {on.title}: {on.seconds:.2f}, {off.seconds:.2f} s; {on.bars:.2g}, {off.bars:.2g} bars"
                )
            print(row(name, pairs), flush=True)


if __name__ == "__main__":
    main()
