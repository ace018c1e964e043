"""Wording that several diagnostics share."""

import shlex

from .._state import State

NOT_COVERED = "Predictions there are guesses, and the estimated error does not cover them."


def shell_command(state: State, name: str, *arguments: object) -> str:
    """Return a `linkgasp` command for the user to run on this campaign, quoted for a shell."""
    return shlex.join(["linkgasp", name, str(state.arrays.campaign), *map(str, arguments)])
