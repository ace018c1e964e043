"""A user's program, written against release 0.2. Run it in an empty folder. Never edit it."""

import json
import math
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import emulation
from emulation import Encoding, FieldGaSP, GaSP, LinkedGaSP, Node
from orchestrator import Amendment, Campaign, plots
from simulators import Choice, Command, Input, Model, PythonFunction, System, UMBridge, Variable


def close(value, expected, tolerance):
    assert np.allclose(value, expected, rtol=0, atol=tolerance), (value, expected)


def axes():
    return Figure().subplots()


# Choices, integers, scales, constraints and a field.
def warming(x, n, fuel):
    return [math.exp(x * year / 4 + n / 10 + (fuel == "coal") / 5) for year in range(5)]


def study(high=1):
    return System(
        {"x": (0, high), "n": Input(1, 3, integer=True), "fuel": Choice(["gas", "coal"])},
        [Model("climate", warming, outputs=["T"], cores=1, parallel=2), Model("harm", lambda T: T[4], outputs=["y"])],
        variables={"T": Variable(scale="log", unit="K", dims=["year"], coords=range(2020, 2025))},
        constraints=['fuel != "coal" or n < 3'],
    )


system = study()
assert system.allows({"x": [0.5, 0.5], "n": [2, 3], "fuel": ["coal", "coal"]}).tolist() == [True, False]
assert system.unit_of("T") == "K" and list(system.fields) == ["T"] and system.inputs["fuel"].is_text
assert list(system.ancestors("harm")) == ["climate"] and system.declared["T"].scale == "log"
campaign = Campaign(system, "runs", initial=10, kernel="matern-2.5").run(24, inline=True)
emulator, point = campaign.emulator, {"x": [0.5], "n": [2], "fuel": ["gas"]}
predicted = emulator.predict(point, outputs=["T", "y"], interval=0.9, noise=True)
close(predicted["T"].sel(year=2024), math.exp(0.7), 0.02)
close(emulator.predict_arrays(point)["y"], math.exp(0.7), 0.02)
close(emulator.gradient(point).y.sel(input="x"), math.exp(0.7), 0.2)
assert predicted.y_low < predicted.y < predicted.y_high and predicted["T"].attrs["units"] == "K"
assert isinstance(emulator["T"], FieldGaSP) and isinstance(emulator["y"], GaSP) and emulator["T"].grid.size == 5
assert "T[0]" in emulator.nodes["climate"].gasps and emulator.nodes["climate"].fields["T"] is emulator["T"]
assert emulator.encoding("T").scale == "log" and emulator.choices == {"fuel": ("gas", "coal")}
assert emulator.region.allows(emulator.region.at(emulator.region.spread(8, np.random.default_rng(0)))).all()
assert plots.field(emulator, "T", axes()).figure and plots.inputs(campaign, "climate", axes()).figure
sections = campaign.validate(system.evaluate(system.feasible(12)), folds=0)
assert (sections["test"].nrmsep < 0.05).all() and campaign.outliers().sizes["outlier"] == 0

# Changing the study.
campaign.exclude([0], "a trial")
assert campaign.runs().status[0] == "excluded"
campaign.include([0])
shown = []
campaign.amend(study(high=2), replace=["harm"], show=shown.append)
assert isinstance(shown[0], Amendment) and shown[0].set_aside["harm"] >= 10 and shown[0].kept["climate"] >= 10
assert len(campaign.status()["amendments"]) == 1 and campaign.system.inputs["x"].high == 2
campaign.limit(budget=40)
assert campaign.status()["budget"] == 40 and campaign.stop() is False
assert {"run", "model"} <= set(campaign.table_of(campaign.ask(2)).variables)

