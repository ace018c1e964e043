"""Importing runs straight from another campaign. They are exported, and the export is imported like any other."""

from ..._errors import CampaignError
from ..._record import State
from .._export import exported
from ._counterparts import lack_of_a_maker
from ._import import ImportPlan, plan_import
from ._places import place_named


def plan_reuse(state: State, name: str | None, other: State, replacing: bool) -> ImportPlan:
    """Return what is new in another campaign, for the simulator with this name or else for all that the two share."""
    folder = other.arrays.campaign
    if other.id == state.id and folder.resolve() == state.arrays.campaign.resolve():
        raise CampaignError("A campaign cannot import its own runs.")
    system = state.system
    named = place_named(system, name) if name else None
    if named:
        wanted = {*named.outputs, *system.simulator_of(named.name).outputs}
    else:
        wanted = {output for use in system.uses.values() for output in use.outputs}

    # The other simulators' variables are not exported, since ours of the same names may be of another kind.
    makers = {each.name: each for each in other.system.simulators.values() if wanted.intersection(each.outputs)}
    if not makers:
        raise CampaignError(lack_of_a_maker(named, folder))
    runs = [run for run in other.runs if run.model in makers and run.ended_as in ("ok", "failed")]
    if not any(run.counts for run in runs):
        raise CampaignError(
            f"{folder} has no runs of {', '.join(makers)} to import. Any that it has are unfinished, excluded or "
            "set aside."
        )
    return plan_import(state, name, exported(other, runs, list(makers.values())), replacing, folder=folder)
