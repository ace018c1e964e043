"""What every error source must know, and the covariance between sources."""

import numpy as np
import pytest
from oracles import kernel_1d

from emulation import Node
from emulation._graph import SourceCovariance, error_sources

RANGE = 0.4
X = np.linspace(0, 1, 9)
A = np.array([[0.07], [0.3], [0.55]])
B = np.array([[0.2], [0.32], [0.7], [0.95]])
RUNS = {"x": X, "y": np.sin(4 * X), "T": np.sin(np.outer(X, [1, 3, 5, 7]))}
NUGGETS = {"y": 1e-12, "rough": 1e-12, "noisy": 0.05, "T[0]": 1e-12, "T[rest]": 1e-12}


@pytest.fixture(scope="module")
def sources():
    runs = RUNS | {"rough": RUNS["y"], "noisy": RUNS["y"]}
    return error_sources(
        [
            Node.fit("f", runs, ["x"], ["y", "T"], components={"T": 1}, ranges=RANGE, nugget=1e-12),
            Node.fit("g", runs, ["x"], ["rough"], kernel="exponential", ranges=RANGE, nugget=1e-12),
            Node.fit("h", runs, ["x"], ["noisy"], ranges=RANGE, nugget=0.05),
        ]
    )


def dense_posterior(name, y):
    """Return sigma^2 and the posterior covariance function under a constant trend, with explicit inverses."""

    def correlation(a, b):
        return kernel_1d("exponential" if name == "rough" else "matern-2.5", (a - b.T) / RANGE)

    x = X[:, None]
    inverse = np.linalg.inv(correlation(x, x) + NUGGETS[name] * np.eye(len(x)))
    y = y.reshape(len(x), -1)
    residuals = y - inverse.sum(axis=0) @ y / inverse.sum()
    sigma2 = np.trace(residuals.T @ inverse @ residuals) / (len(x) - 1)

    def covariance(a, b):
        weights_a = correlation(a, x) @ inverse
        weights_b = correlation(b, x) @ inverse
        from_trend = np.outer(1 - weights_a.sum(axis=1), 1 - weights_b.sum(axis=1)) / inverse.sum()
        return sigma2 * (correlation(a, b) - weights_a @ correlation(x, b) + from_trend)

    return sigma2, covariance


def test_a_gasp_has_one_source_and_a_field_one_for_each_part(sources):
    nodes = {name: source.node.name for name, source in sources.items()}
    assert list(nodes.items()) == [("y", "f"), ("T[0]", "f"), ("T[rest]", "f"), ("rough", "g"), ("noisy", "h")]
    assert not error_sources([Node("f", ["x"], {}, unfitted={"y": "It has no runs."})])


@pytest.mark.parametrize("name", NUGGETS)
def test_it_says_what_it_is_like(sources, name):
    source = sources[name]
    assert source.name == name
    assert source.smooth == (name != "rough")
    assert source.noisy == (name == "noisy")
    assert source.scalar == (name != "T[rest]")


@pytest.mark.parametrize("name", NUGGETS)
def test_its_variances_and_covariances_are_those_of_dense_algebra(sources, name):
    source = sources[name]
    sigma2, covariance = dense_posterior(name, source.part.y)
    of_a_run = np.diag(covariance(A, A)) + sigma2 * NUGGETS[name]
    between, own = source.covariance_with(B)(A)
    assert source.prior_variance == pytest.approx(sigma2, rel=1e-6)
    assert between == pytest.approx(covariance(A, B), abs=1e-9 * sigma2)
    assert source.covariance(A, B) == pytest.approx(between)
    assert own == pytest.approx(of_a_run, rel=1e-5)
    assert source.predict(A).variance == pytest.approx(of_a_run, rel=1e-5)


@pytest.mark.parametrize("name", NUGGETS)
def test_a_run_lowers_its_variance_by_the_square_of_their_covariance(sources, name):
    source = sources[name]
    after = error_sources([source.node.expecting({"x": A[:1, 0]})])[name]
    between, own = source.covariance_with(B)(A[:1])
    fall = source.predict(B).variance - after.predict(B).variance
    assert fall == pytest.approx(between[0] ** 2 / own[0], abs=1e-9 * source.prior_variance)


def test_the_covariance_between_sources_is_that_of_a_diagonal_matrix():
    rng = np.random.default_rng(0)
    variances = rng.random((3, 5))
    a, b = rng.normal(size=(2, 3, 5))  # slopes by the sources p, q and r, at five points
    a[2] = 0
    b[0] = 0
    first = {"p": a[0], "q": a[1]}
    second = {"q": b[1], "r": b[2]}
    covariance = SourceCovariance(dict(zip("pqr", variances, strict=True)))
    expected = np.einsum("isn,sn,jsn->nij", [a, b], variances, [a, b])

    assert covariance.variance(first, 5) == pytest.approx(expected[:, 0, 0])
    assert covariance.between(first, second) == pytest.approx(expected[:, 0, 1])
    assert sum(root**2 for root in covariance.roots(second).values()) == pytest.approx(expected[:, 1, 1])
    assert covariance.correlates(first, second) and not covariance.correlates(first, {"r": b[2]})

    both = np.stack([a.T, b.T], axis=1)
    root = covariance.stacked_roots(both)
    assert root @ root.swapaxes(1, 2) == pytest.approx(expected)
    terms = covariance.summed_terms(dict(zip("pqr", both.transpose(2, 0, 1), strict=True)))
    assert sum(terms.values()) == pytest.approx(np.einsum("nii->n", expected))
