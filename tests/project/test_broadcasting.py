"""`simulators` and `emulation` each read points in their own way, and must give them one shape."""

import numpy as np
import pandas as pd
import pytest
import xarray as xr

GRID = xr.Dataset(coords={"x1": [0.2, 0.9, 1.4], "x2": [0.3, 1.1]})


@pytest.mark.parametrize(
    "points",
    [
        {"x1": 0.5, "x2": 1.0},
        {"x1": [0.5, 0.7], "x2": 1.0},
        {"x1": np.array([[0.5], [0.7]]), "x2": np.array([0.3, 1.0, 1.5])},
        {"x1": GRID.x1, "x2": 1.0},
        pd.DataFrame({"x1": [0.5, 0.7], "x2": [1.0, 0.4]}),
        GRID,
    ],
)
def test_the_system_and_its_emulator_lay_points_out_alike(finished, points):
    true, predicted = finished.system.evaluate(points).y, finished.emulator.predict(points).y
    assert predicted.dims == true.dims and predicted.values == pytest.approx(true.values, abs=0.1)
