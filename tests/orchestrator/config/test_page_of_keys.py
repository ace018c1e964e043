"""The generated page of the campaign file's keys leaves none out."""

import pytest
from pydantic import create_model

from orchestrator._config import _cluster_table, _keys
from tools.docs import keys


def test_every_key_is_on_the_page_with_its_type_and_default():
    page = " ".join(keys.render().split())
    tables = [getattr(_keys, f"{name}Table") for name in ("Input", "Choice", "Variable", "Model", "System", "Campaign")]
    declared = [key for table in (*tables, _cluster_table.ClusterTable) for key in table.model_fields]
    others = ["python", "command", "templates", "umbridge", "config", "minimise", "laws", "sample", "ca_file"]
    assert not [key for key in (*declared, *others) if f"**`{key}`** (" not in page]
    assert "**`low`** (number, required)" in page and "The default is `900`." in page
    assert "**`home`**" not in page and "``" not in page.replace("```", "")


@pytest.mark.parametrize(
    ("module", "table"), [(_keys, "ModelTable"), (_keys, "CampaignTable"), (_cluster_table, "ClusterTable")]
)
def test_a_new_key_with_no_description_stops_the_page_from_being_written(monkeypatch, module, table):
    monkeypatch.setattr(module, table, create_model(table, __base__=getattr(module, table), colour=(str, "red")))
    with pytest.raises(ValueError, match='"colour" has no description'):
        keys.render()
