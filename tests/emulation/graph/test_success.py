"""The chance that runs succeed: learnt by a node, carried through a graph, saved, and heeded by the questions."""

import warnings

import numpy as np
import pandas as pd
import pytest
from scipy import integrate, stats

from emulation import (
    EmulationError,
    EmulationWarning,
    Encoding,
    LinkedGaSP,
    Node,
    exceedance,
    history_match,
    infer,
    optimise,
    propagate_uncertainty,
    sobol_indices,
)
from emulation._graph._success import all_positive
from emulation._outputs._success import SuccessModel, _SignsWithFlukes

X = np.linspace(0, 1, 21)


def failing(name, read, made, function, works, x=X, **options):
    runs = {read: x[works], made: function(x[works])}
    return Node.fit(name, runs, [read], [made], failures={read: x[~works]}, **options)


@pytest.fixture(scope="module")
def slope():
    """y falls with x, and runs fail above 0.72."""
    return LinkedGaSP([failing("f", "x", "y", lambda x: np.cos(2 * x), X < 0.72)], domain={"x": (0, 1)})


def chance(emulator, points, **options):
    return emulator.predict_arrays(points, success=True, **options)["success_probability"]


@pytest.mark.parametrize("succeeded", [True, False])
def test_a_sign_with_flukes_has_the_moments_that_quadrature_gives(succeeded):
    def moment(power):
        def integrand(f):
            succeeds = 0.8 * (f > 0)
            return f**power * stats.norm.pdf(f, 0.4, 0.7) * (succeeds if succeeded else 1 - succeeds)

        return integrate.quad(integrand, -8, 8, points=[0])[0]

    evidence = _SignsWithFlukes.signs([succeeded]).with_parameters(np.log([0.8 / 0.2]))
    total, first, second = map(moment, range(3))
    expected = [np.log(total), first / total, second / total - (first / total) ** 2]
    assert np.ravel(evidence.tilted(np.array([0.4]), np.array([0.49]))) == pytest.approx(expected)


@pytest.mark.parametrize("size", [2, 3, 5])
def test_the_chance_that_all_latents_are_positive_agrees_with_sampling(size):
    rng = np.random.default_rng(100 + size)
    correlation = np.corrcoef(rng.normal(size=(size, 4)))  # singular for five
    means = rng.normal(0.8, 0.5, size)
    sampled = (rng.multivariate_normal(means, correlation, 200_000) > 0).all(axis=1).mean()
    assert all_positive(means[None], correlation[None]) == pytest.approx(sampled, abs=0.01)


def test_a_failing_corner_is_learnt():
    rng = np.random.default_rng(100)
    x, test = rng.random((60, 2)), rng.random((1000, 2))
    model = SuccessModel.fit(x, x.min(axis=1) < 0.6, ["a", "b"])
    assert model.reliability == 1
    assert np.mean((model.works(test) > 0.5) != (test.min(axis=1) < 0.6)) < 0.06


@pytest.mark.parametrize("rate", [0.3, 0.8])
def test_failures_at_random_rule_nothing_out(rate):
    rng = np.random.default_rng(101)
    x, succeeded = rng.random((60, 2)), rng.random(60) < rate
    model = SuccessModel.fit(x, succeeded, ["a", "b"])
    assert (model.works(rng.random((100, 2))) == 1).all()
    assert model.reliability == pytest.approx(succeeded.mean(), abs=0.01)


@pytest.mark.parametrize("seed", [116, 120])
def test_flukes_that_happen_to_lie_together_are_no_region(seed):
    rng = np.random.default_rng(seed)
    x, succeeded = rng.random((44, 2)), rng.random(44) > 0.25
    assert (SuccessModel.fit(x, succeeded, ["a", "b"]).works(x) == 1).all()


def test_a_region_is_told_from_the_flukes_beside_it():
    rng = np.random.default_rng(102)
    x = rng.random((100, 1))
    works, is_lucky = x[:, 0] < 0.7, rng.random(100) < 0.8
    model = SuccessModel.fit(x, works & is_lucky, ["x"])
    assert model.reliability == pytest.approx(is_lucky[works].mean(), abs=0.05)
    assert model.works(X[X < 0.6, None]).min() > 0.9 and model.works(X[X > 0.8, None]).max() < 0.2


