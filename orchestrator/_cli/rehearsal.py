"""`linkgasp check`: a rehearsal that records nothing."""

import shutil
import tempfile
from pathlib import Path

from simulators import System

from .._campaign import planned
from .._config import Plan
from .._errors import CampaignError, printable, shown
from .._fitting import region_of
from .._record import off_scale
from .._running import Job, cancel, execute, folder_name
from .._stored import Scalar, Succeeded, packed


def _guess(system: System, name: str) -> Scalar:
    return packed(system.guess(name), system.fields[name]) if name in system.fields else system.guess(name)


def check_plan(plan: Plan) -> None:
    system = plan.system
    for name, span in system.inputs.items():
        print(f"input  {name}: {span}")
    for text in system.constraints:
        print(f"where  {text}")
    for model in system.models.values():
        print(f"model  {model.name}: {', '.join(model.inputs)} -> {', '.join(model.outputs)}")
    for loop in system.loops:
        print(f"loop   {', '.join(loop)}: one sweep from the guesses is run here")
    print(f"output {', '.join(system.outputs)}\n", flush=True)

    scratch = Path(tempfile.mkdtemp(prefix="linkgasp-check-"))
    keep = False
    try:
        campaign = planned(plan, scratch)  # refuses bad settings
        values, failures = region_of(system.inputs, system.constraints).centre(), []
        values |= {name: _guess(system, name) for model in system.models for name in system.fed_back(model)}
        for index, model in enumerate(system.models.values()):
            if model.adapter is None or not set(model.inputs) <= values.keys():
                why = "its runs are made elsewhere" if model.adapter is None else "a model upstream gave no result"
                print(f"{model.name}: skipped, as {why}")
                continue
            inputs = {name: values[name] for name in model.inputs}
            job = Job.of(model.pinned(), campaign.id, scratch).at(
                folder_name(campaign.id, index, model.name, inputs), inputs
            )
            try:
                outcome = execute(job).outcome
            except KeyboardInterrupt:
                cancel(job.campaign, job.directory, [job.name])
                keep = True  # its supervisor must still find the order to stop
                raise
            given = shown(inputs)
            if isinstance(outcome, Succeeded):
                for name, value in outcome.outputs.items():
                    scale = (name in system.declared and system.declared[name].scale) or campaign.settings["scale"]
                    if objection := off_scale(name, value, scale):
                        failures.append(f'Model "{model.name}": {objection}')
                    else:
                        values[name] = value
                result = shown(outcome.outputs)
                print(f"{model.name}: {given} -> {result}  ({outcome.seconds:.2g} s)", flush=True)
            else:
                print(printable(f"{model.name}: {given} failed"), flush=True)
                failures.append(
                    f'Model "{model.name}" failed: {outcome.reason} (its files: {scratch / "runs" / job.name})'
                )
        keep = bool(failures)
        if failures:
            raise CampaignError("\n".join(failures))
    finally:
        if not keep:
            shutil.rmtree(scratch)
