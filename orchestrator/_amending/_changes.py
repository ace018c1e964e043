"""The changes that an amendment makes, in the words that the journal keeps. One with no changes is not recorded.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Iterator
from functools import partial

from .._errors import format_values
from .._record import Renames, describe_differences, system_changes, with_keys_renamed
from ._draft import Draft


def changes_in_words(draft: Draft) -> list[str]:
    """Return a clause for each change, other than those to the goal and to the runs' outputs."""
    changes = [
        *_renamings(draft.names),
        *system_changes(draft.state.system, draft.system, draft.names),
        *_changed_settings(draft),
    ]
    if draft.wishes.candidates not in (None, draft.state.candidates):
        changes.append("the candidates are new")
    return [*changes, *_corrected_assumptions(draft), *_changed_simulators(draft)]


def _renamings(names: Renames) -> Iterator[str]:
    for kind, mapping in (("model", names.models), ("variable", names.variables)):
        for old, new in mapping.items():
            if old != new:
                yield f'{kind} "{old}" is now named "{new}"'
    for simulator, reads in names.reads.items():
        for old, new in reads.items():
            yield f'model "{simulator}" now reads "{new}" as it read "{old}"'


def _changed_settings(draft: Draft) -> list[str]:
    only_renamed = draft.settings_given({})
    return describe_differences(only_renamed.in_words(), draft.settings.in_words())


def _corrected_assumptions(draft: Draft) -> list[str]:
    """Name each value that an earlier amendment assumed for some runs, and that the user now says was another."""
    corrected = set()
    for run, old in zip(draft.runs, draft.state.runs, strict=True):
        old_inputs = with_keys_renamed(old.inputs, partial(draft.names.read, old.model))
        corrected |= {name for name in run.assumed if name in old_inputs and old_inputs[name] != run.inputs.get(name)}
    was = draft.wishes.was
    return [f"the earlier runs had {format_values({name: was[name]})}" for name in sorted(corrected & was.keys())]


def _changed_simulators(draft: Draft) -> Iterator[str]:
    for name in draft.wishes.replace:
        if name not in draft.judges:
            yield f'the earlier runs of model "{name}" are not pooled'
    for name, judge in draft.judges.items():
        if judge.replaced:
            yield f'model "{name}" is replaced'
        elif judge.kept and judge.is_mixed:
            yield f'model "{name}" has new code, with the same results'
        returning = sum(run.aside is not None and run.id not in draft.verdicts for run in judge.runs)
        if returning:
            yield f'{returning} runs of "{name}" that were set aside hold again'
