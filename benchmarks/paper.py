"""Rerun the experiments of Ming and Guillas, print their figures, and draw them for docs/method/paper.md."""

import argparse
from itertools import repeat
from pathlib import Path

import numpy as np
import xarray as xr
from common import campaign, over, score
from matplotlib.figure import Figure

from emulation import leave_one_out
from orchestrator import plots
from simulators import load

PAPER = {"rule": "variance", "kernel": "matern-2.5", "covariances": False}
FIGURES = Path(__file__).parents[1] / "docs/figures"


def grid(system, size):
    return system.evaluate(xr.Dataset(coords={v: np.linspace(s.low, s.high, size) for v, s in system.inputs.items()}))


def study(name, initial, seed, budget=None, **settings):
    """The linked emulator, the composite one, and the whole-system runs."""
    system = load(name)
    with campaign(system, initial=initial, seed=seed, **PAPER | settings) as one:
        one.run(budget or 3 * initial, inline=True)
        return one.emulator, None if "independent" in settings else one.composite(), one.system_runs()


def panels(count):
    figure = Figure(figsize=(4 * count, 3.2), layout="constrained")
    return figure, figure.subplots(1, count)


def show(title, values):
    print(f"{title}: " + ", ".join(f"{value:.1e}" for value in values), flush=True)


def by_size_once(size, seed):
    runs = grid(load("synthetic"), 50)
    smooth = study("synthetic", size, seed, kernel="squared-exponential")[0]
    return [score(emulator, runs)[0] for emulator in (*study("synthetic", size, seed)[:2], smooth)]


def by_size(seeds):
    sizes = [5, 10, 15, 20, 30, 40, 50]
    errors = np.array([over(by_size_once, repeat(size), seeds) for size in sizes])
    figure, (left, right) = panels(2)
    print("Section 3.1, design sizes", sizes)
    for k, label in enumerate(("Linked", "Composite")):
        pooled = np.sqrt((errors[:, :, k] ** 2).mean(axis=1))
        left.semilogy(sizes, pooled, "o-", label=label)
        show(f"  {label}, pooled over designs", pooled)
    for k, label in ((0, "Matérn-2.5"), (2, "Squared exponential")):
        right.semilogy(sizes, np.median(errors[:, :, k], axis=1), "o-", label=label)
        right.fill_between(sizes, errors[:, :, k].min(axis=1), errors[:, :, k].max(axis=1), alpha=0.2)
        show(f"  {label}, median", np.median(errors[:, :, k], axis=1))
        show(f"  {label}, worst", errors[:, :, k].max(axis=1))
    for ax in (left, right):
        ax.set(xlabel="Runs of the whole system", ylabel="NRMSEP")
        ax.legend()
    return figure


def satellite_once(size, seed):
    linked, composite, runs = study("satellite", size, seed)
    return [leave_one_out(emulator, runs).nrmsep.values for emulator in (linked, composite)]


def satellite(seeds):
    sizes = list(range(10, 41, 5))
    errors = np.median([over(satellite_once, repeat(size), seeds[:10]) for size in sizes], axis=1)
    figure, axes = panels(3)
    print("Section 4.1, leave-one-out, design sizes", sizes)
    for j, (ax, output) in enumerate(zip(axes, load("satellite").outputs, strict=True)):
        for k, label in enumerate(("Linked", "Composite")):
            ax.semilogy(sizes, errors[:, k, j], "o-", label=label)
            show(f"  {output}, {label}", errors[:, k, j])
        ax.set(xlabel="Runs of the whole system", ylabel="Leave-one-out NRMSEP", title=output)
        ax.legend()
    return figure


def designs_once(seed):
    runs = grid(load("synthetic"), 50)
    ranges = {name: (runs[name].min().item(), runs[name].max().item()) for name in ("w1", "w2")}
    adaptive, independent = study("synthetic", 7, seed, 30)[0], study("synthetic", 10, seed, independent=ranges)[0]
    errors = [score(emulator, runs)[0] for emulator in (adaptive, independent, *study("synthetic", 10, seed)[:2])]
    shared, unit = grid(load("shared-input"), 500), dict.fromkeys(("w1", "w2"), (0, 1))
    errors += [score(study("shared-input", 10, seed, **own)[0], shared)[0] for own in ({"independent": unit}, {})]
    return errors + [len(adaptive[name].y) for name in ("w1", "w2", "y")]


