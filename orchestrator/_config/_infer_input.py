"""Guessing from a table's column what kind of input it holds, and its range or its choices."""

import json
import math
import re

import numpy as np
from numpy.typing import NDArray

from simulators import Choice, DefinitionError
from simulators._support import MISSING

from .._errors import CampaignError
from .._tables import BOOLEANS

Column = NDArray[np.float64]
Keys = dict[str, object]  # a variable's declaration, as the campaign file has it

# Headings that usually number the rows, such as "id", "run" or "Case No.".
_NUMBERING = re.compile(
    r"(?:\w*[ _.])?(?:id|index|idx|no|nr|row|run|case|member|sample|replicate)\.?|#|unnamed.*", re.IGNORECASE
)
# Such as 2024-01-31, 31.01.2024, 1/31/2024 or 9:30:00.
_DATE_OR_TIME = re.compile(r"\d{4}([-/])\d\d?\1\d\d?|\d\d?([-/.])\d\d?\2\d{4}\b|\d\d?:\d\d:\d\d")
# A number in any table's notation, such as -1.5, 1 234,5 or 2.5D-3. Units, times and fractions do not match.
_NUMBER = re.compile(r"[+\-\u2212]?[.,]?\d[^A-Za-z:/]*([eEdD][+-]?\d+)?")

# A log scale is considered only if the largest value is this many times the smallest. Below that it changes little.
_LEAST_RATIO_FOR_LOG = 30
# A range's ends move out to a round number, by at most its size over this.
_ROUNDING_DIVISOR = 20
# Floats this large are whole numbers by rounding alone, so they are no sign of an integer input.
_LARGEST_INTEGER = 1e12
# A column that counts up by one is taken for row numbers, whatever its heading, from this many rows.
_ROWS_TO_PROVE_COUNTING = 10
# If more than this share of a column's cells are numbers, the others are taken for mistakes and not for choices.
_MOSTLY_NUMBERS = 0.8


class NotAnInputError(Exception):
    """Says why a column cannot be an input."""


class LabelsTheRowsError(NotAnInputError):
    """The column only tells the rows apart, so nothing is lost without it."""


def as_toml(value: object) -> str:
    """Text, finite numbers, booleans and lists of them are written alike in JSON and TOML."""
    return json.dumps(value, ensure_ascii=False)


def is_number(cell: str) -> bool:
    return bool(_NUMBER.fullmatch(cell)) and not _DATE_OR_TIME.match(cell)


def suits_a_log_scale(values: Column) -> bool:
    """Whether these sorted, distinct values span a wide ratio, and are spread more evenly in their logarithms."""
    is_wide = values[0] > 0 and values[-1] >= _LEAST_RATIO_FOR_LOG * values[0]
    return bool(is_wide and _unevenness(np.log(values)) < _unevenness(values))


def _unevenness(values: Column) -> float:
    """Kolmogorov's distance of sorted values from evenly spaced ones."""
    fractions = (values - values[0]) / (values[-1] - values[0])
    return float(np.abs(fractions - np.linspace(0, 1, len(values))).max())


def range_of(name: str, column: Column) -> Keys:
    """The input that a column of numbers holds."""
    values = np.unique(column[np.isfinite(column)])
    if len(values) < 2:
        raise NotAnInputError(f"it is {values[0]:g} in every row" if len(values) else "it is empty")
    is_whole = bool((values % 1 == 0).all() and np.abs(values).max() < _LARGEST_INTEGER)
    if is_whole and _numbers_the_rows(name, column, values):
        raise LabelsTheRowsError("it numbers the rows")

    is_log = suits_a_log_scale(values)
    # Round values on a wide range, such as 300, 350 and 400 K, are more likely settings of a continuous input.
    is_integer = is_whole and np.gcd.reduce(np.diff(values).astype(int)) == 1
    low: float
    high: float
    if is_integer:
        low = int(values[0])
        high = int(values[-1])
    else:
        low, high = _rounded_outward(float(values[0]), float(values[-1]), is_log)

    keys: Keys = {"low": low, "high": high}
    if is_integer:
        keys["integer"] = True
    if is_log:
        keys["log"] = True
    return keys


