"""A load balancer submits a batch job for each question, so a server is asked for its sizes only once."""

import json
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import pytest
from systems import single

from orchestrator import Campaign
from simulators import Model, RunInterruptedError, UMBridge, UnreachableError

pytest.importorskip("requests")


class Summing(BaseHTTPRequestHandler):
    """Gives the sum of its first input vector."""

    def do_POST(self):
        vectors = json.loads(self.rfile.read(int(self.headers["Content-Length"]))).get("input")
        self.server.asked.append(self.path)
        status = self.server.statuses.get(self.path, 200)
        if self.path == "/InputSizes":
            answer = {"inputSizes": self.server.sizes}
        elif list(map(len, vectors)) == self.server.sizes:
            answer = {"output": [[sum(vectors[0])]]}
        else:
            status = 400
            answer = {"error": {"type": "InvalidInput", "message": "Wrong sizes."}}
        self.send_response(status)
        self.end_headers()
        self.wfile.write(json.dumps(answer).encode())

    def log_message(self, *arguments):
        pass


@pytest.fixture
def server(monkeypatch):
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    with HTTPServer(("127.0.0.1", 0), Summing) as server:
        vars(server).update(asked=[], sizes=[1], statuses={}, url=f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


@pytest.mark.slow
@pytest.mark.parametrize(("where", "isolate"), [("inline", True), ("dask", True), ("dask", False)])
def test_a_driver_asks_once(tmp_path, server, request, where, isolate):
    venue = {"inline": True} if where == "inline" else {"client": request.getfixturevalue("client")}
    runs = Campaign(single(UMBridge(server.url), isolate=isolate), tmp_path, initial=4).run(3, **venue).runs("f")
    assert runs.y.values.tolist() == runs.x.values.tolist()
    assert server.asked == ["/InputSizes"] + ["/Evaluate"] * 3


def test_it_is_asked_again_once_it_wants_other_sizes(server):
    model = Model("f", UMBridge(server.url), ["a", "b", "c"], ["y"])
    server.sizes = [1, 2]
    assert [model.run({"a": a, "b": 20, "c": 300})["y"] for a in (1, 2)] == [1, 2]
    server.sizes = [2, 1]
    assert model.run({"a": 1, "b": 20, "c": 300})["y"] == 21 and server.asked.count("/InputSizes") == 2


def test_a_server_that_goes_is_unreachable_until_it_is_seen_to_be_lost_in_a_run(server):
    model = Model("f", UMBridge(server.url), ["x"], ["y"])
    model.run({"x": 1})
    server.statuses = {"/Evaluate": 502}
    kinds = []
    for _ in range(3):
        with pytest.raises(RunInterruptedError) as caught:
            model.run({"x": 1})
        kinds.append(caught.type)
    assert kinds == [UnreachableError, RunInterruptedError, RunInterruptedError]
