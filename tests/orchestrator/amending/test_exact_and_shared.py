"""Amendments that add, change or remove a formula, or that share a simulator between models."""

import math
import random

import numpy as np
import pytest
from commands import linkgasp

from orchestrator import Campaign, CampaignError
from orchestrator._campaign._writer import Writer
from simulators import Formula, Input, Model, System, Variable

pytestmark = pytest.mark.filterwarnings("ignore:Input .* in every run")
QUICK = {"kernel": "matern-4.5", "polish": False, "candidates": 32, "initial": 4}
X = np.array([0.11, 0.32, 0.53, 0.74, 0.95])


@pytest.fixture
def no_fits(monkeypatch):
    monkeypatch.setattr(Writer, "refit", lambda self: None)


def amended(campaign, system, **options):
    shown = []
    campaign.amend(system, show=shown.append, **options)
    return shown[0]


def good(campaign, model, *names):
    """The values of a model's successful runs, as the journal gives them when it is read afresh."""
    runs = Campaign.open(campaign.directory).runs(model)
    runs = runs.isel(run=(runs.status == "ok").values)
    return sorted(zip(*(runs[name].values.tolist() for name in names), strict=True))


def rows(*columns):
    return sorted(zip(*(np.asarray(column).tolist() for column in columns), strict=True))


def river(flow):
    return math.sin(flow)


def flood(feed="2 * rain", loss="3 * level", simulator=None):
    models = [Model("feed", Formula(flow=feed)), Model("river", simulator, ["flow"], ["level"])]
    if loss:
        models.append(loss if isinstance(loss, Model) else Model("loss", Formula(damage=loss)))
    return System({"rain": (0, 1)}, models)


@pytest.fixture
def study(tmp_path, no_fits):
    campaign = Campaign(flood(), tmp_path / "study", **QUICK)
    campaign.add_runs({"rain": X, "level": np.sin(2 * X)})
    return campaign


@pytest.mark.parametrize(
    ("system", "change", "whole_runs"),
    [
        (flood(loss="4 * level"), 'the formula for "damage" in "loss" was 3 * level and is now 4 * level', 5),
        (flood(feed="3 * rain"), 'the formula for "flow" in "feed" was 2 * rain and is now 3 * rain', 0),
        (flood(feed="max(2 * rain, 1)"), "is now max(2 * rain, 1)", 3),
        (flood(loss=None), 'model "loss" was level -> damage (exact) and is now absent', 5),
    ],
)
def test_a_changed_formula_needs_an_amendment_and_sets_no_run_aside(study, system, change, whole_runs):
    with pytest.raises(CampaignError, match=r"another system.*\.amend\(system\)"):
        Campaign(system, study.directory)
    amendment = amended(study, system)
    assert any(change in each for each in amendment.changes)
    assert (amendment.kept, amendment.set_aside) == ({"river": 5}, {"river": 0})
    assert good(study, "river", "flow", "level") == rows(2 * X, np.sin(2 * X))

    whole = Campaign(system, study.directory).system_runs()
    assert whole.sizes["run"] == whole_runs
    if "damage" in whole:
        factor = 4 if "4 *" in change else 3
        assert whole.damage.values == pytest.approx(factor * np.sin(2 * whole.rain.values))
    amended(study, flood())
    assert study.system_runs().damage.values == pytest.approx(3 * np.sin(2 * X))


def test_spacing_is_no_change_but_a_constant_is(study):
    assert amended(study, flood(feed="2*rain")).changes == []

    def with_price(price):
        return flood(loss=Model("loss", Formula(damage="price * level"), constants={"price": price}))

    amended(study, with_price(3))
    with pytest.raises(CampaignError, match=r"price=3.*price=5"):
        Campaign(with_price(5), study.directory)


def test_a_renaming_reaches_the_text_of_formulas(study):
    models = [
        Model("feed", Formula(q="2 * `rain [mm]`")),
        Model("river", None, ["q"], ["h"]),
        Model("cost", Formula(damage="3 * h")),
    ]
    amendment = amended(study, System({"rain [mm]": (0, 1)}, models), rename={"flow": "q", "level": "h"})
    assert len(amendment.changes) == 4 and all("is now named" in change for change in amendment.changes)
    assert good(study, "river", "q", "h") == rows(2 * X, np.sin(2 * X))
    assert study.system_runs()["rain [mm]"].values.tolist() == X.tolist()


def test_an_old_table_is_not_read_through_a_new_formula(study):
    table = {"rain": X, "level": np.sin(2 * X)}
    study.amend(flood(feed="3 * rain"))
    with pytest.raises(CampaignError, match=r'from before an amendment. Add a column "flow"'):
        study.add_runs(table)
    assert study.add_runs(table | {"flow": 2 * X}) == {"river": 0}
    assert study.add_runs({"rain": X, "level": np.sin(3 * X)}) == {"river": 5}


