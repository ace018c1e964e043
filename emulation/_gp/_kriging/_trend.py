"""Trends: a constant, linear terms, and basis functions of the exact inputs."""

import ast
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ..._errors import EmulationError
from ..._expressions import FUNCTIONS, arithmetic, parsed
from ..._numerics import Array, Indices, finite

Term = str | Callable[[Array], ArrayLike]
TrendLike = Term | Sequence[Term]

_LARGEST = 1e300  # of a basis function, whose sum over the runs must be a float


def terms_of(trend: TrendLike) -> tuple[Term, ...]:
    terms = tuple(trend) if isinstance(trend, Sequence) and not isinstance(trend, str) else (trend,)
    for term in terms:
        if not isinstance(term, str) and not callable(term):
            raise EmulationError(f'A trend is "constant", "linear", a formula or a function, not {term!r}.')
    return terms


def renamed(term: Term, names: Mapping[str, str]) -> Term:
    if callable(term) or term in ("constant", "linear"):
        return term
    return names.get(term) or re.sub(r"\b[^\W\d]\w*\b(?!\s*\()", lambda word: names.get(word[0], word[0]), term)


def _formula(text: str, columns: Mapping[str, Array]) -> Any:
    tree = parsed(text, "trend")
    try:
        with np.errstate(all="ignore"):  # the caller refuses values that are not finite
            return arithmetic(tree, columns)
    except ValueError:
        raise EmulationError(
            f'Cannot read the trend "{text}". Use "constant", "linear", or arithmetic on '
            f"{', '.join(columns)} with {', '.join(FUNCTIONS)}."
        ) from None


def check_formulas(trend: TrendLike, names: Sequence[str], uncertain: Sequence[int], x: Array) -> None:
    for term in terms_of(trend):
        if isinstance(term, str) and term not in ("constant", "linear", *names):
            values = np.broadcast_to(_formula(term, dict(zip(names, x.T, strict=True))), len(x))
            read = {node.id for node in ast.walk(ast.parse(term.strip())) if isinstance(node, ast.Name)}
            for name in (names[k] for k in uncertain if names[k] in read):
                raise _not_linear(name)
            for point in x[~np.isfinite(values)]:
                where = ", ".join(f"{name}={value:g}" for name, value in zip(names, point, strict=True) if name in read)
                raise EmulationError(
                    f'The trend "{term}" is not finite at {where or "any point"}. Change it, or narrow the range.'
                )


def _not_linear(name: str) -> EmulationError:
    return EmulationError(
        f'The trend is not linear in "{name}", which is uncertain. Basis functions may read exact inputs only.'
    )


def _columns(x: Array, linear: Sequence[int], others: Sequence[Term], names: Sequence[str]) -> Array:
    blocks = [x[:, list(linear)]]
    for term in others:
        raw = term(x) if callable(term) else _formula(term, dict(zip(names, x.T, strict=True)))
        values = finite(raw, f"The trend {getattr(term, '__name__', term)!r}")
        if (np.abs(values) > _LARGEST).any():
            raise EmulationError(f"The trend {getattr(term, '__name__', term)!r} is beyond {_LARGEST:g}. Rescale it.")
        values = np.full(len(x), values) if values.ndim == 0 else values
        if values.ndim > 2 or len(values) != len(x):
            raise EmulationError(f"A trend function must return shape (n,) or (n, k), not {values.shape}.")
        blocks.append(values if values.ndim == 2 else values[:, None])
    return np.hstack(blocks)


def _independent(columns: Array) -> list[int]:
    """The centred columns, in order, that those before them do not explain."""
    kept: list[int] = []
    basis = np.empty((len(columns), 0))
    for index, column in enumerate(columns.T):
        rest = column - basis @ (basis.T @ column)
        rest -= basis @ (basis.T @ rest)
        if np.linalg.norm(rest) > 1e-7:
            kept.append(index)
            basis = np.column_stack([basis, rest / np.linalg.norm(rest)])
    return kept


@dataclass(frozen=True, slots=True, eq=False)
class Basis:
    """h(x): a one, then the trend's columns, scaled to the runs. Collinear columns are left out."""

    names: tuple[str, ...]
    linear: tuple[int, ...]
    others: tuple[Term, ...]
    kept: Indices
    centre: Array
    scale: Array

    @classmethod
    def on(cls, x: Array, trend: TrendLike, names: tuple[str, ...]) -> "Basis":
        terms = [term for term in terms_of(trend) if term != "constant"]
        linear = tuple(k for k, name in enumerate(names) if "linear" in terms or name in terms)
        others = tuple(term for term in terms if term != "linear" and term not in names)
        columns = _columns(x, linear, others, names)
        centre, scale = columns.mean(axis=0), spans(columns)
        scale[scale == 0] = np.inf
        kept = np.array(_independent((columns - centre) / scale), dtype=np.int64)
        return cls(names, linear, others, kept, centre[kept], scale[kept])

    def kept_on(self, x: Array) -> "Basis":
        """The same trend, on other runs."""
        return Basis.on(x, [*(self.names[k] for k in self.linear), *self.others], self.names)

    @property
    def size(self) -> int:
        return 1 + len(self.kept)

    def __call__(self, x: Array) -> Array:
        h = np.ones((len(x), self.size))
        if self.size > 1:
            h[:, 1:] = (_columns(x, self.linear, self.others, self.names)[:, self.kept] - self.centre) / self.scale
        return h

    def slopes(self) -> Array:
        """The derivative of the linear columns of h by each input, of shape (p, q)."""
        slopes = np.zeros((len(self.names), self.size))
        for position, column in enumerate(self.kept):
            if column < len(self.linear):
                slopes[self.linear[column], 1 + position] = 1 / self.scale[position]
        return slopes

    def slopes_at(self, x: Array, columns: Sequence[int]) -> Array:
        """The derivative of h by these inputs, of shape (n, columns, q). A formula's is taken by differences."""
        slopes = np.tile(self.slopes()[list(columns)], (len(x), 1, 1))
        curved = np.flatnonzero(np.r_[False, self.kept >= len(self.linear)])
        for j, k in enumerate(columns) if len(curved) else ():
            step = 1e-6 * np.where(x[:, [k]] != 0, np.abs(x[:, [k]]), 1.0) * np.eye(x.shape[1])[k]
            slopes[:, j, curved] = ((self(x + step) - self(x - step)) / (2 * step[:, [k]]))[:, curved]
        return slopes

    def require_exact(self, x: Array, uncertain: Sequence[int]) -> None:
        """Refuse basis functions that read an uncertain input: Theorem 3.1 does not cover them."""
        for k in uncertain if self.others else ():
            moved = x.copy()
            moved[:, k] = np.roll(x[:, k], 1)
            if not (_columns(x, (), self.others, self.names) == _columns(moved, (), self.others, self.names)).all():
                raise _not_linear(self.names[k])


def spans(x: Array) -> Array:
    """Each column's span, or zero where the column varies by rounding error alone."""
    span = np.ptp(x, axis=0)
    return np.where(span > 16 * np.spacing(np.abs(x).max(axis=0)), span, 0.0)
