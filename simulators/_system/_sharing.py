"""One simulator in several places: models that are the `same_as` another. Each fault is a DefinitionError.

A *use* is one place of a simulator in the system's graph. Two variables *match* if they have the same position in two
uses of one simulator, or if both match a third. One emulator serves them all, so they must be of one kind, in one unit
and on one scale. A *field* is a variable that is an array, such as a series or a map.
"""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from itertools import pairwise

from .._errors import DefinitionError, hint
from .._labels import same_unit
from ._model import Model
from ._use import Use
from ._variables import AUTO, Choice, Input, Span, Value, Variable
from ._wiring import redeclared


def with_uses_checked(models: Sequence[Model]) -> list[Model]:
    """The models, with the inputs of its simulator for each further use that lists none."""
    by_name = {model.name: model for model in models}
    checked = []
    for model in models:
        if model.same_as is None:
            checked.append(model)
            continue
        first = _model_named_by(model, by_name)
        use = model if model.inputs else model._reading(first.inputs)
        _check_count(use, first, "inputs", use.inputs, first.inputs)
        _check_count(use, first, "outputs", use.outputs, first.outputs)
        checked.append(use)
    return checked


def _model_named_by(use: Model, models: Mapping[str, Model]) -> Model:
    """The model that a further use names, which must have a simulator of its own."""
    start = f'Model "{use.name}" is the same as "{use.same_as}"'
    if use.same_as is None or use.same_as not in models:
        others = [name for name in models if name != use.name]
        raise DefinitionError(f"{start}, which is not a model. {hint(str(use.same_as), others)}")
    first = models[use.same_as]
    if first.exact:
        raise DefinitionError(
            f'{start}, which is exact and so has no runs to share. Give "{use.name}" a formula of its own.'
        )
    if first.same_as is None:
        return first

    path = [use.name]
    last = first
    while last.same_as and last.same_as in models and last.name not in path:
        path.append(last.name)
        last = models[last.same_as]
    if last.name in path:
        raise DefinitionError(
            f"The models are each the same as the next: {' -> '.join([*path, last.name])}. "
            "Give one of them a simulator, and name that one in the others."
        )
    raise DefinitionError(
        f'{start}, which is itself the same as "{first.same_as}". '
        f'Name the model that has the simulator, as in same_as="{last.same_as or last.name}".'
    )


def _check_count(use: Model, first: Model, role: str, listed: Sequence[str], own: Sequence[str]) -> None:
    if len(listed) != len(own):
        raise DefinitionError(
            f'Model "{use.name}" has the {role} {", ".join(listed)}, but is the same as "{first.name}", which has '
            f"{', '.join(own)}. They are matched by position, so list {len(own)} in that order."
        )


def uses_in(models: Mapping[str, Model]) -> dict[str, Use]:
    """The place of each model that is not exact."""
    uses = {}
    for name, model in models.items():
        if not model.exact:
            simulator = models[model.same_as or name]
            own = (*simulator.inputs, *simulator.outputs)
            names = dict(zip(own, (*model.inputs, *model.outputs), strict=True))
            uses[name] = Use(name, simulator.name, model.inputs, model.outputs, names)
    return uses


def _pairs(uses: Iterable[Use]) -> Iterator[tuple[Use, str, str]]:
    """Each use with a variable of its simulator and its own name for that, where the two names differ."""
    for use in uses:
        for own, here in use.names.items():
            if own != here:
                yield use, own, here


def matches_in(uses: Mapping[str, Use]) -> dict[str, tuple[str, ...]]:
    """For each variable that matches another, all those that match. A simulator's own output comes first, if any."""
    groups: dict[str, tuple[str, ...]] = {}
    for _, own, here in _pairs(uses.values()):
        merged = tuple(dict.fromkeys([*groups.get(own, (own,)), *groups.get(here, (here,))]))
        groups |= dict.fromkeys(merged, merged)
    fitted = {name for use in uses.values() if use.name == use.simulator for name in use.outputs}
    return {name: tuple(sorted(group, key=lambda member: member not in fitted)) for name, group in groups.items()}


def with_outputs_alike(declared: Mapping[str, Variable], uses: Mapping[str, Use]) -> dict[str, Variable]:
    """The declarations, in which an output takes the dimensions, unit and kind that it lacks from another use's."""
    alike: dict[str, list[str]] = {}
    for use, own, here in _pairs(uses.values()):
        if here in use.outputs:
            alike.setdefault(own, [own]).append(here)

    makers = {name: use for use in uses.values() for name in use.outputs}
    completed = dict(declared)
    for names in alike.values():
        given = [declared[name] for name in names if name in declared]
        dims = next((variable.dims for variable in given if variable.dims), ())
        unit = next((variable.unit for variable in given if variable.unit), "")
        kind = _one_kind(names, declared, makers)
        for name in names:
            variable = declared.get(name, Variable())
            changes = dict(kind)
            if "regime" in kind:
                changes["regime"] = makers[name].names.get(kind["regime"], kind["regime"])
            if dims or unit or kind:
                changes |= {"dims": variable.dims or dims, "unit": variable.unit or unit}
                completed[name] = redeclared(name, variable, **changes)
    return completed


