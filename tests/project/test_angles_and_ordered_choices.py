"""Periodic inputs and ordered choices, from their declarations to the answers about them."""

import math
import tomllib
import warnings

import numpy as np
import pytest
import xarray as xr
from commands import linkgasp
from scipy import stats

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    LinkedGaSP,
    Node,
    infer,
    optimise,
    propagate_uncertainty,
)
from orchestrator import Campaign, CampaignError
from simulators import Choice, DefinitionError, Formula, Input, Model, System

SIZES = [6, 8, 10, 16, 25]
WIND = Input(0, 360, periodic=True)
PIPE = Choice(SIZES, ordered=True, log=True)


def cosine(degrees):
    return np.cos(np.radians(degrees))


def on_a_circle(function, *more, low=0, **options):
    """The emulator of y = function(wind), and of any further nodes."""
    wind = np.arange(12) * 30.0 + 7
    encodings = {"wind": Encoding(period=360)}
    node = Node.fit("f", {"wind": wind, "y": function(wind)}, ["wind"], ["y"], encodings=encodings)
    return LinkedGaSP([node, *more], domain={"wind": (low, low + 360)}, encodings=encodings, **options)


def of_sizes(function, *more):
    encodings = {"pipe": Encoding("log", choices=SIZES, ordered=True)}
    pipe = np.array([6, 7, 8, 10, 13, 16, 20, 25])
    node = Node.fit("f", {"pipe": pipe, "y": function(pipe)}, ["pipe"], ["y"], encodings=encodings)
    return LinkedGaSP([node, *more], encodings=encodings)


def system_of(**inputs):
    return System(inputs, [Model("f", None, inputs=list(inputs), outputs=["y"])])


@pytest.mark.parametrize(
    ("declare", "message"),
    [
        (lambda: Input(1, 10, periodic=True, log=True), "cannot be on a log scale"),
        (lambda: Input(0, 1, periodic=True, integer=True), "one more than the last"),
        (lambda: Choice([1, 2], log=True), "Only ordered numbers"),
        (lambda: Choice(["a", "b"], ordered=True, log=True), "Only ordered numbers"),
        (lambda: Choice([2, 0], ordered=True, log=True), "must be positive"),
    ],
)
def test_a_declaration_that_cannot_work_is_refused(declare, message):
    with pytest.raises(DefinitionError, match=message):
        declare()


def test_wrapping_moves_by_whole_turns_into_the_range_and_leaves_the_rest_alone():
    rng = np.random.default_rng(100)
    for low, period in zip(rng.normal(0, 100, 20), rng.uniform(0.1, 400, 20), strict=True):
        span = Input(low, low + period, periodic=True)
        values = np.r_[rng.normal(low, 3 * period, 50), span.low, span.high, np.nextafter(low, -np.inf)]
        wrapped = span.wrapped(values)
        assert ((span.low <= wrapped) & (wrapped < span.high)).all()
        assert np.exp(2j * np.pi * wrapped / period) == pytest.approx(np.exp(2j * np.pi * values / period), abs=1e-9)
        assert span.wrapped(wrapped).tolist() == wrapped.tolist() == [span.wrapped(each) for each in values.tolist()]


def test_models_and_constraints_get_the_wrapped_angle():
    system = System({"wind": WIND}, [Model("f", lambda wind: wind, outputs=["y"])], constraints=["wind < 90"])
    assert system.evaluate({"wind": [360, 370, -300]}).y.values.tolist() == [0, 10, 60]
    assert system.allows({"wind": np.array([370, -10])}).tolist() == [True, False]


def test_each_month_is_as_likely_as_another():
    fractions = (np.arange(120) + 0.5) / 120
    declared = Input(1, 13, integer=True, periodic=True).at(fractions)
    encoded = Encoding(integer=True, period=12).law(1, 13).ppf(fractions)
    assert declared.tolist() == encoded.tolist() == np.repeat(np.arange(1, 13), 10).tolist()


def test_uses_of_one_model_must_agree_on_a_period_and_an_order():
    models = [Model("f", lambda a: a, outputs=["y"]), Model("g", same_as="f", inputs=["b"], outputs=["z"])]
    System({"a": WIND, "b": Input(-180, 180, periodic=True)}, models)
    for a, b in ((WIND, Input(0, 360)), (WIND, Input(0, 24, periodic=True)), (PIPE, Choice(SIZES))):
        with pytest.raises(DefinitionError, match="declare the two alike"):
            System({"a": a, "b": b}, models)


def test_the_columns_are_a_cosine_and_a_sine_or_one_number():
    assert Encoding(period=24).encode([0, 24, -24, 6, 12], "t").tolist() == [[1, 0]] * 3 + [[0, 1], [-1, 0]]
    assert Encoding(choices=["low", "mid", "high"], ordered=True).encode(["high", "low"], "c").tolist() == [2, 0]
    assert Encoding("log", choices=SIZES, ordered=True).encode([7], "d") == pytest.approx([math.log(7)])
    with pytest.raises(EmulationError, match="longer than its period"):
        LinkedGaSP(list(on_a_circle(cosine).nodes.values()), domain={"wind": (0, 720)})


