"""Generate docs/reference/campaign-file.md from the tables that check a campaign file.

A key's description is the one in its declaration, or else that of the same keyword in a NumPy docstring. A key with
neither is a ValueError, so that a new key cannot be left out of the manual.
"""

import ast
import inspect
import json
import re
from collections.abc import Callable, Collection, Iterable, Mapping, Sequence
from dataclasses import fields
from types import NoneType, UnionType
from typing import Annotated, Any, Literal, Union, get_args, get_origin

from numpydoc.docscrape import NumpyDocString
from pydantic import BaseModel

from emulation._questions._reading import _NAMED_GOALS
from linkgasp import Campaign, Choice, Input, Model, System, Variable
from orchestrator._config import _cluster_table, _keys
from orchestrator._record import Limits, Settings
from simulators import adapters

from .markdown import entry, page, paragraph

_TYPE_NAMES = {str: "string", int: "integer", float: "number", bool: "boolean"}

# A goal is checked by the class that answers it, and so has no table to declare its keys. Here is each one's type and
# description.
_GOAL_KEYS = {
    "minimise": ("string", "The variable, or formula of variables, to minimise. `minimize` is accepted too."),
    "maximise": ("string", "The variable, or formula of variables, to maximise. `maximize` is accepted too."),
    "subject_to": (
        "list of strings or string",
        'With `minimise` or `maximise`, the constraints that the optimum must meet, such as `["stress <= 200"]`. By '
        "default there are none.",
    ),
    "threshold": (
        "mapping",
        "A level for each variable, such as `{ stress = 200 }`. The goal is the probability of exceeding it.",
    ),
    "below": (
        "boolean",
        "With `threshold`, whether the goal is the probability of being below the level instead. It is off by default.",
    ),
    "observed": (
        "mapping",
        "A measured value for each variable, such as `{ stress = 2 }`. The goal is the posterior distribution of the "
        "inputs. For a series or a map, give the name of a file.",
    ),
    "error": (
        "mapping",
        "With `observed`, the standard deviation of each measurement's error. For a series or a map, give a number or "
        "the name of a file. The default is 0.",
    ),
    "discrepancy": (
        "mapping",
        "With `observed`, the standard deviation of the difference between the simulators and reality. It is written "
        "like `error`. The default is 0.",
    ),
    "laws": (
        "mapping",
        'A fixed value or a distribution for any input, such as `{ force = "norm(5, 1)", width = 2 }`. The other '
        "inputs are uniform over their ranges. With `observed`, this is the prior. With `minimise` or `maximise`, give "
        "only fixed values. With no other key, the goal is the outputs' distribution.",
    ),
    "sample": (
        "string",
        "The name of a table whose rows are a sample from the joint distribution of some inputs. It adds to `laws`.",
    ),
}

_INTRODUCTION = """
# The campaign file

A campaign file describes your inputs, your simulators, and how to run them. This page lists every table and key, and is
generated from the code. `linkgasp init` writes a commented example. A small file looks like this:

```toml
[inputs]
load = [0, 2]

[models.beam]
python = "models.py:beam"
outputs = ["stress"]

[campaign]
budget = 30
```

| Table | What it holds |
| --- | --- |
| [`[inputs]`](#inputs) | The inputs to vary, with their ranges. |
| [`[models.NAME]`](#modelsname) | One simulator, with the variables that it reads and makes. |
| [`[variables]`](#variables) | The scale, unit or dimensions of an output. |
| [`[system]`](#system) | Choices about the whole chain of models. |
| [`[campaign]`](#campaign) | When to stop, and how to fit and choose runs. |
| [`[goal]`](#goal) | A question to aim the runs at. |
| [`[cluster]`](#cluster) | Where the runs are made. |

Only `[inputs]` and one `[models.NAME]` are required. These rules hold for the whole file:

- The file is TOML, of at most 1 MB and 50 levels of nesting.
- Relative paths start from the folder that the file is in.
- A *mapping* below is a TOML table of names and values, such as `{ a = 1, b = 2 }`.
- Where a key takes a table of data, such as `candidates`, give the name of the table's file.
- A [flag](commands.md#run) overrides the key of the same name.
- Most keys are also keywords in Python, of `Input`, `Model`, `Variable`, `System`, `Campaign` or `Campaign.run`.
- A campaign file runs code, so use only files that you trust.
"""

_INPUTS = """
## `[inputs]`

Each key is the name of an input. A few [names are reserved](labels.md). Give each input a range or a list of choices:

```toml
[inputs]
load = [0, 2]
rate = { low = 0.1, high = 10, log = true, unit = "1/s" }
fuel = { choices = ["CH4", "H2"] }
```

### A range

`[0, 2]` is short for `{ low = 0, high = 2 }`.
"""

