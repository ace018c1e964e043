"""A user's program, written against release 0.1. Run it in an empty folder. Never edit it."""

import math
import sys
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import emulation
import simulators
from emulation import GaSP, LinkedGaSP, Node
from orchestrator import Campaign, CampaignError, Proposal, Situation, plots
from simulators import Command, Input, Model, PythonFunction, System


def close(value, expected, tolerance):
    assert np.allclose(value, expected, rtol=0, atol=tolerance), (value, expected)


# A system, and what it says of itself.
first = Model("first", PythonFunction(lambda x, gain: gain * math.sin(x)), ["x"], ["w"], constants={"gain": 2}, cost=2)
second = Model("second", lambda w, k: w + math.log(k), outputs=["y"], isolate=False)
system = System({"x": (0, 2), "k": Input(0.1, 10, log=True, unit="m")}, [second, first], ["y"])
assert list(system.models) == ["first", "second"] and system.producers == {"w": "first", "y": "second"}
assert system.variables == ("x", "k", "y", "w") and system.upstream("second") == ["first"]
assert (system.outputs, system.guesses, system.loop) == (("y",), {}, None)
assert (first.inputs, first.outputs, first.cost, first.timeout, first.threads) == (("x",), ("w",), 2, None, 1)
assert isinstance(second.adapter, PythonFunction) and isinstance(second.adapter, simulators.Adapter)
assert System.described(system.describe()).describe() == system.describe()
close(system.centre["k"], 1, 1e-12)
assert Model("echo", Command([sys.executable, "-c", "print('y =', {x})"]), ["x"], ["y"]).run({"x": 3})["y"] == 3
assert simulators.parse_number("1.5D+01") == 15 and "satellite" in simulators.systems()
loop = System(
    {"x": (0, 1)},
    [Model("f", lambda x, b: x + b / 2, outputs=["a"]), Model("g", lambda a: a / 2, outputs=["b"])],
    ["a"],
    guesses={"b": 0},
)
close(loop.evaluate({"x": [0.75]}).a, 1, 1e-8)
assert isinstance(loop.rank_links(4)[0], simulators.Link) and type(loop.cut(["b"])) is System
assert 0 < loop.difference(loop.cut(["b"]), 8)["a"] < 0.2

# A campaign: run, resume, ask and tell, import.
campaign = Campaign(system, "runs", 6, 1, "integrated", "matern-2.5", emulators={"second": {"trend": "linear"}})
campaign.run(14, None, None, True, retries=1, progress=False)
campaign = Campaign(system, "runs").run(budget=16, inline=True)
settings = {
    "initial": 6,
    "seed": 1,
    "rule": "integrated",
    "costs": "declared",
    "covariances": True,
    "kernel": "matern-2.5",
    "trend": "constant",
    "nugget": None,
    "form": "product",
    "prior": "jointly-robust",
    "emulators": {"second": {"trend": "linear"}},
    "polish": True,
    "calibrate": True,
}
assert {key: campaign.settings[key] for key in settings} == settings
a, b, c = campaign.ask(3, models=["first"])
assert isinstance(a, Proposal) and campaign.pending == [a, b, c]
campaign.tell(a, 2 * math.sin(a.inputs["x"]), seconds=1.0)
assert campaign.tell_table({"run": [b.id], "w": [2 * math.sin(b.inputs["x"])]}) == 1
campaign.withdraw(c.id)
assert campaign.add_runs("second", {"w": [1.0], "k": [1.0], "y": [1.0]}) == {"second": 1}
status = campaign.status()
assert (status["state"], status["reason"], status["runs"], status["budget"]) == ("stopped", "budget", 18, 16)
assert status["models"]["second"]["imported"] == 1 and status["errors"]["y"] < 0.01
assert {"directory", "message", "cost", "interruptions", "errors_over", "seconds_left", "dashboard"} <= status.keys()
assert {"ok", "failed", "running", "pending", "elsewhere", "share"} <= status["models"]["first"].keys()
assert {"model", "x", "status", "origin", "started", "seconds", "reason"} <= campaign.runs().keys()
assert campaign.system_runs().sizes["run"] == 6 and campaign.history().error.dims == ("step", "output")
assert campaign.directory == Path("runs").absolute() and campaign.id == Campaign.open("runs").id
try:
    campaign.tell(99, 1.0)
