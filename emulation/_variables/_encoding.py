"""Between natural values, which simulators and users see, and the columns of floats that a GaSP sees."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Any

import numpy as np
import scipy  # which loads scipy.stats only when it is used
from numpy.typing import ArrayLike, NDArray
from scipy.special import expit, logit

from .._errors import EmulationError
from .._numerics import EPS, Array, Indices, numbers

SCALES = ("linear", "log", "logit")
_LIMITS = {"linear": (-np.inf, np.inf), "log": (0.0, np.inf), "logit": (0.0, 1.0)}
_TINY = float(np.finfo(float).tiny)
_NODES = np.linspace(-9, 9, 289)  # of the trapezium rule, which beats Gauss-Hermite on a wide logit-normal
_WEIGHTS = np.exp(-(_NODES**2) / 2) / np.exp(-(_NODES**2) / 2).sum()
_AT_A_TIME = 8192


@dataclass(frozen=True, slots=True)
class Encoding:
    """How a GaSP sees one variable.

    A number is one column, on a "linear", "log" or "logit" scale; Matplotlib knows the scales by the same names.
    `choices` are a column of 0 or 1 for each, or a single one for two. Each column has its own range, so a GaSP
    learns how far each choice differs from the rest. With `dims` it is a field, whose every cell is on the scale.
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
        object.__setattr__(self, "dims", tuple(self.dims))
        if self.choices and (len(set(self.choices)) != len(self.choices) or len(self.choices) < 2):
            raise EmulationError(f"Choices are two or more different values, not {list(self.choices)}.")

    @property
    def discrete(self) -> bool:
        return self.integer or bool(self.choices)

    @property
    def attrs(self) -> dict[str, str]:
        """For a Dataset's variable. "kind" says what a column holds even where gaps have made it floats."""
        kinds = {type(choice) for choice in self.choices}
        kind = "integer" if self.integer or kinds == {int} else "boolean" if kinds == {bool} else ""
        return {key: value for key, value in {"units": self.unit, "kind": kind}.items() if value}

    def columns(self, name: str) -> list[str]:
        """The names of its columns."""
        return [f"{name}={choice}" for choice in self.choices] if len(self.choices) > 2 else [name]

    def ordered_as(self, values: ArrayLike) -> "Encoding":
        """With its choices in the order that these first show them, so that their names and listing affect no fit."""
        if not self.choices:
            return self
        seen = [code for code in dict.fromkeys(self._codes(values).tolist()) if code >= 0]
        return replace(self, choices=list(dict.fromkeys([*(self.choices[code] for code in seen), *self.choices])))

    def _codes(self, values: ArrayLike) -> Indices:
        positions, array = {choice: k for k, choice in enumerate(self.choices)}, np.asarray(values)
        return np.array([positions.get(value, -1) for value in array.ravel().tolist()], dtype=np.int64).reshape(
            array.shape
        )

    def admits(self, values: ArrayLike) -> NDArray[np.bool_]:
        """Whether each value can be encoded. A missing number can, as NaN."""
        if self.choices:
            return self._codes(values) >= 0
        array, (low, high) = np.asarray(values, dtype=float), _LIMITS[self.scale]
        inside = ((low < array) | (low == -np.inf)) & ((array < high) | (high == np.inf))
        return np.isnan(array) | (inside & (array == np.round(array)) if self.integer else inside)

    def objection(self, values: ArrayLike) -> str | None:
        """Why these values cannot be encoded, if they cannot: the rest of a sentence about the variable."""
        if (admitted := self.admits(values)).all():
            return None
        value = np.asarray(values)[~admitted].tolist()[0]
        if self.choices:
            return f"is one of {', '.join(map(repr, self.choices))}, so it cannot be {value!r}"
        kind = "an integer" if self.integer and value % 1 else f"on a {self.scale} scale"
        return f"is {kind}, so it cannot be {value:g}"

    def encode(self, values: ArrayLike, name: str) -> Array:
        """The GaSP's column for these natural values of the variable `name`, or the columns of a choice."""
        values = values if self.choices else numbers(values, f'Input "{name}"')
        if (self.discrete or self.scale != "linear") and (objection := self.objection(values)):
            raise EmulationError(f'Input "{name}" {objection}.')
        if self.choices:
            codes = self._codes(values)
            return (codes[..., None] == np.arange(len(self.choices)) if len(self.choices) > 2 else codes).astype(float)
        return {"linear": np.asarray, "log": np.log, "logit": logit}[self.scale](values)

    def decode(self, column: ArrayLike) -> Array:
        """The natural values that a number's column stands for. Rounding never takes one to the end of its scale."""
        column = numbers(column, "The column")
        if self.scale == "log":
            return np.exp(np.clip(column, np.log(_TINY), -np.log(_TINY)))
        return np.clip(expit(column), _TINY, 1 - EPS / 2) if self.scale == "logit" else column

    def slope(self, values: ArrayLike) -> Array:
        """The derivative of the column by the natural value."""
        values = numbers(values, "The values")
        return 1 / {"linear": np.ones_like(values), "log": values, "logit": values * (1 - values)}[self.scale]

    def moments(self, mean: Array, variance: Array) -> tuple[Array, Array]:
        """The natural value's mean and variance, where the column is normal."""
        if self.scale == "log":
            with np.errstate(over="ignore"):  # far from any run, the variance really is beyond a float
                centre = np.exp(mean + variance / 2)
                return centre, (centre * np.sqrt(np.expm1(variance))) ** 2
        if self.scale == "logit" and mean.size > _AT_A_TIME:  # each value takes a row of nodes
            parts = zip(
                *(np.array_split(a.ravel(), mean.size // _AT_A_TIME + 1) for a in (mean, variance)), strict=True
            )
            centre, spread = np.concatenate([self.moments(*part) for part in parts], axis=1)
            return centre.reshape(mean.shape), spread.reshape(mean.shape)
        if self.scale == "logit":
            # From the nearer end, and as changes from the median, so that nothing cancels.
            near, step = -np.abs(mean)[..., None], np.sqrt(variance)[..., None] * _NODES
            change = (
                np.sign(step)
                * -np.expm1(-np.abs(step))
                * expit(np.maximum(near, near + step))
                * expit(-np.minimum(near, near + step))
            )
            shift = change @ _WEIGHTS
            return expit(mean) + np.where(mean > 0, -shift, shift), (change - shift[..., None]) ** 2 @ _WEIGHTS
        return mean, variance

    def _ends(self, low: float, high: float) -> tuple[float, float]:
        """Each integer has the stretch that rounds to it."""
        return low - self.integer / 2, high + self.integer / 2

    def at(self, fraction: Array, low: float, high: float) -> NDArray[Any]:
        """The natural values that are these fractions of the way along a range, or through the choices."""
        if self.choices:
            return np.array(self.choices)[np.minimum(fraction * len(self.choices), len(self.choices) - 1).astype(int)]
        start, end = self._ends(low, high)
        if self.scale == "logit":
            values = expit(logit(start) * (1 - fraction) + logit(end) * fraction)
        else:
            values = (
                start ** (1 - fraction) * end**fraction
                if self.scale == "log"
                else start * (1 - fraction) + end * fraction
            )
        values = np.clip(values, low, high)  # rounding must not carry a point past the end of its range
        return values.round().astype(int) if self.integer else values

    def fraction(self, values: ArrayLike, low: float, high: float, name: str) -> Array:
        """The inverse of `at`."""
        if self.choices:
            return (self._codes(values) + 0.5) / len(self.choices)
        smooth = Encoding(self.scale)
        start, end = smooth.encode(self._ends(low, high), name)
        return (smooth.encode(values, name) - start) / (end - start)

    def law(self, low: float, high: float) -> Any:
        """The distribution of natural values whose column is uniform. For a plain number it is SciPy's own."""
        if self.discrete or self.scale == "logit":
            return _Uniform(self, low, high)
        return scipy.stats.loguniform(low, high) if self.scale == "log" else scipy.stats.uniform(low, high - low)


@dataclass(frozen=True, slots=True)
class _Uniform:
    encoding: Encoding
    low: float
    high: float

    def ppf(self, fraction: ArrayLike) -> Any:
        return self.encoding.at(np.asarray(fraction, dtype=float), self.low, self.high)

    def median(self) -> Any:
        return self.ppf(0.5).item()


LINEAR = Encoding()
