"""The campaign: which run to make next, the journal that records it, and Dask to make it.

Names load on first use, so that `linkgasp status` and each run's supervisor start at once.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from _linkgasp_common.shadowing import refuse_shadowed_packages

if TYPE_CHECKING:
    from ._amending import Amendment
    from ._campaign import Campaign
    from ._design import Rule, Situation
    from ._errors import CampaignError
    from ._record import Proposal

refuse_shadowed_packages(["simulators", "emulation"])

__all__ = ["Amendment", "Campaign", "CampaignError", "Proposal", "Rule", "Situation"]
_MODULES = {
    "Amendment": "_amending",
    "Campaign": "_campaign",
    "CampaignError": "_errors",
    "Proposal": "_record",
    "Rule": "_design",
    "Situation": "_design",
}


def __getattr__(name: str) -> object:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    import_module("simulators")  # first, since it says in plain words if this operating system will not do
    return getattr(import_module(f".{_MODULES[name]}", __name__), name)
