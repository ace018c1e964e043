"""What `linkgasp check` does: it runs each model once, as a campaign would, and records nothing."""

import shutil
import tempfile
from pathlib import Path

from simulators import System
from simulators._support import Use

from .._campaign import campaign_of
from .._config import Plan
from .._errors import CampaignError, format_values, printable
from .._fitting import region_of
from .._record import declared_scale, why_off_scale
from .._running import Job, cancel, execute, folder_name
from .._stored import Inputs, Succeeded, pack_field


def print_graph(system: System) -> None:
    for name, span in system.inputs.items():
        print(f"input  {name}: {span}")
    for constraint in system.constraints:
        print(f"where  {constraint}")
    for use in system.uses.values():
        print(f"model  {use.name}: {', '.join(use.inputs)} -> {', '.join(use.outputs)}")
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
        for number, use in enumerate(self._system.uses.values()):
            if self._system.simulator_of(use.name).adapter is None:
                print(f"{use.name}: skipped, because it has no simulator (its runs come from `tell` or `import`)")
            elif not all(name in self._values for name in use.inputs):
                print(f"{use.name}: skipped, because a model that feeds it gave no result")
            else:
                self._run(use, number, campaign.id, campaign.settings["scale"])
        if self._failures:
            self.needs_its_files = True
            raise CampaignError("\n".join(self._failures))
        print("No problems were found.")

    def _run(self, use: Use, number: int, campaign_id: str, default_scale: str) -> None:
        simulator = self._system.simulator_of(use.name)
        inputs = {name: self._values[name] for name in use.inputs}
        folder = folder_name(campaign_id, number, simulator.name, inputs)
        job = Job.of(simulator.pinned(), campaign_id, self.scratch).at(folder, inputs)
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
        for name, value in outcome.outputs.items():
            reason = why_off_scale(name, value, declared_scale(self._system, name, default=default_scale))
            if reason:
                self._failures.append(f'Model "{use.name}": {reason}')
            else:
                self._values[name] = value
        print(
            f"{use.name}: {format_values(inputs)} -> {format_values(outcome.outputs)}  ({outcome.seconds:.2g} s)",
            flush=True,
        )


def _starting_values(system: System) -> Inputs:
    """The centre of the domain, and the guess for each variable that a loop feeds back."""
    values = region_of(system.inputs, system.constraints).centre()
    for use in system.uses:
        for name in system.fed_back(use):
            guess = system.guess(name)
            values[name] = pack_field(guess, system.fields[name]) if name in system.fields else guess
    return values
