"""A newcomer's natural mistakes each get a message that names the way out."""

import pytest
from commands import linkgasp

from linkgasp import Campaign, CampaignError, Command, DefinitionError, Model, System, Variable, load

FILE = """
inputs.x = [0, 1]
[models.heat]
command = ["cat", "heat.in"]
templates = "heat.in"
inputs = ["x"]
outputs = ["y"]
"""


@pytest.fixture
def file(tmp_path):
    (tmp_path / "campaign.toml").write_text(FILE)
    return tmp_path / "campaign.toml"


@pytest.mark.parametrize("attempt", [load, Campaign.open, lambda file: Campaign(file, "runs")], ids=range(3))
def test_a_campaign_file_in_the_wrong_place_points_to_from_file(attempt, file):
    with pytest.raises((CampaignError, DefinitionError), match=r"Campaign\.from_file"):
        attempt(str(file))


def test_one_template_without_its_list_is_shown_the_list(file):
    with pytest.raises(CampaignError, match=r'templates: it should be a list, as in \["heat.in"\]'):
        Campaign.from_file(file)


def test_a_deck_that_is_not_listed_points_to_templates():
    with pytest.raises(DefinitionError, match="listed under templates"):
        Model("circuit", Command(["ngspice", "-b", "deck.cir"]), ["x"], ["y"])


def test_printed_parentheses_in_a_pattern_are_shown_their_escape():
    with pytest.raises(DefinitionError, match=r"\\\( and \\\)"):
        Model("heat", Command(["echo", "{x}"], patterns={"y": r"Temperature (C): (\S+)"}), ["x"], ["y"])


def test_an_optimum_explains_its_margin_and_its_medians(tmp_path):
    models = [Model("f", lambda x: 2**x, outputs=["y"])]
    system = System({"x": (0, 4)}, models, variables={"y": Variable(scale="log")})
    Campaign(system, tmp_path).run(budget=7, inline=True)
    question = ("optimise", tmp_path, "x", "--subject-to", "y >= 4")
    plain = linkgasp(*question).stdout
    with_margin = linkgasp(*question, "--safety", 2).stdout
    assert "give a larger --safety" in plain
    assert "give a larger --safety" not in with_margin
    assert "The interval is for the optimum with no safety margin" in with_margin
    assert "use the median" in plain
    assert "of its value where it says relative" in linkgasp("status", tmp_path).stdout
