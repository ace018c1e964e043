"""Large inputs are linked into a run's folder, and not copied."""

import os
import pickle
import shutil
from dataclasses import replace

import pytest
from commands import linkgasp
from systems import single

from orchestrator import Campaign, CampaignError
from orchestrator._running import Job, execute
from simulators import Command, DefinitionError, Model, SimulatorError

MEGABYTE = 2**20


@pytest.fixture
def home(tmp_path):
    (tmp_path / "home/case/constant").mkdir(parents=True)
    for name, text in {"mesh.bin": "3", "case/constant/points": "4", "case/deck": "old", "case/out": "y = 99"}.items():
        (tmp_path / "home" / name).write_text(text)
    return tmp_path / "home"


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def model(home, script, **options):
    return Model("f", Command(["sh", "-c", f"{script} # {{x}}"], home=home, **options), ["x"], ["y"])


def disk_use(folder):
    return sum(path.lstat().st_blocks * 512 for path in folder.rglob("*"))


@pytest.mark.slow
@pytest.mark.parametrize("where", ["inline", "dask"])
def test_eight_runs_with_a_20_mb_mesh_take_under_1_mb(home, where, request):
    (home / "mesh.bin").write_bytes(os.urandom(20 * MEGABYTE))
    (home / "f.sh").write_text('echo "y = $(wc -c < "$2")"')
    system = single(Command("sh f.sh {x} mesh.bin", link=["mesh.bin"], home=home))
    venue = {"inline": True} if where == "inline" else {"client": request.getfixturevalue("client")}
    runs = Campaign(system, home / "c", initial=8).run(8, **venue).runs("f")
    assert runs.y.values.tolist() == [20 * MEGABYTE] * 8 and disk_use(home / "c") < MEGABYTE


def test_the_key_link_works_in_a_campaign_file(home):
    (home / "c.toml").write_text(
        'inputs.x = [0, 1]\n[models.f]\ncommand = ["sh", "-c", "test -L mesh.bin && cat mesh.bin # {x}"]\n'
        'link = ["mesh.bin"]\ninputs = "x"\noutputs = "y"'
    )
    assert "y=3" in linkgasp("check", "c.toml", cwd=home).stdout


def test_what_a_run_does_within_a_linked_folder_stays_in_the_run(home, tmp_path):
    (home / "deck.in").write_text("{x}")
    before = contents(home)
    script = "cd case; echo y = $(cat deck)$(cat constant/points) >> out; touch log; rm -r constant"
    options = {"templates": {"case/deck": "deck.in"}, "output": "case/out", "link": ["case", home / "mesh.bin"]}
    (folder := tmp_path / "run").mkdir()
    assert model(home, script, clean=True, **options).run({"x": 0.5}, folder)["y"] == 0.54
    assert contents(home) == before and sorted(os.listdir(folder)) == ["stderr.log", "stdout.log"]


@pytest.mark.parametrize(
    "options", [{"files": ["case"], "link": ["case/constant"]}, {"files": ["case/deck", "case/out"], "link": ["case"]}]
)
def test_the_inner_of_files_and_link_decides(home, tmp_path, options):
    before = contents(home)
    mixed = model(home, "echo more >> case/deck; test -L case/constant/points && cat case/constant/points", **options)
    assert mixed.run({"x": 0})["y"] == 4 and contents(home) == before
    assert mixed.digest() == Model("f", Command(mixed.adapter.arguments, files=["case"], home=home), "x", "y").digest()


@pytest.mark.parametrize("status", [0, 1])
def test_a_program_that_writes_through_a_link_gives_no_result(home, status):
    writer = model(home, f"echo 1 >> mesh.bin; echo y = 1; exit {status}", link=["mesh.bin"])
    with pytest.raises(SimulatorError, match="mesh.bin is linked.*original has been altered"):
        writer.run({"x": 0})
    campaign = Campaign(single(writer.adapter), home / "c")
    with pytest.raises(CampaignError, match="not charged.*mesh.bin is linked.*list it under files"):
        campaign.run(2, inline=True)
    assert campaign.status()["runs"] == 0


