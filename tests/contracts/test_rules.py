"""What every rule must do, and what each gets for the capabilities that it declares.

The runs are fixed: y = g(f(x), z) is well known everywhere, except that f has had no run with x above 0.6.
"""

import pickle

import cloudpickle
import numpy as np
import pytest
from scipy.spatial.distance import pdist

from orchestrator import Campaign, CampaignError
from orchestrator._design import Planner, Request, Rule, integrated, scorer_of, variance
from orchestrator._record import Limits, Proposed
from simulators import Model, System


def largest_share(situation):
    return lambda values, known: situation.by_model(known)


class KeptApart:
    """A user's batch, in which a run takes away the scores near it."""

    def __init__(self, situation, values, known):
        self.points = {"f": values["x"][:, None], "g": np.c_[values["w"], values["z"]]}
        self.left = situation.by_model(known)

    def scores(self):
        return self.left

    def choose(self, model, index):
        points = self.points[model]
        self.left[model] *= 1 - np.exp(-np.square((points - points[index]) / 0.1).sum(axis=1))


RULES = {
    "integrated": integrated,
    "variance": variance,
    "plain": largest_share,
    "batched": Rule(largest_share, batch=KeptApart),
}
every_rule = pytest.mark.parametrize("rule", RULES.values(), ids=RULES)
every_batched_rule = pytest.mark.parametrize("rule", [integrated, RULES["batched"]], ids=["integrated", "batched"])

X_RUN = np.linspace(0, 0.6, 5)
LINE = np.c_[np.linspace(0.02, 0.98, 25), np.full(25, 0.4)]  # candidates (x, z)


def with_fixed_runs(folder, rule, cost_of_f=1):
    models = [Model("f", None, ["x"], ["w"], cost=cost_of_f), Model("g", None, ["w", "z"], ["y"], cost=1)]
    system = System({"x": (0, 1), "z": (0, 1)}, models)
    campaign = Campaign(system, folder, initial=0, rule=rule, kernel="matern-2.5", candidates=256)
    campaign.add_runs("f", {"x": X_RUN, "w": np.sin(5 * X_RUN)})
    w, z = (axis.ravel() for axis in np.meshgrid(np.linspace(-1.5, 1.5, 6), np.linspace(0, 1, 5)))
    campaign.add_runs("g", {"w": w, "z": z, "y": 2 * w + np.sin(2 * z + w) / 4})
    return campaign


@pytest.fixture(scope="module")
def fixed(tmp_path_factory):
    return with_fixed_runs(tmp_path_factory.mktemp("fixed"), largest_share)


def scorer_for(campaign, rule):
    return scorer_of(campaign._ledger.state, campaign.emulator, rule, {}, np.random.default_rng(0))


def proposed(campaign, rule, count):
    items = Planner(rule).propose(campaign._ledger.state.copy(), Request(count, ["f", "g"], Limits()))
    return [item for item in items if isinstance(item, Proposed)]


@every_rule
def test_a_rule_is_a_function_from_a_situation_to_a_finite_score_for_each_model_and_candidate(fixed, rule):
    scorer = scorer_for(fixed, rule)
    scores = rule(scorer.situation)(*scorer.values(LINE))
    assert scores.keys() == {"f", "g"}
    for score in scores.values():
        assert score.shape == (25,) and np.isfinite(score).all() and (score >= 0).all()


@every_rule
def test_the_next_run_goes_where_there_has_been_none(fixed, rule):
    (proposal,) = proposed(fixed, rule, 1)
    assert proposal.model == "f" and proposal.inputs["x"] > 0.75


@every_rule
def test_a_pending_run_is_not_proposed_again_nor_its_near_twin(fixed, rule):
    first, second = proposed(fixed, rule, 2)
    assert second.model != first.model or abs(second.inputs["x"] - first.inputs["x"]) > 0.01


@every_rule
def test_a_run_that_has_been_made_is_ruled_out(fixed, rule):
    assert (scorer_for(fixed, rule).benefits(np.c_[X_RUN, X_RUN])["f"] == -np.inf).all()


@every_rule
def test_a_candidates_score_does_not_depend_on_the_others_scored_with_it(fixed, rule):
    scorer = scorer_for(fixed, rule)
    assert scorer.benefits(LINE[15:])["f"] == pytest.approx(scorer.benefits(LINE)["f"][15:], rel=1e-6)


@every_rule
def test_a_scorer_that_has_been_used_gives_the_same_scores_on_a_worker(fixed, rule):
    scorer = scorer_for(fixed, rule)
    here = scorer.benefits(LINE)
    there = pickle.loads(cloudpickle.dumps(scorer)).benefits(LINE)
    assert there["f"] == pytest.approx(here["f"], rel=1e-6, abs=1e-12)


@pytest.mark.parametrize("rule", [integrated, variance], ids=["integrated", "variance"])
def test_a_built_in_rule_keeps_its_capabilities_through_a_plain_pickle(rule):
    assert pickle.loads(pickle.dumps(rule)) == rule


@every_batched_rule
def test_a_batch_begins_with_the_rules_scores_and_a_choice_takes_away_its_own(fixed, rule):
    scorer = scorer_for(fixed, rule)
    values, known = scorer.values(LINE)
    expected = rule(scorer.situation)(values, known)["f"]
    batch = rule.batch(scorer.situation, values, known)
    assert batch.scores()["f"] == pytest.approx(expected, rel=1e-5, abs=1e-9 * expected.max())
    batch.choose("f", 22)
    assert batch.scores()["f"][22] < 1e-3 * expected[22]


