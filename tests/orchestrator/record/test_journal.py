import errno
import fcntl
import hashlib
import json
import os
import shutil
import subprocess
import sys

import numpy as np
import pytest
from oracles import DATA

from emulation import GaSP, LinkedGaSP
from orchestrator import Campaign, CampaignError
from simulators import Model, System, load

POINTS = {"x1": [0.3, 1.7], "x2": [0.1, 1.2]}


@pytest.fixture
def journal(finished, tmp_path):
    return shutil.copytree(finished.directory, tmp_path / "copy") / "journal.jsonl"


def test_opening_refits_nothing_and_predicts_the_same(finished, monkeypatch):
    expected = finished.emulator.predict(POINTS)
    monkeypatch.delattr(GaSP, "fit")
    assert Campaign.open(finished.directory).emulator.predict(POINTS).identical(expected)


@pytest.mark.parametrize("kept", [1, 40, -1])
def test_a_last_line_cut_short_loses_no_whole_record(journal, kept):
    lines = journal.read_bytes().splitlines(keepends=True)
    last = max(i for i, line in enumerate(lines) if b'"event":"finished"' in line)
    journal.write_bytes(b"".join(lines[:last]) + lines[last][:kept])
    assert Campaign.open(journal.parent).status()["runs"] == (30 if kept == -1 else 29)
    Campaign(load("synthetic"), journal.parent).run(32, inline=True)
    assert journal.read_bytes().startswith(b"".join(lines[:last]))
    assert all(map(json.loads, journal.read_text().splitlines()))
    assert (Campaign.open(journal.parent).runs().status == "ok").sum() == 32


@pytest.mark.parametrize("damage", [b'{"event": "fini', b"\0\0\0\xff", b"[1]", b'{"event": "finished", "id": 999}'])
def test_damage_further_up_is_reported_by_line_and_left_alone(journal, damage):
    lines = journal.read_bytes().splitlines()
    lines[6] = damage
    journal.write_bytes(before := b"\n".join(lines) + b"\n")
    with pytest.raises(CampaignError, match="damaged at line 7"):
        Campaign(load("synthetic"), journal.parent)
    assert journal.read_bytes() == before


def test_a_newer_format_is_refused(journal):
    journal.write_text(journal.read_text().replace('"format":3', '"format":4', 1))
    with pytest.raises(CampaignError, match="newer linkgasp"):
        Campaign.open(journal.parent)


def test_the_frozen_samples_of_format_1_open_whole_and_predict_the_same(tmp_path):
    expected = json.loads((DATA / "format-1/expected.json").read_text())
    campaign = Campaign.open(shutil.copytree(DATA / "format-1/campaign", tmp_path / "campaign"))
    assert campaign.runs().status.values.tolist() == expected["statuses"]
    for emulator in (campaign.emulator, LinkedGaSP.load(DATA / "format-1/emulator.nc")):
        predicted = emulator.predict(expected["points"])
        assert predicted.y.values == pytest.approx(expected["y"], rel=1e-6)
        assert predicted.y_variance.values == pytest.approx(expected["y_variance"], rel=1e-3)
    assert len(campaign.ask(2)) == 2


@pytest.mark.parametrize(
    ("inputs", "reads", "message"),
    [
        ({"x": (0, 2), "z": (0, 1)}, ["x"], 'input "x" was 0.0 to 1.0 and is now 0.0 to 2.0'),
        ({}, ["z"], "was x -> y and is now z -> y"),
    ],
)
def test_another_system_is_refused_with_the_difference(tmp_path, inputs, reads, message):
    domain = {"x": (0, 1), "z": (0, 1)}
    Campaign(System(domain, [Model("f", None, ["x"], ["y"])]), tmp_path)
    with pytest.raises(CampaignError, match=message):
        Campaign(System(domain | inputs, [Model("f", None, reads, ["y"])]), tmp_path)


def test_listing_the_system_in_another_order_resumes_it(journal):
    system = load("synthetic")
    shuffled = System(dict(reversed(system.inputs.items())), reversed(system.models.values()))
    assert Campaign(shuffled, journal.parent).run(31, inline=True).status()["runs"] == 31


def test_a_full_disk_stops_the_campaign_with_the_journal_whole(journal):
    code = (
        "import resource, signal, sys; from orchestrator import Campaign; from simulators import load\n"
        "campaign = Campaign(load('synthetic'), sys.argv[1]); signal.signal(signal.SIGXFSZ, signal.SIG_IGN)\n"
        f"resource.setrlimit(resource.RLIMIT_FSIZE, ({journal.stat().st_size + 2500},) * 2)\n"
        "campaign.run(60, inline=True)"
    )
    done = subprocess.run([sys.executable, "-c", code, journal.parent], capture_output=True, text=True)
    assert "The journal is whole" in done.stderr
    assert all(map(json.loads, journal.read_text().splitlines()))
    assert Campaign(load("synthetic"), journal.parent).run(36, inline=True).status()["runs"] == 36


