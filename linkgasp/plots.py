"""Plots of a campaign, its emulator and its answers.

Each function draws on the Matplotlib axes that you pass as ``ax``, or on a new figure, and returns the axes.
"""

from orchestrator.plots import (
    allocation,
    answer,
    convergence,
    design,
    distribution,
    exceedance,
    field,
    gradient,
    graph,
    inputs,
    leave_one_out,
    optimum,
    posterior,
    predicted,
    profile,
    sobol,
)

__all__ = [
    "allocation",
    "answer",
    "convergence",
    "design",
    "distribution",
    "exceedance",
    "field",
    "gradient",
    "graph",
    "inputs",
    "leave_one_out",
    "optimum",
    "posterior",
    "predicted",
    "profile",
    "sobol",
]
