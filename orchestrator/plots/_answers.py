"""Plots of the answers to questions. Each takes the Dataset that the question gave."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes

from emulation import LinkedGaSP

from .._errors import CampaignError
from .._views import Study
from ._axes import BLUE, ORANGE, axes, check, legend, literal, shortened
from ._emulators import profile

_MOST_POINTS = 4000


def _one(result: xr.Dataset, output: str | None) -> tuple[str, xr.Dataset]:
    if not (names := result.output.values.tolist()):
        raise CampaignError("There is no scalar output to plot.")
    check(name := output or names[0], names)
    return name, result.sel(output=name)


def _bars(ax: Axes, at: Any, result: xr.Dataset, key: str, **style: Any) -> None:
    value, low, high = (result[key + side].values for side in ("", "_low", "_high"))
    ax.errorbar(value, at, xerr=[value - low, high - value], fmt="o", capsize=3, **style)


def answer(campaign: Study, ax: Axes | None = None) -> Axes:
    """The answer to the campaign's goal, with its 95% interval, as the runs were made."""
    if "answer" not in (history := campaign.history()):
        raise CampaignError("The campaign has no answer to a goal yet.")
    ax = axes(ax)
    ax.plot(history.runs, history.answer, color=BLUE, marker=".", markersize=3)
    ax.fill_between(history.runs, history.answer_low, history.answer_high, color=BLUE, alpha=0.25, linewidth=0)
    ax.set(xlabel="Runs", ylabel=literal(label := history.answer.attrs["long_name"]))
    if label.startswith("P(") and (history.answer > 0).any():
        ax.set_yscale("log")
    return ax


def optimum(
    emulator: LinkedGaSP, result: xr.Dataset, ax: Axes | None = None, *, x: str | None = None, output: str | None = None
) -> Axes:
    """A slice through the optimum: of the objective, if that is a variable, or else of the first output."""
    scalars = [name for name in emulator.variables if name in result and not result[name].ndim]
    if not scalars:
        raise CampaignError("There is no scalar output to plot.")
    output = output or next((name for name in scalars if name == result.attrs["objective"]), scalars[0])
    x = x or next((name for name in emulator.inputs_of([output]) if name not in emulator.choices), emulator.inputs[0])
    at = {name: result[name].item() for name in emulator.inputs}
    ax = profile(emulator, x, output=output, at={name: value for name, value in at.items() if name != x}, ax=ax)
    place = emulator.choices[x].index(at[x]) if x in emulator.choices else at[x]
    label = ", subject to ".join(filter(None, [result.attrs["sense"].capitalize(), result.attrs["subject_to"]]))
    ax.plot(place, result[output], "*", color=ORANGE, markersize=14, label=literal(label))
    legend(ax)
    return ax


def exceedance(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """The probability of passing each level near the threshold, with the interval at the threshold itself."""
    ax, (name, one) = axes(ax), _one(result, output)
    ax.plot(one.levels, one.curve, color=BLUE)
    value, low, high = (one[f"probability{side}"].item() for side in ("", "_low", "_high"))
    ax.errorbar(one.threshold.item(), value, [[value - low], [high - value]], fmt="o", color=ORANGE, capsize=3)
    ax.set(
        xlabel=literal(name),
        ylabel=f"Probability {result.attrs['side']} that",
        yscale="log" if (one.curve > 0).any() else "linear",
    )
    ax.set_ylim(bottom=None if (one.curve > 0).any() else 0)
    return ax


def posterior(result: xr.Dataset, ax: Axes | None = None, *, x: str | None = None, y: str | None = None) -> Axes:
    """Two inputs' draws from `infer`, or the plausible points of `history_match`. For one input, a histogram."""
    if "plausible" in result:
        frame = result.to_dataframe()
        frame = frame[frame.plausible].drop(columns=["plausible", "implausibility"])
    else:
        frame = result[result.input.values.tolist()].to_dataframe()
    ax, names = axes(ax), list(frame.columns)
    check(x := x or names[0], names)
    if y := y or next((name for name in names if name != x), None):
        check(y, names)
    shown = frame.iloc[:: max(len(frame) // _MOST_POINTS, 1)].map(
        lambda v: literal(str(v)) if isinstance(v, str | bool) else v
    )
    if y:
        ax.scatter(shown[x], shown[y], s=6, alpha=0.3, color=BLUE, linewidths=0)
    else:
        ax.hist(shown[x], bins=40, color=BLUE)
    ax.set(xlabel=literal(x), ylabel=literal(y or "Points"))
    return ax


def distribution(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """An output's distribution function from `propagate_uncertainty`, with its quantiles' intervals."""
    ax, (name, one) = axes(ax), _one(result, output)
    ax.ecdf(one.samples.dropna("point").values, color=BLUE)
    _bars(ax, one.level.values, one, "quantiles", color=ORANGE)
    ax.set(xlabel=literal(name), ylabel="Probability below that")
    return ax


def sobol(result: xr.Dataset, ax: Axes | None = None, *, output: str | None = None) -> Axes:
    """An output's first-order and total indices, with their intervals."""
    ax, (name, one) = axes(ax), _one(result, output)
    rows = np.arange(one.sizes["input"])
    _bars(ax, rows - 0.12, one, "first_order", color=BLUE, label="First order")
    _bars(ax, rows + 0.12, one, "total_order", color=ORANGE, label="Total")
    ax.set_yticks(rows, [literal(shortened(each, 20)) for each in one.input.values.tolist()])
    ax.set(
        xlabel=f"Share of the variance{chr(10) if len(name) > 6 else ' '}of {literal(shortened(name, 24))}",
        ylim=(len(rows) - 0.5, -0.5),
    )
    legend(ax)
    return ax


def gradient(
    emulator: LinkedGaSP, points: Mapping[str, Any], ax: Axes | None = None, *, output: str | None = None
) -> Axes:
    """An output's slope by each input at these points, times that input's range, so that they compare."""
    ax, output = axes(ax), output or emulator.outputs[0]
    slopes = emulator.gradient(points, outputs=[output])[output]
    for row, name in enumerate(names := slopes.input.values.tolist()):
        values = np.ravel(slopes.sel(input=name)) * np.ptp(emulator.domain.get(name, (0, 1)))
        shown = values[:: max(len(values) // _MOST_POINTS, 1)]
        ax.plot(shown, np.full(len(shown), row), "o", color=BLUE, alpha=0.5)
    ax.axvline(0, color="0.6", linewidth=0.8)
    ax.set_yticks(range(len(names)), list(map(literal, names)))
    ax.set(xlabel=f"Slope of {literal(output)}, times the input's range", ylim=(len(names) - 0.5, -0.5))
    return ax