def designs(seeds):
    results = over(designs_once, seeds[:30])
    figure, (left, right) = panels(2)
    left.boxplot(results[:, :4], tick_labels=["Adaptive", "Indep.", "Sequential", "Composite"])
    right.boxplot(results[:, 4:6], tick_labels=["Independent", "Sequential"])
    left.set(yscale="log", ylabel="NRMSEP", title="synthetic, 30 runs")
    right.set(yscale="log", ylabel="NRMSEP", title="shared-input, 30 runs")
    medians = np.median(results, axis=0)
    show("Section 5, median: adaptive, independent, sequential, composite", medians[:4])
    print("  adaptive runs of f1, f2, f3:", medians[6:])
    show("Section S.1, median: independent, sequential", medians[4:6])
    return figure


def supplement_once(seed):
    """The least ratio gamma^2 / sigma^2; then how far the linked GaSP's mean and sd are from Monte Carlo's."""
    emulator, x = study("shared-input", 10, seed)[0], np.linspace(0, 1, 201)
    ratios = emulator["y"].dependence_ratios(np.column_stack([emulator[w].predict(x).variance for w in ("w1", "w2")]))
    emulator, points = study("three-layer", 8, seed)[0], {"x": np.linspace(-1, 1, 201)}
    draws, linked = emulator.sample(points, 5000, seed=seed).y, emulator.predict(points)
    sd = draws.std("draw")
    gaps = abs(linked.y - draws.mean("draw")) / sd, abs(linked.y_variance**0.5 / sd - 1)
    skew = abs((((draws - draws.mean("draw")) / sd) ** 3).mean("draw"))
    return ratios.min(), np.median(ratios), *(f(gap) for gap in gaps for f in (np.median, np.max)), skew.max()


def supplement(seeds):
    medians = np.median(over(supplement_once, seeds[:20]), axis=0)
    show("Section S.2, gamma^2 / sigma^2 over the domain: least, median", medians[:2])
    show(
        "Section S.3, gap in the mean in sds (median, worst), relative gap in sd (median, worst), largest skew",
        medians[2:],
    )
    figure, (left, middle, right) = panels(3)
    emulator, x = study("shared-input", 10, 0)[0], np.linspace(0, 1, 401)
    ratios = emulator["y"].dependence_ratios(np.column_stack([emulator[w].predict(x).variance for w in ("w1", "w2")]))
    left.semilogy(x, ratios, label=["w1", "w2"])
    left.set(xlabel="x", ylabel=r"$\gamma^2 / \sigma^2$", title="shared-input")
    emulator, x = study("three-layer", 8, 0)[0], np.linspace(-1, 1, 201)
    draws = emulator.sample({"x": x}, 5000).y
    plots.profile(emulator, "x", middle).set(title="three-layer: mean and 95% band")
    middle.plot(x, draws.quantile([0.025, 0.975], "draw").T, "k:", linewidth=1, label=["Monte Carlo", "_"])
    right.plot(x, emulator.predict({"x": x}).y_variance ** 0.5, label="Linked GaSP")
    right.plot(x, draws.std("draw"), "k:", label="Monte Carlo")
    right.set(xlabel="x", ylabel="Standard deviation", title="three-layer")
    for ax in (left, middle, right):
        ax.legend(fontsize="small")
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=30, help="how many times to repeat, each with its own seed")
    parser.add_argument("--figures", type=Path, default=FIGURES)
    options = parser.parse_args()
    options.figures.mkdir(exist_ok=True)
    for experiment in (by_size, satellite, designs, supplement):
        name = f"paper-{experiment.__name__.replace('_', '-')}.png"
        experiment(range(options.seeds)).savefig(options.figures / name, dpi=90)
