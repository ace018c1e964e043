"""The status: its public dict, its sentences, and its HTML."""

import json
import subprocess
import sys
from dataclasses import replace
from pathlib import Path
from typing import get_args

import jinja2
import pytest
from commands import linkgasp

from orchestrator import Campaign
from orchestrator._record import Answer, Reason
from orchestrator._views import answer_lines, render, status_lines, status_of
from simulators import Model, System

NASTY = "<script>document.title='ran'</script> $\\frac$ [/red] {{ 1 + 1 }}"
# As release a842130 prints them.
KEYS = (
    "directory state reason message runs cost budget target_error interruptions errors noise noisy outliers "
    "errors_over scales better_scales unvaried held loops goal answer amendments requests warnings seconds_left "
    "dashboard models"
)
MODEL_KEYS = "ok failed running pending imported excluded set_aside revision elsewhere changed share cost"


def test_the_status_is_plain_json_with_the_released_keys_in_their_order(finished):
    status = finished.status()
    assert " ".join(status) == f"{KEYS} outages free_runs quick uses exact failing"
    assert " ".join(status["models"]["f1"]) == f"{MODEL_KEYS} retried free"
    assert json.loads(linkgasp("status", finished.directory, "--json").stdout) == status


def test_the_terminal_and_notebooks_show_users_text_as_text(tmp_path):
    campaign = Campaign(System({"x": (0, 1)}, [Model(NASTY, None, ["x"], ["<b>$y^$"])]), tmp_path)
    campaign.add_runs({"x": [0, 0.3, 0.6, 1], "<b>$y^$": [0, 1, 0.5, -1]})
    assert "[/red]" in linkgasp("status", campaign.directory).stdout
    for shown in (campaign._repr_html_(), campaign.emulator._repr_html_()):
        assert "&lt;script&gt;" in shown and "<script>" not in shown
        assert "<b>$y" not in shown and "{{ 1 + 1 }}" in shown


def test_a_template_refuses_a_value_that_it_was_not_given():
    with pytest.raises(jinja2.UndefinedError, match="lines"):
        render("orchestrator._views", "status.html", simulators=[["Model"]])


@pytest.mark.parametrize(
    ("goal", "answer", "first_line"),
    [
        ("threshold", None, "The goal has no answer yet."),
        ("threshold", Answer({}, 1.0), "The goal has no answer yet."),
        (
            "maximise",
            Answer({}, 1.0),
            "The goal has no answer yet. "
            "No inputs have been found at which the objective has a value and the constraints hold.",
        ),
        ("threshold", Answer({"P": (0.12345, 0.1, 0.2)}, 0.4), "Probability: P = 0.123 (95%: 0.1 to 0.2)"),
        ("minimise", Answer({"y": (1.2345, 1, 2)}, 0.1, {"x": 0.5}), "Best so far: y = 1.2345 (95%: 1 to 2), at x=0.5"),
    ],
)
def test_each_goals_answer_has_its_own_wording(finished, goal, answer, first_line):
    assert answer_lines(replace(status_of(finished), goal=goal, answer=answer))[0] == first_line


def test_the_time_left_is_in_hours_minutes_and_seconds(finished):
    assert status_lines(replace(status_of(finished), seconds_left=3725.4))[-1] == "Time left: about 1:02:05"


def test_the_views_import_nothing_heavy():
    program = "import sys, orchestrator._views; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", program], capture_output=True, text=True, check=True).stdout.split()
    assert "orchestrator._views" in loaded
    assert not {"jinja2", "rich", "numpy", "emulation"}.intersection(loaded)


def test_the_manual_explains_every_key_of_the_status_and_every_reason_to_stop(finished):
    page = (Path(__file__).parents[3] / "docs/reference/status.md").read_text()
    status = finished.status()
    words = [*status, *status["models"]["f1"], *get_args(Reason), "died"]
    assert not [word for word in words if f"| `{word}` |" not in page]
