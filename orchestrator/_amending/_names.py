"""Working out which names of the new system stand for which of the old.

The user gives some renamings, and two kinds are inferred. Where a guess could be wrong, the user is asked instead,
since it would put old values under a wrong name.
"""

import shlex
from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace

from simulators import Model, System, hint

from .._errors import CampaignError
from .._record import Renames
from ._wishes import Wishes


def find_renames(before: System, wishes: Wishes) -> Renames:
    """Return the renamings from the system `before` to the one that is wished for, both given and inferred."""
    after = wishes.system
    names = _given_renames(before, after, wishes.rename)
    # A model that makes just what a vanished one made is that one.
    names = replace(names, models=names.models | _same_outputs(before.models, after.models, names))
    names = replace(names, variables=names.variables | _same_inputs(before, after, names, known_new=wishes.was))

    for name in before.uses:
        new_name = names.model(name)
        has_own_runs = name in before.simulators or new_name in after.simulators
        if has_own_runs and new_name in after.uses and new_name not in wishes.decided:
            _refuse_if_ambiguous(before.models[name], after.models[new_name], names, wishes)
    return names


def read_by(simulator: Model) -> list[str]:
    """Return the names of a simulator's inputs and constants."""
    return [*simulator.inputs, *simulator.constants]


def _value_names(system: System) -> list[str]:
    """Return the names of all of a system's variables and constants."""
    constants = [name for model in system.models.values() for name in model.constants]
    return [*system.variables, *constants]


def _given_renames(before: System, after: System, rename: Mapping[str, str]) -> Renames:
    """Sort the user's renamings by kind. An old name is a model's, a value's, or "MODEL.VALUE" for one reader alone."""
    old_models = list(before.models)
    new_models = list(after.models)
    old_values = _value_names(before)
    new_values = _value_names(after)
    qualified = {f"{name}.{value}": (name, value) for name, model in before.models.items() for value in read_by(model)}

    names = Renames()
    for old, new in rename.items():
        if old not in (*old_values, *old_models, *qualified):
            raise CampaignError(f'There is no "{old}" to rename. {hint(old, [*old_values, *old_models])}')
        # A model and a variable may have the same name, and then both are renamed.
        is_model = old in old_models and new in new_models
        if is_model:
            names.models[old] = new
        if new in new_values and old in old_values:
            names.variables[old] = new
        elif new in new_values and old in qualified:
            reader, value = qualified[old]
            names.reads.setdefault(reader, {})[value] = new
        elif not is_model:
            possible = new_models if old in old_models else new_values
            raise CampaignError(f'"{old}" cannot become "{new}", which the system does not have. {hint(new, possible)}')
    _refuse_collisions(names, old_models)
    return names


def _refuse_collisions(names: Renames, old_models: Collection[str]) -> None:
    for kind, mapping in (("models", names.models), ("variables", names.variables)):
        if len(set(mapping.values())) < len(mapping):
            raise CampaignError(
                f"Two {kind} cannot be given the same name. Check the new names that you gave to --rename."
            )
    for new in names.models.values():
        if new in old_models and new not in names.models:
            raise CampaignError(
                f'There is a model "{new}" already. Remove it in one amendment, and rename in the next.'
            )


def _unique_matches(gone: Sequence[str], come: Sequence[str], are_alike: Callable[[str, str], bool]) -> dict[str, str]:
    """Pair old names with new ones, wherever each of the two is like the other and like no third."""
    pairs = [(old, new) for old in gone for new in come if are_alike(old, new)]
    olds = [old for old, _ in pairs]
    news = [new for _, new in pairs]
    return {old: new for old, new in pairs if olds.count(old) == 1 and news.count(new) == 1}


def _same_outputs(before: Mapping[str, Model], after: Mapping[str, Model], names: Renames) -> dict[str, str]:
    """Pair each model that has vanished with a new one that has the same outputs."""

    def are_alike(old: str, new: str) -> bool:
        return set(map(names.variable, before[old].outputs)) == set(after[new].outputs)

    known = [names.model(name) for name in before]
    gone = [name for name in before if names.model(name) not in after]
    come = [name for name in after if name not in known]
    return _unique_matches(gone, come, are_alike)


def _same_inputs(before: System, after: System, names: Renames, known_new: Collection[str]) -> dict[str, str]:
    """Pair each input that has vanished with a new one that has the same range, unit and readers."""

    def are_alike(old: str, new: str) -> bool:
        old_readers = {names.model(name) for name, model in before.models.items() if old in model.inputs}
        new_readers = {name for name, model in after.models.items() if new in model.inputs}
        return before.inputs[old] == after.inputs[new] and old_readers == new_readers

    known = set(map(names.variable, _value_names(before)))
    present = _value_names(after)
    gone = [name for name in before.inputs if names.variable(name) not in present]
    come = [name for name in after.inputs if name not in known and name not in known_new]
    return _unique_matches(gone, come, are_alike)


def _refuse_if_ambiguous(old: Model, new: Model, names: Renames, wishes: Wishes) -> None:
    """Refuse a simulator that has both lost a name and gained one, which may or may not be a renaming."""
    # These go from what each name has become to what it was.
    made_before = {names.variable(name): name for name in old.outputs}
    read_before = {names.read(old.name, name): name for name in read_by(old)}

    for verb, had, has in (("makes", made_before, new.outputs), ("reads", read_before, read_by(new))):
        lost = [old_name for name, old_name in had.items() if name not in has]
        gained = [name for name in has if name not in had and name not in wishes.was]
        if not (lost and gained):
            continue
        # A variable that the system still has can only have been renamed for this one reader.
        prefix = f"{old.name}." if verb == "reads" and lost[0] in wishes.system.variables else ""
        flags = [f"--rename={prefix}{source}={target}" for source, target in zip(lost, gained, strict=False)]
        raise CampaignError(
            f'Model "{new.name}" now {verb} {", ".join(gained)} in place of {", ".join(lost)}, and nothing was '
            f"amended. If that is only a change of name, add {shlex.join(flags)}. Otherwise add "
            f"{shlex.join(['--keep', new.name])} if its earlier runs are still valid, or "
            f"{shlex.join(['--replace', new.name])} if they are not. In Python these are rename=, keep= and "
            "replace=."
        )
