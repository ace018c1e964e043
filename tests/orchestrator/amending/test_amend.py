"""Which runs an amendment keeps, and that the campaign goes on from them."""

import json
import math
import shutil
from collections import Counter

import numpy as np
import pytest
from commands import linkgasp
from oracles import DATA

from emulation import validate
from orchestrator import Campaign, CampaignError
from simulators import Choice, Command, Input, Model, System, Variable

pytestmark = [pytest.mark.takes(3), pytest.mark.filterwarnings("ignore:Input .* in every run")]
X = {"x": (0, 1), "z": (0, 1)}
# Choosing kernels and polishing candidates take half of a campaign's time, and have no bearing on which runs are kept.
# The tests of targets and of fields go on from their amendments with the defaults.
QUICK = {"kernel": "matern-4.5", "polish": False, "candidates": 128}


def f(x):
    return math.sin(3 * x)


def g(w, z):
    return w * z + z


def chain(first=f, second=g, inputs=X, **options):
    models = [
        model if isinstance(model, Model) else Model(name, model, outputs=[output])
        for name, model, output in (("f", first, "w"), ("g", second, "y"))
    ]
    return System(inputs, models, **options)


@pytest.fixture(scope="module")
def original(tmp_path_factory):
    return Campaign(chain(), tmp_path_factory.mktemp("original"), **QUICK).run(24, inline=True)


@pytest.fixture
def study(original, tmp_path):
    return Campaign.open(shutil.copytree(original.directory, tmp_path / "study"))


def statuses(campaign, model):
    return Counter(campaign.runs(model).status.values.tolist())


def go_on(campaign, more, nrmsep=5e-3):
    """Make more runs, of which none may repeat one that counts, and check the emulator against the real system."""
    system, spent = campaign.system, campaign.status()["runs"]
    campaign.run(spent + more, inline=True)
    assert campaign.status()["runs"] == spent + more
    for name, model in system.models.items():
        runs = campaign.runs(name)
        runs = runs.isel(run=(runs.status == "ok").values)
        rows = [tuple(np.ravel(runs[v][k]).tolist()[0] for v in model.inputs) for k in range(runs.sizes["run"])]
        assert len(set(rows)) == len(rows) or system.fields
    fresh = system.evaluate(system.feasible(60, seed=1))
    for emulator in (campaign.emulator, Campaign.open(campaign.directory).emulator):
        scores = validate(emulator, fresh)
        assert (scores.nrmsep < nrmsep).all() and (scores.coverage > 0.75).all()


def preview(campaign, *arguments, **options):
    shown = []
    campaign.amend(*arguments, **options, dry_run=True, show=shown.append)
    return shown[0]


KEEPING = {
    "wider": (chain(inputs=X | {"x": (0, 1.6)}), {}),
    "narrower": (chain(inputs=X | {"z": (0.5, 0.8)}), {}),
    "unit": (chain(inputs=X | {"x": Input(0.05, 1, unit="m")}), {}),
    "constraint": (chain(constraints=["x + z < 1.2"]), {}),
    "more outputs": (chain(outputs=["w", "y"]), {}),
    "settings": (chain(), {"nugget": "estimate", "kernel": "matern-2.5", "rule": "variance", "initial": 9, "seed": 4}),
    "renamed input": (chain(lambda t: f(t), inputs={"t": (0, 1), "z": (0, 1)}), {"keep": ["f"]}),
    "renamed link": (chain(Model("f", f, outputs=["v"]), lambda v, z: g(v, z)), {"rename": {"w": "v"}, "keep": "g"}),
    "renamed model": (chain(Model("source", f, outputs=["w"])), {}),
    "model after": (System(X, [*chain().models.values(), Model("h", lambda y: math.exp(y), outputs=["e"])]), {}),
    "model before": (
        System({"t": (0, 1), "z": (0, 1)}, [*chain().models.values(), Model("e", lambda t: t * t, outputs=["x"])]),
        {},
    ),
    "model between": (
        System(
            X,
            [
                chain().models["f"],
                Model("h", lambda w: w * w, outputs=["v"]),
                Model("g", lambda v, z: g(v, z), outputs=["y"]),
            ],
        ),
        {"rename": {"g.w": "v"}, "keep": ["g"]},
    ),
    "loop": (
        System(
            {"z": (0, 1)},
            [*chain().models.values(), Model("e", lambda y: 0.2 + y / 8, outputs=["x"])],
            ["y"],
            guesses={"x": 0.3},
        ),
        {},
    ),
    "default made an input": (chain(lambda x, k=3.0: math.sin(k * x), inputs=X | {"k": (2.5, 3.5)}), {"keep": ["f"]}),
    "number made an input": (chain(lambda x, k: math.sin(k * x), inputs=X | {"k": (2.5, 3.5)}), {"was": {"k": 3}}),
    "new choice": (
        chain(lambda x, kind: f(x) + (kind == "b") / 4, inputs=X | {"kind": Choice(["a", "b"])}),
        {"was": {"kind": "a"}},
    ),
    "new output": (chain(Model("f", lambda x: (f(x), x * x), outputs=["w", "v"])), {"keep": ["f"]}),
}