# A loop.
loop = System(
    {"x": (0, 1)},
    [Model("f", lambda x, b: x + b / 2, outputs=["a"]), Model("g", lambda a: a / 2, outputs=["b"])],
    ["a"],
    guesses={"b": 0.3},
)
solved = Campaign(loop, "loop", kernel="matern-2.5").run(18, inline=True).emulator
close(solved.predict({"x": [0.75]}).a, 1, 0.01)
close(emulation.examine_loops(solved, {"x": [0.5]}).gain, 0.25, 0.3)
solution = solved.propagate({"x": np.array([0.75])})["a"].solutions[-1]
assert list(solved.loops[0].models) == list(loop.loops[0]) == ["f", "g"]
assert solution.found.all() and solution.gain.shape == (1,) and solution.values.keys() == {"a", "b"}


# Goals, a rule that looks at one, and the questions.
def where_in_doubt(situation):
    assert situation.goal.kind == "threshold" and situation.goal.spec["threshold"] == {"y": 0.25}
    assert situation.goal.variables(situation.emulator) == ["y"] and situation.noise == {}
    return lambda values, known: situation.by_model(known)


square = System({"x": (0, 1)}, [Model("f", lambda x: x * x, outputs=["y"])])
aimed = Campaign(square, "aimed", rule=where_in_doubt, kernel="matern-2.5")
aimed.run(9, inline=True, goal={"threshold": {"y": 0.25}})
assert aimed.goal == {"threshold": {"y": 0.25}} and aimed.status()["answer"]["error"] < 0.1
chance = aimed.answer(samples=1024)
close(chance.probability, 0.5, 0.05)
assert plots.exceedance(chance, axes()).figure and plots.answer(aimed, axes()).figure
best = emulation.optimise(aimed.emulator, "y - x", subject_to=["x <= 0.4"], samples=256, confirm=square)
close([best.x, best.optimum, best.optimum_real], [0.4, -0.24, -0.24], 0.01)
close(emulation.infer(aimed.emulator, {"y": 0.25}, error={"y": 0.01}, draws=10).x.mean(), 0.5, 0.02)
close(emulation.sample_functions(aimed.emulator, {"x": [0.3]}, 20).y.mean(), 0.09, 0.01)
assert emulation.cross_validate(aimed.emulator, folds=3).nrmsep < 0.1 and not emulation.better_scales(solved)

# Emulators with no campaign.
x = np.linspace(0, 1, 12)
log = Encoding("log")
close(log.decode(log.encode([2.0], "y")), 2, 1e-12)
close(log.moments(np.zeros(1), np.ones(1))[0], math.exp(0.5), 1e-12)
gp = GaSP.fit(x, np.sin(3 * x), "auto", nugget="auto", form="auto").calibrated(surprises=[0.5, -1.0])
assert not (gp.flat or gp.noisy or gp.stochastic or gp.in_cells) and gp.can_leave_out
close(gp.tangent(np.array([[0.5]]), [0])[1], 3 * math.cos(1.5), 0.01)
assert gp.expecting([0.45]).predict([0.45]).variance <= gp.predict([0.45]).variance
series = np.sin(np.outer(x, np.arange(1, 5)))
field = FieldGaSP.fit(x, series, components=3)
close(field.predict([0.5]).mean, np.sin(np.arange(1, 5) / 2), 0.01)
assert len(field.surprises(x[:1, None] + 0.04, series[:1])) == len(field.gasps) and len(field.leading) <= 3
reader = Node.fit("g", {"s": series, "y": series[:, 0]}, ["s"], ["y"], readings={"s": field.components.first(2)})
linked = LinkedGaSP([Node("f", ["x"], {"s": field}), reader], domain={"x": (0, 1)}, constraints=["x < 0.9"])
close(linked.predict({"x": [0.5]}).y, math.sin(0.5), 0.02)

# The attributes that instances have, beyond those of their classes.
instances = [system, system.models["climate"], campaign, emulator, Command(["true"]), PythonFunction(warming)]
instances.append(UMBridge("http://127.0.0.1:4242"))
for name, attributes in json.loads(Path(__file__).with_name("attributes.json").read_text()).items():
    (instance,) = (each for each in instances if type(each).__name__ == name)
    assert all(hasattr(instance, attribute) for attribute in attributes), name
print("It still runs.")
