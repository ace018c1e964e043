"""The fields of an encoding that declare bounds, angles, orders and regimes."""

import numpy as np
import pytest
import xarray as xr

from emulation import EmulationError, Encoding, LinkedGaSP, Node


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"low": 1, "high": 1}, "low must be below high"),
        ({"low": np.nan}, "low must be a finite number"),
        ({"high": "3"}, "high must be a finite number"),
        ({"low": 0, "choices": [1, 2]}, "A choice has no low or high"),
        ({"period": 0}, "period must be above 0"),
        ({"period": 360, "scale": "log"}, "wraps round"),
        ({"period": 360, "low": 0}, "wraps round"),
        ({"ordered": True}, "Only choices can be ordered"),
        ({"regime": 3}, "regime must be the name of a class"),
        ({"regime": "mode", "jumps": True}, "regimes with no label"),
        ({"jumps": "perhaps"}, "jumps must be True or False"),
    ],
)
def test_fields_that_make_no_sense_are_refused(fields, message):
    with pytest.raises(EmulationError, match=message):
        Encoding(**fields)


def test_a_bound_of_zero_is_saved_and_needs_format_3(tmp_path):
    x = np.linspace(0, 1, 6)
    node = Node.fit("f", {"x": x, "y": x**2}, ["x"], ["y"])
    LinkedGaSP([node], encodings={"x": Encoding(low=0)}).save(tmp_path / "f.nc")
    assert LinkedGaSP.load(tmp_path / "f.nc").encoding("x") == Encoding(low=0.0)
    assert xr.load_dataset(tmp_path / "f.nc").attrs["linkgasp_format"] == 3
