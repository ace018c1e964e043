"""Reading a campaign file into a Plan: a System, with the keywords for its campaign.

A field is a variable that is an array.
"""

import os
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from simulators import Choice, System, load, systems

from .._errors import CampaignError
from .._record import Limits
from .._tables import read_field, read_sample
from .._toml import TomlTable, directory_in, tables_of
from ._cluster_table import TLSFiles, cluster_table
from ._keys import CampaignTable, FileTables
from ._schema import validate_table
from ._system import system_from

# The keys of [campaign] that go to `Campaign.run`. The rest go to `Campaign` itself.
_RUN_OPTIONS = (*(limit.name for limit in fields(Limits)), "parallel", "retries")
# The keys of [goal] under which a field's values may be given as the name of a file.
_KEYS_WITH_FIELDS = ("observed", "error", "discrepancy")


@dataclass(frozen=True, slots=True)
class Plan:
    """A system, with everything that a file says about its campaign."""

    source: str  # the file or system as the user named it, for messages
    system: System
    directory: Path
    settings: dict[str, Any]  # keywords for `Campaign`
    run_options: dict[str, Any]  # keywords for `Campaign.run`


def read_plan(name: str) -> Plan:
    """Read what the command line calls a system: a campaign file, a registered system, or "file.py:system"."""
    if name.endswith(".toml") or (os.path.isfile(name) and not name.endswith(".py")):
        return read_campaign_file(Path(name))
    if name.endswith(".py") or (os.path.isdir(name) and name not in systems()):
        raise CampaignError(f'{name} is not a system. Give a campaign file, a built-in system, or "file.py:name".')
    short_name = name.rpartition(":")[2]
    return Plan(name, load(name), Path("runs", short_name), settings={}, run_options={})


def read_campaign_file(path: Path) -> Plan:
    home = path.absolute().parent
    with tables_of(path) as plain:
        tables = validate_table(FileTables, plain, "")
        settings = _campaign_keys(tables)
        directory = directory_in(path, settings.pop("directory", None))
        run_options = {key: settings.pop(key) for key in _RUN_OPTIONS if key in settings}
        if tables.cluster is not None:
            run_options["cluster"] = _cluster_with_full_paths(tables.cluster, home)
        system, emulators = system_from(tables, home)
        settings["goal"] = _goal_with_files_read(tables.goal, system, home)
    if isinstance(settings.get("candidates"), str):
        settings["candidates"] = home / settings["candidates"]
    if emulators:
        settings["emulators"] = emulators
    return Plan(str(path), system, directory, settings, run_options)


def directory_of(path: Path) -> Path:
    """The folder in which a campaign file keeps its campaign. None of the file's code is run."""
    with tables_of(path) as plain:
        keys = _campaign_keys(validate_table(FileTables, plain, ""))
        return directory_in(path, keys.get("directory"))


def _campaign_keys(tables: FileTables) -> TomlTable:
    return validate_table(CampaignTable, tables.campaign, "campaign").model_dump(exclude_none=True)


def _goal_with_files_read(given: TomlTable, system: System, home: Path) -> TomlTable:
    """The goal, with an observed field or a sample of the inputs in place of the name of its file."""
    goal = dict(given)
    for key in _KEYS_WITH_FIELDS:
        if not isinstance(given.get(key), dict):
            continue
        goal[key] = dict(given[key])
        for name, value in given[key].items():
            if isinstance(value, str) and name in system.fields:
                goal[key][name] = read_field(str(home / value), name, system.fields[name])

    if "sample" in goal:
        sample_file = goal.pop("sample")
        distributions = goal.get("laws", {})
        if not (isinstance(sample_file, str) and isinstance(distributions, dict)):
            raise CampaignError(
                'goal.sample must be the name of a file, such as "inputs.csv", and goal.laws must be a table, such as '
                '{ x = "norm(0, 1)" }.'
            )
        spans = system.inputs.items()
        choices = {name: span.choices for name, span in spans if isinstance(span, Choice) and span.categorical}
        goal["laws"] = read_sample(home / sample_file, list(system.inputs), choices) | distributions
    return goal


def _cluster_with_full_paths(given: TomlTable, home: Path) -> TomlTable:
    table = cluster_table(given)
    cluster = dict(given)
    if isinstance(table.tls, TLSFiles):
        cluster["tls"] = {key: str(home / os.path.expanduser(path)) for key, path in table.tls}
    if table.scheduler_file:
        cluster["scheduler_file"] = str(home / os.path.expanduser(table.scheduler_file))
    return cluster
