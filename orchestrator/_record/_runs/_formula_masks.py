"""The masks that formulas give to the fields that simulators read from them.

A field is a variable that is an array, and its mask is the set of cells that are NaN. A formula's field has no runs to
show its mask, which follows from those of the fields that the formula reads.
"""

from collections.abc import Mapping

from simulators import SimulatorError, System
from simulators._support import blank_fields

from ..._stored import Arrays, Field, Inputs, pack_field
from ._formula_sizes import fields_sent_by_formulas
from ._layouts import Layouts
from ._uses import own_name


def why_unlike_formula(system: System, arrays: Arrays, layouts: Layouts, values: Inputs) -> str | None:
    """Return why a formula cannot have made one of these fields, if its shape or its mask shows that."""
    for name in fields_sent_by_formulas(system):
        value = values.get(name)
        blank = _blanks(system, arrays, layouts).get(name) if isinstance(value, Field) else None
        if not (blank and isinstance(value, Field)):
            continue
        formula = f'formula "{system.producers[name]}"'
        if value.shape != blank.shape:
            return f'"{name}" has shape {value.shape}, but {formula} gives it shape {blank.shape}.'
        if value.mask != blank.mask:
            others = f"{blank.gaps:,} others" if blank.gaps == value.gaps else f"{blank.gaps:,}"
            return (
                f'"{name}" is nan in {value.gaps:,} cells, but {formula} masks {others if blank.gaps else "none"}. '
                "Correct the field or the formula, or leave out that run."
            )
    return None


def _blanks(system: System, arrays: Arrays, layouts: Layouts) -> dict[str, Field]:
    """Return a value with the layout of each formula's field, if runs have settled those that it is made from."""
    settled = {name: layouts.first[name] for name in layouts.settled}
    premises = (system, {name: (value.shape, value.mask) for name, value in settled.items()})
    kept = arrays.derived.get("blank fields")
    if kept is None or kept[0] != premises:
        kept = arrays.derived["blank fields"] = (premises, _find_blanks(system, arrays, settled))
    blanks: dict[str, Field] = kept[1]
    return blanks


def _find_blanks(system: System, arrays: Arrays, settled: Mapping[str, Field]) -> dict[str, Field]:
    """Pass the masks through each formula in turn."""
    import numpy as np

    known = {
        name: value
        for name in system.fields
        if system.producers.get(name) in system.uses and (value := settled.get(own_name(system, name)))
    }
    blanks = {}
    for model in system.formulas.values():
        assert model.formula
        for output in system.fields.keys() & model.outputs:
            needed = [name for name in model.formula.needs([output]) if name not in model.constants]
            if any(name in system.fields and name not in known for name in needed):
                continue
            point: dict[str, object] = {}
            for name in needed:
                if name in known:
                    point[name] = arrays.load(known[name]) if known[name].gaps else np.zeros(known[name].shape)
                else:
                    point[name] = system.choices[name][0] if name in system.choices else 0.0
            try:
                cells = blank_fields(model.formula, point, (output,), system.fields, model.constants)[output]
            except SimulatorError:  # it cannot take fields of these sizes, which is reported when it is evaluated
                continue
            if not np.isnan(cells).all():  # which is refused when the emulator is linked
                known[output] = blanks[output] = pack_field(cells, system.fields[output])
    return blanks
