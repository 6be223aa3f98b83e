import itertools

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import logsumexp

from harqflow.blocks import (
    AppDetector,
    Mapper,
    MmseDetector,
    Rotation,
    SphereDetector,
    constellation,
)
from harqflow.flowgraphs import mimo
from harqflow.runtime import Block, Gains

# Modulation, rotation, receive antennas, and the bits of a group.
SETUPS = [
    ("bpsk", Rotation(), 1, 1),
    ("64qam", Rotation(), 2, 6),
    ("8psk", Rotation(tx=2), 2, 6),
    ("4qam", Rotation("tast", tx=2), 2, 8),
    ("16qam", Rotation("alamouti", tx=2), 1, 8),
    ("bpsk", Rotation("tast", tx=2, spread=2), 1, 8),
    ("8psk", Rotation(tx=3), 2, 9),
    ([1, 2j, -1 - 1j, 0], Rotation("random", spread=2), 1, 4),
]
seeds = st.integers(0, 2**32)


def problem(setup, seed, prior_scale=2.0, frames=3):
    """One group's y, h and priors, with the labels and the cost of every hypothesis."""
    modulation, rotation, rx, width = setup
    random = np.random.default_rng(seed)
    labels = np.array(list(itertools.product((0, 1), repeat=width)))
    x = rotation(Mapper(modulation)(labels).reshape(len(labels), rotation.spread, -1))
    h = random.normal(size=(frames, rotation.spread, rx, rotation.tx, 2)) @ [1, 1j]
    images = x @ h[:, None].swapaxes(3, 4)
    y = images[:, seed % len(labels)] + random.normal(size=(frames, *images.shape[2:], 2)) @ [1, 1j]
    prior = random.normal(0, prior_scale, (frames, width))
    return y, h, prior, labels, np.sum(np.abs(y[:, None] - images) ** 2, axis=(2, 3, 4)) / 0.7


def enumerated(prior, labels, costs, combine):
    llr = np.empty_like(prior)
    for bit in range(labels.shape[1]):
        others = np.delete(prior, bit, 1) @ np.delete(labels, bit, 1).T
        zero, one = (
            combine(-(costs + others)[:, labels[:, bit] == value], axis=1) for value in (0, 1)
        )
        llr[:, bit] = zero - one
    return llr


def detect(kind, setup, y, h, prior, **more):
    prior = None if prior is None else prior.reshape(len(y), setup[1].spread, -1)
    return kind(setup[0], setup[1], noise=0.7, **more)(y, h, prior).reshape(len(y), -1)


@pytest.mark.parametrize("setup", SETUPS)
@pytest.mark.parametrize(
    ("kind", "more", "combine"),
    [
        (AppDetector, {}, np.max),
        (AppDetector, {"exact": True}, logsumexp),
        (SphereDetector, {}, np.max),
    ],
)
@settings(max_examples=8)
@given(seed=seeds, prior_scale=st.sampled_from([0, 2, 50]))
def test_detectors_equal_enumeration(setup, kind, more, combine, seed, prior_scale):
    y, h, prior, labels, costs = problem(setup, seed, prior_scale)
    expected = enumerated(prior, labels, costs, combine)
    np.testing.assert_allclose(detect(kind, setup, y, h, prior, **more), expected, atol=1e-3)


def test_the_sphere_detector_equals_max_log_on_2_to_the_16_hypotheses():
    setup = ("4qam", Rotation("tast", tx=2, spread=2), 2, 16)
    y, h, prior, labels, costs = problem(setup, 1)
    expected = enumerated(prior, labels, costs, np.max)
    for kind in (AppDetector, SphereDetector):
        np.testing.assert_allclose(detect(kind, setup, y, h, prior), expected, atol=1e-3)


@pytest.mark.parametrize("kind", [AppDetector, SphereDetector, MmseDetector])
@pytest.mark.parametrize("setup", [SETUPS[3], SETUPS[4]])
def test_with_certain_priors_only_the_one_bit_is_left(kind, setup):
    y, h, prior, labels, costs = problem(setup, 5)
    found = detect(kind, setup, y, h, np.sign(prior) * np.inf)
    np.testing.assert_allclose(
        found, enumerated(np.sign(prior) * 1e6, labels, costs, np.max), atol=2e-3
    )


@pytest.mark.parametrize("with_prior", [False, True])
@settings(max_examples=8)
@given(seed=seeds)
def test_mmse_equals_gaussian_interference_written_out(with_prior, seed):
    setup, points = ("16qam", Rotation(tx=2), 3, 8), constellation("16qam")
    y, h, prior, _, _ = problem(setup, seed, 2.0 * with_prior)
    labels, r = (
        np.array(list(itertools.product((0, 1), repeat=4))),
        np.array([points.real, points.imag]),
    )
    found = detect(MmseDetector, setup, y, h, prior if with_prior else None)
    for frame, own in itertools.product(range(3), range(2)):
        g = [np.array([[*c.real, *c.imag], [*-c.imag, *c.real]]).T for c in h[frame, 0].T]
        odds = np.exp(-labels @ prior[frame].reshape(2, 4)[1 - own])
        mean = r @ odds / odds.sum()
        covariance = g[1 - own] * (r**2 @ odds / odds.sum() - mean**2) @ g[
            1 - own
        ].T + 0.35 * np.eye(6)
        error = (np.append(y[frame].real, y[frame].imag) - g[1 - own] @ mean)[:, None] - g[own] @ r
        costs = np.sum(error * np.linalg.solve(covariance, error), axis=0) / 2
        expected = enumerated(prior[frame].reshape(2, 4)[[own]], labels, costs[None], np.max)
        np.testing.assert_allclose(
            found[frame].reshape(2, 4)[own], expected[0], atol=5e-3, rtol=2e-4
        )


def test_the_textbook_bpsk_llr():
    assert AppDetector("bpsk", noise=0.5)([[[[0.3]]]], [[[[1]]]]).item() == pytest.approx(2.4)


@pytest.mark.parametrize("detector", ["maxlog", "exact", "sphere", "mmse"])
@pytest.mark.parametrize("channel", [None, np.zeros((1, 1, 2, 2)), np.ones((1, 1, 2, 2))])
def test_no_llr_is_nan_at_any_snr_or_rank(detector, channel):
    link = mimo(detector=detector, channel=channel, check="minllr")
    for snr_db in range(-20, 101, 20):
        trace = link.run(9, snr_db=snr_db, probes=["detector", "decoder.llr", "decoder.extrinsic"])
        assert all(np.isfinite(firing.values).all() for firing in trace.firings)
    if channel is None:
        assert not trace["sink.frame_errors"].any()
    elif not channel.any():
        assert not trace["detector"].any()


def test_a_frame_with_no_channel_gets_zeros_beside_frames_that_have_one():
    class EveryOther(Block):
        def work(self, h: Gains) -> Gains:
            return h * (h[:, :1, :1, :1].real > 0)

    for detector in ("maxlog", "exact", "mmse"):
        trace = (
            mimo(detector=detector)
            .insert("detector.h", EveryOther())
            .run(16, snr_db=5, probes="all")
        )
        deaf = ~trace["detector.h"].any(axis=(1, 2, 3))
        assert 0 < deaf.sum() < 16 and not trace["detector"][deaf].any()
