"""The checks that models, variables and guesses fit together as a system. Each fault is a DefinitionError.

A *field* is a variable that is an array, such as a series or a map.
"""

from collections import Counter
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import replace

from _linkgasp_common.spelling import closest

from .._errors import DefinitionError, SimulatorError, hint
from .._labels import same_unit
from ._model import Model
from ._variables import (
    Value,
    Variable,
    as_declared,
    as_field,
    checked_names,
    is_finite,
    not_finite,
    plain,
    why_any_impossible,
)


def checked_models(models: Iterable[Model]) -> list[Model]:
    """The models as a list. They may be given as a mapping, as `System.models` is."""
    listed = list(models.values() if isinstance(models, Mapping) else models)
    if not listed or not all(isinstance(model, Model) for model in listed):
        raise DefinitionError("A system needs a list of at least one Model.")
    return listed


def producers_of(models: Sequence[Model], inputs: Collection[str]) -> dict[str, str]:
    """The name of the one model that produces each variable."""
    producers: dict[str, str] = {}
    counts = Counter(model.name for model in models)
    for model in models:
        if counts[model.name] > 1:
            raise DefinitionError(f'Two models are named "{model.name}". Rename one of them.')
        for name in model.outputs:
            if name in inputs:
                raise DefinitionError(
                    f'"{name}" is an input of the system and an output of model "{model.name}". '
                    "Remove it from the inputs, or rename one of the two."
                )
            if producers.setdefault(name, model.name) != model.name:
                raise DefinitionError(
                    f'"{name}" is produced by both "{producers[name]}" and "{model.name}". Rename it in one of them.'
                )
    return producers


def check_reads(model: Model, variables: set[str], producers: Mapping[str, str]) -> None:
    """Require that the model reads some of the system's variables, and nothing else."""
    if not model.inputs:
        raise DefinitionError(
            f'Model "{model.name}" reads none of the system\'s variables. '
            "Name its parameters after the variables that it needs."
        )
    if model.seed in variables:
        raise DefinitionError(f'"{model.seed}" is the seed of model "{model.name}" and a variable too. Rename one.')
    unknown = [name for name in model.inputs if name not in variables]
    if not unknown:
        return
    name = unknown[0]
    match = closest(name, variables - {*model.inputs, *model.outputs})
    if match is None:
        remedy = "Add it to the inputs, or to a model's outputs."
    elif match in producers:
        remedy = f'Did you mean "{match}", an output of "{producers[match]}"?'
    else:
        remedy = f'Did you mean "{match}", an input?'
    if "seed" in name.lower():
        remedy += f' If it should be new for each run, give the model seed="{name}".'
    raise DefinitionError(f'Model "{model.name}" reads "{name}", which nothing provides. {remedy}')


def checked_declarations(
    variables: Mapping[str, Variable], inputs: Collection[str], producers: Collection[str]
) -> dict[str, Variable]:
    """The declarations of outputs, without those that say nothing."""
    for name, variable in variables.items():
        if name in inputs:
            raise DefinitionError(f'"{name}" is an input. Give its scale and unit with its range, not under variables.')
        if name not in producers:
            raise DefinitionError(f'variables names "{name}", which no model produces. {hint(name, producers)}')
        if not isinstance(variable, Variable):
            raise DefinitionError(f'"{name}" needs a Variable, such as Variable(scale="log"), not {variable!r}.')
    return {name: variable for name, variable in variables.items() if variable != Variable()}


def redeclared(name: str, variable: Variable, **changes: Value) -> Variable:
    """A declaration with what the system has worked out for it. If the two cannot go together, the error names it."""
    try:
        return replace(variable, **changes)
    except DefinitionError as error:
        follows = ", ".join(f"{key} = {value!r}" for key, value in changes.items() if value)
        raise DefinitionError(f'"{name}" gets {follows} from the rest of the system. {error}') from None


def check_output_kinds(models: Iterable[Model], declared: Mapping[str, Variable]) -> None:
    """Require that each regime's label is a class of the same model, and that a formula can make what is declared."""
    for model in models:
        for name in model.outputs:
            variable = declared.get(name, Variable())
            if model.exact:
                _check_kind_of_formula(name, variable, model)
            elif variable.regime:
                _check_label(name, variable.regime, model, declared)


def _check_kind_of_formula(name: str, variable: Variable, model: Model) -> None:
    if variable.regime or variable.jumps:
        key = "regime" if variable.regime else "jumps"
        raise DefinitionError(
            f'"{name}" comes from the exact model "{model.name}", whose jumps are known already. Remove {key}.'
        )
    if variable.choices and isinstance(variable.choices[0], str):
        raise DefinitionError(
            f'"{name}" comes from the exact model "{model.name}", and a formula cannot give text. '
            "Make its choices numbers, or [False, True] for a comparison."
        )


