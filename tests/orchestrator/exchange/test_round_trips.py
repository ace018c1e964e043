"""Any export imports into a new campaign as the same runs, and into its own as none.

Runs are planted in a journal, and what comes back is compared with them by this file's own code.
"""

import itertools
import random
from collections import Counter
from dataclasses import dataclass, replace
from types import SimpleNamespace

import numpy as np
import pytest
from commands import linkgasp

from orchestrator import Campaign
from orchestrator._record import Excused, Finished, Ledger, Proposed
from orchestrator._stored import Failed, Succeeded, pack_field
from simulators import Choice, Input, Model, System, Variable

FORMS = ("csv", "tsv", "xlsx", "nc", "parquet", "stdout", "Dataset", "DataFrame", "folder")
SETTINGS = {"initial": 3, "kernel": "matern-2.5", "polish": False}

# Among these are an export's own columns, a heading with a unit, and what could be a cell of the field h.
NAMES = ("Flow [kg/s]", "a/b", "excused", "guessed", "definition", "revision", "h_1", "h_2", "x", "X", "µ 1, in", "y")
CHOICES = (["a", "b c", "=1"], ["007", "7", "NA"], [True, False], [0.1, 1 / 3, 2.5], [1, 2, 30])
GRIDS = (
    {"t": [0, 1, 2]},
    {"t": None},
    {"t": [0.1, 1 / 3, 2.0]},
    {"t": [3, 2, 1]},
    {"t": ["north", "mean", "low_1"]},
    {"t": [1, 2], "level/m": [10.5, 20, 30]},
    {"t": ["a_1", "b"], "z": [1, 2]},
)


@dataclass(frozen=True)
class Study:
    """A random system of two models. `names` gives each role its name, so that runs are planted by role."""

    names: dict
    span: Input
    choices: list
    grid: dict
    constants: dict
    seeded: bool
    unit: str

    @classmethod
    def drawn(cls, rng):
        names = dict(zip(["x", "n", "c", "w", "y"], rng.sample(NAMES, 5), strict=True))
        return cls(
            names | {"h": "h", "f": "f", "g": "g"},
            span=rng.choice([Input(0, 1), Input(1e-9, 1e-3, log=True), Input(1e9, 1e9 + 1, unit="s")]),
            choices=rng.choice(CHOICES),
            grid=rng.choice([{}, {}, *GRIDS]),
            constants=rng.choice([{}, {"k": 1 / 3, "h_3": 9}, {"k": 2, "model": 'fine, "new"', "wall": True}]),
            seeded=rng.random() < 0.5,
            unit=rng.choice(["", "mm", "W/(m K)"]),
        )

    @property
    def roles(self):
        """Each model's inputs and outputs. g reads all that f reads and makes, so its table could pass for f's."""
        field = ["h"] if self.grid else []
        return {"f": (["x", "c"], ["w", *field]), "g": (["x", "c", "n", "w", *field], ["y"])}

    @property
    def shape(self):
        return tuple(len(labels or "abc") for labels in self.grid.values())

    def system(self, simulator=None):
        names = self.names
        models = [
            Model(
                names[model],
                simulator if model == "f" else None,
                [names[role] for role in inputs],
                [names[role] for role in outputs],
                constants=self.constants if model == "f" else {},
                seed="seed" if self.seeded and model == "g" else None,
                isolate=False,
            )
            for model, (inputs, outputs) in self.roles.items()
        ]
        variables = {names["w"]: Variable(unit=self.unit)}
        if self.grid:
            coords = {dim: labels for dim, labels in self.grid.items() if labels}
            variables["h"] = Variable(dims=list(self.grid), coords=coords, unit=self.unit)
        inputs = {names["x"]: self.span, names["n"]: Input(1, 9, integer=True), names["c"]: Choice(self.choices)}
        return System(inputs, models, variables=variables)


