"""The sizes that formulas give to the dimensions of the fields that simulators read from them.

A field is a variable that is an array.
"""

from collections.abc import Mapping
from functools import lru_cache

from simulators import DefinitionError, System

# Every recorded run asks for the sizes, and a campaign has only a few different answers.
_ANSWERS_KEPT = 32


def fields_sent_by_formulas(system: System) -> list[str]:
    """Return the fields that a formula makes and a simulator reads."""
    made = [name for name in system.fields if system.producers.get(name) in system.formulas]
    return [name for name in made if any(name in use.inputs for use in system.uses.values())]


def with_sizes_from_formulas(system: System, sizes: Mapping[str, int]) -> dict[str, int]:
    """Return these sizes of dimensions, with any further ones that follow from them through the formulas."""
    if not fields_sent_by_formulas(system):
        return dict(sizes)
    return dict(_completed(system, frozenset(sizes.items())))


@lru_cache(_ANSWERS_KEPT)
def _completed(system: System, known: frozenset[tuple[str, int]]) -> dict[str, int]:
    sizes = dict(known)
    choices = system.choices
    for model in system.formulas.values():
        assert model.formula
        dims = {name: system.fields.get(name, ()) for name in (*model.inputs, *model.outputs)}
        try:
            shapes = model.formula.shapes(
                {name: own for name, own in dims.items() if own or name in model.inputs},
                choices={name: choices[name] for name in model.inputs if name in choices},
                constants=model.constants,
                shapes={name: [sizes.get(dim) for dim in dims[name]] for name in model.inputs if dims[name]},
                outputs=model.outputs,
            )
        except DefinitionError:  # it cannot take fields of these sizes, which is reported when it is evaluated
            continue
        for name in model.outputs:
            for dim, size in zip(dims[name], shapes[name], strict=True):
                if size is not None:
                    sizes.setdefault(dim, size)
    return sizes
