"""Plots of a campaign: its progress and its runs. Where a plot takes a `model`, it shows the runs of its simulator.

A field is a variable that is an array, and its values are its cells.
"""

from typing import Any, NamedTuple

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator
from numpy.typing import NDArray

from emulation import Encoding
from simulators import Input, System
from simulators._support import SCALES

from .._fitting import encoding_of
from .._views import Study, status_of
from ._axes import BLUE, ORANGE, add_legend, given_or_new, line_style, positions, set_variable_axis
from ._text import literal, require_known, shortened

# More runs than this would hide each other in the plot of inputs, so they are thinned.
_MOST_RUNS = 1000
# A failed run has no output to stand at, so it stands this fraction of the way up the axes.
_FAILED_HEIGHT = 0.03
# In the plot of inputs, runs are scattered by up to this much of a row, so that those with one value can be told apart.
_JITTER = 0.28
# The characters that a row of that plot has room for, in an input's name and in its unit.
_NAME_WIDTH = 22
_UNIT_WIDTH = 10


class _Marker(NamedTuple):
    shape: str
    colour: str


# For each kind of run that is drawn: a successful one by its origin, or a failed one.
_MARKERS = {
    "initial": _Marker("o", BLUE),
    "adaptive": _Marker("^", ORANGE),
    "imported": _Marker("s", "#888888"),
    "failed": _Marker("x", "#cc3311"),
}


def convergence(campaign: Study, ax: Axes | None = None, *, against: str = "runs") -> Axes:
    """Plot how each output's estimated error fell as the campaign went on.

    The error is the emulator's own estimate of the NRMSEP: its root-mean-square error, as a fraction of the output's
    range. An output on a log scale has a relative error, and the legend says so.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    against
        What the horizontal axis counts: ``"runs"``, which is the default, or their total ``"cost"``.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.

    Examples
    --------
    >>> from linkgasp import Campaign, Model, System, plots
    >>> system = System(inputs={"x": (0, 1)}, models=[Model("cube", lambda x: x**3, outputs=["y"])])
    >>> campaign = Campaign(system, "runs/cube").run(budget=10, inline=True)
    >>> plots.convergence(campaign).figure.savefig("convergence.png")
    """
    require_known(against, ("runs", "cost"))
    ax = given_or_new(ax)
    history = campaign.history()
    relative = {name for name, scale in status_of(campaign).scales.items() if SCALES[scale].has_relative_errors}
    for index, name in enumerate(history.output.values.tolist()):
        label = f"{name} (relative)" if name in relative else name
        errors = history.error.sel(output=name)
        ax.plot(history[against], errors, marker=".", markersize=3, linestyle=line_style(index), label=literal(label))
    ax.set(
        xlabel=against.capitalize(),
        ylabel="Estimated error (NRMSEP)",
        yscale="log" if (history.error > 0).any() else "linear",
    )
    ax.xaxis.set_major_locator(MaxNLocator(6, integer=against == "runs"))
    add_legend(ax)
    return ax


def allocation(campaign: Study, ax: Axes | None = None) -> Axes:
    """Plot how the campaign shared its runs among the models.

    Each model has a line, which steps up at each of its runs. Imported runs are left out.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    runs = campaign.runs()
    simulator_of_run = runs.model.values[(runs.origin != "imported").values]
    runs_in_all = np.arange(len(simulator_of_run) + 1)
    for index, name in enumerate(campaign.system.simulators):
        own_runs = np.r_[0, np.cumsum(simulator_of_run == name)]
        ax.step(runs_in_all, own_runs, where="post", label=literal(name), linestyle=line_style(index))
    ax.set(xlabel="Runs in all", ylabel="Runs of each model")
    ax.yaxis.set_major_locator(MaxNLocator(integer=True))
    add_legend(ax)
    return ax


def design(campaign: Study, model: str, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """Plot where one model was run, over two of its variables.

    Each run is marked as initial, adaptive, imported or failed. A failed run has no outputs, so it is drawn along the
    bottom if ``y`` is an output. A field is shown by the mean of its cells.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    model
        The name of the model whose runs are shown.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    x
        The input or output of the model on the horizontal axis. The default is its first input.
    y
        The input or output on the vertical axis. The default is the first input that is not ``x``, or the first output
        if the model has only one input.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    runs = _runs_as_scalars(campaign, model)
    system = campaign.system
    simulator = system.simulator_of(model)
    variables = (*simulator.inputs, *simulator.outputs)
    x = x or variables[0]
    y = y or next(name for name in variables if name != x)
    require_known(x, variables)
    require_known(y, variables)

    scales = status_of(campaign).scales
    x_encoding = _encoding(system, scales, x)
    y_encoding = _encoding(system, scales, y)
    set_variable_axis(ax, "x", x, x_encoding)
    set_variable_axis(ax, "y", y, y_encoding)

    for kind, chosen in _runs_by_kind(runs).items():
        if kind == "failed" and y in simulator.outputs:
            heights = np.full(chosen.sum(), _FAILED_HEIGHT)
            transform = ax.get_xaxis_transform()
        else:
            heights = positions(y_encoding, runs[y].values[chosen])
            transform = ax.transData
        ax.plot(
            positions(x_encoding, runs[x].values[chosen]),
            heights,
            transform=transform,
            label=kind,
            linestyle="",
            marker=_MARKERS[kind].shape,
            markersize=5,
            color=_MARKERS[kind].colour,
        )
    add_legend(ax, title=model)
    return ax


