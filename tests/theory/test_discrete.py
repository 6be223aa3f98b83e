import itertools
import math

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import logsumexp

from harqflow.theory import discrete_information, gaussian_information, information_bound

# The worst errors of the quasi-Monte Carlo rules that docs/theory.md states.
WORST_BITS, WORST_RELATIVE = 0.03, 0.05


def pam(size):
    levels = np.arange(1 - size, size, 2.0)
    return levels / math.sqrt(np.mean(levels**2))


def qam(size):
    levels = pam(math.isqrt(size)) / math.sqrt(2)
    return (levels[:, None] + 1j * levels).ravel()


def rayleigh(seed, *shape):
    real, imaginary = np.random.default_rng(seed).normal(size=(2, *shape))
    return (real + 1j * imaginary) / math.sqrt(2)


def scalar(amplitudes, points):
    return discrete_information(np.reshape(amplitudes, (-1, 1, 1)), points)


THETA, PHI = np.exp(1j * np.pi / 4), np.exp(1j * np.pi / 12)
TAST = np.array(
    [[[[1, THETA, 0, 0], [0, 0, PHI, -PHI * THETA]], [[0, 0, PHI, PHI * THETA], [1, -THETA, 0, 0]]]]
) / math.sqrt(2)
ALAMOUTI = (
    np.array([[np.eye(2), np.zeros((2, 2))]]),
    np.array([[np.zeros((2, 2)), [[0, -1], [1, 0]]]]),
)
TWO_BLOCKS = np.array([[1, THETA], [1, -THETA]]).reshape(2, 1, 1, 2) / math.sqrt(2)
PSK8 = np.exp(2j * np.pi * np.arange(8) / 8)
LOPSIDED = np.array([0, 1, 0.3 + 2j]) / math.sqrt(5.09 / 3)


def pam_shortfall(levels):
    """(22) on a real channel by adaptive quadrature, in bits."""
    total = 0.0
    for sent in levels:
        offsets = levels[levels != sent] - sent

        def loss(noise, offsets=offsets):
            log_ratio = np.logaddexp.reduce(offsets * (2 * noise - offsets))
            return math.exp(-(noise**2)) * np.logaddexp(0, log_ratio)

        reach = 7 + np.abs(offsets).min() / 2
        edges = [edge for edge in offsets / 2 if abs(edge) < reach]
        total += quad(loss, -reach, reach, points=edges, epsabs=0, epsrel=1e-11, limit=200)[0]
    return total / (len(levels) * math.sqrt(math.pi) * math.log(2))


@pytest.mark.parametrize(
    ("points", "levels", "axes"),
    [
        (pam(2), pam(2), 1),
        (qam(4) * np.exp(0.4j), pam(2) / math.sqrt(2), 2),
        (qam(16), pam(4) / math.sqrt(2), 2),
        (qam(64), pam(8) / math.sqrt(2), 2),
    ],
)
def test_table_has_relative_accuracy_at_both_ends(points, levels, axes):
    distances = np.array([0.01, 0.11, 0.5, 1.3, 2.9, 4.4, 7, 11.7, 12.3, 20, 50])
    amplitudes = distances / (levels[1] - levels[0])
    shortfall = axes * np.array([pam_shortfall(a * levels) for a in amplitudes])
    information = scalar(amplitudes, points)
    np.testing.assert_allclose(information.shortfall, shortfall, rtol=1e-5)
    np.testing.assert_allclose(information.bits, math.log2(len(points)) - shortfall, rtol=1e-5)


def simulated_information(channel, points, direct, mirrored, draws=20_000):
    """(22) as printed, by plain Monte Carlo: the mean and its standard error."""
    symbols = np.array(list(itertools.product(points, repeat=direct.shape[-1]))).T
    signal = direct @ symbols + (0 if mirrored is None else mirrored @ symbols.conj())
    received = np.einsum("mra,mtak->kmtr", channel, signal).reshape(symbols.shape[1], -1)
    noise = rayleigh(5, draws, received.shape[1])
    observed = received[np.random.default_rng(6).integers(len(received), size=draws)] + noise
    likelihoods = 2 * (observed @ received.conj().T).real - np.sum(np.abs(received) ** 2, axis=1)
    truth = np.sum(np.abs(observed) ** 2 - np.abs(noise) ** 2, axis=1)
    nats = math.log(len(received)) + truth - logsumexp(likelihoods, axis=1)
    bits = nats / (math.log(2) * direct.shape[0] * direct.shape[1])
    return bits.mean(), bits.std() / math.sqrt(draws)


@pytest.mark.parametrize("scale", [0.7, 2.2])
@pytest.mark.parametrize(
    ("points", "rx", "direct", "mirrored"),
    [
        (PSK8, 2, np.ones((1, 1, 1, 1)), None),
        (LOPSIDED, 1, np.ones((1, 1, 1, 1)), None),
        (LOPSIDED, 1, np.eye(2)[None, None], None),
        (pam(2), 2, np.eye(3)[None, None], None),
        (qam(4), 2, TAST, None),
        (qam(4), 1, TAST, None),
        (PSK8, 1, TWO_BLOCKS, None),
        (qam(16), 2, *ALAMOUTI),
        (PSK8, 2, np.diag([1, 0])[None, None], np.diag([0, 1j])[None, None]),
    ],
)
def test_agrees_with_a_simulation_of_the_definition(points, rx, direct, mirrored, scale):
    channel = scale * rayleigh(4, direct.shape[0], rx, direct.shape[2])
    expected, error = simulated_information(channel, points, direct, mirrored)
    information = discrete_information(channel, points, direct, mirrored, samples=2**14)
    assert information.mean == pytest.approx(expected, abs=4 * error + WORST_BITS / 4)
    assert information.bits + information.shortfall == pytest.approx(float(information.ceiling))


