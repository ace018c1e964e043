"""What `linkgasp check` does: it runs each model once, as a campaign would, and records nothing."""

import shutil
import tempfile
import textwrap
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from simulators import Model, SimulatorError, System
from simulators._support import Use

from .._campaign import campaign_of
from .._config import Plan
from .._errors import CampaignError, format_values, printable
from .._fitting import region_of
from .._record import declared_scale, why_off_scale, why_undeclared
from .._running import Job, cancel, execute, folder_name
from .._stored import Field, Inputs, Succeeded, pack_field, unpack_field

# A formula's line is cut off after this many characters, since a traced look-up table can fill a screen.
_LONGEST_LINE_SHOWN = 200


def print_graph(system: System) -> None:
    for name, span in system.inputs.items():
        print(f"input  {name}: {span}")
    for constraint in system.constraints:
        print(f"where  {constraint}")
    for model in system.models.values():
        print(f"model  {model._summary()}")
        for name, text in (model.formula.lines if model.formula else {}).items():
            print(printable(f"         {name} = {textwrap.shorten(text, _LONGEST_LINE_SHOWN, placeholder=' ...')}"))
    for name, variable in system.declared.items():
        if variable.kind:
            declared = ", ".join(f"{key} = {value!r}" for key, value in variable.kind.items())
            print(printable(f"kind   {name}: {declared}"))
    for loop in system.loops:
        print(f"loop   {', '.join(loop)} (each is run once here, starting from your guesses)")
    print(f"output {', '.join(system.outputs)}\n", flush=True)


def rehearse(plan: Plan) -> None:
    """Run the models in a scratch folder, which is removed unless it holds the files of a run that went wrong."""
    rehearsal = _Rehearsal(plan, Path(tempfile.mkdtemp(prefix="linkgasp-check-")))
    try:
        rehearsal.run_all()
    finally:
        if not rehearsal.needs_its_files:
            shutil.rmtree(rehearsal.scratch)


class _Rehearsal:
    """One pass through the graph from the centre of the domain. Each model is given what those before it gave."""

    def __init__(self, plan: Plan, scratch: Path) -> None:
        self.scratch = scratch
        self.needs_its_files = False
        self._plan = plan
        self._system = plan.system
        self._values: Inputs = {}
        self._failures: list[str] = []

    def run_all(self) -> None:
        campaign = campaign_of(self._plan, self.scratch)  # this refuses bad settings
        self._values = _starting_values(self._system)
        print("Running each model once, with the inputs at the centre of their ranges:", flush=True)
        default_scale = campaign.settings["scale"]
        for number, (name, model) in enumerate(self._system.models.items()):
            if not model.exact and self._system.simulator_of(name).adapter is None:
                print(f"{name}: skipped, because it has no simulator (its runs come from `tell` or `import`)")
            elif not all(variable in self._values for variable in model.inputs):
                print(f"{name}: skipped, because a model that feeds it gave no result")
            elif model.exact:
                self._evaluate(model, default_scale)
            else:
                self._run(self._system.uses[name], number, campaign.id, default_scale)
        if self._failures:
            self.needs_its_files = True
            raise CampaignError("\n".join(self._failures))
        print("No problems were found.")

    def _evaluate(self, model: Model, default_scale: str) -> None:
        fields = self._system.fields
        inputs = {name: self._values[name] for name in model.inputs}
        given = {
            name: unpack_field(value, fields[name], labelled=True) if isinstance(value, Field) else value
            for name, value in inputs.items()
        }
        try:
            values = model.run(given)
        except SimulatorError as error:
            print(printable(f"{model.name}: {format_values(inputs)} failed"), flush=True)
            self._failures.append(f'Model "{model.name}" failed: {error}')
            return
        outputs = {
            name: pack_field(values[name], fields[name]) if name in fields else values[name] for name in model.outputs
        }
        self._accept(model.name, outputs, default_scale)
        print(f"{model.name}: {format_values(inputs)} -> {format_values(outputs)}  (exact)", flush=True)

    def _run(self, use: Use, number: int, campaign_id: str, default_scale: str) -> None:
        simulator = self._system.simulator_of(use.name)
        inputs = {name: self._values[name] for name in use.inputs}
        sent = {own: inputs[use.names[own]] for own in simulator.inputs}
        folder = folder_name(campaign_id, number, simulator.name, sent)
        job = Job.of(simulator.pinned(), campaign_id, self.scratch).at(folder, sent)
        try:
            outcome = execute(job).outcome
        except KeyboardInterrupt:
            cancel(job.campaign, job.directory, [job.name])
            self.needs_its_files = True  # the run's supervisor must still find the order to stop
            raise

        if not isinstance(outcome, Succeeded):
            print(printable(f"{use.name}: {format_values(inputs)} failed"), flush=True)
            files = self.scratch / "runs" / job.name
            self._failures.append(f'Model "{use.name}" failed: {outcome.reason} (its files are in {files})')
            return
        outputs = {use.names.get(own, own): value for own, value in outcome.outputs.items()}
        self._accept(use.name, outputs, default_scale)
        print(f"{use.name}: {format_values(inputs)} -> {format_values(outputs)}  ({outcome.seconds:.2g} s)", flush=True)

    def _accept(self, model: str, outputs: Mapping[str, Any], default_scale: str) -> None:
        """Keep a model's outputs for those that read them, unless their kinds or scales forbid them."""
        for name, value in outputs.items():
            scale = declared_scale(self._system, name, default=default_scale)
            reason = why_undeclared(self._system, name, value) or why_off_scale(name, value, scale)
            if reason:
                self._failures.append(f'Model "{model}": {reason}')
            else:
                self._values[name] = value


def _starting_values(system: System) -> Inputs:
    """The centre of the domain, and the guess for each variable that a loop feeds back."""
    values = region_of(system.inputs, system.constraints).centre()
    for model in system.models:
        for name in system.fed_back(model):
            guess = system.guess(name)
            values[name] = pack_field(guess, system.fields[name]) if name in system.fields else guess
    return values
