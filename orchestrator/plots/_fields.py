"""The plot of a field at one point of the inputs: a series as a curve, or a map in colour."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import xarray as xr
from matplotlib.axes import Axes
from matplotlib.dates import ConciseDateFormatter
from numpy.typing import NDArray

import emulation
from simulators._support import GridAxis

from .._errors import CampaignError
from ._axes import given_or_new, set_named_ticks, set_variable_axis
from ._text import literal, quantity_label, require_known

_DURATIONS = {
    "d": np.timedelta64(1, "D"),
    "h": np.timedelta64(1, "h"),
    "min": np.timedelta64(1, "m"),
    "s": np.timedelta64(1, "s"),
}
_FEW = 3
_DAYS_IN_A_YEAR = 365.2425
# Matplotlib's dates run from the year 1 to 9999, and a plot's margins must fit within those too.
_DRAWN_YEARS = (500, 9500)


def field(
    emulator: emulation.LinkedGaSP,
    output: str,
    ax: Axes | None = None,
    *,
    at: Mapping[str, Any] | None = None,
    show: str = "mean",
    where: Mapping[str, int] | None = None,
) -> Axes:
    """Plot the prediction of a series or a map, at one point of the inputs.

    A series is drawn as a curve with its 95% interval, and a map is drawn in colour.

    Parameters
    ----------
    emulator
        The emulator, such as ``campaign.emulator``.
    output
        The field to show.
    ax
        The Matplotlib axes to draw on. By default, a new figure is made.
    at
        Values for the inputs, by name. An input that you leave out is held at the centre of its range.
    show
        What to draw: the ``"mean"``, which is the default, or the standard deviation, ``"sd"``.
    where
        An index along each dimension that is not to be drawn, such as ``{"time": 0}``. If more than two dimensions are
        left, the last two are drawn, and the others are held at their middles.

    Returns
    -------
    matplotlib.axes.Axes
        The axes that were drawn on.
    """
    at = at or {}
    where = where or {}
    _check_arguments(emulator, output, at, show, where)
    ax = given_or_new(ax)

    prediction = _predict_at(emulator, output, at).isel({"point": 0, **where})
    dims = [str(dim) for dim in prediction[output].dims]
    if not dims:
        raise CampaignError(f'"where" picks a position along every dimension of "{output}". Leave one or two to draw.')
    middles = {dim: prediction.sizes[dim] // 2 for dim in dims[:-2]}
    prediction = prediction.isel(middles)
    ax.set(title=literal(_slice_title(prediction, {**middles, **where})))

    if len(dims) == 1:
        _draw_series(ax, prediction, output, emulator.encoding(output), show)
    else:
        _draw_map(ax, prediction, output, emulator.encoding(output), show)
    return ax


def _check_arguments(
    emulator: emulation.LinkedGaSP, output: str, at: Mapping[str, Any], show: str, where: Mapping[str, int]
) -> None:
    fields = {name: grid for node in emulator.nodes.values() for name, grid in node.grids.items()}
    require_known(output, list(fields))
    require_known(show, ("mean", "sd"))
    dims = fields[output].dims
    misplaced = [name for name in at if name in dims]
    if misplaced:
        raise CampaignError(
            f'"{misplaced[0]}" is a dimension of the field, and "at" takes only inputs. '
            f'Pick a position along it with where={{"{misplaced[0]}": 0}}.'
        )
    for name in at:
        require_known(name, emulator.inputs)
    for dim in where:
        require_known(dim, dims)


def _predict_at(emulator: emulation.LinkedGaSP, output: str, at: Mapping[str, Any]) -> xr.Dataset:
    """Predict at one point, with any input that is not given at the centre of the domain."""
    point = dict(at)
    if not point.keys() >= set(emulator.inputs):  # An emulator with no domain has no centre, so ask only if need be.
        point = emulator.region.centre() | point
    return emulator.predict({name: [value] for name, value in point.items()}, outputs=[output], interval=0.95)


def _slice_title(prediction: xr.Dataset, picked: Mapping[str, int]) -> str:
    """Name the position that was picked along each dimension, by its coordinate if it has one."""
    parts = []
    for dim, index in picked.items():
        position = prediction[dim].values if dim in prediction.coords else index
        parts.append(f"{dim} = {position} {prediction[dim].attrs.get('units', '')}".strip())
    return ", ".join(parts)


def _draw_series(ax: Axes, prediction: xr.Dataset, output: str, encoding: emulation.Encoding, show: str) -> None:
    (dim,) = prediction[output].dims
    x = _positions(prediction[dim])
    marker = "o" if len(x) == 1 else ""  # One cell makes no line.
    if show == "mean":
        ax.fill_between(x, prediction[f"{output}_low"], prediction[f"{output}_high"], alpha=0.3, linewidth=0)
        ax.plot(x, prediction[output].values, marker=marker)
        set_variable_axis(ax, "y", output, encoding)
    else:
        ax.plot(x, _standard_deviation(prediction, output), marker=marker)
        set_variable_axis(ax, "y", f"{output}, sd", emulation.Encoding(unit=encoding.unit))
    _label_x_axis(ax, prediction[dim])


def _draw_map(ax: Axes, prediction: xr.Dataset, output: str, encoding: emulation.Encoding, show: str) -> None:
    up, across = (prediction[dim] for dim in prediction[output].dims)
    if show == "mean":
        values = prediction[output].values
        name = output
        norm = "log" if encoding.output_law.has_relative_errors else None
    else:
        values = _standard_deviation(prediction, output)
        name = f"{output}, sd"
        norm = None
    mesh = ax.pcolormesh(_positions(across), _positions(up), values, shading="nearest", norm=norm, rasterized=True)
    ax.figure.colorbar(mesh, ax=ax, label=quantity_label(name, encoding.unit))
    ax.set(ylabel=_axis_label(up))
    if _is_text(up):
        set_named_ticks(ax.yaxis, _tick_labels(up))
    _label_x_axis(ax, across)


def _label_x_axis(ax: Axes, coordinate: xr.DataArray) -> None:
    if _positions(coordinate).dtype.kind == "M":
        ax.xaxis.set_major_formatter(ConciseDateFormatter(ax.xaxis.get_major_locator()))
    if _is_text(coordinate):
        set_named_ticks(ax.xaxis, _tick_labels(coordinate))
    ax.set(xlabel=_axis_label(coordinate))


def _standard_deviation(prediction: xr.Dataset, output: str) -> NDArray[np.float64]:
    return prediction[f"{output}_variance"].values ** 0.5


def _is_text(coordinate: xr.DataArray) -> bool:
    return GridAxis.of(coordinate).kind == "text"


def _tick_labels(coordinate: xr.DataArray) -> list[str]:
    return GridAxis.of(coordinate).texts()


def _axis_label(coordinate: xr.DataArray) -> str:
    """Name a dimension, with the unit of its `_positions`."""
    axis = GridAxis.of(coordinate)
    if axis.kind == "duration":
        unit = _unit_of_durations(axis.values)
    elif axis.kind == "date" and _positions(coordinate).dtype.kind != "M":
        unit = f"year, {axis.calendar} calendar" if axis.calendar else "year"
    else:
        unit = axis.unit
    return quantity_label(str(coordinate.name), unit)


def _positions(coordinate: xr.DataArray) -> NDArray[Any]:
    """Find where the cells stand along their axis. Those with text for a coordinate stand at 0, 1, 2 and so on.

    Matplotlib knows only the usual calendar, in the years 1 to 9999. Any other dates stand at their decimal years.
    """
    axis = GridAxis.of(coordinate)
    if axis.kind == "text":
        return np.arange(coordinate.size)
    if axis.kind == "duration":
        return axis.values / _DURATIONS[_unit_of_durations(axis.values)]
    if axis.kind == "number":
        return axis.values
    if axis.calendar:
        return coordinate.dt.decimal_year.values
    years = 1970 + (axis.values - np.datetime64("1970", "D")) / _DURATIONS["d"] / _DAYS_IN_A_YEAR
    return axis.values if ((years > _DRAWN_YEARS[0]) & (years < _DRAWN_YEARS[1])).all() else years


def _unit_of_durations(durations: NDArray[np.timedelta64]) -> str:
    """Pick the longest unit of which the durations span a few."""
    longest = np.abs(durations).max()
    return next((unit for unit, length in _DURATIONS.items() if longest >= _FEW * length), "s")
