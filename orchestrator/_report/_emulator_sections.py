"""The values for the sections on the emulator, whose markup is in templates/emulator_sections.html.

Each function returns None if its section has nothing to show.

A field is a variable that is an array.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

from emulation import EmulationError, LinkedGaSP, sobol_indices
from emulation._support import describe_goal, read_goal, with_usual_names

from .. import plots
from .._views import SCORE_TITLES, Rows, answer_lines, score_rows, why_linked_is_unscored
from ._evidence import Evidence
from ._figures import Gallery, Plot

# The samples for the Sobol indices. There are fewer than the most if the predictions that they need, times the runs
# that each prediction reads, would come to more than this work.
_MOST_SOBOL_SAMPLES = 1024
_FEWEST_SOBOL_SAMPLES = 128
_MOST_SOBOL_WORK = 4e6


@dataclass(frozen=True, slots=True)
class Scores:
    """Some sections of validation scores: plots of the first, and a table of each by its title."""

    gallery: Gallery
    tables: dict[str, Rows]


@dataclass(frozen=True, slots=True)
class CrossValidation:
    """The scores on the campaign's own runs, each left out."""

    whole_system: Scores | None
    why_unchecked: str  # why the whole system has no score, or empty
    each_model: Scores


@dataclass(frozen=True, slots=True)
class Sensitivities:
    """Plots of the Sobol indices, or why there are none."""

    gallery: Gallery | None = None
    follows_goal: bool = False  # whether the inputs follow the goal's distributions
    why_none: str = ""


@dataclass(frozen=True, slots=True)
class GoalAnswer:
    """The goal in words, its answer, and a plot of how that has changed."""

    goal: str
    lines: list[str]
    gallery: Gallery


def test_scores(evidence: Evidence) -> Scores | None:
    """Score the emulator, and the composite, on the user's test runs."""
    return _scores(evidence, ["test", "composite_test"], subject="the test runs")


def cross_validation(evidence: Evidence) -> CrossValidation | None:
    """Score the whole system, and each model alone, on runs that are left out."""
    each_model = _scores(evidence, ["models", "models_refitted"], subject="its model alone")
    if not each_model:
        return None
    return CrossValidation(
        whole_system=_scores(evidence, ["linked", "linked_refitted", "composite_refitted"], subject="the whole system"),
        why_unchecked=why_linked_is_unscored(evidence.emulator, evidence.study, evidence.scores),
        each_model=each_model,
    )


def _scores(evidence: Evidence, sections: Sequence[str], subject: str) -> Scores | None:
    """Tabulate those of the sections that there are, and plot the first of them, with `subject` in the captions."""
    present = [section for section in sections if section in evidence.scores]
    if not present:
        return None
    emulator = evidence.emulator
    plotted = evidence.scores[present[0]]
    figures = []
    is_scored = (plotted.observed + plotted.predicted).notnull().any("run")
    for name in plotted.output.values[is_scored.values].tolist():
        if name not in emulator.variables:  # the chance of success, which the table scores
            continue
        encoding = emulator.encoding(name)
        what = f"{name}, as the mean of its cells" if encoding.dims else name
        if encoding.choices:
            what = f"{name}, as counts of runs, which are orange if misclassified"
        figures.append(Plot(f"{what}: {subject}", partial(plots.predicted, emulator, plotted, output=name)))
    tables = {SCORE_TITLES[section]: score_rows(evidence.scores[section]) for section in present}
    return Scores(Gallery.of(figures), tables)


def sensitivities(evidence: Evidence) -> Sensitivities | None:
    """Work out the Sobol indices of each output on its own scale, under the goal's distributions if it has any."""
    emulator = evidence.emulator
    if len(emulator.inputs) < 2:
        return None
    distributions = read_goal(evidence.study.goal).distributions
    samples = _sobol_samples(emulator, outputs=len(evidence.outputs))
    try:
        indices = sobol_indices(emulator, distributions or None, samples=samples, encoded=True)
    except EmulationError as error:
        return Sensitivities(why_none=str(error))

    figures = []
    indices = with_usual_names(indices, ("output", "input", "total_order"))
    for name in indices.output.values.tolist():
        if indices.total_order.sel(output=name).any():
            law = emulator.encoding(name).output_law
            what = name if law.is_identity else f"the {law.name} of {name}"
            draw = partial(plots.sobol, indices, output=name)
            figures.append(Plot(f"What moves {what}", draw, text_rows=indices.sizes["input"]))
    if not figures:
        return None
    return Sensitivities(Gallery.of(figures), follows_goal=bool(distributions))


def _sobol_samples(emulator: LinkedGaSP, outputs: int) -> int:
    runs = sum(len(part.x) for node in emulator.nodes.values() for part in node.all_parts.values())
    predictions_per_sample = len(emulator.inputs) + 2
    affordable = int(_MOST_SOBOL_WORK / runs / predictions_per_sample / outputs)
    return min(max(affordable, _FEWEST_SOBOL_SAMPLES), _MOST_SOBOL_SAMPLES)


def goal_answer(evidence: Evidence) -> GoalAnswer | None:
    """Give the goal's answer, with a plot if there has been more than one."""
    if not evidence.status.goal:
        return None
    figures = []
    if "answer" in evidence.history and evidence.history.answer.count() > 1:
        caption = "The answer as the runs were made, with its 95% interval"
        figures.append(Plot(caption, partial(plots.answer, evidence.study)))
    return GoalAnswer(describe_goal(evidence.study.goal), answer_lines(evidence.status), Gallery.of(figures))


def fields(evidence: Evidence) -> Gallery | None:
    """Plot the mean and the standard deviation of each field that can be predicted."""
    emulator = evidence.emulator
    names = [name for node in emulator.nodes.values() for name in node.grids if not emulator.obstacle(name)]
    figures = []
    for name in names:
        figures.append(Plot(name, partial(plots.field, emulator, name, show="mean")))
        figures.append(Plot(f"The standard deviation of {name}", partial(plots.field, emulator, name, show="sd")))
    return Gallery.of(figures) if figures else None


def success(evidence: Evidence) -> Gallery | None:
    """Plot the chance of success, if the emulator has learnt it from failed runs."""
    emulator = evidence.emulator
    if not (evidence.outputs and any(node.success for node in emulator.nodes.values())):
        return None
    draw = partial(plots._success_map, emulator, evidence.outputs)
    return Gallery.of([Plot("The chance that a run of the whole system succeeds", draw)])


def fit_rows(emulator: LinkedGaSP) -> Rows:
    """Tabulate what was chosen for each GaSP. "Varying" marks a nugget or a variance that varies over the inputs."""
    rows = [["Output, or a field's component", "Scale", "Kernel", "Nugget", "Variance scaled by"]]
    for node in emulator.nodes.values():
        for output in node.outputs:
            gasps = {name: node.gasps[name] for name in node.parts(output) if name in node.gasps}
            if not node.is_normal(output):  # its GaSPs are latents, whose names mean nothing to a user
                gasps = {f"{output}, GP {k} of {len(gasps)}": gp for k, gp in enumerate(gasps.values(), start=1)}
            for name, gp in gasps.items():
                kernel = gp.kernel if gp.form == "product" else f"{gp.kernel}, {gp.form}"
                nugget = f"{gp.nugget:.1e}, varying with the inputs" if gp.noise else f"{gp.nugget:.1e}"
                scaling = f"{gp.inflation:.2f}, varying with the inputs" if gp.local else f"{gp.inflation:.2f}"
                rows.append([name, node.encodings[output].scale, kernel, nugget, scaling])
    return rows
