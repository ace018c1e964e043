"""The kinds of input that a system has: a range of numbers, which may wrap round, or a choice."""

import math
from collections.abc import Iterable, Sequence
from dataclasses import KW_ONLY, dataclass

from _linkgasp_common.turns import wrapped

from ..._errors import DefinitionError, hint
from ..._switches import checked_switch
from ._names import is_one_line
from ._values import Value, is_finite, plain

# Each choice is a column of every GaSP that reads it.
_MOST_CHOICES = 64

# An ordered choice is one column however long it is, but a search for an optimum tries each of its values.
_MOST_ORDERED_CHOICES = 256

# A listed number that was stored in single precision, or shown to seven digits, is still within this share of itself.
_SAME_NUMBER = 1e-6

# An integer's ends stay below this, which is about 1e12, so that a float holds them and the halves beside them.
_INTEGER_LIMIT = 2**40


@dataclass(frozen=True, slots=True)
class Input:
    """An input of a system that takes any number, or any whole number, in a range.

    For a plain range, you can give ``System`` the pair ``(low, high)`` in place of an ``Input``.

    Parameters
    ----------
    low
        The smallest value of the input.
    high
        The largest value of the input. It must be above ``low``.
    log
        Whether to spread the runs evenly over the logarithm of the input, and to emulate on that logarithm. Use it
        for a range that spans decades. The range must be positive. The simulator still gets the value itself.
        It is off by default.
    unit
        A label for plots and results, such as ``"kg/s"``. Values are never converted. By default there is no unit.
    integer
        Whether the input takes whole numbers only. Both ends of the range are included, and must be whole numbers
        below about 1e12 in size. It is off by default.
    periodic
        Whether the range is one whole turn, as for a direction or a time of day. ``high`` is then the same point as
        ``low``, so the months are ``Input(1, 13, integer=True, periodic=True)``. Any value is accepted, and a model
        gets it wrapped to lie from ``low`` up to, but not at, ``high``. It is off by default.

    Raises
    ------
    DefinitionError
        If the ends are not finite numbers in increasing order, or do not suit ``log``, ``integer`` or ``periodic``.

    See Also
    --------
    Choice : An input that takes one of a list of values.

    Examples
    --------
    >>> from linkgasp import Input
    >>> print(Input(700, 1400, unit="K"))
    700 to 1400 K
    >>> round(Input(1, 100, log=True).at(0.5), 6)
    10.0
    >>> Input(0, 360, periodic=True).wrapped(-10)
    350.0
    """

    low: float
    high: float
    _: KW_ONLY
    log: bool = False
    unit: str = ""
    integer: bool = False
    periodic: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "log", checked_switch("log", self.log))
        object.__setattr__(self, "integer", checked_switch("integer", self.integer))
        object.__setattr__(self, "periodic", checked_switch("periodic", self.periodic))
        if not (is_finite(self.low) and is_finite(self.high) and self.low < self.high):
            raise DefinitionError(
                f"A range is two finite numbers, low then high, so it cannot be ({self.low!r}, {self.high!r})."
            )
        if self.periodic and self.log:
            raise DefinitionError("A periodic input cannot be on a log scale. Leave out either log or periodic.")
        if self.periodic and self.integer and self.high - self.low < 2:
            raise DefinitionError(
                f"{self.low} and {self.high} are the same point of a periodic input, which leaves this integer one "
                "value. Make high one more than the last value."
            )
        if self.log and self.low <= 0:
            raise DefinitionError(f"A range on a log scale must be positive, not ({self.low}, {self.high}).")
        if self.integer and not all(end == int(end) and abs(end) < _INTEGER_LIMIT for end in (self.low, self.high)):
            raise DefinitionError(
                f"An integer's range must be two whole numbers below 1e12, not ({self.low}, {self.high})."
            )
        object.__setattr__(self, "low", self.natural(self.low))
        object.__setattr__(self, "high", self.natural(self.high))

    @property
    def period(self) -> float | None:
        """The length of one turn if the input is periodic, and otherwise None."""
        return self.high - self.low if self.periodic else None

    def wrapped(self, value: Value) -> Value:
        """Move a value of a periodic input by whole turns into the range.

        Parameters
        ----------
        value
            A number, or a NumPy array of numbers.

        Returns
        -------
        float, int or numpy.ndarray
            The value, from ``low`` up to but not at ``high``. It is unchanged if the input is not periodic.
        """
        return wrapped(value, self.low, self.high) if self.periodic else value

    def covers(self, value: Value) -> bool:
        """Test whether a campaign could choose a value.

        Parameters
        ----------
        value
            One number.

        Returns
        -------
        bool
            Whether it is within the range, as every value of a periodic input is.
        """
        return self.periodic or bool(self.low <= value <= self.high)

    def at(self, fraction: Value) -> Value:
        """Return the value that lies a given fraction of the way along the range.

        On a log scale, the fraction is measured along the logarithm. For an integer, each whole number gets the
        interval that rounds to it, so the two ends are not under-sampled.

        Parameters
        ----------
        fraction
            A number from 0 to 1, or a NumPy array of such numbers.

        Returns
        -------
        float, int or numpy.ndarray
            The value of the input, with the shape of ``fraction``.
        """
        margin = 0.5 if self.integer else 0.0
        last = self.high - 1 if self.integer and self.periodic else self.high
        low = self.low - margin
        high = last + margin
        value = low ** (1 - fraction) * high**fraction if self.log else low * (1 - fraction) + high * fraction
        if not self.integer:
            return self.wrapped(value)
        if getattr(value, "ndim", 0):
            return value.round().clip(self.low, last).astype(int)
        return min(max(round(value), self.low), last)

    def natural(self, value: Value) -> Value:
        """Convert a value to the type that a simulator gets.

        Parameters
        ----------
        value
            One number. It is not checked against the range.

        Returns
        -------
        float or int
            An ``int`` for an integer input, and otherwise a ``float``.

        Raises
        ------
        DefinitionError
            If the input is an integer and the value is not a whole number.
        """
        if not self.integer:
            return float(value)
        if not is_finite(value) or value != int(value):
            raise DefinitionError(f"It is an integer, so it cannot be {value}.")
        return int(value)

    def __str__(self) -> str:
        ends = f"whole numbers from {self.low} to {self.high}" if self.integer else f"{self.low:g} to {self.high:g}"
        text = f"{ends} {self.unit}".rstrip()
        if self.periodic:
            return f"{text} (periodic)"
        return f"{text} (log scale)" if self.log else text


