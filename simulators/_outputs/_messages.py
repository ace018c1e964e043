"""What a failed run's message says of the text that the program wrote."""

import contextlib
from collections.abc import Iterator

from .._errors import SimulatorError
from .._tables import TableError, parse_number

# What the reader calls the text, if its caller does not name the file.
OUTPUT = "The output"
# A message about a missing output quotes this many characters from the end of the text.
_MOST_QUOTED = 200


def quote_ending(text: str) -> str:
    """A sentence that quotes the end of a text in which an output was not found."""
    return f'It ends: "{text.strip()[-_MOST_QUOTED:]}".' if text.strip() else "It is empty."


def output_number(name: str, text: str) -> float:
    """Read a value of the output `name`, as `parse_number` does. Text that is no number is a SimulatorError."""
    try:
        return parse_number(text)
    except ValueError as error:
        raise SimulatorError(f'Output "{name}": {error}.') from None


@contextlib.contextmanager
def failing_the_run() -> Iterator[None]:
    """Turn the table reader's error into a failed run."""
    try:
        yield
    except TableError as error:
        raise SimulatorError(str(error)) from None
