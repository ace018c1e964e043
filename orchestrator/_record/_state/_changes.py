"""Saying in words how one system differs from another.

Each system is written out as facts: a text under a label, such as "0.0 to 1.0" under 'input "x"'. Two systems differ
wherever their facts do.

An amendment is a recorded change to the system or the settings. A cut opens a loop by holding some of its links at
fixed values. A use is a simulator's place in the graph.
"""

import math
from collections.abc import Mapping, Sequence

from simulators import Choice, Input, Model, System
from simulators._support import Use

from ..._errors import CampaignError
from ..._stored import Arrays, Scalar
from .._events import Renames
from .._runs import Run, axes_of_runs, coordinates_text, declared_axes_differ, same_value
from ._formula_changes import changed_lines

Facts = dict[str, str]
Constants = dict[tuple[str, str], Scalar]  # by the simulator's name and the constant's

_SAME_NAMES = Renames()

# A cut works out its values anew each time, by a solver whose last digits differ from one machine to another.
_HELD_TOLERANCE = 1e-8
# From here on Python writes a float with an exponent, and whole numbers are no longer all floats.
_LARGEST_IN_FULL = 1e16

# A refusal names only the first few differences, so that it stays readable.
_MOST_DIFFERENCES_NAMED = 4

# A function that is made exact may have hundreds of lines, so only this many of a formula's changes are written out.
_MOST_LINES_SHOWN = 6

# A longer fact, such as a list of coordinates, is shown by its beginning and its end. These count characters.
_LONGEST_FACT = 200
_SHOWN_BEGINNING = 150
_SHOWN_END = 45


class OtherSystemError(CampaignError):
    """The system that was given is not the campaign's. `finding` says how it differs, without the remedy."""

    def __init__(self, finding: str, remedy: str = "") -> None:
        super().__init__(f"{finding} {remedy}".strip())
        self.finding = finding


def constant_text(value: Scalar) -> str:
    """Write out a constant with all its digits. Equal numbers have the same text, whatever their types."""
    if isinstance(value, str):
        return repr(value)
    is_whole = isinstance(value, int) or (value.is_integer() and abs(value) < _LARGEST_IN_FULL)
    return str(int(value)) if is_whole else repr(value)


def is_same_constant(first: Scalar, second: Scalar, *, is_held: bool) -> bool:
    """Return whether runs that were made with one value hold for the other, which may differ from it by rounding.

    `is_held` says that it is the value at which a cut holds a link.
    """
    if is_held and not isinstance(first, str) and not isinstance(second, str):
        return math.isclose(first, second, rel_tol=_HELD_TOLERANCE)
    return same_value(first, second)


def _rounded_constants(stored: System, system: System) -> Constants:
    """Return the stored value of each constant that differs only by rounding, by its simulator and its name."""
    found = {}
    for name in stored.models.keys() & system.models.keys():
        constants = system.models[name].constants
        for key, old in stored.models[name].constants.items():
            new = constants.get(key, old)
            if new != old and is_same_constant(old, new, is_held=key in system.held):
                found[name, key] = old
    return found


def _essential_facts(system: System, names: Renames, constants: Constants | None = None) -> Facts:
    """Return all the facts that decide what a run means, with `names` and these other `constants` applied."""
    facts = {"the list of outputs": ", ".join(sorted(map(names.variable, system.outputs)))}
    for name, span in system.inputs.items():
        facts[f'input "{names.variable(name)}"'] = _span_text(span)
    for constraint in system.constraints:
        facts[f"the constraint {''.join(constraint.split())}"] = "in force"
    for name, dims in system.fields.items():
        facts[f'the field "{names.variable(name)}"'] = f"over {', '.join(dims)}"
    for name, variable in system.declared.items():
        if variable.choices:
            facts[f'the class "{names.variable(name)}"'] = _span_text(Choice(variable.choices))
    for name in system.models:
        facts[f'model "{names.model(name)}"'] = _signature_text(system, name, names, constants or {})
    return facts


def _span_text(span: Input | Choice) -> str:
    if isinstance(span, Choice) and span.ordered:
        return f"one of {', '.join(map(repr, span.choices))} (ordered){' (log)' if span.log else ''}"
    if isinstance(span, Choice):
        return f"one of {', '.join(map(repr, sorted(span.choices)))}"
    text = f"{span.low!r} to {span.high!r}"
    if span.log:
        text += " (log)"
    if span.integer:
        text += " (integer)"
    if span.periodic:
        text += " (periodic)"
    return text


