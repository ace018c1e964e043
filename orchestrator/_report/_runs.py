"""The sections on the campaign's runs, changes and settings, which need no emulator."""

import itertools
import json
from functools import partial

import numpy as np

from .. import plots
from .._errors import shown
from .._record import EXCLUDED, SET_ASIDE
from .._views import amendment_rows, model_rows
from ._evidence import Evidence
from ._markup import Draw, element, gallery, paragraph, table

_MOST_LISTED = 200


def progress(evidence: Evidence) -> str:
    study, history, models = evidence.study, evidence.study.history(), evidence.status["models"]
    drawings: dict[str, Draw] = {}
    if len(np.unique(history.runs[history.error.notnull().any("output")])) > 1:
        drawings["Estimated error against runs"] = partial(plots.convergence, study)
        if len({each["cost"] for each in models.values()}) > 1:
            drawings["Estimated error against cost"] = partial(plots.convergence, study, against="cost")
    if len(models) > 1 and (evidence.runs.origin != "imported").any():
        drawings["Runs given to each model"] = partial(plots.allocation, study)
    rows = {}
    for name, model in evidence.system.models.items():
        if models[name]["ok"] or models[name]["failed"]:
            drawings[caption := f"The runs of {name}"] = partial(
                plots.inputs if model.inputs[2:] else plots.design, study, name
            )
            rows[caption] = len(model.inputs)
    return table(model_rows(evidence.status)) + gallery(drawings, rows)


def _listed(evidence: Evidence, title: str, statuses: list[str]) -> str:
    found, models = (frame := evidence.runs.to_dataframe())[frame.status.isin(statuses)], evidence.system.models
    rows = [
        [
            str(index),
            run.model,
            shown({v: run[v] for v in getattr(models.get(run.model), "inputs", ()) if v in run}),
            run.reason,
        ]
        for index, run in found.tail(_MOST_LISTED).iterrows()
    ]
    note = paragraph(f"These are the last {len(rows)} of {len(found)}.", "note") * (len(rows) < len(found))
    return element("h3", title) + note + table([["Run", "Model", "Inputs", "Reason"], *rows]) if rows else ""


def left_out(evidence: Evidence) -> str:
    return _listed(evidence, "Failed runs", ["failed", "abandoned"]) + _listed(evidence, "Excluded runs", [EXCLUDED])


def _ranges(ids: list[int]) -> str:
    spans = [list(group) for _, group in itertools.groupby(enumerate(ids), lambda pair: pair[1] - pair[0])]
    return ", ".join(f"{span[0][1]}" + f"-{span[-1][1]}" * (len(span) > 1) for span in spans)


def amendments(evidence: Evidence) -> str:
    if not (changes := amendment_rows(evidence.status)):
        return ""
    runs, groups = evidence.runs, dict[tuple[str, ...], list[int]]()
    columns = (runs[key].values for key in ("run", "model", list(runs.data_vars)[-1], "status", "reason"))
    for id, model, revision, state, why in zip(*columns, strict=True):
        groups.setdefault((model, str(revision), f"Set aside. {why}" if state == SET_ASIDE else "Kept"), []).append(id)
    rows = [[*key, _ranges(ids)] for key, ids in sorted(groups.items())]
    return table([["When", "After runs", "Changes"], *changes]) + table(
        [["Model", "Revision", "Its runs are", "Runs"], *rows]
    )


def settings(evidence: Evidence) -> str:
    system = evidence.system
    ranges = [
        *([name, str(span)] for name, span in system.inputs.items()),
        *(["Constraint", c] for c in system.constraints),
    ]
    values = [[key, json.dumps(value, ensure_ascii=False)] for key, value in evidence.study.settings.items()]
    return table([["Input", "Values"], *ranges]) + table([["Setting", "Value"], *values])
