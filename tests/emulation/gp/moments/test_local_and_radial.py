"""Moments where the closed form needs help: a local variance, noise that varies, and the radial form."""

import numpy as np
import pytest
from oracles import integrate_predictions

from emulation import GaSP, LinkedGaSP, Node

RNG = np.random.default_rng(0)
X = RNG.random((120, 2))
LOUD = 0.02 * 10 ** X[:, 0] * RNG.normal(size=120)


@pytest.fixture(scope="module")
def rough():
    gp = GaSP.fit(X, np.tanh(25 * (X[:, 0] - 0.6)) + X[:, 1], "auto").calibrated()
    assert gp.local
    return gp


@pytest.fixture(scope="module")
def noisy():
    gp = GaSP.fit(X, np.sin(3 * X.sum(axis=1)) + LOUD, "auto", nugget="auto").calibrated()
    assert gp.noise
    return gp


@pytest.mark.parametrize("sd", [1e-4, 0.01, 0.08])
@pytest.mark.parametrize("correlation", [0, 0.8])
@pytest.mark.parametrize("which", ["rough", "noisy"])
def test_v2_and_its_noise_match_monte_carlo_through_the_same_gasp(request, which, correlation, sd):
    gp, mean = request.getfixturevalue(which), np.array([[0.3, 0.4], [0.55, 0.6], [0.7, 0.3]])
    covariance = sd**2 * np.array([[1, correlation], [correlation, 1]])
    moments = gp.propagate(mean, covariance[None] if correlation else sd**2)
    for row, centre in enumerate(mean):
        drawn = gp.predict(np.random.default_rng(row).multivariate_normal(centre, covariance, 20_000))
        assert moments.variance[row] == pytest.approx(drawn.mean.var() + drawn.variance.mean(), rel=0.15)
        assert moments.from_emulator[row] == pytest.approx(drawn.variance.mean(), rel=0.3, abs=0.01 * drawn.mean.var())
        assert moments.noise[row] == pytest.approx(drawn.noise.mean(), rel=0.1)


def test_expected_runs_lower_the_variance_as_the_covariance_says_and_leave_the_profiles_alone(rough, noisy):
    new, at = RNG.random((40, 2)), np.array([[0.62, 0.5]])
    for gp in (rough, noisy):
        between, own = gp.covariance_with(new)(at)
        before, after = gp.predict(new), gp.expecting(at).predict(new)
        assert after.variance == pytest.approx(before.variance - between[0] ** 2 / own, rel=1e-3)
        assert after.mean == pytest.approx(before.mean) and after.noise == pytest.approx(before.noise)


@pytest.mark.parametrize("sd", [0.003, 0.03, 0.15])
@pytest.mark.parametrize("trend", ["constant", "linear"])
def test_the_radial_form_matches_quadrature(trend, sd):
    x = X[:14]
    gp = GaSP.fit(x, np.sin(3 * x.sum(axis=1)), "matern-2.5", trend, ranges=[0.6, 0.9], nugget=1e-4, form="radial")
    mean, variance = np.array([0.45, 0.6]), np.array([1, 2]) * sd**2
    moments, (centre, v1, v2, by_input) = gp.propagate([mean], [variance]), integrate_predictions(gp, mean, variance)
    assert moments.mean == pytest.approx(centre, abs=1e-3 * v1**0.5) == gp.mean([mean], [variance])
    assert (moments.from_inputs[0], moments.from_emulator[0]) == pytest.approx((v1, v2), rel=0.01)
    assert moments.by_input[0] == pytest.approx(by_input, rel=0.01)
    assert gp.variance_from([1], [mean], [variance]) == pytest.approx(by_input[1], rel=0.01)


def test_the_noise_of_a_linear_diamond_is_what_algebra_says():
    def node(name, inputs, f, sd):
        x = RNG.uniform(-3, 3, (40, len(inputs)))
        gp = GaSP.fit(x, f(*x.T) + sd * RNG.normal(size=40), trend="linear", ranges=3, nugget=1.0 if sd else None)
        return Node(name, inputs, {name.upper(): gp})

    emulator = LinkedGaSP(
        [
            node("u", ["x"], lambda x: x, 0.2),
            node("a", ["U"], lambda u: 2 * u, 0.0),
            node("b", ["U"], lambda u: -u, 0.0),
            node("y", ["A", "B"], lambda a, b: a + 0.5 * b, 0.0),
        ]
    )
    u, y = (emulator.predict({"x": [0.1, 0.8]}, outputs=[name], noise=True) for name in "UY")
    assert u.U_noise.values == pytest.approx(emulator["U"].variance) and (u.U_noise < u.U_variance).all()
    assert y.Y_noise.values == pytest.approx(1.5**2 * u.U_noise.values) and emulator.noisy == ["U"]
    assert y.Y_variance.values == pytest.approx(1.5**2 * u.U_variance.values)
