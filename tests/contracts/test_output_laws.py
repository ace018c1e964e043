"""What every output law must do. Expected values come from mpmath."""

import math

import mpmath
import numpy as np
import pytest

from emulation import Encoding
from emulation._support import OUTPUT_LAWS
from simulators._support import AUTO, SCALES, scale_admits

DECODERS = {"linear": lambda z: z, "log": mpmath.exp, "logit": lambda z: 1 / (1 + mpmath.exp(-z))}
ADMITTED = {"linear": [-math.inf, -1, 0, 0.5, 1, math.inf], "log": [0.5, 1, math.inf], "logit": [0.5]}
LATENT = np.array([-3.0, -0.2, 0.0, 1.5])


@pytest.fixture(params=OUTPUT_LAWS)
def law(request):
    return Encoding(request.param).output_law


def natural_values(law, latent):
    return np.array([float(DECODERS[law.name](z)) for z in latent])


def expectation(function, mean, variance):
    """Over a normal law, by Gauss-Hermite quadrature."""
    nodes, weights = np.polynomial.hermite_e.hermegauss(60)
    values = [function(mean + mpmath.sqrt(variance) * node) for node in nodes]
    return mpmath.fdot(values, weights) / mpmath.fsum(weights)


def test_it_maps_between_latent_and_natural_values(law):
    natural = natural_values(law, LATENT)
    assert law.decode(LATENT) == pytest.approx(natural, rel=1e-14)
    assert law.encode(natural) == pytest.approx(LATENT, abs=1e-14)
    assert law.is_identity == (natural == LATENT).all()


def test_its_slope_is_that_of_the_latent_value(law):
    slopes = np.array([float(1 / mpmath.diff(DECODERS[law.name], z)) for z in LATENT])
    natural = natural_values(law, LATENT)
    assert law.slope(natural) == pytest.approx(slopes, rel=1e-12)
    assert law.has_relative_errors == np.allclose(slopes * natural, 1)


def test_it_decodes_even_a_wild_value_to_one_that_it_admits(law):
    decoded = law.decode(np.array([-1e6, 1e6]))
    assert law.admits(decoded).all() and np.isfinite(law.encode(decoded)).all()


def test_it_and_the_table_in_simulators_say_the_same_of_a_scale(law):
    values = ADMITTED["linear"]
    expected = [value in ADMITTED[law.name] for value in values]
    assert law.admits(np.array(values)).tolist() == expected
    assert [scale_admits(law.name, value) for value in values] == expected
    assert all(scale_admits(AUTO, value) for value in values)
    assert list(SCALES) == list(OUTPUT_LAWS)
    assert SCALES[law.name].is_identity == law.is_identity
    assert SCALES[law.name].has_relative_errors == law.has_relative_errors


@pytest.mark.parametrize(("mean", "variance"), [(-2.0, 0.3), (0.7, 1.0), (4.0, 1e-4)])
def test_its_moments_and_their_derivatives_are_those_of_a_normal_latent_value(law, mean, variance):
    decode = DECODERS[law.name]
    centre = expectation(decode, mean, variance)
    spread = expectation(lambda z: (decode(z) - centre) ** 2, mean, variance)
    by_mean = mpmath.diff(lambda m: expectation(decode, m, variance), mean)
    by_variance = mpmath.diff(lambda v: expectation(decode, mean, v), variance)
    given = np.array([mean]), np.array([variance])
    assert np.ravel(law.moments(*given)) == pytest.approx([float(centre), float(spread)], rel=1e-9)
    assert np.ravel(law.mean_derivatives(*given)) == pytest.approx([float(by_mean), float(by_variance)], abs=1e-7)


def test_many_moments_at_once_keep_their_shape_and_values(law):
    variance = np.full(LATENT.shape, 0.5)
    many = law.moments(np.tile(LATENT, (2100, 1)), np.tile(variance, (2100, 1)))
    for moment, expected in zip(many, law.moments(LATENT, variance), strict=True):
        np.testing.assert_allclose(moment, np.tile(expected, (2100, 1)), rtol=1e-13, strict=True)


def test_narrow_natural_moments_lead_back_to_the_latent_normal(law):
    mean, sd = law.latent_normal(*law.moments(LATENT, np.full(LATENT.shape, 1e-6)))
    assert mean == pytest.approx(LATENT, abs=1e-6)
    assert sd == pytest.approx(1e-3, rel=1e-5)


def test_it_spreads_a_range_evenly_in_the_latent_value(law):
    expected = natural_values(law, np.linspace(-1, 2, 5))
    fractions = np.linspace(0, 1, 5)
    assert law.between(expected[0], expected[-1], fractions) == pytest.approx(expected)
    assert Encoding(law.name).law(expected[0], expected[-1]).ppf(fractions) == pytest.approx(expected)
