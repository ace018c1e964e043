"""When two records are of the same run, and which of some runs a campaign has already.

Two records are of the same run if they name one simulator and agree in all that both of them state: inputs, outputs,
seed and constants. A field is a variable that is an array, and agrees only if each of its cells does. Units and grids
are the campaign's own, since values in others are refused before they get here. A run of an earlier revision is one
that has been set aside.

Files lose the last digits of numbers, so numbers agree if they are less than one unit apart in their 13th digit. Any
rounding would part some numbers that are as close as can be. So each number is given the name of the first one that
it agrees with, and runs are compared by those names.
"""

import hashlib
import math
from collections import defaultdict, deque
from collections.abc import Hashable, Iterable, Iterator, Sequence
from typing import TYPE_CHECKING, NamedTuple

from ..._stored import Arrays, Field, Inputs, Scalar, Succeeded
from .._events import ImportedRun
from ._run import Run

if TYPE_CHECKING:
    import numpy as np

# A spreadsheet keeps 15 digits, and the parser of pandas as few as 13.
_DIGITS = 13
# The logarithms of numbers that agree differ by less than this, with room for the rounding of a mean of them.
_REACH = 2 * 10.0 ** (1 - _DIGITS)
# Logarithms are filed in bins of this width. Few lie within reach of a second bin, and few others share a bin.
_BIN_WIDTH = 20 * _REACH
# Multiples of the golden ratio never repeat modulo 1, so they give each cell of a field a weight of its own.
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2

Known = frozenset[tuple[str, Hashable]]  # pairs of a variable's name and what its value is known by


class Identity(NamedTuple):
    """A run's simulator and values, in a form that can be compared and hashed. A failed run has no outputs."""

    simulator: str
    inputs: Known
    outputs: Known


def same_value(first: Scalar, second: Scalar) -> bool:
    """Return whether two numbers, texts or booleans agree. Only a float may have lost digits."""
    if first == second:
        return True
    if not (isinstance(first, float) and isinstance(second, float)):
        return False
    largest = max(abs(first), abs(second))
    if not largest < math.inf:
        return False
    return bool(abs(first - second) < 10.0 ** (math.floor(math.log10(largest)) + 1 - _DIGITS))


def _same_cells(first: "np.ndarray", second: "np.ndarray") -> bool:
    """Apply `same_value` to each cell of two arrays that have the same shape and mask."""
    import numpy as np

    differ = (first != second) & ~np.isnan(first)
    largest = np.maximum(abs(first[differ]), abs(second[differ]))
    return bool((abs(first[differ] - second[differ]) < 10.0 ** (np.floor(np.log10(largest)) + 1 - _DIGITS)).all())


class Identities:
    """Gives runs their identities. Only those that one such object has given can be compared."""

    def __init__(self, arrays: Arrays) -> None:
        self._arrays = arrays
        self._given: dict[int, tuple[object, Identity]] = {}  # a run is kept here, so that no other gets its address
        self._names: dict[tuple[str, float | Field], Hashable] = {}
        # The values that others are named after, by their variable, their signs and the bin of their logarithm.
        self._bins: dict[tuple[str, Hashable, int], list[Scalar]] = {}

    def of(self, run: Run | ImportedRun) -> Identity:
        """Return the identity of a run."""
        if id(run) not in self._given:
            self._given[id(run)] = (run, Identity(run.model, self.values(run.inputs), self.values(run.outputs)))
        return self._given[id(run)][1]

    def values(self, values: Inputs) -> Known:
        """Return some values in a form that is equal for any others that agree with them."""
        return frozenset([(name, self._known_as(name, value)) for name, value in values.items()])

    def _known_as(self, name: str, value: Scalar) -> Hashable:
        if not (isinstance(value, float | Field) and value):
            return value
        known = self._names.get((name, value))
        if known is None:
            first = self._first_to_agree(name, value)
            known = first.digest if isinstance(first, Field) else first
            self._names[name, value] = known
        return known

    def _first_to_agree(self, name: str, value: Scalar) -> Scalar:
        """Return an earlier value of this variable that agrees with this one, or else file and return this one."""
        signs, size = self._outline(value) if isinstance(value, Field) else (value > 0, math.log(abs(value)))
        for place in range(math.floor((size - _REACH) / _BIN_WIDTH), math.floor((size + _REACH) / _BIN_WIDTH) + 1):
            for earlier in self._bins.get((name, signs, place), ()):
                if self._agree(earlier, value):
                    return earlier
        self._bins.setdefault((name, signs, math.floor(size / _BIN_WIDTH)), []).append(value)
        return value

    def _agree(self, first: Scalar, second: Scalar) -> bool:
        if isinstance(first, Field):
            return _same_cells(self._arrays.load(first), self._arrays.load(second))
        return same_value(first, second)

    def _outline(self, field: Field) -> tuple[Hashable, float]:
        """Return what a field shares exactly with all that agree with it, and a weighted mean of its logarithms."""
        import numpy as np

        key = ("outline", field.digest)
        if key not in self._arrays.derived:
            cells = np.nan_to_num(self._arrays.load(field).ravel())
            signs = hashlib.sha256(np.sign(cells).astype(np.int8).tobytes()).digest()
            places = np.flatnonzero(cells)
            weights = 1 + places * _GOLDEN_RATIO % 1
            size = float(np.average(np.log(abs(cells[places])), weights=weights)) if len(places) else 0.0
            self._arrays.derived[key] = ((field.shape, field.mask, signs), size)
        outline: tuple[Hashable, float] = self._arrays.derived[key]
        return outline