@pytest.mark.slow
@pytest.mark.parametrize("key", ["link", "files"])
def test_a_change_under_a_driver_stops_it_and_litter_does_not(home, key):
    def edit(campaign):
        runs = campaign.status()["runs"]
        (home / "case/.DS_Store").write_text(str(runs))
        os.utime(home / "case/deck")
        if runs == 2:
            (home / "case/constant/points").write_text("5")

    system = single(model(home, "echo y = {x}", **{key: ["case"]}).adapter)
    with pytest.raises(CampaignError, match="not charged.*/case.* was changed"):
        Campaign(system, home / "c", initial=4).run(3, inline=True, until=edit)
    assert Campaign.open(home / "c").status()["runs"] == 2
    assert Campaign(system, home / "c").run(3, inline=True).status()["models"]["f"]["changed"]


@pytest.mark.parametrize(("key", "name"), [("files", "case"), ("files", "."), ("link", "case")])
def test_a_file_that_is_added_under_a_driver_stops_nothing_and_reaches_no_run(home, tmp_path, key, name):
    def save_notes(campaign):
        if campaign.status()["runs"]:
            (home / "case/plots").mkdir(exist_ok=True)
            for file in ("case/notes.txt", "case/constant/more", "case/plots/first"):
                (home / file).write_text(str(campaign.status()["runs"]))

    system = single(model(home, "echo y = $(find -L case -type f | wc -l)", **{key: [name]}).adapter)
    campaign = Campaign(system, tmp_path / "c", initial=4).run(3, inline=True, until=save_notes)
    assert campaign.runs("f").y.values.tolist() == [3, 3, 3] and not campaign.status()["models"]["f"]["changed"]
    resumed = Campaign(system, tmp_path / "c").run(4, inline=True)
    assert resumed.runs("f").y.values[-1] == 6 and resumed.status()["models"]["f"]["changed"]


@pytest.mark.skipif(not os.path.exists("/proc/self/io"), reason="only Linux counts the bytes that a process reads")
def test_a_run_does_not_read_a_linked_file_to_know_it(home, monkeypatch):
    os.truncate(home / "mesh.bin", 40 * MEGABYTE)
    bytes_read_by_parent = model(home, "sed -n s/rchar/y/p /proc/$PPID/io", link=["mesh.bin"])
    monkeypatch.setattr("tempfile.tempdir", str(home))
    job = Job.of(bytes_read_by_parent, "id", home).at("run", {"x": 0.5})
    assert execute(job).outcome.outputs["y"] < 20 * MEGABYTE


def far_from_home(home, monkeypatch, **options):
    """A job as a worker on another host gets it, once the files that it could not see have been put in."""
    (home / "f.sh").write_text("cat case/constant/points")
    command = Command("sh f.sh {x}", home=home, **options)
    job = Job.of(Model("f", command, ["x"], ["y"]).pinned(), "id", home / "c")
    job = job.with_files_bundled("f", [str(home / "f.sh")])
    (home / "f.sh").unlink()
    monkeypatch.setattr("tempfile.tempdir", str(home.parent))
    return replace(job, host="elsewhere").at("run", {"x": 0.5})


def test_a_linked_file_is_never_sent_and_a_worker_must_see_it(home, monkeypatch):
    (home / "case/constant/mesh").write_bytes(os.urandom(MEGABYTE))
    job = far_from_home(home, monkeypatch, files=["case"], link=["case/constant"])
    assert len(pickle.dumps(job)) < MEGABYTE / 50
    assert execute(job).outcome.outputs == {"y": 4}
    (home / "case/constant/points").write_text("55")
    assert "has another version of the linked file" in execute(job.at("second", {"x": 0})).outcome.reason
    shutil.rmtree(home / "case")
    assert f"cannot see the linked file {home}/case/constant" in execute(job.at("third", {"x": 0})).outcome.reason


def test_files_too_large_to_send_point_to_link(home, monkeypatch):
    os.truncate(home / "mesh.bin", 65 * MEGABYTE)
    with pytest.raises(CampaignError, match="over the 64 MB.*under link"):
        far_from_home(home, monkeypatch, files=["mesh.bin"])


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"link": ["absent"]}, "no file"),
        ({"link": [".."]}, "gives no name"),
        ({"link": ["mesh.bin"], "files": ["./mesh.bin"]}, "in both files and link"),
        ({"link": ["mesh.bin"], "output": "mesh.bin"}, "each run writes a file of that name"),
        ({"link": ["mesh.bin"], "templates": {"mesh.bin": "case/deck"}}, "each run writes a file of that name"),
        ({"link": ["mesh.bin", "../mesh.bin"]}, "would both be linked"),
    ],
)
def test_links_that_cannot_work_are_refused(home, options, message):
    with pytest.raises(DefinitionError, match=message):
        model(home, "true", **options)
