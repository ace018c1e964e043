"""Gathers the values for every section, and has templates/report.html make the page of them."""

import time
from dataclasses import dataclass
from pathlib import Path

from .._views import Study, TestRuns, render, state_line
from . import _emulator_sections as on_emulator
from . import _run_sections as on_runs
from ._evidence import Evidence
from ._explorer import Explorer, explorer
from ._figures import Gallery
from ._verdict import Verdict, verdict


@dataclass(frozen=True, slots=True, kw_only=True)
class Report:
    """Everything that the page shows. A section whose value is None or empty is left out."""

    campaign_name: str
    written_at: str
    state: str
    verdict: Verdict
    graph: on_runs.Graph
    explorer: Explorer | None
    test_scores: on_emulator.Scores | None
    cross_validation: on_emulator.CrossValidation | None
    sensitivities: on_emulator.Sensitivities | None
    goal_answer: on_emulator.GoalAnswer | None
    fields: Gallery | None
    success: Gallery | None
    progress: on_runs.Progress
    left_out: list[on_runs.LeftOut]
    amendments: on_runs.Amendments | None
    settings: on_runs.SettingsTables


def page(study: Study, test: TestRuns | None = None, folds: int | None = None, target: float | None = None) -> str:
    """Write the report's HTML. The arguments are those of `Campaign.report`."""
    return render(__package__, "report.html", report=_report(Evidence(study, test, folds, target)))


def _report(evidence: Evidence) -> Report:
    judged = verdict(evidence)
    has_emulator = evidence.has_emulator
    fits = on_emulator.fit_rows(evidence.emulator) if has_emulator else None
    return Report(
        campaign_name=_campaign_name(evidence.study.directory),
        state=state_line(evidence.status),
        verdict=judged,
        graph=on_runs.graph(evidence),
        explorer=explorer(evidence, worst_first=list(judged.accuracy)) if has_emulator else None,
        test_scores=on_emulator.test_scores(evidence) if has_emulator else None,
        cross_validation=on_emulator.cross_validation(evidence) if has_emulator else None,
        sensitivities=on_emulator.sensitivities(evidence) if has_emulator else None,
        goal_answer=on_emulator.goal_answer(evidence) if has_emulator else None,
        fields=on_emulator.fields(evidence) if has_emulator else None,
        success=on_emulator.success(evidence) if has_emulator else None,
        progress=on_runs.progress(evidence),
        left_out=on_runs.left_out(evidence),
        amendments=on_runs.amendments(evidence),
        settings=on_runs.settings_tables(evidence, fits),
        written_at=time.strftime("%Y-%m-%d %H:%M %Z"),
    )


def _campaign_name(folder: Path) -> str:
    """Name a campaign by the nearest folder that the user named, since campaign.toml keeps its own in runs/campaign."""
    for part in reversed(folder.parts[1:]):
        if part not in ("campaign", "runs"):
            return part
    return folder.name
