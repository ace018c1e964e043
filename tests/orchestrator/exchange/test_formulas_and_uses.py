"""Tables of runs for systems that have formulas, or one simulator in several places."""

import numpy as np
import pytest

from orchestrator import Campaign, CampaignError
from orchestrator._exchange import plan_import
from orchestrator._record import Excluded, Posted, answer_with_events
from orchestrator._record._journal._serving import with_requests_applied
from orchestrator._tables import read_test_runs
from simulators import Choice, Formula, Input, Model, System, Variable

pytestmark = pytest.mark.usefixtures("no_fits")
RNG = np.random.default_rng(0)
RAIN, VALUE, K = RNG.uniform(0.1, 1, (3, 6))
FLOW = np.exp(3 * RAIN)
LEVEL = np.log1p(FLOW)
DAMAGE = VALUE * np.maximum(0, LEVEL - 1.5)
TABLE = {"rain": RAIN, "value": VALUE, "flow": FLOW, "level": LEVEL, "damage": DAMAGE}

FLOOD = System(
    {"rain": Input(0, 1, unit="mm"), "value": (0, 1)},
    [
        Model("feed", Formula(flow="exp(3 * rain)")),
        Model("river", None, ["flow"], ["level"]),
        Model("loss", Formula(damage="value * max(0, level - 1.5)")),
    ],
)


def only(table, *names):
    return {name: table[name] for name in names}


def assert_columns(dataset, expected):
    for name, values in expected.items():
        assert dataset[name].values == pytest.approx(values, rel=1e-12), name


@pytest.mark.parametrize("formulas", [(), ("flow",), ("damage",), ("flow", "damage")])
def test_a_formulas_columns_may_be_given_or_absent(tmp_path, caplog, formulas):
    campaign = Campaign(FLOOD, tmp_path)
    assert campaign.add_runs(only(TABLE, "rain", "value", "level", *formulas)) == {"river": 6}
    assert_columns(campaign.runs(), only(TABLE, "flow", "level"))
    assert_columns(Campaign.open(tmp_path).system_runs(), TABLE)
    assert campaign.add_runs(TABLE) == campaign.add_runs(campaign.system_runs()) == {"river": 0}
    assert not caplog.text


def test_a_blank_cell_is_worked_out_and_rows_without_a_formulas_input_are_not_whole(tmp_path):
    campaign = Campaign(FLOOD, tmp_path)
    campaign.add_runs(TABLE | {"flow": np.where(RAIN > 0.5, np.nan, FLOW), "value": [np.nan, *VALUE[1:]]})
    assert_columns(campaign.runs(), {"flow": FLOW})
    assert_columns(campaign.system_runs(), {name: column[1:] for name, column in TABLE.items()})


@pytest.mark.parametrize("form", ["{:.3g}", "{:.4f}", "{:.5e}", "single"])
def test_rounding_is_no_disagreement(tmp_path, caplog, form):
    rain, value = np.random.default_rng(1).uniform(0.01, 1, (2, 200))
    level = np.log1p(np.exp(3 * rain))
    table = {"rain": rain, "value": value, "flow": np.exp(3 * rain), "level": level}
    table["damage"] = value * np.maximum(0, level - 1.5)
    written = np.float32 if form == "single" else form.format
    campaign = Campaign(FLOOD, tmp_path)
    campaign.add_runs({name: [float(written(cell)) for cell in column] for name, column in table.items()})
    assert "disagrees" not in caplog.text
    assert campaign.system_runs().sizes["run"] == 200


def test_a_disagreement_is_told_and_the_simulator_keeps_what_it_was_given(tmp_path, caplog):
    flow = FLOW * [1, 1, 1.0001, 1, 1, 1]
    campaign = Campaign(FLOOD, tmp_path)
    campaign.add_runs(TABLE | {"flow": flow, "damage": DAMAGE + 0.001})
    assert 'In 1 rows, "flow" disagrees' in caplog.text and f"the formula gives {FLOW[2]:.7g}" in caplog.text
    assert 'In 6 rows, "damage" disagrees' in caplog.text
    assert_columns(campaign.runs(), {"flow": flow})
    assert_columns(campaign.system_runs(), {name: np.delete(column, 2) for name, column in TABLE.items()})


def test_what_cannot_be_worked_out_is_refused(tmp_path):
    campaign = Campaign(FLOOD, tmp_path)
    with pytest.raises(CampaignError, match=r'no column "flow".*or "rain" for the formula of "feed"'):
        campaign.add_runs(only(TABLE, "level"))
    with pytest.raises(CampaignError, match=r'row 2, column "flow".*formula of "feed" gives none'):
        campaign.add_runs({"rain": [0.5, 1000], "level": [1, 2]})
    with pytest.raises(CampaignError, match=r"rain.*cm"):
        campaign.add_runs({"rain [cm]": RAIN, "level": LEVEL})
    with pytest.raises(CampaignError, match='"loss" is exact'):
        campaign.add_runs("loss", TABLE)
    assert campaign.runs().sizes["run"] == 0