def test_a_search_of_a_sample_finds_the_share_of_flukes_among_all_the_runs(monkeypatch):
    monkeypatch.setattr("emulation._outputs._success._RUNS_SEARCHED", 80)
    rng = np.random.default_rng(104)
    x = rng.random((240, 1))
    works, is_lucky = x[:, 0] < 0.6, rng.random(240) < 0.8
    model = SuccessModel.fit(x, works & is_lucky, ["x"])
    assert len(model.latent.x) == 240 and model.reliability == pytest.approx(is_lucky[works].mean(), abs=0.1)


def test_few_successes_or_none_and_runs_that_disagree():
    x = X[:, None]
    assert SuccessModel.fit(x, X < 0, ["x"]).reliability < 0.05
    assert SuccessModel.fit(x, X == 0, ["x"]).works(x[[0, -1]]) == pytest.approx([1, 0], abs=0.4)
    assert SuccessModel.fit(np.ones((2, 1)), np.array([True, False]), ["x"]).reliability == 0.5
    assert SuccessModel.fit(x[:2], np.array([True, False]), ["x"]).reliability == 0.5
    repeated = SuccessModel.fit(np.vstack([x, [[0.2]]]), np.append(X < 0.6, False), ["x"])
    assert repeated.reliability < 1 and repeated.works(np.array([[0.2], [0.9]])) == pytest.approx([1, 0], abs=0.2)


def test_the_chance_is_exactly_one_for_what_no_failure_leads_to(slope):
    other = Node.fit("g", {"x": X, "z": X**2}, ["x"], ["z"], failures={"x": []})
    assert (chance(slope.with_nodes(other), {"x": X}, outputs=["z"]) == 1).all()
    assert chance(slope, {"x": [0.2, 0.95]}) == pytest.approx([1, 0], abs=0.03)
    assert "success_probability" not in slope.predict({"x": 0.5})


def test_a_variable_keeps_the_name_of_the_chance():
    node = failing("f", "x", "success_probability", lambda x: 5 + x, X < 0.72)
    predicted = LinkedGaSP([node]).predict({"x": 0.2}, success=True)
    assert [predicted.success_probability, predicted.success_probability_] == pytest.approx([5.2, 1], abs=0.02)


def test_the_chance_allows_for_noise_that_comes_through_a_formula(slope):
    rng = np.random.default_rng(103)
    a = np.linspace(0, 1, 60)
    noisy = Node.fit("noisy", {"a": a, "w": a + 0.1 * rng.normal(size=60)}, ["a"], ["w"], nugget="estimate")
    emulator = LinkedGaSP([noisy, Node.exact("half", {"x": "0.5 + w / 2"}), slope.nodes["f"]])
    points = {"a": np.array([0.2, 0.4, 0.5, 0.7])}
    sent = emulator.sample(points, 4000, outputs=["x"]).x.values
    sampled = slope.nodes["f"].success.works(sent.reshape(-1, 1)).reshape(sent.shape).mean(axis=1)
    assert chance(emulator, points) == pytest.approx(sampled, abs=0.03)


def test_two_uses_of_a_simulator_share_its_boundary(slope):
    node = slope.nodes["f"]
    emulator = LinkedGaSP([node, node.at("again", ["u"], ["z"])])
    alone = chance(slope, {"x": 0.725}).item()
    assert 0.3 < alone < 0.7
    assert chance(emulator, {"x": 0.725, "u": [0.725, 0.1, 0.95]}) == pytest.approx([alone, alone, 0], abs=0.02)


def test_a_simulator_in_a_loop_is_judged_at_the_solution():
    node = failing("f", "v", "u", lambda v: v / 2, X < 0.72)
    emulator = LinkedGaSP([node, Node.exact("back", {"v": "a + u"})], ["u"], guesses={"v": 0.5})
    assert chance(emulator, {"a": [0.25, 0.45]}) == pytest.approx([1, 0], abs=0.05)  # v is 2a