def test_a_simulator_that_meets_a_full_disk_is_not_blamed(tmp_path):
    def f(x):
        raise OSError(errno.ENOSPC, os.strerror(errno.ENOSPC))

    campaign = Campaign(System({"x": (0, 1)}, [Model("f", f, outputs=["y"])]), tmp_path)
    with pytest.raises(CampaignError, match="not charged.*No space"):
        campaign.run(5, inline=True)
    assert campaign.runs("f").status.values.tolist() == ["pending"]


def test_without_file_locks_a_second_driver_is_still_refused(journal, monkeypatch, caplog):
    def unsupported(descriptor, operation):
        raise OSError(errno.ENOLCK, "no locks")

    def intrude(campaign):
        with pytest.raises(CampaignError, match="Another driver"):
            Campaign(load("synthetic"), journal.parent).run(33, inline=True)

    monkeypatch.setattr(fcntl, "flock", unsupported)
    assert Campaign(load("synthetic"), journal.parent).run(32, inline=True, until=intrude).status()["runs"] == 32
    assert "no file locks" in caplog.text
    assert len(Campaign.open(journal.parent).ask()) == 1


@pytest.mark.parametrize("version", [1, 2])
def test_an_older_format_is_left_alone_by_readers_and_upgraded_by_the_first_writer(tmp_path, version):
    folder = shutil.copytree(DATA / f"format-{version}/campaign", tmp_path / "campaign")
    original, reader = (folder / "journal.jsonl").read_bytes(), Campaign.open(folder)
    before = reader.runs()
    reader.status(), reader.emulator
    assert os.listdir(folder) == ["journal.jsonl"] and (folder / "journal.jsonl").read_bytes() == original
    Campaign.open(folder).ask(), reader.ask()
    header, _, rest = (folder / "journal.jsonl").read_bytes().partition(b"\n")
    assert json.loads(header)["format"] == 3 and rest.startswith(original.partition(b"\n")[2])
    assert (folder / f"journal.format-{version}.jsonl").read_bytes() == original
    assert reader.runs().isel(run=slice(-2)).equals(before)


def test_a_line_that_lost_the_race_to_follow_the_header_still_does_not_count_after_an_upgrade(tmp_path):
    system = System({"x": (0, 1)}, [Model("m", None, ["x"], ["y"])])
    Campaign(system, tmp_path)
    journal = tmp_path / "journal.jsonl"
    header = journal.read_text().replace('"format":3', '"format":2')
    after = hashlib.blake2b(header.strip().encode(), digest_size=6).hexdigest()
    proposal = {"event": "proposed", "id": 0, "model": "m", "origin": "adaptive", "asked": True, "after": after}
    rivals = [json.dumps(proposal | {"inputs": {"x": x}}) + "\n" for x in (0.25, 0.75)]
    journal.write_text(header + "".join(rivals))

    Campaign.open(tmp_path).tell(0, 1.0)
    os.link(journal, tmp_path / "backup.jsonl")  # so the next write copies the journal once more
    Campaign.open(tmp_path).exclude([0], "a slip")
    assert Campaign.open(tmp_path).runs().x.values.tolist() == [0.25]


def test_the_frozen_sample_of_format_2_opens_whole_and_predicts_the_same(tmp_path):
    expected = json.loads((DATA / "format-2/expected.json").read_text())
    campaign = Campaign.open(shutil.copytree(DATA / "format-2/campaign", tmp_path / "campaign"))
    assert campaign.runs().status.values.tolist() == expected["statuses"]
    assert (campaign.status()["models"]["f"]["changed"], campaign.status()["held"]) == (True, ["z"])
    predicted = campaign.emulator.predict(expected["points"])
    assert predicted.y.values == pytest.approx(expected["y"], rel=1e-6)
    assert predicted.y_variance.values == pytest.approx(expected["y_variance"], rel=1e-3)
    assert len(campaign.ask(2)) == 2


