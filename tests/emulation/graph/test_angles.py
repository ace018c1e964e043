"""Outputs that are angles: unwrapping, circular moments, and the models, formulas and loops that read them."""

import numpy as np
import pytest
from scipy.stats import qmc

from emulation import (
    EmulationError,
    Encoding,
    LinkedGaSP,
    Node,
    cross_validate,
    leave_one_out,
    sample_functions,
    validate,
)
from emulation._gp import Prediction
from emulation._outputs._latent import Belief
from emulation._outputs._latent._angles import Angles
from emulation._outputs._latent._unwrapping import unwrap, usual_smoothnesses

DEGREES = Encoding(period=360)
DRAWS = 40_000


def gap(a, b, period=360):
    return np.angle(np.exp(2j * np.pi * (a - b) / period)) * period / (2 * np.pi)


def mean_direction(draws):
    return np.degrees(np.angle(np.exp(1j * np.radians(draws)).mean(axis=-1)))


def fitted(runs, period=360, encodings=None, **settings):
    inputs = [name for name in runs if name != "h"]
    return Node.fit("f", runs, inputs, ["h"], encodings={"h": Encoding(period=period), **(encodings or {})}, **settings)


def force(h):
    return np.exp(np.cos(np.radians(h - 40)))


@pytest.fixture(scope="module")
def reader():
    h = np.arange(0.0, 360, 24)
    return Node.fit("g", {"h": h, "y": force(h)}, ["h"], ["y"], encodings={"h": DEGREES})


@pytest.fixture(scope="module")
def rough():
    """A heading that is in doubt by several degrees where it crosses north."""
    x = np.linspace(0, 1, 5)
    return fitted({"x": x, "h": (100 * (x - 0.4) + 12 * np.sin(14 * x)) % 360}, ranges=[0.4])


@pytest.fixture(scope="module")
def winding():
    """A heading that goes once round with a periodic input, from few runs."""
    w = np.arange(10.0, 360, 45)
    return fitted({"w": w, "h": (w + 25 * np.sin(np.radians(2 * w))) % 360}, encodings={"w": DEGREES})


@pytest.mark.parametrize(("inputs", "runs", "turns"), [(1, 12, 3), (2, 20, 3), (3, 30, 2), (2, 400, 8)])
def test_unwrapping_recovers_the_turns_of_a_smooth_function(inputs, runs, turns):
    x = qmc.LatinHypercube(inputs, seed=100).random(runs)
    true = turns * x[:, 0] * (0.7 + 0.3 * x[:, -1]) + 0.2 * np.sin(3 * x.sum(axis=1))
    best = max((unwrap(x, true % 1, each) for each in usual_smoothnesses(x)), key=lambda each: each.log_likelihood)
    np.testing.assert_array_equal(best.turns, np.floor(true) - np.floor(true[0]))


@pytest.mark.parametrize(("period", "start"), [(360, 0), (360, -180), (2 * np.pi, -np.pi), (24, 0)])
def test_predictions_are_in_the_simulators_own_range(period, start):
    def true(x):
        return (period * (2.2 * x + 0.3 * x**2) - start) % period + start

    x = np.linspace(0, 1, 12)
    emulator = LinkedGaSP([fitted({"x": x, "h": true(x)}, period), Node.exact("copy", {"c": "h"})], ["h"])
    test = np.linspace(0, 1, 101)
    predicted = emulator.predict_arrays({"x": test}, interval=0.95)
    assert np.abs(gap(predicted["h"], true(test), period)).max() < 2e-3 * period
    assert ((start <= predicted["h"]) & (predicted["h"] < start + period)).all()
    assert (predicted["h_high"] - predicted["h_low"]).max() < 0.01 * period
    drawn = emulator.sample({"x": test}, 5, outputs=["h", "c"])
    np.testing.assert_allclose(drawn.c, drawn.h, atol=1e-9)


def test_an_angle_that_winds_round_a_singular_point_takes_its_cosine_and_sine():
    u, v = 2 * qmc.Sobol(2, seed=100).random(32).T - 1
    model = fitted({"u": u, "v": v, "h": np.degrees(np.arctan2(v, u))}).outputs["h"]
    assert list(model.latents) == ["cosine", "sine"]
    around = np.linspace(-np.pi, np.pi, 50)
    predicted = model.predict(0.7 * np.column_stack([np.cos(around), np.sin(around)]))
    assert (np.abs(gap(predicted.mean, np.degrees(around))) < 4 * np.sqrt(predicted.variance)).all()
    assert np.median(np.sqrt(predicted.variance)) < 10


