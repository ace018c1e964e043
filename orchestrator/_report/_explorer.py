"""The explorer: the emulator's sketch, the scripts that predict from it, and Plotly."""

import base64
import gzip
import hashlib
import json
from functools import cache
from importlib import resources
from typing import Any

import numpy as np

from emulation._support import sketch

from ._evidence import Evidence
from ._markup import paragraph

_MOST_OUTPUTS = 12
_SIGNS = {"<": "Lt", ">": "Gt", "=": "Eq"}
_ABOUT = (
    "What is shown here is an approximation, worked out in this page: it follows each model's uncertainty through "
    "the others by a few trial values, where linkgasp predict integrates it. The note under each output says how "
    "close the two are. For numbers to quote, use linkgasp predict."
)


def template(name: str) -> str:
    return (resources.files(__package__) / "templates" / name).read_text(encoding="utf-8")


def _digest(script: str) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()}'"


@cache
def _plotly() -> tuple[str, str]:
    """Compressed, which takes 3 MB off the page, and its digest."""
    from plotly.offline import get_plotlyjs

    script = get_plotlyjs()
    return base64.b64encode(gzip.compress(script.encode(), 6, mtime=0)).decode(), _digest(script)


def _plain(value: Any) -> Any:
    if isinstance(value, np.ndarray):
        return {"floats": base64.b64encode(np.ascontiguousarray(value, "<f8").tobytes()).decode()}
    return value.item()


def as_json(described: dict[str, Any]) -> str:
    """With no "<" in it, nothing can end its element."""
    return json.dumps(described, default=_plain, allow_nan=False, separators=(",", ":")).replace("<", "\\u003c")


@cache
def _script() -> str:
    return template("engine.js") + template("explorer.js")


def allowed_scripts() -> str:
    """For the page's policy. No other script can run, whatever a user's text holds."""
    return f"{_digest(_script())} {_plotly()[1]}"


def _failing(evidence: Evidence) -> list[dict[str, Any]]:
    """Where models fail, as far as that is in terms of the system's inputs."""
    inputs = evidence.emulator.inputs
    return [
        {
            "text": f'Runs of "{each.model}" have failed where {each.where}, so these are guesses.',
            "tree": [
                "And",
                *([_SIGNS[sign], ["column", inputs.index(v)], ["value", at]] for v, sign, at in each.conditions),
            ],
        }
        for each in evidence.failures
        if each.conditions and all(name in inputs for name, _, _ in each.conditions)
    ]


def explorer(evidence: Evidence, worst_first: list[str]) -> str:
    chosen = [name for name in worst_first if name in evidence.outputs][:_MOST_OUTPUTS]
    outputs, answer = [name for name in evidence.outputs if name in chosen], evidence.status["answer"]
    described, best = sketch(evidence.emulator, outputs), answer["at"] if answer else None
    for each in (each for each in described["inputs"] if each["name"] in (best or ())):
        each |= {"start": best[each["name"]], "exact": True}  # type: ignore[index]
    notes = " It starts at the best point so far." * bool(best)
    notes += f" These are the {len(outputs)} least accurate outputs." * (len(outputs) < len(evidence.outputs))
    return (
        paragraph(f"Move the inputs to see each output, with its 95% interval.{notes}")
        + '<div id="explorer"></div><noscript><p class="doubt">The explorer needs JavaScript.</p></noscript>'
        + paragraph(_ABOUT, "note")
        + f'<script type="application/json" id="sketch">{as_json(described | {"failing": _failing(evidence)})}</script>'
    )


def scripts() -> str:
    """For the end of the page."""
    return f'<script type="text/plain" id="plotly">{_plotly()[0]}</script><script>{_script()}</script>'
