"""An output model that is no GaSP, written here and nowhere else, takes its place in a graph beside GaSPs."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pytest
from numpy.polynomial import hermite_e, polynomial
from scipy.special import factorial

from emulation import EmulationError, GaSP, LinkedGaSP, Moments, Node, Prediction, cross_validate, leave_one_out
from emulation._support import sketch
from orchestrator._design import Situation, integrated, variance

DEGREE = 7
PRIOR_SD = 3.0 ** np.arange(DEGREE + 1) / factorial(np.arange(DEGREE + 1))


def normal_nodes(count):
    """Return the Gauss-Hermite rule for a standard normal."""
    nodes, weights = hermite_e.hermegauss(count)
    return nodes, weights / weights.sum()


@dataclass(frozen=True, eq=False)
class Regression:
    """Bayesian linear regression on the powers of one input, with no noise and more features than runs."""

    x: np.ndarray
    y: np.ndarray
    names: tuple = ("x",)

    scalar = True
    grid = None
    flat = False
    noisy = False
    stochastic = False
    summary = "polynomial"
    roughness = None
    can_leave_out = True
    variance = 1.0

    @cached_property
    def posterior(self):
        """The coefficients' mean, and a root of their covariance."""
        features = polynomial.polyvander(self.x[:, 0], DEGREE) * PRIOR_SD
        unconstrained = np.linalg.svd(features)[2][len(self.y) :].T
        return PRIOR_SD * (np.linalg.pinv(features) @ self.y), PRIOR_SD[:, None] * unconstrained

    def mean_at(self, w, derivative=0):
        return polynomial.polyval(w, polynomial.polyder(self.posterior[0], derivative))

    def root_at(self, w):
        return polynomial.polyvander(w, DEGREE) @ self.posterior[1]

    def averaged(self, function, mean, law):
        """Average a polynomial over a normal input. The rule is exact."""
        nodes, weights = normal_nodes(DEGREE + 1)
        return function(mean + np.sqrt(np.reshape(law, (-1, 1))) * nodes) @ weights

    # Predicting and linking.

    def predict(self, x):
        return Prediction(self.mean_at(x[:, 0]), np.square(self.root_at(x[:, 0])).sum(axis=-1))

    def mean(self, x, variance=0.0):
        return self.averaged(self.mean_at, x, variance)

    def propagate(self, mean, law):
        centre = self.mean(mean, law)
        v1 = self.averaged(lambda w: np.square(self.mean_at(w) - centre[:, None]), mean, law)
        v2 = self.averaged(lambda w: np.square(self.root_at(w)).sum(axis=-1), mean, law)
        return Moments(centre, v1, v2, by_input=v1[:, None], slopes=self.mean_slopes(mean, law)[0])

    def parts(self, name):
        return {name: self}

    def renamed(self, names):
        return replace(self, names=tuple(names))

    # Being scored by a rule.

    def error_processes(self, name):
        return {name: self}

    def covariance_with(self, b):
        return lambda a: (self.root_at(a[:, 0]) @ self.root_at(b[:, 0]).T, self.predict(a).variance)

    def expecting(self, x):
        return self.with_runs(np.vstack([self.x, x]), np.append(self.y, self.mean(x)))

    # Being differentiated.

    def tangent(self, x, columns):
        return self.mean_at(x[:, 0]), self.mean_at(x, 1)[:, list(columns)]

    def mean_slopes(self, mean, law):
        slope = self.averaged(lambda w: self.mean_at(w, 1), mean, law)
        curvature = self.averaged(lambda w: self.mean_at(w, 2), mean, law)
        return slope[:, None], curvature[:, None, None] / 2

    # Being cross-validated.

    def with_runs(self, x, y):
        return replace(self, x=x, y=y)

    def refitted(self, rows, settings, *, same_components=False):
        return self.with_runs(self.x[rows], self.y[rows])

    def leave_one_out(self):
        rows = np.arange(len(self.y))
        left_out = [self.refitted(rows != row, {}).predict(self.x[[row]]) for row in rows]
        return Prediction(np.ravel([each.mean for each in left_out]), np.ravel([each.variance for each in left_out]))


def in_function_space(x, y, new):
    """Return the regression's mean and variance by the formulas of a Gaussian process, which it does not use."""

    def kernel(a, b):
        return sum(sd**2 * np.outer(a, b) ** power for power, sd in enumerate(PRIOR_SD))

    weights = np.linalg.solve(kernel(x, x), kernel(x, new))
    return y @ weights, np.diag(kernel(new, new) - kernel(new, x) @ weights)


def toy_node(name, read, made, x, y):
    return Node(name, [read], {made: Regression(np.reshape(x, (-1, 1)), y)})


