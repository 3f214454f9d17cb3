"""Does the error bar cover the true error, and is it tight, on problems that nobody chose?

Usage: error_bars.py [--problems 1000] [--seed 0] [--processes 2] [--seconds 60] [--verbose] [KIND ...]

The aim: bars cover 95 % overall and 90 % of each kind, no converged run misses by three bars, 98 % converge,
and the median bar is within 4 times the root-mean-square error, both in units of each run's tolerance.
A run that is stopped after `--seconds` of CPU time, or blows up, counts as neither covered nor converged.
The kinds in random_meshes.py need Firedrake, and are run only if they are named. The name `cubature` stands
for those in random_cubature.py, some of which are meant not to converge.
"""

import argparse
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import NamedTuple

import numpy as np
from random_cubature import CUBATURE
from random_features import FEATURES
from random_long_runs import LONG_RUNS
from random_meshes import MESHES
from random_problems import KINDS, draw
from random_spdes import NONLINEAR_SPDES
from time_limit import Stopped, at_most

import spdecub as sc

ALL_KINDS = KINDS + FEATURES + LONG_RUNS + NONLINEAR_SPDES


class Run(NamedTuple):
    kind: str
    number: int
    error: float
    """The true one, less what the independent answer leaves open. Like the bar, in tolerances."""
    bar: float
    converged: bool
    seconds: float
    audit_seconds: float
    refutations: int
    by_cubature: bool


def run(kinds, seed, limit, number):
    kind = kinds[number % len(kinds)]
    case, started = draw(kind, seed, number), time.process_time()
    try:
        with at_most(limit), warnings.catch_warnings(action="ignore", category=sc.AccuracyWarning):
            result = case.solve(rtol=case.rtol, seed=seed * 10**6 + number, workers=1)
    except (Stopped, sc.BlowUpError):
        return Run(kind.__name__, number, np.nan, np.nan, False, time.process_time() - started, 0, 0, False)
    unit, error = case.rtol * abs(case.exact), max(abs(result.value - case.exact) - case.blur, 0)
    seconds = time.process_time() - started
    run = getattr(result, "run", result)  # that of a price
    journal = run.explain() if isinstance(run, sc.Result) else ""
    audit = sum(map(float, re.findall(r"\(the audit\): [\d,]+ path steps, (\S+) s CPU", journal)))
    refutations = journal.count("show an error of")
    bar = result.error / unit
    by_cubature = "Method: cubature" in journal
    return Run(
        kind.__name__, number, error / unit, bar, result.converged, seconds, audit, refutations, by_cubature
    )


def summary(title, runs):
    errors, bars, converged, seconds, audit_seconds, refutations, by_cubature = np.array(
        [each[2:] for each in runs]
    ).T
    worst = np.nanmax(errors / bars * converged)
    return (
        f"| {title} | {len(runs)} | {np.mean(errors <= bars):.1%} | {worst:.1f} | {converged.mean():.1%} | "
        f"{np.nanmedian(bars) / np.sqrt(np.nanmean(errors**2)):.1f} | "
        f"{np.nanmedian(bars / np.maximum(errors, 1e-300)):.2g} | {np.median(seconds):.2f} | "
        f"{seconds.sum():.0f} | {audit_seconds.sum() / seconds.sum():.0%} | "
        f"{np.count_nonzero(refutations)} | {by_cubature.mean():.0%} |"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*")
    for name, default in (("problems", 1000), ("seed", 0), ("processes", 2), ("seconds", 0)):
        parser.add_argument(f"--{name}", type=int, default=default)
    parser.add_argument("--verbose", action="store_true", help="print every run")
    options, runs = parser.parse_args(), []
    known = {kind.__name__: [kind] for kind in ALL_KINDS + MESHES + CUBATURE} | {"cubature": CUBATURE}
    kinds = [kind for name in options.kinds for kind in known[name]] or ALL_KINDS
    with ProcessPoolExecutor(options.processes) as pool:
        for each in pool.map(partial(run, kinds, options.seed, options.seconds), range(options.problems)):
            runs.append(each)
            if options.verbose or each.error > each.bar or not each.converged:
                line = "{} {}: error {:.2g}, bar {:.2g}, converged {}, {:.2f} s".format(*each)
                print(line + ", by cubature" * each.by_cubature, flush=True)
    print(
        "| Kind | Runs | Covered | Worst miss in bars | Converged | Median bar/RMS error | "
        "Median of bar/error | Median s | All s | Audit's share | Runs that it refuted | By cubature |"
    )
    for kind in kinds:
        print(summary(kind.__name__, [each for each in runs if each.kind == kind.__name__]))
    print(summary("All", runs))


if __name__ == "__main__":
    main()
