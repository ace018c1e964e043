"""Formulas in a system's variables, for objectives and constraints. A field stands as its max, min or mean."""

import ast
from collections.abc import Mapping
from dataclasses import dataclass
from difflib import get_close_matches
from typing import Any

import numpy as np

from ..._errors import EmulationError
from ..._expressions import arithmetic, parsed
from ..._graph import Gradients, LinkedGaSP
from ..._numerics import Array
from ..._sampling import Known, Linear, patterns_of, projected, scalar, squeezed

_SUMMARIES = ("max", "min", "mean")
_STEP = 1e-6  # relative, for the formula's own derivatives


@dataclass(frozen=True, slots=True)
class _Term:
    variable: str
    summary: str = ""


def _weights(known: Known, term: _Term) -> tuple[Array, Array]:
    """A field's summary in natural units (n,), and its slopes by the field's coefficients (n, k)."""
    cells = known[term.variable].cells
    assert cells
    encoding = known[term.variable].encoding
    values, patterns = encoding.decode(cells.mean()), patterns_of(cells.field)
    if term.summary == "mean":
        return values.mean(axis=1), (1 / encoding.slope(values)) @ patterns.T / values.shape[1]
    at = values.argmax(axis=1) if term.summary == "max" else values.argmin(axis=1)
    chosen = values[np.arange(len(at)), at]
    return chosen, patterns.T[at] / encoding.slope(chosen)[:, None]


def _natural(known: Known, term: _Term) -> Linear:
    """Its median, which is its mean on a linear scale."""
    if term.summary:
        value, onto = _weights(known, term)
        return squeezed(projected(known, term.variable, value[:, None], onto[:, None]))
    own, encoding = scalar(known, term.variable), known[term.variable].encoding
    value = encoding.decode(own.mean)
    return Linear(value, {name: slope / encoding.slope(value) for name, slope in own.slopes.items()}, known)


@dataclass(frozen=True, eq=False)
class Quantity:
    text: str
    tree: ast.expr
    terms: dict[str, _Term]  # by their names in the tree

    @classmethod
    def of(cls, emulator: LinkedGaSP, text: str, tree: ast.expr | None = None) -> "Quantity":
        known, terms = [*emulator.inputs, *emulator.variables], dict[str, _Term]()

        def named(term: _Term) -> ast.Name:
            if term.variable not in known:
                close = "".join(f' Did you mean "{name}"?' for name in get_close_matches(term.variable, known, 1))
                raise EmulationError(f'"{text}" names "{term.variable}", which is no variable.{close}')
            if isinstance(next(iter(emulator.encoding(term.variable).choices), 0), str):
                raise EmulationError(f'"{term.variable}" is text, so "{text}" cannot calculate with it.')
            if emulator.encoding(term.variable).dims and not term.summary:
                raise EmulationError(f'"{term.variable}" is a field. Write max({term.variable}), or its min or mean.')
            terms[key := f"{term.summary}({term.variable})"] = term
            return ast.Name(key)

        class Rewritten(ast.NodeTransformer):
            def visit_Name(self, node: ast.Name) -> ast.expr:
                return named(_Term(node.id))

            def visit_Call(self, node: ast.Call) -> ast.expr:
                match node:
                    case ast.Call(ast.Name(id=summary), [ast.Name(id=name)]) if summary in _SUMMARIES:
                        return named(_Term(name, summary if name in known and emulator.encoding(name).dims else ""))
                return ast.Call(node.func, [self.visit(each) for each in node.args], node.keywords)

        if not isinstance(text, str):
            raise EmulationError(f"A variable's name or a formula is needed, not {text!r}.")
        quantity = cls(
            text, Rewritten().visit(tree or (ast.Name(text) if text in known else parsed(text, "formula"))), terms
        )
        try:
            quantity._value(dict.fromkeys(terms, np.ones(1)))
        except ValueError:
            raise EmulationError(
                f'Cannot read "{text[:80]}". Use arithmetic on the variables, as in a + 2 * y.'
            ) from None
        if not terms:
            raise EmulationError(f'"{text}" names no variable.')
        return quantity

    @property
    def variables(self) -> list[str]:
        return list(dict.fromkeys(term.variable for term in self.terms.values()))

    def _value(self, values: Mapping[str, Array]) -> Array:
        with np.errstate(all="ignore"):  # where a formula is not a number, the point is ruled out
            return arithmetic(self.tree, values)

    def _partials(self, values: Mapping[str, Array]) -> dict[str, Array]:
        if isinstance(self.tree, ast.Name):
            return {self.tree.id: np.ones(len(values[self.tree.id]))}
        found = {}
        for key, value in values.items():
            step = _STEP * np.where(value != 0, np.abs(value), 1.0)
            with np.errstate(all="ignore"):
                change = self._value({**values, key: value + step}) - self._value({**values, key: value - step})
                found[key] = np.where(np.isfinite(change), change / (2 * step), 0.0)
        return found

    def _parts(self, points: Mapping[str, Any], known: Known) -> dict[str, Linear]:
        return {
            key: Linear(np.asarray(points[term.variable], dtype=float), {}, known)
            if term.variable in points
            else _natural(known, term)
            for key, term in self.terms.items()
        }

    def at(self, points: Mapping[str, Any], known: Known) -> Linear:
        parts = self._parts(points, known)
        values, slopes = {key: part.mean for key, part in parts.items()}, dict[str, Array]()
        for key, partial in self._partials(values).items():
            for name, slope in parts[key].slopes.items():
                slopes[name] = slopes.get(name, 0.0) + partial * np.nan_to_num(slope)
        value = self._value(values)
        return Linear(np.where(np.isfinite(value), value, np.nan), slopes, known)

    def exactly(self, values: Mapping[str, Any]) -> float:
        """At one point where every variable is known."""
        own = {
            key: getattr(np, f"nan{term.summary or 'mean'}")(np.asarray(values[term.variable], dtype=float))
            for key, term in self.terms.items()
        }
        return float(self._value(own))

    def gradient(
        self, emulator: LinkedGaSP, points: Mapping[str, Any], gradients: Gradients, inputs: list[str]
    ) -> Array:
        """(n, inputs), by their natural values."""
        known = gradients.known
        values = {key: part.mean for key, part in self._parts(points, known).items()}
        total = np.zeros((len(next(iter(values.values()))), len(inputs)))
        for key, partial in self._partials(values).items():
            if (name := self.terms[key].variable) in points:
                own = np.array([[float(name == each) for each in inputs]])
            elif self.terms[key].summary:
                coefficients = gradients.coefficients(emulator.producer(name), name)
                own = np.einsum("nk,nkd->nd", _weights(known, self.terms[key])[1], coefficients)
            else:
                own = gradients.of[name] / known[name].encoding.slope(values[key])[:, None]
            total += partial[:, None] * own
        return total