def new_runs(recorded: Iterable[Run], offered: Sequence[ImportedRun], arrays: Arrays) -> list[ImportedRun]:
    """Return those of the offered runs that are not among the recorded ones. Equal runs are counted one by one."""
    matches = match_runs(recorded, offered, Identities(arrays))
    return [run for run, match in zip(offered, matches, strict=True) if match is None]


def match_runs(
    recorded: Iterable[Run], offered: Sequence[ImportedRun], identities: Identities, constants: Sequence[Inputs] = ()
) -> list[Run | None]:
    """Return, for each offered run, the recorded run that it is, or None if it is new.

    Each recorded run answers for one offered run, so a replicate beyond those recorded is new. Runs that count are
    taken first, then excluded ones, then those that are set aside. `constants` holds those that each offered run is
    known to have been made with, which may tell it from a run that is set aside.
    """
    simulators = {run.model for run in offered}
    finished = [run for run in recorded if run.ended_as in ("ok", "failed") and run.model in simulators]
    held = _Pool(sorted((run for run in finished if not run.aside), key=lambda run: not run.counts), identities)
    set_aside = _Pool((run for run in finished if run.aside), identities)

    matches: list[Run | None] = [None] * len(offered)
    if not finished:
        return matches
    records = [
        _record(identities, run, constants[index] if constants and set_aside else {})
        for index, run in enumerate(offered)
    ]
    # Records that state just the same things are paired first, so that one which states less cannot take their place.
    for pool, exactly in ((held, True), (held, False), (set_aside, False)):
        for index, record in enumerate(records):
            matches[index] = matches[index] or pool.take(record, exactly=exactly)
    return matches


class _Record(NamedTuple):
    """All that is stated of a run."""

    simulator: str
    succeeded: bool
    inputs: Known
    details: dict[tuple[str, str], Hashable]  # its outputs, seed and constants, each under its role and its name


_Form = frozenset[tuple[str, str]]  # which details a record states
_Site = tuple[str, bool, Known]  # the first three parts of a record

_OUTPUT = "output"
_CONSTANT = "constant"
_SEED = ("seed", "")


def _record(identities: Identities, run: Run | ImportedRun, constants: Inputs) -> _Record:
    identity = identities.of(run)
    details = {(_OUTPUT, name): value for name, value in identity.outputs}
    if constants:
        details |= {(_CONSTANT, name): value for name, value in identities.values(constants)}
    seed = next(iter(run.seed.values()), None) if isinstance(run, Run) else run.seed
    if seed is not None:
        details[_SEED] = seed
    succeeded = run.ended_as == "ok" if isinstance(run, Run) else isinstance(run.ending, Succeeded)
    return _Record(run.model, succeeded, identity.inputs, details)


class _Pool:
    """Recorded runs, each of which can be taken once. Taking one does not search through the others."""

    def __init__(self, runs: Iterable[Run], identities: Identities) -> None:
        self._sites: dict[_Site, dict[_Form, list[tuple[Run, _Record]]]] = defaultdict(dict)
        self._input_names: dict[str, set[frozenset[str]]] = defaultdict(set)
        self._indexes: dict[tuple[_Site, _Form, _Form], dict[Hashable, deque[Run]]] = {}
        self._taken: set[int] = set()
        for run in runs:
            record = _record(identities, run, run.made_with if run.aside else {})
            self._sites[record[:3]].setdefault(frozenset(record.details), []).append((run, record))
            # A run that lacks a newer input is made good by a row that has it, unless the run itself is not wanted.
            if _is_unwanted(run):
                self._input_names[run.model].add(frozenset(run.inputs))

    def __bool__(self) -> bool:
        return bool(self._sites)

    def take(self, record: _Record, *, exactly: bool) -> Run | None:
        """Take a run that agrees with this record. With `exactly`, the two must state the same outputs and seed."""
        for site in self._sites_of(record):
            forms = self._sites.get(site, {})
            own_form = frozenset(key for key in record.details if key[0] != _CONSTANT)
            for form in forms.keys() & {own_form} if exactly else forms:
                shared = form.intersection(record.details)
                if record.succeeded and not any(role == _OUTPUT for role, _ in shared):
                    continue
                queue = self._index(site, form, shared).get(_part(record, shared))
                while queue:
                    run = queue.popleft()
                    if run.id not in self._taken and (site[2] == record.inputs or _is_unwanted(run)):
                        self._taken.add(run.id)
                        return run
        return None

    def _sites_of(self, record: _Record) -> Iterator[_Site]:
        yield record[:3]
        for names in self._input_names.get(record.simulator, ()):
            if len(names) < len(record.inputs):
                yield record.simulator, record.succeeded, frozenset(pair for pair in record.inputs if pair[0] in names)

    def _index(self, site: _Site, form: _Form, shared: _Form) -> dict[Hashable, deque[Run]]:
        """Return the runs of one site and form, by the details that they share with another form."""
        key = (site, form, shared)
        if key not in self._indexes:
            index: dict[Hashable, deque[Run]] = defaultdict(deque)
            for run, record in self._sites[site][form]:
                index[_part(record, shared)].append(run)
            self._indexes[key] = index
        return self._indexes[key]


def _is_unwanted(run: Run) -> bool:
    """Return whether the user has excluded a run, or replaced the simulator that made it."""
    return run.excluded is not None or bool(run.aside and run.aside.final)


def _part(record: _Record, keys: _Form) -> Hashable:
    return frozenset((key, record.details[key]) for key in keys)