X = np.linspace(0, 1, 5)
RUNS = {"x": X, "u": np.sin(1.4 * X)}
RUNS["v"] = (np.exp(2 * RUNS["u"]) - 1) / 6
RUNS["y"] = np.cos(2 * RUNS["v"]) - RUNS["v"]
POINTS = np.array([0.08, 0.37, 0.6, 0.9])

BEFORE = toy_node("before", "x", "u", RUNS["x"], RUNS["u"])
MIDDLE = Node.fit("middle", RUNS, ["u"], ["v"], kernel="squared-exponential", ranges=0.9, nugget=1e-12)
AFTER = toy_node("after", "v", "y", RUNS["v"], RUNS["y"])
CHAIN = LinkedGaSP([BEFORE, MIDDLE, AFTER], domain={"x": (0, 1)})

either_side = pytest.mark.parametrize(("first", "second"), [(BEFORE, MIDDLE), (MIDDLE, AFTER)], ids=["up", "down"])


def predicted_by(node, values):
    """Return a node's mean and variance at exact values of any shape, with the regression's from its other form."""
    (model,) = node.outputs.values()
    if isinstance(model, GaSP):
        prediction = model.predict(values.ravel())
        mean, spread = prediction.mean, prediction.variance
    else:
        mean, spread = in_function_space(model.x[:, 0], model.y, values.ravel())
    return mean.reshape(values.shape), spread.reshape(values.shape)


def by_quadrature(first, second, points):
    """Return the mean, V1 and V2 of the second node's output, over the normal value that the first gives it."""
    nodes, weights = normal_nodes(15)
    centre, spread = predicted_by(first, points)
    means, variances = predicted_by(second, centre[:, None] + np.sqrt(spread)[:, None] * nodes)
    mean = means @ weights
    return mean, np.square(means - mean[:, None]) @ weights, variances @ weights


def test_it_is_no_gasp():
    assert Regression.__mro__ == (Regression, object)
    assert not BEFORE.gasps
    assert "before: u(x), 5 runs, polynomial" in repr(CHAIN)


@either_side
def test_it_is_linked_to_a_gasp_as_quadrature_says(first, second):
    emulator = LinkedGaSP([first, second])
    points = {first.inputs[0]: POINTS}
    (output,) = emulator.outputs
    mean, v1, v2 = by_quadrature(first, second, POINTS)
    assert emulator.predict(points)[output].values == pytest.approx(mean, rel=1e-7)
    assert emulator.predict(points, variance=False)[output].values == pytest.approx(mean, rel=1e-7)
    assert emulator.predict(points)[f"{output}_variance"].values == pytest.approx(v1 + v2, rel=1e-3)
    assert emulator.decompose(points)[output].values == pytest.approx(np.column_stack([v1, v2]), rel=1e-3)


def test_on_both_sides_of_a_gasp_it_has_the_moments_of_monte_carlo():
    rng = np.random.default_rng(0)
    draws = np.repeat(POINTS, 10_000)
    for node in CHAIN.nodes.values():
        (model,) = node.outputs.values()
        prediction = model.predict(draws[:, None])
        draws = rng.normal(prediction.mean, np.sqrt(prediction.variance))
    draws = draws.reshape(len(POINTS), -1)
    predicted = CHAIN.predict({"x": POINTS})
    assert (abs(predicted.y.values - draws.mean(axis=1)) < 0.04 * draws.std(axis=1)).all()
    assert predicted.y_variance.values == pytest.approx(draws.var(axis=1), rel=0.06)


@either_side
def test_it_is_differentiated_as_differences_of_quadrature_say(first, second):
    emulator = LinkedGaSP([first, second])
    step = 1e-4
    above = by_quadrature(first, second, POINTS + step)[0]
    below = by_quadrature(first, second, POINTS - step)[0]
    gradient = emulator.gradient({first.inputs[0]: POINTS})[emulator.outputs[0]]
    assert gradient.values[:, 0] == pytest.approx((above - below) / (2 * step), rel=1e-5)


def test_it_is_solved_in_a_loop():
    """The regression's runs are of u = v / 2, and the GaSP's of v = a + u / 2, so v = 4 a / 3."""
    a, u = np.random.default_rng(0).random((2, 12))
    v = np.linspace(0, 1.5, 7)
    adder = Node.fit("adder", {"a": a, "u": u, "v": a + u / 2}, ["a", "u"], ["v"], trend="linear")
    emulator = LinkedGaSP([adder, toy_node("halver", "v", "u", v, v / 2)], ["v"], guesses={"u": 0.3})
    assert emulator.predict({"a": 0.6}).v.item() == pytest.approx(0.8, abs=1e-3)
    assert emulator.gradient({"a": 0.6}).v.item() == pytest.approx(4 / 3, abs=1e-2)