@pytest.mark.parametrize("change", KEEPING)
def test_every_run_is_kept_and_the_campaign_goes_on(study, change):
    (system, options), before = KEEPING[change], study.runs()
    shown = preview(study, system, **options)
    assert shown.changes and sum(shown.kept.values()) == 24 and not any(shown.set_aside.values())
    assert not study.status()["amendments"]
    after = study.amend(system, **options).runs()
    assert (after.status == "ok").all() and after.y.equals(before.y)
    assert not preview(study, system).changes and len(study.status()["amendments"]) == 1
    go_on(study, 20, 2e-2 if change == "settings" else 5e-3)
    assert Campaign(system, study.directory).status()["runs"] == 44
    study.report(study.directory / "r.html") if change in ("loop", "new output") else study.validate(folds=0)


def test_a_removed_model_leaves_its_runs_in_the_export_and_gets_them_back(study, original):
    study.amend(System({"w": (0, 1), "z": (0, 1)}, [chain().models["g"]]))
    runs = study.runs()
    gone = runs.isel(run=(runs.model == "f").values)
    assert (gone.status == "set aside").all() and gone.w.values == pytest.approx(np.sin(3 * gone.x.values))
    go_on(study, 2)
    assert study.amend(chain()).runs("f").equals(original.runs("f"))
    go_on(study, 2)


@pytest.mark.parametrize("model", ["f", "g"])
def test_a_replaced_model_begins_again_and_the_other_keeps_its_runs(study, model):
    other, before = "g" if model == "f" else "f", {name: statuses(study, name)["ok"] for name in "fg"}
    system = chain(lambda x: 2.5 * math.cos(2 * x)) if model == "f" else chain(second=lambda w, z: w * w - z)
    assert preview(study, system, replace=[model]).set_aside == {model: before[model], other: 0}
    study.amend(system, replace=[model])
    assert not study.status()["errors"] and statuses(study, other) == {"ok": before[other]}
    go_on(study, 22)
    runs = study.runs(model)
    assert runs.revision.values.tolist() == [1 + (status == "ok") for status in runs.status.values]
    assert (runs.origin[runs.revision == 2] == "initial").sum() == 7 and not study.status()["warnings"]
    whole = study.system_runs()
    assert whole.sizes["run"] == (7 if model == "g" else 0)
    assert (
        whole.y.values == pytest.approx(system.evaluate(whole).y.values)
        if model == "g"
        else study.runs("g").w.min() < -0.5
    )


def test_runs_made_since_the_fix_survive_the_replacement_that_the_warning_asks_for(study):
    fixed = Campaign(chain(second=lambda w, z: w * z - z), study.directory)
    old = statuses(fixed, "g")["ok"]
    fixed.run(30, inline=True)
    (warning,) = [w for w in fixed.status()["warnings"] if "has changed" in w]
    assert f"linkgasp amend {study.directory} --replace g" in warning
    new = statuses(fixed, "g")["ok"] - old
    linkgasp("amend", study.directory, "--replace", "g")
    assert statuses(fixed, "g") == {"set aside": old, "ok": new} and new > 0
    go_on(fixed, 12)


