"""Whose runs a table holds, under which constants and units, and which of them a campaign has left out."""

import io

import numpy as np
import openpyxl
import pandas as pd
import pytest
import xarray as xr
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from orchestrator._exchange._importing import _import
from orchestrator._record import Excused, Ledger, Proposed
from orchestrator._tables import read_test_runs
from simulators import Input, Model, System, Variable

pytestmark = pytest.mark.usefixtures("no_fits")

CHAIN = System({"x": (0, 1)}, [Model("f", None, ["x"], ["w"]), Model("g", None, ["x", "w"], ["y"])])
X = np.linspace(0, 1, 12)
CHOSEN = np.random.default_rng(0).random(12)


@pytest.fixture
def new(tmp_path):
    folders = iter(range(100))
    return lambda system, **settings: Campaign(system, tmp_path / str(next(folders)), initial=3, **settings)


def single(inputs=("x",), outputs=("y",), name="f", variables=None, **options):
    spans = dict.fromkeys(inputs, (0, 9))
    return System(spans, [Model(name, None, inputs, outputs, **options)], variables=variables)


def counting(campaign, name="y"):
    runs = campaign.runs()
    return sorted(runs[name].values[runs.status == "ok"])


def as_released(columns):
    """One model's export, with the columns that release 0.2 gave it."""
    own = {"status": "ok", "origin": "adaptive", "started": "", "seconds": 1.0, "reason": "", "revision": 1}
    return pd.DataFrame({"run": range(12)} | columns | own)


def test_an_export_that_names_no_model_goes_to_the_model_that_it_came_from(new):
    table = as_released({"x": X, "w": CHOSEN, "y": X + CHOSEN})
    assert new(CHAIN).add_runs(table) == {"f": 0, "g": 12}
    with pytest.raises(CampaignError, match='is an export of "g"'):
        new(CHAIN).add_runs("f", table)

    loop = System({"x": (0, 1)}, [Model("f", None, ["x", "y"], ["w"]), CHAIN.models["g"]], ["y"], guesses={"y": 0})
    assert new(loop).add_runs(table) == {"f": 0, "g": 12}
    with pytest.raises(CampaignError, match="--model"):
        new(loop).add_runs(table[["y", "w", "x", "status", "origin", "started"]])
    with pytest.raises(CampaignError, match="--model"):
        new(single(outputs=["w"])).add_runs(as_released({"w": CHOSEN, "x": X, "y": X}))


def test_chosen_inputs_are_not_taken_for_outputs_in_silence(new, caplog):
    assert new(CHAIN).add_runs({"x": X, "w": np.sin(5 * X), "y": X}) == {"f": 12, "g": 12}
    assert not caplog.text
    new(CHAIN).add_runs({"x": X, "w": CHOSEN, "y": X})
    assert "--model" in caplog.text

    grid = {"x": np.repeat([0, 0.5, 1], 4), "w": np.tile([1, 2, 3, 4], 3), "y": X}
    with pytest.raises(CampaignError, match='"g" alone.*--model'):
        new(CHAIN).add_runs(grid)
    assert new(CHAIN).add_runs("g", grid) == {"g": 12}

    models = [CHAIN.models["f"], Model("h", None, ["z"], ["v"]), Model("g", None, ["x", "w", "v"], ["y"])]
    with pytest.raises(CampaignError, match='lacks the inputs from which "v" is made'):
        new(System({"x": (0, 1), "z": (0, 1)}, models)).add_runs({"x": X, "w": X, "v": X, "y": X})


@pytest.mark.parametrize(
    ("constant", "agreeing", "other"),
    [
        (2, ["2", "2.0", "2,0", ""], ["3", "2.0000001", "two"]),
        (1 / 3, ["0.333333", "0.3333333432674408", "0,333333333333333"], ["0.33", "0.333334"]),
        (1.00000000001, ["1.00000000001"], ["1"]),
        (1_000_001, ["1000001"], ["1000000"]),
        (True, ["TRUE", "1"], ["false"]),
        ("007", ["007", "7"], ["8"]),
    ],
)
def test_rows_with_another_constant_are_left_out_with_a_word(new, caplog, constant, agreeing, other):
    campaign = new(single(constants={"k": constant}))
    numbers = range(len(agreeing + other))
    campaign.add_runs({"x": numbers, "k": agreeing + other, "y": numbers})
    assert counting(campaign) == list(range(len(agreeing)))
    assert f"{len(other)} rows" in caplog.text and '"k"' in caplog.text


