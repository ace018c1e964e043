"""Campaigns in which a formula makes a field."""

import numpy as np
import pytest

from linkgasp import Campaign, CampaignError, Formula, Model, System, Variable, validate

TIME = np.linspace(0, 1, 8)


def heat(x):
    return 2 + np.sin(5 * x + 3 * TIME)


def test_a_campaign_emulates_the_field_of_a_formula_and_what_follows_from_it(tmp_path):
    system = System(
        inputs={"x": (0, 1), "a": (1, 2)},
        models=[
            Model("heat", heat, outputs=["T"]),
            Model("over", Formula(excess="a * max(0, T - 2.5)")),
            Model("total", Formula(dose="mean(excess)")),
            Model("harm", lambda dose: np.tanh(dose), outputs=["loss"]),
        ],
        outputs=["excess", "loss"],
        variables={"T": Variable(dims="time", coords={"time": TIME})},
    )
    campaign = Campaign(system, tmp_path / "runs", initial=5).run(budget=15, inline=True)
    result = campaign.emulator.predict({"x": [0.33], "a": 1.5}, interval=0.95)
    excess = 1.5 * np.maximum(0, heat(0.33) - 2.5)
    np.testing.assert_array_equal(result.time, TIME)
    np.testing.assert_allclose(result.excess[0], excess, atol=0.05)
    np.testing.assert_allclose(result.loss, np.tanh(excess.mean()), atol=0.05)
    assert (result.excess_low >= 0).all()


def sewer(q):
    return float(np.sqrt(np.mean(q)) + q[-1] / 3)


def storm_system(line="a * exp(-x * [0, 1, 2, 3]) + 1", more=(), **options):
    models = [Model("storm", Formula(q=line)), Model("sewer", sewer, outputs=["y"]), *more]
    return System({"x": (0, 1), "a": (0.5, 2)}, models, **options)


def error_of(campaign, system):
    fresh = system.evaluate(system.feasible(20, seed=1))
    return validate(Campaign.open(campaign.directory).emulator, fresh).nrmsep.max().item()


def test_a_simulator_is_sent_the_field_of_a_formula_and_resumes_to_the_same_runs(tmp_path):
    system = storm_system()
    unbroken = Campaign(system, tmp_path / "a", initial=5).run(budget=9, inline=True)
    for budget in (3, 7, 9):
        resumed = Campaign(system, tmp_path / "b", initial=5).run(budget=budget, inline=True)
    np.testing.assert_array_equal(resumed.runs("sewer").q, unbroken.runs("sewer").q)
    # Each storm is one that the formula can give, which falls by the same factor at every step.
    steps = np.diff(np.log(unbroken.runs("sewer").q.values - 1))
    np.testing.assert_allclose(np.ptp(steps, axis=1), 0, atol=1e-9)
    assert error_of(unbroken, system) < 0.01


def test_a_new_formula_keeps_the_runs_of_its_reader_unless_its_field_has_another_shape(tmp_path):
    campaign = Campaign(storm_system(), tmp_path, initial=5).run(budget=5, inline=True)
    campaign.amend(storm_system("a * exp(-x * [0, 1, 2, 2.5]) + 1"))
    assert (campaign.runs().status == "ok").all()

    longer = storm_system("a * exp(-x * [0, 1, 2, 3, 4]) + 1")
    campaign.amend(longer)
    assert (campaign.runs().status == "set aside").all()
    assert error_of(campaign.run(budget=13, inline=True), longer) < 0.02


def test_imported_runs_give_the_components_and_must_have_the_shape_of_the_formula(tmp_path):
    system = storm_system()
    campaign = Campaign(system, tmp_path, initial=5)
    shorter = storm_system("a * exp(-x * [0, 1, 2]) + 1")
    with pytest.raises(CampaignError, match="shape"):
        campaign.add_runs(shorter.evaluate(shorter.feasible(3, seed=2))[["q", "y"]])
    campaign.add_runs(system.evaluate(system.feasible(12, seed=2))[["q", "y"]])
    assert error_of(campaign, system) < 0.01


def test_an_import_whose_field_has_masked_cells_that_the_formula_does_not_give_is_refused(tmp_path):
    system = storm_system()
    campaign = Campaign(system, tmp_path)
    runs = system.evaluate(system.feasible(4, seed=2))[["q", "y"]]
    runs.q.values[:, 1] = np.nan
    with pytest.raises(CampaignError, match='"q" is nan in 1 cells, but formula "storm" masks none'):
        campaign.add_runs(runs)
    assert not campaign.runs().sizes["run"]


