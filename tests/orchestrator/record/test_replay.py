"""A replay costs in proportion to its events, and gives what the events gave one at a time."""

import contextlib
import json
import random

import pytest

from orchestrator import Campaign, CampaignError
from orchestrator._record import Ledger, Run
from orchestrator._record._state import _carrying
from simulators import Model, System, Variable


def study(x="x", y="y", z="z", model="m", high=1, k=1, code=0):
    def simulator(**inputs):
        return code

    models = [Model(model, simulator, [x], [y, z, "w"], constants={"k": k}), Model("n", None, [y, "w"], ["v"])]
    return System({x: (0, high)}, models, variables={"w": Variable(dims=["t"])})


def change_at_random(campaign, rng, form):
    run = rng.randrange(max(len(campaign._ledger.state.runs), 1))
    row = {form["x"]: [rng.random()], form["y"]: [rng.random()], form["z"]: [rng.random()], "w": [[1.0, rng.random()]]}

    def amend(new, **options):
        campaign.amend(study(**form | new), **options)
        form.update(new)

    def rename(key):
        name = f"{key}{rng.randrange(3)}"
        if name not in form.values():
            amend({key: name}, rename={form[key]: name})

    changes = [
        lambda: campaign.add_runs(form["model"], row),
        lambda: campaign.add_runs("n", row | {"v": [1.0]}),
        lambda: campaign.ask(models=[form["model"]]),
        lambda: campaign.tell(run, [rng.random(), rng.random(), [0.0, 1.0]]),
        lambda: campaign.exclude([run], "a slip"),
        lambda: campaign.include([run]),
        lambda: rename(rng.choice(["x", "y", "model"])),
        lambda: amend({"y": form["z"], "z": form["y"]}, rename={form["y"]: form["z"], form["z"]: form["y"]}),
        lambda: amend({"code": rng.randrange(3)}, keep=[form["model"]]),
        lambda: amend(rng.choice([{"high": rng.randint(1, 3)}, {"k": rng.randint(1, 2)}])),
    ]
    with contextlib.suppress(CampaignError):
        rng.choice(changes)()


def make_history(folder, seed, steps=40):
    rng = random.Random(seed)
    form = {"x": "x", "y": "y", "z": "z", "model": "m"}
    campaign = Campaign(study(), folder, initial=12)
    campaign.ask(3, models=["m"])
    for _ in range(steps):
        change_at_random(campaign, rng, form)
    return campaign


@pytest.mark.parametrize("seed", range(2))
def test_a_replay_gives_what_translating_every_run_at_every_amendment_gives(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("orchestrator._design.Planner.update", lambda *_: [])  # fits play no part, and are slow
    one_at_a_time = make_history(tmp_path, seed)._ledger.state
    replayed = Ledger(tmp_path).state
    monkeypatch.setattr(_carrying, "_only_relabels", lambda *_: False)
    monkeypatch.setattr(_carrying.Translation, "leaves_runs_alone", lambda *_: False)
    plain = Ledger(tmp_path).state
    assert len(plain.amendments) > 5
    for state in (one_at_a_time, replayed):
        assert (state.runs, state.good, state.layouts) == (plain.runs, plain.good, plain.layouts)
    for name, good in replayed.good.items():
        assert sorted(good, key=lambda run: run.id) == [run for run in plain.runs_of(name) if run.status == "ok"]


def test_the_looks_at_runs_grow_in_proportion_to_exclusions_and_amendments(tmp_path, monkeypatch):
    campaign = Campaign(study(), tmp_path)
    campaign.add_runs("m", {"x": [0.5], "y": [1], "z": [2], "w": [[1.0, 2.0]]})
    campaign.amend(study(high=2, y="u", code=1), rename={"y": "u"}, keep=["m"], nugget=0.1)
    campaign.amend(study(), rename={"u": "y"}, keep=["m"])
    journal = tmp_path / "journal.jsonl"
    header, *events = (json.loads(line) | {"after": "?"} for line in journal.read_text().splitlines())
    row = next(event for event in events if event["event"] == "imported")["runs"][0]
    amendments = [event for event in events if event["event"] == "amended"]

    looks = []
    monkeypatch.setattr(Run, "status", property(lambda run, status=Run.status: looks.append(1) or status.fget(run)))

    def looks_to_open(runs):
        lines = [header]
        for id in range(runs):
            lines += [{"event": "imported", "runs": [row | {"id": id}]}]
            lines += [
                {"event": "excluded", "runs": [id // 2], "reason": "a slip"},
                *(amendments if id % 5 == 0 else []),
            ]
        journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
        looks.clear()
        assert Campaign.open(tmp_path).status()["models"]["m"]["excluded"] == runs // 2
        return len(looks)

    assert looks_to_open(300) < 11 * looks_to_open(30)
