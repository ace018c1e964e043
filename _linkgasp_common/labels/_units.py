"""Units as people spell them: whether two are the same, and how one converts to another where that is certain.

A unit is a product of powers of symbols, as in "m s-1", "m/s" or "W/(m^2 K)". A symbol that is not listed here is
taken as a unit of a kind of its own, so it equals itself and converts to nothing else.
"""

import math
import re
import unicodedata
from collections import Counter
from functools import lru_cache
from typing import NamedTuple

# Each row has the spellings of one unit, and its definition. A unit that defines itself is the base of a kind.
# A year is no fixed number of days, so it is a base too.
_TAKE_PREFIXES = {
    "m metre meter": "m",
    "s sec second": "s",
    "g gram": "g",
    "A amp ampere": "A",
    "K kelvin degK": "K",
    "mol mole": "mol",
    "rad radian": "rad",
    "yr year a": "yr",
    "Hz hertz": "1/s",
    "N newton": "kg m/s2",
    "Pa pascal": "N/m2",
    "bar": "1e5 Pa",
    "J joule": "N m",
    "eV": "1.602176634e-19 J",
    "W watt": "J/s",
    "Wh": "3600 J",
    "V volt": "W/A",
    "Ω ohm": "V/A",
    "L l litre liter": "1e-3 m3",
}
_TAKE_NONE = {
    "min minute": "60 s",
    "h hr hour": "3600 s",
    "d day": "24 h",
    "week": "7 d",
    "month": "yr/12",
    "in inch inches": "0.0254 m",
    "ft foot feet": "12 in",
    "mi mile": "5280 ft",
    "micron": "1e-6 m",
    "Å angstrom": "1e-10 m",
    "ha hectare": "1e4 m2",
    "t tonne": "1000 kg",
    "Mt": "1e6 t",
    "Gt": "1e9 t",
    "lb": "0.45359237 kg",
    "mb": "100 Pa",
    "atm": "101325 Pa",
    "psi": "9.80665 lb m/s2/in2",
    "° deg degree": f"{math.pi / 180} rad",
    "degree_north degrees_north degree_N degrees_N degreeN degreesN": "deg",
    "degree_east degrees_east degree_E degrees_E degreeE degreesE": "deg",
    "% percent": "0.01",
    "ppm ppmv": "1e-6",
    "ppb ppbv": "1e-9",
    "dimensionless unitless": "1",
    "degC celsius C": "K",
    "degF fahrenheit": "5 K/9",
}
_PREFIXES = {"p pico": -12, "n nano": -9, "u μ micro": -6, "m milli": -3, "c centi": -2, "d deci": -1}
_PREFIXES |= {"h hecto": 2, "k kilo": 3, "M mega": 6, "G giga": 9, "T tera": 12, "P peta": 15}

# Where the zero of a scale of temperature lies, in kelvin. Within a product, a degree is only a difference.
_ZEROS = {"degC": 273.15, "C": 273.15, "celsius": 273.15, "degF": 459.67 * 5 / 9, "fahrenheit": 459.67 * 5 / 9}
_DEGREES_OF_TEMPERATURE = re.compile(r"(?:°|\bdeg(?:rees?)?)[ _]?(C|F|K)(?:elsius|ahrenheit|elvin)?\b", re.IGNORECASE)

_SYMBOL = r"(?:[^\W\d]|[%°$€£])+"
_NUMBER = r"\d+(?:\.\d+)?(?:[eE][+-]?\d+)?"
_TOKEN = re.compile(rf"[\s*.·⋅]*(?:(/|per\b|\()|({_SYMBOL}|{_NUMBER}|\))(?:(?:\^|\*\*)?([+-]?\d{{1,2}})(?!\d))?)")
# Engineers join a product by hyphens, which bind more tightly than a slash, as in "kN-m" and "W/m^2-K".
_HYPHENATED = re.compile(r"(?<![^\W\d])[^\W\d]++(?:\^?\d)?(?:-[^\W\d]++(?:\^?\d)?)++")

# A longer text is no unit, and is compared as it is written.
_LONGEST = 100
# A word of this many letters may be in either case, or in the plural. A shorter one is a symbol, as "mm" and "Mm" are.
_SHORTEST_WORD = 3
# Two sizes that are reached by different definitions may differ by this fraction, through rounding.
_ROUNDING = 1e-12


class Conversion(NamedTuple):
    """A value in one unit, times `factor` and plus `offset`, is the value in another."""

    factor: float = 1.0
    offset: float = 0.0


