"""What the initial design feeds back into a loop. Each of its rows makes one sweep round the loop.

The rows come in four waves. The first starts from the guesses. A *full step* leads from a guess to what a row of that
wave gave back. The later waves take ever more of a full step, for as long as the models answer calmly, because a full
step can be far too much for a loop of high gain.

A field is a variable that is an array. An amendment is a recorded change to the system or the settings. A use is a
simulator's place in the graph.
"""

from bisect import bisect_right
from collections.abc import Sequence
from dataclasses import dataclass, field

from ..._record import State
from ..._stored import Inputs, Scalar
from .._space import can_be_between

# The first wave has one row in this many, and at least two, so that its steps can differ.
_ROWS_PER_FIRST_WAVE_ROW = 4
# Each of the two middle waves has one row in this many, which leaves half of the design for the last.
_ROWS_PER_MIDDLE_WAVE_ROW = 8

# The fraction of a full step that each middle wave takes. Each wave goes about six times as far as the one before.
_MIDDLE_STEPS = (1 / 32, 1 / 6)
# The fractions that the rows of the last wave take in turn.
_LAST_STEPS = (1.0, 1.0, 0.5)
# After a wave that was answered wildly, the rows take these fractions of that wave's step in turn.
_RETREATS = (0.5, 0.25, 0.75)

# An answer is wild if it moves a variable this many times as far as the largest full step.
_WILD = 10.0
# A value is absurd, and is passed to no model, if it is off by this many times the largest that earlier waves made.
_ABSURD = 1000.0


@dataclass(slots=True)
class RowSoFar:
    """What has become of one row of the initial design."""

    made: Inputs = field(default_factory=dict)  # the outputs of its runs and its formulas
    fed_back: Inputs = field(default_factory=dict)  # the starting values that its runs were sent
    lost: set[str] = field(default_factory=set)  # the models that have no result in it, and will have none
    lacking: set[str] = field(default_factory=set)  # outputs that an amendment added after its runs


class Sweeps:
    """The rows of the initial design, each of whose starting values follow from the rows of earlier waves."""

    def __init__(self, state: State) -> None:
        self._state = state
        self.rows: list[RowSoFar] = []  # the caller adds and fills them in order
        size = state.settings.initial
        first = max(size // _ROWS_PER_FIRST_WAVE_ROW, min(2, size))
        middle = max(size // _ROWS_PER_MIDDLE_WAVE_ROW, 1)
        self._wave_starts = [0, first, first + middle, first + 2 * middle]

    def start(self, name: str, row: int) -> Scalar | None:
        """The value of a variable that is fed back in this row, or None until the earlier waves have answered."""
        guess = self._state.guess(name)
        if self._wave_of(row) == 0:
            return guess
        first_results = self._results(0, name)
        if not first_results:
            return guess
        # These are never scaled, but are sent as a real run made them.
        if name in self._state.system.fields or not can_be_between(self._state, name):
            return first_results[row % len(first_results)]
        full_steps = [result - guess for result in first_results if result is not None]
        if len(full_steps) < len(first_results):
            return None
        step = self._step(name, row, guess, full_steps)
        return None if step is None else guess + step

    def is_absurd(self, name: str, row: int) -> bool:
        """Whether a number that a loop's model made in this row is out of all proportion to the earlier waves'."""
        value = self.rows[row].made.get(name)
        earlier_rows = self.rows[: self._wave_starts[self._wave_of(row)]]
        earlier = [each.made[name] for each in earlier_rows if name in each.made]
        if not (earlier and isinstance(value, float)):
            return False
        size = max(map(abs, earlier)) or abs(value)
        return abs(value - earlier[0]) > _ABSURD * size

    def _step(self, name: str, row: int, guess: float, full_steps: Sequence[float]) -> float | None:
        """How far from the guess a row after the first wave starts, or None if that is not known yet."""
        wave = self._wave_of(row)
        largest = max(full_steps, key=abs)
        for earlier, fraction in enumerate(_MIDDLE_STEPS[: wave - 1], start=1):
            if None in self._results(earlier, name):
                return None
            rows = [each for each in self._rows_in(earlier) if name in each.made]
            moves = [each.made[name] - each.fed_back.get(name, guess) for each in rows]
            if not moves or max(map(abs, moves)) > _WILD * abs(largest):
                return fraction * _RETREATS[row % len(_RETREATS)] * full_steps[row % len(full_steps)]

        turn = row - self._wave_starts[wave]
        full_step = full_steps[turn % len(full_steps)]
        if wave > len(_MIDDLE_STEPS):
            return _LAST_STEPS[turn % len(_LAST_STEPS)] * full_step
        # The first row of a middle wave takes the largest step, so that any wild answer shows there.
        return _MIDDLE_STEPS[wave - 1] * (largest if turn == 0 else full_step)

    def _wave_of(self, row: int) -> int:
        return bisect_right(self._wave_starts, row) - 1

    def _rows_in(self, wave: int) -> list[RowSoFar]:
        return self.rows[self._wave_starts[wave] : self._wave_starts[wave + 1]]

    def _results(self, wave: int, name: str) -> list[Scalar | None]:
        """The usable values of a variable that a wave has made, with None for each row that may yet make one."""
        maker = self._state.system.producers[name]
        results: list[Scalar | None] = []
        for row in self._rows_in(wave):
            if maker in row.lost or name in row.lacking:
                continue
            if name not in row.made:
                results.append(None)
            elif not self._state.off_scale_reasons({name: row.made[name]}):
                results.append(row.made[name])
        return results