@pytest.mark.parametrize("validation", [leave_one_out, cross_validate])
def test_each_run_is_predicted_from_the_others(validation):
    """There are five runs, so the five folds leave out one each."""
    scores = validation(CHAIN)
    for read, made in (("x", "u"), ("v", "y")):
        for row in range(len(X)):
            mean, spread = in_function_space(np.delete(RUNS[read], row), np.delete(RUNS[made], row), RUNS[read][[row]])
            own = scores.sel(output=made).isel(run=row)
            assert own["predicted"].item() == pytest.approx(mean[0], abs=1e-7)
            assert own["variance"].item() == pytest.approx(spread[0], rel=1e-5)


@pytest.mark.parametrize("validation", [leave_one_out, cross_validate])
def test_a_run_of_the_whole_system_is_taken_out_of_it_and_of_the_gasp(validation):
    scores = validation(LinkedGaSP([MIDDLE, AFTER]), RUNS)
    others = {name: np.delete(values, 2) for name, values in RUNS.items()}
    gp = GaSP.fit(others["u"], others["v"], "squared-exponential", ranges=0.9, nugget=1e-12)
    if validation is leave_one_out:  # which holds the parameters
        gp = replace(gp, variance=MIDDLE.outputs["v"].variance)
    after = toy_node("after", "v", "y", others["v"], others["y"])
    mean, v1, v2 = by_quadrature(Node("middle", ["u"], {"v": gp}), after, RUNS["u"][[2]])
    assert scores["predicted"][0, 2].item() == pytest.approx(mean[0], rel=1e-6)
    assert scores["variance"][0, 2].item() == pytest.approx(v1[0] + v2[0], rel=1e-4)


def scored(rule, emulator, reference, candidates):
    """Return a rule's scores in the units of the output's variance, and the variables' values at the candidates."""
    (name,) = emulator.inputs
    situation = Situation(emulator, emulator.outputs, {name: reference})
    known = emulator.propagate({name: candidates})
    values = {name: candidates} | {variable: each.moments.mean for variable, each in known.items()}
    spread = situation.spreads[emulator.outputs[0]]
    return {model: score * spread**2 for model, score in rule(situation)(values, known).items()}, values


def test_the_integrated_rule_scores_a_run_by_how_far_it_really_lowers_the_variance():
    reference = np.linspace(0.01, 0.99, 40)
    scores, values = scored(integrated, CHAIN, reference, POINTS)

    def mean_variance(emulator):
        return emulator.predict_arrays({"x": reference})["y_variance"].mean()

    for node in CHAIN.nodes.values():
        falls = []
        for row in range(len(POINTS)):
            with_run = node.expecting({name: column[[row]] for name, column in values.items()})
            falls.append(mean_variance(CHAIN) - mean_variance(CHAIN.with_nodes(with_run)))
        assert scores[node.name] == pytest.approx(falls, rel=0.05, abs=0)


@pytest.mark.parametrize(
    ("first", "second"),
    [
        (toy_node("before", "x", "u", X[:4], RUNS["u"][:4]), MIDDLE),
        (MIDDLE, toy_node("after", "v", "y", RUNS["v"][::2], RUNS["y"][::2])),
        (BEFORE, MIDDLE),
        (MIDDLE, AFTER),
    ],
)
def test_the_variance_rule_gives_the_larger_of_v1_and_v2_to_the_model_behind_it(first, second):
    scores, _ = scored(variance, LinkedGaSP([first, second]), np.linspace(0.01, 0.99, 10), POINTS)
    _, v1, v2 = by_quadrature(first, second, POINTS)
    tolerance = 1e-3 * np.maximum(v1, v2)
    assert (abs(scores[first.name] - v1 * (v1 > v2)) < tolerance).all()
    assert (abs(scores[second.name] - v2 * (v1 <= v2)) < tolerance).all()


def test_what_it_cannot_do_is_refused_by_name(tmp_path):
    with pytest.raises(EmulationError, match='"u" cannot be sampled.* a Regression, lacks these methods: draw'):
        CHAIN.sample({"x": 0.5})
    with pytest.raises(EmulationError, match='"u" cannot be stored.*parameters, stored_arrays'):
        CHAIN.save(tmp_path / "emulator.nc")
    assert not list(tmp_path.iterdir())
    with pytest.raises(EmulationError, match='"u" cannot be shown in the explorer.*sketch'):
        sketch(CHAIN, ["y"])