def test_an_old_table_is_recognised_after_a_formulas_inputs_swap_names(tmp_path, no_fits, caplog):
    def system(text):
        return System({"a": (0, 1), "b": (0, 1)}, [Model("mix", Formula(v=text)), Model("g", None, ["v"], ["y"])])

    table = {"a": X, "b": X**2, "y": np.cos(X + 2 * X**2)}
    campaign = Campaign(system("a + 2 * b"), tmp_path)
    campaign.add_runs(table)
    campaign.amend(system("b + 2 * a"), rename={"a": "b", "b": "a"})
    assert campaign.add_runs(table) == {"g": 0}
    assert "names from before an amendment" in caplog.text


def test_an_emulated_model_becomes_exact_and_goes_back_with_its_runs(tmp_path, no_fits):
    emulated = flood(loss=Model("loss", None, ["level"], ["damage"]))
    campaign = Campaign(emulated, tmp_path, **QUICK)
    for _ in range(2):
        for run in campaign.ask(4):
            campaign.tell(run, river(**run.inputs) if run.model == "river" else 3 * run.inputs["level"])
    before = good(campaign, "loss", "level", "damage")
    assert len(before) == 4

    right = amended(campaign, flood(loss="3 * level"))
    assert right.set_aside == {"river": 0, "loss": 4}
    [note] = right.notes
    assert "Its 4 runs stay on record" in note and "not refunded for the 4" in note
    assert campaign.status()["runs"] == 8

    renamed = flood(loss=Model("harm", Formula(damage="3.01 * level")))
    [note] = amended(campaign, renamed).notes
    level, damage = before[-1]
    assert (
        "disagrees with 4 of the 4 runs" in note and f"{damage:.7g}, and the formula gives {3.01 * level:.7g}" in note
    )
    assert campaign.status()["runs"] == 8

    assert amended(campaign, emulated).kept == {"river": 4, "loss": 4}
    assert good(campaign, "loss", "level", "damage") == before


def test_a_cost_goes_to_zero_and_back_with_no_loss_and_no_refund(tmp_path, no_fits):
    def system(cost):
        return System({"x": (0, 1)}, [Model("f", None, ["x"], ["y"], cost=cost)])

    campaign = Campaign(system(2), tmp_path, **QUICK)
    for cost, charged in ((0, 2), (2, 2)):
        for run in campaign.ask(2):
            campaign.tell(run, run.inputs["x"])
        amendment = amended(campaign, system(cost))
        assert amendment.changes == [f'the cost of "f" was {2 - cost} and is now {cost}']
        assert amendment.set_aside == {"f": 0} and campaign.status()["runs"] == charged
    assert amendment.kept == {"f": 4}


def test_the_command_is_given_for_a_changed_formula(tmp_path, no_fits):
    file = tmp_path / "study.toml"
    text = '[inputs]\nx = [0, 1]\n[models.f]\ninputs = ["x"]\noutputs = ["w"]\n[models.g]\nformula = { y = "2 * w" }\n'
    file.write_text(text)
    linkgasp("ask", file, "--dir", tmp_path / "study")
    file.write_text(text.replace("2 * w", "3 * w"))
    refusal = linkgasp("ask", file, "--dir", tmp_path / "study", status=2)
    assert "was 2 * w and is now 3 * w" in refusal.stderr and "linkgasp amend" in refusal.stderr


@pytest.mark.takes(3)
def test_a_live_driver_takes_a_new_formula_and_nothing_that_it_runs(tmp_path):
    campaign = Campaign(flood(simulator=river), tmp_path, **QUICK)
    changed = flood(feed="2 + rain", loss="5 * level", simulator=river)
    runs_before = []

    def amend_once(_):
        if not runs_before and campaign.status()["runs"] >= 5:
            runs_before.append(campaign.status()["runs"])
            other = Campaign.open(tmp_path)
            with pytest.raises(CampaignError, match=r"running|in use"):
                other.amend(changed, replace=["river"])
            other.amend(changed)
        return False

    campaign.run(11, inline=True, until=amend_once)
    resumed = Campaign(changed, tmp_path)
    runs = resumed.runs()
    assert len(resumed.status()["amendments"]) == 1 and set(runs.status.values) == {"ok"}
    assert (runs.flow[: runs_before[0]] <= 2).all() and (runs.flow[-3:] >= 2).all()
    assert resumed.emulator.predict({"rain": [0.5]}).damage.item() == pytest.approx(5 * math.sin(2.5), rel=1e-3)


# One simulator in several places.

K = np.array([0.8, 0.15, 0.6, 0.35, 0.45])


