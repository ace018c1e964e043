"""The step between natural values, which simulators and users see, and the columns of floats that a GaSP sees."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from .._arguments import as_flag, as_texts
from .._errors import EmulationError
from .._numerics import Array, Indices, as_floats
from ._output_laws import OUTPUT_LAWS, SCALES, OutputLaw


@dataclass(frozen=True, slots=True)
class Encoding:
    """How a GaSP sees one variable.

    A number is one column, on a "linear", "log" or "logit" scale. Matplotlib knows the scales by the same names.

    `choices` are one-hot encoded: each choice has a column of 0 or 1, except that two choices share a single column.
    Each column has its own range (length scale), so a GaSP learns how far each choice differs from the rest.

    With `dims` the variable is a field, and every cell of it is on the scale.
    """

    scale: str = "linear"
    _: KW_ONLY
    integer: bool = False
    choices: Sequence[Any] = ()
    unit: str = ""
    dims: Sequence[str] = ()

    def __post_init__(self) -> None:
        if self.scale not in SCALES:
            raise EmulationError(f'Unknown scale "{self.scale}". Use one of: {", ".join(SCALES)}.')
        object.__setattr__(self, "choices", tuple(self.choices))
        object.__setattr__(self, "dims", tuple(as_texts("dims", self.dims)))
        object.__setattr__(self, "integer", as_flag("integer", self.integer))
        object.__setattr__(self, "choices", tuple(map(_as_pythons_own, self.choices)))
        if self.choices and (len(set(self.choices)) != len(self.choices) or len(self.choices) < 2):
            raise EmulationError(f"Choices are two or more different values, not {list(self.choices)}.")

    @property
    def output_law(self) -> OutputLaw:
        """The map between a number's column and its natural value, which `scale` names."""
        return OUTPUT_LAWS[self.scale]

    @property
    def discrete(self) -> bool:
        """Whether the variable is an integer or a choice."""
        return self.integer or bool(self.choices)

    @property
    def attrs(self) -> dict[str, str]:
        """The attributes of the variable in a Dataset.

        "kind" says what a column holds even where gaps have turned it into floats.
        """
        attrs = {"units": self.unit} if self.unit else {}
        types = {type(choice) for choice in self.choices}
        if self.integer or types == {int}:
            attrs["kind"] = "integer"
        elif types == {bool}:
            attrs["kind"] = "boolean"
        return attrs

    def columns(self, name: str) -> list[str]:
        """The names of the columns of the variable `name`."""
        if len(self.choices) > 2:
            return [f"{name}={choice}" for choice in self.choices]
        return [name]

    def ordered_as(self, values: ArrayLike) -> "Encoding":
        """This encoding, with its choices in the order in which `values` first show them.

        A fit then depends neither on the choices' names nor on the order in which the user listed them.
        """
        if not self.choices:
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
        """Whether each value can be encoded. A missing number, which is NaN, can be."""
        if self.choices:
            return self._codes(values) >= 0
        array = as_floats(values, "The values")
        admitted = self.output_law.admits(array)
        if self.integer:
            admitted = admitted & (array == np.round(array))
        return np.isnan(array) | admitted

    def objection(self, values: ArrayLike) -> str | None:
        """Why these values cannot be encoded, or None if they can. The text follows the variable's name."""
        admitted = self.admits(values)
        if admitted.all():
            return None
        value = np.asanyarray(values)[~admitted].tolist()[0]
        if self.choices:
            return f"is one of {', '.join(map(repr, self.choices))}, so it cannot be {value!r}"
        kind = "an integer" if self.integer and value % 1 else f"on a {self.scale} scale"
        return f"is {kind}, so it cannot be {value:g}"

    def encode(self, values: ArrayLike, name: str) -> Array:
        """The GaSP's column for these natural values of the variable `name`, or the columns of a choice."""
        if self.choices:
            self._require_admitted(values, name)
            codes = self._codes(values)
            if len(self.choices) == 2:
                return codes.astype(float)
            return (codes[..., None] == np.arange(len(self.choices))).astype(float)
        array = as_floats(values, f'Input "{name}"')
        law = self.output_law
        if self.integer or not law.is_identity:
            self._require_admitted(array, name)
        return law.encode(array)

    def _require_admitted(self, values: ArrayLike, name: str) -> None:
        objection = self.objection(values)
        if objection:
            raise EmulationError(f'Input "{name}" {objection}.')

    def decode(self, column: ArrayLike) -> Array:
        """The natural values that a number's column stands for. Rounding never takes one to the end of its scale."""
        return self.output_law.decode(as_floats(column, "The column"))

    def slope(self, values: ArrayLike) -> Array:
        """The derivative of the column by the natural value, at these natural values."""
        return self.output_law.slope(as_floats(values, "The values"))

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The natural value's mean and variance, when the column is normal with this mean and variance."""
        return self.output_law.moments(mean, variance)

    def _ends(self, low: float, high: float) -> tuple[float, float]:
        """The range, widened for an integer so that each end has the whole stretch that rounds to it."""
        margin = 0.5 if self.integer else 0.0
        return low - margin, high + margin

    def at(self, fraction: Array, low: float, high: float) -> NDArray[Any]:
        """The natural values that are these fractions of the way along a range, or through the choices."""
        if self.choices:
            count = len(self.choices)
            return np.array(self.choices)[np.minimum(fraction * count, count - 1).astype(int)]
        start, end = self._ends(low, high)
        values = self.output_law.between(start, end, fraction)
        values = np.clip(values, low, high)  # rounding must not carry a point past the end of its range
        return values.round().astype(int) if self.integer else values

    def fraction(self, values: ArrayLike, low: float, high: float, name: str) -> Array:
        """How far along a range, or through the choices, these natural values are. It is the inverse of `at`."""
        if self.choices:
            return (self._codes(values) + 0.5) / len(self.choices)
        continuous = Encoding(self.scale)
        start, end = continuous.encode(self._ends(low, high), name)
        return (continuous.encode(values, name) - start) / (end - start)

    def law(self, low: float, high: float) -> Any:
        """The distribution of natural values whose column is uniform over a range.

        It has `ppf` and `median`. For a continuous number on a linear or log scale, it is SciPy's own.
        """
        scipys = None if self.discrete else self.output_law.scipy_uniform(low, high)
        return _UniformInColumn(self, low, high) if scipys is None else scipys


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