@dataclass(frozen=True, slots=True)
class Choice:
    """A categorical input of a system, which takes one value from a list.

    By default the values have no order. The Gaussian process has to learn the effect of each one, so a long list
    needs many runs. If they do have an order, as the sizes in a catalogue do, say so with ``ordered``.

    Parameters
    ----------
    choices
        A list of 2 to 64 different values, such as ``["CH4", "H2"]``. They must be all text, all numbers or all
        booleans. The simulator gets the value exactly as it is listed.
    unit
        A label for plots and results. Values are never converted. By default there is no unit.
    ordered
        Whether to emulate the choice as one number, which is run only at the listed values. There may then be up to
        256 of them. Numbers stand for themselves, and imported runs and predictions may lie between them. Text goes
        by its position in the list. It is off by default.
    log
        Whether to emulate ordered numbers on their logarithm. Use it for sizes that grow by a steady ratio. They must
        be positive. It is off by default.

    Raises
    ------
    DefinitionError
        If there are too few or too many values, if their types are mixed, if one is listed twice, or if they do not
        suit ``log``.

    Examples
    --------
    >>> from linkgasp import Choice
    >>> fuel = Choice(["CH4", "H2", "NH3"])
    >>> print(fuel)
    one of CH4, H2, NH3
    >>> fuel.at(0.5)
    'H2'
    >>> print(Choice([6, 8, 10, 16, 25], ordered=True, unit="mm"))
    one of 6, 8, 10, 16, 25 mm (ordered)
    """

    choices: Sequence[Value]
    _: KW_ONLY
    unit: str = ""
    ordered: bool = False
    log: bool = False

    def __post_init__(self) -> None:
        object.__setattr__(self, "ordered", checked_switch("ordered", self.ordered))
        object.__setattr__(self, "log", checked_switch("log", self.log))
        is_list = isinstance(self.choices, Iterable) and not isinstance(self.choices, str | set | frozenset)
        choices = tuple(map(plain, self.choices)) if is_list else ()
        most = _MOST_ORDERED_CHOICES if self.ordered else _MOST_CHOICES
        if not 2 <= len(choices) <= most:
            raise DefinitionError(f"A choice must be a list of 2 to {most} values, not {repr(self.choices)[:80]}.")
        all_text = all(isinstance(value, str) for value in choices)
        all_booleans = all(isinstance(value, bool) for value in choices)
        if not (all_text or all_booleans or all(map(is_finite, choices))):
            raise DefinitionError(f"Choices must be all text, all finite numbers or all booleans, not {list(choices)}.")
        for value in choices:
            if all_text and not is_one_line(value):
                raise DefinitionError(f"{value!r} cannot be a choice. Use text on one line, with no outer spaces.")
            if choices.count(value) > 1:
                raise DefinitionError(f"The choice {value!r} is listed twice.")
        object.__setattr__(self, "choices", choices)
        if not self.categorical:
            object.__setattr__(self, "choices", tuple(sorted(choices)))
        if self.log and self.categorical:
            raise DefinitionError("Only ordered numbers can be on a log scale. Make them ordered, or leave out log.")
        if self.log and self.choices[0] <= 0:
            raise DefinitionError(f"Choices on a log scale must be positive, not {self.choices[0]}. Leave out log.")

    @property
    def categorical(self) -> bool:
        """Whether only the listed values have a meaning. That is so unless they are ordered numbers."""
        return not self.ordered or isinstance(self.choices[0], str | bool)

    def covers(self, value: Value) -> bool:
        """Test whether a campaign could choose a value.

        Parameters
        ----------
        value
            One value.

        Returns
        -------
        bool
            Whether it is one of the listed values.
        """
        return value in self.choices

    @property
    def is_text(self) -> bool:
        """Whether the choices are text, and not numbers or booleans."""
        return isinstance(self.choices[0], str)

    def at(self, fraction: Value) -> Value:
        """Return the choice that lies a given fraction of the way through the list.

        Each choice gets an equal part of the interval from 0 to 1.

        Parameters
        ----------
        fraction
            A number from 0 to 1, or a NumPy array of such numbers.

        Returns
        -------
        str, float, int, bool or numpy.ndarray
            The choice, or an array of choices with the shape of ``fraction``.
        """
        count = len(self.choices)
        if not getattr(fraction, "ndim", 0):
            return self.choices[min(int(fraction * count), count - 1)]
        import numpy as np

        positions = np.minimum(np.asarray(fraction) * count, count - 1).astype(int)
        return np.array(self.choices)[positions]

    def natural(self, value: Value) -> Value:
        """Convert a value to the listed choice that equals it, which is what a simulator gets.

        Parameters
        ----------
        value
            One value. For example, 1 gives ``True`` if the choices are booleans.

        Returns
        -------
        str, float, int or bool
            The choice as it was listed. Among ordered numbers, any other number is returned as a ``float``.

        Raises
        ------
        DefinitionError
            If the value equals none of the choices, and cannot lie between them.
        """
        value = plain(value)
        if not self.categorical and is_finite(value):
            nearest = min(self.choices, key=lambda choice: abs(choice - value))
            return nearest if math.isclose(nearest, value, rel_tol=_SAME_NUMBER) else float(value)
        if value not in self.choices:
            raise DefinitionError(f"It has no choice {value!r}. {hint(str(value), map(str, self.choices))}")
        return self.choices[self.choices.index(value)]

    def __str__(self) -> str:
        text = f"one of {', '.join(map(str, self.choices))} {self.unit}".rstrip()
        if self.log:
            return f"{text} (ordered, log scale)"
        return f"{text} (ordered)" if self.ordered else text


Span = Input | Choice  # the values that an input can take


def as_input(name: str, span: Span | Sequence[float]) -> Span:
    """The declaration of the input `name`, which the user may have given as a bare (low, high)."""
    if isinstance(span, Span):
        return span
    try:
        low, high = span
    except (TypeError, ValueError):
        raise DefinitionError(f'Input "{name}" needs a range (low, high) or a Choice, not {span!r}.') from None
    try:
        return Input(low, high)
    except DefinitionError as error:
        raise DefinitionError(f'Input "{name}": {error}') from None


def natural(name: str, span: Span | None, value: Value) -> Value:
    """A value as a simulator gets it. With no span, text and booleans stay as they are, and the rest become floats."""
    if span is None:
        return plain(value) if isinstance(plain(value), str | bool) else float(value)
    try:
        value = span.natural(value)
        return span.wrapped(value) if isinstance(span, Input) else value
    except DefinitionError as error:
        raise DefinitionError(f'Input "{name}": {error}') from None
