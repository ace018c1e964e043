"""Campaigns on an output that jumps."""

import numpy as np
import pytest

from orchestrator import Campaign
from simulators import Model, System, Variable

EDGE = 0.613


def system(has_label):
    def arch(load):
        deflection = 2 + load**2 if load > EDGE else load / 2
        return (deflection, load > EDGE) if has_label else deflection

    variables = {"y": Variable(jumps=True)}
    if has_label:
        variables = {"y": Variable(regime="snapped"), "snapped": Variable(choices=[False, True])}
    return System(
        {"load": (0, 1)}, [Model("arch", arch, outputs=list(variables), isolate=False)], ["y"], variables=variables
    )


@pytest.mark.parametrize("has_label", [True, False], ids=["label", "no label"])
def test_runs_close_in_on_the_jump_and_the_journal_holds_the_fit(has_label, tmp_path):
    campaign = Campaign(system(has_label), tmp_path, seed=100, initial=10, kernel="matern-2.5")
    emulator = campaign.run(16, inline=True, progress=False).emulator
    loads = emulator["y"].x[:, 0]
    assert loads[loads > EDGE].min() - loads[loads < EDGE].max() < 0.02

    points = {"load": np.array([0.2, EDGE - 0.03, EDGE, EDGE + 0.03, 0.9])}
    predicted = emulator.predict_arrays(points)["y"]
    np.testing.assert_allclose(predicted[[0, 4]], [0.1, 2.81], atol=0.1)  # the jump is over 2
    np.testing.assert_allclose(Campaign.open(tmp_path).emulator.predict_arrays(points)["y"], predicted, rtol=1e-6)
