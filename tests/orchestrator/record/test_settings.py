import inspect
import json
from dataclasses import fields

import numpy as np
import pytest
from oracles import DATA

from orchestrator import Campaign, CampaignError
from orchestrator._config._keys import CampaignTable, ModelTable
from orchestrator._record import EmulatorSettings, Limits, Settings
from orchestrator._record._events import event_from
from orchestrator._stored import to_json_object
from simulators import Input, Model, System, load


def names(options):
    return {field.name for field in fields(options)}


def test_every_setting_and_limit_is_a_keyword_and_a_key():
    assert names(Settings) <= inspect.signature(Campaign).parameters.keys()
    assert names(Limits) <= inspect.signature(Campaign.run).parameters.keys()
    assert (names(Settings) | names(Limits)) - CampaignTable.model_fields.keys() == {"emulators"}
    assert names(EmulatorSettings) <= ModelTable.model_fields.keys()


def test_a_misspelt_keyword_is_a_type_error_with_a_suggestion(tmp_path):
    with pytest.raises(TypeError, match='Did you mean "nugget"'):
        Campaign(load("synthetic"), tmp_path, nuget=0.1)
    with pytest.raises(TypeError, match='Did you mean "max_cost"'):
        Campaign(load("synthetic"), tmp_path).run(maxcost=3)


def test_typed_events_lose_nothing_of_a_journal():
    for line in (DATA / "format-1/campaign/journal.jsonl").read_text().splitlines():
        record = json.loads(line)
        if "settings" in record:
            record["settings"]["scale"] = "linear"  # a later setting gets its default
        written = json.loads(json.dumps(to_json_object(event_from(record))))
        written = {key: value for key, value in written.items() if value or key in record}  # less later, empty fields
        assert written == {
            key: value for key, value in record.items() if key != "time" and (key, value) != ("reason", "")
        }


ONE_MODEL = System({"x": (0, 1)}, [Model("m", None, ["x"], ["y"])])


@pytest.mark.parametrize(
    ("given", "meant"), [("false", False), ("No", False), (0, False), (np.False_, False), ("true", True), (1, True)]
)
def test_a_switch_is_stored_as_what_it_says(tmp_path, caplog, given, meant):
    Campaign(ONE_MODEL, tmp_path, calibrate=given)
    assert Campaign(ONE_MODEL, tmp_path, calibrate=given).settings["calibrate"] is meant
    assert not caplog.records
    assert Input(1, 2, log=given).log is meant


@pytest.mark.parametrize("given", ["auto", ["y"], {"y": False}])
def test_a_switch_that_says_neither_is_refused(tmp_path, given):
    with pytest.raises(CampaignError, match="calibrate must be True or False"):
        Campaign(ONE_MODEL, tmp_path, calibrate=given)


def test_the_text_false_does_not_replace_runs(tmp_path):
    campaign = Campaign(ONE_MODEL, tmp_path)
    campaign.add_runs({"x": [0.5], "y": [1.0]})
    campaign.add_runs({"x": [0.5], "y": [2.0]}, replace="false")
    assert campaign.runs().status.values.tolist() == ["ok", "ok"]
