"""The sections on the emulator. Each gives its markup, or nothing if there is nothing to show."""

from functools import partial

from emulation import EmulationError, sobol_indices
from emulation._support import Goal

from .. import plots
from .._views import SCORE_TITLES, answer_lines, score_rows, unchecked
from ._evidence import Evidence
from ._markup import element, gallery, image, paragraph, table

_SAMPLES, _SOBOL_WORK = 1024, 4e6  # fewer samples where they, times the inputs and all the runs, would come to more
_PIXELS, _SMALLEST = 104, 0.62  # for each inch of the graph; how far it may shrink before it scrolls
_ON_SCALE = {"linear": "", "log": "the log of ", "logit": "the logit of "}
_KEY = (
    "Inputs are blue and outputs green. Each model has its successful runs and its share of the outputs' error, "
    "which is also its colour."
)


def graph(evidence: Evidence) -> str:
    drawing, loops = plots._Drawing.of(evidence.study), evidence.status["loops"]
    width = round(_PIXELS * drawing.inches[0])
    sizes = f'style="width:{width}px;max-width:100%;min-width:{round(_SMALLEST * width)}px"'
    key = _KEY + " Loops are purple, and dashed where they feed back." * bool(evidence.system.loops)
    gains = [
        paragraph("The loop of {} has a gain of {:.2g} to {:.2g}.".format(", ".join(loop["models"]), *loop["gain"]))
        for loop in loops
        if loop["gain"]
    ]
    picture = image("The system's graph", drawing.draw, drawing.inches, fills=True, more=sizes)
    return f'<div class="wide">{picture}</div>{paragraph(key, "note")}{"".join(gains)}'


def _scored(evidence: Evidence, keys: list[str], plotted: str) -> str:
    """A plot of the first of these that there is, and a table of each."""
    if not (keys := [key for key in keys if key in evidence.scores]):
        return ""
    scores, emulator = evidence.scores[keys[0]], evidence.emulator
    drawings = {
        plotted.format(name + ", as the mean of its cells" * bool(emulator.encoding(name).dims)): partial(
            plots.predicted, emulator, scores, output=name
        )
        for name in scores.output.values[scores.nrmsep.notnull().values].tolist()
    }
    tables = (element("h3", SCORE_TITLES[key]) + table(score_rows(evidence.scores[key]), "figures") for key in keys)
    return gallery(drawings) + "".join(tables)


def test_runs(evidence: Evidence) -> str:
    return _scored(evidence, ["test", "composite_test"], "{}: the test runs")


def predicted(evidence: Evidence) -> str:
    whole = _scored(evidence, ["linked", "linked_refitted", "composite_refitted"], "{}: the whole system")
    if not (each := _scored(evidence, ["models", "models_refitted"], "{}: its model alone")):
        return ""
    about = "Each run is predicted as if it had not been made. The bars are 95% intervals, and should cross the line."
    why = unchecked(evidence.emulator, evidence.study, evidence.scores)
    return paragraph(about) + (paragraph(why, "note") if why else "") + whole + each


def sensitivities(evidence: Evidence) -> str:
    emulator, laws = evidence.emulator, Goal(evidence.study.goal).laws
    if len(emulator.inputs) < 2:
        return ""
    runs = sum(len(gp.x) for node in emulator.nodes.values() for gp in node.gasps.values())
    samples = min(max(int(_SOBOL_WORK / runs / (len(emulator.inputs) + 2) / len(evidence.outputs)), 128), _SAMPLES)
    try:
        indices = sobol_indices(emulator, laws or None, samples=samples, encoded=True)
    except EmulationError as error:
        return paragraph(f"There are none. {error}")
    drawings = {
        f"What moves {_ON_SCALE[emulator.encoding(name).scale]}{name}": partial(plots.sobol, indices, output=name)
        for name in indices.output.values.tolist()
        if indices.total_order.sel(output=name).any()
    }
    about = (
        "The share of each output's variance that an input causes by itself (first order) and with the others (total), "
        f"with the inputs {'following the laws of the goal' if laws else 'spread evenly over their ranges'}. The bars "
        "are 95% intervals for the sampling error and the emulator's own. linkgasp sobol takes more samples."
    )
    return paragraph(about) + gallery(drawings, dict.fromkeys(drawings, indices.sizes["input"])) if drawings else ""


def goal(evidence: Evidence) -> str:
    if not (kind := evidence.status["goal"]):
        return ""
    lines = [f"The goal: {Goal(evidence.study.goal)}.", *answer_lines(kind, evidence.status["answer"])]
    has_course = "answer" in (history := evidence.study.history()) and history.answer.count() > 1
    drawings = {"The answer as the runs were made, with its 95% interval": partial(plots.answer, evidence.study)}
    return "".join(map(paragraph, lines)) + gallery(drawings if has_course else {})


def fields(evidence: Evidence) -> str:
    emulator = evidence.emulator
    names = [name for node in emulator.nodes.values() for name in node.fields if not emulator.obstacle(name)]
    captions = {"mean": "{}", "sd": "The standard deviation of {}"}
    drawings = {
        caption.format(name): partial(plots.field, emulator, name, show=show)
        for name in names
        for show, caption in captions.items()
    }
    return paragraph("Each is shown at the centre of the domain.") + gallery(drawings) if drawings else ""


def fits(evidence: Evidence) -> str:
    rows = [
        [
            name,
            node.encodings[output].scale,
            gp.kernel + ("" if gp.form == "product" else f", {gp.form}"),
            f"{gp.nugget:.1e}" + ", varying" * bool(gp.noise),
            f"{gp.inflation:.2f}" + ", varying" * bool(gp.local),
        ]
        for node in evidence.emulator.nodes.values()
        for output in node.outputs
        for name, gp in node.parts(output).items()
    ]
    return table(
        [["Output, or a field's component", "Scale", "Kernel", "Nugget", "Variance calibrated by"], *rows], "figures"
    )
