"""An argument of the wrong kind is refused by name, and one that can mean only one thing is read as that."""

from functools import partial

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from small_emulators import linear_chain

import emulation
from emulation import EmulationError, Encoding, FieldGaSP, GaSP, LinkedGaSP, Node
from emulation._support import read_goal

POINTS = {"a": [0.5], "b": [1.0]}
X = np.linspace(1, 2, 6)
RUNS = {"x": X, "xx": X[::-1] ** 2, "cost": np.sin(X), "T": np.outer(X, [1, 2, 3])}

FLAG = [["y <= 1"], "perhaps", 0.5, np.array([True, False])]
COUNT = [True, 0, -4, 300.5, "300", np.nan, np.inf, [300]]
SEED = [True, -1, 0.5, "a", np.nan]
NUMBER = [True, "2", np.nan, [2], -1]
NAMES = [True, 3, [["y"]], [None]]
MAPPING = ["a", 3, [1.0], ["ab"]]

# Each function with what it needs, and the values that each of its other arguments refuses.
REFUSED = {
    "optimise": (
        lambda e: partial(emulation.optimise, e, "y"),
        {"maximise": FLAG, "subject_to": NAMES, "fixed": MAPPING, "safety": NUMBER, "samples": COUNT, "seed": SEED}
        | {"allowed": [True], "confirm": [True]},
    ),
    "exceedance": (
        lambda e: partial(emulation.exceedance, e, thresholds={"y": 1}),
        {"thresholds": MAPPING, "below": FLAG, "samples": COUNT, "seed": SEED},
    ),
    "propagate_uncertainty": (
        lambda e: partial(emulation.propagate_uncertainty, e),
        {"levels": [[95], [-0.1], [np.nan], "0.5", True], "samples": COUNT, "seed": SEED},
    ),
    "sobol_indices": (lambda e: partial(emulation.sobol_indices, e), {"encoded": FLAG, "samples": COUNT, "seed": SEED}),
    "history_match": (
        lambda e: partial(emulation.history_match, e, {"y": 1}),
        {"threshold": NUMBER, "samples": COUNT, "seed": SEED},
    ),
    "infer": (lambda e: partial(emulation.infer, e, {"y": 1}), {"draws": COUNT, "chains": COUNT, "seed": SEED}),
    "sample_functions": (
        lambda e: partial(emulation.sample_functions, e, POINTS),
        {"draws": COUNT, "outputs": NAMES, "seed": SEED},
    ),
    "cross_validate": (lambda e: partial(emulation.cross_validate, e), {"folds": COUNT, "seed": SEED}),
    "predict": (
        lambda e: partial(e.predict, POINTS),
        {"variance": FLAG, "noise": FLAG, "encoded": FLAG, "threads": COUNT, "outputs": NAMES}
        | {"interval": [95, True, 0, "0.95", np.nan, [0.95]]},
    ),
    "predict_arrays": (lambda e: partial(e.predict_arrays, POINTS), {"variance": FLAG, "interval": [95]}),
    "decompose": (lambda e: partial(e.decompose, POINTS), {"threads": COUNT, "outputs": NAMES}),
    "gradient": (lambda e: partial(e.gradient, POINTS), {"threads": COUNT, "outputs": NAMES}),
    "sample": (lambda e: partial(e.sample, POINTS), {"draws": COUNT, "seed": SEED}),
    "LinkedGaSP": (
        lambda e: partial(LinkedGaSP, nodes=e.nodes.values()),
        {"covariances": FLAG, "outputs": NAMES, "constraints": NAMES, "guesses": MAPPING, "nodes": [["f"]]}
        | {"domain": [*MAPPING, {"a": (1, 0)}, {"a": (0, np.nan)}, {"a": 1}, {"a": (0, 1, 2)}]},
    ),
    "GaSP.fit": (
        lambda e: partial(GaSP.fit, X, np.sin(X)),
        {"trusted": FLAG, "kernel": [2.5], "nugget": [np.True_, [0.1]], "prior": [["none"]], "start": [True]},
    ),
    "FieldGaSP.fit": (lambda e: partial(FieldGaSP.fit, X, RUNS["T"]), {"components": [True, 1.5, "2", -1]}),
    "Node.fit": (
        lambda e: partial(Node.fit, "f", RUNS, inputs=["x"], outputs=["cost"]),
        {"inputs": NAMES, "outputs": NAMES, "logged": NAMES, "scales": MAPPING, "components": [3]},
    ),
    "Encoding": (lambda e: Encoding, {"integer": FLAG, "dims": NAMES}),
}


@pytest.mark.parametrize("function", REFUSED)
def test_an_argument_of_the_wrong_kind_is_refused_by_name(function):
    make, refused = REFUSED[function]
    call = make(linear_chain())
    for argument, values in refused.items():
        for value in values:
            with pytest.raises(EmulationError, match=argument):
                call(**{argument: value})


@pytest.mark.parametrize(
    ("goal", "message"),
    [
        ({"maximise": True}, "formula"),
        ({"minimise": ["y", "w"]}, "formula"),
        ({"minimise": "y", "minimize": "w"}, "one objective"),
        ({"minimise": "y", "subject_to": [True]}, "subject_to"),
        ({"minimise": "y", "laws": {"a": np.nan}}, "finite"),
        ({"threshold": 3}, "threshold"),
        ({"threshold": {"y": np.nan}}, "finite"),
        ({"threshold": {"y": True}}, "finite"),
        ({"threshold": {"y": 1}, "below": ["y"]}, "below"),
    ],
)
def test_a_goals_key_of_the_wrong_kind_is_refused(goal, message):
    with pytest.raises(EmulationError, match=message):
        read_goal(goal, linear_chain())


@pytest.mark.parametrize(
    ("given", "meant"), [(0, False), (1, True), (np.True_, True), ("false", False), ("True", True)]
)
def test_a_flag_means_what_it_says(given, meant):
    assert ("y_variance" in linear_chain().predict(POINTS, variance=given)) is meant
    side = emulation.exceedance(linear_chain(), {"y": 1}, below=given, samples=256).attrs["side"]
    assert side == ("below" if meant else "above")


def test_counts_and_numbers_may_be_numpys_or_floats():
    emulator = linear_chain()
    assert emulator.sample(POINTS, 1e1, seed=np.int8(3)).identical(emulator.sample(POINTS, np.int64(10), seed=3))
    result = emulation.propagate_uncertainty(emulator, levels=0.5, samples=1e2, seed=None)
    assert result.sizes["point"] == 128 and result.level.values.tolist() == [0.5]
    for thresholds in (pd.Series({"y": 0.0}), {"y": xr.DataArray(0.0)}):
        assert emulation.exceedance(emulator, thresholds, samples=1024).probability.item() == pytest.approx(
            0.5, abs=0.1
        )


def test_one_name_is_not_a_list_of_its_letters():
    node = Node.fit("f", RUNS, ["x", "xx"], "cost", logged="xx", scales={"cost": "log"})
    assert node.logged == ("xx",) and node.encodings["cost"].scale == "log"
    emulator = LinkedGaSP(node, "cost")
    assert emulator.outputs == ("cost",) and emulator.inputs_of("cost") == ["x", "xx"]
    assert Encoding(dims="time").dims == ("time",) and GaSP.fit(X, X, names="speed").names == ("speed",)


def test_a_component_of_a_field_is_not_taken_for_a_cell():
    emulator = LinkedGaSP([Node.fit("f", RUNS, ["x"], ["T"])])
    with pytest.raises(EmulationError, match='principal component of the field "T"'):
        emulator.predict({"x": [1.5]}, outputs=["T[0]"])