def _one_kind(names: Sequence[str], declared: Mapping[str, Variable], makers: Mapping[str, Use]) -> dict[str, Value]:
    """All that is declared of the kind of one output at its uses. A regime's label has the simulator's own name."""
    kind: dict[str, Value] = {}
    first_with: dict[str, str] = {}
    for name in names:
        for key, given in declared.get(name, Variable()).kind.items():
            value = makers[name].own_names.get(given, given) if key == "regime" else given
            first = first_with.setdefault(key, name)
            if kind.setdefault(key, value) != value:
                raise DefinitionError(
                    f'"{first}" has {key} = {declared[first].kind[key]!r} and "{name}" has {key} = {given!r}, but '
                    "same_as makes them one output of one emulator. Declare the two alike, or declare only one."
                )
    return kind


def check_kinds(uses: Mapping[str, Use], inputs: Mapping[str, Span], declared: Mapping[str, Variable]) -> None:
    """Require that each use has the same kind of variable as its simulator in every position."""
    for use, own, here in _pairs(uses.values()):
        own_kind = _kind(own, inputs, declared)
        kind = _kind(here, inputs, declared)
        if kind != own_kind:
            raise DefinitionError(
                f'Model "{use.name}" has "{here}" where "{use.simulator}" has "{own}", but "{here}" is {kind} and '
                f'"{own}" is {own_kind}. They share one emulator, so declare the two alike, or check their order.'
            )


def _kind(name: str, inputs: Mapping[str, Span], declared: Mapping[str, Variable]) -> str:
    """What a variable is, in words that are equal only for variables that one emulator can serve."""
    span = inputs.get(name)
    if isinstance(span, Choice):
        choices = [_whole_if_so(choice) for choice in span.choices]
        if span.log:
            return f"an ordered choice of {choices} on a log scale"
        return f"an ordered choice of {choices}" if span.ordered else f"a choice of {choices}"
    if span is not None and span.periodic:
        return f"{'an integer' if span.integer else 'an angle'} with a period of {span.period:g}"
    if span is not None and span.integer:
        return "an integer"
    variable = declared.get(name, Variable())
    if variable.choices:
        return f"a choice of {[_whole_if_so(choice) for choice in variable.choices]}"
    if variable.integer:
        return "an integer"
    if variable.period:
        return f"an angle with a period of {variable.period:g}"
    dims = variable.dims
    return f"a field over {', '.join(dims)}" if dims else "a real number"


def _whole_if_so(choice: object) -> object:
    return int(choice) if isinstance(choice, float) and choice.is_integer() else choice


def check_units(
    matches: Mapping[str, tuple[str, ...]], inputs: Mapping[str, Span], declared: Mapping[str, Variable]
) -> None:
    """Require one unit of all the variables that match and have a unit."""
    given = {name: variable.unit for name, variable in (*inputs.items(), *declared.items()) if variable.unit}
    for group in dict.fromkeys(matches.values()):
        names = [name for name in group if name in given]
        for first, other in pairwise(names):
            if not same_unit(given[first], given[other]):
                raise DefinitionError(
                    f'"{first}" is in {given[first]} and "{other}" in {given[other]}, but same_as gives them one place '
                    "in one simulator, and values are never converted. Check their order, give them the same unit, or "
                    "convert one with a Formula."
                )


def with_scales_spread(
    declared: Mapping[str, Variable], inputs: Mapping[str, Span], matches: Mapping[str, tuple[str, ...]]
) -> dict[str, Variable]:
    """The declarations, in which variables that match have the scale that any of them has."""
    spread = dict(declared)
    for group in dict.fromkeys(matches.values()):
        scale = _one_scale(group, inputs, declared)
        if scale is None:
            continue
        for name in group:
            if name not in inputs:
                spread[name] = redeclared(name, declared.get(name, Variable()), scale=scale)
    return spread


def _one_scale(group: Sequence[str], inputs: Mapping[str, Span], declared: Mapping[str, Variable]) -> str | None:
    """The scale of variables that match, if any has one. "auto" gives way to a scale that is named."""
    first_with: dict[str, str] = {}
    for name in group:
        span = inputs.get(name)
        if isinstance(span, Input):
            first_with.setdefault("log" if span.log else "linear", name)
        elif name in declared and declared[name].scale is not None:
            first_with.setdefault(str(declared[name].scale), name)
    named = [scale for scale in first_with if scale != AUTO]
    if len(named) > 1:
        one, other = named[:2]
        raise DefinitionError(
            f'"{first_with[one]}" is on a {one} scale and "{first_with[other]}" on a {other} scale, but same_as gives '
            "them one place in one emulator. Put them on the same scale. An input is linear unless it has log=True."
        )
    return named[0] if named else next(iter(first_with), None)