def test_a_choice_that_only_fails_and_a_log_scale_are_saved(tmp_path):
    encodings = {"k": Encoding(choices=["p", "q", "r"]), "x": Encoding("log")}
    x = 10 ** X[::2]
    runs = {"x": np.tile(x, 2), "k": np.repeat(["r", "p"], 11), "y": np.append(x, 2 * x)}
    node = Node.fit("f", runs, ["x", "k"], ["y"], encodings=encodings, failures={"x": x, "k": ["q"] * 11})
    emulator = LinkedGaSP([node, node.at("again", ["u", "k"], ["z"])])
    emulator.save(tmp_path / "saved.nc")
    points = {"x": 3, "u": 4, "k": ["p", "q", "r"]}
    assert chance(emulator, points) == pytest.approx([1, 0, 1], abs=0.1)
    assert (chance(LinkedGaSP.load(tmp_path / "saved.nc"), points) == chance(emulator, points)).all()


@pytest.mark.parametrize(
    ("failures", "words"),
    [([0.9], "must be a table"), ({"z": [0.9]}, 'no column "x"'), ({"x": 0.9}, "a list"), ({"x": [np.nan]}, "finite")],
)
def test_unusable_failures_are_refused(failures, words):
    with pytest.raises(EmulationError, match=words):
        Node.fit("f", {"x": X, "y": X}, ["x"], ["y"], failures=failures)


def test_a_run_whose_class_is_missing_in_pandas_is_no_success():
    runs = pd.DataFrame({"x": np.linspace(0, 1, 8), "mode": pd.array([*"aaaabbb", None], dtype="string")})
    node = Node.fit("f", runs, ["x"], ["mode"], encodings={"mode": Encoding(choices=["a", "b"])}, failures={"x": [2.0]})
    assert node.success.succeeded.tolist() == [True] * 7 + [False]


def test_an_optimum_keeps_to_the_chance_that_is_asked_for(slope):
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        best = optimise(slope, "y", samples=256)
    assert 0.65 < best.x < 0.72
    assert best.success_probability == pytest.approx(0.9, abs=0.002)
    assert best.optimum_low < np.cos(2 * 0.72) < best.optimum_high
    with pytest.warns(EmulationWarning, match="may fail.*Raise min_success"):
        assert optimise(slope, "y", samples=256, min_success=0).x == pytest.approx(1)
    with pytest.raises(EmulationError, match="lower min_success"):
        optimise(slope, "y", subject_to=["y <= -0.2"], samples=256)


def test_an_optimum_warns_if_no_point_is_safe(slope):
    emulator = LinkedGaSP(slope.nodes.values(), domain={"x": (0.8, 1)})
    with pytest.warns(EmulationWarning, match="may fail.*No inputs were found with the chance of 90%"):
        assert optimise(emulator, "y", samples=256).success_probability < 0.2


def test_flukes_do_not_move_an_optimum():
    emulator = LinkedGaSP([failing("f", "x", "y", np.cos, np.arange(21) % 3 != 1)], domain={"x": (0, 1)})
    best = optimise(emulator, "y", samples=256)
    assert [best.x, best.success_probability] == pytest.approx([1, 2 / 3], abs=0.02)


@pytest.mark.parametrize(
    "question",
    [
        lambda emulator, inputs: propagate_uncertainty(emulator, inputs, samples=256),
        lambda emulator, inputs: sobol_indices(emulator, inputs, samples=256),
        lambda emulator, inputs: exceedance(emulator, {"y": 0.9}, inputs, samples=256),
        lambda emulator, inputs: history_match(emulator, {"y": 0}, error={"y": 50}, distributions=inputs, samples=256),
        lambda emulator, inputs: infer(emulator, {"y": 0}, error={"y": 50}, distributions=inputs),
    ],
)
def test_each_question_gives_the_chance_of_success_and_warns_of_the_share_that_fails(slope, question):
    with pytest.warns(EmulationWarning, match=r"expected to fail at (2[5-9]|30)% of the"):
        assert question(slope, None).success_probability.mean() == pytest.approx(0.725, abs=0.03)
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert question(slope, {"x": "uniform(0, 0.6)"}).success_probability.mean() > 0.97
