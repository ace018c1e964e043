"""Formulas in a system's variables, for objectives and constraints.

A variable stands for its median in natural units, which is its mean on a linear scale. A field must be summarised, as
in max(T), min(T) or mean(T). If a formula makes that field, the summary is a scalar variable of its own.
A class stands for the value that its latents' means give. A constraint may have been rewritten to read latents.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._expressions import Expression, check_number, derivative, evaluate, parse, substitute
from ..._graph import Gradients, LinkedGaSP
from ..._numerics import Array
from ..._outputs import LatentOutput
from ..._sampling import (
    FieldSummary,
    Known,
    Linearised,
    Points,
    count_of,
    did_you_mean,
    draws_of_extreme,
    is_class,
    linearise_scalar,
    linearise_sums,
    patterns_of,
    signs_upstream,
    summary_by_formula,
)
from ..._variables import Encoding

_SUMMARIES: dict[str, Callable[..., Array]] = {"max": np.max, "min": np.min, "mean": np.mean}


@dataclass(frozen=True, slots=True)
class _Term:
    """One number that a formula reads: an input, a scalar variable, or a summary of a field."""

    variable: str
    summary: str = ""
    is_text: bool = False  # as a choice may be, which a formula can compare or look up in a table
    stands_for: FieldSummary | None = None  # if the variable was added to the emulator for this question
    latent_of: str | None = None  # if the variable is a latent, its output

    @classmethod
    def read(cls, emulator: LinkedGaSP, part: Expression, text: str) -> _Term | None:
        """Return the term that a part of the formula `text` is, or None if it is not one."""
        # A summary is over all of a field's cells, and any keyword, such as axis, is passed over.
        arguments = [operand for operand in part.operands if operand.operation != "Keyword"]
        summary = part.function if part.function in _SUMMARIES and len(arguments) == 1 else None
        name = part.operands[0].name if summary else part.name
        if name is None:
            return None
        names = [*emulator.inputs, *emulator.variables]
        output = _output_with_latent(emulator, name)
        if output:
            return cls(name, latent_of=output)
        if name not in names:
            raise EmulationError(f'"{text}" names "{name}", which is not a variable.{did_you_mean(name, names)}')
        encoding = emulator.encoding(name)
        if is_class(emulator, name):
            model = emulator.producer(name).latent_outputs.get(name)
            return None if summary else _ClassTerm(name, is_text=isinstance(encoding.choices[0], str), model=model)
        if encoding.choices and isinstance(encoding.choices[0], str):
            return None if summary else cls(name, is_text=True)
        if not encoding.dims:
            return cls(name)  # a scalar is its own summary
        if not summary:
            raise EmulationError(
                f'"{name}" is a field. Write max({name}), or its min or mean. For anything else, add a Formula model.'
            )
        by_formula = summary_by_formula(emulator, name, summary)
        return cls(by_formula.name, stands_for=by_formula) if by_formula else cls(name, summary)

    @property
    def as_written(self) -> _Term:
        """The same number, in terms of the system's own variables."""
        return _Term(self.stands_for.field, self.stands_for.function) if self.stands_for else self

    @property
    def key(self) -> str:
        """Its name in the formula's tree."""
        return f"{self.summary}({self.variable})"

    def linearised(self, points: Points, known: Known) -> Linearised:
        """Return its natural value at the points, with its slopes by the error sources."""
        if self.variable in points:
            return Linearised(self._array(points), {}, known)
        if self.summary:
            value, by_coefficient = self._summary_and_slopes(known)
            return linearise_sums(known, self.variable, value[:, None], by_coefficient[:, None]).squeezed()
        latent = linearise_scalar(known, self.variable)
        encoding = known[self.variable].encoding
        value = encoding.decode(latent.mean)
        slopes = {source: slope / encoding.slope(value) for source, slope in latent.slopes.items()}
        return Linearised(value, slopes, known)

    def draws(self, points: Points, known: Known, errors: Mapping[str, Array]) -> Array:
        """Return its natural values (n, draws) under draws of the sources' errors. They keep within its scale."""
        if self.variable in points:
            return self._array(points)[:, None]
        encoding = known[self.variable].encoding
        if self.summary != "mean":
            sign = -1.0 if self.summary == "min" else 1.0
            return encoding.decode(draws_of_extreme(known, self.variable, sign, errors))
        # A mean over the cells moves to first order on the field's scale, so that the field need not be drawn whole.
        natural = self.linearised(points, known)
        mean = natural.mean[:, None]
        change = natural.with_errors(errors) - mean
        return encoding.decode(encoding.output_law.encode(mean) + encoding.slope(mean) * change)

    def of_values(self, values: Mapping[str, ArrayLike]) -> Array:
        """Return its value (n,), given each variable as (n,) or (n, cells)."""
        own = self._array(values)
        return _SUMMARIES[self.summary](own, axis=1) if self.summary else own

    def gradient(self, emulator: LinkedGaSP, value: Array, gradients: Gradients, inputs: Sequence[str]) -> Array:
        """Return its derivatives (n or 1, inputs) by the inputs' natural values, given its own `value` (n,)."""
        name = self.variable
        if name in emulator.inputs:
            return np.array([[float(name == other) for other in inputs]])
        if self.summary:
            _, by_coefficient = self._summary_and_slopes(gradients.known)
            return np.einsum("nk,nkd->nd", by_coefficient, gradients.coefficients(emulator.producer(name), name))
        return gradients.of[name] / gradients.known[name].encoding.slope(value)[:, None]

    def _array(self, values: Mapping[str, ArrayLike]) -> Array:
        return np.asarray(values[self.variable], dtype=str if self.is_text else float)

    def _summary_and_slopes(self, known: Known) -> tuple[Array, Array]:
        """Return a field's summary in natural units (n,), and its slopes (n, k) by the field's coefficients."""
        variable = known[self.variable]
        assert variable.cells
        encoding = variable.encoding
        values = encoding.decode(variable.cells.mean())
        patterns = patterns_of(variable.cells.field)
        if self.summary == "mean":
            return values.mean(axis=1), (1 / encoding.slope(values)) @ patterns.T / values.shape[1]
        cell = values.argmax(axis=1) if self.summary == "max" else values.argmin(axis=1)
        extreme = values[np.arange(len(cell)), cell]
        return extreme, patterns.T[cell] / encoding.slope(extreme)[:, None]