def inputs(campaign: Study, model: str, ax: Axes | None = None) -> Axes:
    """Plot where one model was run, along each of its inputs.

    This suits a model with too many inputs for ``plots.design``. Each input has a row, which goes from its lowest value
    in the runs to its highest. Each run is marked as initial, adaptive, imported or failed. More than 1,000 runs are
    thinned.

    Parameters
    ----------
    campaign
        The campaign, which may be running.
    model
        The name of the model whose runs are shown.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    ax = given_or_new(ax)
    runs = _runs_as_scalars(campaign, model)
    stride = runs.sizes["run"] // _MOST_RUNS + 1
    runs = runs.isel(run=slice(None, None, stride))
    system = campaign.system
    scales = status_of(campaign).scales
    names = system.simulator_of(model).inputs

    fractions = np.empty((len(names), runs.sizes["run"]))
    labels = []
    for row, name in enumerate(names):
        fractions[row], label = _input_row(name, _encoding(system, scales, name), runs[name].values)
        labels.append(literal(label))
    jitter = np.random.default_rng(0).uniform(-_JITTER, _JITTER, fractions.shape)
    heights = np.arange(len(names))[:, None] + jitter

    for kind, chosen in _runs_by_kind(runs).items():
        ax.plot(
            fractions[:, chosen].ravel(),
            heights[:, chosen].ravel(),
            label=kind,
            linestyle="",
            marker=_MARKERS[kind].shape,
            markersize=3.5,
            color=_MARKERS[kind].colour,
        )
    ax.set_yticks(range(len(names)), labels, fontsize="small")
    ax.set_xticks([0, 1], ["least", "most"])
    ax.set(ylim=(len(names) - 0.5, -0.5))
    add_legend(ax, title=model)
    return ax


def _input_row(name: str, encoding: Encoding, values: NDArray[Any]) -> tuple[NDArray[np.float64], str]:
    """Place each run from 0 to 1 on an input's scale, or at NaN if it has no place there, and label the row."""
    fractions = np.full(len(values), np.nan)
    is_present = values == values  # Unlike isnan, this takes text too.
    is_known = encoding.admits(values) & is_present
    known = values[is_known]
    column = positions(encoding, known) if encoding.categorical else Encoding(encoding.scale).encode(known, name)
    if not len(column):
        return fractions, name

    spread = np.ptp(column)
    fractions[is_known] = (column - column.min()) / spread if spread else 0.5
    if encoding.categorical:
        span = f"{len(set(column))} choices"
    else:
        least = known[column.argmin()]
        most = known[column.argmax()]
        span = f"{least:.4g} to {most:.4g} {shortened(encoding.unit, _UNIT_WIDTH)}".strip()
    return fractions, f"{shortened(name, _NAME_WIDTH)}\n{span}"


def _runs_as_scalars(campaign: Study, model: str) -> xr.Dataset:
    """Return a simulator's runs, with each field as the mean of its cells, or as NaN if no run has it yet."""
    runs = campaign.runs(model)
    system = campaign.system
    simulator = system.simulator_of(model)
    for name in simulator.inputs:
        span = system.inputs.get(name)
        if isinstance(span, Input) and span.periodic and name in runs:  # an imported run may be in another turn
            runs[name] = runs[name].copy(data=span.wrapped(runs[name].values))
    for name in system.fields:
        if name not in simulator.inputs and name not in simulator.outputs:
            continue
        if name in runs:
            runs[name] = runs[name].mean(system.fields[name])
        else:
            runs[name] = ("run", np.full(runs.sizes["run"], np.nan))
    return runs


def _runs_by_kind(runs: xr.Dataset) -> dict[str, NDArray[np.bool_]]:
    """For each key of _MARKERS that has any runs, flag those runs."""
    kinds = np.where(runs.status == "ok", runs.origin, runs.status)
    return {kind: kinds == kind for kind in _MARKERS if (kinds == kind).any()}


def _encoding(system: System, scales: dict[str, str], name: str) -> Encoding:
    """Describe a variable's axis without an emulator, which a campaign with few runs does not have."""
    if name in system.inputs:
        return encoding_of(system.inputs[name])
    if name in system.choices:
        return Encoding(choices=list(system.choices[name]))
    return Encoding(scales[name], unit=system.unit_of(name))