def test_keep_quiets_the_warning_and_restore_takes_back_a_replacement_until_the_next_run(study):
    system, count = chain(lambda x: math.sin(x + x + x)), statuses(study, "f")["ok"]
    assert "--replace f" in preview(study, system).notes[0]
    study.amend(system, replace=["f"]).amend(keep=["f"], restore=["f"])
    assert statuses(study, "f") == {"ok": count}
    assert not study.run(26, inline=True).status()["warnings"]
    study.amend(replace="f").run(28, inline=True).amend(restore="f")
    assert statuses(study, "f")["ok"] == 2


def with_constant(k):
    return chain(Model("f", lambda x, k: math.sin(k * x), outputs=["w"], constants={"k": k}))


def test_runs_at_each_value_of_a_constant_are_used_once_it_is_an_input(tmp_path):
    campaign = Campaign(with_constant(3), tmp_path, **QUICK).run(16, inline=True)
    first = statuses(campaign, "f")["ok"]
    assert 'another value of "k" than 2' in preview(campaign, with_constant(2)).notes[0]
    campaign.amend(with_constant(2)).run(24, inline=True)
    second = statuses(campaign, "f")["ok"]
    campaign.amend(chain(with_constant(2).models["f"].simulator, inputs=X | {"k": (2, 3)}))
    assert campaign.runs("f").k.values.tolist() == [3] * first + [2] * second
    go_on(campaign, 20)
    at_three = int((campaign.runs("f").k == 3).sum())
    assert statuses(campaign.amend(with_constant(3)), "f")["ok"] == at_three


def test_keep_vouches_for_code_and_not_for_another_value_of_a_constant(tmp_path):
    campaign = Campaign(with_constant(3), tmp_path, **QUICK).run(14, inline=True)
    (asked,) = campaign.ask(models="f")
    campaign.amend(with_constant(2), keep=["f"]).run(20, inline=True).amend(with_constant(3)).amend(keep=["f"])
    campaign.tell(asked, f(asked.inputs["x"]))
    runs = campaign.runs("f").where(lambda runs: runs.status == "ok", drop=True)
    assert runs.sizes["run"] == 8 and runs.w.values == pytest.approx(np.sin(3 * runs.x.values))


def test_what_a_run_really_had_is_never_overwritten(study, original):
    held = chain(second=Model("g", g, outputs=["y"], constants={"z": 0.5}), inputs={"x": (0, 1)})
    assert statuses(study.amend(held, restore=["g"]).amend(seed=3), "g").keys() == {"ok"}
    assert study.amend(chain()).runs("g").z.equals(original.runs("g").z)


@pytest.mark.filterwarnings("ignore:Repeated runs disagree")
def test_an_old_value_that_is_given_beats_a_guess_and_can_be_mended(study):
    system = chain(lambda t: t, inputs={"t": (0, 1), "z": (0, 1)})
    assert (study.amend(system, was={"t": 0.3}, keep=["f"]).runs("f").t == 0.3).all()
    assert (study.amend(was={"t": 0.4}).runs("f").t == 0.4).all()


def test_a_dropped_output_does_not_pass_for_one_that_takes_its_name(tmp_path):
    def system(*outputs):
        return System({"x": (0, 1)}, [Model("f", None, ["x"], ["a", *outputs])])

    (campaign := Campaign(system("T"), tmp_path)).add_runs({"x": [0.1, 0.5], "a": [1, 2], "T": [3, 4]})
    campaign.amend(system()).amend(system("wall")).amend(system("T"), rename={"wall": "T"})
    assert np.isnan(campaign.runs()["T"]).all()