@pytest.mark.parametrize("maker", ["rough", "winding"])
def test_linked_moments_and_gradients_are_those_of_monte_carlo(maker, reader, request):
    node = request.getfixturevalue(maker)
    (name,) = node.inputs
    points = {name: np.array([0.1, 0.36, 0.41, 0.9]) if name == "x" else np.array([-8.0, 0, 30, 170])}
    turned = Node.exact("turn", {"t": "h + 180"}, encodings={"t": DEGREES})
    emulator = LinkedGaSP([node, reader, turned], ["h", "t", "y"])
    predicted = emulator.predict_arrays(points, interval=0.9)
    drawn = emulator.sample(points, DRAWS, seed=100)
    for angle in "ht":
        offsets = gap(drawn[angle].values, predicted[angle][:, None])
        assert (np.abs(mean_direction(offsets)) < 0.03 * offsets.std(axis=1)).all()
        np.testing.assert_allclose(predicted[f"{angle}_variance"], (offsets**2).mean(axis=1), rtol=0.04)
        ends = [predicted[f"{angle}_{end}"] - predicted[angle] for end in ("low", "high")]
        np.testing.assert_allclose(ends, np.quantile(offsets, [0.05, 0.95], axis=1), rtol=0.05)
    assert (predicted["h_high"] > 360).any() or (predicted["h_low"] < 0).any()
    assert (np.abs(predicted["y"] - drawn.y.values.mean(axis=1)) < 0.03 * drawn.y.values.std(axis=1)).all()
    np.testing.assert_allclose(predicted["y_variance"], drawn.y.values.var(axis=1), rtol=0.08)

    step = 1e-4 * np.ptp(points[name])
    below, above = (emulator.predict_arrays({name: points[name] + each}) for each in (-step, step))
    gradient = emulator.gradient(points)
    for output in "hty":
        differenced = gap(above[output], below[output]) / (2 * step)
        np.testing.assert_allclose(gradient[output].values[:, 0], differenced, rtol=0.01, atol=1e-5)
    shares = emulator.decompose(points).y
    assert shares.model.values.tolist() == list(emulator.nodes)
    np.testing.assert_allclose(shares.sum("model"), predicted["y_variance"])
    paths = sample_functions(emulator, points, 400).transpose(..., "draw")
    np.testing.assert_allclose(paths.y.var("draw"), predicted["y_variance"], rtol=0.3)
    np.testing.assert_allclose(
        (gap(paths.h.values, predicted["h"][:, None]) ** 2).mean(axis=1), predicted["h_variance"], 0.3
    )


@pytest.mark.parametrize("winds", [False, True])
def test_noise_across_the_seam_is_found_and_covered(winds):
    rng = np.random.default_rng(100)

    def runs(count):
        w = rng.uniform(0, 360, count)
        return {"w": w, "h": ((w if winds else 20 * np.sin(np.radians(w))) + rng.normal(0, 8, count)) % 360}

    emulator = LinkedGaSP([fitted(runs(80), encodings={"w": DEGREES}, nugget="estimate")])
    test = runs(500)
    noise = emulator.predict_arrays(test, noise=True)["h_noise"]
    assert np.sqrt(noise.mean()) == pytest.approx(8, rel=0.2)
    scores = validate(emulator, test)
    assert 0.9 <= scores.coverage.item() <= 0.99
    assert scores.rmse.item() == pytest.approx(8, rel=0.2)


@pytest.mark.parametrize("keys", [["unwrapped"], ["cosine", "sine"]])
def test_the_density_is_that_of_the_draws(keys):
    rng = np.random.default_rng(100)
    kind = Angles(DEGREES, lengths=[1.0] if len(keys) == 1 else [])
    moments = {"unwrapped": (700, 90.0**2), "cosine": (0.5, 0.3), "sine": (-0.2, 0.05)}
    draws = [rng.normal(moments[key][0], np.sqrt(moments[key][1]), 200_000) for key in keys]
    angles = draws[0] if len(keys) == 1 else np.degrees(np.arctan2(draws[1], draws[0]))
    y = np.arange(0.5, 360)
    belief = Belief(kind, {key: Prediction(*(np.full(360, each) for each in moments[key])) for key in keys})
    chances = np.exp(kind.log_density(belief, y)).reshape(12, 30).sum(axis=1)
    np.testing.assert_allclose(chances, np.histogram(angles % 360, 12, (0, 360))[0] / len(angles), atol=4e-3)


