"""The draft of an amendment: the runs in the new system's terms, and a verdict on each that does not hold.

An amendment is a recorded change to the system or the settings.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace

from simulators._support import Digest, order_differs

from .._design import check_settings
from .._errors import CampaignError, format_values
from .._record import Completed, Run, Settings, State, Translation, change_warnings, conditions, with_keys_renamed
from .._stored import Inputs
from ._folders import folder_of
from ._formulas import with_trends_in_new_names
from ._grids import Grids
from ._judge import Judge, Verdict, defaults_of
from ._names import find_renames, read_by
from ._older_digests import with_older_digests
from ._wishes import Wishes


class Draft:
    """What the later steps of planning an amendment go by. Making one refuses an amendment that cannot be made."""

    def __init__(self, state: State, wishes: Wishes) -> None:
        self.state = state  # before the amendment
        self.wishes = wishes
        self.system = wishes.system
        self.names = find_renames(state.system, wishes)
        self.settings = self.settings_given(wishes.settings)
        # Remarks for the preview. Later steps add to them.
        self.notes = change_warnings(state.system, self.system, self.names)
        check_settings(self.system, self.settings)

        self.translation = self._translation()
        self.runs = [self.translation.run(run) for run in state.runs]
        self.digests = self._digests()  # of each simulator's present code, where that is known
        self.grids = Grids.of(state, self.translation)
        self.digests_by_old_names = self._digests_by_old_names()
        self.judges = self._judges()
        self.verdicts = self._verdicts()  # on the runs that do not hold, by their ids

    def settings_given(self, given: Mapping[str, object]) -> Settings:
        """Return the campaign's settings under the new names, with these in force."""
        kept = with_trends_in_new_names(self.state.settings, self.state.system, self.names)
        return kept.amended(self.system, given, self.names.model, self.names.variable)

    def add_outputs(self, completions: Sequence[Completed]) -> None:
        """Give runs the outputs that were found in their folders, and judge again: a run may have had no others."""
        for completion in completions:
            run = self.runs[completion.id]
            self.runs[run.id] = replace(run, outputs=run.outputs | completion.outputs)
        self.judges = self._judges()
        self.verdicts = self._verdicts()

    def _translation(self) -> Translation:
        by_names_alone = Translation(self.state.system, self.system, self.names, was={})
        earlier = {name: self._earlier_values(name, by_names_alone) for name in self.system.simulators}
        return replace(by_names_alone, was={name: values for name, values in earlier.items() if values})

    def _earlier_values(self, name: str, translation: Translation) -> Inputs:
        """Return the values that a simulator's earlier runs are taken to have had, for what they do not record.

        They are those that the user gives and, for any other new input, its function's default.
        """
        simulator = self.system.simulators[name]
        given = {key: value for key, value in self.wishes.was.items() if key in read_by(simulator)}
        for key, value in given.items():
            if key in simulator.inputs and translation.convert_value(key, value) is None:
                span = self.system.inputs.get(key, "a number")
                raise CampaignError(
                    f'"{key}" cannot have been {value!r}: it is {span}. Give --was a value that this input can have.'
                )

        old_name = translation.old_simulators.get(name)
        if not old_name:
            return given
        had = {self.names.read(old_name, key) for key in read_by(self.state.system.simulators[old_name])}
        new_inputs = set(simulator.inputs) - had - given.keys()
        defaults = {key: value for key, value in defaults_of(simulator).items() if key in new_inputs}
        if defaults and name not in self.wishes.replace:
            self.notes.append(
                f'Earlier runs of "{name}" are taken to have had its function\'s default, {format_values(defaults)}.'
            )
        return defaults | given

    def _digests(self) -> dict[str, str]:
        recorded = with_keys_renamed(self.state.simulators, self.names.model)
        if not self.wishes.has_code:
            return {name: recorded[name] for name in self.system.simulators if name in recorded}
        digests = {}
        for name, simulator in self.system.simulators.items():
            digest = simulator.recorded_digest()
            if digest:
                runs = [run for run in self.runs if run.model == name]
                campaign = self.state.arrays.campaign
                digests[name] = with_older_digests(digest, simulator, recorded.get(name), runs, campaign)
        return digests

    def _digests_by_old_names(self) -> dict[str, str]:
        """Return the digests, under the old names, of simulators whose order differs from their runs' only by renaming.

        Where names are swapped and each value keeps its position, the names are in a new order and the values are not.
        """
        digests = {}
        for name, present in self.digests.items():
            old_name = self.translation.old_simulators.get(name)
            earlier = {run.simulator for run in self.runs if run.model == name and run.status == "ok"}
            if not old_name or not order_differs([present, *earlier]):
                continue
            renames = self.names.variables | self.names.reads.get(old_name, {})
            digest = self.system.simulators[name].recorded_digest({new: old for old, new in renames.items()})
            if digest and not order_differs([digest, *earlier]):
                digests[name] = str(Digest.read(digest).formerly(Digest.read(present).former))
        return digests

    def vouched(self) -> list[str]:
        """Return the simulators whose remaining runs are to count as made by their present code."""
        only_renamed = [name for name in self.digests_by_old_names if not self.judges[name].is_mixed]
        decided = [name for name in (*self.wishes.replace, *self.wishes.keep) if name in self.system.simulators]
        return list(dict.fromkeys([*decided, *only_renamed]))

    def _judges(self) -> dict[str, Judge]:
        return {
            name: Judge(
                simulator=simulator,
                conditions=conditions(self.system, name),
                held=self.system.held,
                grids=self.grids,
                digest=self.digests_by_old_names.get(name) or self.digests.get(name),
                runs=[run for run in self.runs if run.model == name and run.ended_as != "withdrawn"],
                replaced=name in self.wishes.replace,
                kept=name in self.wishes.keep,
                restored=name in self.wishes.restore,
                replaced_uses=self.wishes.replace,
                kept_uses=self.wishes.keep,
            )
            for name, simulator in self.system.simulators.items()
        }

    def _verdicts(self) -> dict[int, Verdict]:
        """Gather the judges' verdicts, and add those on runs of removed simulators and on a driver's pending runs."""
        verdicts: dict[int, Verdict] = {}
        for judge in self.judges.values():
            verdicts |= judge.verdicts()
        for run, old in zip(self.runs, self.state.runs, strict=True):
            # A simulator that was removed earlier can never come back once another has been renamed to its name.
            name_is_taken = old.model not in self.state.system.models and run.model in self.names.models.values()
            if name_is_taken or run.model not in self.system.simulators:
                was_final = run.aside is not None and run.aside.final
                verdicts[run.id] = Verdict(self._why_without_simulator(run), final=name_is_taken or was_final)
            elif _awaits_a_driver(run) and run.id not in verdicts and not self._can_go_on(run, old):
                verdicts[run.id] = Verdict("It was given up.")

        for id in verdicts:
            old = self.state.runs[id]
            if _awaits_a_driver(old) and folder_of(self.state, old).is_running():
                raise CampaignError(
                    f'Run {old.id} of "{old.model}" is still going, and nothing was amended. Wait for it to end.'
                )
        return verdicts

    def _why_without_simulator(self, run: Run) -> str:
        if run.model in self.system.formulas:
            return "Its model is now exact."
        if run.model in self.system.uses:
            return f'Its model is now the same as "{self.system.uses[run.model].simulator}", whose run it cannot be.'
        return "Its model was removed."

    def _can_go_on(self, run: Run, old: Run) -> bool:
        """Return whether a driver's pending run stays pending. `run` is the translation of `old`.

        Its folder must keep its name, and its result must fit. It must also still be wanted, unless it is under way.
        """
        before = self.state.system.simulators[old.model]
        after = self.system.simulators[run.model]
        folder = folder_of(self.state, old)
        if folder_of(self.state, run) != folder:
            return False
        if (before.outputs, before.seed, before.fields) != (after.outputs, after.seed, after.fields):
            return False
        return self._is_still_wanted(run) or folder.is_running()

    def _is_still_wanted(self, run: Run) -> bool:
        """Return whether a run is within the new ranges, and there is no new constraint that it might break."""
        for name, span in self.system.inputs.items():
            if name in run.inputs and not span.covers(run.inputs[name]):
                return False
        return set(self.system.constraints) <= set(self.state.system.constraints)


def _awaits_a_driver(run: Run) -> bool:
    return run.status == "pending" and not run.asked
