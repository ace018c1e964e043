"""The case of kinds.py in which an output is a random count. likelihoods.py compares the laws on given runs."""

import numpy as np
from common import campaign
from scipy.stats import qmc

from simulators import Model, System, Variable


def mean_cases(contact, cover):
    return np.exp(3.5 * contact * (1 - 0.8 * cover**2) - 1)


def outbreak(contact, cover, seed):
    return int(np.random.default_rng(seed).negative_binomial(5, 5 / (5 + mean_cases(contact, cover))))


def cases(method, seed):
    """An overdispersed count in 40 runs. The error is that of the mean count, and the coverage is of fresh runs."""
    variables = {"cases": Variable(integer=True, low=0)} if method == "count" else {}
    model = Model("town", outbreak, outputs=["cases"], seed="seed", isolate=False)
    system = System({"contact": (0, 1), "cover": (0, 1)}, [model], variables=variables)
    contact, cover = qmc.Sobol(2, rng=987654321).random(1024).T
    with campaign(system, seed=seed) as study:
        emulator = study.run(40, inline=True, progress=False).emulator
        predicted = emulator.predict_arrays({"contact": contact, "cover": cover}, interval=0.95)
    mean = mean_cases(contact, cover)
    fresh = np.random.default_rng(seed).negative_binomial(5, 5 / (5 + mean))
    return {
        "NRMSEP": float(np.sqrt(np.mean((predicted["cases"] - mean) ** 2)) / np.ptp(mean)),
        "Coverage": float(np.mean((predicted["cases_low"] <= fresh) & (fresh <= predicted["cases_high"]))),
        "Intervals below zero": float(np.mean(predicted["cases_low"] < 0)),
    }