def stage(x, k):
    return np.sin(x + 2 * k)


def stages(second, first=None):
    first = first or Model("first", None, ["x", "k"], ["w"])
    return System({"x": (0, 1), "k": (0, 1)}, [first, second])


SEPARATE = stages(Model("second", None, ["w", "k"], ["y"]))
SHARED = stages(Model("second", same_as="first", inputs=["w", "k"], outputs=["y"]))
W = stage(X, K)
Y = stage(W, K)


@pytest.fixture
def separate(tmp_path, no_fits):
    campaign = Campaign(SEPARATE, tmp_path / "separate", **QUICK)
    campaign.add_runs({"x": X, "k": K, "w": W, "y": Y})
    return campaign


def test_runs_are_pooled_and_go_back_to_the_model_whose_runs_they_were(separate):
    with pytest.raises(CampaignError, match=r'k, w as x -> y as w \(same as "first"\)'):
        Campaign(SHARED, separate.directory)
    amendment = amended(separate, SHARED)
    assert (amendment.kept, amendment.set_aside) == ({"first": 10}, {"first": 0})
    assert '5 runs of "second" now count as runs of "first"' in amendment.notes[0]
    assert good(separate, "first", "x", "k", "w") == sorted(rows(X, K, W) + rows(W, K, Y))
    assert separate.system_runs().y.values.tolist() == Y.tolist()
    assert separate.add_runs({"x": X, "k": K, "w": W, "y": Y}) == {"first": 0}

    separate.add_runs("second", {"w": [0.2], "k": [0.3], "y": [0.7]})
    separate.add_runs("first", {"x": [0.4], "k": [0.3], "w": [0.8]})
    assert amended(separate, SEPARATE).kept == {"first": 6, "second": 6}
    assert good(separate, "first", "x", "k", "w") == sorted([*rows(X, K, W), (0.4, 0.3, 0.8)])
    assert good(separate, "second", "w", "k", "y") == sorted([*rows(W, K, Y), (0.2, 0.3, 0.7)])
    assert separate.system_runs().y.values.tolist() == Y.tolist()


def test_runs_that_a_shared_simulator_made_stay_with_it(tmp_path, no_fits):
    campaign = Campaign(SHARED, tmp_path, **QUICK)
    made = []
    for _ in range(4):
        [run] = campaign.ask(1)
        campaign.tell(run, stage(**run.inputs))
        made.append((run.inputs["x"], run.inputs["k"]))
    assert amended(campaign, SEPARATE).kept == {"first": 4, "second": 0}
    assert good(campaign, "first", "x", "k") == sorted(made)
    assert campaign.system_runs().sizes["run"] == 0


def test_a_mended_order_of_a_uses_inputs_mends_its_pooled_runs(separate):
    separate.amend(stages(Model("second", same_as="first", inputs=["k", "w"], outputs=["y"])))
    separate.amend(SHARED)
    assert good(separate, "first", "x", "k", "w") == sorted(rows(X, K, W) + rows(W, K, Y))


def test_runs_are_not_pooled_if_the_user_disowns_them(separate):
    amendment = amended(separate, SHARED, replace=["second"])
    assert (amendment.kept, amendment.set_aside) == ({"first": 5}, {"first": 5})
    assert good(separate, "first", "x", "k", "w") == rows(X, K, W)
    assert amended(separate, SEPARATE, restore=["second"]).kept == {"first": 5, "second": 5}


def test_runs_with_another_constant_or_scale_are_not_pooled_and_come_back(tmp_path, no_fits):
    first = Model("first", None, ["x", "k"], ["w"], constants={"c": 1})
    own = stages(Model("second", None, ["w", "k"], ["y"], constants={"c": 2}), first)
    campaign = Campaign(own, tmp_path)
    campaign.add_runs({"x": X, "k": K, "w": W, "y": Y})
    amendment = amended(campaign, stages(SHARED.models["second"], first))
    assert amendment.kept == {"first": 5} and 'another value of "c"' in amendment.notes[0]
    assert amended(campaign, own).kept == {"first": 5, "second": 5}

    shared = System({"x": Input(0.1, 1, log=True), "k": (0, 1)}, [first, SHARED.models["second"]])
    campaign.amend(shared)
    campaign.add_runs("second", {"w": [-0.5], "k": [0.3], "y": [0.1]})
    assert good(campaign, "first", "x", "k", "w") == rows(X, K, W)


def test_a_proposal_is_not_pooled_since_its_names_would_be_misread(tmp_path, no_fits):
    campaign = Campaign(SEPARATE, tmp_path, independent={"w": (0, 1)}, **QUICK)
    [run] = campaign.ask(1, models=["second"])
    campaign.amend(SHARED)
    assert campaign.tell_table({"run": [run.id], "w": [run.inputs["w"]], "y": [0.5]}) == 0
    assert good(campaign, "first", "x") == []