def test_any_angle_is_predicted_with_no_warning_and_survives_saving(tmp_path):
    formula = Node.exact("g", {"z": "y + wind"})
    on_a_circle(lambda wind: cosine(wind - 40), formula, low=-180).save(tmp_path / "e.nc")
    emulator = LinkedGaSP.load(tmp_path / "e.nc")
    with warnings.catch_warnings(action="error"):
        predicted = emulator.predict({"wind": [-10, 350, 710]}).z.values
    assert predicted == pytest.approx([cosine(-50) - 10] * 3, abs=1e-3)


def test_the_gradient_by_an_angle_goes_through_both_columns():
    y = np.linspace(-1, 1, 9)
    reader = Node.fit("g", {"y": y, "z": np.exp(y)}, ["y"], ["z"])
    wind = np.array([0, 100, 359.9, 400])
    slopes = on_a_circle(lambda wind: cosine(wind - 40), reader).gradient({"wind": wind}).z.values.ravel()
    expected = -np.exp(cosine(wind - 40)) * np.sin(np.radians(wind - 40)) * math.pi / 180
    assert slopes == pytest.approx(expected, abs=2e-4)


@pytest.mark.parametrize("best", [359.0, 1.0])
def test_an_optimum_is_found_across_the_seam(best):
    emulator = on_a_circle(lambda wind: -cosine(wind - best))
    for seed in (100, 101):  # with so few samples, the search starts on either side
        assert optimise(emulator, "y", samples=4, seed=seed).wind.item() == pytest.approx(best, abs=0.2)


def test_an_optimum_stops_at_a_seam_that_a_constraint_closes():
    result = optimise(on_a_circle(lambda wind: -cosine(wind - 20), constraints=["wind >= 270"]), "y", samples=32)
    assert 359.99 < result.wind.item() < 360


def test_a_distribution_wraps_before_constraints_are_applied():
    emulator = on_a_circle(cosine, Node.exact("g", {"z": "wind"}), constraints=["wind <= 180"])
    mean = propagate_uncertainty(emulator, {"wind": stats.norm(360, 20)}, samples=1024)["mean"].sel(output="z").item()
    assert mean == pytest.approx(stats.halfnorm(scale=20).mean(), rel=0.02)


def test_a_posterior_across_the_seam_is_one_peak():
    emulator = on_a_circle(cosine)
    posterior = infer(emulator, {"y": 1}, error={"y": 0.01}, chains=16, seed=100)
    grid = np.linspace(-180, 180, 3601)
    density = stats.norm.pdf(cosine(grid), 1, 0.01)
    draws = posterior.wind.values.ravel()
    assert ((draws >= 0) & (draws < 360)).all() and np.mean(draws > 180) == pytest.approx(0.5, abs=0.08)
    spread = emulator.region.gathered("wind", draws).std()
    assert spread == pytest.approx(math.sqrt(np.average(grid**2, weights=density)), rel=0.1)


def test_ordered_numbers_are_predicted_between_their_values_and_chosen_among_them():
    emulator = of_sizes(lambda pipe: np.log(pipe / 14) ** 2)
    with warnings.catch_warnings(action="error"):
        assert emulator.predict({"pipe": 11.5}).y.item() == pytest.approx(math.log(11.5 / 14) ** 2, abs=2e-3)
    with pytest.warns(EmulationWarning, match='outside the domain of "pipe", 6 to 25'):
        emulator.predict({"pipe": 30})
    assert optimise(emulator, "y")["pipe"].item() == 16


def test_a_table_finds_each_size_and_a_distribution_is_rounded_to_them():
    emulator = of_sizes(np.log, Node.exact("g", {"z": "y + {6: 1, 8: 2, 10: 3, 16: 4, 25: 5}[pipe]"}))
    assert emulator.predict({"pipe": SIZES}).z.values == pytest.approx(np.log(SIZES) + np.arange(1, 6), abs=1e-3)
    mean = propagate_uncertainty(emulator, {"pipe": stats.uniform(8, 2)}, samples=256)["mean"].item()
    share = (math.sqrt(80) - 8) / 2  # that is nearer to 8 than to 10 on a log scale
    assert mean == pytest.approx(share * (math.log(8) + 2) + (1 - share) * (math.log(10) + 3), abs=0.01)


