import json
import socket
import sys
import threading
from itertools import accumulate

import pytest
from processes import Spawner, free_port, wait_until

from orchestrator import Campaign, CampaignError
from simulators import Model, SimulatorError, System, UMBridge, UnreachableError, Variable

pytest.importorskip("umbridge")

SERVER = """
import functools, os, pathlib, sys, time, umbridge
from aiohttp import web

web.run_app = functools.partial(web.run_app, host="127.0.0.1")  # umbridge has no option for the interface

class Forward(umbridge.Model):
    def get_input_sizes(self, config): return [1, 2]
    def get_output_sizes(self, config): return [2]
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        (a,), (b, c) = vectors
        return [[a - b, config["gain"] * c]] if a >= 0 else [[1]] if b else 1 / 0

class Echo(Forward):
    def get_input_sizes(self, config): return [1]
    def get_output_sizes(self, config): return [1]
    def __call__(self, vectors, config):
        events = lambda kind: pathlib.Path(config["journal"]).read_text().count(f'"event":"{kind}"')
        while events("proposed") < config.get("answer_once_proposed", 0):
            time.sleep(0.01)
        if "die-in-second-run" in sys.argv and events("finished"):
            os._exit(1)
        return vectors

umbridge.serve_models([Forward("forward"), Echo("echo")], int(sys.argv[1]))
"""


class Server:
    def __init__(self, spawn):
        self.spawn, self.port = spawn, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self, *options):
        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        self.process = self.spawn(sys.executable, "-c", SERVER, self.port, *options)
        wait_until(listening)
        return self

    def system(self, names, folder, config=None, **options):
        """Models that echo their input. The server follows the campaign in `folder` by its journal."""
        adapter = UMBridge(self.url, name="echo", config={"journal": str(folder / "journal.jsonl")} | (config or {}))
        return System({"x": (0, 1)}, [Model(name, adapter, ["x"], [f"of_{name}"], **options) for name in names])


@pytest.fixture(scope="module")
def server():
    spawner = Spawner()
    yield Server(spawner).start()
    spawner.close()


def test_a_port_with_no_server_is_unreachable():
    with socket.socket() as silent:
        silent.bind(("127.0.0.1", 0))
        model = Model("m", UMBridge(f"http://127.0.0.1:{silent.getsockname()[1]}"), ["a"], ["y"])
        with pytest.raises(UnreachableError, match="No UM-Bridge server.*refused"):
            model.run({"a": 5})


def test_a_real_server_is_called_with_vectors_in_order(server):
    adapter = UMBridge(server.url, config={"gain": 10})
    model = Model("m", adapter, ["a", "b", "c"], ["y", "z"])
    assert model.run({"c": 1, "b": 2, "a": 5}) == {"a": 5, "b": 2, "c": 1, "y": 3, "z": 10}
    assert model.without(["a"], {"a": 7}).run({"b": 2, "c": 1})["y"] == 5
    with pytest.raises(SimulatorError, match="takes 3 inputs"):
        Model("m", adapter, ["a"], ["y", "z"]).run({"a": 1})
    models = [Model("f", lambda a: [2, 3], outputs=["w"]), Model("m", adapter, ["a", "w"], ["y"])]
    system = System({"a": (0, 9)}, models, variables={"w": Variable(dims="i"), "y": Variable(dims="j")})
    assert system.evaluate({"a": [5]}).y.values.tolist() == [[3, 30]]


def test_errors_are_in_the_servers_own_words(server):
    for name, b, words in (
        ("froward", 1, "ModelNotFound.*froward"),
        ("forward", 1, "InvalidOutput: Output vector 0 has invalid length"),
        ("forward", 0, "HTTP 500: .*Server got itself in trouble"),
    ):
        with pytest.raises(SimulatorError, match=words):
            Model("m", UMBridge(server.url, name=name), ["a", "b", "c"], ["y", "z"]).run({"a": -1, "b": b, "c": 1})


@pytest.mark.slow
@pytest.mark.parametrize(("parallel", "most"), [(None, 1), (3, 3)])
def test_models_on_one_server_take_turns_unless_told_otherwise(tmp_path, server, client, parallel, most):
    system = server.system("fg", tmp_path, {"answer_once_proposed": most}, parallel=parallel)
    campaign = Campaign(system, tmp_path, initial=3).run(6, client)
    events = [json.loads(line).get("event") for line in (tmp_path / "journal.jsonl").read_text().splitlines()]
    peak = max(accumulate({"proposed": 1, "finished": -1}.get(event, 0) for event in events))
    assert campaign.runs().status.values.tolist() == ["ok"] * 6 and peak == most


@pytest.mark.slow
def test_a_server_that_is_away_or_dies_costs_nothing(tmp_path, spawn, caplog):
    server = Server(spawn)
    campaign = Campaign(server.system("f", tmp_path), tmp_path, initial=3)
    with pytest.raises(CampaignError, match="not charged. No UM-Bridge server answers"):
        campaign.run(2, inline=True, retries=1)
    assert campaign.runs().status.values.tolist() == ["pending"]

    def restart():
        server.process.wait()
        server.start()

    server.start("die-in-second-run")
    caplog.set_level("INFO", "linkgasp")
    restarting = threading.Thread(target=restart, daemon=True)
    restarting.start()
    assert campaign.run(2, inline=True).runs().status.values.tolist() == ["ok"] * 2
    restarting.join()
    assert "at no charge" in caplog.text.split("finished in")[1]