def test_new_coordinates_do_not_relabel_old_runs(tmp_path):
    def system(*sites):
        variables = {"w": Variable(dims=["site"], coords={"site": sites})}
        return System(
            {"x": (0, 1)}, [Model("f", lambda x: [x + len(s) for s in sites], outputs=["w"])], variables=variables
        )

    campaign = Campaign(system("up", "down"), tmp_path).run(4, inline=True)
    with pytest.raises(CampaignError, match='dimension "site" was up, down and is now down, up'):
        Campaign(system("down", "up"), tmp_path)
    assert statuses(campaign.amend(system("down", "up")), "f") == {"set aside": 4}
    assert statuses(campaign.amend(system("up", "down")), "f") == {"ok": 4}


def test_a_new_unit_or_order_of_outputs_is_remarked_on(tmp_path):
    def system(unit, *outputs):
        return System({"x": Input(0, 1, unit=unit)}, [Model("f", lambda x: (x, -x), outputs=outputs)])

    notes = preview(Campaign(system("m", "a", "b"), tmp_path), system("mm", "b", "a")).notes
    assert "not converted" in notes[0] and "new order" in notes[1]


def test_no_target_is_met_before_a_wider_range_has_been_tried(tmp_path):
    def system(high):
        return System({"x": (0, high)}, [Model("f", lambda x: min(x, 1.5), outputs=["y"])])

    campaign = Campaign(system(1), tmp_path).run(30, target_error=0.02, inline=True).amend(system(3))
    assert campaign.run(inline=True).emulator.predict({"x": 3}).y.item() == pytest.approx(1.5, abs=0.05)


def test_a_choice_is_added_removed_and_brought_back(tmp_path):
    def system(*kinds):
        return chain(lambda x, kind: f(x) + "abc".index(kind) / 3, inputs=X | {"kind": Choice(kinds)})

    campaign = Campaign(system("a", "b"), tmp_path, **QUICK).run(24, inline=True).amend(system("a", "b", "c"))
    go_on(campaign, 14, 1e-2)
    runs = campaign.amend(system("c", "b")).runs("f")
    assert ((runs.status == "set aside") == (runs.kind.isin(["a", ""]))).all() and (runs.status != "ok").any()
    assert statuses(campaign.amend(system("a", "b", "c")), "f").keys() == {"ok"}


def test_a_new_input_with_no_old_value_sets_the_runs_aside_until_one_is_given(study):
    system, count = chain(lambda x, k: math.sin(k * x), inputs=X | {"k": (2, 4)}), statuses(study, "f")["ok"]
    assert "--was k=VALUE" in preview(study, system).notes[0]
    assert statuses(study.amend(system), "f") == {"set aside": count}
    assert (study.amend(was={"k": 3}).runs("f").k == 3).sum() == statuses(study, "f")["ok"] == count


def test_a_small_discrete_model_is_run_again_only_for_its_new_output(tmp_path):
    def system(*outputs):
        return System(
            {"n": Input(1, 4, integer=True)}, [Model("f", lambda n: {"a": n * n, "b": 1 / n}, outputs=outputs)]
        )

    campaign = Campaign(system("a"), tmp_path).run(20, inline=True).amend(system("a", "b")).run(20, inline=True)
    assert campaign.status()["runs"] == 8
    assert campaign.emulator.predict({"n": [1, 2, 3, 4]}).b.values == pytest.approx([1, 1 / 2, 1 / 3, 1 / 4], abs=1e-3)


@pytest.mark.parametrize(
    ("script", "known"), [('echo "a = $1"; echo "b = 1$1"', True), ('echo "a = $1"', False), ('echo "$1"', False)]
)
def test_a_new_output_is_read_from_the_folders_that_have_it(tmp_path, script, known):
    def system(name, *outputs):
        command = Command(["sh", "-c", script, "sh", "{x}"])
        return System({"x": (0.1, 0.9)}, [Model(name, command, ["x"], outputs)])

    campaign = Campaign(system("f", "a"), tmp_path).run(3, inline=True).amend(system("renamed", "a"))
    runs = campaign.amend(system("renamed", "b", "a")).runs()
    assert runs.b.values == pytest.approx(10 + runs.x.values) if known else np.isnan(runs.b).all()
    swapped = campaign.amend(system("renamed", "c"), keep=["renamed"]).runs()
    assert (swapped.status == "set aside").all()


