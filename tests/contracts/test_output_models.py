"""What every output model must do. Under one fixed kernel, each of their means is that of dense kriging."""

import json
import pickle

import numpy as np
import pytest
from oracles import dense_kriging

from emulation import EmulationError, FieldGaSP, GaSP, LinkedGaSP, Node
from emulation._outputs import (
    CELLS,
    CROSS_VALIDATE,
    DIFFERENTIATE,
    DRAW,
    PREDICT,
    PROPAGATE,
    SCALE_VARIANCE,
    SKETCH,
    STORE,
)

SETTINGS = {"kernel": "matern-2.5", "ranges": 0.7, "nugget": 1e-8}
X, NEW = np.split(np.random.default_rng(0).random((15, 2)), [12])
SERIES = np.sin(np.outer(X[:, 0] + 2 * X[:, 1] ** 2, np.linspace(0.5, 2, 6)))

MODELS = {
    "gasp": lambda: GaSP.fit(X, SERIES[:, -1], **SETTINGS),
    "field": lambda: FieldGaSP.fit(X, SERIES, components=2, **SETTINGS),
    "field with no rest": lambda: FieldGaSP.fit(X, np.outer(SERIES[:, -1], [1, 2, 3]), **SETTINGS),
}


@pytest.fixture(scope="module", params=MODELS)
def model(request):
    return MODELS[request.param]()


def kriged(x, y, new):
    """Return dense kriging's means and variances, with a column for each of y's."""
    columns = np.reshape(y, (len(y), -1)).T
    return np.transpose([dense_kriging(x, column, new, 0.7, 1e-8, "matern-2.5") for column in columns], (1, 2, 0))


def by_cell(values):
    return np.reshape(values, (len(values), -1))


def test_it_offers_every_capability_and_has_cells_if_it_has_a_grid(model):
    for capability in (PREDICT, DRAW, CROSS_VALIDATE, SCALE_VARIANCE, STORE):
        assert capability.of(model, "y") is model
    for part in model.parts("y").values():
        assert all(capability.offered_by(part) for capability in (PROPAGATE, DIFFERENTIATE, SKETCH))
    assert CELLS.offered_by(model) == (model.grid is not None) == (not model.scalar)


def test_a_missing_capability_is_refused_by_name():
    with pytest.raises(EmulationError, match='"y" cannot be used as a field, .* a GaSP, lacks these methods: expand'):
        CELLS.of(MODELS["gasp"](), "y")
    with pytest.raises(EmulationError, match='"y" cannot be predicted, .* a float, lacks these methods: predict'):
        Node("f", ["x"], {"y": 1.0})


def test_it_describes_its_runs_and_its_parts(model):
    assert np.array_equal(model.x, X)
    assert not (model.flat or model.stochastic)
    assert model.renamed(["a", "b"]).names == ("a", "b")
    parts = model.parts("y")
    assert list(parts) in (["y"], ["y[0]"], ["y[0]", "y[1]", "y[rest]"])
    assert [part.scalar for part in parts.values()] == [name != "y[rest]" for name in parts]
    assert model.error_processes("y").keys() == parts.keys()


def test_it_predicts_as_dense_kriging_does(model):
    means, variances = kriged(X, model.y, NEW)
    predicted = model.predict(NEW)
    assert by_cell(predicted.mean) == pytest.approx(means, abs=1e-7)
    assert by_cell(predicted.variance).mean(axis=1) == pytest.approx(variances.mean(axis=1), rel=1e-5)


def test_each_scalar_part_propagates_as_quadrature_does(model):
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    weights = weights / weights.sum()
    mean = NEW[:1]
    variance = np.array([[0.05**2, 0.0]])
    for part in model.parts("y").values():
        if not part.scalar:
            continue
        means, variances = kriged(X, part.y, mean + np.outer(nodes, [0.05, 0]))[..., 0]
        moments = part.propagate(mean, variance)
        assert moments.mean[0] == pytest.approx(means @ weights, abs=1e-5)
        assert part.mean(mean, variance) == pytest.approx(moments.mean)
        assert moments.from_inputs[0] == pytest.approx((means - means @ weights) ** 2 @ weights, rel=1e-3)
        assert moments.from_emulator[0] == pytest.approx(variances @ weights, rel=1e-3)