def _signature_text(system: System, model_name: str, names: Renames, constants: Constants) -> str:
    """Write out what a model is given and what it makes, as in "x, k=2 -> y"."""
    model = system.models[model_name]
    if model.same_as:
        return _shared_signature_text(system.uses[model_name], names)
    given = sorted(names.read(model.name, name) for name in model.inputs)
    given += sorted(
        f"{names.read(model.name, name)}={constant_text(constants.get((model.name, name), value))}"
        for name, value in model.constants.items()
    )
    if model.seed:
        given.append(f"a seed as {model.seed}")
    made = sorted(map(names.variable, model.outputs))
    text = f"{', '.join(given)} -> {', '.join(made)}"
    return f"{text} (exact)" if model.exact else text


def _shared_signature_text(use: Use, names: Renames) -> str:
    """Write out a further use with what its variables stand for, as in 'k, w as x -> y as w (same as "first")'."""

    def matched(here: str, own: str) -> str:
        return here if here == own else f"{here} as {own}"

    own = use.own_names
    given = sorted(matched(names.read(use.name, name), names.read(use.simulator, own[name])) for name in use.inputs)
    made = sorted(matched(names.variable(name), names.variable(own[name])) for name in use.outputs)
    return f"""{", ".join(given)} -> {", ".join(made)} (same as "{names.model(use.simulator)}")"""


def _formula_differences(stored: System, system: System, names: Renames) -> list[str]:
    """Return a clause for each line of a formula that has changed, appeared or vanished."""
    clauses = []
    for model, old, new in changed_lines(stored, system, names):
        before, now = (
            {f'the formula for "{line}" in "{model}"': text for line, text in each.items()} for each in (old, new)
        )
        own = describe_differences(before, now)
        clauses += own[:_MOST_LINES_SHOWN]
        if len(own) > _MOST_LINES_SHOWN:
            clauses.append(f'{len(own) - _MOST_LINES_SHOWN} more lines of "{model}" have changed')
    return clauses


def _grid_facts(system: System, other: System) -> Facts:
    """Return a system's coordinates, along the dimensions for which the other system declares some too."""
    return {
        f'the dimension "{dim}"': coordinates_text(values)
        for dim, values in system.coords.items()
        if dim in other.coords
    }


def _further_facts(system: System, names: Renames) -> Facts:
    """Return the other facts that an amendment reports: units, scales, kinds, coordinates, guesses and costs."""
    facts = {}
    for name in system.variables:
        if system.unit_of(name):
            facts[f'the unit of "{names.variable(name)}"'] = system.unit_of(name)
    for name, variable in system.declared.items():
        if variable.scale:
            facts[f'the scale of "{names.variable(name)}"'] = variable.scale
        for key, value in variable.kind.items():
            if key != "choices":
                text = f'"{names.variable(value)}"' if key == "regime" else repr(value)
                facts[f'{key} of "{names.variable(name)}"'] = text
    facts |= _grid_facts(system, system)
    for variable in system.declared.values():
        facts |= {f'the unit of the dimension "{dim}"': unit for dim, unit in (variable.coord_units or {}).items()}
        facts |= {f'the calendar of "{dim}"': calendar for dim, calendar in (variable.calendars or {}).items()}
    if system.loops:
        for name, guess in system.guesses.items():
            facts[f'the guess of "{names.variable(name)}"'] = repr(guess)
    for name, simulator in system.simulators.items():
        if simulator.cost is not None:
            facts[f'the cost of "{names.model(name)}"'] = constant_text(simulator.cost)
    return facts


def _shortened(text: str) -> str:
    return text if len(text) <= _LONGEST_FACT else f"{text[:_SHOWN_BEGINNING]} ... {text[-_SHOWN_END:]}"


def describe_differences(before: Mapping[str, str], now: Mapping[str, str]) -> list[str]:
    """Return a clause for each fact that has changed, appeared or vanished."""
    return [
        f"{label} was {_shortened(before.get(label, 'absent'))} and is now {_shortened(now.get(label, 'absent'))}"
        for label in {**before, **now}
        if before.get(label) != now.get(label)
    ]


