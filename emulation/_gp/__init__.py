"""The Gaussian process of one output: its fit, its predictions, and its moments under uncertain inputs."""

from ._gasp import GaSP
from ._kriging import FITTING, MAX_RUNS, Kernel, checked_runs, site_numbers
from ._moments import (
    LINKING,
    LINKING_MATERN,
    LINKING_SQUARED_EXPONENTIAL,
    Moments,
    Prediction,
    root_of,
    rule,
    spread_out,
)
from ._sketch import sketch_of, spread_rows

__all__ = [
    "FITTING",
    "LINKING",
    "LINKING_MATERN",
    "LINKING_SQUARED_EXPONENTIAL",
    "MAX_RUNS",
    "GaSP",
    "Kernel",
    "Moments",
    "Prediction",
    "checked_runs",
    "root_of",
    "rule",
    "site_numbers",
    "sketch_of",
    "spread_out",
    "spread_rows",
]
