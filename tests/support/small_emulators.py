"""Emulators of a few fixed runs, whose answers are known in closed form."""

from functools import cache

import numpy as np
from scipy import stats

from emulation import GaSP, LinkedGaSP, Node


def node(output, function, runs=30, seed=0, settings=None, **spans):
    """A node fitted to a function over a Latin hypercube. `spans` has the range of each input."""
    unit = stats.qmc.LatinHypercube(len(spans), rng=seed).random(runs)
    data = {v: low + (high - low) * unit[:, k] for k, (v, (low, high)) in enumerate(spans.items())}
    settings = settings or {"kernel": "auto"}
    return Node.fit(f"makes {output}", data | {output: function(**data)}, list(spans), [output], **settings)


def exact(output, function, **spans):
    """A node that reproduces a linear function."""
    return node(output, function, 12, 0, {"trend": "linear"}, **spans)


@cache
def linear_chain():
    """w = a + 2b and y = 3w - b, over a square so wide that it holds standard normal inputs."""
    square = {"a": (-8, 8), "b": (-8, 8)}
    nodes = [exact("w", lambda a, b: a + 2 * b, **square), exact("y", lambda w, b: 3 * w - b, w=(-24, 24), b=(-8, 8))]
    return LinkedGaSP(nodes, domain=square)


@cache
def _prior_root():
    """A root of the Matérn 5/2 covariance, with a range of 0.25, at 401 points from 0 to 1."""
    grid = np.linspace(0, 1, 401)
    d = np.abs(grid[:, None] - grid) * 5**0.5 / 0.25
    return np.linalg.cholesky((1 + d + d * d / 3) * np.exp(-d) + 1e-10 * np.eye(401))


@cache
def _doubling():
    return exact("y", lambda w: 2 * w, w=(-5, 5))


def rough(runs=9, seed=0):
    """An emulator of a function drawn from the GaSP's own prior, so that its intervals are exact, and that function."""
    grid = np.linspace(0, 1, 401)
    truth = _prior_root() @ np.random.default_rng(seed).normal(size=401)
    at = np.linspace(0, 400, runs).astype(int)
    gp = GaSP(
        x=grid[at, None],
        y=truth[at],
        names=("x",),
        kernel="matern-2.5",
        form="product",
        trend=("constant",),
        ranges=np.array([0.25]),
        nugget=1e-10,
        variance=1.0,
    )
    nodes = [Node("f", ["x"], {"w": gp}), _doubling()]
    return LinkedGaSP(nodes, domain={"x": (0, 1)}), 2 * truth
