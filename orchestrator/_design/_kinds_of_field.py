"""Refuse, before any run, the systems in which a field with bounds or regimes cannot be emulated.

A field is a variable that is an array. A use is a simulator's place in the graph.
"""

from emulation._support import MOST_FIELD_REGIMES
from simulators import System

from .._errors import CampaignError
from .._fitting import has_latent_field
from .._record import matches_of


def check_kinds_of_fields(system: System) -> None:
    """Raise a CampaignError for such a field that a loop needs, that has several uses, or that has too many regimes."""
    for name in system.fields:
        if not has_latent_field(system, name):
            continue
        label = system.declared[name].regime
        what = "a regime" if label else "bounds"
        subject = f'"{name}" is a field with {what}'
        remove = f"Remove its {'regime' if label else 'low and high'}"
        maker = system.producers[name]
        if len(system.uses_of(system.uses[maker].simulator)) > 1 or len(matches_of(system, name)) > 1:
            raise CampaignError(
                f"{subject}, so it cannot come from a simulator that has several uses (same_as), or share an input of "
                f"one with another field. {remove}, or give each use a model of its own."
            )
        for reader in system.models.values():
            loop = system.loop_of(reader.name) if name in reader.inputs else None
            if loop and (maker in loop or reader.name in system.formulas):
                raise CampaignError(
                    f'{subject}, which model "{reader.name}" cannot read in a loop. {remove}, or give the loop a '
                    "second output with the same values and no such declaration."
                )
        count = len(system.choices[label]) if label else 1
        if count > MOST_FIELD_REGIMES:
            raise CampaignError(
                f'"{name}" is a field, which can have at most {MOST_FIELD_REGIMES} regimes, and "{label}" has {count} '
                "choices. Merge some of them, or remove the regime."
            )
