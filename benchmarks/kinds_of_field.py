"""Fields with bounds or regimes, each beside the same runs fitted as a plain field. `kinds.py` runs these."""

import numpy as np
from scipy.stats import qmc

from linkgasp import Encoding, LinkedGaSP, Node

RUNS = 40
TEST_RUNS = 200
EAST, NORTH = np.meshgrid(*[np.linspace(0, 1, 16)] * 2)
TIME = np.linspace(0, 1, 80)


def _flood(a, b):
    """A tilted water surface over a valley."""
    a, b = a[:, None, None], b[:, None, None]
    surface = 0.1 + a**1.5 * (1 + 0.3 * np.sin(4 * b)) + 0.4 * b * (EAST - 0.5)
    return {"y": np.maximum(surface - 4 * (NORTH - 0.5) ** 2 - 0.3 * EAST - 0.1 * np.sin(9 * EAST), 0)}


def _overflow(a, b):
    """What passes over a weir, of a pulse whose size and time both vary."""
    return {"y": np.maximum((0.5 + a[:, None]) * np.exp(-(((TIME - 0.3 - 0.4 * b[:, None]) / 0.2) ** 2)) - 0.6, 0)}


def _arch(a, b):
    """A deflected shape, which differs once the arch has snapped through."""
    snapped = a + 0.3 * b**2 > 0.6
    held = (1 - 0.4 * a[:, None] ** 2) * np.sin(np.pi * TIME) + 0.1 * b[:, None] * np.sin(2 * np.pi * TIME)
    down = -(0.5 + b[:, None]) * np.sin(np.pi * TIME) ** (1 + a[:, None])
    return {"snapped": snapped, "y": np.where(snapped[:, None], down, held)}


def _scores(simulate, encodings, seed):
    x = dict(zip("ab", qmc.LatinHypercube(2, seed=seed).random(RUNS).T, strict=True))
    outputs = list(encodings) or ["y"]
    node = Node.fit("model", x | simulate(**x), ["a", "b"], outputs, encodings=encodings, nugget="auto")
    test_x = dict(zip("ab", np.random.default_rng(seed).random((2, TEST_RUNS)), strict=True))
    truth = simulate(**test_x)["y"]
    predicted = LinkedGaSP([node], ["y"]).predict_arrays(test_x, interval=0.95)
    errors = (predicted["y"] - truth) / np.ptp(truth)
    covered = (predicted["y_low"] <= truth) & (truth <= predicted["y_high"])
    return {
        "NRMSEP": np.sqrt(np.mean(errors**2)),
        "Mean absolute error": np.abs(errors).mean(),
        "Coverage": covered.mean(),
        "Coverage off zero": covered[truth != 0].mean(),
        "Below zero": (predicted["y"] < 0).mean(),
    }


def flood_map(method, seed):
    return _scores(_flood, {"y": Encoding(low=0)} if method == "bounded" else {}, seed)


def hydrograph(method, seed):
    return _scores(_overflow, {"y": Encoding(low=0)} if method == "bounded" else {}, seed)


def arch_shape(method, seed):
    labelled = {"snapped": Encoding(choices=[False, True]), "y": Encoding(regime="snapped")}
    return _scores(_arch, labelled if method == "labelled" else {}, seed)