@dataclass(frozen=True, slots=True)
class Conditions:
    """Constraints on any variables."""

    margins: list[Quantity]  # that must not be negative
    equalities: list[Quantity]  # that must be zero
    others: list[str]  # on the inputs alone, and no plain comparison of numbers

    @classmethod
    def of(cls, emulator: LinkedGaSP, texts: Any) -> "Conditions":
        found = cls([], [], [])
        for text in [*emulator.constraints, *([texts] if isinstance(texts, str) else texts)]:
            if not isinstance(text, str):
                raise EmulationError(f'A constraint is text, such as "stress <= 200", not {text!r}.')
            found._add(emulator, text, parsed(text, "constraint"))
        return found

    def _add(self, emulator: LinkedGaSP, text: str, tree: ast.expr) -> None:
        names = {node.id for node in ast.walk(tree) if isinstance(node, ast.Name)}
        orders = (ast.Lt, ast.LtE, ast.Gt, ast.GtE)
        plain = isinstance(tree, ast.Compare) and all(isinstance(op, (*orders, ast.Eq)) for op in tree.ops)
        discrete = all(emulator.encoding(name).discrete for name in names & set(emulator.inputs))
        if isinstance(tree, ast.BoolOp) and isinstance(tree.op, ast.And):
            for part in tree.values:
                self._add(emulator, ast.unparse(part), part)
        elif not names & set(emulator.variables) and names & set(emulator.inputs) and (discrete or not plain):
            self.others.append(text)
        elif isinstance(tree, ast.Compare) and plain:
            for left, op, right in zip([tree.left, *tree.comparators], tree.ops, tree.comparators, strict=False):
                sides = (right, left) if isinstance(op, ast.Lt | ast.LtE) else (left, right)
                difference = parsed(" - ".join(f"({ast.unparse(side)})" for side in sides), "constraint")
                (self.equalities if isinstance(op, ast.Eq) else self.margins).append(
                    Quantity.of(emulator, text, difference)
                )
        else:
            raise EmulationError(f'Cannot read the constraint "{text[:80]}". Compare two sides, as in stress <= 200.')
