"""Draw one Gaussian process (GP) of a whole chain beside linked GPs of its three models, from the same runs.

Run it as `python examples/why_linking.py [FILE.png]`. The chain is a test function from Ming and Guillas.
"""

import sys

import numpy as np
from matplotlib import pyplot

from linkgasp import GaSP, LinkedGaSP, Node, load

RUNS = 10
INTERVAL = 1.96  # standard deviations to each side, for 95%


def draw(ax, title, *, along, truth, mean, variance, runs):
    """Draw an emulator's mean and interval, the true function, and the runs."""
    spread = INTERVAL * np.sqrt(variance)
    ax.fill_between(along, mean - spread, mean + spread, alpha=0.25, linewidth=0, label="95% interval")
    ax.plot(along, mean, label="Emulator")
    ax.plot(along, truth, "k--", linewidth=1, label="Truth")
    ax.plot(*runs, "ko", markersize=4, label="Runs")
    ax.set_title(title)


def rms(errors):
    return np.sqrt(np.mean(np.square(errors)))


system = load("three-layer")
runs = system.evaluate({"x": np.linspace(-1, 1, RUNS)})
truth = system.evaluate({"x": np.linspace(-1, 1, 400)})
x = truth["x"].values
y = truth["y"].values

layout = [["f1", "f1", "f2", "f2", "f3", "f3"], ["whole"] * 3 + ["linked"] * 3]
figure, axes = pyplot.subplot_mosaic(layout, figsize=(9, 6), height_ratios=[2, 3], layout="constrained")

# Fit a GP to each model, on what that model read and wrote in the runs.
nodes = []
for model in system.models.values():
    (source,) = model.inputs
    (result,) = model.outputs
    gp = GaSP.fit(runs[source].values, runs[result].values)
    nodes.append(Node(model.name, [source], {result: gp}))

    ordered = truth.sortby(source)
    prediction = gp.predict(ordered[source].values)
    draw(
        axes[model.name],
        f"Model {model.name}",
        along=ordered[source],
        truth=ordered[result],
        mean=prediction.mean,
        variance=prediction.variance,
        runs=(runs[source], runs[result]),
    )
    axes[model.name].set(xlabel=source, ylabel=result)

whole = GaSP.fit(runs["x"].values, runs["y"].values).predict(x)
linked = LinkedGaSP(nodes).predict_arrays({"x": x})
chains = {
    "whole": ("One GP of the whole chain", whole.mean, whole.variance),
    "linked": ("The three GPs, linked", linked["y"], linked["y_variance"]),
}
for name, (label, mean, variance) in chains.items():
    title = f"{label}: RMS error {rms(mean - y):.2g}"
    draw(axes[name], title, along=x, truth=y, mean=mean, variance=variance, runs=(runs["x"], runs["y"]))
    axes[name].set(xlabel="x", ylabel="y", xticks=[-1, -0.5, 0, 0.5, 1])
    print(title)

axes["linked"].sharey(axes["whole"])
figure.legend(*axes["whole"].get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
figure.savefig(sys.argv[1] if len(sys.argv) > 1 else "linking.png", dpi=110)
