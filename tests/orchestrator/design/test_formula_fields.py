"""Campaigns in which a formula makes a field."""

import pytest

from linkgasp import Campaign, CampaignError, Formula, Model, System


def test_a_simulator_that_reads_the_field_of_a_formula_is_refused_before_any_run(tmp_path):
    models = [Model("forcing", Formula(q="a * [1, 2, 3]")), Model("tank", lambda q: q.sum(), outputs=["y"])]
    with pytest.raises(CampaignError, match='"q" of formula "forcing" is a field'):
        Campaign(System(inputs={"a": (0, 1)}, models=models), tmp_path / "runs")