def fields(size, dim="t"):
    return System(
        X,
        [
            Model("f", lambda x: np.exp(x * np.linspace(0, 1, size)), outputs=["w"]),
            Model("g", lambda w, z: w.mean() * (1 + z), outputs=["y"]),
        ],
        variables={"w": Variable(dims=[dim])},
    )


def test_a_field_keeps_its_runs_under_a_new_dimension_and_not_on_a_new_grid(tmp_path):
    campaign = Campaign(fields(5), tmp_path).run(18, inline=True)
    before = campaign.emulator.predict({"x": 0.3, "z": 0.6}).y.item()
    assert campaign.amend(fields(5, "time")).runs().w.dims == ("run", "time")
    assert campaign.emulator.predict({"x": 0.3, "z": 0.6}).y.item() == pytest.approx(before, rel=1e-3)
    old = statuses(campaign, "g")["ok"]
    assert campaign.amend(fields(8, "time"), replace=["f"]).runs("g").w.shape == (old, 5)
    go_on(campaign, 30, 1e-2)
    assert statuses(campaign, "g")["set aside"] == old and campaign.runs().sizes["time"] == 8


def test_proposals_follow_a_renaming_and_are_given_up_with_a_replaced_model(study):
    (kept,), (lost,) = study.ask(models="f"), study.ask(models="g")
    system = chain(Model("f", None, ["t"], ["w", "v"]), inputs={"t": (0, 1), "z": (0, 1)})
    study.amend(system, replace=["g"])
    assert [(p.id, p.inputs) for p in study.pending] == [(kept.id, {"t": kept.inputs["x"]})]
    study.tell(kept.id, {"w": f(kept.inputs["x"])})
    with pytest.raises(CampaignError, match="from before an amendment that changed or removed its model"):
        study.tell(lost.id, 1.0)


def test_a_result_that_outlived_its_driver_is_recorded_before_the_names_change(tmp_path, monkeypatch):
    def system(name):
        return System({name: (0, 1)}, [Model("f", Command(["echo", f"{{{name}}}"]), [name], ["y"])])

    Campaign(system("x"), tmp_path).run(3, inline=True)
    lines = (tmp_path / "journal.jsonl").read_text().splitlines(keepends=True)
    last = max(k for k, line in enumerate(lines) if json.loads(line)["event"] == "finished")
    (tmp_path / "journal.jsonl").write_text("".join(lines[:last]))
    runs = Campaign.open(tmp_path).amend(system("t"), keep=["f"]).runs()
    assert runs.y.values.tolist() == runs.t.values.tolist() and runs.sizes["run"] == 3


def test_own_candidates_are_cut_to_the_new_domain(tmp_path):
    grid = {"x": np.repeat(np.linspace(0, 1, 9), 9), "z": np.tile(np.linspace(0, 1, 9), 9)}
    campaign = Campaign(chain(), tmp_path, **QUICK | {"candidates": grid}).run(16, inline=True)
    with pytest.raises(CampaignError, match='candidates have no "k"'):
        campaign.amend(chain(lambda x, k=3: math.sin(k * x), inputs=X | {"k": (2, 4)}))
    runs = campaign.amend(chain(inputs=X | {"z": (0, 0.5)})).run(22, inline=True).runs().isel(run=slice(16, None))
    assert set(runs.z.dropna("run").values.tolist()) <= {0, 0.125, 0.25, 0.375, 0.5}


def test_what_follows_from_a_setting_changes_with_it_unless_it_was_given(tmp_path):
    campaign = Campaign(chain(), tmp_path, form="additive", emulators={"f": {"kernel": "matern-1.5"}})
    now = campaign.amend(kernel="matern-2.5", rule="variance").settings
    fresh = Campaign(chain(), tmp_path / "fresh", **{key: now[key] for key in ("kernel", "rule", "form")}).settings
    assert now | {"emulators": {}} == fresh and now["form"] == "additive" and now["nugget"] is None
    assert campaign.amend(chain(Model("e", f, outputs=["w"]))).settings["emulators"]["e"]["kernel"] == "matern-1.5"