def _numbers_the_rows(name: str, column: Column, distinct: Column) -> bool:
    steps = np.diff(column)
    if len(column) >= _ROWS_TO_PROVE_COUNTING and column[0] in (0, 1) and (steps == 1).all():
        return True
    is_in_sequence = (np.diff(distinct) == 1).all() or (steps > 0).all() or name.lower().endswith("id")
    return bool(is_in_sequence and _NUMBERING.fullmatch(name))


def _rounded_outward(low: float, high: float, is_log: bool) -> tuple[float, float]:
    """A design seldom reaches the very ends of its range, so they are moved to round numbers just beyond."""
    half_width = high / 2 - low / 2  # halved first, since the whole width could overflow
    low_step = _round_step(low if is_log else half_width)
    high_step = _round_step(high if is_log else half_width)
    # The inner rounding keeps 0.3 / 0.1 from counting as less than 3, and the format keeps 3 * 0.1 as 0.3.
    below = float(f"{math.floor(round(low / low_step, 6)) * low_step:.15g}")
    above = float(f"{math.ceil(round(high / high_step, 6)) * high_step:.15g}")
    return min(below, low), max(above, high)


def _round_step(size: float) -> float:
    return 10.0 ** math.floor(math.log10(size / _ROUNDING_DIVISOR))


def _filled(cells: list[str]) -> list[str]:
    return [cell for cell in cells if cell and cell.lower() != "nan"]


def is_mistyped_numbers(cells: list[str]) -> bool:
    """Whether a column that does not read as numbers was meant to."""
    filled = _filled(cells)
    numbers = [cell for cell in filled if is_number(cell)]
    # Grades of steel, such as 304, 316 and 316L, are mostly digits too, but each of them comes again and again.
    are_labels = all(cell.isdigit() for cell in numbers) and 2 * len(set(filled)) <= len(filled)
    return len(numbers) > _MOSTLY_NUMBERS * len(filled) and not are_labels


def classes_of(name: str, cells: list[str]) -> list[object]:
    """The values of an output whose column holds words, or none if it is meant to hold numbers."""
    filled = [cell for cell in _filled(cells) if cell.upper() not in ("NA", "N/A", "#N/A")]
    words = {cell for cell in filled if cell.lower() not in MISSING and re.match(r"[^\W\d]", cell)}
    words -= {cell for cell in words if cell.lower() in ("inf", "infinity")}
    numbers = [cell for cell in filled if is_number(cell)]
    if not words or (numbers and (2 * len(numbers) >= len(filled) or not all(map(str.isdigit, numbers)))):
        return []
    try:
        choices = choices_of(filled)["choices"]
    except (NotAnInputError, DefinitionError) as error:
        raise CampaignError(
            f'The output "{name}" holds words, and cannot be a class: {str(error).removesuffix(".")}. '
            "Leave it out of --outputs, or correct its column."
        ) from None
    assert isinstance(choices, list)
    return choices


def choices_of(cells: list[str]) -> Keys:
    """The input that a column of text holds."""
    filled = _filled(cells)
    if filled and all(_DATE_OR_TIME.match(cell) for cell in filled):
        raise NotAnInputError("it holds dates or times")
    values = set(filled)
    # Short words, such as "on" and "no", could as well be labels, so they stay text.
    are_long_words = all(len(value) >= len("true") for value in values)
    if are_long_words and {BOOLEANS.get(value.lower()) for value in values} == {False, True}:
        return {"choices": [False, True]}
    if len(values) < 2:
        raise NotAnInputError("it is the same in every row")
    if len(values) == len(filled) > 2:
        raise LabelsTheRowsError("it names the rows")
    return {"choices": list(Choice(sorted(values)).choices)}
