"""A GP that reads a jump, a bound, a class or a count, against Monte Carlo through the same emulators."""

import functools

import numpy as np
import pytest
from scipy.integrate import cumulative_trapezoid
from scipy.special import ndtr
from scipy.stats import wasserstein_distance

from linkgasp import EmulationError, Encoding, GaSP, LinkedGaSP, Node, exceedance, sample_functions

DRAWS = 20_000
X = np.linspace(0, 1, 6)
ACROSS = {"x": np.array([0.05, 0.27, 0.3, 0.33, 0.36, 0.5])}
PHASES = ["ice", "water", "steam"]


def rough(name, output, values):
    """A model of x with so few runs, and so short a length scale, that it is in wide doubt between them."""
    return Node(name, ["x"], {output: GaSP.fit(X, values, ranges=[0.6])})


def reader(name, read, at, output, values, **options):
    return Node.fit(name, {read: at, output: values}, [read], [output], **options)


@functools.cache
def jump():
    """w is near 0 or near 10, and the model that reads it has no runs between."""
    switch = rough("switch", "s", np.sin(5 * (X - 0.31)))
    smooth = rough("smooth", "f", 0.5 * np.cos(4 * X))
    join = Node.exact("join", {"w": "where(s > 0, 10 + f, f)"})
    w = np.concatenate([np.linspace(-1, 1, 6), np.linspace(9, 11, 6)])
    return switch, smooth, join, reader("reader", "w", w, "y", np.where(w > 5, 3 + np.sin(2 * w), np.cos(2 * w + 1)))


def both_sides():
    return np.concatenate([np.linspace(-1.2, 1.2, 7), np.linspace(2, 4.2, 7)])


def after_formula():
    return LinkedGaSP(jump()), ACROSS


def after_a_second_reader():
    y = both_sides()
    return LinkedGaSP([*jump(), reader("last", "y", y, "z", np.cos(2 * y) + y)]), ACROSS


def formula_of_reader_and_jump():
    return LinkedGaSP([*jump(), Node.exact("last", {"z": "y * (w - 4) + y**2"})]), ACROSS


def on_a_log_scale():
    w = jump()[-1].outputs["y"].x[:, 0]
    last = reader("reader", "w", w, "y", np.exp(0.3 * w + 0.2 * np.sin(w)), encodings={"y": Encoding("log")})
    return LinkedGaSP([*jump()[:-1], last]), ACROSS


def with_a_correlated_input():
    rng = np.random.default_rng(100)
    runs = {"w": rng.uniform(-1, 1, 30) + 10 * (np.arange(30) % 2), "s": rng.uniform(-1.2, 1.2, 30)}
    runs["y"] = 0.1 * runs["w"] * (1 + 4 * runs["s"])
    return LinkedGaSP([*jump()[:-1], Node.fit("reader", runs, ["w", "s"], ["y"])]), ACROSS


def after_bound():
    x = np.linspace(0, 1, 8)
    runs = {"x": x, "spill": np.maximum(np.sin(7 * x - 2.3), 0)}
    first = Node.fit("dam", runs, ["x"], ["spill"], encodings={"spill": Encoding(low=0)}, ranges=[0.3])
    spill = np.linspace(0, 1.2, 12) ** 2
    last = reader("reader", "spill", spill, "y", np.tanh(4 * spill))
    return LinkedGaSP([first, last]), {"x": np.linspace(0.2, 0.9, 8)}


@functools.cache
def phases():
    x = np.linspace(0, 1, 15)
    runs = {"x": x, "phase": np.array(PHASES)[np.digitize(x, [0.31, 0.46])]}
    first = Node.fit("state", runs, ["x"], ["phase"], encodings={"phase": Encoding(choices=PHASES)})
    runs = {"x": np.tile(np.linspace(0, 1, 5), 3), "phase": np.repeat(["steam", "ice", "water"], 5)}
    runs["y"] = np.repeat([1.0, 0.0, 5.0], 5) + np.sin(2 * runs["x"])
    return first, runs


