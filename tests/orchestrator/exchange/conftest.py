import pytest

from orchestrator._campaign._writer import Writer


@pytest.fixture
def no_fits(monkeypatch):
    """Every import refits, which takes most of its time and has no bearing on which runs it brings."""
    monkeypatch.setattr(Writer, "refit", lambda self: None)
