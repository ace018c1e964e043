"""The goal and the trends follow a renamed variable, and constants are compared in full."""

import pytest
from quick import quick

from orchestrator import Campaign, CampaignError
from simulators import Choice, Model, System

SWAPS = {"a": "b", "b": "a", "p": "q", "q": "p"}


def system(inputs="pq", outputs="ab", **options):
    spans = dict.fromkeys(inputs, (0, 1)) | {"kind": Choice(["a", "p"])}
    return System(spans, [Model("m", None, list(spans), list(outputs), **options)])


@pytest.mark.parametrize(
    ("goal", "expected"),
    [
        (
            {"minimise": "a + 2 * abs(q)", "subject_to": ["b <= p", "kind == 'a'"]},
            {"minimise": "b + 2 * abs(p)", "subject_to": ["a <= q", "kind == 'a'"]},
        ),
        (
            {"threshold": {"a": 1}, "laws": {"p": "norm(0.5, 0.1)", "kind": "p"}},
            {"threshold": {"b": 1}, "laws": {"q": "norm(0.5, 0.1)", "kind": "p"}},
        ),
        (
            {"observed": {"a": 1, "b": 2}, "error": {"a": 3, "b": 4}, "discrepancy": {"a": 5}},
            {"observed": {"b": 1, "a": 2}, "error": {"b": 3, "a": 4}, "discrepancy": {"b": 5}},
        ),
        ({"laws": {"p, q": [[0.1, 0.2], [0.3, 0.4]]}}, {"laws": {"q, p": [[0.1, 0.2], [0.3, 0.4]]}}),
    ],
)
def test_a_goal_follows_variables_that_swap_names(tmp_path, goal, expected):
    assert quick(system(), tmp_path, goal=goal).amend(system("qp", "ba"), rename=SWAPS).goal == expected


def test_a_goal_is_dropped_when_its_variable_goes_and_another_takes_its_name(tmp_path, caplog):
    campaign = quick(system(), tmp_path, goal={"minimise": "a"}).amend(system(outputs="a"), rename={"b": "a"})
    assert campaign.goal == {} and "the former a" in caplog.text


def test_trends_follow_their_inputs(tmp_path):
    shared = quick(system(), tmp_path / "shared", trend=["linear", "sin(p)"])
    assert shared.amend(system("qp", "ba"), rename=SWAPS).settings["trend"] == ["linear", "sin(q)"]
    own = quick(system(), tmp_path / "own", emulators={"m": {"trend": "p**2"}})
    assert own.amend(system("rq")).settings["emulators"]["m"]["trend"] == "r**2"


@pytest.mark.parametrize(("before", "after"), [(9192631770.1, 9192631770.7), (2**60, 2**60 + 1), (1.0, 1 + 1e-11)])
def test_a_constant_that_differs_in_a_late_digit_is_another_constant(tmp_path, before, after):
    campaign = quick(system(constants={"f/0": before}), tmp_path)
    campaign.tell(campaign.ask()[0], [1, 2])
    with pytest.raises(CampaignError, match=str(after)):
        Campaign(system(constants={"f/0": after}), tmp_path)
    assert campaign.amend(system(constants={"f/0": after})).runs().status.item() == "set aside"


def test_a_constant_that_differs_by_rounding_keeps_its_runs_with_a_warning(tmp_path, caplog):
    campaign = quick(system(constants={"k": 0.3, "n": 2}), tmp_path)
    campaign.tell(campaign.ask()[0], [1, 2])
    rounded = system(constants={"k": 0.1 + 0.2, "n": 2.0})
    assert Campaign(rounded, tmp_path).amend().runs().status.item() == "ok"
    assert "0.30000000000000004" in caplog.text and '"n"' not in caplog.text
    caplog.clear()
    Campaign(rounded, tmp_path)
    assert not caplog.text


def test_a_cut_resumes_with_a_value_that_was_worked_out_a_little_differently(tmp_path):
    models = [Model("f", None, ["x"], ["w"]), Model("g", None, ["x", "w"], ["y"])]
    whole = System({"x": (0, 1)}, models)
    quick(whole.cut({"w": 2.0}), tmp_path)
    assert Campaign(whole.cut({"w": 2 + 1e-10}), tmp_path).status()["held"] == ["w"]
    with pytest.raises(CampaignError, match="another system"):
        Campaign(whole.cut({"w": 2.000001}), tmp_path)