_MODELS = """
## `[models.NAME]`

Write one table for each simulator, with a name of your choice. A model that reads another model's output is linked to
that model.

One key says how to run the simulator: `python`, `command` or `umbridge`. [Other packages](../guides/adapters.md) can
add more kinds. If a model has no such key, you make its runs yourself, and
[import them](../guides/import-runs.md) or use [ask and tell](../guides/ask-and-tell.md). A model with a
`formula` or with `same_as` needs no simulator.

### Keys of every model
"""

# The heading and the introduction for each of linkgasp's own adapters.
_ADAPTERS = {
    "python": "### A Python function\n\nSee [the guide to Python functions](../guides/python-functions.md).",
    "command": "### A program\n\nA placeholder such as `{x}` is replaced by the value of `x`. See "
    "[the guide to programs](../guides/programs.md).",
    "umbridge": "### A UM-Bridge server\n\nSee [the guide to UM-Bridge](../guides/um-bridge.md).",
}

_VARIABLES = """
## `[variables]`

Each key is the name of a model's output. You need to list only the outputs that have a [scale](../guides/scales.md), a
unit or [dimensions](../guides/fields.md).

```toml
[variables]
delay = { scale = "log", unit = "s" }
warming = { dims = ["year"], coords = { year = [2030, 2040, 2050] } }
```
"""

_SYSTEM = """
## `[system]`

The system is all the models together. The built-in systems for `load` are `synthetic`, `shared-input`, `three-layer`,
`satellite` and `satellite-coupled`, which come from [the paper's experiments](../method/paper.md).
"""

_LIMITS = """
## `[campaign]`

### Limits

The first limit that is reached stops the campaign. You can change the limits each time that you run it. If you give
none, the last run's limits apply. See [Set a budget, stop and resume](../guides/budgets.md).
"""

_OPTIONS = """
### The folder and the runs

You can also change these keys each time that you run the campaign.
"""

_SETTINGS = """
### Settings

A campaign keeps the settings that it began with, and warns you if the file gives other values. It refuses to resume
with other variables, ranges, dimensions, constraints, constants, seeds or links between models. To change any of these,
[amend the campaign](../guides/amend.md).

The paper's method is `rule = "variance"` with `kernel = "matern-2.5"`.
"""

_GOAL = """
## `[goal]`

A [goal](../guides/goals.md) aims the runs at one question. Give one of `minimise`, `maximise`, `threshold` and
`observed`, or give only the inputs' distributions. A file with no `[goal]` ends any earlier goal, and the runs then
lower the average error over the inputs' ranges.
"""

_CLUSTER = """
## `[cluster]`

With no `[cluster]` table, the runs are made on this machine. Each kind of cluster takes only the keys that are listed
for it.
"""

# The heading, the introduction and the keys for each kind of cluster.
_CLUSTER_KINDS = {
    "### This machine": _cluster_table.LOCAL_KEYS,
    "### A batch queue or another cluster class\n\nSee [Run on a batch queue](../guides/batch-queues.md).": (
        _cluster_table.BATCH_KEYS
    ),
    "### A running scheduler\n\nSee [Use a Dask scheduler](../guides/dask-scheduler.md).": (
        _cluster_table.SCHEDULER_KEYS
    ),
}


def render() -> str:
    """Return the page. A table or key that has no description is a ValueError."""
    sections = {
        "inputs": _inputs(),
        "models": _models(),
        "variables": [_VARIABLES, _entries(_keys.VariableTable, Variable)],
        "system": [_SYSTEM, _entries(_keys.SystemTable, System)],
        "campaign": _campaign(),
        "goal": _goal(),
        "cluster": _cluster(),
    }
    _require_described(_keys.FileTables.model_fields, sections)
    return page([_INTRODUCTION, *(block for blocks in sections.values() for block in blocks)])


def _inputs() -> list[str]:
    return [_INPUTS, _entries(_keys.InputTable, Input), "### A choice", _entries(_keys.ChoiceTable, Choice)]


def _models() -> list[str]:
    gp_keys = _keys.EmulatorKeys.model_fields
    own_keys = [key for key in _keys.ModelTable.model_fields if key not in gp_keys]
    gp_names = ", ".join(f"`{key}`" for key in gp_keys)
    blocks = [
        _MODELS,
        _entries(_keys.ModelTable, Model, only=own_keys),
        paragraph(f"A model can also have its own value of these [GP settings](#settings): {gp_names}."),
    ]
    constructors = {kind: load() for kind, load in adapters().items()}
    built_in = [kind for kind, constructor in constructors.items() if constructor.__module__.startswith("simulators.")]
    _require_described(built_in, _ADAPTERS)
    for kind, introduction in _ADAPTERS.items():
        blocks += [introduction, _adapter_entries(kind, constructors[kind])]
    return blocks


