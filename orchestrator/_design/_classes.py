"""Refuse, before any run, the systems in which a simulator's class cannot be emulated."""

from emulation import EmulationError, Encoding
from emulation._support import kind_declared
from simulators import System

from .._errors import CampaignError


def check_classes(system: System) -> None:
    """Raise a CampaignError for a class that has too many choices, or that a simulator reads in a loop."""
    for name, choices in system.choices.items():
        if system.producers.get(name) not in system.uses:
            continue
        try:
            kind_declared(name, Encoding(choices=choices))
        except EmulationError as error:
            raise CampaignError(str(error)) from None
        for use in system.uses.values():
            if name in use.inputs and system.loop_of(use.name):
                raise CampaignError(
                    f'Model "{use.name}" is in a loop, so it cannot read the class "{name}": a loop is solved at the '
                    f'means, and a class has none. Let a formula turn "{name}" into a number, and read that.'
                )