def draw_runs(study, rng, count):
    """Runs of both models, with equal replicates, fields that differ only in the order of their cells, and failures."""
    runs = []
    cells = [1 / 7, *range(1, int(np.prod(study.shape)))]
    for model in rng.sample(["f", "g"] * count, 2 * count):
        values = {
            "x": rng.uniform(study.span.low, study.span.high),
            "c": rng.choice(study.choices),
            "n": rng.randint(1, 9),
            "w": rng.choice([0.0, rng.gauss(0, 1), rng.random() * 1e-4]),
            "y": rng.choice([1.0, rng.gauss(0, 1e6)]),
            "h": None,
        }
        for _ in range(rng.choice([1, 1, 2, 3])):
            if values["h"] is None or rng.random() < 0.5:
                values = values | {"h": np.reshape(rng.sample(cells, len(cells)), study.shape)}
            fate = rng.choice(["ok"] * 5 + ["failed", "excused", "excluded"])
            seed = rng.randrange(1, 2**31) if study.seeded and model == "g" else None
            runs.append(SimpleNamespace(model=model, values=values, fate=fate, seed=seed))
    return runs


def plant(campaign, study, runs):
    def stored(run, roles):
        values = {role: run.values[role] for role in roles}
        return {
            study.names[role]: pack_field(value, list(study.grid)) if role == "h" else value
            for role, value in values.items()
        }

    ledger = Ledger(campaign.directory)
    with ledger.writing():
        events = []
        for number, run in enumerate(runs, start=len(ledger.state.runs)):
            run.number = number
            inputs, outputs = study.roles[run.model]
            ending = Succeeded(stored(run, outputs)) if run.fate in ("ok", "excluded") else Failed("=no,\n# licence")
            proposal = Proposed(number, study.names[run.model], stored(run, inputs), "adaptive", seed=run.seed)
            events += [proposal, Finished(number, ending)]
        ledger.record(*events, Excused([run.number for run in runs if run.fate == "excused"]))
    campaign.exclude([run.number for run in runs if run.fate == "excluded"], "doubtful")


def key(study, model, fate, seed, values):
    inputs, outputs = study.roles[model]
    roles = inputs + outputs if fate == "ok" else inputs
    return model, fate, seed, *(tuple(np.ravel(values(role)).tolist()) for role in roles)


def planted(study, runs, model):
    kept = [run for run in runs if run.fate in ("ok", "failed", "excused") and model in (None, run.model)]
    return Counter(key(study, run.model, run.fate, run.seed, run.values.get) for run in kept)


def imported(study, campaign):
    state = Ledger(campaign.directory).snapshot()
    found = Counter()
    for run in state.runs:
        if run.origin == "imported":
            named = run.inputs | run.outputs
            named |= {"h": state.arrays.load(named["h"])} if "h" in named else {}
            values = {role: named.get(name) for role, name in study.names.items()}
            model = "f" if run.model == study.names["f"] else "g"
            found[key(study, model, "excused" if run.excused else run.status, run.seed.get("seed"), values.get)] += 1
    return found


def export(campaign, model, form, stem):
    if form in ("Dataset", "DataFrame"):
        return campaign.runs(model) if form == "Dataset" else campaign.runs(model).to_dataframe()
    arguments = ["export", campaign.directory, *(["--model", model] if model else [])]
    path = stem.with_suffix(f".{form}")
    if form == "stdout":
        path.write_text(linkgasp(*arguments).stdout)
    else:
        linkgasp(*arguments, "-o", path)
    return path


def amended(study, runs, campaign, rng):
    """Amend the campaign in a random way, and return the new study."""
    names = study.names
    change = rng.choice(["rename", "swap", "replace", *(["constant"] if study.constants else [])])
    if change in ("rename", "swap"):
        rename = {names["w"]: names["y"], names["y"]: names["w"]}
        if change == "rename":
            rename = {names["x"]: "new x", names["y"]: "new y", "f": "first"}
        study = replace(study, names={role: rename.get(name, name) for role, name in names.items()})
        campaign.amend(study.system(), rename=rename)
        return study
    if change == "replace":
        campaign.amend(replace=["f"])
    else:
        study = replace(study, constants=study.constants | {"k": 5})
        campaign.amend(study.system())
    for run in runs:
        run.fate = "set aside" if run.model == "f" else run.fate
    return study


