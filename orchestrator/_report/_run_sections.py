"""The values for the sections on the system, its runs, its changes and its settings, none of which needs an emulator.

Their markup is in templates/run_sections.html.

An amendment is a recorded change to the system or the settings.
"""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from .. import plots
from .._errors import format_values
from .._record import EXCLUDED, SET_ASIDE, LoopSummary
from .._views import Rows, amendment_row, simulator_rows
from ._evidence import Evidence
from ._figures import Gallery, Plot, svg_url

# The graph is shown at this many pixels to the inch. On a narrow page it shrinks to this share of that, and then
# scrolls, so that its text can still be read.
_GRAPH_PIXELS_PER_INCH = 104
_GRAPH_LEAST_SHARE = 0.62
# Only the latest runs of each kind that was left out are listed, to keep the page short.
_MOST_LISTED = 200


@dataclass(frozen=True, slots=True, kw_only=True)
class Graph:
    """The picture of the system, and what is said of its loops."""

    source: str  # a data URL
    width: int  # in pixels
    least_width: int
    has_loops: bool
    loops: list[LoopSummary]  # those that have been emulated


@dataclass(frozen=True, slots=True)
class Progress:
    """The table of each simulator's runs, and plots of them and of the error."""

    simulators: Rows
    gallery: Gallery


@dataclass(frozen=True, slots=True)
class LeftOut:
    """The latest runs of one kind that the emulator does not use."""

    title: str
    rows: Rows
    total: int  # the runs of that kind, whether listed or not


@dataclass(frozen=True, slots=True)
class Amendments:
    """The table of changes to the study, and that of what became of each revision's runs."""

    changes: Rows
    revisions: Rows


@dataclass(frozen=True, slots=True)
class SettingsTables:
    """The tables of how the campaign was set up."""

    fits: Rows | None  # None if there is no emulator
    domain: Rows
    settings: Rows


def graph(evidence: Evidence) -> Graph:
    """Draw the system at the size that its text needs."""
    drawing = plots._Drawing.of(evidence.system, evidence.status)
    width_in_inches, _ = drawing.inches
    width = round(_GRAPH_PIXELS_PER_INCH * width_in_inches)
    return Graph(
        source=svg_url(drawing.draw, drawing.inches, margins=False),
        width=width,
        least_width=round(_GRAPH_LEAST_SHARE * width),
        has_loops=bool(evidence.system.loops),
        loops=evidence.status.loops,
    )


def progress(evidence: Evidence) -> Progress:
    """Tabulate the runs, and make each plot of them that would not be empty or repeat another."""
    study = evidence.study
    status = evidence.status
    history = evidence.history
    figures = []

    assessed_at = history.runs[history.error.notnull().any("output")]
    if len(np.unique(assessed_at)) > 1:
        figures.append(Plot("Estimated error against runs", partial(plots.convergence, study)))
        if status.costs_differ:
            figures.append(Plot("Estimated error against cost", partial(plots.convergence, study, against="cost")))
    if len(status.simulators) > 1 and (evidence.runs.origin != "imported").any():
        figures.append(Plot("Runs given to each model", partial(plots.allocation, study)))

    for name, simulator in evidence.system.simulators.items():
        counts = status.simulators[name]
        if counts.ok or counts.failed:
            plot = plots.inputs if len(simulator.inputs) > 2 else plots.design
            figures.append(Plot(f"The runs of {name}", partial(plot, study, name), text_rows=len(simulator.inputs)))
    return Progress(simulator_rows(status), Gallery.of(figures))


def left_out(evidence: Evidence) -> list[LeftOut]:
    """List the failed runs and the excluded runs, where there are any."""
    runs = evidence.runs.to_dataframe()
    simulators = evidence.system.simulators
    excused = set(evidence.excused_runs)
    listings = []
    for title, statuses in (("Failed runs", ["failed", "abandoned"]), ("Excluded runs", [EXCLUDED])):
        chosen = runs[runs.status.isin(statuses)]
        if chosen.empty:
            continue
        rows = [["Run", "Model", "Inputs", "Reason"]]
        for run_id, run in chosen.tail(_MOST_LISTED).iterrows():
            names = simulators[run.model].inputs if run.model in simulators else ()  # It may have been removed.
            inputs = {name: run[name] for name in names if name in run}
            excuse = " (Not held against its inputs.)" if run_id in excused and run.status != EXCLUDED else ""
            rows.append([str(run_id), run.model, format_values(inputs), run.reason + excuse])
        listings.append(LeftOut(title, rows, total=len(chosen)))
    return listings


def amendments(evidence: Evidence) -> Amendments | None:
    """Tabulate the amendments, if there have been any, and say which runs they kept."""
    if not evidence.status.amendments:
        return None
    changes = [["When", "After runs", "Changes"], *map(amendment_row, evidence.status.amendments)]

    runs = evidence.runs
    keys = list(runs.data_vars)
    revision_key = keys[keys.index("reason") + 1]  # `runs_dataset` puts it there, and renames it to avoid a clash.
    columns = [runs[key].values for key in ("run", "model", revision_key, "status", "reason")]
    groups: dict[tuple[str, str, str], list[int]] = defaultdict(list)
    for run_id, simulator, revision, status, reason in zip(*columns, strict=True):
        fate = f"Set aside. {reason}" if status == SET_ASIDE else "Kept"
        groups[simulator, str(revision), fate].append(run_id)
    revisions = [["Model", "Revision", "Its runs are", "Runs"]]
    revisions += [[*group, _as_ranges(ids)] for group, ids in sorted(groups.items())]
    return Amendments(changes, revisions)


def _as_ranges(ids: Sequence[int]) -> str:
    """Write increasing numbers as in "0-3, 7, 9-10"."""
    stretches: list[list[int]] = []
    for number in ids:
        if stretches and number == stretches[-1][-1] + 1:
            stretches[-1].append(number)
        else:
            stretches.append([number])
    return ", ".join(f"{stretch[0]}-{stretch[-1]}" if len(stretch) > 1 else f"{stretch[0]}" for stretch in stretches)


def settings_tables(evidence: Evidence, fits: Rows | None) -> SettingsTables:
    """Tabulate the domain and the campaign's settings, to follow the table of `fits`."""
    domain = [["Input", "Values"]]
    domain += [[name, str(values)] for name, values in evidence.system.inputs.items()]
    domain += [["Constraint", constraint] for constraint in evidence.system.constraints]
    settings = [["Setting", "Value"]]
    settings += [[key, json.dumps(value, ensure_ascii=False)] for key, value in evidence.study.settings.items()]
    return SettingsTables(fits, domain, settings)
