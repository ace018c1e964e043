"""The page: the verdict first, and then what it rests on."""

import time
from pathlib import Path
from typing import Any

from .._views import Study, state_line
from . import _runs, _sections
from ._evidence import Evidence
from ._explorer import allowed_scripts, explorer, scripts, template
from ._markup import bullets, element, paragraph
from ._verdict import Verdict, verdict

_SHOWN = 4  # outputs, before the rest are folded away
_NOTHING = "Nothing. Outliers, noise, scales, failures, loops, changed simulators and the intervals were looked at."
_OF_THE_EMULATOR = {
    "Test runs": _sections.test_runs,
    "Predicted against observed": _sections.predicted,
    "Sensitivities": _sections.sensitivities,
    "The goal's answer": _sections.goal,
    "Fields": _sections.fields,
}
_OF_THE_RUNS = {"Runs": _runs.progress, "Runs left out": _runs.left_out, "Amendments": _runs.amendments}


def _name(folder: Path) -> str:
    """A file called campaign.toml keeps its campaign in runs/campaign, and is known by its own folder."""
    return next((part for part in reversed(folder.parts[1:]) if part not in ("campaign", "runs")), folder.name)


def _opening(found: Verdict, was_checked: bool) -> str:
    lines = list(found.accuracy.values())
    accuracy = element("h3", "How accurate it is") + bullets(lines[:_SHOWN])
    if rest := lines[_SHOWN:]:
        accuracy += f"<details>{element('summary', f'{len(rest)} more, none of them worse')}{bullets(rest)}</details>"
    nothing = paragraph(_NOTHING if was_checked else "There are too few runs to say.")
    doubts = element("h3", "What looks wrong") + (bullets(found.doubts) if found.doubts else nothing)
    model = element("h3", "Which model to improve") + paragraph(found.model)
    runs = element("h3", "How many more runs") + paragraph(found.runs)
    columns = f'<div class="findings"><div>{accuracy}{model}</div><div>{doubts}{runs}</div></div>'
    return paragraph(found.headline, f"headline {found.tone}") + paragraph(found.answer) * bool(found.answer) + columns


def page(study: Study, test: Any = None, folds: int | None = None, target: float | None = None) -> str:
    evidence = Evidence(study, test, folds, target)
    found = verdict(evidence)
    sections = {"Verdict": _opening(found, "models" in evidence.scores), "The system": _sections.graph(evidence)}
    sections["Explorer"] = explorer(evidence, list(found.accuracy)) if evidence.found else ""
    sections |= {title: write(evidence) for title, write in _OF_THE_EMULATOR.items() if evidence.found}
    sections |= {title: write(evidence) for title, write in _OF_THE_RUNS.items()}
    sections["Settings"] = (_sections.fits(evidence) if evidence.found else "") + _runs.settings(evidence)
    ids = {
        title: "-".join(title.lower().replace("'", "").split()) + "-section" for title, body in sections.items() if body
    }
    policy = "default-src 'none'; img-src data:; style-src 'unsafe-inline'"
    policy += f"; script-src {allowed_scripts()}" if evidence.found else ""
    title = f"Campaign {_name(study.directory)}"
    return "\n".join(
        [
            '<!doctype html><html lang="en"><head><meta charset="utf-8">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            f"{element('title', title)}<style>{template('report.css')}</style></head><body>",
            element("h1", title),
            paragraph(f"As of {time.strftime('%Y-%m-%d %H:%M %Z')}. {state_line(evidence.status)}", "note"),
            "<nav>" + "".join(f'<a href="#{id}">{title}</a>' for title, id in ids.items()) + "</nav>",
            *(f'<section id="{id}">{element("h2", title)}{sections[title]}</section>' for title, id in ids.items()),
            scripts() if evidence.found else "",
            "</body></html>",
        ]
    )