@dataclass(frozen=True, slots=True)
class _ClassTerm(_Term):
    """A class, by its own value. It is level between its jumps, so it has no slopes."""

    model: LatentOutput | None = None  # once it is fitted

    def linearised(self, points: Points, known: Known) -> Linearised:
        return Linearised(self.draws(points, known, {})[:, 0], {}, known)

    def draws(self, points: Points, known: Known, errors: Mapping[str, Array]) -> Array:
        assert self.model
        latents = [linearise_scalar(known, part).with_errors(errors) for part in self.model.parts(self.variable)]
        stacked = np.nan_to_num(np.stack(np.broadcast_arrays(*latents), axis=-1))
        positions = self.model.natural_from(stacked.reshape(-1, len(latents))).reshape(stacked.shape[:-1])
        return np.array(self.model.kind.choices, dtype=str if self.is_text else float)[positions.astype(int)]

    def gradient(self, emulator: LinkedGaSP, value: Array, gradients: Gradients, inputs: Sequence[str]) -> Array:
        return np.zeros((1, len(inputs)))


def _output_with_latent(emulator: LinkedGaSP, name: str) -> str | None:
    """Return the output that has a latent of this name, if any has."""
    outputs = (each for node in emulator.nodes.values() for each in node.latent_outputs.items())
    return next((output for output, model in outputs if name in model.parts(output)), None)


