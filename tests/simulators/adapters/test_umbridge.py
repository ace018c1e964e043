import socket
import subprocess
import sys

import pytest
from processes import free_port, wait_until

from simulators import Model, SimulatorError, System, UMBridge, Variable

pytest.importorskip("umbridge")

SERVER = """
import functools, sys, umbridge
from aiohttp import web

web.run_app = functools.partial(web.run_app, host="127.0.0.1")  # umbridge has no option for the interface

class Forward(umbridge.Model):
    def get_input_sizes(self, config): return [1, 2]
    def get_output_sizes(self, config): return [2]
    def supports_evaluate(self): return True
    def __call__(self, vectors, config):
        (a,), (b, c) = vectors
        return [[a - b, config["gain"] * c]]

umbridge.serve_models([Forward("forward")], int(sys.argv[1]))
"""


def test_a_real_server_is_called_with_vectors_in_order():
    port = free_port()
    adapter = UMBridge(f"http://127.0.0.1:{port}", config={"gain": 10})
    model = Model("m", adapter, ["a", "b", "c"], ["y", "z"])
    with pytest.raises(SimulatorError, match="No UM-Bridge server"):
        model.run({"a": 5, "b": 2, "c": 1})

    def listening():
        with socket.socket() as probe:
            return probe.connect_ex(("127.0.0.1", port)) == 0

    with subprocess.Popen([sys.executable, "-c", SERVER, str(port)]) as server:
        try:
            wait_until(listening)
            assert model.run({"c": 1, "b": 2, "a": 5}) == {"a": 5, "b": 2, "c": 1, "y": 3, "z": 10}
            assert model.without(["a"], {"a": 7}).run({"b": 2, "c": 1})["y"] == 5
            with pytest.raises(SimulatorError, match="takes 3 inputs"):
                Model("m", adapter, ["a"], ["y", "z"]).run({"a": 1})
            models = [Model("f", lambda a: [2, 3], outputs=["w"]), Model("m", adapter, ["a", "w"], ["y"])]
            system = System({"a": (0, 9)}, models, variables={"w": Variable(dims="i"), "y": Variable(dims="j")})
            assert system.evaluate({"a": [5]}).y.values.tolist() == [[3, 30]]
        finally:
            server.kill()
