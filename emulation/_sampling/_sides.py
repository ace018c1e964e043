"""Events of a class or a bound, as conditions on the latent GaSPs behind it.

Such an output is level over whole regions, so it gives a search no slope to follow. Its latents are smooth. All that is
needed of them is read from the output's *readout*, the exact formula that gives it from its latents.

A *sign* is a latent at whose zero an output jumps. A *margin* is above zero where an event happens.
"""

from __future__ import annotations

from collections.abc import Container, Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import ndtr, ndtri

from .._errors import EmulationError
from .._expressions import Expression, parse
from .._graph import LinkedGaSP
from .._numerics import EPS, Array
from ._given import did_you_mean
from ._linearised import Known, Linearised, linearise_scalar

_ZERO = Expression("Number", value=0)
_TINY = float(np.finfo(float).tiny)


def _readout(emulator: LinkedGaSP, name: str) -> Expression | None:
    """Return the readout of a variable, if it is a latent output that has been fitted."""
    model = emulator.producer(name).latent_outputs.get(name) if name in emulator.variables else None
    if not model:
        return None
    label = emulator.encoding(name).regime
    return parse(model.readout(name, label)[0], names=(*model.parts(name), *([label] if label else [])))


def _sign_asked(part: Expression) -> str | None:
    """Return the latent whose sign this part of a readout branches on, if it does."""
    if part.function != "where":
        return None
    condition = part.operands[0]
    return condition.operands[0].name if condition.operation == "Gt" and condition.operands[1] == _ZERO else None


def _signs_in(part: Expression) -> Iterator[str]:
    sign = _sign_asked(part)
    if sign:
        yield sign
    for operand in part.operands:
        yield from _signs_in(operand)


def signs_upstream(emulator: LinkedGaSP, names: Iterable[str]) -> list[str]:
    """List the signs at which any of these variables may jump. A count's scatter smooths over its own."""
    stepped = [name for name in sorted(emulator.upstream(names)) if not emulator.encoding(name).integer]
    readouts = filter(None, (_readout(emulator, name) for name in stepped))
    return list(dict.fromkeys(sign for readout in readouts for sign in _signs_in(readout)))


def clipped_latent(emulator: LinkedGaSP, name: str) -> str | None:
    """Return the latent that a variable equals wherever it is within its bounds, if there is one."""
    part = _readout(emulator, name)
    while part and part.function in ("minimum", "maximum"):
        part = part.operands[0]
    return part.name if part else None


def is_class(emulator: LinkedGaSP, name: str) -> bool:
    """Say whether a name is that of a class which a model gives."""
    return name in emulator.variables and bool(emulator.encoding(name).choices)


def class_positions(emulator: LinkedGaSP, name: str, given: object) -> list[int]:
    """Return the positions of one of a class's choices, or of a list of them."""
    choices = emulator.encoding(name).choices
    values = np.ravel(np.array(given, dtype=object)).tolist()
    for value in values or [given]:
        if value not in choices:
            suggestion = did_you_mean(str(value), map(str, choices))
            listed = ", ".join(map(repr, choices))
            raise EmulationError(f'"{name}" is a class, so it is one of {listed}, and not {value!r}.{suggestion}')
    return sorted({choices.index(value) for value in values})


class _Fork(NamedTuple):
    """A sign, and whether the event happens on each side of it."""

    sign: str
    negative: _Fork | bool
    positive: _Fork | bool


