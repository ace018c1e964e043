"""The cases of kinds.py in which runs fail."""

import math

import numpy as np
from common import campaign
from formulas import example
from scipy.spatial import cKDTree
from scipy.stats import qmc

from simulators import Model, System


def cornered(a, b):
    """A bowl whose bottom lies in a corner where the solver diverges."""
    if a + b > 1.4:
        raise RuntimeError("diverged")
    return (a - 0.9) ** 2 + (b - 0.8) ** 2 + 0.05 * math.sin(5 * a)


def failing_corner(method, seed):
    """Aim 40 runs at the least value that can be run, which lies on the edge of the corner."""
    edge = np.linspace(0.4, 1, 6001)
    least = min(cornered(a, 1.4 - a - 1e-12) for a in edge)
    system = System({"a": (0, 1), "b": (0, 1)}, [Model("bowl", cornered, outputs=["y"])])
    with campaign(system, seed=seed) as study:
        study.run(40, inline=True, progress=False, goal={"minimise": "y"})
        answer = study.answer()
        failed = study.status()["models"]["bowl"]["failed"]
    return {
        "Answer succeeds": float(answer.a + answer.b <= 1.4),
        "Above the minimum": answer.optimum.item() - least,
        "Interval holds it": float(answer.optimum_low <= least <= answer.optimum_high),
        "Failed runs": failed,
    }


def battery(method, seed, points=256):
    """The share of the domain that is misjudged after the example's campaign, and by the nearest of the same runs."""
    system = example("battery", "exact")
    unit = qmc.Sobol(len(system.inputs), rng=987654321).random(points)
    test = {name: span.at(unit[:, k]) for k, (name, span) in enumerate(system.inputs.items())}
    works = np.array([_works(system, {name: values[row] for name, values in test.items()}) for row in range(points)])
    with campaign(system, seed=seed) as study:
        emulator = study.run(50, inline=True, progress=False).emulator
    chance = emulator.predict_arrays(test, success=True)["success_probability"]

    node = emulator.nodes["cell"]
    by_nearest = np.ones(points, dtype=bool)
    if node.success:
        spans = np.ptp(node.success.x, axis=0)
        _, nearest = cKDTree(node.success.x / spans).query(node.columns(test) / spans)
        by_nearest = node.success.succeeded[nearest]
    return {
        "Fails": float(np.mean(~works)),
        "Misjudged": float(np.mean((chance >= 0.5) != works)),
        "Misjudged by the nearest run": float(np.mean(by_nearest != works)),
    }


def _works(system, point):
    """Whether the cell's simulator gives a result."""
    model = system.models["cell"]
    try:
        model.run({name: point[name] for name in model.inputs})
    except Exception:  # noqa: BLE001 - as in a campaign, whatever the simulator raises is a failed run
        return False
    return True