def test_a_constant_may_be_an_axis_of_a_grid_or_another_models_input(new):
    grid = xr.Dataset({"y": (("x", "k"), [[1, 2], [3, 4], [5, 6]])}, {"x": [0, 1, 2], "k": [1.0, 2.0]})
    campaign = new(single(constants={"k": 2}))
    campaign.add_runs(grid)
    assert counting(campaign) == [2, 4, 6]
    models = [Model("f", None, ["x"], ["w"], constants={"k": 2}), Model("g", None, ["w", "k"], ["y"])]
    system = System({"x": (0, 1), "k": (0, 1)}, models)
    assert new(system).add_runs({"x": X, "k": CHOSEN, "w": X, "y": X}) == {"f": 12, "g": 12}


@pytest.mark.parametrize("way", ["folder", "table"])
def test_an_export_is_judged_as_its_folder_is(new, way):
    in_mm = {"y": Variable(unit="mm")}
    source = new(single(constants={"k": 2}, variables=in_mm))
    source.add_runs({"x": X, "y": 2 * X})
    data = source if way == "folder" else pd.read_csv(io.StringIO(linkgasp("export", source.directory).stdout))

    wider = new(single(inputs=["x", "k"], name="other"))
    assert wider.add_runs(data) == {"other": 12} and set(wider.runs().k.values) == {2}
    for system, message in [
        (single(constants={"k": 2.00000000001}), "has k = 2, not 2"),
        (single(constants={"k": 2}, variables={"y": Variable(unit="m")}), '"y" in mm, not m'),
        (single(inputs=["x", "k", "z"]), 'takes "z"'),
        (single(inputs=["k"]), 'takes "x"'),
        (single(inputs=["y"], outputs=["x"]), "no model"),
    ]:
        with pytest.raises(CampaignError, match=message):
            new(system).add_runs(data)


def test_an_export_may_be_edited_before_it_is_imported(new, caplog):
    source = new(single(variables={"y": Variable(unit="mm")}))
    source.add_runs({"x": X, "y": 1000 * X})
    frame = source.runs("f").to_dataframe()
    assert new(single(["u"], ["v"])).add_runs(frame.rename(columns={"x": "u", "y": "v"})) == {"f": 12}
    assert new(single(["x", "z"])).add_runs(frame.assign(z=1.0)) == {"f": 12}
    assert source.add_runs(pd.concat([frame, pd.DataFrame({"x": [3.0], "y": [5.0]})])) == {"f": 1}
    in_metres = frame.assign(y=frame.y / 1000).rename(columns={"y": "y [m]"})
    assert new(single(variables={"y": Variable(unit="m")})).add_runs(in_metres) == {"f": 12}
    assert not caplog.text
    assert new(single(constants={"k": 2})).add_runs(frame) == {"f": 12} and "constants differ" in caplog.text


@pytest.mark.parametrize("text", ["run,x [{}],y\n0,{},1\n", "run,x,y\n-,{},-\n0,{},1\n"])
def test_other_units_are_refused_at_every_door(new, tmp_path, text):
    system = System({"x": Input(0, 1, unit="m/s")}, [Model("f", None, ["x"], ["y"])])
    campaign = new(system)
    [proposal] = campaign.ask()
    path = tmp_path / "t.csv"
    path.write_text(text.format("km/h", proposal.inputs["x"]))
    for door in (campaign.add_runs, campaign.tell_table, lambda path: campaign.ask(candidates=path)):
        with pytest.raises(CampaignError, match='"x" in km/h, not m/s'):
            door(path)
    path.write_text(text.format("m s-1", proposal.inputs["x"]))
    assert campaign.tell_table(path) == 1


def test_an_export_serves_as_test_runs_in_its_own_units_and_without_its_excluded_runs(new, tmp_path):
    campaigns = {unit: new(single(variables={"y": Variable(unit=unit)}), kernel="matern-2.5") for unit in ("m", "mm")}
    for unit, campaign in campaigns.items():
        campaign.add_runs({"x": [*X, 0.5], "y": [*np.sin(X), 9]})
        campaign.exclude([12], "typo")
        linkgasp("export", campaign.directory, "--model", "f", "-o", tmp_path / f"{unit}.csv")
    emulator = campaigns["m"].emulator
    assert read_test_runs(tmp_path / "m.csv", emulator)["y"].tolist() == np.sin(X).tolist()
    with pytest.raises(CampaignError, match='"y" in mm, not m'):
        read_test_runs(tmp_path / "mm.csv", emulator)