def after_class():
    first, runs = phases()
    last = Node.fit("reader", runs, ["x", "phase"], ["y"], encodings={"phase": Encoding(choices=PHASES)})
    return LinkedGaSP([first, last]), ACROSS


def regimes(**encodings):
    x = np.linspace(0, 1, 21)
    runs = {"x": x, "high": x > 0.32, "w": 0.5 * np.cos(4 * x) + 10 * (x > 0.32)}
    return LinkedGaSP([Node.fit("arch", runs, ["x"], list(encodings), encodings=encodings), jump()[-1]], ["y"]), ACROSS


def after_regimes():
    return regimes(high=Encoding(choices=[False, True]), w=Encoding(regime="high"))


def after_unlabelled_jumps():
    return regimes(w=Encoding(jumps=True))


def after_count():
    rng = np.random.default_rng(101)
    x = np.linspace(0, 1, 40)
    runs = {"x": x, "cases": rng.poisson(np.exp(4 * x - 1))}
    first = Node.fit("outbreak", runs, ["x"], ["cases"], encodings={"cases": Encoding(integer=True, low=0)})
    cases = np.array([0, 1, 2, 3, 5, 8, 12, 18, 25, 35, 50.0])
    return LinkedGaSP([first, reader("reader", "cases", cases, "y", np.log1p(cases))]), {"x": np.linspace(0.1, 0.9, 5)}


def field_after_class():
    first, runs = phases()
    time = np.linspace(0, 1, 7)
    shapes = np.repeat([np.sin(3 * time), time, np.cos(5 * time)], 5, axis=0)
    runs = runs | {"y": shapes * (1 + runs["x"][:, None]) + 0.2 * np.sin(runs["x"][:, None] * 3 * time)}
    encodings = {"phase": Encoding(choices=PHASES), "y": Encoding(dims=["time"])}
    last = Node.fit("reader", runs, ["x", "phase"], ["y"], encodings=encodings, components={"y": 2})
    return LinkedGaSP([first, last]), ACROSS


def bound_after_jump():
    w = jump()[-1].outputs["y"].x[:, 0]
    last = reader("reader", "w", w, "y", np.maximum(w - 5, 0), encodings={"y": Encoding(low=0)})
    return LinkedGaSP([*jump()[:-1], last]), ACROSS


def used_twice():
    *before, first = jump()
    return LinkedGaSP([*before, first, first.at("again", ["y"], ["z"])]), ACROSS


SYSTEMS = [
    after_formula,
    after_a_second_reader,
    formula_of_reader_and_jump,
    on_a_log_scale,
    with_a_correlated_input,
    after_bound,
    after_class,
    after_regimes,
    after_unlabelled_jumps,
    after_count,
    field_after_class,
    bound_after_jump,
    used_twice,
]


@functools.cache
def built(system):
    return system()


def gaps(system, draws=DRAWS):
    """The worst gaps in the mean and in the standard deviation, over the largest of those, and the least coverage."""
    emulator, points = built(system)
    (name,) = emulator.outputs
    drawn = emulator.sample(points, draws, seed=100)[name].values
    found = emulator.predict_arrays(points, interval=0.95)
    sd = drawn.std(axis=-1)
    rounding = 1e-9 * sd.max()
    inside = (found[f"{name}_low"][..., None] - rounding <= drawn) & (
        drawn <= found[f"{name}_high"][..., None] + rounding
    )
    return (
        np.abs(found[name] - drawn.mean(axis=-1)).max() / sd.max(),
        np.abs(np.sqrt(found[f"{name}_variance"]) - sd).max() / sd.max(),
        inside.mean(axis=-1).min(),
    )


@pytest.mark.parametrize("system", SYSTEMS)
def test_moments_and_intervals_agree_with_monte_carlo(system):
    of_mean, of_deviation, coverage = gaps(system)
    assert of_mean < 0.04
    assert of_deviation < 0.04
    assert coverage > 0.92