def test_imported_runs_keep_their_values_and_new_ones_are_at_listed_values(tmp_path):
    rng = np.random.default_rng(100)
    runs = {"wind": np.r_[0, 360, -20, rng.uniform(0, 360, 9)], "pipe": np.r_[7.5, 7.5, rng.uniform(6, 25, 10)]}
    runs["y"] = cosine(runs["wind"]) + np.log(runs["pipe"])
    campaign = Campaign(system_of(wind=WIND, pipe=PIPE), tmp_path / "c")
    campaign.add_runs("f", runs)
    assert len(np.unique(campaign.emulator["y"].x, axis=0)) == 11
    linkgasp("export", tmp_path / "c", "-o", tmp_path / "runs.csv")
    copy = Campaign(campaign.system, tmp_path / "copy")
    copy.add_runs(tmp_path / "runs.csv")
    xr.testing.assert_equal(copy.runs()[["wind", "pipe"]], campaign.runs()[["wind", "pipe"]])
    assert copy.runs()["pipe"].values.tolist() == runs["pipe"].tolist()
    for proposal in [*campaign.ask(), *campaign.ask(4)]:
        assert type(proposal.inputs["pipe"]) is int and proposal.inputs["pipe"] in SIZES
        assert 0 <= proposal.inputs["wind"] < 360
    with pytest.raises(CampaignError, match="Remove the candidates at 7"):
        Campaign(campaign.system, tmp_path / "d", candidates={"wind": [400, 5], "pipe": [6, 7]})


def test_a_replicate_is_never_made_between_the_listed_values(tmp_path):
    system = System({"pipe": PIPE}, [Model("f", None, inputs=["pipe"], outputs=["y"])])
    pipe = np.repeat([6.01, 7.99, 10.01, 15.99, 24.99], 3)
    campaign = Campaign(system, tmp_path)
    campaign.add_runs("f", {"pipe": pipe, "y": np.log(pipe) + np.random.default_rng(100).normal(0, 0.05, 15)})
    assert {proposal.inputs["pipe"] for proposal in campaign.ask(3)} <= set(SIZES)


def test_the_initial_design_is_spread_round_the_circle(tmp_path):
    wind = np.sort([each.inputs["wind"] for each in Campaign(system_of(wind=WIND), tmp_path, initial=6).ask(6)])
    assert np.diff(wind, append=wind[0] + 360).min() > 35  # of the 60 that even spacing would give


def test_amending_to_either_kind_keeps_every_run(tmp_path):
    wind = np.linspace(0, 360, 10)
    pipe = np.resize(SIZES, 10)
    campaign = Campaign(system_of(wind=Input(0, 360), pipe=Choice(SIZES)), tmp_path)
    campaign.add_runs("f", {"wind": wind, "pipe": pipe, "y": cosine(wind) + np.log(pipe)})
    assert len(campaign.emulator["y"].names) == 6
    for inputs in (PIPE, Choice([6, 12, 25], ordered=True), Input(6, 25)):
        campaign.amend(system_of(wind=WIND, pipe=inputs))
        opened = Campaign.open(tmp_path)
        assert (opened.runs().status == "ok").all() and opened.runs().wind.values.tolist() == wind.tolist()
        assert tuple(opened.emulator["y"].names) == ("wind[cos]", "wind[sin]", "pipe")


@pytest.mark.filterwarnings("ignore:Input .* in every run")
def test_a_run_between_the_values_is_set_aside_once_they_lose_their_order(tmp_path):
    campaign = Campaign(system_of(pipe=PIPE), tmp_path)
    campaign.add_runs("f", {"pipe": [6, 7, 8], "y": [1, 2, 3]})
    campaign.amend(system_of(pipe=Choice(SIZES)))
    assert Campaign.open(tmp_path).runs().status.values.tolist() == ["ok", "set aside", "ok"]


def test_a_formula_in_a_loop_reads_both_kinds(tmp_path):
    models = [
        Model("f", lambda v: math.exp(-v / 4), outputs=["w"]),
        Model("back", Formula(v="w + wind / 180 + {6: 0, 8: 0.1, 10: 0.2, 16: 0.3, 25: 0.4}[pipe]")),
    ]
    system = System({"wind": Input(-180, 180, periodic=True), "pipe": PIPE}, models, ["w"], guesses={"v": 1})
    campaign = Campaign(system, tmp_path)
    v = np.linspace(-1, 3, 9)
    campaign.add_runs("f", {"v": v, "w": np.exp(-v / 4)})
    points = {"wind": [-170, 190, 30, 0, 0], "pipe": SIZES}
    assert campaign.emulator.predict(points).w.values == pytest.approx(system.evaluate(points).w.values, abs=1e-3)


def test_init_finds_an_angle_and_an_order_of_words(tmp_path):
    rows = [f"{45 * k},{10.5 * k},{45 * k},{['high', 'low', 'medium'][k % 3]},{k * k}" for k in range(8)]
    (tmp_path / "t.csv").write_text("\n".join(["wind_dir,angle,load,mesh,y", *rows]))
    linkgasp("init", tmp_path / "study", "--from", tmp_path / "t.csv", "--outputs", "y")
    inputs = tomllib.loads((tmp_path / "study" / "campaign.toml").read_text())["inputs"]
    assert inputs["wind_dir"] == {"low": 0, "high": 360, "periodic": True}
    assert inputs["mesh"] == {"choices": ["low", "medium", "high"], "ordered": True}
    assert isinstance(inputs["angle"], list) and isinstance(inputs["load"], list)
    linkgasp("import", tmp_path / "study" / "campaign.toml", tmp_path / "t.csv")
