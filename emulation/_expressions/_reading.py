"""Reading a trend, a constraint, an objective or a distribution. The text is only parsed, and never run."""

import ast
import functools
from collections.abc import Mapping

from _linkgasp_common.language import (
    MOST_CHARACTERS,
    MOST_DEPTH,
    PARSER_ERRORS,
    Expression,
    TooDeepError,
    bare_names,
    python_syntax,
    read,
    respelt,
)

from .._errors import EmulationError


@functools.lru_cache(maxsize=256)
def parse(text: str, what: str = "formula", names: tuple[str, ...] = ()) -> Expression:
    """The tree of a formula or a condition.

    `names` are those that it may read. One that is not one word needs no backticks, unless it is a formula in the rest.

    A text beyond the limits is an EmulationError, which calls it a `what`. Nothing else is refused here. A part that
    is outside the language becomes an "Unreadable" node, which cannot be evaluated, so a caller can check the names
    first and word the refusal itself.
    """
    if len(text) > MOST_CHARACTERS:
        raise EmulationError(
            f'The {what} "{text[:40]}..." is over the {MOST_CHARACTERS:,} characters that a formula may have.'
        )
    try:
        return read(text, names, bare_names(text, names))
    except TooDeepError:
        raise EmulationError(
            f'The {what} "{text[:40]}..." is more than {MOST_DEPTH} operations deep. Split it up.'
        ) from None


def with_new_names(text: str, new_names: Mapping[str, str]) -> str:
    """A formula with its names replaced and its spacing kept. `new_names` has all that it may read."""
    parse(text, names=tuple(new_names))  # which refuses one that is beyond the limits
    return respelt(text, new_names, bare_names(text, new_names), variables=new_names)


def called_name(text: str) -> str | None:
    """The name that a text such as "norm(1, scale=0.2)" calls, or None if the text is no such call."""
    match python_syntax(text.strip()):
        case ast.Call(ast.Name(name)):
            return name
    return None


def literal_arguments(text: str) -> tuple[list[object], dict[str, object]]:
    """The positional and keyword arguments of such a call. Unless they are all literals, it is a ValueError.

    The limits on formulas do not apply, since an argument may be a whole matrix.
    """
    call = python_syntax(text.strip())
    if not isinstance(call, ast.Call):
        raise ValueError("The text is not a call.")
    try:
        positional = [ast.literal_eval(argument) for argument in call.args]
        keywords = {str(keyword.arg): ast.literal_eval(keyword.value) for keyword in call.keywords}
    except (*PARSER_ERRORS, TypeError, OverflowError):
        raise ValueError("An argument is not a literal.") from None
    return positional, keywords