def while_driven(campaign, action):
    """Do something from within the campaign's driver, so that whatever it sends has to wait."""
    done = []

    def until(driven):
        if not done:
            done.append(action(driven))
        return True

    campaign.run(budget=10_000, inline=True, until=until)
    assert done
    return done[0]


def check_round_trips(seed, folder, forms):
    rng = random.Random(seed)
    study = Study.drawn(rng)
    source = Campaign(study.system(), folder / "source", **SETTINGS)
    runs = []
    stems = (folder / str(number) for number in itertools.count())
    earlier = []
    former = set(study.names.values())
    for is_amended in (False, True):
        if is_amended:
            study = amended(study, runs, source, rng)
        more = draw_runs(study, rng, count=2 if is_amended else 4)
        plant(source, study, more)
        runs += more
        journal = (source.directory / "journal.jsonl").read_bytes()

        for form in forms[is_amended]:
            role = rng.choice([None, "f", "g"])
            model = study.names.get(role)
            expected = planted(study, runs, role)
            target = Campaign(study.system(), next(stems), **SETTINGS)
            data = source if form == "folder" else export(source, model, form, next(stems))
            arguments = (model, data) if model and form == "folder" else (data,)
            if form == "folder" and not expected:
                continue
            assert sum(target.add_runs(*arguments).values()) == expected.total(), (form, role)
            assert imported(study, target) == expected, (form, role)
            assert not any(target.add_runs(*arguments).values()), (form, role)
            if form != "folder":
                assert not any(source.add_runs(data).values()), (form, role)
                earlier += [] if is_amended else [data]
        assert (source.directory / "journal.jsonl").read_bytes() == journal

    # An export from before the amendment brings nothing either.
    # A lost name is not sought if it could be another column's.
    if not (former - set(study.names.values())) & {"excused", "guessed", "definition", "revision", "h_1", "h_2"}:
        assert not any(source.add_runs(rng.choice(earlier)).values())
    return study, runs, source


def seeds(quick, slow, long):
    marks = [()] * quick + [pytest.mark.slow] * slow + [pytest.mark.long] * long
    return [pytest.param(seed, marks=mark) for seed, mark in enumerate(marks)]


@pytest.mark.parametrize("seed", seeds(quick=3, slow=4, long=200))
def test_an_export_imports_as_the_same_runs_and_into_its_own_campaign_as_none(tmp_path, no_fits, seed):
    # Three seeds go through every form, both before and after an amendment.
    check_round_trips(seed, tmp_path, forms=[FORMS[seed % 3 :: 3], FORMS[(seed + 1) % 3 :: 3]])


@pytest.mark.parametrize("seed", seeds(quick=0, slow=2, long=40))
@pytest.mark.filterwarnings("ignore::emulation.EmulationWarning")
def test_so_it_does_through_a_live_driver(tmp_path, no_fits, seed):
    study, runs, source = check_round_trips(seed, tmp_path, forms=[["Dataset"], []])
    forms = random.Random(seed).choices(FORMS[:-1], k=2)
    part = export(source, study.names["g"], forms[0], tmp_path / "part")
    whole = export(source, None, forms[1], tmp_path / "whole")

    def simulator(**_):
        return {study.names["w"]: 1.0, "h": np.ones(study.shape)}

    def imports(campaign):
        return [sum(campaign.add_runs(data).values()) for data in (part, whole, whole, source)]

    target = Campaign(study.system(simulator), tmp_path / "live", **SETTINGS)
    counts = [planted(study, runs, model).total() for model in ("g", "f")]
    assert while_driven(target, imports) == [*counts, 0, 0]
    assert imported(study, target) == planted(study, runs, None)

    own = export(target, None, forms[0], tmp_path / "own")
    assert not any(while_driven(target, lambda campaign: campaign.add_runs(own)).values())
    assert imported(study, target) == planted(study, runs, None)
