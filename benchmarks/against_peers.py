"""CPU time against root-mean-square relative error: spdecub beside Diffrax, py-pde and QuantLib.

spdecub's times are measured, on one core, and include stating the equation and planning.
Its error is the root mean square over the seeds. The peers' times are projected (see peers.py). Nobody pays
for imports.
"""

import time

import matplotlib.pyplot as plt
import numpy as np
import peers
from cold_start import forget

import spdecub as sc

SEEDS = range(16)
TARGETS = (1e-2, 1e-3, 1e-4)


def linear_heat():
    return sc.models.linear_heat("stratonovich", space=sc.Fourier(64, length=2 * np.pi))


def heston():
    return sc.models.heston(mu=0.02, kappa=5, theta=0.09, beta=0.6, rho=-0.8, x0=np.log(9), v0=0.0625)


def energy(u):
    return (u**2).integral()


def call(y):
    return np.maximum(np.exp(y[0]) - 9, 0)


def measure(make, observable, end, rtol, seeds):
    """The values, and the mean CPU and wall time."""
    cpu, wall, values = time.process_time(), time.perf_counter(), []
    for seed in seeds:
        forget()
        values.append(sc.expect(make(), observable, end, rtol=rtol, seed=seed, workers=1).value)
    return (
        np.array(values),
        (time.process_time() - cpu) / len(seeds),
        (time.perf_counter() - wall) / len(seeds),
    )


def curve(make, observable, end, exact, tolerances):
    """Errors and CPU times at these tolerances."""
    measure(make, observable, end, 0.1, [0])  # imports
    rows = []
    for rtol in tolerances:
        values, cpu, wall = measure(make, observable, end, rtol, SEEDS)
        rows.append((np.sqrt(np.mean((values / exact - 1) ** 2)), cpu))
        print(
            f"  spdecub, rtol {rtol:7.1e}: error {rows[-1][0]:.1e}, {cpu:7.3f} s CPU, {wall:7.3f} s wall",
            flush=True,
        )
    return np.array(sorted(rows)).T


def seconds_at(error, errors, seconds):
    """Interpolated in logarithms; beyond the loosest run, that run's time."""
    return np.exp(np.interp(np.log(error), np.log(errors), np.log(seconds), left=np.nan))


def compare(rivals, errors, seconds):
    for peer in rivals:
        print(
            f"  {peer.name}: {1e6 * peer.seconds_per_path:.3g} µs a path on {peer.steps} steps, deviation "
            f"{peer.deviation:.2f}, bias {peer.bias:.1e}, set-up {peer.set_up:.2g} s"
        )
    for target in TARGETS:
        ours = seconds_at(target, errors, seconds)
        best = min(rivals, key=lambda peer: peer.projected_seconds(target) + peer.set_up)
        compiled = min(peer.projected_seconds(target) for peer in rivals)
        theirs = best.projected_seconds(target) + best.set_up
        print(
            f"  at {target:.0e}: spdecub {ours:.3g} s, {best.name} {theirs:.3g} s (projected): ratio "
            f"{theirs / ours:.3g}, or {compiled / ours:.3g} with the peers compiled beforehand",
            flush=True,
        )


def draw(axes, title, rivals, errors, seconds):
    axes.loglog(errors, seconds, "o-", label="spdecub")
    grid = np.geomspace(1e-5, 1e-2)
    for peer in rivals:
        axes.loglog(
            grid,
            [peer.projected_seconds(e) + peer.set_up for e in grid],
            "--",
            label=f"{peer.name}, projected",
        )
    axes.set(title=title, xlabel="root-mean-square relative error", ylabel="CPU seconds")
    axes.legend(fontsize="small")


def main():
    figure, panels = plt.subplots(1, 3, figsize=(14, 4.2), layout="constrained")
    # Allen–Cahn has no closed form; the reference is a tighter run, whose error shows in the last row.
    reference = sc.expect(sc.models.allen_cahn(), energy, 1.0, rtol=4e-5, seed=1000)
    print(f"Allen–Cahn reference: {reference['value']}")
    problems = [
        ("Allen–Cahn", sc.models.allen_cahn, reference.value, (4e-2, 4e-3, 8e-4, 3e-4, 1.5e-4)),
        ("linear heat", linear_heat, linear_heat().exact_energy(1.0), (4e-2, 3e-3, 6e-4, 2e-4)),
    ]
    for axes, (name, make, exact, tolerances) in zip(panels, problems, strict=False):
        print(name)
        errors, seconds = curve(make, energy, 1.0, exact, tolerances)
        if name == "Allen–Cahn":
            fitted = errors < 2e-3
            slope = np.polyfit(np.log(errors[fitted]), np.log(seconds[fitted]), 1)[0]
            print(
                f"  cost grows like error^{slope:.2f} from {errors[fitted].max():.0e} to {errors.min():.0e}"
            )
        rivals = list(peers.diffrax_peers(name, exact, modes=64))
        rivals.append(peers.py_pde_peer(name, exact, euler=rivals[0]))
        compare(rivals, errors, seconds)
        draw(axes, name, rivals, errors, seconds)
        print("  If Diffrax is told that 16 modes are enough:")
        compare(list(peers.diffrax_peers(name, exact, modes=16)), errors, seconds)

    print("Heston call")
    exact = heston().exact_call(9, 0.25)
    errors, seconds = curve(heston, call, 0.25, exact, (4e-2, 4e-3, 8e-4, 2.5e-4))
    rivals = [peers.quantlib_peer(exact)]
    compare(rivals, errors, seconds)
    draw(panels[2], "Heston call", rivals, errors, seconds)
    for steps, samples in ((8, 2**12), (16, 2**15), (32, 2**18)):
        (value, _), cpu = peers.timed(peers.quantlib_heston(), steps, samples - 1, "ld")
        print(f"  QuantLib Sobol, {steps} steps, no error bar: {abs(value / exact - 1):.1e} in {cpu:.3g} s")
    figure.savefig("against_peers.png", dpi=110)


if __name__ == "__main__":
    main()
