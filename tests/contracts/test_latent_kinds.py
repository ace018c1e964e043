"""What every kind of latent output must do in a graph. A new kind adds a row to CASES.

Each case is a model of the input "x" with the output "y", and any others that "y" needs.
"""

import pickle
from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pytest

from emulation import Encoding, LinkedGaSP, Node, cross_validate, leave_one_out, sample_functions
from emulation._graph import error_sources
from emulation._outputs._latent import KINDS

X = np.linspace(0, 1, 10)
POINTS = {"x": np.array([0.05, 0.27, 0.5, 0.62, 0.83, 0.95])}
DRAWS = 20_000


def wave(x):
    return np.sin(9 * x) + x - 0.3


class Case(NamedTuple):
    encodings: dict[str, Encoding]
    simulate: Callable  # from x to each output's natural values
    possible: Callable  # whether each natural value of "y" could occur
    is_number: bool = True  # whether the mean and variance of `predict` are those of the draws
    has_scatter: bool = False  # whether a draw of a function is a mean over the runs, and so need not be possible


CASES = {
    "floor": Case({"y": Encoding(low=0)}, lambda x: {"y": np.maximum(wave(x), 0)}, lambda y: y >= 0),
    "both bounds on a log scale": Case(
        {"y": Encoding("log", low=0.7, high=3)},
        lambda x: {"y": np.clip(np.exp(wave(x)), 0.7, 3)},
        lambda y: (y >= 0.7) & (y <= 3),
    ),
    "count": Case(
        {"y": Encoding(integer=True, low=0)},
        lambda x: {"y": np.random.default_rng(100).poisson(np.exp(1.5 + wave(x)))},
        lambda y: (y >= 0) & (y % 1 == 0),
        has_scatter=True,
    ),
    "three classes": Case(
        {"y": Encoding(choices=["mid", "high", "low"])},
        lambda x: {"y": np.select([x < 0.35, x < 0.7], ["low", "mid"], "high")},
        lambda y: np.isin(y, ["low", "mid", "high"]),
        is_number=False,
    ),
    "an angle": Case(  # which keeps clear of its seam, so that its circular moments are the plain ones
        {"y": Encoding(period=24)}, lambda x: {"y": wave(x) + 9}, lambda y: (y >= 0) & (y < 24)
    ),
    "regimes": Case(
        {"y": Encoding(regime="side"), "side": Encoding(choices=["off", "on"])},
        lambda x: {"y": wave(x) + 2 * (x > 0.5), "side": np.where(x > 0.5, "on", "off")},
        np.isfinite,
    ),
    "jumps above a floor": Case(
        {"y": Encoding(jumps=True, low=0)}, lambda x: {"y": (x > 0.5) * (2 + x**2)}, lambda y: y >= 0
    ),
}


@pytest.fixture(scope="module", params=CASES)
def case(request):
    return CASES[request.param]


@pytest.fixture(scope="module")
def node(case):
    runs = {"x": X, "plain": X**2} | case.simulate(X)
    return Node.fit("f", runs, ["x"], [*case.encodings, "plain"], encodings=case.encodings)


@pytest.fixture(scope="module")
def emulator(node):
    return LinkedGaSP([node], ["y"], domain={"x": (0, 1)})


def assert_moments_of(draws, mean, variance):
    """Allow five standard errors of the draws (n, draws), and the error of a formula's cloud at a jump."""
    squares = (draws - draws.mean(axis=1, keepdims=True)) ** 2
    for values, expected in ((draws, mean), (squares, variance)):
        allowed = 5 * values.std(axis=1) / np.sqrt(values.shape[1]) + 2e-3 * np.abs(expected).max()
        assert (np.abs(values.mean(axis=1) - expected) <= allowed).all()


def test_every_kind_has_a_case():
    declared = {next(kind for kind in KINDS if kind.declared_by(case.encodings["y"])) for case in CASES.values()}
    assert declared >= {kind for kind in KINDS if kind.allows}


def test_users_see_one_node_and_no_latent(node, emulator):
    assert emulator.nodes == {"f": node}
    assert set(emulator.variables) == set(node.outputs)
    assert emulator.upstream(["y"]) <= set(node.outputs)
    assert not node.is_normal("y")
    assert node.is_normal("plain")
    assert f"y(x), {len(X)} runs, {node.outputs['y'].kind.name}" in repr(emulator)


def test_draws_are_values_that_could_occur(case, emulator):
    assert case.possible(emulator.sample(POINTS, 200).y.values).all()
    if case.is_number and not case.has_scatter:
        assert case.possible(sample_functions(emulator, POINTS, 20).y.values).all()


