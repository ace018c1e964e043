"""Each simulator's chance of success: which runs are its evidence, and when its parameters are searched for again."""

from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from emulation import EmulationError, Node
from emulation._support import SuccessModel, runs_conflict

from .._errors import CampaignError, log
from .._record import Classified, Run, State
from ._columns import inputs_of
from ._training_runs import with_readable_inputs

# A search is due when the successes or the failures reach a number with at most this many significant bits. That is at
# each of the first eight, and then at every rise of a seventh to a quarter.
_BITS_FOR_A_SEARCH = 3

# Beyond this many runs, taking in one more costs a noticeable time and changes little.
_MOST_RUNS_TAKEN_SINGLY = 256
# A design then takes them in when their number has at most this many significant bits, so it lags by 6% at most.
_BITS_FOR_AN_UPDATE = 5


def is_lost(state: State, run: Run) -> bool:
    """Whether the run failed, or gave a value that its scale cannot take. Either way, more runs there are no use."""
    return run.stands and (run.status == "failed" or bool(state.off_scale_reasons(run.outputs)))


class _Evidence(NamedTuple):
    """A simulator's m finished runs, in order. Excused, excluded and abandoned ones say nothing of their inputs."""

    x: np.ndarray  # (m, p)
    succeeded: np.ndarray  # (m,)
    columns: list[str]  # each with its scale

    @classmethod
    def of(cls, state: State, node: Node) -> "_Evidence | None":
        """Gather the runs, or give None if none of them was lost."""
        runs = state.runs_of(node.name)
        lost = {run.id for run in runs if is_lost(state, run)}
        if not lost:
            return None
        finished = [run for run in runs if run.stands and not run.guessed and (run.status == "ok" or run.id in lost)]
        finished = with_readable_inputs(state, node, finished)
        succeeded = np.array([run.id not in lost for run in finished], dtype=bool)
        if succeeded.all():
            return None
        columns = [f"{column} {node.encodings[name].scale}" for name in node.inputs for column in node.columns_of(name)]
        return cls(node.columns(inputs_of(state, node, finished)), succeeded, columns)

    def first(self, count: int) -> "_Evidence":
        return self._replace(x=self.x[:count], succeeded=self.succeeded[:count])

    def when_search_fell_due(self) -> "_Evidence":
        """The runs as they were then. Searching these, and not all, makes it no matter when a campaign stopped."""
        classes = [np.flatnonzero(self.succeeded), np.flatnonzero(~self.succeeded)]
        last = max(rows[_rounded_down(len(rows), _BITS_FOR_A_SEARCH) - 1] for rows in classes if len(rows))
        return self if runs_conflict(self.x, self.succeeded) else self.first(last + 1)

    def is_served_by(self, found: Classified) -> bool:
        """Whether these runs can do with the parameters of an earlier search."""
        counts = [(found.succeeded, int(self.succeeded.sum())), (found.failed, int((~self.succeeded).sum()))]
        is_recent = all(
            _rounded_down(then, _BITS_FOR_A_SEARCH) == _rounded_down(now, _BITS_FOR_A_SEARCH) for then, now in counts
        )
        has_no_flukes = bool(found.parameters) and "likelihood" not in found.parameters
        is_refuted = has_no_flukes and runs_conflict(self.x, self.succeeded)
        return is_recent and found.columns == self.columns and not is_refuted


def _rounded_down(count: int, bits: int) -> int:
    """Keep so many significant bits of a count."""
    dropped = max(count.bit_length() - bits, 0)
    return count >> dropped << dropped


class Classifiers:
    """Fits each simulator's `SuccessModel`, and keeps the latest. One that `may_lag` saves time among many runs."""

    def __init__(self, *, may_lag: bool) -> None:
        self._may_lag = may_lag
        self._searches: dict[str, tuple[_Evidence, Classified]] = {}
        self._models: dict[str, tuple[Classified, SuccessModel]] = {}

    def search(self, state: State, node: Node) -> Classified | None:
        """The event of a new search for the parameters of a simulator's node, if one is due."""
        evidence = _Evidence.of(state, node)
        found = self._parameters(state, node, evidence) if evidence else None
        return None if found is state.classifiers.get(node.name) else found

    def added_to(self, state: State, node: Node) -> Node:
        """A simulator's node with its chance of success. If the journal has no parameters, they are found here."""
        evidence = _Evidence.of(state, node)
        if not evidence:
            return node
        found = self._parameters(state, node, evidence)
        count = len(evidence.x)
        if self._may_lag and count > _MOST_RUNS_TAKEN_SINGLY:
            evidence = evidence.first(max(_rounded_down(count, _BITS_FOR_AN_UPDATE), found.succeeded + found.failed))
        kept_under, model = self._models.get(node.name, (None, None))
        if not (model and kept_under == found and _has_same_runs(model, evidence)):
            try:
                model = SuccessModel.restored(evidence.x, evidence.succeeded, node.names, found.parameters)
            except (TypeError, ValueError, KeyError) as error:
                raise CampaignError(
                    f'The journal\'s last "classified" line for "{node.name}" is damaged ({error}). '
                    "Delete that line from journal.jsonl."
                ) from None
            self._models[node.name] = (found, model)
        return replace(node, success=model)

    def _parameters(self, state: State, node: Node, evidence: _Evidence) -> Classified:
        """The journal's parameters if they still serve, and otherwise those of a search."""
        recorded = state.classifiers.get(node.name)
        if recorded and evidence.is_served_by(recorded):
            return recorded
        searched = evidence.when_search_fell_due()
        kept_for, found = self._searches.get(node.name, (None, None))
        if not (found and kept_for and kept_for.columns == searched.columns and _has_same_runs(kept_for, searched)):
            found = Classified(
                model=node.name,
                succeeded=int(searched.succeeded.sum()),
                failed=int((~searched.succeeded).sum()),
                columns=searched.columns,
                parameters=_searched_parameters(node, searched),
            )
            self._searches[node.name] = (searched, found)
        return found


def _searched_parameters(node: Node, evidence: _Evidence) -> dict[str, Any]:
    """Search for the parameters. After a numerical fault there are none, and the campaign goes on."""
    try:
        return SuccessModel.search(evidence.x, evidence.succeeded, node.names)
    except (EmulationError, np.linalg.LinAlgError) as error:
        log.warning('Where model "%s" fails could not be learnt, so no inputs are ruled out yet. %s', node.name, error)
        return {}


def _has_same_runs(kept: SuccessModel | _Evidence, evidence: _Evidence) -> bool:
    return np.array_equal(kept.x, evidence.x) and np.array_equal(kept.succeeded, evidence.succeeded)