def test_the_variance_between_branches_belongs_to_the_model_that_decides_them():
    emulator, _ = built(after_formula)
    point = {"x": np.array([0.31])}
    shares = emulator.decompose(point).y.isel(point=0)
    known = emulator.propagate(point)
    f, s = known["f"].moments, known["s"].moments
    z, weights = np.polynomial.hermite_e.hermegauss(30)
    weights /= weights.sum()
    chance = ndtr(s.mean / np.sqrt(s.variance)).item()
    chances = np.array([1 - chance, chance])
    sides = [emulator["y"].predict(offset + f.mean + np.sqrt(f.variance) * z) for offset in (0, 10)]
    means = np.array([weights @ side.mean for side in sides])
    assert shares.sel(model="switch") == pytest.approx(chances.prod() * np.diff(means).item() ** 2, rel=0.02)
    assert shares.sel(model="reader") == pytest.approx(chances @ [weights @ side.variance for side in sides], rel=0.02)

    # The slope by the switch is the jump times the density of the switch at zero.
    density = np.exp(-(s.mean**2) / s.variance / 2) / np.sqrt(2 * np.pi * s.variance)
    assert known["y"].sensitivity["s"] == pytest.approx(np.diff(means) * density, rel=0.02)


def test_a_point_with_no_doubt_is_linked_as_a_normal_whatever_the_other_points():
    emulator, points = built(after_formula)
    known = emulator.propagate(points)
    certain = ~known["y"].in_doubt
    assert certain.any()
    assert not certain.all()
    w = known["w"].moments
    plain = emulator["y"].propagate(w.mean[certain], w.variance[certain, None])
    assert known["y"].moments.mean[certain] == pytest.approx(plain.mean, rel=1e-9)
    assert known["y"].moments.variance[certain] == pytest.approx(plain.variance, rel=1e-6)

    emulator, points = built(after_a_second_reader)
    together = emulator.predict_arrays(points)
    for k, x in enumerate(points["x"]):
        alone = emulator.predict_arrays({"x": [x]})
        assert alone["z"] == pytest.approx(together["z"][k], rel=1e-8)
        assert alone["z_variance"] == pytest.approx(together["z_variance"][k], rel=1e-5)


def test_the_moments_do_not_jump_where_doubt_appears():
    emulator, _ = built(after_formula)
    certain, in_doubt = 0.2, 0.31
    for _ in range(30):
        middle = (certain + in_doubt) / 2
        if emulator.propagate({"x": np.array([middle])})["y"].in_doubt[0]:
            in_doubt = middle
        else:
            certain = middle
    found = emulator.predict_arrays({"x": [certain, in_doubt]})
    assert found["y"][0] == pytest.approx(found["y"][1], abs=1e-4)
    assert found["y_variance"][0] == pytest.approx(found["y_variance"][1], abs=1e-4)


def test_a_switch_on_the_side_not_taken_raises_no_doubt():
    switch, smooth, _, last = jump()
    join = Node.exact("join", {"w": "where(f > -5, f, where(s > 0, 10, 0))"})
    assert not LinkedGaSP([switch, smooth, join, last]).propagate(ACROSS)["y"].in_doubt.any()


@pytest.mark.parametrize("system", [after_formula, formula_of_reader_and_jump, on_a_log_scale, field_after_class])
def test_the_gradient_adds_up_to_the_change_in_the_mean(system):
    emulator, _ = built(system)
    (name,) = emulator.outputs
    x = np.linspace(0.21, 0.39, 61)
    mean = emulator.predict_arrays({"x": x}, variance=False)[name]
    slopes = emulator.gradient({"x": x})[name].values[..., 0]
    change = cumulative_trapezoid(slopes, x, axis=0, initial=0)
    assert np.abs(change - (mean - mean[0])).max() < 0.03 * np.ptp(mean, axis=0).max()


