"""Plots of a campaign, its emulator and its answers. Each draws on `ax`, or on a new figure, and returns the Axes."""

from ._answers import answer, distribution, exceedance, gradient, optimum, posterior, sobol
from ._campaigns import allocation, convergence, design, inputs
from ._emulators import leave_one_out, predicted, profile
from ._fields import field
from ._graph import Drawing as _Drawing  # noqa: F401  (for the report, which sizes its figure to fit)
from ._graph import graph
from ._kinds import success_map as _success_map  # noqa: F401  (for the report)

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
