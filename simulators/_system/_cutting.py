"""Make a system with loops feed-forward by cutting its weak links (section 4.1 of the paper)."""

import random
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from .._errors import DefinitionError, hint
from ._wiring import Wiring


@dataclass(frozen=True, slots=True)
class Link:
    """A variable on its way from one model to another."""

    variable: str
    source: str
    reader: str
    nominal: float
    effect: float  # the largest NRMSEP among the outputs when it is held at `nominal`


def errors(outputs: Iterable[str], truth: Any, values: Any) -> dict[str, float]:
    """The NRMSEP of each output."""
    return {
        name: float(
            ((values[name] - truth[name]) ** 2).mean() ** 0.5 / (float(truth[name].max() - truth[name].min()) or 1)
        )
        for name in outputs
    }


def _links(system: Wiring) -> list[tuple[str, str]]:
    """Those that can be held at a value, which a field cannot."""
    pairs = ((name, model.name) for model in system.models.values() for name in model.inputs)
    return [(name, reader) for name, reader in pairs if name in system.producers and name not in system.fields]


def _holding(system: Wiring, held: Mapping[tuple[str, str], float]) -> Wiring:
    models = []
    for model in system.models.values():
        constants = {name: value for (name, reader), value in held.items() if reader == model.name}
        models.append(model.without(constants, constants))
    # A model left with no inputs is itself a constant, so its readers hold its outputs too.
    for fixed in (model for model in models if not model.inputs):
        if wanted := set(fixed.outputs) & set(system.outputs):
            raise DefinitionError(f'That cut leaves the output "{wanted.pop()}" with no inputs.')
        values = fixed.run({fixed.seed: 1} if fixed.seed else {})
        rest = {link: values[link[0]] for link in _links(system) if link[0] in values}
        if rest.keys() - held.keys():
            return _holding(system, {**rest, **held})
    models = [model for model in models if model.inputs]
    unread = {name for name, _ in held} - {name for model in models for name in model.inputs} - set(system.outputs)
    models = [model.without(unread) for model in models if set(model.outputs) - unread]
    guesses = {name: value for name, value in system.guesses.items() if any(name in m.outputs for m in models)}
    variables = {name: variable for name, variable in system.declared.items() if any(name in m.outputs for m in models)}
    result = Wiring(system.inputs, models, system.outputs, guesses=guesses, variables=variables)
    return result if result.loop else Wiring(system.inputs, models, system.outputs, variables=variables)


def _nominal(system: Wiring) -> dict[str, Any]:
    from ._evaluate import solve

    return solve(system, system.centre, random.Random(0))


def cut(system: Wiring, links: Iterable[str | tuple[str, str]] | Mapping[str, float]) -> Wiring:
    chosen = []
    for link in [links] if isinstance(links, str) else links:
        found = [pair for pair in _links(system) if link in (pair, pair[0])]
        if (name := link if isinstance(link, str) else link[0]) in system.fields:
            raise DefinitionError(f'"{name}" is a field, so its link cannot be cut.')
        if not found:
            raise DefinitionError(f"There is no link {link!r}. {hint(str(link), dict(_links(system)))}")
        chosen += found
    values = links if isinstance(links, Mapping) else _nominal(system)
    return _holding(system, {link: values[link[0]] for link in chosen})


def rank_links(system: Wiring, points: int, seed: int) -> list[Link]:
    from ._evaluate import evaluate

    nominal, truth = _nominal(system), evaluate(system, system.feasible(points, seed), seed)
    ranked = []
    for name, reader in _links(system):
        # The reader keeps the link and ignores it, so that the graph stays whole whichever link is held.
        models = system.models | {reader: system.models[reader].without((), {name: nominal[name]})}
        held = Wiring(system.inputs, models.values(), system.outputs, guesses=system.guesses, variables=system.declared)
        effect = max(errors(system.outputs, truth, evaluate(held, truth, seed)).values())
        ranked.append(Link(name, system.producers[name], reader, nominal[name], effect))
    return sorted(ranked, key=lambda link: link.effect)