def test_the_frozen_samples_with_every_kind_of_variable_predict_the_same(tmp_path):
    sample = shutil.copytree(DATA / "format-2/variables", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert campaign.status()["scales"] == {"rate": "log", "share": "logit"} and campaign.runs().sizes["run"] == 36
    for emulator in (campaign.emulator, LinkedGaSP.load(sample / "emulator.nc")):
        predicted = emulator.predict(expected["points"])
        assert predicted.share.values == pytest.approx(expected["share"], rel=1e-6)
        assert predicted.share_variance.values == pytest.approx(expected["share_variance"], rel=1e-2)
        assert emulator.constraints == ("a + b <= 1",) and emulator.encoding("rate").unit == "1/s"
    assert len(campaign.ask(2)) == 2


def test_the_frozen_samples_with_noise_and_profiles_predict_the_same(tmp_path):
    sample = shutil.copytree(DATA / "format-2/noise", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert campaign.runs("f").seed.values[:3].tolist() == expected["seeds"]
    assert {key: campaign.status()[key] for key in expected["status"]} == expected["status"]
    for emulator in (campaign.emulator, LinkedGaSP.load(sample / "emulator.nc")):
        assert emulator["w"].noise and emulator["v"].local and emulator["v"].form == "radial"
        predicted = emulator.predict(expected["points"], noise=True)
        for name, tolerance in (("y", 1e-6), ("y_variance", 1e-2), ("y_noise", 1e-2)):
            assert predicted[name].values == pytest.approx(expected[name], rel=tolerance)
    assert len(campaign.ask(2)) == 2


def test_the_frozen_samples_with_fields_predict_the_same(tmp_path):
    sample = shutil.copytree(DATA / "format-2/fields", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert campaign.runs().w.t.values.tolist() == [0, 0.5, 1, 1.5, 2] and campaign.runs().sizes["run"] == 13
    for emulator in (campaign.emulator, LinkedGaSP.load(sample / "emulator.nc")):
        predicted = emulator.predict(expected["points"]).fillna(-1)
        for name, tolerance in (("m", 1e-5), ("m_variance", 2e-2)):
            assert abs(predicted[name] / expected[name] - 1).max() < tolerance
    assert len(campaign.ask(2)) == 2


@pytest.mark.filterwarnings("ignore:The loop of")
def test_the_frozen_samples_with_a_loop_predict_the_same(tmp_path):
    sample = shutil.copytree(DATA / "format-2/loops", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert campaign.status()["loops"] == expected["loops"] and campaign.system.guesses == {"v": 0.1}
    for emulator in (campaign.emulator, LinkedGaSP.load(sample / "emulator.nc")):
        predicted = emulator.predict(expected["points"]).fillna(-1)
        assert predicted.v.values == pytest.approx(expected["v"], rel=1e-5)
        assert predicted.v_variance.values == pytest.approx(expected["v_variance"], rel=2e-2)
    assert len(campaign.ask(2)) == 2


def test_the_frozen_sample_with_amendments_and_a_waiting_request_opens_whole(tmp_path):
    sample = shutil.copytree(DATA / "format-2/amended", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    runs, status = campaign.runs().drop_vars("started").fillna(-1), campaign.status()
    assert {name: runs[name].values.tolist() for name in expected["runs"]} == expected["runs"]
    assert (len(status["amendments"]), status["requests"], status["reason"], status["budget"]) == (2, 1, "asked", 40)
    assert campaign.emulator.predict(expected["points"]).y.values == pytest.approx(expected["y"], rel=1e-6)
    assert len(campaign.ask(2)) == 2 and campaign.runs().sizes["run"] == runs.sizes["run"] + 3


def test_a_stored_goal_of_version_2_is_answered_and_followed(tmp_path):
    sample = shutil.copytree(DATA / "format-2/goals", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert {"goal": campaign.goal, "answer": campaign.status()["answer"]} == expected
    _, low, high = expected["answer"]["values"]["P(y > 1.6)"]
    assert low <= campaign.answer(samples=2048).probability.item() <= high and len(campaign.ask(1)) == 1


def test_a_line_mended_or_removed_by_hand_loses_nothing_after_it(journal):
    lines = journal.read_text().splitlines(keepends=True)
    lines[3] = json.dumps(json.loads(lines[3]) | {"seconds": 5.0, "started": 0.0}) + "\r\n"
    del lines[next(i for i, line in enumerate(lines) if '"assessed"' in line)]
    journal.write_text("".join(lines))
    runs = Campaign.open(journal.parent).runs()
    assert runs.seconds[0] == 5 and (runs.status == "ok").sum() == 30


@pytest.mark.parametrize(
    "damage", [b"[" * 100_000, b'{"event":"finished","id":-1,"status":"withdrawn"}', b'{"event":"waiting"}']
)
def test_a_line_that_is_too_deep_or_makes_no_sense_is_reported_too(journal, damage):
    lines = journal.read_bytes().splitlines()
    journal.write_bytes(b"\n".join([*lines[:3], damage, *lines[3:]]))
    with pytest.raises(CampaignError, match="damaged at line 4"):
        Campaign.open(journal.parent)


def test_the_frozen_samples_with_everything_at_once_open_whole_and_go_on(tmp_path):
    sample = shutil.copytree(DATA / "format-2/everything", tmp_path / "sample")
    expected, campaign = json.loads((sample / "expected.json").read_text()), Campaign.open(sample / "campaign")
    assert campaign.runs().status.values.tolist() == expected["statuses"] and campaign.goal == expected["goal"]
    assert [list(each["changes"]) for each in campaign.status()["amendments"]] == expected["amendments"]
    for emulator in (campaign.emulator, LinkedGaSP.load(sample / "emulator.nc")):
        predicted = emulator.predict(expected["points"], interval=0.95)
        assert list(predicted) == list(expected["predicted"])
        for name, values in expected["predicted"].items():
            near = pytest.approx(np.array(values, dtype=float), rel=2e-2 if "variance" in name else 1e-4, nan_ok=True)
            assert predicted[name].values == near
    assert len(campaign.ask(2)) == 2


def test_a_folder_that_is_missing_is_told_apart_from_one_with_no_journal(tmp_path):
    with pytest.raises(CampaignError, match="absent does not exist"):
        Campaign.open(tmp_path / "absent")
    with pytest.raises(CampaignError, match=r"it has no journal\.jsonl"):
        Campaign.open(tmp_path)
