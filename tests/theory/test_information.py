import math
from fractions import Fraction

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.optimize import brentq

from harqflow.theory import (
    Information,
    discrete_information,
    gaussian_information,
    in_outage,
    information_bound,
)


def rayleigh(seed, *shape):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary) / math.sqrt(2)


def bpsk(channels):
    return discrete_information(channels, [1, -1])


@pytest.mark.parametrize(("rx", "tx"), [(1, 1), (1, 3), (3, 1), (2, 2), (4, 3), (3, 5)])
@pytest.mark.parametrize("scale", [1e-100, 1e-15, 1, 1e8])
def test_gaussian_information_agrees_with_singular_values(rx, tx, scale):
    channels = scale * rayleigh(1, 5, 4, 3, rx, tx)
    expected = np.log1p(np.linalg.svd(channels, compute_uv=False) ** 2).sum(-1) / math.log(2)
    information = gaussian_information(np.asfortranarray(channels))
    np.testing.assert_allclose(information.bits, expected, rtol=1e-12)
    np.testing.assert_allclose(information.mean, expected.mean(-1), rtol=1e-12)


def test_a_strong_singular_channel_gains_nothing_from_rounding():
    channel = 1e9 * np.outer([1, 0.3j], [0.7, 1 + 1j])
    expected = math.log2(1 + np.sum(np.abs(channel) ** 2))
    assert gaussian_information([channel]).mean == pytest.approx(expected, rel=1e-12)


def test_bound_caps_the_mean_of_neighbouring_blocks():
    channels = np.sqrt(2.0 ** np.array([1, 2, 0, 9]) - 1).reshape(4, 1, 1)
    information = information_bound(channels, bits_per_symbol=2, spread=2)
    np.testing.assert_allclose([information.bits, information.shortfall], [[1.5, 2], [0.5, 0]])


def test_at_the_ceiling_only_the_bound_can_succeed_in_one_round():
    channels = np.full((3, 1, 1), 1e6)
    assert not in_outage(information_bound(channels, bits_per_symbol=1), 1)
    assert in_outage(bpsk(channels), 1)
    assert in_outage([bpsk(channels), bpsk(0 * channels)], 1)
    assert not in_outage([bpsk(channels), bpsk(1e-100 + 0 * channels)], 1)
    assert not in_outage(bpsk(0 * channels), 0)


def test_a_deep_fade_is_weighed_against_the_shortfall_of_a_strong_round():
    strong = bpsk([[[8.0]]])
    amplitude = math.sqrt(strong.shortfall[0] * math.log(2))
    assert amplitude < 1e-14
    assert in_outage([strong, bpsk([[[0.999 * amplitude]]])], 1)
    assert not in_outage([strong, bpsk([[[1.001 * amplitude]]])], 1)


def test_outage_agrees_with_exact_arithmetic():
    rng = np.random.default_rng(2)
    small = 10.0 ** rng.uniform(-40, -0.5, size=(2, 500, 3))
    full = rng.random(small.shape) < 0.5
    rounds = [
        Information(np.where(f, 2 - s, s), np.where(f, s, 2 - s), Fraction(2))
        for s, f in zip(small, full, strict=True)
    ]
    exact = np.vectorize(Fraction)(small)
    totals = np.where(full, 2 - exact, exact).sum(axis=(0, 2)) / 3
    for rate in (Fraction(2, 3), Fraction(4, 3), Fraction(2), Fraction(21, 10)):
        np.testing.assert_array_equal(in_outage(rounds, float(rate)), totals < rate)


def gain_that_carries(information, bits=None, shortfall=None):
    """The |h|² at which a scalar channel has the given bits or the given shortfall."""

    def excess(log_gain):
        carried = information([[[math.exp(log_gain / 2)]]])
        return carried.bits[0] - bits if shortfall is None else shortfall - carried.shortfall[0]

    return math.exp(brentq(excess, -40, 10))


@pytest.mark.parametrize(
    ("information", "snr", "expected"),
    [
        (gaussian_information, 10, "3.643e-03"),
        (gaussian_information, 100, "3.840e-05"),
        (bpsk, 10, "8.767e-03"),
        (bpsk, 100, "9.720e-05"),
    ],
)
def test_outage_of_two_short_term_rounds_by_quadrature(information, snr, expected):
    def density(gain):
        missing = 1 - information([[[math.sqrt(gain)]]]).mean
        second = gain_that_carries(information, bits=missing)
        return math.exp(-gain / snr) / snr * -math.expm1(-second / snr)

    # The rate is symmetric in the two rounds: integrate one wing and add the square between.
    half = gain_that_carries(information, bits=0.5)
    end = 1 if information is gaussian_information else 20
    wing = quad(density, half, end, epsabs=0, epsrel=1e-5)[0]
    assert f"{math.expm1(-half / snr) ** 2 + 2 * wing:.3e}" == expected


@pytest.mark.parametrize(("rounds", "expected"), [(2, "5.086e-02"), (4, "2.061e-02")])
def test_long_term_outage_with_bpsk(rounds, expected):
    gain = gain_that_carries(bpsk, bits=1 / rounds)
    assert f"{-math.expm1(-gain / 10):.3e}" == expected
    either_side = np.sqrt(gain * np.array([0.9999, 1.0001])).reshape(2, 1, 1, 1)
    assert in_outage([bpsk(either_side)] * rounds, 1).tolist() == [True, False]


@pytest.mark.parametrize(
    ("snr_db", "outage", "mean_rounds"), [(3, 0.1497, None), (6, 5.59e-3, 1.628)]
)
def test_outage_of_the_two_by_two_bound(snr_db, outage, mean_rounds):
    draws, reference_draws = 400_000, 2_000_000

    def agrees(events, probability, rounding):
        error = math.sqrt(probability * (1 - probability) * (1 / draws + 1 / reference_draws))
        return abs(events.mean() - probability) < 4 * error + rounding

    channels = math.sqrt(10 ** (snr_db / 10) / 2) * rayleigh(3, 2, draws, 1, 2, 2)
    rounds = [information_bound(one, bits_per_symbol=2) for one in channels]
    assert agrees(in_outage(rounds, 4), outage, rounding=5e-5)
    if mean_rounds:
        assert agrees(in_outage(rounds[0], 4), mean_rounds - 1, rounding=5e-4)


def test_an_empty_batch_gives_empty_results():
    for tx in (1, 2):
        channels = np.zeros((0, 3, 2, tx))
        assert in_outage(gaussian_information(channels), 1).shape == (0,)
        assert in_outage(bpsk(channels), 1).shape == (0,)


ONE = np.ones((1, 1, 1))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: gaussian_information(np.eye(2)), "shape"),
        (lambda: gaussian_information(ONE * math.nan), "finite"),
        (lambda: gaussian_information("strong"), "numbers"),
        (lambda: information_bound(ONE, bits_per_symbol=1, spread=2), "divide"),
        (lambda: in_outage([], 1), "Information"),
        (lambda: in_outage(bpsk(ONE), -1), "negative"),
        (lambda: in_outage([bpsk(ONE), gaussian_information(ONE)], 1), "ceiling"),
        (lambda: in_outage([bpsk(ONE), bpsk(np.ones((2, 1, 1)))], 1), "shape"),
        (lambda: in_outage(Information(ONE * math.nan, ONE, Fraction(1)), 1), "bits"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*\(got .*\)$"):
        call()
