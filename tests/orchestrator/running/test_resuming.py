"""What resuming takes for another simulator: a new order of values that go by position, but not an older digest."""

import collections
import sys
from types import SimpleNamespace
from unittest import mock

import pytest
from systems import single

from orchestrator import Campaign
from simulators import Command, Model, System

Forces = collections.namedtuple("Forces", "lift drag")


def is_called_changed(system, folder, budget=1):
    return Campaign(system, folder).run(budget, inline=True).status()["models"]["f"]["changed"]


@pytest.mark.parametrize(
    ("simulator", "is_by_position"),
    [
        (lambda x: (x, 2.0), True),
        (lambda x: {"lift": x, "drag": 2.0}, False),
        (lambda x: Forces(x, 2.0), False),
        (lambda x: SimpleNamespace(lift=x, drag=2.0), False),
        (Command("echo {x} 2"), True),
        (Command("echo lift = {x}, drag = 2"), False),
    ],
)
def test_a_new_order_of_outputs_is_a_change_only_if_they_go_by_position(tmp_path, caplog, simulator, is_by_position):
    def system(outputs):
        return System({"x": (0, 1)}, [Model("f", simulator, ["x"], outputs)])

    assert not is_called_changed(system(["lift", "drag"]), tmp_path)
    assert is_called_changed(system(["drag", "lift"]), tmp_path) == is_by_position
    assert ("has changed in the order" in caplog.text) == is_by_position
    Campaign.open(tmp_path).amend(system(["drag", "lift"]), keep=["f"])
    assert not is_called_changed(system(["drag", "lift"]), tmp_path)


def test_a_new_order_of_inputs_sets_runs_aside_and_a_new_name_does_not(tmp_path):
    def system(*names):
        model = Model("f", lambda **inputs: next(iter(inputs.values())), names, ["y"])
        return System(dict.fromkeys(sorted(names), (0, 1)), [model])

    assert not is_called_changed(system("a", "b"), tmp_path)
    assert is_called_changed(system("b", "a"), tmp_path, budget=2)
    Campaign.open(tmp_path).amend(system("b", "a"), replace=["f"])
    assert Campaign.open(tmp_path).runs().status.values.tolist() == ["set aside", "ok"]
    Campaign.open(tmp_path).amend(system("c", "a"), rename={"b": "c"})
    assert not is_called_changed(system("c", "a"), tmp_path, budget=3)


def by_position(inputs, outputs, gain=1):
    model = Model("f", lambda **values: [gain * value for value in values.values()], list(inputs), list(outputs))
    return System(dict.fromkeys(sorted(inputs), (0, 1)), [model])


@pytest.mark.parametrize("steps", [["ba yz"], ["ab zy"], ["ba zy", "ab yz"], ["cb yz", "ca yz", "ba yz"]])
def test_names_that_are_swapped_in_their_positions_are_no_change(tmp_path, caplog, steps):
    campaign = Campaign(by_position("ab", "yz"), tmp_path).run(2, inline=True)
    for before, after in zip(["ab yz", *steps], steps, strict=False):
        system = by_position(*after.split())
        campaign.amend(system, rename={old: new for old, new in zip(before, after, strict=True) if old != new})
    assert not is_called_changed(system, tmp_path, budget=3) and "has changed" not in caplog.text
    runs = Campaign.open(tmp_path).runs("f")
    inputs, outputs = steps[-1].split()
    assert runs.status.values.tolist() == ["ok"] * 3 and (runs[inputs[0]] == runs[outputs[0]]).all()
    assert is_called_changed(by_position(inputs[::-1], outputs), tmp_path, budget=3)


@pytest.mark.parametrize("system", [by_position("ba", "yz", gain=2), by_position("ba", "zy")])
def test_a_swap_of_names_hides_no_other_change(tmp_path, system):
    Campaign(by_position("ab", "yz"), tmp_path).run(1, inline=True).amend(system, rename={"a": "b", "b": "a"})
    assert is_called_changed(system, tmp_path)