@dataclass(frozen=True, slots=True)
class ClassEvent:
    """That a class has one of some values. Its root is a boolean if no sign has any say in that."""

    root: _Fork | bool

    @classmethod
    def of(cls, emulator: LinkedGaSP, name: str, positions: Container[int]) -> ClassEvent | None:
        """Find the signs that decide it. The result is None if the class has not been fitted."""

        def pruned(part: Expression) -> _Fork | bool:
            sign = _sign_asked(part)
            if not sign:
                return int(part.value) in positions
            positive, negative = map(pruned, part.operands[1:])
            return positive if positive == negative else _Fork(sign, negative, positive)

        readout = _readout(emulator, name)
        return cls(pruned(readout)) if readout else None

    def condition(self) -> Expression:
        """Return it as comparisons of the signs with zero, joined by "And" and "Or"."""
        return _condition(self.root)

    def margin(self, known: Known) -> Linearised:
        """Return the sign that comes nearest to deciding it at each point, turned to be a margin.

        Its mean is moved so that its noise alone gives the chance that the noise of all the signs does.
        """
        assert isinstance(self.root, _Fork)
        signs = {name: linearise_scalar(known, name) for name in _forks_in(self.root)}
        margin = _deciding(self.root, signs)
        means = {name: sign.mean[:, None] for name, sign in signs.items()}
        return Linearised(self._with_noise(margin.mean[:, None], means, signs)[:, 0], margin.slopes, known)

    def drawn_margin(self, known: Known, errors: Mapping[str, Array]) -> Array:
        """Return the margin (n, draws) under draws of the sources' errors."""
        assert isinstance(self.root, _Fork)
        signs = {name: linearise_scalar(known, name) for name in _forks_in(self.root)}
        values = {name: sign.with_errors(errors) for name, sign in signs.items()}
        return self._with_noise(np.asarray(_margin(self.root, values)), values, signs)

    def _with_noise(self, margin: Array, values: Mapping[str, Array], signs: Mapping[str, Linearised]) -> Array:
        """Move margins (n, k) to allow for the noise of every sign, taken as independent."""
        assert isinstance(self.root, _Fork)
        noise = np.sqrt(_deciding(self.root, signs).noise)[:, None]
        if len(signs) == 1 or not noise.any():
            return margin
        scores = {name: values[name] / np.sqrt(sign.noise + _TINY)[:, None] for name, sign in signs.items()}
        chance = _chance(self.root, scores)
        is_in_doubt = (noise > 0) & (chance > 0) & (chance < 1 - EPS)
        return np.where(is_in_doubt, noise * ndtri(np.where(is_in_doubt, chance, 0.5)), margin)


def _forks_in(fork: _Fork | bool) -> list[str]:
    return [] if isinstance(fork, bool) else [fork.sign, *_forks_in(fork.negative), *_forks_in(fork.positive)]


def _condition(fork: _Fork | bool) -> Expression:
    """Write an event as a condition. A side on which it always happens is not ruled out of the other's condition."""
    if isinstance(fork, bool):
        return Expression("And" if fork else "Or")
    ways = []
    for comparison, own, other in (("LtE", fork.negative, fork.positive), ("GtE", fork.positive, fork.negative)):
        side = Expression(comparison, (Expression.named(fork.sign), _ZERO))
        ways.append(_condition(own) if other is True else Expression("And", (side, _condition(own))))
    return Expression("Or", tuple(ways))


def _margin(fork: _Fork | bool, values: Mapping[str, Array]) -> Array | float:
    """Return about how far the signs must move to stop the event or, below zero, to bring it about."""
    if isinstance(fork, bool):
        return np.inf if fork else -np.inf
    negative, positive = _margin(fork.negative, values), _margin(fork.positive, values)
    sign = values[fork.sign]
    on_either = np.maximum(np.minimum(-sign, negative), np.minimum(sign, positive))
    return np.maximum(on_either, np.minimum(negative, positive))


def _chance(fork: _Fork | bool, scores: Mapping[str, Array]) -> Array:
    if isinstance(fork, bool):
        return np.array(float(fork))
    score = scores[fork.sign]
    return ndtr(-score) * _chance(fork.negative, scores) + ndtr(score) * _chance(fork.positive, scores)


def _deciding(fork: _Fork, signs: Mapping[str, Linearised]) -> Linearised:
    """Pick at each point the sign that gives the margin, with each measured in its own standard deviations."""
    scores = {name: sign.mean / np.sqrt(sign.variance + sign.noise + _TINY) for name, sign in signs.items()}
    margin = _margin(fork, scores)
    picked = np.argmax([np.abs(score) == np.abs(margin) for score in scores.values()], axis=0)
    mean = np.zeros(len(picked))
    slopes: dict[str, Array] = {}
    for k, (name, sign) in enumerate(signs.items()):
        factor = np.where(scores[name] == margin, 1.0, -1.0) * (picked == k)
        mean += factor * sign.mean
        for source, slope in sign.slopes.items():
            slopes[source] = slopes.get(source, 0.0) + factor * slope
    return Linearised(mean, slopes, sign.known)