@pytest.mark.parametrize("system", [after_formula, after_a_second_reader, formula_of_reader_and_jump, after_class])
def test_whole_functions_are_spread_as_draws_through_the_graph_are(system):
    emulator, points = built(system)
    (name,) = emulator.outputs
    functions = sample_functions(emulator, points, 2000, seed=100)[name].values
    drawn = emulator.sample(points, 4000, seed=101)[name].values
    for ours, theirs in zip(functions, drawn, strict=True):
        assert wasserstein_distance(ours, theirs) < 0.08 * drawn.std(axis=1).max()


def test_a_whole_function_takes_the_same_branch_as_its_inputs():
    emulator, _ = built(after_formula)
    drawn = sample_functions(emulator, {"x": [0.31]}, 200, outputs=["w", "y"], seed=100)
    assert 0.2 < (drawn.w > 5).mean() < 0.8
    assert ((drawn.w > 5) == (drawn.y > 1.5)).all()


def test_the_chance_of_a_bound_after_a_jump_is_that_of_its_branch():
    emulator, points = built(bound_after_jump)
    drawn = emulator.sample(points, DRAWS, seed=100).y.values
    assert emulator.predict_arrays(points)["y_at_bound"] == pytest.approx((drawn == 0).mean(axis=1), abs=0.015)


def test_a_reader_gives_each_class_its_own_value_and_is_saved(tmp_path):
    emulator, _ = built(after_class)
    x = np.array([0.0, 0.39, 1.0])
    found = emulator.predict_arrays({"x": x}, outputs=["y", "phase"])
    by_phase = np.array([0.0, 5.0, 1.0]) + np.sin(2 * x)[:, None]
    assert found["y"] == pytest.approx((found["phase_probability"] * by_phase).sum(axis=1), abs=0.05)
    emulator.save(tmp_path / "emulator.nc")
    assert LinkedGaSP.load(tmp_path / "emulator.nc").predict_arrays({"x": x})["y"] == pytest.approx(found["y"])


def test_a_reader_without_the_choices_of_a_class_is_refused():
    first, _ = phases()
    with pytest.raises(EmulationError, match='"phase" is a class, so model "reader" must be able to read each'):
        LinkedGaSP([first, reader("reader", "phase", X, "y", X**2)])


def test_a_gp_in_a_loop_may_not_read_a_class():
    first, runs = phases()
    runs = runs | {"back": np.cos(np.arange(15.0))}
    last = Node.fit("reader", runs, ["back", "phase"], ["y"], encodings={"phase": Encoding(choices=PHASES)})
    with pytest.raises(EmulationError, match='"reader" is in a loop, so it cannot read the class "phase"'):
        LinkedGaSP([first, last, Node.exact("half", {"back": "y / 9"})], ["y"], guesses={"back": 0})


def test_the_chance_of_passing_a_level_between_the_humps_is_that_of_the_upper_branch():
    emulator = LinkedGaSP(jump(), domain={"x": (0.26, 0.3)})
    x = np.linspace(0.26, 0.3, 41)
    drawn = emulator.sample({"x": (x[1:] + x[:-1]) / 2}, 1000, seed=100).y
    found = exceedance(emulator, {"y": 1.5}, samples=2048).probability.item()
    assert found == pytest.approx((drawn > 1.5).mean().item(), abs=0.01)


def test_a_class_made_from_a_jump_has_the_probabilities_of_its_draws():
    w = jump()[-1].outputs["y"].x[:, 0]
    runs = {"w": w, "phase": np.array(PHASES)[np.digitize(w, [0, 5])]}
    last = Node.fit("reader", runs, ["w"], ["phase"], encodings={"phase": Encoding(choices=PHASES)})
    emulator = LinkedGaSP([*jump()[:-1], last])
    drawn = emulator.sample(ACROSS, DRAWS, seed=100).phase.values
    frequencies = np.column_stack([(drawn == phase).mean(axis=1) for phase in PHASES])
    assert emulator.predict_arrays(ACROSS)["phase_probability"] == pytest.approx(frequencies, abs=0.03)