except CampaignError:
    pass
else:
    raise AssertionError("an unknown run was accepted")


def rightmost(situation):
    assert isinstance(situation, Situation) and situation.errors.keys() == situation.spreads.keys() == {"y"}
    assert isinstance(situation.known["y"], emulation.Propagated) and situation.shares.keys() == {"f"}
    return lambda values, known: {"f": values["x"]}


square = System({"x": (0, 1)}, [Model("f", lambda x: x * x, outputs=["y"])])
assert Campaign(square, "own", 3, rule=rightmost).run(4, inline=True).runs("f").x[-1] == 1

# The emulator, and questions put to it.
campaign.emulator.save("emulator.nc")
emulator, point = LinkedGaSP.load("emulator.nc"), {"x": [1.0], "k": [2.0]}
predicted = emulator.predict(point)
close(predicted.y, 2 * math.sin(1) + math.log(2), 0.01)
close(emulator.decompose(point).y.sum(), predicted.y_variance, 1e-12)
close(emulator.sample(point, 200, seed=1).y.mean(), predicted.y, 0.01)
close(campaign.composite().predict(point).y, predicted.y, 1)
assert (emulator.inputs, emulator.outputs, emulator.domain["k"]) == (("x", "k"), ("y",), (0.1, 10))
assert emulator.producer("y").logged == ("k",) and emulator.obstacle("y") is None and emulator.covariances
close(emulator.nodes["second"].columns({"w": [1.0], "k": [math.e]}), [[1, 1]], 1e-12)
close(emulator.law("k").median(), 1, 1e-12)
truth = system.evaluate({"x": np.linspace(0.1, 1.9, 9), "k": np.geomspace(0.2, 9, 9)})
assert emulation.validate(emulator, truth).nrmsep < 0.01 and emulation.leave_one_out(emulator).runs.size == 2
close(emulation.propagate_uncertainty(emulator, {"k": 1.0}, samples=256)["mean"], 1 - math.cos(2), 0.01)
close(emulation.sobol_indices(emulator, samples=256).first_order.sum(), 1, 0.05)
assert 0 < emulation.history_match(emulator, {"y": 1.0}, error={"y": 0.1}, samples=256).plausible.mean() < 0.5
for draw in (plots.graph, plots.convergence, plots.allocation):
    assert draw(campaign, Figure().subplots()).figure
assert plots.design(campaign, "second", Figure().subplots(), x="k").get_xscale() == "log"
assert plots.profile(emulator, "k", Figure().subplots(), at={"x": 1}).get_xscale() == "log"

# GaSPs with no campaign.
x = np.linspace(1, 3, 9)
gp = GaSP.fit(np.log(x), np.sin(x), "matern-2.5", "constant", None, None, names=["x"])
moments = gp.propagate([[0.5]], [[1e-4]])
assert isinstance(moments, emulation.Moments) and isinstance(gp.predict([0.5]), emulation.Prediction)
close(moments.mean, math.sin(math.exp(0.5)), 0.01)
again = GaSP(x=gp.x, y=gp.y, names=gp.names, **gp.parameters())
by_hand = LinkedGaSP([Node("f", ["x"], {"y": again}, logged=["x"])], domain={"x": (1, 3)})
fitted = by_hand.with_nodes(Node.fit("f", {"x": x, "y": np.sin(x)}, ["x"], ["y"], logged=["x"], kernel="matern-2.5"))
close([linked.predict({"x": 2}).y.item() for linked in (by_hand, fitted)], math.sin(2), 1e-3)
print("It still runs.")
