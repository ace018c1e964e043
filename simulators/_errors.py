"""The errors that this package raises, and suggestions for misspelt names."""

from collections.abc import Iterable
from difflib import get_close_matches

# Only this many characters of a name are compared, since the time to compare two is the product of their lengths.
_MOST_COMPARED = 100

# A name is suggested only if difflib finds it at least this similar, on its scale from 0 to 1.
_LEAST_SIMILARITY = 0.5


class DefinitionError(ValueError):
    """A system, a model or an adapter is described wrongly.

    The message names the mistake, such as an input that nothing provides. This is a kind of ``ValueError``.

    Examples
    --------
    >>> from linkgasp import DefinitionError, Model
    >>> try:
    ...     Model("plate", lambda width: width**2)
    ... except DefinitionError as error:
    ...     print(error)
    Model "plate": ...no outputs...
    """


class SimulatorError(RuntimeError):
    """A run gave no usable result.

    linkgasp raises this when a program exits with an error, or when an output is missing or is not a finite number.
    Your own function or adapter may raise it to fail a run with a message of your choice. A campaign records the run
    as failed, counts it against the budget, and goes on. This is a kind of ``RuntimeError``.

    See Also
    --------
    RunInterruptedError : For a run that should be started again.
    """


class RunInterruptedError(SimulatorError):
    """A run was ended by something other than its inputs, such as a signal or a lost connection.

    Raise this from your own function or adapter to have the run started again. A campaign does so up to ``retries``
    times, and does not count the further attempts against the budget.

    See Also
    --------
    UnreachableError : For a run that should be started again after a pause.
    """


class UnreachableError(RunInterruptedError):
    """A run could not begin, because a server that it needs does not answer.

    Raise this from your own function or adapter when, for example, a licence server is down. A campaign tries again
    after a pause that doubles each time, and does not count those attempts against the budget. If the server is still
    down after ``retries`` attempts, the campaign stops, and you can resume it later.
    """


def closest(name: str, known: Iterable[str]) -> str | None:
    """The known name that `name` most likely misspells, or None if none is close."""
    by_case = {other[:_MOST_COMPARED].casefold(): other for other in known}
    matches = get_close_matches(str(name)[:_MOST_COMPARED].casefold(), by_case, n=1, cutoff=_LEAST_SIMILARITY)
    return by_case[matches[0]] if matches else None


def hint(name: str, known: Iterable[str]) -> str:
    """Suggest the name that a user probably meant, for the error messages of your own adapter.

    Parameters
    ----------
    name
        The name that was not recognised.
    known
        The names that are valid.

    Returns
    -------
    str
        A sentence that suggests the closest valid name. If none is close, the sentence lists them all.

    Examples
    --------
    >>> from linkgasp import hint
    >>> hint("presure", ["pressure", "flow"])
    'Did you mean "pressure"?'
    >>> hint("x", ["pressure", "flow"])
    'The choices are: pressure, flow.'
    """
    known = list(known)
    match = closest(name, known)
    return f'Did you mean "{match}"?' if match else f"The choices are: {', '.join(known) or 'none'}."
