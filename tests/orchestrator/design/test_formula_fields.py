"""Campaigns in which a formula makes a field."""

import numpy as np
import pytest

from linkgasp import Campaign, CampaignError, Formula, Model, System, Variable

TIME = np.linspace(0, 1, 8)


def heat(x):
    return 2 + np.sin(5 * x + 3 * TIME)


def test_a_campaign_emulates_the_field_of_a_formula_and_what_follows_from_it(tmp_path):
    system = System(
        inputs={"x": (0, 1), "a": (1, 2)},
        models=[
            Model("heat", heat, outputs=["T"]),
            Model("over", Formula(excess="a * max(0, T - 2.5)")),
            Model("total", Formula(dose="mean(excess)")),
            Model("harm", lambda dose: np.tanh(dose), outputs=["loss"]),
        ],
        outputs=["excess", "loss"],
        variables={"T": Variable(dims="time", coords={"time": TIME})},
    )
    campaign = Campaign(system, tmp_path / "runs", initial=5).run(budget=15, inline=True)
    result = campaign.emulator.predict({"x": [0.33], "a": 1.5}, interval=0.95)
    excess = 1.5 * np.maximum(0, heat(0.33) - 2.5)
    np.testing.assert_array_equal(result.time, TIME)
    np.testing.assert_allclose(result.excess[0], excess, atol=0.05)
    np.testing.assert_allclose(result.loss, np.tanh(excess.mean()), atol=0.05)
    assert (result.excess_low >= 0).all()


def test_a_formula_that_reads_the_field_of_another_in_a_loop_is_refused_before_any_run(tmp_path):
    models = [
        Model("spread", Formula(q="a + y * [1, 2, 3]")),
        Model("total", Formula(s="mean(q)")),
        Model("tank", lambda s: s / 4, outputs=["y"]),
    ]
    system = System(inputs={"a": (0, 1)}, models=models, outputs=["y"], guesses={"y": 0})
    with pytest.raises(CampaignError, match='"q" of formula "spread" is a field, which .* in a loop'):
        Campaign(system, tmp_path / "runs")
