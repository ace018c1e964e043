"""Changing what runs are called, or whose code they count as made by, and putting such changes off.

Each of those bears on every run, so a replay of many would take the product of their numbers. They are put off and
combined, and each run is relabelled once: when an event next needs it, or else at the end of the replay.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from bisect import bisect_right
from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, Generic, NamedTuple, Protocol, Self, TypeVar

from simulators._support import Digest, same_code

from .._events import Assessed
from ._run import Aside, Run


class _Code(NamedTuple):
    digest: str | None
    revision: int | None  # None leaves a run's own


@dataclass(frozen=True, slots=True)
class Vouching:
    """The user's word, once or several times, that a simulator's runs count as made by its present code."""

    digest: str | None  # of the code the first time
    revision: int  # which the runs that were really made by that code are given
    later: Mapping[str | None, _Code] | None = None  # what becomes of each digest that the first time can give

    def of(self, run: Run) -> Run:
        code = self._applied_to(_Code(run.simulator, None))
        return replace(run, simulator=code.digest, revision=code.revision or run.revision)

    def then(self, other: "Vouching") -> "Vouching":
        given = {self._in_place_of(earlier) for earlier in (None, self.digest)}
        so_far = self.later or {digest: _Code(digest, None) for digest in given}
        return replace(self, later={digest: other._applied_to(code) for digest, code in so_far.items()})

    def _in_place_of(self, earlier: str | None) -> str | None:
        return str(Digest.read(self.digest).in_place_of(earlier)) if self.digest else None

    def _applied_to(self, code: _Code) -> _Code:
        digest = self._in_place_of(code.digest)
        revision = self.revision if same_code(code.digest, self.digest) else code.revision
        last = self.later[digest] if self.later else _Code(digest, None)
        return _Code(last.digest, last.revision or revision)


@dataclass(frozen=True, slots=True)
class Relabelling:
    """New names, by the old ones, and the vouchings by the new names of their simulators."""

    models: Mapping[str, str]
    variables: Mapping[str, str]
    vouchings: Mapping[str, Vouching]

    def then(self, other: "Relabelling") -> "Relabelling":
        """Return the one relabelling that does as this and then the other would."""
        vouchings = renamed(self.vouchings, other.models)
        for name, vouching in other.vouchings.items():
            vouchings[name] = vouchings[name].then(vouching) if name in vouchings else vouching
        return Relabelling(_chained(self.models, other.models), _chained(self.variables, other.variables), vouchings)

    def of(self, run: Run) -> Run:
        names = self.variables
        run = replace(
            run,
            model=self.models.get(run.model, run.model),
            use=run.use and self.models.get(run.use, run.use),
            point=run.point and renamed(run.point, names),
            context=run.context and renamed(run.context, names),
            expected=run.expected and renamed(run.expected, names),
            scales=run.scales and renamed(run.scales, names),
            **renamed_variables(run, names),
        )
        holds = not run.aside and run.ended_as != "withdrawn"
        return self.vouchings[run.model].of(run) if holds and run.model in self.vouchings else run

    def of_assessment(self, assessed: Assessed) -> Assessed:
        return replace(
            assessed,
            errors=renamed(assessed.errors, self.variables),
            noise=renamed(assessed.noise, self.variables),
            shares=renamed(assessed.shares, self.models),
        )


def renamed_variables(run: Run, names: Mapping[str, str]) -> dict[str, Any]:
    """Return the attributes of a run that hold its simulator's variables, under their new names, for `replace`."""
    return {
        "inputs": renamed(run.inputs, names),
        "outputs": renamed(run.outputs, names),
        "fixed": renamed(run.fixed, names),
        "holds": renamed(run.holds, names),
        "spare": renamed(run.spare, names),
        "assumed": frozenset(names.get(name, name) for name in run.assumed),
    }


def renamed(values: Mapping[str, Any], names: Mapping[str, str]) -> dict[str, Any]:
    """Return values under their new names. One that is renamed takes the place of any that had its new name."""
    taken = {names[name] for name in names if name in values}
    return {names.get(name, name): value for name, value in values.items() if name in names or name not in taken}


def _chained(first: Mapping[str, str], second: Mapping[str, str]) -> dict[str, str]:
    given = set(first.values())
    chained = {old: new for old, new in second.items() if old not in given}
    return chained | {old: second.get(new, new) for old, new in first.items()}


class _Combinable(Protocol):
    def then(self, other: Any) -> Self:
        """Return the one change that does as this and then another of its kind would."""


class RunChange(_Combinable, Protocol):
    def of(self, run: Run, aside: Aside | None) -> Run:
        """Return the run as changed. `aside` is the latest reason why it does not hold, if any."""


Change = TypeVar("Change", bound=_Combinable)


class Backlog(Generic[Change]):
    """The changes that are still owed to the items of a list that only grows."""

    def __init__(self) -> None:
        self._lengths: list[int] = []  # of the list at each change
        self._jumps: list[tuple[Change, int]] = []  # from each change on, and the first that is not included
        self._paid: dict[int, int] = {}  # for an item that has been asked about, the number of changes then

    def __bool__(self) -> bool:
        return bool(self._lengths)

    def add(self, change: Change, length: int) -> None:
        """Owe this to the first `length` items."""
        self._lengths.append(length)
        self._jumps.append((change, len(self._lengths)))

    def take(self, position: int) -> Change | None:
        """Return all that is owed to an item as one change, if anything is. The caller must apply it."""
        count = len(self._lengths)
        step = self._paid.get(position) or bisect_right(self._lengths, position)
        if step == count:
            return None
        self._paid[position] = count
        path = [step]
        while self._jumps[path[-1]][1] < count:
            path.append(self._jumps[path[-1]][1])
        # Each step of the way is made to lead straight to the end, so that no later item walks it again.
        owed = self._jumps[path.pop()][0]
        for earlier in reversed(path):
            owed = self._jumps[earlier][0].then(owed)
            self._jumps[earlier] = (owed, count)
        return owed
