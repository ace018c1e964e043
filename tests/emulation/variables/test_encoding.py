import math

import numpy as np
import pytest

from emulation import EmulationError, Encoding, LinkedGaSP, Node


@pytest.mark.parametrize(("scale", "middle", "column"), [("linear", 50.5, 10), ("log", 10, math.log(10))])
def test_an_encoding_goes_there_and_back_and_its_law_is_uniform_in_the_column(scale, middle, column):
    encoding = Encoding(scale)
    assert encoding.encode([10], "x") == pytest.approx([column])
    assert encoding.decode([column]) == pytest.approx([10])
    assert encoding.law(1, 100).median() == pytest.approx(middle)
    assert np.ptp(np.diff(encoding.encode(encoding.law(1, 100).ppf(np.linspace(0, 1, 5)), "x"))) < 1e-12


def test_logged_is_short_for_a_log_encoding(tmp_path):
    runs = {"x": np.geomspace(1e-3, 1, 8), "y": np.arange(8.0) ** 2}
    node = Node.fit("f", runs, ["x"], ["y"], encodings={"x": Encoding("log")})
    assert node.logged == ("x",) and node.outputs["y"].x[:, 0] == pytest.approx(np.log(runs["x"]))
    LinkedGaSP([node]).save(tmp_path / "e.nc")
    assert LinkedGaSP.load(tmp_path / "e.nc").encoding("x") == Encoding("log")
    with pytest.raises(EmulationError, match="Unknown scale"):
        Encoding("ln")
