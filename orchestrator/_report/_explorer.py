"""The explorer: the emulator's sketch, the scripts that predict from it in the browser, and Plotly."""

import base64
import gzip
import hashlib
import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cache
from importlib import resources

import numpy as np

from emulation._support import sketch, why_not_sketched

from ._evidence import Evidence

# Each output has a panel that is redrawn at every move, so only this many are shown.
_MOST_OUTPUTS = 12
# The scripts that predict, each of which needs those before it.
ENGINE_SCRIPTS = ("numerics.js", "formulas.js", "gasp.js", "kinds.js", "clouds.js", "engine.js")
# The names that formulas.js has for the signs of a failing region's conditions.
_OPERATIONS = {"<": "Lt", ">": "Gt", "=": "Eq"}


@dataclass(frozen=True, slots=True, kw_only=True)
class Scripts:
    """The page's scripts, which are the same for every campaign."""

    own: str  # the engine's, and explorer.js
    packed_plotly: str  # gzipped, which takes 3 MB off the page, and then in base 64
    digests: str  # of both, for the page's policy. No other script can run, whatever a user's text holds.


@dataclass(frozen=True, slots=True, kw_only=True)
class Explorer:
    """The values for the explorer's section."""

    sketch: str  # as JSON
    starts_at_best: bool
    outputs_shown: int
    outputs_in_all: int
    left_out: dict[str, list[str]]  # the outputs that a browser cannot work out, by the reason
    scripts: Scripts


def explorer(evidence: Evidence, worst_first: Sequence[str]) -> Explorer:
    """Sketch the emulator for its least accurate outputs, with the controls at the best point if a goal has one."""
    by_reason: dict[str, list[str]] = {}
    for name in evidence.outputs:
        by_reason.setdefault(why_not_sketched(evidence.emulator, name), []).append(name)
    possible = by_reason.pop("", [])
    # The output of a formula may have no measured accuracy, and then comes last.
    least_accurate = [name for name in dict.fromkeys([*worst_first, *possible]) if name in possible][:_MOST_OUTPUTS]
    outputs = [name for name in evidence.outputs if name in least_accurate]
    described = sketch(evidence.emulator, outputs)

    answer = evidence.status.answer
    best_point = answer.at if answer else {}
    for control in described["inputs"]:
        if control["name"] in best_point:
            control["start"] = best_point[control["name"]]
            control["exact"] = True  # explorer.js would otherwise round it to the slider's digits.
    described["failing"] = _failing_regions(evidence)

    return Explorer(
        sketch=as_json(described),
        starts_at_best=bool(best_point),
        outputs_shown=len(outputs),
        outputs_in_all=len(possible),
        left_out=by_reason,
        scripts=_scripts(),
    )


def as_json(described: Mapping[str, object]) -> str:
    """Write a sketch as JSON with no "<" in it, so that nothing in it can end its script element."""
    text = json.dumps(described, default=_from_numpy, allow_nan=False, separators=(",", ":"))
    return text.replace("<", "\\u003c")


def _from_numpy(value: np.ndarray | np.generic) -> object:
    """Give JSON a NumPy value. An array becomes the base 64 of its floats, which is exact and can hold NaN."""
    if isinstance(value, np.ndarray):
        return {"floats": _base64(np.ascontiguousarray(value, "<f8").tobytes())}
    return value.item()


def _failing_regions(evidence: Evidence) -> list[dict[str, object]]:
    """Describe each region where a simulator fails, if its conditions are all on inputs of the system."""
    inputs = evidence.emulator.inputs
    regions: list[dict[str, object]] = []
    for failures in evidence.failures:
        if not failures.conditions or any(condition.variable not in inputs for condition in failures.conditions):
            continue
        comparisons = [
            [_OPERATIONS[sign], ["column", inputs.index(variable)], ["value", value]]
            for variable, sign, value in failures.conditions
        ]
        text = f'Runs of "{failures.simulator}" have failed where {failures.where}, so these are guesses.'
        regions.append({"text": text, "tree": ["And", *comparisons]})
    return regions


@cache
def _scripts() -> Scripts:
    from plotly.offline import get_plotlyjs  # A report with no emulator does without it.

    folder = resources.files(__package__) / "templates"
    own = "".join((folder / name).read_text(encoding="utf-8") for name in (*ENGINE_SCRIPTS, "explorer.js"))
    plotly = get_plotlyjs()
    return Scripts(
        own=own,
        packed_plotly=_base64(gzip.compress(plotly.encode(), compresslevel=6, mtime=0)),
        digests=f"{_digest(own)} {_digest(plotly)}",
    )


def _digest(script: str) -> str:
    """Name a script as a Content Security Policy does."""
    return f"'sha256-{_base64(hashlib.sha256(script.encode()).digest())}'"


def _base64(data: bytes) -> str:
    return base64.b64encode(data).decode()
