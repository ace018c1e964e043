"""What each kind of node says of itself must be what the node then does in a graph."""

import numpy as np
import pytest

from emulation import LinkedGaSP, Node
from emulation._graph import error_sources

POINTS = {"x": np.array([0.13, 0.58, 0.91]), "z": np.array([0.3, 0.8, 0.45])}


@pytest.fixture(scope="module")
def nodes():
    rng = np.random.default_rng(0)
    x = np.linspace(0, 1, 6)
    field = np.sin(3 * x[:, None] + np.linspace(0, 2, 5))
    before = Node.fit("before", {"x": x, "w": np.sin(4 * x), "T": field}, ["x"], ["w", "T"])
    w, z = rng.uniform(-1, 1, (2, 10))
    emulated = Node.fit("emulated", {"w": w, "z": z, "a": np.cos(3 * w) * z}, ["w", "z"], ["a"])
    further = emulated.at("further use", ["z", "w"], ["b"])
    exact = Node.exact("exact", {"c": "log(w)", "d": "z * max(T)"})
    return [before, emulated, further, exact]


@pytest.fixture(scope="module")
def emulator(nodes):
    return LinkedGaSP(nodes)


@pytest.fixture(params=["emulated", "further use", "exact"])
def node(request, emulator):
    return emulator.nodes[request.param]


def test_it_has_error_sources_and_a_share_of_the_variance_only_if_it_has_runs(node, emulator):
    known = emulator.propagate(POINTS, outputs=list(node.outputs))
    assert bool(error_sources([node])) == node.kind.has_runs
    assert (node.simulator in emulator.fitted_nodes) == node.kind.has_runs
    for name, model in node.outputs.items():
        assert (len(model.y) > 0) == node.kind.has_runs
        assert (node.name in known[name].fractions) == node.kind.has_runs


def test_its_outputs_have_a_spread_unless_they_are_normal(node, emulator):
    known = emulator.propagate(POINTS, outputs=list(node.outputs))
    assert all((known[name].spread is None) == node.kind.normal for name in node.outputs)


def test_it_is_undefined_only_if_it_says_that_it_may_be(node, emulator):
    # At the last point w is sin(3.64), which has no logarithm.
    known = emulator.propagate(POINTS, outputs=list(node.outputs))
    assert any(not known[name].solved.all() for name in node.outputs) == node.kind.may_be_undefined


def test_an_output_moves_with_an_input_only_if_it_needs_it(node, emulator):
    known = emulator.propagate(POINTS, outputs=list(node.outputs))
    moved = emulator.propagate(POINTS | {"z": POINTS["z"] + 0.1}, outputs=list(node.outputs))
    for name in node.outputs:
        stays = np.array_equal(known[name].moments.mean, moved[name].moments.mean)
        assert stays == ("z" not in node.kind.needs(name))


def test_only_a_formula_reads_a_field_whole(emulator):
    whole = {name: list(node.kind.whole_fields) for name, node in emulator.nodes.items()}
    assert whole == {"before": [], "emulated": [], "further use": [], "exact": ["T"]}
    assert emulator.nodes["exact"].kind.grid_read("T").shape == (5,)


def test_it_is_of_the_same_kind_once_saved_and_loaded(emulator, tmp_path):
    emulator.save(tmp_path / "emulator.nc")
    loaded = LinkedGaSP.load(tmp_path / "emulator.nc")
    for name, node in emulator.nodes.items():
        assert type(loaded.nodes[name].kind) is type(node.kind)