def test_scores_use_the_shorter_way_round():
    x = np.linspace(0, 1, 9)
    runs = {"x": x, "h": (40 * np.sin(x - 0.5)) % 360}
    emulator = LinkedGaSP([fitted(runs)])
    for scores in (leave_one_out(emulator), leave_one_out(emulator, runs), cross_validate(emulator, folds=3)):
        assert scores.rmse.item() < 1
    # Each is 3 degrees out, and they are given in another convention.
    test = {"x": x, "h": 40 * np.sin(x - 0.5) - 3}
    scores = validate(emulator, test)
    assert scores.rmse.item() == pytest.approx(3, rel=1e-3)
    assert scores.nrmsep.item() == pytest.approx(3 / np.ptp(test["h"]), rel=1e-3)


def steer(x, h):
    return (60 * (x - 0.5) + 25 * np.sin(np.radians(h))) % 360


@pytest.fixture(scope="module")
def helm():
    x, h = qmc.Sobol(2, seed=100).random(32).T * [[1], [360]]
    runs = {"x": x, "h": h, "next": steer(x, h)}
    return Node.fit("helm", runs, ["x", "h"], ["next"], encodings={"h": DEGREES, "next": DEGREES})


@pytest.mark.parametrize("guessed", ["h", "next"])
def test_a_loop_feeds_a_heading_back_across_north(helm, reader, guessed):
    back = Node.exact("back", {"h": "next - 2"}, encodings={"h": DEGREES})
    emulator = LinkedGaSP([helm, back, reader], ["h", "y"], guesses={guessed: 300})
    x = np.linspace(0.1, 0.9, 9)
    true = np.zeros(9)
    for _ in range(60):
        true = steer(x, true) - 2
    predicted = emulator.predict_arrays({"x": x})
    assert emulator.loops[0].models in (("helm", "back"), ("back", "helm"))
    assert np.abs(gap(predicted["h"], true)).max() < 0.5
    np.testing.assert_allclose(predicted["y"], force(true), atol=0.02)
    offsets = gap(emulator.sample({"x": x}, 1000, seed=100).h.values, predicted["h"][:, None])
    np.testing.assert_allclose(predicted["h_variance"], (offsets**2).mean(axis=1), rtol=0.2)
    slopes = 60 / (1 - np.radians(25) * np.cos(np.radians(true)))
    np.testing.assert_allclose(emulator.gradient({"x": x}).h.values[:, 0], slopes, rtol=0.03)


def test_a_second_use_reads_the_angle_that_the_first_makes(helm, tmp_path):
    emulator = LinkedGaSP([helm, helm.at("again", ["x", "next"], ["last"])])
    points = {"x": np.linspace(0.2, 0.8, 5), "h": np.full(5, 350.0)}
    emulator.save(tmp_path / "helm.nc")
    true = steer(points["x"], steer(points["x"], points["h"]))
    for each in (emulator, emulator.unfolded, LinkedGaSP.load(tmp_path / "helm.nc")):
        assert np.abs(gap(each.predict_arrays(points)["last"], true)).max() < 0.5


def test_an_angle_that_never_varied_keeps_its_value():
    emulator = LinkedGaSP([fitted({"x": np.arange(4.0), "h": np.array([0.0, 360, 720, 0])})])
    with pytest.warns(match="is 0 in every run"):
        assert emulator.predict_arrays({"x": [0.5]})["h"] == pytest.approx(0)


def test_an_angle_must_be_read_as_one(rough, reader):
    h = np.arange(5.0)
    with pytest.raises(EmulationError, match=r'"h" is an angle, so model "g" must read it with the same period'):
        LinkedGaSP([rough, Node.fit("g", {"h": h, "y": h**2}, ["h"], ["y"])])
    with pytest.raises(EmulationError, match=r'reads "h" as an angle, which "f" makes as a plain number'):
        LinkedGaSP([Node.exact("f", {"h": "x"}), reader])
    with pytest.raises(EmulationError, match=r'Ask for "h"'):
        LinkedGaSP([rough, reader]).predict({"x": 0.5}, outputs=["h[cos]"])
