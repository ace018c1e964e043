"""What amendments do to the runs whose verdict they leave as it is, put off and combined.

Few things that an amendment does to such a run outlast the next one: new names, a vouching, and values that the run
lacked. Those are combined. Which values are inputs, constants or outputs is settled by the last amendment alone.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from simulators import Choice, Input, System

from ..._stored import Inputs
from .._events import Renames
from .._runs import Aside, Relabelling, Run, conditions, renamed, require
from ._translation import Translation, as_held_by


def judged(run: Run, aside: Aside | None, system: System) -> Run:
    """Return a translated run as an amendment leaves it. `aside` is the reason why it does not hold, if any."""
    is_given_up = aside and run.ended_as == "pending" and not run.asked
    if is_given_up or run.ended_as == "withdrawn":
        return replace(run, ended_as="withdrawn")
    if aside:
        since = run.aside.since if run.aside else aside.since
        return replace(run, aside=replace(aside, since=since))

    inputs = system.simulators[run.model].inputs
    require(run.inputs.keys() == set(inputs), f"run {run.id} is kept, and its inputs are not the model's")
    present = conditions(system, run.model)
    return replace(run, aside=None, fixed=present | run.fixed, holds=dict.fromkeys(run.fixed) | present)


@dataclass(frozen=True, slots=True)
class Gains:
    """What one simulator's runs gain by some amendments."""

    constants: Inputs  # for a run that holds and lacks them. The first value stays.
    told: Inputs  # as in `Amended.was`. The last value stays.
    inputs: frozenset[str]  # all that the simulator has had as inputs

    def then(self, other: "Gains", names: Mapping[str, str]) -> "Gains":
        told = renamed(self.told, names)
        constants = {name: value for name, value in other.constants.items() if name not in told}
        inputs = other.inputs | {names.get(name, name) for name in self.inputs}
        return Gains(constants | renamed(self.constants, names), told | other.told, inputs)


@dataclass(frozen=True, slots=True)
class Deferred:
    """One or more amendments, as they bear on a run that none of them sets aside or brings back."""

    relabelling: Relabelling
    gains: Mapping[str, Gains]  # by the simulators' last names
    narrowed_inputs: frozenset[tuple[str, Input | Choice | None]]  # as in `Translation`, by their last names
    system: System  # after the last amendment

    @classmethod
    def one(cls, translation: Translation, relabelling: Relabelling) -> "Deferred":
        system = translation.after
        gains = {}
        for name, simulator in system.simulators.items():
            told = translation.was.get(name, {})
            constants = {key: value for key, value in conditions(system, name).items() if key not in told}
            gains[name] = Gains(constants, told, frozenset(simulator.inputs))
        return cls(relabelling, gains, translation.narrowed_inputs, system)

    def then(self, other: "Deferred") -> "Deferred":
        """Return what does as this and then the other would."""
        names = other.relabelling
        earlier = renamed(self.gains, names.models)
        gains = {
            name: earlier[name].then(later, names.variables) if name in earlier else later
            for name, later in other.gains.items()
        }
        narrowed = other.narrowed_inputs | {
            (names.variables.get(name, name), span) for name, span in self.narrowed_inputs
        }
        return Deferred(self.relabelling.then(names), gains, narrowed, other.system)

    def of(self, run: Run, aside: Aside | None) -> Run:
        run = self.relabelling.of(run)
        gains = self.gains.get(run.model, Gains({}, {}, frozenset()))
        has_held = not run.aside and run.ended_as != "withdrawn"
        run = replace(
            run,
            fixed=gains.constants | run.fixed if has_held else run.fixed,
            holds={name: value for name, value in run.holds.items() if name not in gains.inputs},
            point=run.point if run.point and self._has_admitted(run.point) else None,
            context={name: value for name, value in (run.context or {}).items() if self._has_admitted({name: value})},
        )
        translation = Translation(self.system, self.system, Renames(), {run.model: gains.told})
        return judged(translation.run(run), aside, self.system)

    def _has_admitted(self, point: Inputs) -> bool:
        """Return whether a candidate has been a point of the system's inputs after each of the amendments."""
        return all(
            span and as_held_by(span, name, point[name]) is not None
            for name, span in self.narrowed_inputs
            if name in point
        )