def test_a_formula_passes_on_a_mask_and_runs_with_another_are_set_aside_once_that_is_known(tmp_path):
    models = [
        Model("total", lambda q: np.nansum(q), outputs=["y"]),
        Model("load", Formula(q="log(a) * over")),
        Model("shift", Formula(over="T - 1")),
        Model("heat", lambda x: np.array([2 + x, np.nan, 3 - x]), outputs=["T"]),
    ]
    system = System({"x": (0, 1), "a": (2, 3)}, models, variables={"T": Variable(dims="t")})
    good = system.evaluate(system.feasible(6, seed=2))
    bad = system.evaluate(system.feasible(3, seed=3))[["q", "y"]]
    bad.q.values[:] = np.roll(bad.q.values, 1, axis=1)

    campaign = Campaign(system, tmp_path / "a")
    campaign.add_runs(bad)  # nothing shows the mask yet
    campaign.add_runs(good[["x", "T"]])
    assert (Campaign.open(campaign.directory).runs("total").status == "set aside").all()
    campaign.add_runs(good[["q", "y"]])
    assert campaign.runs("total").status.values.tolist() == ["set aside"] * 3 + ["ok"] * 6
    np.testing.assert_allclose(campaign.emulator.predict(good).y, good.y, rtol=0.02)

    whole = good[["x", "a", "T", "q", "y"]].copy(deep=True)
    assert Campaign(system, tmp_path / "b").add_runs(whole) == {"heat": 6, "total": 6}
    whole.q.values[:] = np.roll(whole.q.values, 1, axis=1)
    with pytest.raises(CampaignError, match='formula "load" masks 1 others'):
        Campaign(system, tmp_path / "c").add_runs(whole)


def route(q):
    return 0.3 + np.sqrt(np.convolve(q, [0.6, 0.4])[: len(q)])


ROUTED = {name: Variable(dims="t") for name in "quv"}
PLACES = {
    "between": System(
        {"x": (0, 1), "a": (0.5, 2)},
        [
            Model("heat", heat, outputs=["T"]),
            Model("load", Formula(q="a * max(T, 1.5)")),
            Model("sewer", sewer, outputs=["y"]),
        ],
        variables={"T": Variable(dims="time", coords={"time": TIME})},
    ),
    "two readers": storm_system(more=[Model("pump", lambda q, a: a * q[2], outputs=["z"])]),
    "equal stages": storm_system(
        more=[Model("first", route, outputs=["u"]), Model("second", same_as="first", inputs=["u"], outputs=["v"])],
        variables=ROUTED,
    ),
    "loop": storm_system("a * exp(-x * y / 3 * [0, 1, 2, 3]) + 1", outputs=["y"], guesses={"y": 2}),
}


@pytest.mark.long
@pytest.mark.parametrize("place", PLACES)
def test_simulators_read_the_field_of_a_formula_in_any_place(tmp_path, place):
    system = PLACES[place]
    campaign = Campaign(system, tmp_path, initial=7).run(budget=10 * len(system.simulators), inline=True)
    assert (campaign.runs().status == "ok").all()
    assert error_of(campaign, system) < 0.02


def test_a_loop_that_starts_from_the_field_of_a_formula_is_refused_before_any_run(tmp_path):
    options = {"outputs": ["y"], "guesses": {"q": [1, 2, 3]}, "variables": {"q": Variable(dims="t")}}
    with pytest.raises(CampaignError, match='"q" of formula "storm" is a field, so a loop cannot start from it'):
        Campaign(storm_system("x + a * y * [1, 2, 3]", **options), tmp_path)


def test_a_formula_that_reads_the_field_of_another_in_a_loop_is_refused_before_any_run(tmp_path):
    models = [
        Model("spread", Formula(q="a + y * [1, 2, 3]")),
        Model("total", Formula(s="mean(q)")),
        Model("tank", lambda s: s / 4, outputs=["y"]),
    ]
    system = System(inputs={"a": (0, 1)}, models=models, outputs=["y"], guesses={"y": 0})
    with pytest.raises(CampaignError, match='"q" of formula "spread" is a field, which .* in a loop'):
        Campaign(system, tmp_path / "runs")
