"""The named lines of a formula, each of which may read those before it."""

import contextlib
import itertools
from collections.abc import Collection, Iterable, Iterator, Mapping

from ..spelling import advice_on_pasted
from ._parsing import read
from ._planning import Planner, check_words
from ._quoting import outside_quotes, respelt
from ._shapes import Kind
from ._steps import Plan
from ._tree import Expression, names_in, parts_of
from ._vocabulary import CONSTANTS, MOST_CHARACTERS_IN_ALL, MOST_DEPTH, MOST_LINES, LanguageError


class Lines:
    """Lines that have been read, and checked as far as they can be without the kinds of their inputs."""

    def __init__(self, texts: Mapping[str, str]) -> None:
        _check_size(texts)
        self.texts = dict(texts)
        self._trees: dict[str, Expression] = {}
        self._reads: dict[str, list[str]] = {}
        for name, text in self.texts.items():
            with self._blaming(name):
                self._read(name, text)

    def _read(self, name: str, text: str) -> None:
        tree = read(text, [constant for constant in CONSTANTS if constant in self._trees])
        if tree.operation == "Unreadable" and len(text) > MOST_DEPTH and not tree.operands:
            pasted = advice_on_pasted(outside_quotes(text))
            raise LanguageError(pasted or f"It cannot be read, or is more than {MOST_DEPTH} operations deep.")
        check_words(tree)
        self._reads[name] = names_in(tree)
        for other in self._reads[name]:
            if other in self.texts and other not in self._trees:
                problem = "itself" if other == name else f'"{other}", which comes later'
                raise LanguageError(f"It reads {problem}. A line may read only inputs and the lines before it.")
        self._trees[name] = tree

    @contextlib.contextmanager
    def _blaming(self, name: str) -> Iterator[None]:
        """Name the line in any refusal."""
        try:
            yield
        except LanguageError as error:
            raise LanguageError(
                f"Cannot use the line {self.shown(name)}. {error}", error.misspelt, error.known
            ) from None

    def shown(self, name: str) -> str:
        """A line as a message quotes it."""
        text = " ".join(self.texts[name][:200].split())
        return f'"{name[:60]} = {text if len(text) <= 80 else text[:77] + "..."}"'

    @property
    def outputs(self) -> tuple[str, ...]:
        """The lines that are outputs unless others are chosen."""
        return tuple(name for name in self.texts if not name.startswith("_"))

    def free_names(self, outputs: Iterable[str]) -> tuple[str, ...]:
        """The names that these lines need and no line gives, in order of first use."""
        names = (name for line in self._needed(outputs) for name in self._reads[line])
        return tuple(dict.fromkeys(name for name in names if name not in self.texts))

    def _needed(self, outputs: Iterable[str]) -> list[str]:
        """These lines and all that they read, in order."""
        needed = set(outputs)
        unknown = sorted(needed - self.texts.keys())
        if unknown:
            raise LanguageError(f'The formula has no line "{unknown[0]}".', unknown[0], self.texts)
        for name in reversed(self.texts):
            if name in needed:
                needed.update(self._reads[name])
        return [name for name in self.texts if name in needed]

    def check_constants(self, variables: Collection[str]) -> None:
        """Refuse a constant of the language that has the name of one of these variables, since either may be meant."""
        doubtful = [name for name in CONSTANTS if name in variables and name not in self.texts]
        for name, line in itertools.product(doubtful, self.texts):
            if Expression("Constant", value=name) in parts_of(self._trees[line]):
                with self._blaming(line):
                    raise LanguageError(
                        f'"{name}" is a variable and a constant. Write `{name}` in backticks for the variable, '
                        f"or {CONSTANTS[name]} for the constant."
                    )

    def plan(
        self,
        outputs: Collection[str],
        kinds: Mapping[str, Kind],
        constants: Mapping[str, object],
        declared: Mapping[str, tuple[str, ...]],
    ) -> Plan:
        """The steps that give these lines, from inputs of these `kinds`. Some lines' dimensions may be `declared`."""
        planner = Planner(kinds, constants)
        results = {}
        for name in self._needed(outputs):
            with self._blaming(name):
                results[name] = planner.line(name, self._trees[name], declared.get(name, ()))
        return planner.steps.plan({name: results[name] for name in outputs})

    def renamed(self, new_names: Mapping[str, str]) -> dict[str, str]:
        """The texts with some lines and free names replaced, and their spacing kept."""
        names = [*self.free_names(self.texts), *self.texts]
        changed = {name: new_names[name] for name in names if new_names.get(name, name) != name}
        if len({changed.get(name, name) for name in names}) < len(names):
            raise LanguageError("The new names would give two of the formula's values the same name.")
        texts: dict[str, str] = {}
        hiding = {old: new for old, new in changed.items() if new in CONSTANTS}
        for name, text in self.texts.items():
            own = hiding | {old: changed[old] for old in self._reads[name] if old in changed}
            hidden = [constant for constant in CONSTANTS if constant in self.texts and constant in self._reads[name]]
            texts[changed.get(name, name)] = respelt(text, own, (), variables=hidden) if own else text
        return texts


def _check_size(texts: Mapping[str, str]) -> None:
    if not texts:
        raise LanguageError('A formula needs at least one line, as in Formula(area="width * height").')
    if len(texts) > MOST_LINES:
        raise LanguageError(f"A formula may have at most {MOST_LINES:,} lines, and this has {len(texts):,}.")
    for name, text in texts.items():
        if not isinstance(name, str) or not name.strip():
            raise LanguageError(f"The name of a formula's line must be text, and not {repr(name)[:60]}.")
        if not isinstance(text, str):
            raise LanguageError(
                f'The line "{name[:60]}" must be text in quotes, and not of type {type(text).__name__}.'
            )
    size = sum(len(name) + len(text) for name, text in texts.items())
    if size > MOST_CHARACTERS_IN_ALL:
        raise LanguageError(f"A formula may have at most {MOST_CHARACTERS_IN_ALL:,} characters, and this has {size:,}.")


def kinds_of(
    names: Iterable[str],
    dims: Mapping[str, Iterable[str]],
    shapes: Mapping[str, Iterable[int | None]],
    choices: Mapping[str, Iterable[object]],
) -> dict[str, Kind]:
    """The kinds of these inputs, from what is known of them before they have values."""
    kinds = {}
    for name in names:
        own = tuple(dims.get(name, ()))
        values = tuple(choices.get(name, ()))
        shape = tuple(shapes.get(name) or [None] * len(own))
        kinds[name] = Kind(own, shape, any(isinstance(value, str) for value in values), values)
    return kinds
