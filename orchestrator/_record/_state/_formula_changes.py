"""Comparing the formulas of two systems. Spacing is no change, and nor is a renamed variable."""

import re
from collections.abc import Iterator

from simulators import Model, System

from .._events import Renames

# Quoted text, a quoted name, a word or a number, or any other character but a space.
_TOKEN = re.compile(r""""(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*'|`[^`]*`|[\w.]+|\S""")

Lines = dict[str, str]


def lines_in_new_names(model: Model, names: Renames) -> Lines:
    """Return the lines of an exact model, with its variables and constants renamed in them."""
    formula = model.formula
    assert formula is not None
    new_names = {name: names.read(model.name, name) for name in (*model.inputs, *model.constants)}
    new_names |= {name: names.variable(name) for name in model.outputs}
    others = {*formula.inputs, *formula.lines} - new_names.keys()
    all_names = [*new_names.values(), *others]
    if len(set(all_names)) < len(all_names):  # two of its names would become one, so it is another formula
        return formula.lines
    return formula.renamed({old: new for old, new in new_names.items() if old != new}).lines


def is_same_text(first: str, second: str) -> bool:
    """Return whether two lines differ in nothing but their spacing."""
    return first == second or _TOKEN.findall(first) == _TOKEN.findall(second)


def changed_lines(before: System, after: System, names: Renames) -> Iterator[tuple[str, Lines, Lines]]:
    """Yield each exact model of `after` that has lines which are new, changed or gone, with their old and new text."""
    old_models = {names.model(name): model for name, model in before.formulas.items()}
    for name, model in after.formulas.items():
        assert model.formula is not None
        old = lines_in_new_names(old_models[name], names) if name in old_models else {}
        new = model.formula.lines
        same = {line for line in old.keys() & new.keys() if is_same_text(old[line], new[line])}
        if same != old.keys() | new.keys():
            yield name, _without(old, same), _without(new, same)


def _without(lines: Lines, names: set[str]) -> Lines:
    return {name: text for name, text in lines.items() if name not in names}


def changed_formulas(before: System, after: System, names: Renames) -> set[str]:
    """Return the exact models of `after` that are new, or may give other values than before."""
    changed = {name for name, _, _ in changed_lines(before, after, names)}
    for old_name, old in before.formulas.items():
        new = after.formulas.get(names.model(old_name))
        constants = {names.read(old_name, name): value for name, value in old.constants.items()}
        if new and new.constants != constants:
            changed.add(new.name)
    return changed
