"""What a number is, in a table or in any other text."""

import re

# The three lines match "1.5e-3" or "1.0D+03", then "-2.5-241", then "NaN" or "-inf". None matches "1,5" or "1_000".
_NUMBER = re.compile(
    r"(?P<mantissa>[+-]?(?:\d++(?:\.\d*+)?|\.\d++))(?:[edq](?P<exponent>[+-]?\d++))?"
    r"|(?P<bare>[+-]?\d*+\.\d++)(?P<wide>[+-]\d{3})"  # Fortran drops the letter from a three-digit exponent
    r"|(?P<special>[+-]?(?:nan|inf|infinity))",
    re.IGNORECASE | re.ASCII,
)
# Stands for a workbook's formula that has no true result. It is written as a spreadsheet writes its own errors.
NOT_CALCULATED = "#NOT_CALCULATED!"


def parse_number(text: str) -> float:
    """Read a decimal number, Fortran's `1.0D+03` and `-2.5-241` included. Anything else is a ValueError."""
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
