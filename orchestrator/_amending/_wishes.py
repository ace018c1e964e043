"""What the user asks of an amendment.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from simulators import System, hint
from simulators._support import why_no_simulator

from .._errors import CampaignError
from .._record import Points
from .._stored import Inputs


@dataclass(frozen=True, slots=True, kw_only=True)
class Wishes:
    """The arguments of `Campaign.amend`. `replace`, `keep` and `restore` hold the new names of simulators.

    `replace` and `keep` may also name a `same_as` model, and then speak of the runs that it brought to its simulator.
    """

    system: System
    settings: Mapping[str, object] = field(default_factory=dict)
    candidates: int | Points | None = None
    replace: Sequence[str] = ()  # their earlier runs no longer hold
    keep: Sequence[str] = ()  # their earlier runs hold, wherever the record leaves that open
    restore: Sequence[str] = ()  # the runs that were last set aside hold after all
    rename: Mapping[str, str] = field(default_factory=dict)
    was: Inputs = field(default_factory=dict)  # the values that earlier runs had for inputs that they do not record
    goal: object = None  # None keeps the campaign's goal
    has_code: bool = True  # if not, the system is the journal's own, and says nothing of the simulators' code

    @property
    def decided(self) -> list[str]:
        """The simulators of which the user has said whether their runs hold."""
        return [*self.replace, *self.keep, *self.restore]

    def check(self) -> None:
        """Refuse wishes that name what the system does not have, or that contradict each other."""
        simulators = self.system.simulators
        for name in self.decided:
            refusal = why_no_simulator(self.system, name)
            if refusal and (name not in self.system.uses or name in self.restore):
                raise CampaignError(refusal)
        for name in self.replace:
            if name in self.keep or name in self.restore:
                raise CampaignError(
                    f'Model "{name}" cannot be both replaced and kept. Replace it if its results have changed, and '
                    "otherwise keep or restore it."
                )

        read = [name for simulator in simulators.values() for name in (*simulator.inputs, *simulator.constants)]
        for name, value in self.was.items():
            if name not in read:
                raise CampaignError(f'No model reads "{name}". {hint(name, read)}')
            if not isinstance(value, bool | int | float | str):
                raise CampaignError(
                    f'"{name}" can only have been one number or choice, not {value!r}. Give the single value that '
                    "it had in all the earlier runs."
                )