@dataclass(frozen=True, eq=False)
class Quantity:
    """A formula that has been checked against an emulator."""

    text: str  # what the user wrote, for messages
    tree: Expression
    terms: dict[str, _Term]  # by their names in the tree

    @classmethod
    def of(cls, emulator: LinkedGaSP, text: object) -> Quantity:
        """Read a formula, or the bare name of a variable, which need not be one that a formula could hold."""
        if not isinstance(text, str):
            raise EmulationError(f"The objective must be a variable's name or a formula, as text, not {text!r}.")
        names = (*emulator.inputs, *emulator.variables)
        tree = Expression.named(text) if text in names else parse(text, names=names)
        if tree.name in emulator.variables:
            _check_ordered(tree.name, emulator.encoding(tree.name))
        return cls.of_tree(emulator, tree, text)

    @classmethod
    def of_tree(cls, emulator: LinkedGaSP, tree: Expression, text: str) -> Quantity:
        """Check a formula that has been parsed. Messages quote the `text` that it came from."""
        terms: dict[str, _Term] = {}

        def as_term(part: Expression) -> Expression | None:
            term = _Term.read(emulator, part, text)
            if term is None:
                return None
            terms[term.key] = term
            return Expression.named(term.key)

        tree = substitute(tree, as_term)
        choices = {key: emulator.encoding(term.as_written.variable).choices or () for key, term in terms.items()}
        try:
            check_number(tree, choices)
        except ValueError as error:
            reason = str(error)
            for key, term in terms.items():
                reason = reason.replace(key, term.variable)
            raise EmulationError(
                f'Cannot read "{text[:80]}". {reason} Use arithmetic on the variables, as in a + 2 * y.'
            ) from None
        if not terms:
            raise EmulationError(f'"{text}" names no variable.')
        return cls(text, tree, terms)

    @property
    def variables(self) -> list[str]:
        """The inputs and the emulated variables that it reads."""
        return list(dict.fromkeys(term.latent_of or term.variable for term in self.terms.values()))

    @property
    def latents(self) -> list[str]:
        """The latents that it reads in place of their outputs."""
        return [term.variable for term in self.terms.values() if term.latent_of]

    def signs(self, emulator: LinkedGaSP) -> list[str]:
        """List the latents at whose zero it may jump."""
        outputs = [term.as_written.variable for term in self.terms.values() if not term.latent_of]
        return signs_upstream(emulator, [name for name in outputs if name not in emulator.inputs])

    @property
    def summaries(self) -> list[FieldSummary]:
        """Those of its `variables` that must be added to the emulator."""
        return [term.stands_for for term in self.terms.values() if term.stands_for]

    def linearised(self, points: Points, known: Known) -> Linearised:
        """Return its value at the points, with its slopes by the error sources. It is NaN where it is not finite."""
        terms = {key: term.linearised(points, known) for key, term in self.terms.items()}
        values = {key: term.mean for key, term in terms.items()}
        slopes: dict[str, Array] = {}
        for key, partial in self._partials(values).items():
            for source, slope in terms[key].slopes.items():
                slopes[source] = slopes.get(source, 0.0) + partial * np.nan_to_num(slope)
        return Linearised(self.of_terms(values), slopes, known)

    def of_terms(self, terms: Mapping[str, Array]) -> Array:
        """Return its value, given those of the numbers that it reads. It is NaN where it is not finite."""
        value = evaluate(self.tree, terms)
        return np.where(np.isfinite(value), value, np.nan)

    def gradient(self, emulator: LinkedGaSP, points: Points, gradients: Gradients, inputs: Sequence[str]) -> Array:
        """Return its derivatives (n, inputs) by the inputs' natural values."""
        values = {key: term.linearised(points, gradients.known).mean for key, term in self.terms.items()}
        total = np.zeros((count_of(points), len(inputs)))
        for key, partial in self._partials(values).items():
            total += partial[:, None] * self.terms[key].gradient(emulator, values[key], gradients, inputs)
        return total

    def real_value(self, run: Mapping[str, ArrayLike]) -> float:
        """Return its value in one run of the real system, which gives every variable."""
        values = {}
        for key, each in self.terms.items():
            term = each.as_written
            cells = np.asarray(run[term.variable], dtype=str if term.is_text else float)
            on_grid = cells[~np.isnan(cells)][None] if term.summary else cells
            values[key] = term.of_values({term.variable: on_grid})
        return evaluate(self.tree, values).item()

    def _partials(self, values: Mapping[str, Array]) -> dict[str, Array]:
        """Return the formula's derivative (n,) by each term, or zero where that is not finite."""
        if self.tree.name is not None:
            return {self.tree.name: np.ones(len(values[self.tree.name]))}
        partials = {key: derivative(self.tree, values, key) for key in values}
        return {key: np.where(np.isfinite(partial), partial, 0.0) for key, partial in partials.items()}


def _check_ordered(name: str, encoding: Encoding) -> None:
    """Refuse an objective whose values have no least or greatest."""
    if encoding.period:
        raise EmulationError(
            f'"{name}" is an angle, which has no least or greatest value. To bring it near a direction d, '
            f'maximise "cos(({name} - d) * 2 * pi / {encoding.period:g})".'
        )
    if encoding.choices and isinstance(encoding.choices[0], str):
        raise EmulationError(
            f'"{name}" is a class, which has no least or greatest value. '
            f'Optimise a number, subject to a constraint such as {name} == "{encoding.choices[0]}".'
        )


def _terms_of(quantities: Iterable[Quantity]) -> dict[str, _Term]:
    return {key: term for quantity in quantities for key, term in quantity.terms.items()}


def term_draws(
    quantities: Iterable[Quantity], points: Points, known: Known, errors: Mapping[str, Array]
) -> dict[str, Array]:
    """Return joint draws (n, draws) of all the numbers that these formulas read, given those of the sources' errors."""
    return {key: term.draws(points, known, errors) for key, term in _terms_of(quantities).items()}


def term_values(quantities: Iterable[Quantity], values: Mapping[str, ArrayLike]) -> dict[str, Array]:
    """Return the numbers (n,) that these formulas read, given each variable as (n,) or (n, cells)."""
    return {key: term.of_values(values) for key, term in _terms_of(quantities).items()}
