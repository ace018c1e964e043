"""The frozen sample of a journal of version 3. Its model gave sin(3x), and the map (1, 2, 3) by (x, x^2 + 1)."""

import shutil

import numpy as np
import pytest
from oracles import DATA

from orchestrator import Campaign


def test_the_frozen_sample_with_retries_axes_and_waiting_requests_opens_whole(tmp_path):
    campaign = Campaign.open(shutil.copytree(DATA / "format-3/retried/campaign", tmp_path / "campaign"))
    runs = campaign.runs()
    assert runs.status.values.tolist() == ["ok"] * 5 + ["failed"] * 4 + ["ok"] * 6 + ["excluded"]
    assert runs.run[runs.excused].values.tolist() == [5, 6, 7]
    assert runs.seed.values[-3:].tolist() == [7, 7, 8] and campaign.status()["requests"] == 2

    good = runs.sel(run=runs.status == "ok")
    np.testing.assert_allclose(good["y [m/s]"], np.sin(3 * good.x))
    np.testing.assert_allclose(good.h.sel(depth=5), np.outer(good.x**2 + 1, [1, 2, 3]))
    assert runs.depth.attrs["units"] == "m" and runs.time.values[-1].isoformat() == "2001-02-30T00:00:00"
    assert campaign.emulator.predict({"x": 0.5})["y [m/s]"].item() == pytest.approx(np.sin(1.5), abs=0.01)
    assert list(campaign.goal) == ["observed", "error"]

    # Run 7 is still to be made again, with the seed that it had.
    [proposal] = campaign.ask()
    assert proposal.inputs == {"x": runs.x[7].item(), "seed": runs.seed[7].item()}
