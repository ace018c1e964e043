"""The errors that this package raises, and suggestions for misspelt names."""

from collections.abc import Iterable

from _linkgasp_common.spelling import closest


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
