"""A replay costs in proportion to its events, and gives what the events gave one at a time."""

import contextlib
import json
import random

import pytest
import xarray as xr

from orchestrator import Campaign, CampaignError
from orchestrator._record import Ledger, Proposed, Run
from orchestrator._record._state import _carrying
from simulators import Choice, Input, Model, System, Variable


def study(x="x", y="y", z="z", w="w", model="m", high=1, k=1, code=0, more=(), n=None, coords=None):
    """`n` is an input if it is a span, a constant if it is a number, and otherwise absent."""

    def simulator(**inputs):
        return code

    inputs = {x: (0, high)} | ({"n": n} if isinstance(n, Input | Choice) else {})
    constants = {"k": k} | ({"n": n} if isinstance(n, int) else {})
    first = Model(model, simulator, list(inputs), [y, z, w, *more], constants=constants)
    others = [Model("second", None, [y, w], ["v"]), Model("apart", None, ["s"], ["r"])]
    field = Variable(dims=["t"], coords=coords and {"t": coords})
    return System(inputs | {"s": (0, 1)}, [first, *others], variables={w: field})


FORMS_OF_N = [None, 1, 2, Input(0, 3), Input(0, 3, integer=True), Input(1, 3, log=True), Choice([1, 2]), Choice([2, 3])]
FORMS_OF_N += [Choice([False, True])]


def change_at_random(campaign, rng, form):
    run = rng.randrange(max(len(campaign._ledger.state.runs), 1))
    row = {form[name]: [rng.random()] for name in "xyz"} | {form["w"]: [[1.0, rng.random()]]}
    row |= {name: [rng.random()] for name in form.get("more", ())}
    if rng.random() < 0.3:
        row[form["w"]] = xr.DataArray(row[form["w"]], dims=["run", "t"], coords={"t": [0, 1]})
    if isinstance(form.get("n"), Input | Choice):
        row["n"] = [rng.choice([0, 1, 1.5, 2, 2])]

    def amend(new, **options):
        campaign.amend(study(**form | new), **options)
        form.update(new)

    def rename(key):
        name = f"{key}{rng.randrange(3)}"
        if name not in form.values():
            amend({key: name}, rename={form[key]: name})

    def propose_for_a_candidate():
        with campaign._ledger.writing(), contextlib.suppress(ValueError):  # as when the input cannot have that value
            state = campaign._ledger.state
            point = {name: row.get(name, [0.5])[0] for name in state.system.inputs}
            campaign._ledger.record(Proposed(len(state.runs), "apart", {"s": 0.5}, "adaptive", point=point))

    changes = [
        propose_for_a_candidate,
        lambda: campaign.add_runs(form["model"], row),
        lambda: campaign.add_runs("second", row | {"v": [1.0]}),
        lambda: campaign.ask(models=[form["model"]]),
        lambda: campaign.tell(run, [rng.random(), rng.random(), [0.0, 1.0]]),
        lambda: campaign.exclude([run], "a slip"),
        lambda: campaign.include([run]),
        lambda: rename(rng.choice(["x", "y", "w", "model"])),
        lambda: amend({"y": form["z"], "z": form["y"]}, rename={form["y"]: form["z"], form["z"]: form["y"]}),
        lambda: amend({"code": rng.randrange(3)}, keep=[form["model"]]),
        lambda: amend(rng.choice([{"high": rng.randint(1, 3)}, {"k": rng.randint(1, 2)}])),
        lambda: amend({"more": rng.choice([(), ("p",), ("p", "q")])}),
        lambda: amend({"n": rng.choice(FORMS_OF_N)}, keep=rng.choice([[], [form["model"]]])),
        lambda: amend({"n": rng.choice(FORMS_OF_N)}, was={"n": rng.randint(1, 2)}),
        lambda: amend({"coords": rng.choice([None, [0, 1], [1, 0], [0, 2], [0, 1, 2]])}),
        lambda: amend({}, restore=[form["model"]]),
    ]
    with contextlib.suppress(CampaignError):
        rng.choice(changes)()


def any_design(size, region, rng):
    return rng.random((size, len(region.axes)))


def make_history(folder, seed, steps=60):
    rng = random.Random(seed)
    form = {"x": "x", "y": "y", "z": "z", "w": "w", "model": "m"}
    campaign = Campaign(study(), folder, initial=12)
    campaign.ask(3, models=["m"])
    for _ in range(steps):
        change_at_random(campaign, rng, form)
    return campaign


@pytest.mark.parametrize("seed", range(2))
def test_a_replay_gives_what_translating_every_run_at_every_amendment_gives(tmp_path, monkeypatch, seed):
    monkeypatch.setattr("orchestrator._design.Planner.update", lambda *_: [])  # fits play no part, and are slow
    monkeypatch.setattr("orchestrator._design._initial._points.maximin_latin_hypercube", any_design)
    one_at_a_time = make_history(tmp_path, seed)._ledger.state
    replayed = Ledger(tmp_path).state
    monkeypatch.setattr(_carrying, "_can_defer", lambda *_: False)
    plain = Ledger(tmp_path).state
    assert len(plain.amendments) > 5
    for state in (one_at_a_time, replayed):
        assert (state.runs, state.good, state.layouts) == (plain.runs, plain.good, plain.layouts)
    for name, good in replayed.good.items():
        assert sorted(good, key=lambda run: run.id) == [run for run in plain.runs_of(name) if run.status == "ok"]


def test_an_amendment_that_keeps_a_run_without_its_inputs_is_a_damaged_line(tmp_path):
    campaign = Campaign(study(), tmp_path)
    campaign.add_runs("m", {"x": [0.5], "y": [1], "z": [2], "w": [[1.0, 2.0]]})
    campaign.amend(study(n=Input(0, 3)))
    journal = tmp_path / "journal.jsonl"
    events = [json.loads(line) | {"after": "?"} for line in journal.read_text().splitlines()]
    (line,) = [line for line, event in enumerate(events, start=1) if event["event"] == "amended"]
    events[line - 1]["aside"] = []
    del events[0]["after"]
    journal.write_text("".join(json.dumps(event) + "\n" for event in events))
    with pytest.raises(CampaignError, match=f"damaged at line {line}.*run 0 is kept"):
        Campaign.open(tmp_path)


def test_the_looks_at_runs_grow_in_proportion_to_exclusions_and_amendments(tmp_path, monkeypatch):
    campaign = Campaign(study(), tmp_path)
    campaign.add_runs("m", {"x": [0.5], "y": [1], "z": [2], "w": [[1.0, 2.0]]})
    campaign.amend(study(high=2, y="u", code=1), rename={"y": "u"}, keep=["m"], nugget=0.1)
    campaign.amend(study(), rename={"u": "y"}, keep=["m"])
    campaign.amend(study(more=["p"], n=Input(0, 3)), was={"n": 1})
    campaign.amend(study(n=Input(0, 3, integer=True), w="f"), rename={"w": "f"})
    campaign.amend(study(n=1), rename={"f": "w"})
    campaign.amend(study(), keep=["m"])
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
                *(amendments if id % 10 == 9 else []),
            ]
        journal.write_text("".join(json.dumps(line) + "\n" for line in lines))
        looks.clear()
        assert Campaign.open(tmp_path).status()["models"]["m"]["excluded"] == runs // 2
        return len(looks)

    assert looks_to_open(300) < 12 * looks_to_open(30)
