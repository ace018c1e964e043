"""How far the initial design has got: which of its rows can be run, and which uses need further runs.

An amendment is a recorded change to the system or the settings. A use is a simulator's place in the graph.
"""

from collections.abc import Iterator

from ..._errors import format_values
from ..._fitting import encoding_of, roots, simulator_name
from ..._record import EXCLUDED, Proposed, Run, State, formula_outputs, runs_needed_off_solution, uses_read_by
from ..._stored import Inputs
from .._space import Roundings, proposal_for, reads_latent_output, rounding_at
from ._rows import Rows
from ._sharing import rows_taken
from ._sweeps import RowSoFar, Sweeps

# With this many runs for each of its input columns, an emulator can guide runs however much of its design is to come.
_AMPLE_RUNS_PER_COLUMN = 30
# An emulator needs this many successful runs, and one more for each term that is added to a constant trend.
_FEWEST_GUIDING_RUNS = 3
# A user who asks for the smallest design that can be fitted is not given more.
_SMALLEST_DESIGN = 2

_RunKey = tuple[str, frozenset[tuple[str, object]]]  # a simulator, and its inputs


def _key(simulator: str, inputs: Inputs) -> _RunKey:
    return simulator, frozenset(inputs.items())


class InitialDesign:
    """What the initial design still needs, in one state of the campaign.

    Each row is passed through the graph: a use can be run in a row once the models that it reads have their results
    there. A formula has its result as soon as its inputs are known. What is needed beyond the rows is counted for each
    simulator, over all its uses.
    """

    def __init__(self, state: State, rows: Rows, roundings: Roundings) -> None:
        self._state = state
        self._system = state.system
        self._size = state.settings.initial
        self._is_independent = state.settings.independent is not None
        self._rows = rows
        self._roundings = roundings

        # For each formula that is undefined in a row, a sentence on the first such row.
        self.undefined: dict[str, str] = {}
        self._needed_formulas = self._formulas_to_evaluate()

        # These are all by use.
        self._runs = {
            use.name: [run for run in state.runs_of(use.simulator) if run.stands] for use in self._system.uses.values()
        }
        self._without_rows = self._uses_without_rows()
        self._rows_taken = rows_taken(self._system, self._size)
        self._needed_off_solution = runs_needed_off_solution(state)  # in a loop whose imported runs were all converged
        self._rows_owed = dict.fromkeys(self._system.uses, 0)  # that have yet to be proposed
        self._saturated: set[str] = set()

        self._run_in_row = _runs_by_row(state)
        self._run_at_inputs = self._discrete_runs()
        self._ready: list[Proposed] = []
        self._sweeps = Sweeps(state)
        for row in range(self._size):
            self._follow(row)
        self._topped_up = self._uses_to_top_up()

    def ready_runs(self) -> Iterator[Proposed]:
        """The runs of rows whose inputs are known, less any that repeats an earlier one of them."""
        seen: set[_RunKey] = set()
        for proposal in self._ready:
            key = _key(proposal.model, proposal.inputs)
            if key not in seen:
                seen.add(key)
                yield proposal

    def uses_to_fill(self) -> Iterator[str]:
        """The uses that need runs beyond their rows, and whose inputs can be predicted.

        The uses of one simulator take turns. The caller may mark one as saturated, which can make another ready.
        """
        position = {name: index for index, name in enumerate(self._system.simulators)}

        def turn(use: str) -> tuple[int, int]:
            return position[simulator_name(self._system, use)], sum(run.place == use for run in self._runs[use])

        waiting = sorted(self._system.uses, key=turn)
        while use := next((each for each in waiting if self._can_be_filled(each)), None):
            waiting.remove(use)
            yield use

    def _can_be_filled(self, use: str) -> bool:
        if use in self._saturated or not self._shortfall(use):
            return False
        earlier = [other for other in uses_read_by(self._system, use) if other not in self._system.loop_of(use)]
        exhausted = self._saturated.intersection(self._fellows(use)) - {use}
        return all(other in exhausted or self.can_guide(other) for other in earlier)

    def mark_saturated(self, use: str) -> None:
        """Note that a use has no inputs left to try, and must do with the runs that it has."""
        self._saturated.add(use)

    def runs_owed(self) -> dict[str, int]:
        """For each use, the runs that the design has yet to propose. Top-ups count for the simulator's own use."""
        owed = dict(self._rows_owed)
        for simulator in self._system.simulators:
            owed[simulator] += self._shortfall(simulator)
        return owed

    def is_complete(self, use: str) -> bool:
        """Whether the design has no run of this use's simulator still to propose or to wait for."""
        is_waiting = any(run.status == "pending" and run.origin == "initial" for run in self._runs[use])
        return not (is_waiting or self._rows_to_come(use) or self._shortfall(use))

    def can_guide(self, use: str) -> bool:
        """Whether enough of the use's design is in for adaptive runs to fill slots that would be idle."""
        if self.is_complete(use):
            return True
        ample = min(self._size / 2, _AMPLE_RUNS_PER_COLUMN * self._column_count(use))
        return self._usable_runs(use) >= max(self._fewest_runs(use), ample) and use not in self._needed_off_solution

    def is_discrete(self, use: str) -> bool:
        """Whether the design can ask twice for the same run, as it can if some inputs come from a finite set."""
        system = self._system
        if simulator_name(system, use) in self._roundings or isinstance(self._state.candidates, dict):
            return True
        # Two uses may meet the same inputs, and a formula may be flat.
        if len(self._fellows(use)) > 1 or not system.ancestors(use).isdisjoint(system.formulas):
            return True
        if reads_latent_output(system, use):  # many rows may lie on one bound, or in one class
            return True
        names = roots(system, use) if self._rows.points else system.uses[use].inputs
        return any(encoding_of(system.inputs[name]).discrete for name in names if name in system.inputs)

    def _fellows(self, use: str) -> list[str]:
        """The uses of this one's simulator, itself among them."""
        return [each.name for each in self._system.uses_of(simulator_name(self._system, use))]

    def _rows_to_come(self, use: str) -> int:
        return sum(self._rows_owed[each] for each in self._fellows(use))

    def _formulas_to_evaluate(self) -> set[str]:
        """The formulas that lead to a simulator. An independent design needs none."""
        if self._is_independent:
            return set()
        return {
            name for use in self._system.uses for name in self._system.ancestors(use) & self._system.formulas.keys()
        }

    def _uses_to_top_up(self) -> set[str]:
        """The uses that miss rows for some reason other than a failed run, and so are filled to the design's size."""
        short = {use for use, count in self._rows_taken.items() if count < self._size} | self.undefined.keys()
        after = {use for use in self._system.uses if use in short or short & self._system.ancestors(use)}
        return self._without_rows | after

    def _uses_without_rows(self) -> set[str]:
        """The uses that have been given runs, and those that they feed. They are topped up, and take no rows.

        Runs are given by an import, or by an amendment that kept them and changed the rows.
        """
        given = {
            use for use, runs in self._runs.items() if any(run.origin == "imported" or run.carried for run in runs)
        }
        if not given or self._is_independent:
            return given
        return given | {use for use in self._system.uses if given & self._system.ancestors(use)}

    def _discrete_runs(self) -> dict[_RunKey, Run]:
        """The runs that another row could ask for again, by their inputs."""
        discrete = [runs for use, runs in self._runs.items() if self.is_discrete(use)]
        return {_key(run.model, run.inputs): run for runs in discrete for run in runs}

    def _follow(self, row: int) -> None:
        """Pass one row through the graph, as far as its runs have got."""
        so_far = RowSoFar()
        self._sweeps.rows.append(so_far)
        for model in self._system.models:
            if model in self._needed_formulas:
                self._evaluate(model, row)
            elif model in self._system.uses:
                self._take_run(model, row)

    def _take_run(self, use: str, row: int) -> None:
        """Pass on the result of the use's run in this row, if it has one, under the use's names."""
        run = self._run_in_row.get((use, row)) or self._take_turn(use, row)
        if not run:
            return
        so_far = self._sweeps.rows[row]
        place = self._system.uses[use]
        so_far.made |= {place.names[name]: value for name, value in run.outputs.items()}
        so_far.fed_back |= {name: run.inputs[place.own_names[name]] for name in self._system.fed_back(use)}
        so_far.lacking.update(place.names[name] for name in self._state.outputs_added_since(run))
        if run.status not in ("ok", "pending"):
            so_far.lost.add(use)

    def _evaluate(self, formula: str, row: int) -> None:
        """Pass on a formula's result in this row, if its inputs are known."""
        so_far = self._sweeps.rows[row]
        if self._is_cut_off(formula, row):
            so_far.lost.add(formula)
            return
        inputs = self._inputs_in(formula, row)
        if inputs is None:
            return
        so_far.fed_back |= {name: inputs[name] for name in self._system.fed_back(formula)}
        outputs, fault = formula_outputs(self._state, formula, inputs, keep=True)
        fault = fault or " ".join(self._state.off_scale_reasons(outputs).values())
        if fault:
            so_far.lost.add(formula)
            point = self._rows.points[row] if self._rows.points else inputs
            self.undefined.setdefault(formula, f"The initial design met that at {format_values(point)}: {fault}")
        else:
            so_far.made |= outputs

    def _inputs_in(self, model: str, row: int) -> Inputs | None:
        """All that a model reads in this row, or None until that is known."""
        known = self._sweeps.rows[row].made | self._starting_values(model, row) | self._rows.inputs[model][row]
        names = self._system.models[model].inputs
        return {name: known[name] for name in names} if all(name in known for name in names) else None

    def _take_turn(self, use: str, row: int) -> Run | None:
        """Deal with a use that has no run in this row, by noting it as lost, owed or ready.

        If another row has had a run at the same inputs, that is returned, and serves this row too.
        """
        so_far = self._sweeps.rows[row]
        if self._is_cut_off(use, row):
            so_far.lost.add(use)
            return None

        place = self._system.uses[use]
        inputs = self._inputs_in(use, row)
        if inputs is None:
            self._rows_owed[use] += 1
            return None
        rounding = rounding_at(place, self._roundings)
        if rounding:
            inputs = rounding(inputs)
        if self._state.off_scale_reasons(inputs):  # no simulator is sent such a value
            so_far.lost.add(use)
            return None

        point = self._rows.points[row] if self._rows.points else None
        proposal = proposal_for(self._state, use, inputs, "initial", point=point, row=row)
        same_run = self._run_at_inputs.get(_key(proposal.model, proposal.inputs))
        if not same_run:
            self._rows_owed[use] += 1
            self._ready.append(proposal)
        return same_run

    def _is_cut_off(self, model: str, row: int) -> bool:
        """Whether the model can have no result in this row."""
        row_count = min(len(self._rows.inputs[model]), self._rows_taken.get(model, self._size))
        if model in self._without_rows or row >= row_count:
            return True
        if self._is_independent:
            return False
        system = self._system
        so_far = self._sweeps.rows[row]
        for name in system.models[model].inputs:
            if name not in system.producers or name in system.fed_back(model):
                continue
            maker = system.producers[name]
            if maker in so_far.lost or name in so_far.lacking:
                return True
            if system.loop_of(maker) and self._sweeps.is_absurd(name, row):
                return True
        return False

    def _starting_values(self, model: str, row: int) -> Inputs:
        """What is fed back to the model in this row, as far as that is known yet."""
        if self._is_independent:
            return {}
        values = {name: self._sweeps.start(name, row) for name in self._system.fed_back(model)}
        return {name: value for name, value in values.items() if value is not None}

    def _shortfall(self, use: str) -> int:
        """The runs that the use's simulator needs beyond its rows and pending runs: the largest of several needs."""
        fellows = self._fellows(use)
        if self._saturated.issuperset(fellows):
            return 0
        runs = self._runs[use]
        rows_to_come = self._rows_to_come(use)
        coming = rows_to_come + sum(run.status == "pending" for run in runs)
        needs = [
            self._fewest_runs(use) - self._usable_runs(use) - coming,
            max(self._needed_off_solution.get(each, 0) for each in fellows) - coming,
            self._state.exploring_runs_owed(
                simulator_name(self._system, use)
            ),  # to explore what an amendment added to its inputs
        ]
        if not self._topped_up.isdisjoint(fellows):
            needs.append(self._size - _count_towards_size(runs) - rows_to_come)
        with_every_output = [run for run in runs if not self._state.outputs_added_since(run)]
        if len(with_every_output) < len(runs):  # an output that an amendment added needs a design of its own
            needs.append(self._size - _count_towards_size(with_every_output) - rows_to_come)
        return max(0, *needs)

    def _column_count(self, use: str) -> int:
        """The number of input columns of the use's GaSPs, with one for each variable that another use makes."""
        spans = self._system.inputs
        names = self._system.uses[use].inputs
        return sum(len(encoding_of(spans[name]).columns(name)) if name in spans else 1 for name in names)

    def _fewest_runs(self, use: str) -> int:
        """The successful runs that a use needs before its emulator can guide anything."""
        settings = self._state.settings.for_model(simulator_name(self._system, use))
        columns = self._column_count(use)
        terms = [settings.trend] if isinstance(settings.trend, str) else settings.trend
        coefficients = {"constant": 0, "linear": columns}  # beyond the constant. A formula has one.
        needed = sum(coefficients.get(term, 1) for term in terms)
        if settings.prior == "reference":  # its information matrix must have full rank
            needed += columns + 1
        return needed + (_SMALLEST_DESIGN if self._size == _SMALLEST_DESIGN else _FEWEST_GUIDING_RUNS)

    def _usable_runs(self, use: str) -> int:
        """The number of runs behind the output that has fewest. One that no run gives counts only if it is new."""
        simulator = self._system.simulator_of(use)
        runs = [run for run in self._state.good[simulator.name] if not run.guessed]
        counts = []
        for output in simulator.outputs:
            values = [run.outputs[output] for run in runs if output in run.outputs]
            count = sum(not self._state.off_scale_reasons({output: value}) for value in values)
            if count or output in self._state.added:
                counts.append(count)
        return min(counts, default=0)


def _runs_by_row(state: State) -> dict[tuple[str, int | str | None], Run]:
    """The runs that answer the design's rows, by use and row.

    An excluded run is among them. Its row is not made again, since it might only go wrong again.
    """
    return {
        (run.place, run.row): run
        for run in state.runs
        if run.origin == "initial" and not run.carried and (run.stands or run.status == EXCLUDED)
    }


def _count_towards_size(runs: list[Run]) -> int:
    """How many of these runs fill a place in the design: those that succeeded, and those that the campaign made."""
    return sum(run.status == "ok" or run.made for run in runs)
