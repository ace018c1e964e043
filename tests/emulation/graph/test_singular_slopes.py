"""The gradient of a formula at the end of a root's domain."""

import numpy as np
import pytest

from emulation import Encoding, LinkedGaSP, Node


@pytest.mark.parametrize("is_field", [False, True])
@pytest.mark.parametrize(("text", "slope"), [("cos(sqrt(a))", -0.5), ("sqrt(a)", np.nan), ("cos(a**0.25)", np.nan)])
def test_the_gradient_at_zero_is_its_limit_or_else_nan(text, slope, is_field):
    x = np.linspace(0, 1, 5)
    line = Node.fit("line", {"x": x, "w": np.sin(x)}, ["x"], ["w"], ranges=[1.0])
    encodings = {"y": Encoding(dims=["cell"])} if is_field else {}
    formula = Node.exact("f", {"y": f"({text} + w)" + " * [1, 1]" * is_field}, encodings=encodings)
    gradient = LinkedGaSP([line, formula]).gradient({"x": 0.4, "a": 0.0})["y"]
    np.testing.assert_allclose(gradient.sel(input="a"), slope, rtol=1e-8)
    np.testing.assert_allclose(gradient.sel(input="x"), np.cos(0.4), rtol=0.02)
