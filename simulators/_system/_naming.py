"""What to tell a user who names a model where only one with runs of its own will do."""

from .._errors import hint
from ._system import System


def why_no_simulator(system: System, name: str) -> str | None:
    """Say why this is not the name of one of the system's simulators, or give None if it is."""
    if name in system.simulators:
        return None
    if name in system.formulas:
        return (
            f'Model "{name}" is exact, so it has no runs and no emulator. '
            f"The models that have runs are: {', '.join(system.simulators)}."
        )
    if name in system.uses:
        simulator = system.uses[name].simulator
        return f'Model "{name}" is the same as "{simulator}", whose runs and emulator serve both. Name "{simulator}".'
    return f'There is no model "{name}". {hint(name, system.simulators)}'
