"""What a number is, in a table or in any other text."""

import re
from collections.abc import Sequence
from enum import Enum
from functools import lru_cache

# What a cell with no value may say, in lower case.
MISSING = {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>"}

# The three lines match "1.5e-3" or "1.0D+03", then "-2.5-241", then "NaN" or "-inf". None matches "1,5" or "1_000".
_NUMBER = re.compile(
    r"(?P<mantissa>[+-]?(?:\d++(?:\.\d*+)?|\.\d++))(?:[edq](?P<exponent>[+-]?\d++))?"
    r"|(?P<bare>[+-]?\d*+\.\d++)(?P<wide>[+-]\d{3})"  # Fortran drops the letter from a three-digit exponent
    r"|(?P<special>[+-]?(?:nan|inf|infinity))",
    re.IGNORECASE | re.ASCII,
)
# Stands for a workbook's formula that has no true result. It is written as a spreadsheet writes its own errors.
NOT_CALCULATED = "#NOT_CALCULATED!"
# A cell that is meant as a number, with any decimal mark and separators, or Fortran's stars for one that overflowed.
_NUMERAL = re.compile(
    r"[+\-\u2212]?[.,]?\d[\d.,'\u00a0\u202f]*+(?: \d{3}[\d.,]*+)*+(?:[edq]?[+-]?\d++)?(?<!,)"
    r"|[+-]?(?:nan|inf|infinity)|\*{2,}+",
    re.IGNORECASE,
)
# A cell that only begins like a number, as a date, "12r", "1.5e", "-nan(ind)" and a spreadsheet's "#DIV/0!" do.
_CODE = re.compile(
    r"[(\[]*+[+\-\u2212]?[.,]?\d(?!.*?\s[^\W\d_]{1,99}+(?<![AP]M))|[+-]?(?i:nan)[(QS]|\*$|#[A-Z/0_]++[!?]|##++$"
)
# How a number is laid out: the digits after its point, and its exponent.
_LAYOUT = re.compile(r"[+-]?\d*+(?:\.(\d*+))?([eEdD][+-]?\d*+)?")


class Kind(Enum):
    """What a cell looks like."""

    NUMBER = "number"
    CODE = "code"  # begins like a number, and is none
    BLANK = "blank"
    WORD = "word"


@lru_cache(maxsize=4096)  # a log repeats its words, and each line in doubt is looked at several times
def kind_of(cell: str) -> Kind:
    if _NUMERAL.fullmatch(cell):
        return Kind.NUMBER
    if cell.lower() in MISSING or not cell.strip("-"):
        return Kind.BLANK
    return Kind.CODE if _CODE.match(cell) else Kind.WORD


def are_numerals(cells: Sequence[str]) -> bool:
    """Whether every cell is meant as a number."""
    return all(map(_NUMERAL.fullmatch, cells))


def is_cut_short(last: str, earlier: Sequence[str]) -> bool:
    """Whether the `earlier` numbers prove a fixed format, and `last` stops before the end of it."""
    layouts = {layout_of(cell) for cell in earlier}
    own = layout_of(last)
    if len(layouts) != 1 or own is None:
        return False
    (usual,) = layouts
    # The shortest way to write a number has no exponent of 0 to 3, and no second decimal that is a closing zero.
    is_padded = any(re.search(r"[eEdD][+-]0*[0-3]$|\.\d+0(?:[eEdD]|$)", cell) for cell in earlier)
    return usual is not None and is_padded and own < usual and (own[0] == usual[0] or not own[1])


def stops_in_a_number(last: Sequence[str], above: Sequence[Sequence[str]]) -> bool:
    """Whether a row keeps the fixed format of the rows `above` it until its last cell, which is cut short."""
    end = len(last) - 1
    earlier = [cells[end] for cells in above if end < len(cells)]
    if len(earlier) < 2 or not is_cut_short(last[end], earlier):
        return False
    return all(layout_of(cell) == layout_of(other) for cell, other in zip(last[:end], above[-1], strict=False))


def layout_of(cell: str) -> tuple[int, int] | None:
    """How many decimals a number has, and how many characters its exponent has. It is None for other text."""
    match = _LAYOUT.fullmatch(cell)
    return (len(match[1] or ""), len(match[2] or "")) if match and cell else None


def parse_number(text: str) -> float:
    """Read a number as a simulation program prints it, for use in your own adapter.

    Unlike ``float``, this reads Fortran's exponents: ``1.0D+03``, and ``-2.5-241``, in which a three-digit exponent
    has pushed out the letter. It refuses ``1_000``, which ``float`` accepts.

    Parameters
    ----------
    text
        The number, with or without spaces around it. ``NaN`` and ``inf`` are read too.

    Returns
    -------
    float
        The number's value.

    Raises
    ------
    ValueError
        If the text is anything else, such as ``1,5`` or the ``*****`` that Fortran prints when a number does not fit.

    Examples
    --------
    >>> from linkgasp import parse_number
    >>> parse_number("1.0D+03")
    1000.0
    >>> parse_number("-2.5-241")
    -2.5e-241
    """
    match = _NUMBER.fullmatch(text.strip().replace("\N{MINUS SIGN}", "-"))
    if text == NOT_CALCULATED:
        raise ValueError(
            f"its formula has no up-to-date result ({text}). Open the workbook in Excel or LibreOffice, "
            "recalculate it all (Ctrl+Alt+F9 or Ctrl+Shift+F9), and save it"
        )
    if not match:
        raise ValueError(f'"{text.strip()[:40]}" is not a number')
    if match["special"]:
        return float(match["special"])
    mantissa = match["mantissa"] or match["bare"]
    exponent = match["exponent"] or match["wide"] or 0
    return float(f"{mantissa}e{exponent}")
