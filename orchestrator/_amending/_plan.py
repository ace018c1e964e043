"""From the study as it now is to the one event that amends the journal."""

import shlex
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import Any

import numpy as np

from emulation._support import Goal
from simulators import Choice, Input, System, hint

from .._design import check_settings, checked_goal, make_design
from .._errors import CampaignError, shown
from .._fitting import roots
from .._record import (
    Amended,
    Completed,
    Crossing,
    Event,
    Points,
    Run,
    SetAside,
    State,
    conditions,
    differences,
    doubtful_changes,
    renamed,
    system_changes,
)
from .._stored import Inputs
from ._folders import folder_of, recovered, results_on_disk
from ._names import renames
from ._preview import Amendment
from ._truth import REPLACED, Judge, Verdict, defaults_of

_FOR_AN_INPUT, _FOR_A_CHOICE, _FOR_A_RANGE = 4, 3, 2  # runs to explore one that is new
_WIDER = 0.1  # of a range


@dataclass(frozen=True, slots=True, kw_only=True)
class Wishes:
    """The arguments of `Campaign.amend`."""

    system: System
    settings: Mapping[str, Any] = field(default_factory=dict)
    candidates: int | Points | None = None
    replace: Sequence[str] = ()
    keep: Sequence[str] = ()
    restore: Sequence[str] = ()
    rename: Mapping[str, str] = field(default_factory=dict)
    was: Inputs = field(default_factory=dict)
    goal: Any = None
    has_code: bool = True  # otherwise the system is the journal's own, and says nothing of the simulators


def _check(wishes: Wishes) -> None:
    system = wishes.system
    for name in (name for name in (*wishes.replace, *wishes.keep, *wishes.restore) if name not in system.models):
        raise CampaignError(f'There is no model "{name}". {hint(name, system.models)}')
    for name in set(wishes.replace) & {*wishes.keep, *wishes.restore}:
        raise CampaignError(f'Model "{name}" cannot be both replaced and kept.')
    read = [name for model in system.models.values() for name in (*model.inputs, *model.constants)]
    for name, value in wishes.was.items():
        if name not in read:
            raise CampaignError(f'No model reads "{name}". {hint(name, read)}')
        if not isinstance(value, bool | int | float | str):
            raise CampaignError(f'"{name}" can only have been one number or choice, not {value!r}.')


