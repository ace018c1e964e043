import json
import socket
import sys
import threading

import psutil
import pytest
from processes import free_port, wait_until

from orchestrator import Campaign, CampaignError
from simulators import Model, SimulatorError, System, UMBridge, UnreachableError, Variable

pytest.importorskip("umbridge")

SERVER = """
import functools, sys, time, umbridge
from aiohttp import web

web.run_app = functools.partial(web.run_app, host="127.0.0.1")  # umbridge has no option for the interface

class Forward(umbridge.Model):
    def get_input_sizes(self, config): return [1, 2]
    def get_output_sizes(self, config): return [2]
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        (a,), (b, c) = vectors
        return [[a - b, config["gain"] * c]] if a >= 0 else [[1]] if b else 1 / 0

class Slow(Forward):
    def get_input_sizes(self, config): return [1]
    def get_output_sizes(self, config): return [1]
    def __call__(self, vectors, config):
        time.sleep(config["seconds"])
        return vectors

umbridge.serve_models([Forward("forward"), Slow("slow")], int(sys.argv[1]))
"""


class Server:
    def __init__(self, spawn):
        self.spawn, self.port = spawn, free_port()
        self.url = f"http://127.0.0.1:{self.port}"

    def start(self):
        def listening():
            with socket.socket() as probe:
                return probe.connect_ex(("127.0.0.1", self.port)) == 0

        self.process = self.spawn(sys.executable, "-c", SERVER, self.port)
        wait_until(listening)
        return self

    def system(self, names, seconds, **options):
        adapter = UMBridge(self.url, name="slow", config={"seconds": seconds})
        return System({"x": (0, 1)}, [Model(name, adapter, ["x"], [f"of_{name}"], **options) for name in names])


def test_a_real_server_is_called_with_vectors_in_order(spawn):
    adapter = UMBridge((server := Server(spawn)).url, config={"gain": 10})
    model = Model("m", adapter, ["a", "b", "c"], ["y", "z"])
    with pytest.raises(UnreachableError, match="No UM-Bridge server.*refused"):
        model.run({"a": 5, "b": 2, "c": 1})
    server.start()
    assert model.run({"c": 1, "b": 2, "a": 5}) == {"a": 5, "b": 2, "c": 1, "y": 3, "z": 10}
    assert model.without(["a"], {"a": 7}).run({"b": 2, "c": 1})["y"] == 5
    with pytest.raises(SimulatorError, match="takes 3 inputs"):
        Model("m", adapter, ["a"], ["y", "z"]).run({"a": 1})
    models = [Model("f", lambda a: [2, 3], outputs=["w"]), Model("m", adapter, ["a", "w"], ["y"])]
    system = System({"a": (0, 9)}, models, variables={"w": Variable(dims="i"), "y": Variable(dims="j")})
    assert system.evaluate({"a": [5]}).y.values.tolist() == [[3, 30]]


def test_errors_are_in_the_servers_own_words(spawn):
    url = Server(spawn).start().url
    for name, b, words in (
        ("froward", 1, "ModelNotFound.*froward"),
        ("forward", 1, "InvalidOutput: Output vector 0 has invalid length"),
        ("forward", 0, "HTTP 500: .*Server got itself in trouble"),
    ):
        with pytest.raises(SimulatorError, match=words):
            Model("m", UMBridge(url, name=name), ["a", "b", "c"], ["y", "z"]).run({"a": -1, "b": b, "c": 1})


@pytest.mark.slow
@pytest.mark.parametrize(("parallel", "most"), [(None, 1), (3, 3)])
def test_models_on_one_server_take_turns_unless_told_otherwise(tmp_path, spawn, client, parallel, most):
    system = Server(spawn).start().system("fg", 0.3, parallel=parallel)
    campaign, flying, peak = Campaign(system, tmp_path, initial=3).run(6, client), 0, 0
    for line in (tmp_path / "journal.jsonl").read_text().splitlines():
        peak = max(peak, flying := flying + {"proposed": 1, "finished": -1}.get(json.loads(line).get("event"), 0))
    assert campaign.runs().status.values.tolist() == ["ok"] * 6 and peak == most


@pytest.mark.slow
def test_a_server_that_is_away_or_dies_costs_nothing(tmp_path, spawn, caplog):
    campaign = Campaign((server := Server(spawn)).system("f", 1), tmp_path, initial=3)
    with pytest.raises(CampaignError, match="not charged. No UM-Bridge server answers"):
        campaign.run(2, inline=True, retries=1)
    assert campaign.runs().status.values.tolist() == ["pending"]

    def crash():
        wait_until(lambda: "finished in" in caplog.text)
        wait_until(lambda: is_serving(server.process.pid))
        server.process.kill(), server.process.wait(), server.start()

    def is_serving(pid):
        return any(each.status == psutil.CONN_ESTABLISHED for each in psutil.Process(pid).net_connections())

    server.start(), caplog.set_level("INFO", "linkgasp")
    (crashing := threading.Thread(target=crash)).start()
    assert campaign.run(2, inline=True).runs().status.values.tolist() == ["ok"] * 2
    crashing.join()
    assert "at no charge" in caplog.text.split("finished in")[1]