def test_choices_fields_and_loops_pass_through_formulas(tmp_path, caplog):
    system = System(
        {"fuel": Choice(["CH4", "H2"]), "x": (0, 1)},
        [
            Model("mix", Formula(heat='{"CH4": 1, "H2": 2}[fuel] * x + 0.1 * peak')),
            Model("burner", None, ["heat"], ["T"]),
            Model("hot", Formula(peak="max(T)")),
        ],
        outputs=["peak"],
        guesses={"peak": 0},
        variables={"T": Variable(dims=["t"])},
    )
    fuel = np.array(["CH4", "H2"] * 3)
    heat = np.where(fuel == "H2", 2, 1) * RAIN / (1 - 0.3)
    campaign = Campaign(system, tmp_path)
    campaign.add_runs({"fuel": fuel, "x": RAIN, "T": np.outer(heat, [1, 3, 2])})
    assert_columns(campaign.runs(), {"heat": heat})
    whole = campaign.system_runs()
    assert_columns(whole, {"peak": 3 * heat, "x": RAIN})
    assert whole.fuel.values.tolist() == fuel.tolist() and not caplog.text


def test_a_formula_does_not_hide_that_inputs_were_chosen(tmp_path):
    models = [Model("f", None, ["x"], ["w"]), Model("g", None, ["x", "w"], ["y"]), Model("h", Formula(v="2 * y"))]
    system = System({"x": (0, 1)}, [*models, Model("last", None, ["v"], ["z"])])
    x, w = (axis.ravel() for axis in np.meshgrid([0.1, 0.5, 0.9], [1.0, 2.0, 3.0]))
    with pytest.raises(CampaignError, match='may hold runs of "g" alone'):
        Campaign(system, tmp_path).add_runs({"x": x, "w": w, "y": x * w})


def test_a_simulator_after_a_formula_is_asked_for_and_told(tmp_path):
    campaign = Campaign(FLOOD, tmp_path, initial=4)
    for run in campaign.ask(4):
        assert run.model == "river"
        campaign.tell(run, np.log1p(run.inputs["flow"]))
    whole = campaign.system_runs()
    level = np.log1p(np.exp(3 * whole.rain.values))
    assert whole.sizes["run"] == 4
    assert_columns(whole, {"level": level, "damage": whole.value.values * np.maximum(0, level - 1.5)})


# One simulator in several places.


def stage(x, k):
    return 2 + np.sin(x + 2 * k)


def stages(**second):
    first = Model("first", None, ["x", "k"], ["w"])
    return System({"x": (0, 1), "k": (0, 1)}, [first, Model("second", None, ["w", "k"], ["y"], **second)])


SHARED = stages(same_as="first")
W = stage(RAIN, K)
WHOLE = {"x": RAIN, "k": K, "w": W, "y": stage(W, K)}


def assert_true_runs(campaign, count):
    runs = campaign.runs("first")
    assert len(set(runs.x.values)) == runs.sizes["run"] == count
    assert_columns(runs, {"w": stage(runs.x.values, runs.k.values)})


def test_each_use_gives_a_run_and_no_door_brings_it_twice(tmp_path, caplog):
    campaign = Campaign(SHARED, tmp_path / "study")
    assert campaign.add_runs(WHOLE) == {"first": 12}
    assert_true_runs(campaign, 12)
    assert_columns(Campaign.open(campaign.directory).system_runs(), WHOLE)
    assert "y" not in campaign.runs()

    campaign.runs().to_dataframe().to_csv(tmp_path / "runs.csv")
    exports = (tmp_path / "runs.csv", campaign.runs(), campaign.runs("second"), campaign.system_runs())
    for table in (WHOLE, *exports):
        for model in (None, "first", "second"):
            assert not any(campaign.add_runs(model, table).values())
    for number, source in enumerate((*exports, campaign)):
        other = Campaign(SHARED, tmp_path / str(number))
        assert other.add_runs(source) == {"first": 12}
        assert_true_runs(other, 12)
    assert not caplog.text  # although "w" is outside the range of "x"
    assert campaign.add_runs(campaign.runs().drop_vars("definition")) == {"first": 0}


