"""Commands that only read say when the files that describe the system are newer than the campaign."""

import os
import sys
from pathlib import Path

import pytest
from commands import linkgasp

from orchestrator import Campaign

FILE = """
[inputs]
x = [0, 1]

[models.river]
inputs = ["x"]
outputs = ["level"]

[models.loss]
python = "{source}:damage"
outputs = ["damage"]
files = ["rates.txt"]
exact = true
"""


@pytest.mark.parametrize("edited", ["campaign.toml", "edited_loss.py", "edited_rates.py", "rates.txt"])
@pytest.mark.parametrize("source", ["edited_loss.py", "edited_loss"])
def test_an_edit_to_an_exact_function_is_named_and_none_of_it_is_run(tmp_path, monkeypatch, source, edited):
    # Each case has modules of the same names, and must not find those of an earlier one.
    monkeypatch.setattr(sys, "path", [each for each in sys.path if not Path(each, "edited_loss.py").exists()])
    for module in ("edited_loss", "edited_rates"):
        monkeypatch.delitem(sys.modules, module, raising=False)
    file = tmp_path / "campaign.toml"
    file.write_text(FILE.format(source=source))
    (tmp_path / "edited_loss.py").write_text("import edited_rates\ndef damage(level): return edited_rates.RATE * level")
    (tmp_path / "edited_rates.py").write_text("RATE = 2")
    (tmp_path / "rates.txt").touch()
    (tmp_path / "unrelated.py").touch()
    journal = Campaign.from_file(file).directory / "journal.jsonl"
    later = (journal.stat().st_mtime + 5,) * 2
    os.utime(tmp_path / "unrelated.py", later)
    assert "was edited" not in linkgasp("status", file).stderr

    with (tmp_path / edited).open("a") as text:
        text.write("\nraise SystemExit(1)" if edited.endswith(".py") else "\n")
    os.utime(tmp_path / edited, later)
    assert f"{edited} was edited after the last run" in linkgasp("status", file).stderr
