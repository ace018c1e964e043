"""Plots of what an emulator predicts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter

import emulation

from .._errors import CampaignError
from .._fitting import slice_along
from ._axes import BLUE, ORANGE, axes, check, labelled, legend, literal, named_ticks, placed, shortened

_MOST_POINTS = 1000


def profile(
    emulator: emulation.LinkedGaSP,
    along: str,
    ax: Axes | None = None,
    *,
    output: str | None = None,
    at: Mapping[str, Any] | None = None,
) -> Axes:
    """A slice: an output and its 95% interval along one input, with the others `at` values or their centres."""
    check(along, emulator.inputs)
    ax, output = axes(ax), output or emulator.outputs[0]
    if emulator.encoding(output).dims:
        raise CampaignError(f'"{output}" is a field. Use plots.field.')
    for name in at or ():
        check(name, emulator.inputs)
    line, across = slice_along(emulator, along, at or {}, 200), emulator.encoding(along)
    predicted = emulator.predict(line, outputs=[output], interval=0.95)
    places, (mean, low, high) = (
        placed(across, line[along]),
        (predicted[output + end].values for end in ("", "_low", "_high")),
    )
    if across.discrete:
        ax.vlines(places, low, high, alpha=0.5, linewidth=3)
        ax.plot(places, mean, "o", markersize=4)
    else:
        ax.fill_between(places, low, high, alpha=0.3, linewidth=0)
        ax.plot(places, mean)
    labelled(ax, "x", along, across)
    labelled(ax, "y", output, emulator.encoding(output))
    return ax


def field(
    emulator: emulation.LinkedGaSP,
    output: str,
    ax: Axes | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    show: str = "mean",
    where: Mapping[str, int] | None = None,
) -> Axes:
    """A series with its 95% interval, or a map, with the inputs `at` values or at their centres.

    A map may `show` the "sd" in place of the "mean". `where` picks positions along dimensions that are not to be
    drawn. Beyond the last two, the rest are at their middles.
    """
    check(output, [name for node in emulator.nodes.values() for name in node.fields])
    check(show, ("mean", "sd"))
    for dim in set(at or ()).intersection(emulator[output].grid.dims):
        raise CampaignError(f'"{dim}" is a dimension of the field. Pick a position along it with where.')
    for name, known in (
        *((name, emulator.inputs) for name in at or ()),
        *((dim, emulator[output].grid.dims) for dim in where or ()),
    ):
        check(name, known)
    ax, encoding = axes(ax), emulator.encoding(output)
    point = dict(at or {}) if (at or {}).keys() >= set(emulator.inputs) else emulator.region.centre() | dict(at or {})
    one = emulator.predict({name: [value] for name, value in point.items()}, outputs=[output], interval=0.95).isel(
        {"point": 0, **(where or {})}
    )
    if not (dims := list(map(str, one[output].dims))):
        raise CampaignError("where must leave at least one dimension to draw.")
    one = one.isel(middles := {dim: one.sizes[dim] // 2 for dim in dims[:-2]})
    fixed = (
        f"{dim} = {one[dim].values if dim in one.coords else k}" for dim, k in {**middles, **(where or {})}.items()
    )
    ax.set(title=literal(", ".join(fixed)))
    coords = [one[dim].values for dim in dims[-2:]]
    places = [np.arange(len(c)) if c.dtype.kind in "OU" else c for c in coords]
    label = f"{output}{', sd' * (show == 'sd')}"
    values = one[f"{output}_variance"].values ** 0.5 if show == "sd" else one[output].values
    if len(dims) == 1:
        if show == "mean":
            ax.fill_between(places[0], one[f"{output}_low"], one[f"{output}_high"], alpha=0.3, linewidth=0)
        ax.plot(places[0], values, marker="o" * (len(values) == 1))
        labelled(ax, "y", label, encoding if show == "mean" else emulation.Encoding(unit=encoding.unit))
    else:
        norm = "log" if encoding.scale == "log" and show == "mean" else None
        mesh = ax.pcolormesh(places[1], places[0], values, shading="nearest", norm=norm, rasterized=True)
        ax.figure.colorbar(
            mesh, ax=ax, label=literal(shortened(label) + f" ({shortened(encoding.unit)})" * bool(encoding.unit))
        )
        ax.set(ylabel=literal(shortened(dims[-2])))
    if places[-1].dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    for axis, c in zip((ax.xaxis, ax.yaxis), coords[::-1], strict=False):
        if c.dtype.kind in "OU":
            named_ticks(axis, list(map(str, c)))
    ax.set(xlabel=literal(shortened(dims[-1])))
    return ax


def leave_one_out(emulator: emulation.LinkedGaSP, output: str, ax: Axes | None = None) -> Axes:
    """One GaSP's standardised leave-one-out errors. About 95% should lie in the band. A field shows some cells."""
    ax, gp = axes(ax), emulator[output]
    left = gp.leave_one_out()
    some = np.random.default_rng(0).integers(gp.y.size, size=_MOST_POINTS) if gp.y.ndim > 1 else slice(None)
    y, mean, variance = (values.ravel()[some] for values in (gp.y, left.mean, left.variance))
    ax.axhspan(-1.96, 1.96, alpha=0.15, linewidth=0)
    errors = (y - mean) / np.sqrt(np.where(variance > 0, variance, np.inf))
    ax.plot(emulator.encoding(output).decode(mean), errors, "o", markersize=4 if gp.y.ndim == 1 else 2)
    labelled(ax, "x", f"Predicted {output}", emulator.encoding(output))
    ax.set(ylabel="Standardised error")
    return ax


def predicted(
    emulator: emulation.LinkedGaSP, scores: xr.Dataset, ax: Axes | None = None, *, output: str | None = None
) -> Axes:
    """Predicted against observed, with 95% intervals, from `validate` or its kin. A field stands as its mean."""
    check(output := output or scores.output.values.tolist()[0], scores.output.values.tolist())
    ax, encoding, one = axes(ax), emulator.encoding(output), scores.sel(output=output)
    rows = np.flatnonzero(np.isfinite(one.observed.values + one.predicted.values))
    rows = rows[:: len(rows) // _MOST_POINTS + 1]
    observed, mean, variance, z = (
        one[key].values[rows] for key in ("observed", "predicted", "variance", "standardised")
    )
    on_scale = emulation.Encoding(encoding.scale)
    sd = np.sqrt(np.log1p(variance / mean**2)) if encoding.scale == "log" else np.sqrt(variance) * on_scale.slope(mean)
    median = on_scale.encode(mean, output) - (sd**2 / 2 if encoding.scale == "log" else 0.0)
    low, high = (on_scale.decode(median + side * 1.96 * sd) for side in (-1, 1))
    for chosen, colour, label in (
        (np.abs(z) <= 1.96, BLUE, "within its interval"),
        (np.abs(z) > 1.96, ORANGE, "outside"),
    ):
        if chosen.any():
            ax.plot(observed[chosen], mean[chosen], "o", markersize=3.5, color=colour, label=label)
    labelled(ax, "x", f"Observed {output}", encoding)
    labelled(ax, "y", f"Predicted {output}", encoding)
    if len(rows):
        ax.plot(*[[observed.min(), observed.max()]] * 2, color="0.6", linewidth=0.8, zorder=1)
        ax.set_ylim(ax.get_ylim())  # a wide interval must not flatten the rest
        ax.vlines(observed, low, high, color=np.where(np.abs(z) > 1.96, ORANGE, BLUE).tolist(), alpha=0.5, linewidth=1)
    legend(ax)
    return ax
