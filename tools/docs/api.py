"""Write docs/reference/api.md: every public name, grouped by task, with the first line of its docstring."""

import inspect
import pkgutil
import re

import linkgasp

# The names that most users need come first, and those for people who extend linkgasp come last.
GROUPS = {
    "Describe a system": ["System", "Model", "Formula", "Input", "Choice", "Variable", "Link", "load", "systems"],
    "Connect a simulator": ["Command", "PythonFunction", "UMBridge"],
    "Run a campaign": ["Campaign", "Proposal", "Amendment"],
    "Predict": ["LinkedGaSP", "sample_functions"],
    "Validate an emulator": [
        "validate",
        "leave_one_out",
        "cross_validate",
        "outliers",
        "better_scales",
        "examine_loops",
    ],
    "Answer a question": ["propagate_uncertainty", "sobol_indices", "optimise", "exceedance", "infer", "history_match"],
    "Plot": [f"plots.{name}" for name in linkgasp.plots.__all__],
    "Fit Gaussian processes yourself": [
        "GaSP",
        "Node",
        "Prediction",
        "Moments",
        "Encoding",
        "FieldGaSP",
        "Grid",
        "Components",
        "serial_blas",
    ],
    "Errors and limits": [
        "DefinitionError",
        "SimulatorError",
        "CampaignError",
        "EmulationError",
        "EmulationWarning",
        "MAX_RUNS",
        "MAX_FIELD_VALUES",
    ],
    "Write an adapter": ["Adapter", "adapters", "RunInterruptedError", "UnreachableError", "parse_number", "hint"],
    "Write an acquisition rule": ["Rule", "Situation", "Propagated"],
}
NAMES = [name for names in GROUPS.values() for name in names]

# A number cannot have a docstring.
CONSTANTS = {
    "MAX_RUNS": "The most runs that one model can have, not counting replicates",
    "MAX_FIELD_VALUES": "The most values that one field can have, over all its runs",
}

INTRODUCTION = """\
# Python API

Import every name on this page from `linkgasp`, as in `from linkgasp import Campaign, Model, System`. Most studies need
only the first few groups. For a name's parameters and examples, call `help` on it in Python, or follow its link in the
site that `make docs` builds. [Conventions](conventions.md) covers the shapes and arguments that many names share.

These names keep working in later releases. So do the same names in the packages that define them: `simulators`,
`emulation` and `orchestrator`. A module whose name starts with an underscore is private.

`python -m tools.docs` writes this page from the docstrings, so make any change there.
"""


def resolve(name: str) -> object:
    """Find the object behind a public name, such as "Campaign.run" or "plots.graph"."""
    return pkgutil.resolve_name(f"linkgasp:{name}")


def summary(name: str) -> str:
    """Return the first paragraph of a name's docstring, on one line and in reStructuredText."""
    if name in CONSTANTS:
        return f"{CONSTANTS[name]}: {resolve(name):,}."
    docstring = inspect.getdoc(resolve(name)) or ""
    return " ".join(docstring.split("\n\n")[0].split())


def render() -> str:
    """Return the page's Markdown."""
    public = {*linkgasp.__all__, *GROUPS["Plot"]} - {"plots"}
    if public != set(NAMES):
        raise LookupError(f"GROUPS in {__file__} and linkgasp.__all__ differ in {sorted(public ^ set(NAMES))}.")
    lines = [INTRODUCTION]
    for title, names in GROUPS.items():
        lines += [f"## {title}", "", "| Name | Summary |", "| --- | --- |"]
        for name in names:
            text = re.sub(r"`+", "`", summary(name)).replace("|", r"\|")
            lines.append(f"| `{name}` | {text} |")
        lines.append("")
    return "\n".join(lines)
