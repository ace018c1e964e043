"""A whole record is never dropped or overwritten, whatever the locks do."""

import errno
import fcntl
import json
import os
import shutil
import socket
import time
from concurrent.futures import ThreadPoolExecutor
from types import SimpleNamespace

import pytest
from oracles import DATA
from systems import single
from waiting import wait_until

from orchestrator import Campaign, CampaignError
from orchestrator._record._journal import _lock
from simulators import Model, System

pytestmark = pytest.mark.slow

LINE, ROW = single(lambda x: x * x), {"x": [0.5], "y": [9.0]}


@pytest.fixture
def no_lock_holds(monkeypatch):
    monkeypatch.setattr(fcntl, "flock", lambda descriptor, operation: None)


@pytest.fixture(autouse=True)
def no_wait_for_a_lock(monkeypatch):
    """No lock is freed while these tests try for it, so a refusal can come at once."""
    monkeypatch.setattr(_lock, "_SECONDS_BETWEEN_ATTEMPTS", 0)


def test_reading_is_safe_from_any_thread(tmp_path, monkeypatch):
    campaign = Campaign(LINE, tmp_path, initial=12)
    fsync = os.fsync
    looks = []

    def look():
        return campaign.status()["runs"], campaign.runs().sizes["run"], len(campaign.pending)

    def look_in_the_middle_of_a_write(descriptor):
        looks.append(watcher.submit(look))
        fsync(descriptor)

    def let_the_watcher_catch_up(campaign):
        looks[-1].result()
        return False

    with ThreadPoolExecutor(1) as watcher, monkeypatch.context() as patch:
        patch.setattr(os, "fsync", look_in_the_middle_of_a_write)
        campaign.run(14, inline=True, until=let_the_watcher_catch_up)
    seen = [each.result() for each in looks]
    assert [runs for runs, *_ in seen] == sorted(runs for runs, *_ in seen) and len(set(seen)) > 3
    assert Campaign.open(tmp_path).runs().identical(campaign.runs())


def test_a_driver_whose_folder_was_moved_aside_leaves_the_new_campaign_there_alone(tmp_path):
    def replace(campaign):
        os.rename(tmp_path / "c", tmp_path / "aside")
        Campaign(LINE, tmp_path / "c").add_runs(ROW)
        shutil.copytree(tmp_path / "c", tmp_path / "before")

    old = Campaign(LINE, tmp_path / "c")
    with pytest.raises(CampaignError, match="was moved"):
        old.run(3, inline=True, until=replace)
    with pytest.raises(CampaignError, match="another campaign"):
        old.ask()
    assert (tmp_path / "c/journal.jsonl").read_bytes() == (tmp_path / "before/journal.jsonl").read_bytes()


@pytest.mark.parametrize("deleted", [False, True])
def test_a_second_driver_is_refused_even_once_the_locks_file_is_deleted(tmp_path, deleted):
    def intrude(campaign):
        if deleted:
            (tmp_path / "driver.lock").unlink()
        with pytest.raises(CampaignError, match="Another driver"):
            Campaign(LINE, tmp_path).run(3, inline=True)
        return Campaign.open(tmp_path).status()["state"] == "running"

    assert Campaign(LINE, tmp_path).run(3, inline=True, until=intrude).status()["reason"] == "predicate"


def test_the_lock_on_the_file_is_heeded_where_that_on_the_folder_does_not_reach(tmp_path):
    campaign = Campaign(LINE, tmp_path)
    with open(tmp_path / "driver.lock") as held, pytest.raises(CampaignError, match="Another driver"):
        fcntl.flock(held, fcntl.LOCK_EX)
        campaign.run(1, inline=True)


def test_a_writer_that_gets_past_the_locks_keeps_its_record_and_the_driver_stops(tmp_path, no_lock_holds):
    def intrude(campaign):
        return campaign.status()["runs"] == 1 and not Campaign.open(tmp_path).add_runs(ROW)

    with pytest.raises(CampaignError, match="Another process has written"):
        Campaign(LINE, tmp_path).run(3, inline=True, until=intrude)
    campaign = Campaign(LINE, tmp_path)
    assert campaign.status()["reason"] == "error" and not (tmp_path / "journal.torn").exists()
    assert campaign.run(3, inline=True).runs().origin.values.tolist() == ["initial", "imported", "initial", "initial"]


def test_of_two_writers_at_the_same_instant_one_is_told_and_the_journal_stays_readable(
    tmp_path, no_lock_holds, monkeypatch
):
    campaign, write = Campaign(LINE, tmp_path), os.write

    def overtaken(descriptor, data):
        monkeypatch.setattr(os, "write", write)
        Campaign.open(tmp_path).add_runs(ROW)
        return write(descriptor, data)

    monkeypatch.setattr(os, "write", overtaken)
    with pytest.raises(CampaignError, match="Another process has written"):
        campaign.ask(2)
    assert [proposal.id for proposal in campaign.ask(1)] == [1]
    assert Campaign.open(tmp_path).runs().origin.values.tolist() == ["imported", "initial"]


