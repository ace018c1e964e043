"""The step between natural values, which simulators and users see, and the columns of floats that a GaSP sees."""

import math
from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, fields, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import cosdg, sindg

from _linkgasp_common.turns import shortest_way, wrapped

from .._arguments import as_flag, as_number, as_texts
from .._errors import EmulationError
from .._numerics import Array, Indices, as_floats, shortest_arc
from ._output_laws import OUTPUT_LAWS, SCALES, OutputLaw

# Two lengths that differ by less than this share are the same but for rounding.
_ROUNDING = 1e-12


@dataclass(frozen=True, slots=True)
class Encoding:
    """The rule that turns one variable's values into the columns that a Gaussian process (GP) is fitted on.

    A campaign makes its encodings from your ``Input``, ``Choice`` and ``Variable`` declarations. You need to make one
    only when you use ``Node.fit`` or ``LinkedGaSP`` directly. In the methods below, a *natural* value is one that a
    simulator reads or writes.

    Parameters
    ----------
    scale
        ``"linear"`` (the default), ``"log"`` or ``"logit"``. A number becomes one column on this scale. Matplotlib
        has axis scales of the same names.
    integer
        Whether the variable takes whole numbers only. It is off by default.
    choices
        The values of a categorical variable, of which there must be at least two. They are one-hot encoded, so each
        gets a column of 0 or 1. Two choices share a single column. By default the variable is a number.
    unit
        A label for results and plots. By default there is no unit.
    dims
        The names of the dimensions, if the variable is a field (a series or a map). The scale then applies to every
        cell. By default the variable is a single value.
    low
        A bound that an output never goes below, and may sit on. It is in natural units. By default there is none.
    high
        A bound that an output never goes above, and may sit on. By default there is none.
    period
        For an angle, the length of one turn, such as 360. A GP reads it as two columns, its cosine and its sine. By
        default the variable does not wrap round.
    ordered
        Whether the ``choices`` have an order, as the sizes in a catalogue do. They are then one column. Numbers stand
        for themselves on the ``scale``, and may be predicted in between. Text goes by its position. It is off by
        default.
    regime
        The name of a class that the same model produces. The output is smooth within each of its values, and may jump
        between them. By default there is none.
    jumps
        Whether an output jumps between regimes that no class labels. It is off by default.

    Examples
    --------
    >>> from linkgasp import Encoding
    >>> Encoding("log").encode([1.0, 10.0], "rate").round(3).tolist()
    [0.0, 2.303]
    >>> fuel = Encoding(choices=["CH4", "H2", "NH3"])
    >>> fuel.columns("fuel")
    ['fuel=CH4', 'fuel=H2', 'fuel=NH3']
    >>> fuel.encode(["H2"], "fuel").tolist()
    [[0.0, 1.0, 0.0]]
    """

    scale: str = "linear"
    _: KW_ONLY
    integer: bool = False
    choices: Sequence[Any] = ()
    unit: str = ""
    dims: Sequence[str] = ()
    low: float | None = None
    high: float | None = None
    period: float | None = None
    ordered: bool = False
    regime: str | None = None
    jumps: bool = False

    def __post_init__(self) -> None:
        if self.scale not in SCALES:
            raise EmulationError(f'Unknown scale "{self.scale}". Use one of: {", ".join(SCALES)}.')
        object.__setattr__(self, "choices", tuple(self.choices))
        object.__setattr__(self, "dims", tuple(as_texts("dims", self.dims)))
        object.__setattr__(self, "integer", as_flag("integer", self.integer))
        object.__setattr__(self, "choices", tuple(map(_as_pythons_own, self.choices)))
        if self.choices and (len(set(self.choices)) != len(self.choices) or len(self.choices) < 2):
            raise EmulationError(f"Choices must be two or more different values, not {list(self.choices)}.")
        for key in ("low", "high", "period"):
            if getattr(self, key) is not None:
                object.__setattr__(self, key, as_number(key, getattr(self, key)))
        for key in ("ordered", "jumps"):
            object.__setattr__(self, key, as_flag(key, getattr(self, key)))
        self._check_bounds()
        self._check_period()
        self._check_order_and_regime()
        if self.choices and not self.categorical:
            object.__setattr__(self, "choices", tuple(sorted(self.choices)))
            if not (np.isfinite(self.choices) & self.admits(self.choices)).all():
                raise EmulationError(f"The ordered choices {list(self.choices)} do not fit a {self.scale} scale.")

    def __repr__(self) -> str:
        """Show the fields that few variables use only where they are set."""
        shown = ["scale", "integer", "choices", "unit", "dims"]
        shown += [each.name for each in fields(self)[len(shown) :] if getattr(self, each.name) is not each.default]
        return f"Encoding({', '.join(f'{name}={getattr(self, name)!r}' for name in shown)})"

    def _check_bounds(self) -> None:
        if self.bounded and self.choices:
            raise EmulationError("A choice has no low or high. Leave out either the bounds or the choices.")
        if self.low is not None and self.high is not None and self.low >= self.high:
            raise EmulationError(f"low must be below high, but they are {self.low:g} and {self.high:g}.")

    def _check_period(self) -> None:
        if self.period is None:
            return
        if self.period <= 0:
            raise EmulationError(f"period must be above 0, such as 360, not {self.period:g}.")
        if self.choices or self.bounded or self.scale != "linear":
            raise EmulationError(
                "A variable with a period wraps round, so it has no choices, no bounds and no scale but the linear "
                "one. Leave out either those or the period."
            )

    def _check_order_and_regime(self) -> None:
        if self.ordered and not self.choices:
            raise EmulationError("Only choices can be ordered. Give the choices, or leave out ordered.")
        if self.regime is not None and not (isinstance(self.regime, str) and self.regime):
            raise EmulationError(f'regime must be the name of a class, such as "mode", not {self.regime!r}.')
        if self.regime and self.jumps:
            raise EmulationError(f'jumps is for regimes with no label, and "{self.regime}" labels these. Leave it out.')

    @property
    def bounded(self) -> bool:
        """Whether the variable has a ``low`` or a ``high``."""
        return self.low is not None or self.high is not None

    @property
    def output_law(self) -> OutputLaw:
        """The object that does the arithmetic of ``scale``, for people who write rules or plots."""
        return OUTPUT_LAWS[self.scale]

    @property
    def discrete(self) -> bool:
        """Whether the variable is an integer or a choice."""
        return self.integer or bool(self.choices)

    @property
    def categorical(self) -> bool:
        """Whether the variable is a choice that has no values between those listed, as ordered numbers have."""
        return bool(self.choices) and not (self.ordered and all(type(each) in (int, float) for each in self.choices))

    @property
    def unordered(self) -> bool:
        """Whether the variable is a choice whose values have no order."""
        return bool(self.choices) and not self.ordered

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes that the variable gets in a Dataset.

        ``units`` is its unit. ``kind`` marks an integer or a boolean, because missing values turn those into floats.
        """
        attrs = {"units": self.unit} if self.unit else {}
        types = {type(choice) for choice in self.choices}
        if self.integer or types == {int}:
            attrs["kind"] = "integer"
        elif types == {bool}:
            attrs["kind"] = "boolean"
        return attrs

    def columns(self, name: str) -> list[str]:
        """Name the GP's columns for a variable.

        Parameters
        ----------
        name
            The variable's name.

        Returns
        -------
        list of str
            The name alone, or ``"name=value"`` for each value if there are more than two unordered choices. An angle
            has ``"name[cos]"`` and ``"name[sin]"``.
        """
        if self.period:
            return [f"{name}[cos]", f"{name}[sin]"]
        if self.unordered and len(self.choices) > 2:
            return [f"{name}={choice}" for choice in self.choices]
        return [name]

    def ordered_as(self, values: ArrayLike) -> "Encoding":
        """Return this encoding with its choices in the order in which they first appear in some data.

        A fit then depends neither on the choices' names nor on the order in which you listed them.

        Parameters
        ----------
        values
            The variable's values in the runs.

        Returns
        -------
        Encoding
            The reordered encoding. Choices that do not appear come last. The encoding of a number, or of ordered
            choices, is returned unchanged.
        """
        if not self.unordered:
            return self
        codes = dict.fromkeys(self._codes(values).tolist())
        seen = [self.choices[code] for code in codes if code >= 0]
        return replace(self, choices=list(dict.fromkeys([*seen, *self.choices])))

    def _codes(self, values: ArrayLike) -> Indices:
        """The position of each value among the choices, or -1 if it is none of them."""
        positions = {choice: k for k, choice in enumerate(self.choices)}
        array = np.asanyarray(values)  # which lists a masked value as None
        codes = [positions.get(value, -1) for value in array.ravel().tolist()]
        return np.array(codes, dtype=np.int64).reshape(array.shape)

    def admits(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Test which values can be encoded.

        Parameters
        ----------
        values
            Natural values, in an array of any shape.

        Returns
        -------
        numpy.ndarray
            A boolean for each value. NaN, which marks a missing number, counts as encodable.
        """
        if self.categorical:
            return self._codes(values) >= 0
        array = as_floats(values, "The values")
        admitted = self.output_law.admits(array)
        if self.integer:
            admitted = admitted & (array == np.round(array))
        return np.isnan(array) | admitted

    def objection(self, values: ArrayLike) -> str | None:
        """Explain why some values cannot be encoded.

        Parameters
        ----------
        values
            Natural values, in an array of any shape.

        Returns
        -------
        str or None
            The reason for the first bad value, worded to follow the variable's name, such as "is on a log scale, so it
            cannot be 0". It is ``None`` if every value can be encoded.
        """
        admitted = self.admits(values)
        if admitted.all():
            return None
        value = np.asanyarray(values)[~admitted].tolist()[0]
        if self.categorical:
            return f"is one of {', '.join(map(repr, self.choices))}, so it cannot be {value!r}"
        kind = "an integer" if self.integer and value % 1 else f"on a {self.scale} scale"
        return f"is {kind}, so it cannot be {value:g}"

    def encode(self, values: ArrayLike, name: str) -> Array:
        """Convert natural values to the GP's columns.

        Parameters
        ----------
        values
            Natural values, in an array of any shape.
        name
            The variable's name, for error messages.

        Returns
        -------
        numpy.ndarray
            Floats with the shape of ``values``. If there are several ``columns``, there is a further last axis for
            them.

        Raises
        ------
        EmulationError
            If a value does not fit the scale, is not a whole number for an integer, or is not one of the choices.
        """
        if self.categorical:
            self._require_admitted(values, name)
            codes = self._codes(values)
            if self.ordered or len(self.choices) == 2:
                return codes.astype(float)
            return (codes[..., None] == np.arange(len(self.choices))).astype(float)
        array = as_floats(values, f'Input "{name}"')
        law = self.output_law
        if self.integer or not law.is_identity:
            self._require_admitted(array, name)
        if self.period:
            return _on_circle(array, self.period)
        return law.encode(array)

    def from_columns(self, columns: Array) -> NDArray[Any]:
        """Convert the GP's columns back to the natural values that they were made from.

        Parameters
        ----------
        columns
            An array of shape ``(n, columns)``.

        Returns
        -------
        numpy.ndarray
            The natural values, with shape ``(n,)``. An angle is from 0 up to its period.
        """
        if self.categorical:
            codes = columns.argmax(axis=1) if columns.shape[1] > 1 else columns[:, 0].astype(int)
            mixed = len({type(choice) for choice in self.choices}) > 1
            return np.array(self.choices, dtype=object if mixed else None)[codes]
        if self.period:
            values = wrapped(np.arctan2(columns[:, 1], columns[:, 0]) * self.period / math.tau, 0, self.period)
        else:
            values = self.decode(columns[:, 0])
        if self.choices:  # a listed value must come back to the last digit, since it may be the key of a table
            listed = self.nearest_choices(values)
            return np.where(np.isclose(values, listed, rtol=_ROUNDING, atol=0), listed, values)
        return values.round() if self.integer else values

    def nearest_choices(self, values: ArrayLike) -> NDArray[Any]:
        """Round numbers to the nearest of some ordered numbers, on their scale.

        Parameters
        ----------
        values
            Numbers, in an array of any shape.

        Returns
        -------
        numpy.ndarray
            One of the ``choices`` for each.
        """
        on_scale = self.encode(self.choices, "")
        midpoints = self.decode((on_scale[:-1] + on_scale[1:]) / 2)
        return np.array(self.choices)[np.searchsorted(midpoints, as_floats(values, "The values"))]

    def _require_admitted(self, values: ArrayLike, name: str) -> None:
        objection = self.objection(values)
        if objection:
            raise EmulationError(f'Input "{name}" {objection}.')

    def decode(self, column: ArrayLike) -> Array:
        """Convert a number's column back to natural values.

        Parameters
        ----------
        column
            Values on the scale, in an array of any shape.

        Returns
        -------
        numpy.ndarray
            The natural values. They are always valid for the scale, so a very negative logarithm does not round to 0.
        """
        return self.output_law.decode(as_floats(column, "The column"))

    def slope(self, values: ArrayLike) -> Array:
        """Return the derivative of the column with respect to the natural value.

        Parameters
        ----------
        values
            The natural values at which to take the derivative.

        Returns
        -------
        numpy.ndarray
            The derivative at each value, such as ``1 / values`` on a log scale.
        """
        return self.output_law.slope(as_floats(values, "The values"))

    def column_slopes(self, values: ArrayLike) -> Array:
        """Return the derivative of each of a number's columns with respect to its natural value.

        Parameters
        ----------
        values
            The natural values at which to take the derivatives, with shape ``(n,)``.

        Returns
        -------
        numpy.ndarray
            Shape ``(n, columns)``. An angle has two columns, and any other number has the one that ``slope`` gives.
        """
        if not self.period:
            return np.broadcast_to(self.slope(values), np.shape(values))[:, None]
        cosine, sine = _on_circle(as_floats(values, "The values"), self.period).T
        return np.column_stack([-sine, cosine]) * math.tau / self.period

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """Convert a normal distribution on the scale to the mean and variance of the natural value.

        Parameters
        ----------
        mean
            The means on the scale, as an array.
        variance
            The variances on the scale, with the same shape.

        Returns
        -------
        tuple of numpy.ndarray
            The means and the variances of the natural value.
        """
        return self.output_law.moments(mean, variance)

    def difference(self, values: Array, others: Array) -> Array:
        """Subtract values on the scale. The difference between angles goes the shorter way round.

        Parameters
        ----------
        values
            An array of values.
        others
            The values to subtract from them.

        Returns
        -------
        numpy.ndarray
            The differences. For an angle, each is at most half a turn in size.
        """
        return np.asarray(shortest_way(values - others, self.period)) if self.period else values - others

    def extent(self, values: Array) -> float:
        """Measure the range of some values on the scale. That of angles is the shortest arc that holds them all.

        Parameters
        ----------
        values
            A flat array of values.

        Returns
        -------
        float
            The length of the range.
        """
        return shortest_arc(values, self.period) if self.period else float(np.ptp(values))

    def is_whole_turn(self, low: float, high: float) -> bool:
        """Test whether the two ends of a range are the same point of an angle.

        Parameters
        ----------
        low
            The low end of the input's range.
        high
            The high end of the input's range.

        Returns
        -------
        bool
            Whether the variable has a ``period``, and the range is that long.
        """
        return self.period is not None and math.isclose(high - low, self.period, rel_tol=_ROUNDING)

    def _last(self, low: float, high: float) -> float:
        """The last value of a range. In a whole turn of integers, `high` is the first one again."""
        return high - 1 if self.integer and self.is_whole_turn(low, high) else high

    def _ends(self, low: float, high: float) -> tuple[float, float]:
        """The range, widened for an integer so that each end has the whole stretch that rounds to it."""
        margin = 0.5 if self.integer else 0.0
        return low - margin, self._last(low, high) + margin

    def at(self, fraction: Array, low: float, high: float) -> NDArray[Any]:
        """Return the natural values that lie given fractions of the way along a range, or through the choices.

        Parameters
        ----------
        fraction
            An array of numbers from 0 to 1, which are measured on the scale.
        low
            The low end of the input's range. It is ignored for a choice.
        high
            The high end of the input's range. It is ignored for a choice.

        Returns
        -------
        numpy.ndarray
            The natural values. Those of an integer are rounded.
        """
        if self.choices:
            count = len(self.choices)
            return np.array(self.choices)[np.minimum(fraction * count, count - 1).astype(int)]
        start, end = self._ends(low, high)
        values = self.output_law.between(start, end, fraction)
        values = np.clip(values, low, self._last(low, high))  # rounding must not carry a point past an end
        return values.round().astype(int) if self.integer else values

    def fraction(self, values: ArrayLike, low: float, high: float, name: str) -> Array:
        """Return how far natural values lie along a range, or through the choices.

        This is the inverse of ``at``.

        Parameters
        ----------
        values
            Natural values, in an array of any shape.
        low
            The low end of the input's range. It is ignored for a choice.
        high
            The high end of the input's range. It is ignored for a choice.
        name
            The variable's name, for error messages.

        Returns
        -------
        numpy.ndarray
            The fractions, which are between 0 and 1 for values inside the range.
        """
        if self.categorical:
            return (self._codes(values) + 0.5) / len(self.choices)
        if self.choices:
            middles = (np.arange(len(self.choices)) + 0.5) / len(self.choices)
            return np.asarray(np.interp(self.encode(values, name), self.encode(self.choices, name), middles))
        continuous = Encoding(self.scale)
        start, end = continuous.encode(self._ends(low, high), name)
        return (continuous.encode(values, name) - start) / (end - start)

    def law(self, low: float, high: float) -> Any:
        """Return the distribution that is uniform on the scale over a range, or uniform over the choices.

        Parameters
        ----------
        low
            The low end of the input's range. It is ignored for a choice.
        high
            The high end of the input's range. It is ignored for a choice.

        Returns
        -------
        object
            A distribution of natural values, with the methods ``ppf`` and ``median``. For a continuous number on a
            linear or log scale, it is a frozen ``scipy.stats`` distribution.
        """
        scipys = None if self.discrete else self.output_law.scipy_uniform(low, high)
        return _UniformInColumn(self, low, high) if scipys is None else scipys


def _on_circle(angles: Array, period: float) -> Array:
    """The cosine and the sine of each angle, along a further last axis."""
    # In degrees they are exact at each quarter turn, so a fit cannot take the rounding of a zero for a real change.
    degrees = wrapped(angles, 0, period) / period * 360
    return np.stack([cosdg(degrees), sindg(degrees)], axis=-1) + 0.0  # which turns -0.0 into 0.0


def _as_pythons_own(choice: Any) -> Any:
    """A NumPy scalar as the Python value that equals it, which JSON can hold and whose type says its kind."""
    return choice.item() if isinstance(choice, np.generic) else choice


@dataclass(frozen=True, slots=True)
class _UniformInColumn:
    """The distribution that `Encoding.law` gives where SciPy has none."""

    encoding: Encoding
    low: float
    high: float

    def ppf(self, fraction: ArrayLike) -> NDArray[Any]:
        return self.encoding.at(np.asarray(fraction, dtype=float), self.low, self.high)

    def median(self) -> object:
        return self.ppf(0.5).item()


LINEAR = Encoding()
