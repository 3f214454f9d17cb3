"""spdecub's CPU time on each workload, beside that of the plain loop.

Usage: against_loops.py [--scale 1.2] [--rtol 1e-2 1e-3] [--seeds 3] [--seconds 400] [NUMBER ...]

spdecub's time is measured, set-up included, as the median over the seeds. The loop's is projected from its
measured cost, variance and bias, with the low end of the bias and the best batch and step count on which it
does not blow up. Both sides bound the error at 95 %, on the same space. A run that does not converge, or is
stopped after `--seconds`, counts for no ratio.
"""

import argparse
import time
import warnings

import numpy as np
from cold_start import forget
from time_limit import Stopped, at_most
from workloads import workloads

import spdecub as sc

LOOP_SECONDS = 1.0, 15.0  # for the change on each doubling of the steps, at least and at most
SHARPNESS = 8  # sampling ends once that change is known to this fraction of itself, or of the tolerance
DOUBLED = 1 / 4, 1 / 2, 1, 2  # times the workload's steps
SEED_SECONDS = 20.0  # after which no further seed is run


def timed(function, *arguments):
    started = time.process_time()
    return function(*arguments), time.process_time() - started


def seconds_of(function, *arguments):
    """Of one call, from enough of them for a coarse clock."""
    function(*arguments)
    started, calls = time.process_time(), 0
    while (spent := time.process_time() - started) < 0.2:
        function(*arguments)
        calls += 1
    return spent / calls


class Loop:
    """What a workload's loop costs, and how it errs.

    Its bias on some steps is the sum of the changes on doubling them again and again. Only beyond the last
    doubling is it taken to fall at the loop's order, since on few steps terms of two orders may cancel.
    """

    def __init__(self, workload, rtol):
        self._loop, self.order, self._rtol = workload.loop, workload.order, rtol
        random, costs = np.random.default_rng(0), {}
        for paths in 4 ** np.arange(1, 9):
            costs[paths] = seconds_of(self._loop, paths, workload.steps, random.standard_normal) / paths
            if costs[paths] * paths > 0.1:
                break
        self._batch = min(costs, key=costs.get)
        self.step_cost = costs[self._batch] / workload.steps

        counts = [max(int(share * workload.steps), 1) for share in DOUBLED] if self.order < np.inf else [1]
        with np.errstate(all="ignore"):
            pairs = {steps: self._pairs(steps) for steps in counts}
        blown = [steps for steps, pair in pairs.items() if not np.abs(pair).max() < 1e100]
        pairs = {steps: pair for steps, pair in pairs.items() if steps > max(blown, default=0)}
        changes = [fine - coarse for coarse, fine in pairs.values()]
        changes[-1] = changes[-1] / (1 - 2.0**-self.order)
        biases = np.cumsum([each.mean() for each in changes[::-1]])[::-1]
        blurs = 1.96 * np.sqrt(np.cumsum([each.var() / len(each) for each in changes[::-1]]))[::-1]
        self.steps, self.biases = np.array(list(pairs)), np.maximum(np.abs(biases) - blurs, 0)

        samples, own = pairs[workload.steps][0], list(pairs).index(workload.steps)
        self.deviation, self.limit = pairs[workload.steps][1].std(), samples.mean() + biases[own]
        self.noise = np.hypot(1.96 * samples.std() / np.sqrt(len(samples)), blurs[own])

    def _pairs(self, steps):
        fewest, most = (int(each / (3 * self._batch * steps * self.step_cost)) for each in LOOP_SECONDS)
        fewest, pairs = max(fewest, 256 // self._batch, 1), []
        while True:
            pairs += [self._pair(steps, (steps, len(pairs) + each)) for each in range(fewest)]
            coarse, fine = both = np.hstack(pairs)
            blur = 1.96 * np.std(fine - coarse) / np.sqrt(len(fine))
            size = max(abs(np.mean(fine - coarse)), self._rtol * abs(fine.mean()))
            if len(pairs) >= most or not SHARPNESS * blur > size:
                return both

    def _pair(self, steps, seed):
        """Samples on `steps` and on twice as many, with the same Brownian paths."""
        first, second = (np.random.default_rng(seed).standard_normal for _ in range(2))
        if np.isinf(self.order):
            return [self._loop(self._batch, 1, first)] * 2
        joined = lambda shape: (first(shape) + first(shape)) / np.sqrt(2)  # noqa: E731
        return self._loop(self._batch, steps, joined), self._loop(self._batch, 2 * steps, second)

    def seconds(self, allowed):
        steps = np.ceil(self.steps[0] * 2 ** np.arange(0, 16, 1 / 8))
        biases = np.interp(-1 / steps, -1 / self.steps, self.biases)
        room = allowed - biases * np.minimum(self.steps[-1] / steps, 1) ** self.order
        return (self.step_cost * steps * (1.96 * self.deviation / room) ** 2)[room > 0].min()


def measured(workload, rtol, seeds, limit):
    """The median time, and the results. There are none if a run was stopped."""
    results, seconds = [], []
    for seed in range(seeds):
        forget()
        try:
            with at_most(limit):
                result, spent = timed(workload.solve, rtol, seed)
        except Stopped:
            return limit, []
        results.append(result)
        seconds.append(spent)
        if sum(seconds) > SEED_SECONDS:
            break
    return np.median(seconds), results


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("numbers", nargs="*", type=int)
    parser.add_argument("--scale", type=float, default=1.0)
    parser.add_argument("--rtol", nargs="+", type=float, default=[1e-2, 1e-3])
    parser.add_argument("--seeds", type=int, default=3)
    parser.add_argument("--seconds", type=float, default=400.0)
    options, ratios = parser.parse_args(), {}
    warnings.simplefilter("ignore", sc.ResolutionWarning)  # both sides solve on the same space
    workloads()[1].solve(1e-1, 0)  # imports

    print("| | Workload | rtol | spdecub | Loop, projected | Ratio | Value | The loop's, extrapolated |")
    for number, workload in workloads(options.scale).items():
        if options.numbers and number not in options.numbers:
            continue
        loop = Loop(workload, min(options.rtol))
        for rtol in options.rtol:
            ours, results = measured(workload, rtol, options.seeds, options.seconds)
            theirs = loop.seconds(rtol * abs(results[0].value if results else loop.limit))
            is_met = bool(results) and all(each.converged for each in results)
            ratios.setdefault(rtol, []).extend([theirs / ours] * is_met)
            value = f"{results[0].value:.5g} +- {results[0].error:.1g}" if results else "STOPPED"
            value += "" if all(each.converged for each in results) else " NOT CONVERGED"
            print(
                f"| {number} | {workload.title} | {rtol:g} | {ours:.2f} s | {theirs:.3g} s | "
                f"{'' if is_met else '< '}{theirs / ours:.3g} | {value} | "
                f"{loop.limit:.5g} +- {loop.noise:.1g} |",
                flush=True,
            )
    for rtol, each in filter(lambda item: item[1], ratios.items()):
        mean = np.exp(np.mean(np.log(each)))
        print(f"rtol {rtol:g}: worst {min(each):.3g}, geometric mean {mean:.3g}, best {max(each):.3g}")


if __name__ == "__main__":
    main()
