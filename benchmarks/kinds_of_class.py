"""The cases of kinds.py in which an output is a class."""

import numpy as np
from common import campaign
from scipy.stats import qmc

from emulation import Encoding, LinkedGaSP, Node
from simulators import Model, System, Variable

PHASES = ["solid", "liquid", "gas"]
RUNS = 60


def phase(temperature, pressure):
    """Three phases, whose boundaries meet at a triple point."""
    if pressure < 0.08 + 0.7 * temperature**2:
        return "gas"
    return "solid" if temperature < 0.3 + 0.25 * pressure else "liquid"


def phases(method, seed):
    """A phase diagram in 60 runs, which a campaign chooses or which fill the space."""
    if method == "adaptive":
        model = Model("fluid", phase, outputs=["phase"], isolate=False)
        inputs = {"temperature": (0, 1), "pressure": (0, 1)}
        with campaign(System(inputs, [model], variables={"phase": Variable(choices=PHASES)}), seed=seed) as study:
            emulator = study.run(RUNS, inline=True, progress=False).emulator
    else:
        runs = runs_at(qmc.LatinHypercube(2, optimization="random-cd", seed=seed).random(RUNS))
        encodings = {"phase": Encoding(choices=PHASES)}
        emulator = LinkedGaSP([Node.fit("fluid", runs, ["temperature", "pressure"], ["phase"], encodings=encodings)])

    test = runs_at(qmc.Sobol(2, seed=0).random(4096))
    truth = test.pop("phase")
    predicted = emulator.predict_arrays(test)
    chances = predicted["phase_probability"]
    return {
        "Misjudged": float(np.mean(predicted["phase"] != truth)),
        "Expected to be": float(np.mean(1 - chances.max(axis=1))),
        "Log score": float(np.log(chances[truth[:, None] == np.array(PHASES)]).mean()),
    }


def runs_at(x):
    return {"temperature": x[:, 0], "pressure": x[:, 1], "phase": np.array([phase(*point) for point in x])}
