"""Outputs in the JSON objects of a text, which may have any other lines between them."""

import json
import re
from typing import NamedTuple

from .._errors import SimulatorError
from .._tables import WantedNames

_DECODER = json.JSONDecoder(parse_int=float)  # int refuses a long run of digits

# An object starts with a key, either at the start of a line or straight after a closing brace. So both
# objects in `{"a": 1} {"y": 2}` match, and the one in `result: {"y": 2}` does not. A match ends just before the brace.
_OBJECT_START = re.compile(r'(?:^|(?<=\}))[ \t]*+(?=\{\s*+")', re.MULTILINE)
# A key with its colon, such as `"y":`. It finds the keys of an object that cannot be decoded.
_KEY = re.compile(r'"([^"\n]*+)"\s*+:')

# An error of the decoder costs the length of all the text before it, so the decoder is given only as much as it needs.
# It gets this many characters at first, and four times as many at each further try.
_FIRST_PIECE = 256


class _Decoded(NamedTuple):
    value: dict[str, object] | None  # None if the object cannot be read
    end: int  # where it ends, or else where it goes wrong


def json_values(text: str, wanted: WantedNames) -> dict[str, object]:
    """Each output's value in the last object that has it.

    If a later object that cannot be read may hold the output too, the value found is stale, which is a SimulatorError.
    """
    found: dict[str, object] = {}
    spoilt: set[str] = set()  # the outputs that a later, broken object may hold
    position = 0  # all before it has been read
    for lead in _OBJECT_START.finditer(text if "{" in text else ""):  # which spares most logs the search
        start = lead.end()
        follows_the_last = lead.start() == position
        starts_a_later_line = start >= position and text[lead.start() - 1] == "\n"
        if not (follows_the_last or starts_a_later_line):
            continue
        value, end = _object_at(text, start)
        if value is not None:
            values = wanted.values_in(value)
            found |= values
            spoilt.difference_update(values)
            position = end
            continue
        line_end = text.find("\n", end) + 1 or len(text)
        broken = text[start:line_end]
        spoilt.update(wanted.among(_KEY.findall(broken)))
        if line_end == len(text) and not broken.rstrip().endswith("}"):  # the text breaks off in it
            spoilt.update(found)
        # The line where it went wrong may start a good object.
        position = max(text.rfind("\n", start, end) + 1, start + 1)
    stale = sorted(spoilt & found.keys())
    if stale:
        raise SimulatorError(f'The last value of "{stale[0]}" is in a JSON object that is cut short or malformed.')
    return found


def _object_at(text: str, start: int) -> _Decoded:
    size = _FIRST_PIECE
    while True:
        piece = text[start : start + size]
        try:
            value, length = _DECODER.raw_decode(piece)
        except json.JSONDecodeError as error:
            if "\n" in piece[error.pos :] or start + len(piece) == len(text):  # more text could not have helped
                return _Decoded(None, start + error.pos)
            size *= 4
        except RecursionError:
            return _Decoded(None, start + len(piece))
        else:
            return _Decoded(value, start + length)
