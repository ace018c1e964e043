"""Where a formula is undefined or has no variance, and the warnings that say so."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass
from enum import Enum
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .._numerics import Array, Mask
from ._loops import format_point

# A chance below this is not worth a warning. It is that of a normal value 3.7 standard deviations out.
NEGLIGIBLE_CHANCE = 1e-4


class _Trouble(Enum):
    """What can be amiss with a formula, with the rest of a sentence that begins with the name of its output."""

    UNDEFINED = (
        "is undefined at {count} of {total} points, such as {point}. {reason} Predictions there are NaN. Keep the "
        "argument in range with max or where, or add runs if the emulator is wrong there."
    )
    MAY_BE_UNDEFINED = (
        "may be undefined at {count} of {total} points, with a chance of up to {chance} at {point}. {reason} "
        "Predictions there assume that it is defined, and any draw at which it is not is NaN. Put a variable that must "
        "be positive on a log scale, keep the argument in range with max, or add runs."
    )
    NO_VARIANCE = (
        "has no variance at {count} of {total} points, such as {point}, because {reason} may be zero there. Its "
        "variance is given as infinite. Its mean, and the models that read it, leave out the values near that zero, "
        "but its interval holds. Put a denominator that must be positive on a log scale, bound it with max, or add "
        "runs."
    )


class GapFinding(NamedTuple):
    """One trouble of one output, at `count` of the `total` points of one batch, and the worst of those points."""

    subject: str
    trouble: _Trouble
    count_found: int
    total: int
    chance: float = 0.0
    point: str = ""
    reason: str = ""


@dataclass(frozen=True, slots=True, eq=False)
class Gap:
    """The chances (n,) that one output of a formula is undefined, and that it is near each zero of a denominator."""

    model: str
    output: str
    undefined: Array
    near_poles: Mapping[Any, Array]  # by the model that divides, its line, and the step
    why_undefined: Callable[[int], str]  # at one of the points

    @property
    def defined(self) -> Mask:
        """Whether it has a chance of being defined, at each point."""
        return self.undefined < 1 - NEGLIGIBLE_CHANCE

    def findings(self, columns: Mapping[str, NDArray[Any]]) -> list[GapFinding]:
        """Return a finding for each trouble, even if no point has it, since other batches of points may."""
        subject = f'"{self.output}" of formula "{self.model}"'
        total = len(self.undefined)

        def finding(trouble: _Trouble, chances: Array, reason: Callable[[int], str]) -> GapFinding:
            count = int(np.count_nonzero(chances > NEGLIGIBLE_CHANCE))
            if not count:
                return GapFinding(subject, trouble, 0, total)
            row = int(chances.argmax())
            return GapFinding(subject, trouble, count, total, chances[row], format_point(columns, row), reason(row))

        near_any_pole = sum(self.near_poles.values(), np.zeros(total))
        return [
            finding(_Trouble.UNDEFINED, self.undefined * ~self.defined, self.why_undefined),
            finding(_Trouble.MAY_BE_UNDEFINED, self.undefined * self.defined, self.why_undefined),
            finding(_Trouble.NO_VARIANCE, near_any_pole * self.defined, self._nearest_pole),
        ]

    def _nearest_pole(self, row: int) -> str:
        model, line, _ = max(self.near_poles, key=lambda key: self.near_poles[key][row])
        return f"a denominator in the line {line}" + ("" if model == self.model else f' of formula "{model}"')


def all_defined(gaps: Iterable[Gap], count: int) -> Mask:
    """Say of each of `count` points whether every one of these outputs may be defined there."""
    defined = np.ones(count, dtype=bool)
    for gap in gaps:
        defined &= gap.defined
    return defined


def findings_of_gaps(gaps: Iterable[Sequence[Gap]], columns: Mapping[str, NDArray[Any]]) -> list[GapFinding]:
    """Return the findings of the gaps of some variables. One that several variables inherit counts once."""
    distinct = dict.fromkeys(gap for each in gaps for gap in each)
    return [finding for gap in distinct for finding in gap.findings(columns)]


def word_gaps(findings: Sequence[GapFinding]) -> list[str]:
    """Return one remark for each trouble that each output has, over all the batches."""
    by_trouble: dict[tuple[str, _Trouble], list[GapFinding]] = {}
    for finding in findings:
        by_trouble.setdefault((finding.subject, finding.trouble), []).append(finding)
    remarks = []
    for batches in by_trouble.values():
        worst = max(batches, key=lambda batch: batch.chance)
        if worst.count_found:
            rest = worst.trouble.value.format(
                count=sum(batch.count_found for batch in batches),
                total=sum(batch.total for batch in batches),
                chance=f"{100 * worst.chance:.{2 if worst.chance < 0.99 else 4}g}%",
                point=worst.point,
                reason=worst.reason,
            )
            remarks.append(f"{worst.subject} {rest}")
    return remarks