class _Plan:
    def __init__(self, state: State, wishes: Wishes) -> None:
        self.state, self.wishes, self.system, before = state, wishes, wishes.system, state.system
        self.names = renames(
            before, self.system, wishes.rename, {*wishes.replace, *wishes.keep, *wishes.restore}, wishes.was
        )
        self.settings = state.settings.amended(self.system, wishes.settings, self.names.model, self.names.variable)
        self.notes = doubtful_changes(before, self.system, self.names)
        check_settings(self.system, self.settings)
        self.crossing = Crossing(before, self.system, self.names, {})
        self.crossing = replace(
            self.crossing, was={name: was for name in self.system.models if (was := self._was(name))}
        )
        self.runs = list(map(self.crossing.run, state.runs))
        known = renamed(state.simulators, self.names.model)
        digests = {name: m.digest() if wishes.has_code else known.get(name) for name, m in self.system.models.items()}
        self.simulators = {name: digest for name, digest in digests.items() if digest}
        self.judges = {
            name: Judge(
                model,
                conditions(self.system, name),
                [run for run in self.runs if run.model == name and run.ended_as != "withdrawn"],
                digests[name],
                name in wishes.replace,
                name in wishes.keep,
                name in wishes.restore,
            )
            for name, model in self.system.models.items()
        }

    def _was(self, name: str) -> Inputs:
        """What the user says that earlier runs had for an input that is new to them, or else its default."""
        model, old = self.system.models[name], self.crossing.origins.get(name)
        had = {self.names.read(old, v) for v in self.state.system.models[old].inputs} if old else set(model.inputs)
        had |= {self.names.read(old, v) for v in self.state.system.models[old].constants} if old else set()
        implied = {v: value for v, value in defaults_of(model).items() if v in model.inputs and v not in had}
        given = {v: value for v, value in self.wishes.was.items() if v in (*model.inputs, *model.constants)}
        for v in (v for v in given if v in model.inputs and self.crossing.admitted(v, given[v]) is None):
            raise CampaignError(f'"{v}" cannot have been {given[v]!r}: it is {self.system.inputs.get(v, "a number")}.')
        if (implied := {v: implied[v] for v in implied if v not in given}) and name not in self.wishes.replace:
            self.notes.append(
                f'Earlier runs of "{name}" are taken to have had its function\'s default, {shown(implied)}.'
            )
        return implied | given

    @cached_property
    def verdicts(self) -> dict[int, Verdict]:
        found = {id: verdict for judge in self.judges.values() for id, verdict in judge.verdicts().items()}
        for run, old in zip(self.runs, self.state.runs, strict=True):
            taken = old.model not in self.state.system.models and run.model in self.names.models.values()
            if run.model not in self.system.models or taken:
                found[run.id] = Verdict("Its model was removed.", taken or bool(run.aside and run.aside.final))
            elif run.status == "pending" and not run.asked:
                found |= self._pending(run, old, found.get(run.id))
        for old in (self.state.runs[id] for id in found if self.state.runs[id].status == "pending"):
            if not old.asked and folder_of(self.state, old).is_running():
                raise CampaignError(
                    f'Run {old.id} of "{old.model}" is still going, and nothing was amended. Wait for it to end.'
                )
        return found

    def _pending(self, run: Run, old: Run, verdict: Verdict | None) -> dict[int, Verdict]:
        """A driver's run goes on only if its folder keeps its name, its result would fit, and it is still wanted."""
        before, model = self.state.system.models[old.model], self.system.models[run.model]
        same = folder_of(self.state, run) == folder_of(self.state, old)
        same &= (before.outputs, before.seed, before.fields) == (model.outputs, model.seed, model.fields)
        spans = {v: span for v, span in self.system.inputs.items() if v in run.inputs and isinstance(span, Input)}
        inside = not verdict and all(span.low <= run.inputs[v] <= span.high for v, span in spans.items())
        wanted = inside and set(self.system.constraints) <= set(self.state.system.constraints)
        goes_on = same and (wanted or (not verdict and folder_of(self.state, old).is_running()))
        return {} if goes_on else {run.id: verdict or Verdict("It was given up.")}

    def _design(self) -> dict[str, Points]:
        """The rows stay as they were if nothing that they were drawn from has changed."""
        state, system, settings = self.state, self.system, self.settings
        roundings = {name: rounding for name, model in system.models.items() if (rounding := model.rounding())}
        design = make_design(System.described(system.describe()), settings, roundings)
        inputs = renamed(state.system.inputs, self.names.variable)
        if (state.settings.seed, state.settings.initial) != (settings.seed, settings.initial):
            return design
        if settings.independent is not None or state.settings.independent is not None:
            alike = (inputs, state.settings.independent) == (system.inputs, settings.independent)
            alike &= state.system.constraints == system.constraints and self.names.variables == {}
            kept = (name for name in system.models if alike and self.crossing.is_wired_alike(name))
            return design | {name: state.design[self.crossing.origins[name]] for name in kept}
        old = renamed({v: column for each in state.design.values() for v, column in each.items()}, self.names.variable)
        same = {v: old[v] for v, span in system.inputs.items() if v in old and span == inputs.get(v)}
        if system.constraints and (
            state.system.constraints != system.constraints or same.keys() != system.inputs.keys()
        ):
            return design
        return {name: {v: same.get(v, column) for v, column in own.items()} for name, own in design.items()}

    def _candidates(self) -> int | Points | None:
        """The user's own are kept as far as they are still points of the domain."""
        if self.wishes.candidates is not None or not isinstance(self.state.candidates, dict):
            return self.wishes.candidates or self.state.candidates
        own, inputs = renamed(self.state.candidates, self.names.variable), self.system.inputs
        if missing := [name for name in inputs if name not in own]:
            raise CampaignError(
                f'The campaign\'s candidates have no "{missing[0]}", and nothing was amended. Give new candidates, '
                "or a number of them, such as 1024, to score fresh points."
            )
        points = {v: [self.crossing.admitted(v, value) for value in own[v]] for v in inputs}
        inside = [
            [x is not None and (isinstance(span, Choice) or span.low <= x <= span.high) for x in points[v]]
            for v, span in inputs.items()
        ]
        rows = np.flatnonzero(np.all(inside, axis=0))
        rows = rows[
            np.broadcast_to(self.system.allows({v: np.array([points[v][k] for k in rows]) for v in inputs}), len(rows))
        ]
        if not len(rows):
            raise CampaignError("None of the candidates is in the new domain, and nothing was amended. Give new ones.")
        if lost := len(inside[0]) - len(rows):
            self.notes.append(f"{lost} of the candidates are outside the new domain, and are left out.")
        return {v: [points[v][k] for k in rows] for v in inputs}

    def _is_wider(self, name: str) -> bool:
        old, now = renamed(self.state.system.inputs, self.names.variable).get(name), self.system.inputs[name]
        if not (isinstance(old, Input) and isinstance(now, Input)):
            return False
        return (
            bool(now.low < old.at(-_WIDER) or now.high > old.at(1 + _WIDER))
            if not old.integer
            else now.low < old.low or now.high > old.high
        )

    def _owed(self, name: str) -> int:
        """No GaSP can know the effect of an input that its runs never varied, or of values that they never had."""
        if not (old := self.crossing.origins.get(name)):
            return 0
        before = self.state.system
        spans = {self.names.read(old, v): before.inputs.get(v) for v in before.models[old].inputs}
        count = 0
        for v in self.system.models[name].inputs:
            if isinstance(span := self.system.inputs.get(v), Choice):
                new = set(span.choices) - set(getattr(spans.get(v), "choices", ()))
                count += _FOR_A_CHOICE * (len(new) - (v not in spans))
            else:
                count += _FOR_AN_INPUT * (v not in spans)
        wider = [v for v in roots(self.system, name) if self._is_wider(v)]
        count += _FOR_A_RANGE * min(len(wider), 2)
        has_runs = any(run.id not in self.verdicts for run in self.judges[name].runs)
        return max(count, self.state.owing(old)) if has_runs else 0

    def _revised(self, name: str) -> bool:
        if not (old := self.crossing.origins.get(name)):
            return bool(self.judges[name].runs)  # it is back
        judge, before, model = self.judges[name], self.state.system.models[old], self.system.models[name]
        same = {self.names.read(old, v) for v in before.inputs} == set(model.inputs)
        same &= set(map(self.names.variable, before.outputs)) == set(model.outputs)
        lost = any(run.id in self.verdicts and self.verdicts[run.id].remedy for run in judge.runs if not run.aside)
        return judge.replaced or (judge.kept and judge.is_mixed) or lost or not same

    def _changes(self) -> Iterator[str]:
        for kind, names in (("model", self.names.models), ("variable", self.names.variables)):
            yield from (f'{kind} "{old}" is now named "{new}"' for old, new in names.items() if old != new)
        for model, reads in self.names.reads.items():
            yield from (f'model "{model}" now reads "{new}" as it read "{old}"' for old, new in reads.items())
        yield from system_changes(self.state.system, self.system, self.names)
        before = self.state.settings.amended(self.system, {}, self.names.model, self.names.variable)
        yield from differences(*(each.in_words() for each in (before, self.settings)))
        if self.wishes.candidates not in (None, self.state.candidates):
            yield "the candidates are new"
        earlier = (renamed(old.inputs, partial(self.names.read, old.model)) for old in self.state.runs)
        mended = {
            v
            for run, old in zip(self.runs, earlier, strict=True)
            for v in run.assumed
            if old.get(v, run.inputs.get(v)) != run.inputs.get(v)
        }
        yield from (
            f"the earlier runs had {shown({v: self.wishes.was[v]})}" for v in sorted(mended & self.wishes.was.keys())
        )
        for name, judge in self.judges.items():
            back = sum(bool(run.aside) and run.id not in self.verdicts for run in judge.runs)
            if judge.replaced:
                yield f'model "{name}" is replaced'
            elif judge.kept and judge.is_mixed:
                yield f'model "{name}" has new code, with the same results'
            if back:
                yield f'{back} runs of "{name}" that were set aside hold again'

    def event(self, completed: Sequence[Completed] = ()) -> Amended:
        groups, system, wishes = defaultdict(list), self.system, self.wishes
        for id, verdict in sorted(self.verdicts.items()):
            groups[verdict.reason, verdict.final].append(id)
        elsewhere = [name for name, model in system.models.items() if not model.adapter]
        return Amended(
            system=system.describe(),
            settings=self.settings,
            elsewhere=elsewhere if wishes.has_code else self.state.elsewhere,
            design=self._design(),
            candidates=self._candidates(),
            changes=list(self._changes()),
            renames=self.names,
            was=dict(self.crossing.was),
            aside=[SetAside(ids, *key) for key, ids in groups.items()],
            completed=list(completed),
            revised=list(filter(self._revised, system.models)),
            vouched=[*wishes.replace, *wishes.keep],
            simulators=self.simulators,
            owed={name: count for name in system.models if (count := self._owed(name))},
        )

    def recover(self, event: Amended) -> list[Completed]:
        """Runs that gain an output are judged again, since it may be their only one."""
        (trial := self.state.copy()).apply(event)
        completed = [each for model in self.system.models.values() for each in recovered(trial, model)]
        for each in completed:
            run = self.runs[each.id]
            self.runs[each.id] = replace(run, outputs=run.outputs | each.outputs)
        for name, judge in self.judges.items():
            self.judges[name] = replace(judge, runs=[self.runs[run.id] for run in judge.runs])
        del self.verdicts
        return completed

    def aimed(self, event: Amended) -> Amended:
        """With the goal that is given, or else the old one if it still makes sense."""
        (trial := self.state.copy()).apply(event)
        try:
            goal = checked_goal(trial, self.state.goal if self.wishes.goal is None else self.wishes.goal)
        except CampaignError as error:
            if self.wishes.goal is not None:
                raise
            goal = {}
            self.notes.append(f"{error} It is dropped: give it again in the new terms.")
        changes = [f"the goal is {Goal(goal) if goal else 'dropped'}"] * (goal != self.state.goal)
        return replace(event, goal=goal, changes=[*event.changes, *changes])

    def preview(self, event: Amended) -> Amendment:
        (after := self.state.copy()).apply(event)
        pairs = list(zip(self.state.runs, after.runs, strict=True))
        lost = [run for old, run in pairs if run.aside and not old.aside and run.ended_as != "pending"]
        kept = Counter(run.model for run in after.runs if run.counts and run.ended_as not in ("withdrawn", "pending"))
        aside, notes = Counter(run.model for run in lost), list(dict.fromkeys(self.notes))
        reasons = Counter(
            (run.model, self.verdicts.get(run.id) or Verdict(getattr(run.aside, "reason", ""))) for run in lost
        )
        for (name, verdict), count in reasons.items():
            if verdict.reason != REPLACED and name in self.system.models:
                remedy = f" If they hold, amend with {shlex.join(verdict.remedy)}." if verdict.remedy else ""
                notes.append(f'{count} runs of "{name}" are set aside. Of each: {verdict.reason}{remedy}')
        if given_up := [str(run.id) for old, run in pairs if old.status == "pending" and run.status != "pending"]:
            notes.append(f"These pending runs are given up, at no charge: {', '.join(given_up)}.")
        for name in (name for name in after.added if after.added[name] == len(after.runs)):
            if good := after.good[model := self.system.producers[name]]:
                have = sum(name in run.outputs for run in good)
                notes += [f'"{name}" is known for {have} of the {len(good)} runs of "{model}".'] * bool(event.changes)
        for name, judge in self.judges.items():
            if judge.is_mixed and not (judge.replaced or judge.kept) and after.good[name]:
                notes.append(
                    f'The code of model "{name}" has changed, and its runs are kept. If its results changed too, amend '
                    f"with {shlex.join(['--replace', name])}; if not, {shlex.join(['--keep', name])} says so."
                )
        models = list(dict.fromkeys([*self.system.models, *aside]))
        return Amendment(event.changes, {v: kept[v] for v in models}, {v: aside[v] for v in models}, notes)


def plan_amendment(state: State, wishes: Wishes) -> tuple[list[Event], Amendment]:
    """The events to record, which are none if nothing has changed, and what they will do."""
    _check(wishes)
    state = state.copy()
    finished: list[Event] = list(results_on_disk(state))
    plan = _Plan(state, wishes)
    if completed := plan.recover(event := plan.event()):
        event = plan.event(completed)
        event.changes.append(f"{len(completed)} runs gain outputs from their folders")
    event = plan.aimed(event)
    return [*finished, event] if event.changes else [], plan.preview(event)
