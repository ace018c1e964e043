"""Carrying a stored goal, or any formula, over to new names of the variables."""

from collections.abc import Mapping
from typing import Any

from .._expressions import joined_names, split_names, with_new_names
from ._stored_form import StoredGoal

# The keys of a stored goal that hold formulas, and those that hold a value for each of some variables.
_FORMULA_KEYS = ("minimise", "maximise", "subject_to")
_BY_VARIABLE_KEYS = ("threshold", "observed", "error", "discrepancy")


def renamed_goal(spec: StoredGoal, new_names: Mapping[str, str]) -> StoredGoal:
    """Return a stored goal in new terms. `new_names` has every variable's old name, with its new one."""
    return {key: _renamed_part(key, part, new_names) for key, part in spec.items()}


def _renamed_part(key: str, part: Any, new_names: Mapping[str, str]) -> Any:
    if key in _FORMULA_KEYS and isinstance(part, str):
        return renamed_formula(part, new_names)
    if key in _FORMULA_KEYS:
        return [renamed_formula(text, new_names) for text in part]
    if key in _BY_VARIABLE_KEYS and isinstance(part, Mapping):
        return {renamed_formula(name, new_names): value for name, value in part.items()}
    if key == "laws":
        return {_renamed_list(names, new_names): law for names, law in part.items()}
    return part


def renamed_formula(text: str, new_names: Mapping[str, str]) -> str:
    """Return a formula, or a name alone, in new terms. One that has no renamed variable is left as it was written."""
    if text in new_names:
        return new_names[text]
    renamed = with_new_names(text, new_names)
    return text if renamed == with_new_names(text, {name: name for name in new_names}) else renamed


def _renamed_list(text: str, new_names: Mapping[str, str]) -> str:
    """Rename the inputs in the key of a distribution, which has several if it is a joint one."""
    old = split_names(text, new_names)
    new = [new_names.get(name, name) for name in old]
    if new == old:
        return text
    return new[0] if len(new) == 1 else joined_names(new, list(new_names.values()))
