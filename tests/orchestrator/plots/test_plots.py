import itertools

import numpy as np
import pytest
from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from emulation import validate
from orchestrator import Campaign, plots
from simulators import Model, System, Variable

NASTY = "<script>document.title='ran'</script> $\\frac$ [/red]"


@pytest.fixture(scope="module")
def awkward(tmp_path_factory):
    def f(x):
        if x > 0.8:
            raise ValueError(NASTY)
        return np.sin(5 * x)

    system = System({"x": (0, 1)}, [Model(NASTY, f, outputs=["<b>$y^$"])])
    return Campaign(system, tmp_path_factory.mktemp("awkward"), initial=6).run(9, inline=True)


def axes():
    return Figure().subplots()


def test_the_design_plot_tells_runs_apart(awkward):
    runs = awkward.runs()
    drawn = {line.get_label(): sorted(line.get_xdata()) for line in plots.design(awkward, NASTY, axes()).lines}
    assert drawn["failed"] == sorted(runs.x.values[runs.x > 0.8])
    assert drawn["initial"] == sorted(runs.x.values[(runs.x <= 0.8) & (runs.origin == "initial")])


def test_plots_draw_the_campaigns_own_numbers(finished):
    status = finished.status()
    assert [line.get_ydata()[-1] for line in plots.allocation(finished, axes()).lines] == [
        m["ok"] for m in status["models"].values()
    ]
    assert plots.convergence(finished, axes()).lines[0].get_xydata()[-1].tolist() == [30, status["errors"]["y"]]
    x, y = plots.profile(finished.emulator, "x1", axes(), at={"x2": 0.5}).lines[0].get_data()
    assert y == pytest.approx(finished.system.evaluate({"x1": x, "x2": 0.5}).y.values, abs=0.1)
    assert (
        len(plots.leave_one_out(finished.emulator, "w1", axes()).lines[0].get_xdata()) == status["models"]["f1"]["ok"]
    )
    labels = [text.get_text() for text in plots.graph(finished, axes()).texts]
    assert {"w1", "w2"} < set(labels) and f"{status['models']['f3']['share']:.0%}" in " ".join(labels)


def tangle(seed):
    """Twelve models, wired at random, with loops."""
    rng, made = np.random.default_rng(seed), [f"value_{k}" for k in range(12)]
    models = []
    for k in range(12):
        reads = [
            *rng.choice([*"abcd", *made[:k]], rng.integers(1, 4), replace=False).tolist(),
            *made[k + 2 : k + 3] * (k % 5 == 1),
        ]
        models.append(Model("model " * rng.integers(1, 8) + str(k), None, reads, [made[k]]))
    return System(dict.fromkeys("abcd", (0, 1)), models, made[-3:], guesses=dict.fromkeys(made, 0.0))


@pytest.mark.parametrize("seed", range(6))
def test_in_the_graph_no_text_leaves_its_box_and_no_box_meets_another_or_an_edge(seed, tmp_path):
    campaign = Campaign(system := tangle(seed), tmp_path, initial=2)
    ax = plots.graph(campaign, Figure((7, 9)).subplots())
    ax.figure.draw_without_rendering()
    boxes = [patch.get_window_extent() for patch in ax.patches if type(patch).__name__ == "FancyBboxPatch"]
    assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2))
    for box, text in zip(boxes, ax.texts, strict=True):
        assert Bbox.union([box, text.get_window_extent()]).bounds == pytest.approx(box.bounds, abs=1)
    edges = [patch.get_path().transformed(ax.transData) for patch in ax.patches if type(patch).__name__ == "PathPatch"]
    assert not any(edge.intersects_bbox(box.padded(-1), filled=False) for edge in edges for box in boxes)
    named = {name for text in ax.texts for name in text.get_text().replace(",", " ").split()}
    assert named >= set(system.variables)
    dashed = sum(patch.get_linestyle() == "--" for patch in ax.patches)
    assert dashed == 2 * len({(system.producers[v], m) for m in system.models for v in system.fed_back(m)})


def test_every_input_of_a_design_is_drawn_and_no_legend_covers_it(tmp_path):
    campaign = Campaign(System(dict.fromkeys("abc", (0, 2)), [Model("f", None, list("abc"), ["y"])]), tmp_path)
    campaign.add_runs({"a": [0, 1, 2], "b": [2, 0.5, 0], "c": [1, 0, 2], "y": [1, 2, 4]})
    ax = plots.inputs(campaign, "f", axes())
    x, y = ax.lines[0].get_data()
    assert x.tolist() == [0, 0.5, 1, 1, 0.25, 0, 0.5, 0, 1] and y.round().tolist() == [0] * 3 + [1] * 3 + [2] * 3
    ax.figure.draw_without_rendering()
    assert ax.get_legend().get_window_extent().y0 >= ax.get_window_extent().y1


def test_predicted_against_observed_has_the_intervals_that_predict_gives(tmp_path):
    system = System(
        {"x": (0, 1)},
        [Model("f", lambda x: np.exp(9 * x * x), outputs=["y"])],
        variables={"y": Variable(scale="log", unit="s")},
    )
    campaign, fresh = Campaign(system, tmp_path), system.evaluate({"x": [0.1, 0.4, 0.95]})
    campaign.add_runs(system.evaluate({"x": [0, 0.3, 0.55, 0.8, 1]}))
    ax, expected = (
        plots.predicted(campaign.emulator, validate(campaign.emulator, fresh), axes()),
        campaign.emulator.predict(fresh, interval=0.95),
    )
    bars = np.array(ax.collections[0].get_segments())
    assert bars[:, 0, 0] == pytest.approx(fresh.y.values) and ax.get_xlabel() == "Observed y (s)"
    assert bars[:, :, 1] == pytest.approx(np.c_[expected.y_low, expected.y_high], rel=1e-3)
