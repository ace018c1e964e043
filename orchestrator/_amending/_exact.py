"""What the preview says of runs whose simulator has become a formula, or has been pooled with another.

An amendment is a recorded change to the system or the settings. Runs that it makes untrue are set aside.
"""

import shlex
from collections import Counter
from collections.abc import Iterator, Sequence

import numpy as np

from simulators import Model
from simulators._support import Digest

from .._fitting import columns
from .._record import Run, State
from .._tables import formula_gives, work_out
from ._draft import Draft


def notes_on_formulas(draft: Draft, after: State) -> Iterator[str]:
    """Say what becomes of the runs of each model that is now exact, and whether they bear out its formula."""
    for name, model in after.system.formulas.items():
        if name not in draft.translation.changed_formulas:
            continue
        pairs = [(old, run) for old, run in zip(draft.state.runs, after.runs, strict=True) if run.model == name]
        leaving = [run for old, run in pairs if not old.aside and run.ended_as in ("ok", "failed")]
        if leaving:
            note = (
                f'"{name}" is now exact, and needs no runs. Its {len(leaving)} runs stay on record, and count again '
                "if you go back to emulating it."
            )
            charged = sum(run.charged for run in leaving)
            yield f"{note} The budget is not refunded for the {charged} that it paid for." if charged else note
        trusted = [run for _, run in pairs if run.ended_as == "ok" and run.excluded is None and not _is_replaced(run)]
        yield from _disagreements(after, model, [run for run in trusted if _has_constants_of(model, run)])


def _is_replaced(run: Run) -> bool:
    return run.aside is not None and run.aside.final


def _has_constants_of(model: Model, run: Run) -> bool:
    return all(run.made_with.get(name, value) == value for name, value in model.constants.items())


def _disagreements(after: State, model: Model, runs: Sequence[Run]) -> Iterator[str]:
    if not runs:
        return
    given = columns(after, runs, [*model.inputs, *model.outputs])
    worked = work_out(after.system, {name: np.asarray(values) for name, values in given.items()}, [model])
    if not worked.disagrees:
        yield f'The runs of "{model.name}" lack its formula\'s variables, so the formula cannot be checked on them.'
    for name, disagrees in worked.disagrees.items():
        if not disagrees.any():
            continue
        note = (
            f'The formula for "{name}" disagrees with {disagrees.sum()} of the {len(runs)} runs of "{model.name}" by '
            "more than rounding."
        )
        if name in after.system.fields:
            note += f" The first is run {runs[int(disagrees.argmax())].id}."
        else:
            gaps = np.nan_to_num(abs(given[name] - worked.exact[name]), nan=np.inf)
            worst = int(np.where(disagrees, gaps, -1).argmax())
            note += (
                f" Run {runs[worst].id} has {given[name][worst]:.7g}, and {formula_gives(worked.exact[name][worst])}."
            )
        yield f"{note} Check the formula, since it is used in place of the runs."


def notes_on_pooling(draft: Draft, after: State) -> Iterator[str]:
    """Say which runs have gone from one simulator to another, since a model became `same_as` another or ceased to."""
    moves: Counter[tuple[str, str, bool]] = Counter()
    with_other_code = set()
    for old, run in zip(draft.state.runs, after.runs, strict=True):
        source = draft.names.model(old.model)
        if run.model == source or not run.counts:
            continue
        moves[source, run.place, run.pooled is not None] += 1
        digests = (run.pooled and run.pooled.digest, draft.digests.get(run.model))
        if all(digests) and len({Digest.read(str(digest)).code for digest in digests}) > 1:
            with_other_code.add(run.place)

    for (source, model, is_pooled), count in moves.items():
        if not is_pooled:
            yield f'{count} runs that were pooled in "{source}" go back to "{model}", whose runs they were.'
            continue
        simulator = after.system.uses[model].simulator
        remark = f', although they were made by other code than that of "{simulator}"' * (model in with_other_code)
        yield (
            f'{count} runs of "{model}" now count as runs of "{simulator}"{remark}. If "{simulator}" would give other '
            f"results, amend with {shlex.join(['--replace', model])}."
        )
