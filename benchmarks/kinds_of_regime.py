"""The cases of kinds.py in which an output jumps between regimes."""

import functools
import math

import numpy as np
from common import campaign, truth

from simulators import Model, System, Variable

METHODS = ("label", "jumps", "plain")


def scores_after(system, budget, seed):
    """Run a campaign with the defaults. Errors are fractions of the range of the system's one output."""
    for model in system.models.values():
        model.isolate = False
    with campaign(system, seed=seed) as study:
        emulator = study.run(budget, inline=True, progress=False).emulator
    test = truth(system, 2048)
    (output,) = system.outputs
    predicted = emulator.predict_arrays({name: test[name] for name in system.inputs}, interval=0.95)
    real = np.asarray(test[output])
    errors = np.abs(predicted[output] - real) / np.ptp(real)
    is_covered = (predicted[f"{output}_low"] <= real) & (real <= predicted[f"{output}_high"])
    return {
        "Mean absolute error": errors.mean(),
        "NRMSEP": math.sqrt(np.mean(errors**2)),
        "Coverage": is_covered.mean(),
    }


def in_unit_cube(*names):
    return dict.fromkeys(names, (0, 1))


def declared(method, function, output, modes):
    """Make the model of a function that gives a value and its mode, and its variables. Only "label" sees the mode."""
    if method == "label":
        variables = {output: Variable(regime="mode"), "mode": Variable(choices=modes)}
        return Model(function.__name__, function, outputs=[output, "mode"]), variables

    @functools.wraps(function)
    def value_alone(*args, **kwargs):
        return function(*args, **kwargs)[0]

    return Model(function.__name__, value_alone, outputs=[output]), {output: Variable(jumps=method == "jumps")}


def arch(load, rise, stiffness):
    """An arch's deflection, which jumps when the load snaps it through."""
    critical_load = 0.25 + 0.5 * rise**2 + 0.2 * math.sin(3 * stiffness)
    if load > critical_load:
        return 1.5 + rise + 0.3 * math.sin(4 * load), "snapped"
    return 0.6 * load**2 / (0.5 + stiffness), "held"


def snap(method, seed):
    """A jump, in 80 runs."""
    model, variables = declared(method, arch, "deflection", ["held", "snapped"])
    system = System(in_unit_cube("load", "rise", "stiffness"), [model], ["deflection"], variables=variables)
    return scores_after(system, 80, seed)


def pipe(speed, roughness):
    """A pipe's friction factor, which jumps when the flow becomes turbulent. A rough wall brings that on sooner."""
    reynolds = 1000 + 4000 * speed
    if reynolds < 3200 - 1200 * roughness**2:
        return 64 / reynolds, "laminar"
    return 0.11 * (0.03 * roughness + 68 / reynolds) ** 0.25, "turbulent"


def pump(friction, speed):
    """The power that drives the flow, with a pump that is less efficient against a high head."""
    head = friction * (1 + speed) ** 2
    return head * (1 + speed) / (0.8 - 1.5 * head)


def transition(method, seed):
    """A jump that feeds a second model, in 70 runs of the two."""
    model, variables = declared(method, pipe, "friction", ["laminar", "turbulent"])
    models = [model, Model("pump", pump, outputs=["power"])]
    return scores_after(System(in_unit_cube("speed", "roughness"), models, ["power"], variables=variables), 70, seed)


def fluid(temperature, pressure):
    """A density, whose jump from vapour to liquid fades to nothing at the critical point."""
    smooth = 1 + 0.5 * pressure - 0.4 * temperature**2
    half_jump = max(0.8 - temperature, 0.0) ** 2
    is_liquid = pressure > 0.15 * math.exp(1.7 * temperature)
    return (smooth + half_jump, "liquid") if is_liquid else (smooth - half_jump, "vapour")


def boiling(method, seed):
    """A jump that fades along its boundary, in 60 runs."""
    model, variables = declared(method, fluid, "density", ["vapour", "liquid"])
    system = System(in_unit_cube("temperature", "pressure"), [model], ["density"], variables=variables)
    return scores_after(system, 60, seed)
