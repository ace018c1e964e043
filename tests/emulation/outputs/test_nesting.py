"""The classifier behind a class: its closed forms, the choice of its nesting, and its calibration."""

import json

import numpy as np
import pytest
from scipy.stats import qmc

from emulation import EmulationError, EmulationWarning, Encoding, Node
from emulation._expressions import Program
from emulation._gp import Prediction
from emulation._outputs._latent import Nesting, best_nesting

NESTING = Nesting((((3, 0), 4), (2, 1)))
DRAWS = 40_000


def random_latents(rng, points=4):
    variances = rng.uniform(0.2, 2, (4, points))
    return {
        key: Prediction(rng.normal(0, 0.7, points), variance, variance * rng.random(points))
        for key, variance in zip(NESTING.keys, variances, strict=True)
    }


def classes_at(values):
    text = NESTING.readout({key: f"f{key}" for key in NESTING.keys})
    return Program({"y": text}).evaluate({f"f{key}": each for key, each in values.items()})["y"]


def test_its_probabilities_and_agreement_are_those_of_its_readout():
    rng = np.random.default_rng(100)
    latents = random_latents(rng)
    shape = DRAWS, 4
    smooth = {key: rng.normal(f.mean, np.sqrt(f.variance - f.noise), shape) for key, f in latents.items()}
    first, second = (
        classes_at({key: rng.normal(smooth[key], np.sqrt(f.noise)) for key, f in latents.items()}) for _ in range(2)
    )
    frequencies = np.mean(first[:, :, None] == np.arange(5), axis=0)
    np.testing.assert_allclose(NESTING.probabilities(latents), frequencies, atol=0.01)
    np.testing.assert_allclose(NESTING.agreement(latents), np.mean(first == second, axis=0), atol=0.01)


def test_a_run_reveals_the_variance_of_the_latents_mean_given_its_class():
    rng = np.random.default_rng(101)
    latents = random_latents(rng, points=1)
    values = {key: rng.normal(f.mean, np.sqrt(f.variance), 4 * DRAWS) for key, f in latents.items()}
    labels = classes_at(values).astype(int)
    for key, each in values.items():
        given_class = (np.bincount(labels, each) / np.bincount(labels))[labels]
        np.testing.assert_allclose(NESTING.revealed(latents, key), given_class.var() / each.var(), atol=0.01)


def test_latents_with_no_variance_give_one_class():
    latents = {key: Prediction(np.array([-1.0, 1.0]), np.zeros(2)) for key in NESTING.keys}
    np.testing.assert_array_equal(NESTING.probabilities(latents), np.eye(5)[[3, 1]])
    np.testing.assert_array_equal(NESTING.agreement(latents), 1.0)
    slopes = NESTING.slopes(latents, dict.fromkeys(latents, (np.ones((2, 1)), np.ones((2, 1)))))
    np.testing.assert_array_equal(slopes, 0.0)


def test_its_stored_form_is_checked():
    assert Nesting(json.loads(json.dumps(NESTING.tree))) == NESTING
    for tree in ([0, 0], [0, 2], [0, 1, 2], [0, "1"]):
        with pytest.raises(EmulationError, match="A nesting"):
            Nesting(tree)


@pytest.mark.parametrize("seed", [100, 101])
def test_the_class_behind_one_smooth_boundary_is_split_off_first(seed):
    x = qmc.LatinHypercube(2, rng=seed).random(70)
    labels = np.where(x[:, 1] < 0.25 + 0.3 * x[:, 0], 1, 2 * (x[:, 0] > 0.5))
    order = np.random.default_rng(seed).permutation(3)
    assert (order[1],) in best_nesting(x, order[labels].astype(float), 3).splits["0"]


def test_bands_are_split_between_neighbours():
    x = qmc.LatinHypercube(2, rng=102).random(70)
    order = np.array([2, 4, 0, 3, 1])
    nesting = best_nesting(x, order[(5 * x[:, 0]).astype(int)].astype(float), 5)
    for split in nesting.splits.values():
        for side in split:
            assert np.ptp(np.argsort(order)[list(side)]) == len(side) - 1


def test_runs_with_no_label_say_nothing():
    x = np.linspace(0, 1, 12)[:, None]
    labels = np.where(np.arange(12) % 4, np.digitize(x[:, 0], [0.3, 0.7]), np.nan)
    rows, _ = best_nesting(x, labels, 3).evidence(x, labels)["0"]
    assert rows.tolist() == np.flatnonzero(~np.isnan(labels)).tolist()


def test_probabilities_of_noisy_labels_are_calibrated():
    def simulate(x, rng):
        return np.digitize(x[:, 0] + 0.5 * x[:, 1] ** 2 + rng.normal(0, 0.15, len(x)), [0.45, 0.9])

    chances = []
    happened = []
    for seed in range(100, 104):
        rng = np.random.default_rng(seed)
        x = qmc.LatinHypercube(2, rng=seed).random(80)
        runs = {"a": x[:, 0], "b": x[:, 1], "y": simulate(x, rng)}
        encodings = {"y": Encoding(choices=[0, 1, 2])}
        model = Node.fit("f", runs, ["a", "b"], ["y"], encodings=encodings, nugget="auto").outputs["y"]
        assert model.noisy
        fresh = rng.random((2000, 2))
        chances.append(model.kind.probabilities(model.belief(fresh)))
        happened.append(simulate(fresh, rng)[:, None] == np.arange(3))
    group = np.digitize(np.ravel(chances), [0.1, 0.3, 0.5, 0.7, 0.9])
    gaps = np.bincount(group, np.ravel(chances) - np.ravel(happened)) / np.bincount(group)
    assert np.abs(gaps).max() < 0.08


def test_noise_in_one_split_is_estimated_in_all():
    x = np.append(np.linspace(0, 1, 16), 0.0)
    labels = np.append(np.digitize(x[:-1], [0.3, 0.7]), 1)
    with pytest.warns(EmulationWarning, match="Repeated runs disagree"):
        node = Node.fit("f", {"x": x, "y": labels}, ["x"], ["y"], encodings={"y": Encoding(choices=[0, 1, 2])})
    assert node.noisy == {"y[0]", "y[1]"}