def test_each_part_has_the_slopes_of_dense_kriging(model):
    step = np.array([0, 1e-5])
    for part in model.parts("y").values():
        expected = (kriged(X, part.y, NEW + step)[0] - kriged(X, part.y, NEW - step)[0]) / 2e-5
        assert part.roughness is None
        assert by_cell(part.tangent(NEW, [1])[1]) == pytest.approx(expected, abs=1e-5)
        if part.scalar:
            assert part.mean_slopes(NEW, np.zeros(NEW.shape))[0][:, [1]] == pytest.approx(expected, abs=1e-5)


def test_its_draws_have_the_moments_of_dense_kriging(model):
    count = 4000
    draws = model.draw(np.repeat(NEW[:1], count, axis=0), np.random.default_rng(0))
    draws = by_cell(draws if model.scalar else model.expand(draws))
    (means,), (variances,) = kriged(X, model.y, NEW[:1])
    assert (abs(draws.mean(axis=0) - means) < 4 * draws.std(axis=0) / count**0.5).all()
    assert draws.var(axis=0).mean() == pytest.approx(variances.mean(), rel=0.1)


def test_leaving_out_conditioning_and_refitting_all_forget_a_run(model):
    expected = kriged(X[1:], model.y[1:], X[:1])[0]
    assert model.can_leave_out
    assert by_cell(model.leave_one_out().mean[:1]) == pytest.approx(expected, abs=1e-6)
    for without in (model.with_runs(X[1:], model.y[1:]), model.refitted(np.arange(1, len(X)), SETTINGS)):
        assert by_cell(without.predict(X[:1]).mean) == pytest.approx(expected, abs=1e-6)


def test_an_expected_run_moves_no_mean_and_leaves_no_variance_there(model):
    before = model.predict(NEW)
    after = model.expecting(NEW[:1]).predict(NEW)
    assert after.mean == pytest.approx(before.mean, abs=1e-7)
    assert np.all(after.variance[0] < 1e-3 * before.variance[0])


def test_large_errors_scale_its_variance_up_until_it_is_rescaled(model):
    widened = model.scaled_to_errors([[10.0, -10.0] * 5] * len(model.parts("y")))
    assert widened.variance_scaled and not model.variance_scaled
    assert np.all(widened.predict(NEW).variance > 4 * model.predict(NEW).variance)
    assert widened.rescaled().predict(NEW).variance == pytest.approx(model.predict(NEW).variance)


def test_it_survives_a_file_and_a_trip_to_a_worker(model, tmp_path):
    json.dumps(model.parameters())
    assert all(name.startswith("key") for name in model.stored_arrays("key"))
    LinkedGaSP([Node("f", ["a", "b"], {"y": model})]).save(tmp_path / "emulator.nc")
    for copy in (LinkedGaSP.load(tmp_path / "emulator.nc")["y"], pickle.loads(pickle.dumps(model))):
        assert type(copy) is type(model)
        assert np.array_equal(copy.predict(NEW).mean, model.predict(NEW).mean)
        assert np.array_equal(copy.predict(NEW).variance, model.predict(NEW).variance)


def test_each_parts_sketch_holds_its_mean(model):
    for part in model.parts("y").values():
        sketch = part.sketch(most_sites=100, typical=NEW, outputs=99)
        distances = np.abs(NEW[:, None] - sketch["x"]) * sketch["scale"]
        correlations = (np.polyval(sketch["polynomial"][::-1], distances) * np.exp(-distances)).prod(axis=2)
        means = sketch["centre"] + sketch["b"][:, 0] + correlations @ sketch["A"].T
        assert means == pytest.approx(kriged(X, part.y, NEW)[0], abs=1e-7)
