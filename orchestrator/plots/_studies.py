"""Plots of a campaign: its progress and its runs."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

import emulation
from simulators import System

from .._fitting import encoding_of
from .._views import Study
from ._axes import BLUE, ORANGE, axes, check, labelled, legend, literal, placed, shortened

_MOST_RUNS = 1000
_LINES = ("-", "--", ":")  # for each round of the ten colours
_KINDS: dict[str, dict[str, Any]] = {
    "initial": {"marker": "o", "color": BLUE},
    "adaptive": {"marker": "^", "color": ORANGE},
    "imported": {"marker": "s", "color": "#888888"},
    "failed": {"marker": "x", "color": "#cc3311"},
}


def _as_scalars(campaign: Study, model: str) -> Any:
    """Its runs, with each field as its mean."""
    runs, system = campaign.runs(model), campaign.system
    for name in system.fields.keys() & {*system.models[model].inputs, *system.models[model].outputs}:
        runs[name] = runs[name].mean(system.fields[name]) if name in runs else runs.seconds * np.nan
    return runs


def _encoding(system: System, scales: dict[str, str], name: str) -> emulation.Encoding:
    if name in system.inputs:
        return encoding_of(system.inputs[name])
    return emulation.Encoding(scales[name], unit=system.unit_of(name))


def convergence(campaign: Study, ax: Axes | None = None, *, against: str = "runs") -> Axes:
    """Each output's estimated error against "runs" or "cost"."""
    check(against, ("runs", "cost"))
    ax, history = axes(ax), campaign.history()
    relative = [name for name, scale in campaign.status()["scales"].items() if scale == "log"]
    for k, name in enumerate(history.output.values.tolist()):
        ax.plot(
            history[against],
            history.error.sel(output=name),
            marker=".",
            markersize=3,
            linestyle=_LINES[k // 10 % 3],
            label=literal(name + " (relative)" * (name in relative)),
        )
    ax.set(
        xlabel=against.capitalize(),
        ylabel="Estimated error (NRMSEP)",
        yscale="log" if (history.error > 0).any() else "linear",
    )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=against == "runs"))
    legend(ax)
    return ax


def allocation(campaign: Study, ax: Axes | None = None) -> Axes:
    """The runs given to each model as the campaign went on."""
    ax, runs = axes(ax), campaign.runs()
    given = runs.model.values[(runs.origin != "imported").values]
    for k, name in enumerate(campaign.system.models):
        ax.step(
            np.arange(len(given) + 1),
            np.r_[0, np.cumsum(given == name)],
            where="post",
            label=literal(name),
            ls=_LINES[k // 10 % 3],
        )
    ax.set(xlabel="Runs in all", ylabel="Runs of each model")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    legend(ax)
    return ax


def design(campaign: Study, model: str, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """One model's runs, by kind. The default axes are its first two inputs, or its one input and first output.

    A field stands as its mean.
    """
    ax, runs, system = axes(ax), _as_scalars(campaign, model), campaign.system
    own = system.models[model]
    variables = (*own.inputs, *own.outputs)
    x, y = x or variables[0], y or next(name for name in variables if name != (x or variables[0]))
    scales = campaign.status()["scales"]
    for name in (x, y):
        check(name, variables)
    across, up = (_encoding(system, scales, name) for name in (x, y))
    labelled(ax, "x", x, across)
    labelled(ax, "y", y, up)
    kinds = np.where(runs.status == "ok", runs.origin, runs.status)
    for kind, style in _KINDS.items():
        if (chosen := kinds == kind).any():
            on_floor = kind == "failed" and y in own.outputs  # a failed run has no output to stand at
            heights = np.full(chosen.sum(), 0.03) if on_floor else placed(up, runs[y].values[chosen])
            where = ax.get_xaxis_transform() if on_floor else ax.transData
            ax.plot(
                placed(across, runs[x].values[chosen]),
                heights,
                linestyle="",
                markersize=5,
                label=kind,
                transform=where,
                **style,
            )
    legend(ax, model)
    return ax


def inputs(campaign: Study, model: str, ax: Axes | None = None) -> Axes:
    """One model's runs, by kind, along each of its inputs, from the least value in them to the most."""
    ax, runs, system = axes(ax), _as_scalars(campaign, model), campaign.system
    runs = runs.isel(run=slice(None, None, runs.sizes["run"] // _MOST_RUNS + 1))
    names, scales, labels = system.models[model].inputs, campaign.status()["scales"], []
    kinds, rng = np.where(runs.status == "ok", runs.origin, runs.status), np.random.default_rng(0)
    places = np.full((len(names), len(kinds)), np.nan)
    for row, name in enumerate(names):
        encoding, values = _encoding(system, scales, name), runs[name].values
        known = encoding.admits(values) & (values == values)
        column = placed(encoding, values[known]) if encoding.choices else encoding.encode(values[known], name)
        if not len(column):
            labels.append(name)
            continue
        places[row, known] = (column - column.min()) / np.ptp(column) if np.ptp(column) else 0.5
        ends = [values[known][k] for k in (column.argmin(), column.argmax())]
        span = (
            f"{len(set(column))} choices"
            if encoding.choices
            else f"{ends[0]:.4g} to {ends[1]:.4g} {shortened(encoding.unit, 10)}"
        )
        labels.append(f"{shortened(name, 22)}\n{span.strip()}")
    heights = np.arange(len(names))[:, None] + rng.uniform(-0.28, 0.28, places.shape)
    for kind, style in _KINDS.items():
        if (chosen := kinds == kind).any():
            ax.plot(
                places[:, chosen].ravel(), heights[:, chosen].ravel(), linestyle="", markersize=3.5, label=kind, **style
            )
    ax.set_yticks(range(len(names)), list(map(literal, labels)), fontsize="small")
    ax.set_xticks([0, 1], ["least", "most"])
    ax.set(ylim=(len(names) - 0.5, -0.5))
    legend(ax, model)
    return ax