@pytest.mark.parametrize("replace", [False, True])
def test_replaced_and_excluded_rows_stay_out_of_a_table_that_has_changed(new, tmp_path, caplog, replace):
    campaign = new(CHAIN)
    log = pd.DataFrame({"x": X, "w": np.sin(X) / 3, "y": np.cos(X) / 3})
    campaign.add_runs(log)
    campaign.exclude([1], "typo")
    models = [Model("first", None, ["x", "z"], ["w", "v"]), Model("g", None, ["x", "w"], ["out"])]
    system = System({"x": (0, 1), "z": (0, 1)}, models)
    campaign.amend(system, rename={"y": "out", "f": "first"}, replace=["first"])

    grown = pd.concat([log, log[:1], pd.DataFrame({"x": [0.55], "w": [0.25], "y": [0.5]})])
    grown.assign(z=0.5, v=1.0).rename(columns={"y": "out"})[::-1].to_excel(tmp_path / "log.xlsx", index=False)
    assert campaign.add_runs(tmp_path / "log.xlsx", replace=replace) == {"first": 1, "g": 1}
    assert counting(campaign, "x") == sorted([*X[1:], 0.55, 0.55]) and "before it was replaced" in caplog.text


def test_replaced_rows_stay_out_when_their_cells_are_in_another_order(new):
    campaign = new(single(variables={"y": Variable(dims=["station"])}))
    log = pd.DataFrame({"x": X, "y_north": X + 1, "y_south": X + 2})
    campaign.add_runs(log[:10])
    campaign.amend(replace=["f"])
    assert campaign.add_runs(log[["y_south", "y_north", "x"]]) == {"f": 2}


def test_rows_that_were_set_aside_come_back_only_on_the_users_word(new):
    campaign = new(single(constants={"k": 1}))
    log = {"x": X, "y": X}
    campaign.add_runs(log)
    campaign.amend(single(constants={"k": 2}))
    assert campaign.add_runs(log) == {"f": 0}
    assert campaign.add_runs({"x": [0], "k": [2], "y": [0]}) == {"f": 1}
    campaign.amend(single(constants={"k": 2, "c": 3}))
    assert campaign.add_runs({"x": [0], "k": [2], "c": [3], "y": [0]}) == {"f": 1}
    campaign.amend(replace=["f"])
    assert campaign.add_runs(log, replace=True) == {"f": 12}


def test_a_table_with_the_names_from_before_a_swap_is_not_misread(new):
    campaign = new(single(outputs=["a", "b"]))
    log = pd.DataFrame({"x": X, "a": X + 1, "b": -X})
    campaign.add_runs(log[:10])
    campaign.amend(single(outputs=["b", "a"]), rename={"a": "b", "b": "a"})
    assert campaign.add_runs(log[:10]) == {"f": 0}
    with pytest.raises(CampaignError, match='"a" is now "b"'):
        campaign.add_runs(log)
    assert campaign.add_runs(log.rename(columns={"a": "b", "b": "a"})) == {"f": 2}


def test_a_later_export_passes_on_its_excuses_and_names_its_exclusions(new, caplog):
    source = new(single())
    target = new(single())
    source.add_runs({"x": [1, 1, 2, 3], "y": [np.nan, np.nan, 2, 3]})
    target.add_runs(source)
    source.exclude([3], "typo")
    ledger = Ledger(source.directory)
    with ledger.writing():
        ledger.record(Excused([1]))
    for rows in (slice(None), slice(None, None, -1)):
        assert target.add_runs(source.runs().isel(run=rows)) == {"f": 0}
        assert target.runs().excused.values.tolist() == [False, True, False, False]
    assert "where they came from: 3." in caplog.text


def test_a_run_that_was_sent_a_guess_stays_one(new):
    def loop(guess):
        models = [Model("f", None, ["x", "T"], ["w"]), Model("g", None, ["w"], ["T"])]
        return System({"x": (0, 1)}, models, ["w"], guesses={"T": guess}, variables={"T": Variable(dims=["t"])})

    source = new(loop([1.0, 1.0]))
    source.add_runs("f", {"x": [0.1, 0.2], "T": np.array([[1.0, 1.0], [2.0, 3.0]]), "w": [1, 2]})
    target = new(loop([5.0, 5.0]))
    target.add_runs(source.runs())
    assert target.runs().guessed.values.tolist() == [True, False]


def test_results_are_told_only_for_the_constants_and_names_that_hold(new, caplog):
    campaign = new(single(outputs=["a", "b"], constants={"k": 2}))
    campaign.ask(2)
    campaign.amend(single(outputs=["b", "a"], constants={"k": 2}), rename={"a": "b", "b": "a"})
    assert campaign.tell_table({"run": [0, 1], "k": [2, 3], "a": [0.1 + 0.2, 1], "b": [1, 1]}) == 1
    assert 'column "k" is not 2' in caplog.text and '"a" has been renamed "b"' in caplog.text
    assert [proposal.id for proposal in campaign.pending] == [1]
    assert campaign.tell_table({"run": [0], "a": [0.3], "b": [1]}) == 0