def _adapter_entries(kind: str, constructor: Callable[..., object]) -> str:
    """List an adapter's keys. The key that names its kind gives its first argument, and `home` is not a key."""
    parameters = [each for each in inspect.signature(constructor).parameters.values() if each.name != "home"]
    descriptions = _descriptions_in(constructor)
    _require_described([each.name for each in parameters], descriptions)
    return "\n".join(
        entry(each.name if position else kind, _type_in_words(each.annotation), descriptions[each.name])
        for position, each in enumerate(parameters)
    )


def _campaign() -> list[str]:
    table = _keys.CampaignTable
    limits = [each.name for each in fields(Limits)]
    settings = [each.name for each in fields(Settings)]
    others = [key for key in table.model_fields if key not in limits and key not in settings]
    return [
        _LIMITS,
        _entries(table, Campaign.run, only=limits),
        _OPTIONS,
        _entries(table, Campaign.run, Campaign, only=others),
        _SETTINGS,
        _entries(table, Campaign, only=settings),
    ]


def _goal() -> list[str]:
    _require_described([key for goal in _NAMED_GOALS for key in (*goal.naming_keys, *goal.optional_keys)], _GOAL_KEYS)
    return [_GOAL, "\n".join(entry(key, kind, description) for key, (kind, description) in _GOAL_KEYS.items())]


def _cluster() -> list[str]:
    table = _cluster_table.ClusterTable
    _require_described(table.model_fields, {"kind"}.union(*_CLUSTER_KINDS.values()))
    blocks = [_CLUSTER, _entries(table, only=["kind"])]
    for introduction, keys in _CLUSTER_KINDS.items():
        blocks += [introduction, _entries(table, only=keys)]
    return [*blocks, "### The files under `tls`", _entries(_cluster_table.TLSFiles)]


def _entries(table: type[BaseModel], *documented: object, only: Collection[str] | None = None) -> str:
    """List a table's keys, or `only` some of them. The later of the `documented` objects' docstrings wins."""
    descriptions: dict[str, str] = {}
    for each in documented:
        descriptions |= _descriptions_in(each)
    declared = {key: field for key, field in table.model_fields.items() if only is None or key in only}
    for key, field in declared.items():
        if field.description:
            has_default = not field.is_required() and field.default
            default = f" The default is `{_as_toml(field.default)}`." if has_default else ""
            descriptions[key] = field.description + default
    _require_described(declared, descriptions)

    lines = []
    for key, field in declared.items():
        note = _type_in_words(field.annotation) + (", required" if field.is_required() else "")
        lines.append(entry(key, note, descriptions[key]))
    return "\n".join(lines)


def _require_described(keys: Iterable[str], described: Collection[str]) -> None:
    missing = [key for key in keys if key not in described]
    if missing:
        raise ValueError(
            f'The campaign file\'s key "{missing[0]}" has no description. Give it one where it is declared, or under '
            "Parameters in the docstring of the class that takes it."
        )


def _descriptions_in(documented: object) -> dict[str, str]:
    """Read the Parameters section of a docstring, and reword it for a TOML file."""
    descriptions = {}
    for parameter in NumpyDocString(inspect.getdoc(documented) or "")["Parameters"]:
        sentences = re.split(r"(?<=\.) (?=[A-Z])", " ".join(parameter.desc))
        text = " ".join(each for each in sentences if not each.startswith(("From Python", "In Python")))
        if text:
            descriptions[parameter.name] = re.sub(r"``(.+?)``", lambda code: f"`{_code_as_toml(code[1])}`", text)
    return descriptions


def _code_as_toml(code: str) -> str:
    """Respell Python's booleans, dicts and tuples as TOML. Any other code stays as it is."""
    try:
        value = ast.literal_eval(code)
    except (ValueError, SyntaxError):
        return code
    return _as_toml(value) if isinstance(value, bool | dict | tuple) else code


def _as_toml(value: object) -> str:
    if isinstance(value, dict):
        pairs = ", ".join(f"{key} = {_as_toml(item)}" for key, item in value.items())
        return f"{{ {pairs} }}" if pairs else "{}"
    return f"{value:g}" if isinstance(value, float) else json.dumps(value)


def _type_in_words(annotation: Any) -> str:
    """Name the TOML values that an annotation allows. It is empty for those that TOML cannot write, such as None."""
    origin = get_origin(annotation) or annotation
    arguments = get_args(annotation)
    if origin is Annotated:
        return _type_in_words(arguments[0])
    if origin in (Union, UnionType):
        return " or ".join(filter(None, dict.fromkeys(map(_type_in_words, arguments))))
    if origin is Literal:
        return " or ".join(f"`{_as_toml(value)}`" for value in arguments)
    if origin in (NoneType, Callable):
        return ""
    if origin in (list, tuple, Sequence):
        item = _type_in_words(arguments[0]) if arguments[0] is not Any else ""
        return f"list of {item}s" if item else "list"
    if issubclass(origin, Mapping | BaseModel):
        return "mapping"
    return _TYPE_NAMES[origin]