def begin_as_released(system, folder, digest):
    """Make one run, and record the digest that release a842130 gave for the same simulator."""
    with (
        mock.patch.object(Model, "recorded_digest", return_value=f"{digest}-py3.11"),
        mock.patch("orchestrator._campaign._driving.digests_to_record", lambda system, digests, state: digests),
    ):
        Campaign(system, folder).run(1, inline=True)


on_python_3_11 = pytest.mark.skipif(sys.version_info[:2] != (3, 11), reason="a digest follows the bytecode")


@pytest.fixture
def meshed(tmp_path):
    (tmp_path / "mesh").mkdir()
    (tmp_path / "mesh/points").write_text("1 2 3")
    (tmp_path / "f.sh").write_text("echo $1")
    return Command("sh f.sh {x}", files=["mesh"], home=tmp_path)


@on_python_3_11
@pytest.mark.parametrize(("then", "now"), [(None, "list"), ("icons", "icons"), ("icons", "list"), ("icons", None)])
def test_a_released_campaign_is_known_again_whatever_became_of_its_litter(tmp_path, meshed, then, now):
    litter = tmp_path / "mesh/.DS_Store"
    if then:
        litter.write_text(then)
    begin_as_released(single(meshed), tmp_path / "c", "c23889248735" if then else "85a74d4e055b")
    litter.unlink(missing_ok=True)
    if now:
        litter.write_text(now)
    assert not is_called_changed(single(meshed), tmp_path / "c")
    (tmp_path / "c/runs").rename(tmp_path / "gone")
    litter.write_text("columns")
    assert not is_called_changed(single(meshed), tmp_path / "c")
    (tmp_path / "mesh/points").write_text("1 2 4")
    assert is_called_changed(single(meshed), tmp_path / "c")


@on_python_3_11
def test_a_change_that_comes_with_the_upgrade_is_seen(tmp_path, meshed):
    begin_as_released(single(meshed), tmp_path / "c", "85a74d4e055b")
    (tmp_path / "mesh/points").write_text("1 2 4")
    assert is_called_changed(single(meshed), tmp_path / "c")


@on_python_3_11
def test_runs_of_a_released_campaign_are_imported_as_those_of_the_same_simulator(tmp_path, meshed, caplog):
    begin_as_released(single(meshed), tmp_path / "old", "85a74d4e055b")
    campaign = Campaign(single(meshed), tmp_path / "new", seed=5).run(1, inline=True)
    campaign.add_runs("f", tmp_path / "old")
    assert not campaign.status()["models"]["f"]["changed"] and "other code" not in caplog.text


@pytest.mark.parametrize(
    ("simulator", "inputs", "outputs", "warns"),
    [
        (Command("echo {a} {b}"), "ab", "zy", True),
        (Command("echo y = {a}, z = {b}"), "ba", "zy", False),
        (lambda **inputs: list(inputs.values()), "ba", "yz", True),
    ],
)
def test_a_new_order_is_seen_in_a_released_campaign_too(tmp_path, caplog, simulator, inputs, outputs, warns):
    def system(inputs, outputs):
        return System({"a": (0, 1), "b": (2, 3)}, [Model("f", simulator, list(inputs), list(outputs))])

    begin_as_released(system("ab", "yz"), tmp_path, "0123456789ab")
    Campaign(system(inputs, outputs), tmp_path).run(1, inline=True)
    assert ("in a new order" in caplog.text) == warns


class Wrapper:
    def __init__(self, command):
        self.command = command

    def run(self, inputs, outputs, folder):
        return self.command.run(inputs, outputs, folder)


@on_python_3_11
def test_a_digest_that_followed_linkgasps_own_code_is_not_held_against_an_adapter(tmp_path, meshed):
    system = single(Wrapper(meshed))
    begin_as_released(system, tmp_path / "c", "0123456789ab")
    assert not is_called_changed(system, tmp_path / "c") and not is_called_changed(system, tmp_path / "c")
    (tmp_path / "f.sh").write_text("echo 2")
    assert is_called_changed(system, tmp_path / "c")
