"""Judging which of one simulator's runs are still true of it after an amendment.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

from collections.abc import Collection, Sequence
from dataclasses import dataclass

from simulators import Model, PythonFunction
from simulators._support import digests_differ, same_code, signature_of

from .._record import Run, constant_text, grid_of_key, is_same_constant
from .._stored import Field, Inputs, Scalar
from ._grids import Grids

REPLACED = "Its model was replaced."


def defaults_of(simulator: Model) -> Inputs:
    """Return the defaults of a simulator's Python function, where they are numbers, text or booleans."""
    adapter = simulator.adapter
    if not (isinstance(adapter, PythonFunction) and any(adapter.parameters().values())):
        return {}
    parameters = signature_of(adapter.function).parameters.values()
    return {each.name: each.default for each in parameters if isinstance(each.default, bool | int | float | str)}


@dataclass(frozen=True, slots=True)
class Verdict:
    """Why a run does not hold. Unless that is `final`, a later amendment may bring the run back."""

    reason: str
    final: bool = False
    remedy: tuple[str, ...] = ()  # the flags of `linkgasp amend` that would keep the run


@dataclass(frozen=True, slots=True, kw_only=True)
class Judge:
    """A simulator of the new system, its earlier runs, and what the user has said of them."""

    simulator: Model
    conditions: Inputs  # its constants and grids in the new system
    held: Sequence[str]  # the links that a cut of the new system holds at fixed values
    grids: Grids
    digest: str | None  # of its present code
    runs: Sequence[Run]  # translated to the new system
    replaced: bool
    kept: bool
    restored: bool  # this takes back the latest setting aside, if the simulator has had no run since
    # What the user has said of the runs that its `same_as` models brought to it.
    replaced_uses: Collection[str] = ()
    kept_uses: Collection[str] = ()

    @property
    def is_mixed(self) -> bool:
        """Whether the good runs and the present code are not all of the same code."""
        return digests_differ([self.digest, *(run.simulator for run in self.runs if run.status == "ok")])

    def verdicts(self) -> dict[int, Verdict]:
        """Return a verdict for each run that does not hold, by its id."""
        defaults = defaults_of(self.simulator)
        is_mixed = self.is_mixed
        restorable = self._latest_setting_aside()
        verdicts = {}
        for run in self.runs:
            is_restored = self.restored and (not run.aside or run.aside.since == restorable)
            # Where the runs come from several codes, replacing the simulator spares those of the present one.
            is_spared = is_mixed and same_code(run.simulator, self.digest)
            if run.aside and run.aside.final and not is_restored:
                verdict: Verdict | None = Verdict(run.aside.reason, final=True)
            elif (self.replaced and not is_spared) or (run.pooled and run.use in self.replaced_uses):
                verdict = Verdict(REPLACED, final=True)
            else:
                verdict = self._missing_values(run)
                if not (verdict or is_restored):
                    verdict = self._other_conditions(run, defaults) or self._other_labels(run)
            if verdict:
                verdicts[run.id] = verdict
        return verdicts

    def _latest_setting_aside(self) -> int | None:
        """Return `Aside.since` of the runs that were set aside last, unless the simulator has had a run since."""
        last_id = max((run.id for run in self.runs), default=0)
        return max((run.aside.since for run in self.runs if run.aside and run.aside.since > last_id), default=None)

    def _missing_values(self, run: Run) -> Verdict | None:
        """Find against a run that lacks one of the simulator's inputs, or all of its outputs."""
        missing = [name for name in self.simulator.inputs if name not in run.inputs]
        if missing:
            name = missing[0]
            if name in run.fixed:
                return Verdict(f'Its value of "{name}" is not one that the variable can have now.')
            return Verdict(f'It has no value of "{name}".', remedy=("--was", f"{name}=VALUE"))
        if run.ended_as == "ok" and not run.outputs:
            return Verdict("It has none of its model's outputs.")
        return None

    def _other_conditions(self, run: Run, defaults: Inputs) -> Verdict | None:
        """Find against a run that was made with other constants or grids than the simulator has now."""
        for name in {**run.fixed, **self.conditions}:
            was_accepted_before = name in run.holds and self._are_same(name, run.holds[name], self.conditions.get(name))
            if was_accepted_before:
                continue
            reason = self._difference(run, name, defaults)
            if reason:
                return Verdict(reason, remedy=("--restore", self.simulator.name))
        return None

    def _other_labels(self, run: Run) -> Verdict | None:
        """Find against a run whose fields would be labelled otherwise. No condition records that, so it is final."""
        field = self.grids.misfit(run)
        if not field:
            return None
        return Verdict(_other_coordinates(field), final=True, remedy=("--restore", self.simulator.name))

    def _difference(self, run: Run, name: str, defaults: Inputs) -> str | None:
        """Say how a run differs from the simulator in one condition, if it does. That is a constant or a grid."""
        then = defaults | run.fixed
        now = defaults | self.conditions
        grid = grid_of_key(name)
        if name in then and name in now:
            if self._are_same(name, then[name], now[name]):
                return None
            if grid:
                field, position = grid
                return None if self.grids.can_reorder(run, field, position) else _other_coordinates(field)
            return f'It was made with another value of "{name}" than {constant_text(now[name])}.'

        # Only one side has the condition. `keep` can settle this, though not a contradiction like those above.
        is_kept = self.kept or (run.pooled and run.use in self.kept_uses)
        if grid or (is_kept and not run.aside):
            return None
        if name in now:
            return f'It was made before the model had the constant "{name}".'
        return f'It was made with a value of "{name}", which the model no longer takes.'

    def _are_same(self, name: str, first: Scalar | None, second: Scalar | None) -> bool:
        if first is None or second is None or isinstance(first, Field):
            return first == second
        return is_same_constant(first, second, is_held=name in self.held)


def _other_coordinates(field: str) -> str:
    return f'It was made with other coordinates of "{field}".'