def system_changes(stored: System, system: System, names: Renames) -> list[str]:
    """Return every change from the stored system to this one, apart from the renamings themselves."""
    before = _essential_facts(stored, names) | _further_facts(stored, names)
    now = _essential_facts(system, _SAME_NAMES) | _further_facts(system, _SAME_NAMES)
    return describe_differences(before, now) + _formula_differences(stored, system, names)


def check_same_system(stored: System, system: System, folder: object) -> None:
    """Refuse a system whose runs would not mean the same as those that are recorded."""
    before = _essential_facts(stored, _SAME_NAMES) | _grid_facts(stored, system)
    now = _essential_facts(system, _SAME_NAMES, _rounded_constants(stored, system)) | _grid_facts(system, stored)
    changes = describe_differences(before, now) + _formula_differences(stored, system, _SAME_NAMES)
    if changes:
        raise OtherSystemError(
            f"{folder} holds a campaign on another system: {'; '.join(changes[:_MOST_DIFFERENCES_NAMED])}.",
            f"To change it, and keep every run that is still true: Campaign.open({str(folder)!r}).amend(system)",
        )


def check_same_grids(stored: System, system: System, runs: Sequence[Run], arrays: Arrays, folder: object) -> None:
    """Refuse coordinates, newly declared, that would give other labels to the cells of runs that are recorded."""
    if not declared_axes_differ(stored, system):
        return
    kept = [run for run in runs if not run.aside]
    for dim, declared in system.axes.items():
        earlier = [stored.axes[dim]] if dim in stored.coords else []
        others = [axis for axis in (*earlier, *axes_of_runs(arrays, kept, dim)) if not axis.is_same(declared)]
        if others:
            raise OtherSystemError(
                f'{folder} holds a campaign with "{dim}" from {others[0]}, and it is now declared from {declared}.',
                f"To change it, and keep every run that is still true: Campaign.open({str(folder)!r}).amend(system)",
            )


def change_warnings(stored: System, system: System, names: Renames = _SAME_NAMES) -> list[str]:
    """Return a warning for each change that is harmless, unless it means that the numbers stand for something else."""
    warnings = []
    for (model, name), old in sorted(_rounded_constants(stored, system).items()):
        if model not in system.simulators:
            continue
        warnings.append(
            f'The constant "{name}" of model "{model}" has changed from {constant_text(old)} to '
            f"{constant_text(system.simulators[model].constants[name])}. So small a change is taken for rounding, "
            "and the earlier runs are kept. If it matters, amend with --replace for that model."
        )
    for name in stored.variables:
        old_unit = stored.unit_of(name)
        new_unit = system.unit_of(names.variable(name))
        if old_unit and new_unit and old_unit != new_unit:
            warnings.append(
                f'"{name}" was in {old_unit} and is now in {new_unit}. Earlier values are not converted, so if its '
                "numbers have changed, amend with --replace for its models."
            )
    for name, old in stored.simulators.items():
        new = system.simulators.get(names.model(name))
        if new and _may_give_outputs_by_position(new) and _has_reordered_outputs(old, new, names):
            warnings.append(
                f'Model "{new.name}" lists its outputs in a new order. If its simulator gives them by position and '
                "has not changed, the earlier runs have them mixed up: amend with --rename to swap their names."
            )
        if new and _has_reordered_inputs(old, new, names):
            warnings.append(
                f'Model "{new.name}" lists its inputs or constants in a new order. If its simulator takes them by '
                "position and has not changed, it gets other values than in the earlier runs. In that case, "
                "restore the order."
            )
    return warnings


def _may_give_outputs_by_position(simulator: Model) -> bool:
    """Return False for a simulator with no code here, and for one that leaves files, whose outputs are read by name."""
    return bool(simulator.adapter) and not hasattr(simulator.adapter, "reread")


def _has_reordered_outputs(old: Model, new: Model, names: Renames) -> bool:
    return _is_reordered([names.variable(name) for name in old.outputs], new.outputs)


def _has_reordered_inputs(old: Model, new: Model, names: Renames) -> bool:
    if not new.inputs_by_position():
        return False
    before = [names.read(old.name, name) for name in (*old.inputs, *old.constants)]
    return _is_reordered(before, [*new.inputs, *new.constants])


def _is_reordered(before: Sequence[str], after: Sequence[str]) -> bool:
    in_old_order = [name for name in before if name in after]
    in_new_order = [name for name in after if name in in_old_order]
    return in_old_order != in_new_order