@pytest.mark.parametrize(
    ("system", "options", "message"),
    [
        (chain(second=Model("g", g, outputs=["height"])), {}, "makes height in place of y.*--rename=y=height"),
        (chain(lambda t: t, inputs={"t": (0, 2), "z": (0, 1)}), {}, "reads t in place of x.*--rename=x=t"),
        (chain(second=lambda x, z: x, outputs=["y"]), {}, r"--rename=g\.w=x"),
        (None, {"replace": ["ff"]}, 'no model "ff". Did you mean "f"'),
        (None, {"replace": ["f"], "keep": ["f"]}, "both replaced and kept"),
        (None, {"rename": {"q": "x"}}, 'no "q" to rename'),
        (None, {"rename": {"x": "q"}}, "does not have"),
        (None, {"was": {"k": 1}}, 'No model reads "k"'),
        (None, {"was": {"x": "high"}}, "cannot have been"),
        (None, {"kernel": "matern"}, "kernel"),
        (None, {"nugget": [1]}, "nugget"),
        (
            System({}, [Model("f", None, ["y"], ["w"]), Model("g", None, ["w"], ["y"])], ["y"], guesses={"y": 0}),
            {"keep": ["f", "g"]},
            "no inputs",
        ),
        ("satellite", {}, "must be the changed System"),
    ],
)
def test_what_is_unclear_or_wrong_is_refused_and_changes_nothing(study, system, options, message):
    before = (study.directory / "journal.jsonl").read_bytes()
    with pytest.raises(CampaignError, match=message):
        study.amend(system, **options)
    assert (study.directory / "journal.jsonl").read_bytes() == before


def test_an_object_from_before_the_amendment_reads_it_and_writes_nothing(study):
    stale, reader = Campaign(chain(), study.directory), Campaign.open(study.directory)
    assert reader.emulator.domain["x"] == (0, 1)
    study.amend(chain(inputs=X | {"x": (0, 2)}))
    assert reader.system.inputs["x"].high == reader.emulator.domain["x"][1] == 2 and reader.ask()
    with pytest.raises(CampaignError, match=r"another system.*\.amend\(system\)"):
        stale.run(30, inline=True)


def test_the_frozen_campaign_of_format_1_is_amended_and_resumed(tmp_path):
    campaign = Campaign.open(shutil.copytree(DATA / "format-1/campaign", tmp_path / "c"))
    original, before = (tmp_path / "c/journal.jsonl").read_bytes(), campaign.runs()
    inputs = {"x": (0, 1.2), "k": Input(0.1, 10, log=True, unit="m")}
    system = chain(lambda x: math.cos(x), lambda w, k: w + math.log(k), inputs)
    campaign.amend(system, replace=["f", "g"], nugget="auto")
    assert (tmp_path / "c/journal.format-1.jsonl").read_bytes() == original
    assert json.loads((tmp_path / "c/journal.jsonl").read_text().partition("\n")[0])["format"] == 3
    assert campaign.runs().y.dropna("run").equals(before.y.dropna("run"))
    go_on(campaign, 24)


def test_the_frozen_campaign_of_format_1_keeps_its_runs_and_its_predictions_under_a_wider_range(tmp_path):
    expected = json.loads((DATA / "format-1/expected.json").read_text())
    campaign = Campaign.open(shutil.copytree(DATA / "format-1/campaign", tmp_path / "c"))
    campaign.amend(System(campaign.system.inputs | {"x": (0, 2)}, campaign.system.models))
    assert campaign.emulator.predict(expected["points"]).y.values == pytest.approx(expected["y"], rel=1e-6)
    assert campaign.runs().status.values.tolist() == expected["statuses"] and len(campaign.ask(2)) == 2