class _Unit(NamedTuple):
    size: float  # in the base units
    powers: Counter[str]  # of the base units


def same_unit(first: str, second: str) -> bool:
    """Whether two spellings name one unit, as "m s-1" and "m/s" do, or "hPa" and "mbar"."""
    return conversion(first, second) == Conversion()


def is_other_size(first: str, second: str) -> bool:
    """Whether these are two different units of one kind, as "mm" and "m" are. An empty one says nothing."""
    return bool(first and second) and conversion(first, second) not in (None, Conversion())


def unit_of(values: object) -> str:
    """The unit that values state for themselves, in their attributes or as a quantity of pint's does, or else ""."""
    attrs = getattr(values, "attrs", None)
    return str(attrs.get("units", "") if isinstance(attrs, dict) else getattr(values, "units", ""))


@lru_cache(maxsize=256)
def conversion(source: str, target: str) -> Conversion | None:
    """How values in the unit `source` become values in `target`, or None unless that is certain."""
    source = _tidied(source)
    target = _tidied(target)
    if source == target:
        return Conversion()
    old = _parsed(source)
    new = _parsed(target)
    if old is None or new is None or old.powers != new.powers:
        return None
    factor = 1.0 if math.isclose(old.size, new.size, rel_tol=_ROUNDING) else old.size / new.size
    return Conversion(factor, (_zero(source) - _zero(target)) / new.size)


def _tidied(text: str) -> str:
    """A unit with plain digits and signs in its powers, and with one spelling for degrees of temperature."""
    text = unicodedata.normalize("NFKC", text.replace("º", "°")).replace("\N{MINUS SIGN}", "-").strip()
    text = _DEGREES_OF_TEMPERATURE.sub(lambda match: f"deg{match[1].upper()}", text)
    return "1" if text == "-" else " ".join(text.split())


def _zero(text: str) -> float:
    return _ZEROS.get(text, _ZEROS.get(text.lower(), 0.0))


def _parsed(text: str) -> _Unit | None:
    """Read a product of powers from left to right, so that "kg/m2/s" is per second. Other text gives None."""
    if not text or len(text) > _LONGEST or " since " in text:
        return None
    text = _HYPHENATED.sub(lambda match: f"({match[0].replace('-', ' ')})", text)
    product = _Unit(1.0, Counter())
    sign = 1
    outside: list[tuple[_Unit, int]] = []  # the product and the sign before each open bracket
    position = 0
    while position < len(text):
        token = _TOKEN.match(text, position)
        if not token or (token[2] == ")" and not outside):
            return None
        position = token.end()
        mark, term, power = token.groups()
        if mark == "(":
            outside.append((product, sign))
            product = _Unit(1.0, Counter())
        elif term:
            factor = product if term == ")" else _term(term)
            if term == ")":
                product, sign = outside.pop()
            try:
                product = _times(product, factor, sign * int(power or 1))
            except (OverflowError, ZeroDivisionError):
                return None
        sign = -1 if mark in ("/", "per") else 1
    return product if not outside and 0 < product.size < math.inf else None


def _times(product: _Unit, factor: _Unit, power: int) -> _Unit:
    powers = product.powers.copy()
    powers.update({base: power * own for base, own in factor.powers.items()})
    return _Unit(product.size * factor.size**power, powers)


def _term(text: str) -> _Unit:
    """The unit that one number, symbol or word stands for."""
    if text[0].isdecimal():
        return _Unit(float(text), Counter())
    spellings = [text]
    if len(text) >= _SHORTEST_WORD:
        spellings += [text.lower(), text.lower().removesuffix("s")]
    for spelling in spellings:
        unit = _listed(spelling, is_exact=spelling == text)
        if unit:
            return unit
    return _Unit(1.0, Counter([spellings[-1]]))


def _listed(spelling: str, *, is_exact: bool) -> _Unit | None:
    """The listed unit of this spelling, with any prefix. A prefix of one letter counts only in its own case."""
    for names, definition in (_TAKE_NONE | _TAKE_PREFIXES).items():
        if spelling in names.split():
            return _Unit(1.0, Counter([definition])) if definition in names.split() else _parsed(definition)
    symbols = " ".join(_TAKE_PREFIXES).split()
    for names, exponent in _PREFIXES.items():
        for prefix in names.split():
            symbol = spelling[len(prefix) :]
            if spelling.startswith(prefix) and symbol in symbols and (is_exact or len(prefix) > 1):
                return _times(_Unit(10.0**exponent, Counter()), _term(symbol), 1)
    return None