def test_a_result_for_another_field_than_was_asked_for_is_refused(new):
    campaign = new(System(CHAIN.inputs, CHAIN.models.values(), variables={"w": Variable(dims=["t"])}))
    [upstream] = campaign.ask(models=["f"])
    campaign.tell(upstream, [1.0, 2.0])
    [reader] = campaign.ask(models=["g"])
    with pytest.raises(CampaignError, match='other values of "w"'):
        campaign.tell_table({"run": [reader.id], "w": np.array([[2.0, 1.0]]), "y": [1]})
    assert campaign.tell_table({"run": [reader.id], "w": np.array([[1.001, 2.0]]), "y": [1]}) == 1


def test_a_run_at_the_inputs_of_an_open_proposal_is_no_answer_to_it(new):
    campaign = new(single(seed="seed"))
    [first] = campaign.ask()
    campaign.tell_table({"run": [first.id], "y": [1.0]})
    ledger = Ledger(campaign.directory)
    with ledger.writing():
        ledger.record(Proposed(1, "f", {"x": first.inputs["x"]}, "adaptive", asked=True, seed=5))
    assert campaign.add_runs(campaign.runs()) == {"f": 0}


def test_rows_that_the_campaign_has_do_not_count_toward_a_fields_limit(new, monkeypatch):
    monkeypatch.setattr(_import, "MAX_FIELD_VALUES", 11 * 3)
    campaign = new(single(variables={"y": Variable(dims=["t"])}))
    fields = X[:, None] + [1, 2, 3]
    assert [campaign.add_runs({"x": X[:rows], "y": fields[:rows]})["f"] for rows in (10, 11)] == [10, 1]
    with pytest.raises(CampaignError, match="over the 33 values"):
        campaign.add_runs({"x": X, "y": fields})


def test_columns_that_are_not_used_are_named(new, caplog):
    campaign = new(single(variables={"y": Variable(dims=["t"])}))
    campaign.add_runs({"Unnamed: 0": range(12), "x": X, "y_1": X, "y_2": X, "Flow [kg/s]": X, "y_mean": X})
    assert 'are not used: "Flow [kg/s]", "y_mean".' in caplog.text


def test_added_columns_and_cells_displace_no_variable(new, tmp_path):
    models = [Model("f", None, ["excused"], ["h", "h_1"]), Model("g", None, ["s"], ["definition"])]
    variables = {"h": Variable(dims=["t"], coords={"t": [1, 2]})}
    campaign = new(System({"excused": (0, 1), "s": (0, 1)}, models, variables=variables))
    campaign.add_runs({"excused": [0.5], "h": np.array([[7.0, 8.0]]), "h_1": [1 / 3], "s": [0.25], "definition": [9]})
    linkgasp("export", campaign.directory, "-o", tmp_path / "runs.tsv")
    frame = pd.read_csv(tmp_path / "runs.tsv", sep="\t")
    assert frame.loc[0, ["excused", "h[t=1]", "h[t=2]", "h_1", "excused_"]].tolist() == [0.5, 7, 8, 1 / 3, False]
    assert frame.loc[1, ["s", "definition"]].tolist() == [0.25, 9]


def test_a_variable_of_an_export_is_not_taken_for_a_cell_where_it_is_unknown(new, tmp_path):
    series = {"y": Variable(dims=["t"])}
    source = new(single(outputs=["y", "y_0"], variables=series))
    source.add_runs({"x": X, "y_0": X, "y_1": X, "y_2": X})
    linkgasp("export", source.directory, "-o", tmp_path / "runs.csv")
    with pytest.raises(CampaignError, match='"y_0", which would be taken here for a cell'):
        new(single(variables=series)).add_runs(tmp_path / "runs.csv")


def test_a_variable_that_the_system_has_lost_is_not_taken_for_a_cell(new, tmp_path):
    series = {"y": Variable(dims=["t"])}
    source = new(single(["x", "y_0"], variables=series))
    source.add_runs({"x": X, "y_0": X, "y_1": X, "y_2": X})
    source.amend(single(variables=series), replace=["f"])
    source.add_runs({"x": [3], "y_1": [4], "y_2": [5]})
    linkgasp("export", source.directory, "-o", tmp_path / "runs.csv")
    target = new(single(variables=series))
    target.add_runs(tmp_path / "runs.csv")
    assert target.runs().y.values.tolist() == [[4, 5]]


def test_a_workbook_keeps_every_digit_and_no_text_is_a_formula(new, tmp_path):
    campaign = new(single())
    campaign.add_runs({"x": [0.1 + 0.2], "y": [np.nan], "reason": ["=1+1"]})
    linkgasp("export", campaign.directory, "-o", tmp_path / "runs.xlsx")
    headings, cells = openpyxl.load_workbook(tmp_path / "runs.xlsx").active.rows
    row = {heading.value: (cell.value, cell.data_type) for heading, cell in zip(headings, cells, strict=True)}
    assert (row["x"], row["reason"], row["excused"]) == ((0.1 + 0.2, "n"), ("=1+1", "s"), (False, "b"))