def test_a_use_takes_a_table_under_its_own_names(tmp_path):
    campaign = Campaign(SHARED, tmp_path)
    assert campaign.add_runs("second", only(WHOLE, "w", "k", "y")) == {"second": 6}
    assert_columns(campaign.runs("second"), {"x": W, "w": WHOLE["y"]})
    with pytest.raises(CampaignError, match='no column "y"'):
        campaign.add_runs("second", only(WHOLE, "x", "k", "w"))
    assert campaign.add_runs(WHOLE | {"model": ["first", "second"] * 3}) == {"first": 3}
    assert_true_runs(campaign, 9)


def test_a_failure_belongs_to_the_use_that_has_no_output(tmp_path):
    campaign = Campaign(SHARED, tmp_path)
    campaign.add_runs({"x": [0.1, 0.2], "k": [0.5, 0.5], "w": [2.9, np.nan], "y": [np.nan, np.nan]})
    runs = campaign.runs()
    assert list(zip(runs.x.values, runs.status.values, strict=True)) == [(0.1, "ok"), (2.9, "failed"), (0.2, "failed")]


def test_separate_models_of_another_campaign_are_pooled(tmp_path):
    separate = Campaign(stages(), tmp_path / "separate")
    separate.add_runs(WHOLE)
    campaign = Campaign(SHARED, tmp_path / "shared")
    assert campaign.add_runs("second", separate) == {"second": 6}
    assert campaign.add_runs(separate) == {"first": 6}
    assert_true_runs(campaign, 12)


@pytest.mark.parametrize(("seed", "count"), [(None, 6), ("seed", 12)])
def test_two_uses_at_the_same_inputs_are_one_run_unless_there_is_noise(tmp_path, seed, count):
    left = Model("left", None, ["x"], ["a"], seed=seed)
    system = System({"x": (0, 1)}, [left, Model("right", same_as="left", outputs=["b"])])
    campaign = Campaign(system, tmp_path)
    table = {"x": RAIN, "a": FLOW, "b": FLOW}
    assert campaign.add_runs(table) == {"left": count}
    assert campaign.add_runs(table) == {"left": 0}
    assert_columns(campaign.system_runs(), table)


def test_a_uses_field_must_be_on_its_simulators_grid(tmp_path):
    models = [Model("left", None, ["a"], ["A"]), Model("right", same_as="left", inputs=["b"], outputs=["B"])]
    system = System({"a": (0, 1), "b": (0, 1)}, models, variables={"A": Variable(dims=["t"])})
    campaign = Campaign(system, tmp_path)
    campaign.add_runs("left", {"a": RAIN, "A": np.outer(RAIN, [1, 2, 3])})
    with pytest.raises(CampaignError, match='"B" has shape'):
        campaign.add_runs("right", {"b": K, "B": np.outer(K, [1, 2])})
    campaign.add_runs("right", {"b": K, "B": np.outer(K, [1, 2, 3])})
    assert_columns(campaign.runs(), {"A": np.outer([*RAIN, *K], [1, 2, 3])})


def test_a_request_tells_apart_the_runs_of_two_uses_in_one_row(tmp_path):
    state = Campaign(SHARED, tmp_path)._handle.snapshot()
    imported = plan_import(state, None, WHOLE).event
    outlook = with_requests_applied(state.copy(), [Posted.to(state, events=[imported])])
    request = Posted.to(outlook, events=[Excluded([0], "Wrong.")])
    state.apply(imported)
    assert answer_with_events(state, request).events == [Excluded([0], "Wrong.")]


def test_a_shared_simulator_is_asked_for_and_told_under_its_own_names(tmp_path):
    campaign = Campaign(SHARED, tmp_path, initial=4)
    for _ in range(4):
        [run] = campaign.ask(1, models=["second"])
        assert run.model == "first"
        campaign.tell_table({"run": [run.id], "x": [run.inputs["x"]], "w": [stage(**run.inputs)]})
    assert_true_runs(campaign, 4)
    whole = campaign.system_runs()
    assert_columns(whole, {"y": stage(stage(whole.x.values, whole.k.values), whole.k.values)})


def test_a_file_of_test_runs_may_leave_out_a_formulas_output(tmp_path):
    models = [Model("f", None, ["x"], ["T"]), Model("hot", Formula(peak="max(T)")), Model("g", Formula(y="2 * peak"))]
    system = System({"x": (0, 1)}, models, variables={"T": Variable(dims=["t"], coords={"t": [0, 1, 2]})})
    campaign = Campaign(system, tmp_path / "study", kernel="matern-4.5")
    campaign.add_runs({"x": RAIN, "T": np.outer(np.sin(RAIN), [1, 3, 2])})
    test = np.column_stack([K, np.outer(np.sin(K), [2, 3, 1])])
    np.savetxt(tmp_path / "test.csv", test, delimiter=",", header="x,T_2,T_1,T_0", comments="")
    assert read_test_runs(tmp_path / "test.csv", campaign.emulator)["y"] == pytest.approx(6 * np.sin(K))