def test_joint_rules_have_relative_accuracy_where_the_answer_is_known():
    amplitudes = np.array([1e-15, 1e-4, 0.04, 0.06, 0.3, 0.6, 1, 1.5, 2, 3, 5, 10, 20, 35])
    unitary = np.linalg.qr(rayleigh(7, 2, 2))[0]
    # Neither a unitary channel nor one with orthogonal columns makes the symbols interfere.
    for points, rotation, gains in [(qam(4), TAST, [1, 1]), (qam(16), None, [1, 1.7])]:
        channels = amplitudes[:, None, None] * unitary * gains
        joint = discrete_information(channels, points, rotation)
        apart = [scalar(amplitudes * gain, points) for gain in gains]
        bits, shortfall = sum(one.bits for one in apart), sum(one.shortfall for one in apart)
        np.testing.assert_allclose(joint.bits, bits, rtol=0, atol=WORST_BITS)
        np.testing.assert_allclose(joint.bits, bits, rtol=WORST_RELATIVE)
        np.testing.assert_allclose(joint.shortfall, shortfall, rtol=WORST_RELATIVE)


def test_a_dead_antenna_loses_its_symbol_unless_a_rotation_spreads_it():
    channel = [[[1e7, 0], [2e7j, 0]]]
    assert discrete_information(channel, qam(4)).mean == pytest.approx(2, abs=WORST_BITS)
    assert discrete_information(channel, qam(4), TAST).shortfall < 1e-300


@pytest.mark.parametrize("size", [4, 16])
def test_a_faint_antenna_beside_a_strong_one_still_adds_its_share(size):
    # Otherwise a rate of exactly Q would meet false outages and show too low a diversity.
    faint = np.array([1e-6, 1e-4, 1e-2, 0.1])
    channels = [np.diag([1e4, amplitude]) for amplitude in faint]
    share = discrete_information(channels, qam(size)).bits - math.log2(size)
    np.testing.assert_allclose(share, scalar(faint, qam(size)).bits, rtol=WORST_RELATIVE)


@pytest.mark.parametrize(("tx", "rotation"), [(1, None), (1, TWO_BLOCKS), (2, None), (2, TAST)])
def test_stays_below_the_bound_and_depends_on_no_other_matrix(tx, rotation):
    channels = np.geomspace(1e-3, 30, 40)[:, None, None, None] * rayleigh(8, 40, 2, 2, tx)
    spread = 1 if rotation is None else len(rotation)
    together = discrete_information(np.asfortranarray(channels), qam(4), rotation)
    bound = information_bound(channels, bits_per_symbol=2, spread=spread)
    assert (together.bits <= bound.bits).all()
    assert (together.shortfall >= bound.shortfall * (1 - 1e-15)).all()
    # From here on the gap to (24) exceeds the error, so no clamp may be at work.
    assert (together.bits < bound.bits)[(bound.bits > 1.5) & (bound.shortfall > 0)].all()
    for index in range(0, 40, 3):
        alone = discrete_information(channels[index], qam(4), rotation)
        np.testing.assert_array_equal(alone.bits, together.bits[index])
        np.testing.assert_array_equal(alone.shortfall, together.shortfall[index])


@pytest.mark.parametrize("rotations", [(), (TAST,), ALAMOUTI])
def test_deep_fades_carry_what_gaussian_inputs_would(rotations):
    channels = 1e-15 * rayleigh(9, 10, 1, 2, 2)
    single = discrete_information(channels, qam(4).astype(np.complex64), *rotations)
    np.testing.assert_allclose(single.bits, gaussian_information(channels).bits, rtol=1e-6)
    assert discrete_information(0 * channels, qam(4), *rotations).bits.max() == 0


def test_alamouti_has_half_the_ceiling_and_no_limit_on_hypotheses():
    information = discrete_information([[[3, 4j]]], qam(64), *ALAMOUTI)
    assert information.ceiling == 6
    np.testing.assert_allclose(information.bits, scalar([5], qam(64)).bits, rtol=1e-12)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        ({"constellation": qam(16), "dispersion": TAST}, "limited to 4096"),
        ({"constellation": qam(4096)}, "2 to 1024"),
        ({"constellation": [2, -2]}, "unit mean energy"),
        ({"constellation": [1, 1, -1]}, "differ"),
        ({"constellation": [1, math.nan]}, "finite"),
        ({"dispersion": np.eye(2)}, "shape"),
        ({"dispersion": TAST / 2}, "unit energy"),
        ({"dispersion": np.ones((1, 1, 2, 1))}, "uncorrelated"),
        ({"dispersion": np.eye(4).reshape(2, 1, 2, 4)}, "divide"),
        ({"conjugate_dispersion": TAST}, "shape"),
        ({"samples": 1000}, "power of 2"),
    ],
)
def test_bad_input_is_named(arguments, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*\(got .*\)$"):
        discrete_information(np.ones((1, 2, 2)), **{"constellation": qam(4)} | arguments)
