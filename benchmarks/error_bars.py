"""Does the error bar cover the true error, and is it tight, on problems that nobody chose?

Usage: error_bars.py [--problems 1000] [--seed 0] [--processes 2] [--seconds 60] [--verbose] [KIND ...]

The aim: bars cover 95 % overall and 90 % of each kind, no converged run misses by three bars, 98 % converge,
and the median bar is within 5 times the root-mean-square error, both in units of each run's tolerance.
A run that is stopped after `--seconds` of CPU time, or blows up, counts as neither covered nor converged.
The kinds in random_meshes.py need Firedrake, and are run only if they are named.
"""

import argparse
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from random_features import FEATURES
from random_long_runs import LONG_RUNS
from random_meshes import MESHES
from random_problems import KINDS, draw
from time_limit import Stopped, at_most

import spdecub as sc


class Run(NamedTuple):
    kind: str
    number: int
    error: float
    """The true one, less what the independent answer leaves open. Like the bar, in tolerances."""
    bar: float
    converged: bool
    seconds: float


def run(kinds, seed, limit, number):
    kind = kinds[number % len(kinds)]
    case, started = draw(kind, seed, number), time.process_time()
    try:
        with at_most(limit), warnings.catch_warnings(action="ignore", category=sc.AccuracyWarning):
            result = case.solve(rtol=case.rtol, seed=seed * 10**6 + number, workers=1)
    except (Stopped, sc.BlowUpError):
        return Run(kind.__name__, number, np.nan, np.nan, False, time.process_time() - started)
    unit, error = case.rtol * abs(case.exact), max(abs(result.value - case.exact) - case.blur, 0)
    seconds = time.process_time() - started
    return Run(kind.__name__, number, error / unit, result.error / unit, result.converged, seconds)


def summary(title, runs):
    errors, bars, converged, seconds = np.array([each[2:] for each in runs]).T
    worst = np.nanmax(errors / bars * converged)
    return (
        f"| {title} | {len(runs)} | {np.mean(errors <= bars):.1%} | {worst:.1f} | {converged.mean():.1%} | "
        f"{np.nanmedian(bars) / np.sqrt(np.nanmean(errors**2)):.1f} | "
        f"{np.median(seconds):.2f} | {seconds.sum():.0f} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*")
    for name, default in (("problems", 1000), ("seed", 0), ("processes", 2), ("seconds", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options, runs = parser.parse_args(), []
    known = {kind.__name__: kind for kind in [*KINDS, *FEATURES, *LONG_RUNS, *MESHES]}
    kinds = [known[name] for name in options.kinds] or KINDS + FEATURES + LONG_RUNS
    with ProcessPoolExecutor(options.processes) as pool:
        for each in pool.map(partial(run, kinds, options.seed, options.seconds), range(options.problems)):
            runs.append(each)
            if options.verbose or each.error > each.bar or not each.converged:
                print("{} {}: error {:.2g}, bar {:.2g}, converged {}, {:.2f} s".format(*each), flush=True)
    print("| Kind | Runs | Covered | Worst miss in bars | Converged | Median bar/RMS | Median s | All s |")
    for kind in kinds:
        print(summary(kind.__name__, [each for each in runs if each.kind == kind.__name__]))
    print(summary("All", runs))


if __name__ == "__main__":
    main()