def test_fields_are_pooled_under_the_simulators_name(tmp_path, no_fits):
    def legs(right):
        variables = {name: Variable(dims=["t"], coords={"t": [0, 1, 2]}) for name in ("A", "B")}
        return System({"a": (0, 1), "b": (0, 1)}, [Model("left", None, ["a"], ["A"]), right], variables=variables)

    campaign = Campaign(legs(Model("right", None, ["b"], ["B"])), tmp_path)
    campaign.add_runs({"a": X, "b": K, "A": np.outer(X, [1, 2, 3]), "B": np.outer(K, [1, 2, 3])})
    assert amended(campaign, legs(Model("right", same_as="left", inputs=["b"], outputs=["B"]))).kept == {"left": 10}
    runs = campaign.runs("left")
    assert runs.A.values == pytest.approx(np.outer(runs.a, [1, 2, 3]))
    assert campaign.system_runs().B.values == pytest.approx(np.outer(K, [1, 2, 3]))


@pytest.mark.parametrize("seed", range(2))
def test_no_series_of_amendments_loses_a_run_or_makes_a_false_one(tmp_path, no_fits, seed):
    """Three equal stages are shared, parted and renamed at random. Every run must stay a run of `stage`."""
    rng = random.Random(seed)
    names = {name: name for name in ("x", "k", "w1", "w2", "w3", "s1", "s2", "s3")}

    def system(same_as):
        models = []
        for model, read, made in (("s1", "x", "w1"), ("s2", "w1", "w2"), ("s3", "w2", "w3")):
            target = names.get(same_as.get(model))
            models.append(Model(names[model], None, [names[read], names["k"]], [names[made]], same_as=target))
        return System({names["x"]: (0, 1), names["k"]: (0, 2)}, models)

    campaign = Campaign(system({}), tmp_path)
    campaign.add_runs({"x": X, "k": K, "w1": W, "w2": Y, "w3": stage(Y, K)})
    for step in range(8):
        old = rng.choice(list(names))
        rename = {names[old]: f"{old}_{step}"}
        names[old] = f"{old}_{step}"
        target, *others = rng.sample(["s1", "s2", "s3"], 3)
        campaign.amend(system(dict.fromkeys(others[: rng.randrange(3)], target)), rename=rename)
        for name, simulator in campaign.system.simulators.items():
            runs = np.array(good(campaign, name, *simulator.inputs, *simulator.outputs))
            assert len(runs) == 5 * len(campaign.system.uses_of(name))
            assert runs[:, 2] == pytest.approx(stage(runs[:, 0], runs[:, 1]))
        assert campaign.system_runs()[names["w3"]].values == pytest.approx(stage(Y, K))


def test_a_simulator_is_handed_to_another_model_with_all_its_runs(separate):
    separate.amend(SHARED)
    second = SEPARATE.models["second"]
    separate.amend(stages(second, Model("first", same_as="second", inputs=["x", "k"], outputs=["w"])))
    assert amended(separate, System({"w": (0, 1), "k": (0, 1)}, [second])).kept == {"second": 10}
    assert good(separate, "second", "w", "k", "y") == sorted(rows(X, K, W) + rows(W, K, Y))


def test_an_export_remembers_whose_runs_were_pooled(separate, tmp_path, caplog):
    separate.amend(SHARED)
    export = separate.runs()
    copy = Campaign(SHARED, tmp_path / "copy")
    assert copy.add_runs(export) == {"first": 10}
    for campaign in (separate, copy):
        assert amended(campaign, SEPARATE).kept == {"first": 5, "second": 5}
        assert campaign.add_runs(export) == {"first": 0, "second": 0}
    assert "here the two models are not the same" in caplog.text


def test_a_function_is_made_exact_and_a_change_to_it_needs_an_amendment(tmp_path, no_fits):
    def system(function, exact):
        return flood(loss=Model("loss", function, outputs=["damage"], exact=exact))

    def loss(level):
        return np.maximum(0, level - 0.5)

    campaign = Campaign(system(loss, exact=False), tmp_path)
    campaign.add_runs({"rain": X, "level": np.sin(2 * X), "damage": loss(np.sin(2 * X))})
    [note] = amended(campaign, system(loss, exact=True)).notes
    assert "Its 5 runs stay on record" in note
    with pytest.raises(CampaignError, match='the formula for "damage"'):
        Campaign(system(lambda level: np.maximum(0, level - 0.6), exact=True), tmp_path)
    assert amended(campaign, system(loss, exact=False)).kept == {"river": 5, "loss": 5}
