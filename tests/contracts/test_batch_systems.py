"""What holds for every batch system, against stand-ins that are written from the manuals. No process is started."""

import asyncio
import random

import pytest
from queues import STAND_INS

from orchestrator._config import BATCH_SYSTEMS
from orchestrator._dask._batch._commands import Commands
from orchestrator._dask._batch._systems import GONE, SYSTEMS, QueueError, Reply
from orchestrator._dask._cluster import load_cluster_class

BANNER = "\x1b[31mProject 4711 has used 83.5% of its hours\n2026.01 is the default module\n=== 99 jobs ===\n\x1b[0m"


class Site:
    """A stand-in, with the commands that a campaign would use on it."""

    def __init__(self, stand_in, monkeypatch):
        self.queue = stand_in()
        monkeypatch.setattr("orchestrator._dask._batch._commands._run", self.queue)
        self.commands = Commands(self.job(), stand_in.kind)

    def job(self, options=None):
        job_class = load_cluster_class(self.queue.kind).job_cls
        return job_class("tls://127.0.0.1:1", name="j", cores=2, memory="1GB", **(options or self.queue.options))

    def submit(self, options=None):
        return asyncio.run(self.commands.submit(self.job(options)))

    def cancel(self, id):
        asyncio.run(self.commands.cancel(self.job(), id))

    def stages(self, *ids):
        listing = self.commands.listing(ids)
        return [listing[id].stage if id in listing else None for id in ids]


@pytest.fixture(params=STAND_INS, ids=lambda stand_in: stand_in.__name__)
def site(request, monkeypatch):
    return Site(request.param, monkeypatch)


def test_every_kind_has_a_system_and_all_that_list_have_a_stand_in():
    assert set(SYSTEMS) == set(BATCH_SYSTEMS) == {stand_in.kind for stand_in in STAND_INS} | {"oar"}


@pytest.mark.parametrize("banner", [Reply(), Reply(stdout=BANNER), Reply(stderr=BANNER)], ids=["plain", "out", "err"])
def test_a_job_is_followed_and_cancelled_and_no_other(site, banner, monkeypatch, caplog):
    for name, value in site.queue.variables.items():
        monkeypatch.setenv(name, value)
    site.queue.banner = banner
    others = {("home", number): "running" for number in ("1", "83", "99", "120", "2026", "4711")}
    site.queue.jobs = dict(others)  # as an earlier driver may have left

    id = site.submit()
    assert id.number == "12"
    for state, stage in {"waiting": "waiting", "held": "waiting", "running": "began", "suspended": "waiting"}.items():
        site.queue.jobs["home", "12"] = state
        assert site.stages(id) == [stage], state
    site.cancel(id)
    assert site.queue.jobs == others and not caplog.messages


def test_jobs_that_have_ended_or_never_can_begin_are_told_from_the_rest(site):
    ids = [site.submit() for _ in range(4)]
    site.queue.jobs |= {("home", "12"): "ended", ("home", "13"): site.queue.hopeless}
    del site.queue.jobs["home", "14"]
    ended, hopeless, removed, waiting = site.stages(*ids)
    assert {ended, hopeless} <= {"ended", "gone"} and removed == "gone" and waiting == "waiting"


def test_an_empty_queue_is_known_for_one_and_a_job_that_has_gone_is_cancelled_in_silence(site, caplog):
    id = site.submit()
    site.queue.jobs.clear()
    assert site.stages(id) == ["gone"]
    site.cancel(id)
    assert not caplog.messages


@pytest.mark.parametrize("stand_in", [kind for kind in STAND_INS if kind.north], ids=lambda kind: kind.__name__)
def test_a_job_elsewhere_is_not_confused_with_the_same_number_here(stand_in, monkeypatch):
    site = Site(stand_in, monkeypatch)
    here = site.submit()
    site.queue.number = 12
    there = site.submit(stand_in.north)
    site.queue.jobs["home", "12"] = "running"
    assert here != there and "north" in str(there)
    assert site.stages(here, there) == ["began", "waiting"]
    site.cancel(there)
    assert site.queue.jobs == {("home", "12"): "running"}
    assert site.stages(here, there) == ["began", "gone"]


def test_a_refusal_is_given_in_the_queues_own_words(site):
    site.queue.banner = Reply(stdout=BANNER * 50)
    site.queue.fault = site.queue.refusal
    with pytest.raises(QueueError, match="lnog"):
        site.submit()


@pytest.mark.parametrize("answer", ["", "Project 4711 is over its quota", "83.5", "12\n13", "Try again in 10 minutes"])
def test_an_answer_that_names_no_single_job_is_quoted_and_not_guessed_at(site, answer):
    site.queue.fault = Reply(answer)
    with pytest.raises(QueueError, match="its answer names") as refusal:
        site.submit()
    assert f'"{" ".join(answer.split())}"' in str(refusal.value)


def test_a_listing_that_fails_or_is_not_understood_says_nothing(site):
    id = site.submit()
    outage = site.queue.outage
    faults = [outage, Reply(stderr=outage.stderr), Reply(stdout=outage.stderr), Reply(status=1), Reply(status=-9)]
    faults += [Reply("<html>Service unavailable</html>"), Reply("12 in a format of the site's own"), Reply(BANNER)]
    for site.queue.fault in faults:
        assert site.stages(id) == [None], site.queue.fault


def test_a_queue_that_does_not_answer_is_reported_once_and_a_failure_to_cancel_too(site, caplog):
    id = site.submit()
    site.queue.fault = site.queue.outage
    site.stages(id)
    site.stages(id)
    site.cancel(id)
    listing, cancelling = caplog.messages
    assert "could not list" in listing and f"Job {id} could not be cancelled" in cancelling


def test_no_garbling_of_a_jobs_row_after_its_id_makes_it_gone(site):
    id = site.submit()
    system = site.commands.system
    text = site.queue(system.list_command([id], "me"), {}).stdout
    start = text.index("12") + len("12") + 1
    generator = random.Random(0)
    for _ in range(200):
        cut = generator.randrange(start, len(text))
        noise = generator.choice(["", "\n", " ", "\x00", "?"])
        garbled = text[:cut] + noise + text[cut + generator.choice([0, 1, 5, len(text)]) :]
        assert system.read_listing(Reply(garbled), [id]).get(id) != GONE, garbled


@pytest.mark.parametrize("kind", SYSTEMS)
def test_a_time_limit_that_cannot_be_read_is_no_limit(kind):
    for text in ("", "0", "soon", "nan", "inf", "-1", "1e3", "1:2:3:4:5", "UNLIMITED", "INFINITY", "²"):
        assert SYSTEMS[kind].seconds(text) is None, text
