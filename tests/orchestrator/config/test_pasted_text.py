"""A campaign file with text from a word processor or a web page is refused with the character that is at fault."""

import re

import pytest

from orchestrator import Campaign, CampaignError

FILE = """
[inputs]
x = [0, 1]
fuel = { choices = ["gas", "bio\u2013\xe9thanol"] }

[models.first]
inputs = ["x"]
outputs = ["u"]

[models.second]
same_as = "first"
inputs = ["u"]
outputs = ["v"]

[models.bill.formula]
cost = "{'gas': 1, 'bio\u2013\xe9thanol': 2}[fuel] * (v - u)"
"""


@pytest.mark.parametrize(
    ("typed", "pasted", "advice"),
    [
        ("v - u", "v \u2013 u", "U+2013 (en dash). Type '-'"),
        ("v - u", "v \u2212 u" + " + 1" * 60, "U+2212 (minus sign). Type '-'"),
        ("v - u", "v\xa0- u", "U+00A0 (no-break space). Type ' '"),
        ("v - u", "v\u200b - u", "U+200B (zero width space). Delete it."),
        ("v - u", "v\xb2 - u", "Type '**2'"),
        ("] * (", "] \xd7 (", "Type '*'"),
        ("'gas'", "\u2018gas\u2019", "U+2018"),
        ("\xe9thanol'", "e\u0301thanol'", "look alike, but are written with different characters"),
        ('same_as = "', 'same_as =\xa0"', "(at line 11, column 10). It has the character U+00A0"),
        ('"first"', "\u201cfirst\u201d", "U+201C"),
        ("[inputs]", "```toml\n[inputs]", "Delete the line of backticks."),
    ],
)
def test_a_pasted_character_is_named(tmp_path, typed, pasted, advice):
    file = tmp_path / "campaign.toml"
    file.write_text(FILE.replace(typed, pasted), encoding="utf-8")
    with pytest.raises(CampaignError, match=re.escape(advice)):
        Campaign.from_file(file)
