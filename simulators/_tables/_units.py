"""Telling a row of units from a row of data. A unit is only ever noted, and never converted."""

import itertools
import re
from collections.abc import Sequence

from ._numbers import Kind, kind_of

_PREFIXED = (
    "m|g|s|A|K|mol|cd|rad|sr|Hz|N|Pa|J|W|Wh|C|V|VA|F|[Oo]hms?|Ω|S|Wb|T|H|lm|lx|Bq|Gy|Sv|[lL]|t|eV|bar|cal|B|M|Nm"
)
_UNPREFIXED = (
    "secs?|seconds?|mins?|minutes?|h|hrs?|hours?|d|days?|yr|years?|deg|degrees?|deg_?[cfk]|kelvin|celsius|rpm|rev|"
    "met(?:er|re)s?|in|inch|ft|mi|mph|kph|kts?|knots|lb[fm]?|kips?|psi[ag]?|ksi|psf|atm|torr|mmhg|btu|hp|gal|gpm|cfm|"
    "db|pp[mb]|pct|percent|pu|ha|au|å|ang|bohr|hartree|ry|usd|eur|gbp|kg|kwh?|mwh?|[kmg]pa|kn|unitless|dimensionless"
)
_SYMBOL = re.compile(rf"[TGMkhdcmuµμnpf]?(?:{_PREFIXED})|(?i:{_UNPREFIXED})")
# A run of letters. Superscript digits count as letters in a pattern, so they are left out by name.
_LETTERS = re.compile(r"(?:[^\W\d_²³¹⁰-⁹]|(?<=deg)_)++")
_BRACKETED = re.compile(r"\((.*)\)|\[(.*)\]|\{(.*)\}|<(.*)>")
_LEADING_BRACKETS = re.compile(r"\s*+(\([^()]*+\)|\[[^\[\]]*+\])")
# A mark, a remark in brackets, a wide gap, or the key of the next pair.
_END_OF_A_CLAUSE = re.compile(r"[,;|\t]|\s[(\[\s]|(?<!\S)[^\s=:,;]++\s*+[=:]")
# What stands for a number with no unit. It fits in a row of units, but does not prove one.
_NO_UNIT = ("", "-", "--", "---", "1", "\N{EN DASH}")
_LONGEST_UNIT = 40


def is_unit(cell: str) -> bool:
    """Whether a cell is a unit: anything but a number in brackets, or else known symbols, as in "kg/m^3" or "1/min"."""
    if len(cell) > _LONGEST_UNIT or cell in _NO_UNIT or cell in ("N/A", "<NA>"):
        return False
    if is_bracketed(cell):
        return bare_unit(cell) in _NO_UNIT or any(letter.isalpha() or letter in "%°$" for letter in cell)
    symbols = _LETTERS.findall(cell)
    if not symbols:
        return cell in ("%", "°", "$", "€", "‰")
    starts_like_a_value = cell[0] in "0123456789+-." and not cell.startswith(("1/", "10^"))
    return not starts_like_a_value and all(map(_SYMBOL.fullmatch, symbols))


def unit_after(rest: str) -> str:
    """The unit that the rest of a line starts with, as "kW at the shaft" and "(m/s)" do, or else ""."""
    bracketed = _LEADING_BRACKETS.match(rest)
    if bracketed:
        return bare_unit(bracketed[1]) if is_unit(bare_unit(bracketed[1])) else ""
    clause, *_ = _END_OF_A_CLAUSE.split(rest.lstrip(), maxsplit=1)
    words = clause.removesuffix(".").split()
    units = list(itertools.takewhile(lambda word: is_unit(word) or word in ("/", "per"), words))
    if "in" in units and len(words) > units.index("in") + 1:  # as in "2 mm in 3 steps"
        units = units[: units.index("in")]
    return " ".join(units)


def is_bracketed(cell: str) -> bool:
    return bool(_BRACKETED.fullmatch(cell))


def bare_unit(cell: str) -> str:
    """A unit without the brackets around it."""
    match = _BRACKETED.fullmatch(cell)
    return match[match.lastindex or 0].strip() if match else cell


def are_units(cells: Sequence[str]) -> bool:
    """Whether a line's cells could be a row of units: none is a number, and at least half of the rest are units."""
    telling = [cell for cell in cells if cell not in _NO_UNIT]
    if not telling or any(kind_of(cell) is Kind.NUMBER for cell in telling):
        return False
    return 2 * sum(map(is_unit, telling)) >= len(telling)
