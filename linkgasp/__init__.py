"""Build a surrogate model of a chain of expensive simulators, from as few runs as possible.

linkgasp fits a Gaussian process to each simulator, links them, and spends each new run where it lowers the error most.
These are the names to start from:

``Model`` and ``System``
    Describe each simulator, and the chain that they make.
``Campaign``
    Runs the simulators, records every run on disk, and fits the emulator.
``LinkedGaSP``
    The emulator of the whole chain, which ``Campaign.emulator`` gives. It predicts outputs with their variances.
``validate``, ``propagate_uncertainty``, ``sobol_indices``, ``optimise``, ``exceedance`` and ``infer``
    Check an emulator, and ask questions of it.

This package only re-exports the public names of ``simulators``, ``emulation`` and ``orchestrator``. Each name is
loaded when it is first used, so the import itself is quick.

Examples
--------
>>> from linkgasp import Campaign, Model, System
>>> square = Model("square", lambda x: x**2, outputs=["w"])
>>> halve = Model("halve", lambda w: w / 2, outputs=["y"])
>>> system = System(inputs={"x": (0, 4)}, models=[square, halve])
>>> campaign = Campaign(system, "runs/first").run(budget=16, inline=True)
>>> round(campaign.emulator.predict({"x": [3.0]})["y"].item(), 1)
4.5
"""

from importlib import import_module
from typing import TYPE_CHECKING

from _linkgasp_common.shadowing import refuse_shadowed_packages

# The packages whose names are re-exported, from the quickest to import to the slowest.
PACKAGES = ("simulators", "orchestrator", "emulation")

refuse_shadowed_packages(PACKAGES)

__all__ = [
    "MAX_FIELD_VALUES",
    "MAX_RUNS",
    "Adapter",
    "Amendment",
    "Campaign",
    "CampaignError",
    "Choice",
    "Command",
    "Components",
    "DefinitionError",
    "EmulationError",
    "EmulationWarning",
    "Encoding",
    "FieldGaSP",
    "Formula",
    "GaSP",
    "Grid",
    "Input",
    "Link",
    "LinkedGaSP",
    "Model",
    "Moments",
    "Node",
    "Prediction",
    "Propagated",
    "Proposal",
    "PythonFunction",
    "Rule",
    "RunInterruptedError",
    "SimulatorError",
    "Situation",
    "System",
    "UMBridge",
    "UnreachableError",
    "Variable",
    "adapters",
    "better_scales",
    "cross_validate",
    "examine_loops",
    "exceedance",
    "hint",
    "history_match",
    "infer",
    "leave_one_out",
    "load",
    "optimise",
    "outliers",
    "parse_number",
    "plots",
    "propagate_uncertainty",
    "sample_functions",
    "serial_blas",
    "sobol_indices",
    "systems",
    "validate",
]

if TYPE_CHECKING:
    from emulation import (
        MAX_FIELD_VALUES,
        MAX_RUNS,
        Components,
        EmulationError,
        EmulationWarning,
        Encoding,
        FieldGaSP,
        GaSP,
        Grid,
        LinkedGaSP,
        Moments,
        Node,
        Prediction,
        Propagated,
        better_scales,
        cross_validate,
        examine_loops,
        exceedance,
        history_match,
        infer,
        leave_one_out,
        optimise,
        outliers,
        propagate_uncertainty,
        sample_functions,
        serial_blas,
        sobol_indices,
        validate,
    )
    from orchestrator import Amendment, Campaign, CampaignError, Proposal, Rule, Situation
    from simulators import (
        Adapter,
        Choice,
        Command,
        DefinitionError,
        Formula,
        Input,
        Link,
        Model,
        PythonFunction,
        RunInterruptedError,
        SimulatorError,
        System,
        UMBridge,
        UnreachableError,
        Variable,
        adapters,
        hint,
        load,
        parse_number,
        systems,
    )

    from . import plots
else:
    # Type checkers do not see this function, so they still report a misspelt name.
    def __getattr__(name: str) -> object:
        if name == "plots":
            return import_module(".plots", __name__)
        if name in __all__:
            for package_name in PACKAGES:
                package = import_module(package_name)
                if name in package.__all__:
                    return getattr(package, name)
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")


def __dir__() -> list[str]:
    return sorted(__all__)