def test_moments_are_those_of_the_draws(case, node, emulator):
    variable = emulator.propagate(POINTS)["y"]
    model = node.outputs["y"]
    draws = model.draw(np.repeat(POINTS["x"], DRAWS)[:, None], np.random.default_rng(100)).reshape(-1, DRAWS)
    if variable.classes:
        for position, chance in enumerate(variable.classes.probabilities.T):
            assert np.abs(np.mean(draws == position, axis=1) - chance).max() < 0.015
    else:
        assert_moments_of(draws, *variable.pointwise())
    if case.is_number:
        alone = model.predict(POINTS["x"][:, None])
        assert_moments_of(draws, alone.mean, alone.variance)
        predicted = emulator.predict_arrays(POINTS)
        assert_moments_of(emulator.sample(POINTS, DRAWS).y.values, predicted["y"], predicted["y_variance"])


def test_a_formula_reads_it_through_its_readout(case, node):
    emulator = LinkedGaSP([node, Node.exact("g", {"z": "abs(y - 0.4)" if case.is_number else "2 * (y == 'mid')"})])
    predicted = emulator.predict_arrays(POINTS, outputs=["z"])
    assert_moments_of(emulator.sample(POINTS, DRAWS, outputs=["z"]).z.values, predicted["z"], predicted["z_variance"])


def test_all_its_variance_is_its_models(emulator):
    shares = emulator.decompose(POINTS).y
    assert shares.model.values.tolist() == ["f"]
    np.testing.assert_allclose(shares.sum("model"), emulator.propagate(POINTS)["y"].natural()[1], atol=1e-12)


def test_its_results_never_displace_a_users_name(node, emulator):
    results = [name for name in emulator.predict(POINTS, interval=0.9) if name != "y"]
    rival = Node.exact("rival", dict.fromkeys(results, "x + 7"))
    both = LinkedGaSP([node, rival], ["y", *results]).predict(POINTS, interval=0.9)
    for name in results:
        np.testing.assert_allclose(both[name], POINTS["x"] + 7)
        assert f"{name}_" in both


def test_a_pending_run_removes_what_its_error_source_expects(node):
    at = np.array([[0.38]])
    x = POINTS["x"][:, None]
    believer = node.expecting({"x": at[0]})
    for name, source in error_sources([node]).items():
        covariance, of_run = source.covariance_with(x)(at)
        before = source.predict(x)
        after = believer.all_parts[name].predict(x)
        size = before.variance.max()
        np.testing.assert_allclose(after.mean, before.mean, atol=1e-3 * np.sqrt(size))
        np.testing.assert_allclose(before.variance - after.variance, covariance[0] ** 2 / of_run, atol=1e-4 * size)


def test_it_gives_its_runs_more_density_than_when_they_are_left_out(node):
    model = node.outputs["y"]
    left_out = model.kind.log_density(model.left_out(), model.y)
    assert np.isfinite(left_out).all()
    assert model.log_density(model.x, model.y).sum() > left_out.sum()


def test_it_takes_other_runs_and_is_cross_validated(node, emulator):
    model = node.outputs["y"]
    rows = np.delete(np.arange(len(X)), 2)
    fewer = model.with_runs(model.x[rows], model.y[rows])
    np.testing.assert_array_equal(fewer.y, model.y[rows])
    np.testing.assert_array_equal(node.refit("y", rows).x, model.x[rows])
    again = fewer.with_runs(model.x, model.y, model.runs.labels).predict(POINTS["x"][:, None])
    np.testing.assert_allclose(again.mean, model.predict(POINTS["x"][:, None]).mean, atol=1e-6)
    assert leave_one_out(emulator).runs.sel(output="y") == len(X)
    error = "brier_score" if emulator.encoding("y").choices else "rmse"
    assert np.isfinite(cross_validate(emulator, folds=2)[error].sel(output="y"))


def test_two_uses_at_one_input_share_their_errors(case, node):
    gap = Node.exact("gap", {"d": "y - y2" if case.is_number else "y != y2"})
    second = node.at("second", ["x"], [f"{name}2" for name in node.outputs])
    known = LinkedGaSP([node, second, gap]).propagate(POINTS, outputs=["d"])
    assert (known["d"].natural()[1] <= 2.1 * known["y"].noise + 1e-3 * known["y"].natural()[1].max()).all()


def test_it_is_saved_and_pickled_whole(node, tmp_path):
    scaled = replace(node, outputs={name: model.scaled_to_errors() for name, model in node.outputs.items()})
    emulator = LinkedGaSP([scaled, scaled.at("second", ["x"], [f"{name}2" for name in node.outputs])])
    emulator.save(tmp_path / "f.nc")
    expected = emulator.predict(POINTS, interval=0.9, encoded=True)
    for copy in (LinkedGaSP.load(tmp_path / "f.nc"), pickle.loads(pickle.dumps(emulator))):
        for name, values in copy.predict(POINTS, interval=0.9, encoded=True).items():
            np.testing.assert_allclose(values, expected[name], rtol=1e-6, atol=1e-9)