def _check_label(name: str, label: str, model: Model, declared: Mapping[str, Variable]) -> None:
    start = f'"{name}" has the regime "{label}"'
    if label not in model.outputs:
        match = closest(label, set(model.outputs) - {name})
        remedy = f'Did you mean "{match}"?' if match else "Have that model give the label too, or use jumps=True."
        raise DefinitionError(f'{start}, which is not an output of its model, "{model.name}". {remedy}')
    if label == name or not declared.get(label, Variable()).choices:
        raise DefinitionError(
            f"{start}, which is not a class. Name an output that is declared with choices, or use jumps=True."
        )


def shared_coords(declared: Mapping[str, Variable], variables: Sequence[str]) -> dict[str, Sequence[Value]]:
    """The declared values along each dimension. Fields that name the same dimension share it."""
    coords: dict[str, Sequence[Value]] = {}
    for name, field in declared.items():
        if not field.dims:
            continue
        for other in variables:
            if other in field.dims or other.startswith(f"{name}["):
                raise DefinitionError(
                    f'"{other}" is a variable, and a dimension or a component of the field "{name}" too. '
                    "Rename the variable."
                )
        for dim, values in (field.coords or {}).items():
            if coords.setdefault(dim, values) != values:
                raise DefinitionError(
                    f'Two fields have different coords for "{dim}", but fields with the same dimension share it. '
                    "Give them the same coords, or rename the dimension in one."
                )
    return coords


def with_shared_axes(field: Variable, declared: Mapping[str, Variable]) -> Variable:
    """A field's declaration, with the coordinates, units and calendars that any field declares for its dimensions."""
    coords: dict[str, Sequence[Value]] = {}
    units: dict[str, str] = {}
    calendars: dict[str, str] = {}
    for other in declared.values():
        for dim in [dim for dim in other.coords or () if dim in field.dims]:
            coords[dim] = (other.coords or {})[dim]
            unit = (other.coord_units or {}).get(dim)
            calendar = (other.calendars or {}).get(dim)
            if unit and not same_unit(units.setdefault(dim, unit), unit):
                raise DefinitionError(f'Two fields have "{dim}" in {units[dim]} and in {unit}. Give them one unit.')
            if calendar and calendars.setdefault(dim, calendar) != calendar:
                raise DefinitionError(
                    f'Two fields have different calendars for "{dim}", but fields with the same dimension share it. '
                    "Give them the same calendar, or rename the dimension in one."
                )
    return replace(field, coords=coords, coord_units=units, calendars=calendars)


def check_produced(names: Iterable[str], producers: Collection[str]) -> None:
    """Require that some model produces each of these variables."""
    for name in names:
        if name not in producers:
            raise DefinitionError(f'No model produces "{name}". {hint(name, producers)}')


def possible_guess(name: str, guess: Value, variable: Variable | None) -> Value:
    """A guess as plain values, if it is one that the variable can have."""
    if variable and variable.choices:
        guess = plain(guess)
        is_single = isinstance(guess, str | bool) or is_finite(guess)
        guess = guess if is_single else repr(guess)
    else:
        guess = checked_guess(name, guess, variable if variable and variable.dims else None)
    fault = why_any_impossible(name, variable, guess)
    if fault:
        raise DefinitionError(f"A value in guesses cannot be used: {fault}")
    return as_declared(variable, guess)


def checked_guess(name: str, guess: Value, field: Variable | None) -> Value:
    """A guess as plain values: a number or, for a field, nested lists with None where it is masked."""
    is_array = field is not None and getattr(guess, "ndim", 0) > 0
    if not is_array and is_finite(plain(guess)):
        unsized = [dim for dim in field.dims if dim not in (field.coords or {})] if field else []
        if unsized:
            raise DefinitionError(
                f'"{name}" is a field, and its size along "{unsized[0]}" is not known before a run. '
                "Give it coords, or an array as its guess."
            )
        return plain(guess)
    if field is None:
        raise DefinitionError(f'The guess of "{name}" must be a finite number, not {repr(guess)[:60]}.')
    import numpy as np

    try:
        array = np.asarray(as_field(name, guess, field))
    except SimulatorError as error:
        raise DefinitionError(f"A value in guesses cannot be used: {error}") from None
    fault = not_finite(name, array)
    if fault:
        raise DefinitionError(f"A value in guesses cannot be used: {fault}")
    cells = array.astype(object)
    cells[np.isnan(array)] = None
    return cells.tolist()


def checked_outputs(
    outputs: Sequence[str] | None, models: Iterable[Model], producers: Iterable[str]
) -> tuple[str, ...]:
    """The system's outputs, which by default are the variables that no model reads."""
    read = {name for model in models for name in model.inputs}
    names = checked_names(outputs or [name for name in producers if name not in read])
    if not names:
        raise DefinitionError(
            "Every variable is read by some model, so none is an output by default. List the system's outputs."
        )
    return names
