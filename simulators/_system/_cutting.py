"""Make a system with loops feed-forward by holding its weak links at fixed values (section 4.1 of the paper).

A *link* is a variable on its way from one model to another. To *hold* it is to give its reader a constant in its place,
and a *cut* is a system with some links held. A *field*, which is a variable that is an array, cannot be held. NRMSEP is
the root mean square error of prediction over the output's range.
"""

import math
import numbers
from collections.abc import Collection, Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any, NamedTuple, cast

from .._errors import DefinitionError, hint
from ._model import Model
from ._variables import Variable, as_declared, why_impossible

if TYPE_CHECKING:
    import xarray as xr


@dataclass(frozen=True, slots=True)
class Link:
    """A variable that one model passes to another, with the effect of holding it at a fixed value.

    ``System.rank_links`` returns these. A link with a small effect is a good place to cut a feedback loop.

    Parameters
    ----------
    variable
        The name of the variable that is passed.
    source
        The name of the model that produces the variable.
    reader
        The name of the model that reads the variable.
    nominal
        The value of the variable when the system's inputs are at the centre of their ranges.
    effect
        How far the system's outputs move when the reader always gets the nominal value. It is the root mean square
        change divided by the output's range, for the output that moves most.
    """

    variable: str
    source: str
    reader: str
    nominal: float
    effect: float


class Edge(NamedTuple):
    """A link that can be held at a value. That of a field cannot."""

    variable: str
    reader: str


def edges_of(models: Iterable[Model], producers: Collection[str], fields: Collection[str]) -> list[Edge]:
    """Every link between these models that can be held."""
    edges = [Edge(name, model.name) for model in models for name in model.inputs]
    return [edge for edge in edges if edge.variable in producers and edge.variable not in fields]


def named_edges(links: Iterable[Any], edges: Sequence[Edge], fields: Collection[str]) -> list[Edge]:
    """The edges that the user names, each link as a variable or as (variable, the model that reads it)."""
    if isinstance(links, str) or (isinstance(links, tuple) and links in edges and not _are_variables(links, edges)):
        links = [links]
    if not isinstance(links, Iterable):
        raise DefinitionError(f'links must be a list, such as ["w", ("v", "reader")], or a mapping, not {links!r}.')
    chosen = []
    for given in links:
        link = tuple(given) if isinstance(given, list) else given
        variable = link[0] if isinstance(link, tuple) and link else link
        if variable in fields:
            raise DefinitionError(
                f'"{variable}" is a field, so its link cannot be cut. Only a single number can be held fixed.'
            )
        found = [edge for edge in edges if link in (edge, edge.variable)]
        if not found:
            linked = dict.fromkeys(edge.variable for edge in edges)
            raise DefinitionError(f"There is no link {link!r}. {hint(str(link), linked)}")
        chosen += found
    return chosen


def _are_variables(names: Iterable[str], edges: Sequence[Edge]) -> bool:
    return set(names) <= {edge.variable for edge in edges}


def given_values(
    links: Mapping[Any, Any], edges: Sequence[Edge], fields: Collection[str], declared: Mapping[str, Variable]
) -> dict[Edge, float]:
    """The value that a mapping gives for each edge. One for (variable, reader) outranks one for the variable."""
    held = {}
    for edge in named_edges(list(links), edges, fields):
        value = links[edge] if edge in links else links[edge.variable]
        if getattr(value, "shape", None) == ():  # one of NumPy's or xarray's single values
            value = value.item()
        variable = declared.get(edge.variable, Variable())
        if not (variable.choices or (isinstance(value, numbers.Real) and math.isfinite(value))):
            raise DefinitionError(f'The link "{edge.variable}" must be held at a finite number, not {value!r}.')
        fault = why_impossible(edge.variable, variable, value)
        if fault:
            raise DefinitionError(f"A link cannot be held at that value: {fault}")
        held[edge] = cast(float, as_declared(variable, value))
    return held


def models_holding(
    held: Mapping[Edge, float], models: Collection[Model], edges: Sequence[Edge], outputs: Collection[str]
) -> list[Model]:
    """The models, with the `held` links turned into constants and without what is then no longer needed."""
    shared = {name for model in models if model.same_as for name in (model.name, model.same_as)}
    for edge in held:
        if edge.reader in shared:
            raise DefinitionError(
                f'The link "{edge.variable}" into "{edge.reader}" cannot be cut, because that model shares its '
                "emulator through same_as, and every use needs the same inputs. Cut another link, or remove same_as."
            )

    changed = []
    for model in models:
        constants = {edge.variable: value for edge, value in held.items() if edge.reader == model.name}
        changed.append(model.without(variables=constants, constants=constants))

    # A model that is left with no inputs is itself a constant, so its readers hold its outputs too.
    for model in changed:
        if not model.inputs:
            implied = _constant_outputs(model, edges, outputs)
            if implied.keys() - held.keys():
                return models_holding({**implied, **held}, models, edges, outputs)

    varying = [model for model in changed if model.inputs]
    needed = {name for model in varying for name in model.inputs} | set(outputs)
    unneeded = {edge.variable for edge in held} - needed
    # The uses of one simulator match their outputs by position, so they keep them all.
    trimmed = [model if model.name in shared else model.without(unneeded) for model in varying]
    return [model for model in trimmed if model.outputs]


def _constant_outputs(model: Model, edges: Sequence[Edge], outputs: Collection[str]) -> dict[Edge, float]:
    """Run a model that has no inputs, and give the value of each link from it."""
    for name in model.outputs:
        if name in outputs:
            raise DefinitionError(
                f'That cut leaves the output "{name}" with no inputs, so it would be a constant. Cut fewer links.'
            )
    values = model.run({model.seed: 1} if model.seed else {})
    return {edge: values[edge.variable] for edge in edges if edge.variable in values}


def nrmsep(
    outputs: Iterable[str], truth: "xr.Dataset", values: "xr.Dataset", declared: Mapping[str, Variable]
) -> dict[str, float]:
    """Each output's root mean square error over its true range, or over 1 if it does not vary.

    An angle's error goes the shorter way round, and that of a class is the share of the points at which it is wrong.
    """
    errors = {}
    for name in outputs:
        variable = declared.get(name, Variable())
        if variable.choices:
            errors[name] = float((values[name] != truth[name]).mean())
            continue
        difference = values[name] - truth[name]
        true_range = float(truth[name].max() - truth[name].min())
        if variable.period:
            difference = (difference + variable.period / 2) % variable.period - variable.period / 2
            true_range = _shortest_arc(truth[name].values.ravel().tolist(), variable.period)
        rms = (difference**2).mean() ** 0.5
        errors[name] = float(rms / (true_range or 1))
    return errors


def _shortest_arc(angles: Sequence[float], period: float) -> float:
    """The length of the shortest arc that holds all these wrapped angles."""
    ordered = sorted(angles)
    return period - max(later - earlier for earlier, later in pairwise([*ordered, ordered[0] + period]))