def test_a_choice_in_an_integrated_batch_leaves_the_scores_that_dense_algebra_gives(fixed):
    scorer = scorer_for(fixed, integrated)
    situation = scorer.situation
    batch = integrated.batch(situation, *scorer.values(LINE))
    chosen = [22, 17, 24]
    for index in chosen:
        batch.choose("f", index)

    points = np.r_[LINE[:, 0], situation.points["x"]][:, None]
    covariance = situation.emulator["w"].covariance(points, points)
    covariance -= covariance[:, chosen] @ np.linalg.solve(covariance[np.ix_(chosen, chosen)], covariance[chosen])
    weights = (situation.known["y"].sensitivity["w"] / situation.spreads["y"]) ** 2
    others = [2, 9, 19, 20]
    expected = (covariance[others, 25:] ** 2 * weights).mean(axis=1) / covariance[others, others]
    assert batch.scores()["f"][others] == pytest.approx(expected, rel=1e-3)


def test_a_campaign_takes_many_runs_from_one_pass_of_a_users_batch(tmp_path):
    calls = []

    def function(situation):
        calls.append("one run")
        return largest_share(situation)

    def batch(situation, values, known):
        calls.append("batch")
        return KeptApart(situation, values, known)

    proposals = with_fixed_runs(tmp_path, Rule(function, batch=batch)).ask(20)
    assert len(proposals) == 20 and calls == ["batch"]
    assert pdist([[each.inputs["x"]] for each in proposals if each.model == "f"][:3]).min() > 0.04
    assert len({(each.model, *each.inputs.values()) for each in proposals}) == 20


def test_a_plain_function_is_asked_again_for_each_run(fixed):
    situations = []

    def function(situation):
        situations.append(situation)
        return lambda values, known: {"g": np.zeros(len(values["z"]))}

    assert [each.model for each in proposed(fixed, Rule(function, inputs_only=True), 17)] == ["g"] * 17
    assert [len(situation.emulator["y"].y) for situation in situations] == list(range(30, 47))


@pytest.mark.parametrize(("inputs_only", "predicted"), [(False, {"w", "y"}), (True, {"w"})])
def test_the_last_models_are_predicted_only_for_a_rule_that_needs_them(fixed, inputs_only, predicted):
    values, known = scorer_for(fixed, Rule(largest_share, inputs_only=inputs_only)).values(LINE)
    assert known.keys() == predicted and values.keys() == {"x", "z"} | predicted


@pytest.mark.parametrize("inputs_only", [False, True])
def test_a_users_rule_that_reads_only_inputs_is_polished_along_their_tangents(fixed, inputs_only):
    rule = Rule(lambda situation: lambda values, known: {"g": values["w"]}, inputs_only=inputs_only)
    trials = np.array([[0.2, 0.45], [0.3, 0.45], [0.4, 0.45]])
    below, here, above = scorer_for(fixed, rule).benefits_near(trials[1:2], trials)["g"]
    curvature = 0 if inputs_only else np.sin(1) - 2 * np.sin(1.5) + np.sin(2)
    assert below - 2 * here + above == pytest.approx(curvature, abs=0.02)


@pytest.mark.parametrize(("ignores_costs", "model"), [(False, "g"), (True, "f")])
def test_benefits_are_divided_by_costs_unless_the_rule_ignores_them(tmp_path, ignores_costs, model):
    def function(situation):
        return lambda values, known: {"f": np.full(len(values["x"]), 2.0), "g": np.ones(len(values["x"]))}

    (proposal,) = with_fixed_runs(tmp_path, Rule(function, ignores_costs=ignores_costs), cost_of_f=10).ask()
    assert proposal.model == model


def test_a_rule_may_give_scores_below_zero(fixed):
    (proposal,) = proposed(fixed, lambda situation: lambda values, known: {"f": values["x"] - 2}, 1)
    assert proposal.inputs == {"x": 1}


class Misspelt(KeptApart):
    def scores(self):
        return {"ff": self.left["f"]}


@pytest.mark.parametrize(
    "rule",
    [lambda situation: lambda values, known: {"ff": values["x"]}, Rule(largest_share, batch=Misspelt)],
    ids=["plain", "batched"],
)
def test_a_rule_that_scores_only_unknown_models_is_told_the_name(tmp_path, rule):
    with pytest.raises(CampaignError, match='scored "ff", which is not a model.*Did you mean "f"'):
        with_fixed_runs(tmp_path, rule).ask(20)


def test_an_unknown_model_is_ignored_beside_a_known_one(fixed):
    (proposal,) = proposed(fixed, lambda situation: lambda values, known: {"h": values["x"], "g": values["z"]}, 1)
    assert proposal.model == "g"


@pytest.mark.parametrize(
    ("arguments", "message"),
    [({"function": "variance"}, "made from a function"), ({"function": largest_share, "batch": True}, "batch is")],
)
def test_a_rule_that_is_declared_wrongly_is_refused(arguments, message):
    with pytest.raises(CampaignError, match=message):
        Rule(**arguments)
