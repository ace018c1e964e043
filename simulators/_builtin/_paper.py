"""The analytic systems of the paper on linked GaSPs. The models' code is fixed by their digests: see `__init__.py`."""

from math import cos, exp, pi, sin

from .._system import Model, System


def synthetic() -> System:
    """Two models of one input each, which feed a third (section 3.1)."""
    return System(
        {"x1": (0, 2), "x2": (0, 2)},
        [
            Model("f1", lambda x1: 30 + 5 * x1 * sin(5 * x1), outputs=["w1"]),
            Model("f2", lambda x2: 4 + exp(-5 * x2), outputs=["w2"]),
            Model("f3", lambda w1, w2: (w1 * w2 - 100) / 6, outputs=["y"]),
        ],
    )


def shared_input() -> System:
    """Two models of the same input, which feed a third (section S.1)."""
    return System(
        {"x": (0, 1)},
        [
            Model("f1", lambda x: 0.5 + 0.5 * x * sin(10 * x), outputs=["w1"]),
            Model("f2", lambda x: exp(-10 * x), outputs=["w2"]),
            Model("f3", lambda w1, w2: sin(1 / ((0.7 * w1 + 0.3) * (0.7 * w2 + 0.3))), outputs=["y"]),
        ],
    )


def three_layer() -> System:
    """Three models in a chain (section S.3)."""
    return System(
        {"x": (-1, 1)},
        [
            Model("f1", lambda x: sin(pi * x), outputs=["w1"]),
            Model("f2", lambda w1: cos(5 * w1), outputs=["w2"]),
            Model("f3", lambda w2: sin(w2**2), outputs=["y"]),
        ],
    )