@pytest.mark.parametrize(
    ("host", "age", "alive"), [("node17", 5, True), ("node17", 130, False), (socket.gethostname(), 5, False)]
)
def test_another_hosts_fresh_heartbeat_means_alive_in_status_too(tmp_path, monkeypatch, host, age, alive):
    campaign = Campaign(LINE, tmp_path).run(1, inline=True)
    lines = (tmp_path / "journal.jsonl").read_text().splitlines(keepends=True)
    (tmp_path / "journal.jsonl").write_text("".join(lines[:-1]))
    (tmp_path / "driver.lock").write_text(json.dumps([host, os.getpid()]))
    now = 1_700_000_000
    monkeypatch.setattr(_lock, "time", SimpleNamespace(time=lambda: now, sleep=time.sleep))
    os.utime(tmp_path / "driver.lock", (now - age,) * 2)
    assert campaign.status()["state"] == ("running" if alive else "stopped")
    if alive:
        with pytest.raises(CampaignError, match="on node17.*try again in 115 s"):
            campaign.run(2, inline=True)
    else:
        assert len(campaign.ask()) == 1


def test_a_writer_keeps_its_heartbeat_fresh(tmp_path, monkeypatch):
    monkeypatch.setattr(_lock, "HEARTBEAT", 0.01)
    with _lock.writing(tmp_path):
        os.utime(tmp_path / "driver.lock", (0, 0))
        wait_until(lambda: (tmp_path / "driver.lock").stat().st_mtime > 0)


@pytest.mark.parametrize("number", [524, errno.ENOSYS, errno.EINVAL])
def test_any_refusal_of_flock_is_the_same_as_having_no_locks(tmp_path, monkeypatch, caplog, number):
    def refuse(descriptor, operation):
        raise OSError(number, "not supported")

    monkeypatch.setattr(fcntl, "flock", refuse)
    assert Campaign(LINE, tmp_path).run(2, inline=True).status()["runs"] == 2 and "no file locks" in caplog.text


@pytest.mark.parametrize("link", [os.symlink, os.link])
@pytest.mark.parametrize(
    "name", ["driver.lock", "journal.torn", "journal.new", "journal.spare", "journal.format-1.jsonl"]
)
def test_nothing_is_written_through_a_link_in_the_folder(tmp_path, name, link):
    folder = shutil.copytree(DATA / "format-1/campaign", tmp_path / "c")
    (thesis := tmp_path / "thesis.txt").write_text("mine")
    link(thesis, folder / name)
    with open(folder / "journal.jsonl", "a") as journal:
        journal.write("text chosen by the folder's author")
    stored = Campaign.open(folder).system
    models = [Model(m.name, lambda **inputs: sum(inputs.values()), m.inputs, m.outputs) for m in stored.models.values()]
    assert Campaign(System(stored.inputs, models), folder).run(0, inline=True).status()["reason"] == "budget"
    assert thesis.read_text() == "mine"


def test_nor_into_a_journal_that_is_a_link_or_has_a_backup_made_of_hard_links(tmp_path):
    Campaign(LINE, tmp_path / "a").ask()
    before = (tmp_path / "a/journal.jsonl").read_bytes()
    for name, link in (("soft", os.symlink), ("hard", os.link)):
        (tmp_path / name).mkdir()
        link(tmp_path / "a/journal.jsonl", tmp_path / name / "journal.jsonl")
    with pytest.raises(CampaignError, match="is a link"):
        Campaign.open(tmp_path / "soft").ask()
    assert Campaign.open(tmp_path / "hard").ask()[0].id == 1 and (tmp_path / "a/journal.jsonl").read_bytes() == before


def test_an_event_is_synced_before_it_counts(tmp_path, monkeypatch):
    campaign, fsync, synced = Campaign(LINE, tmp_path), os.fsync, []
    monkeypatch.setattr(os, "fsync", lambda d: (fsync(d), synced.append((os.fstat(d).st_ino, os.fstat(d).st_size))))
    campaign.ask()
    assert ((status := (tmp_path / "journal.jsonl").stat()).st_ino, status.st_size) in synced


def test_a_new_journal_and_its_name_are_synced(tmp_path, monkeypatch):
    fsync, synced = os.fsync, []
    monkeypatch.setattr(os, "fsync", lambda descriptor: (fsync(descriptor), synced.append(os.fstat(descriptor).st_ino)))
    Campaign(LINE, tmp_path)
    assert synced == [(tmp_path / "journal.jsonl").stat().st_ino, tmp_path.stat().st_ino]
