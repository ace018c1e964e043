"""Draw the README's figure from the campaign that `make demo` leaves."""

import sys
from pathlib import Path

from matplotlib.figure import Figure

from orchestrator import Campaign, plots

campaign = Campaign.open(sys.argv[1] if len(sys.argv) > 1 else "runs/demo")
figure = Figure(figsize=(8.5, 3.1), layout="constrained")
for plot, ax in zip((plots.convergence, plots.allocation), figure.subplots(1, 2), strict=True):
    plot(campaign, ax)
figure.savefig(Path(__file__).parents[1] / "docs/figures/demo.png", dpi=100)
