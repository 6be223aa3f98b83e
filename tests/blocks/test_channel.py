import numpy as np
import pytest

from harqflow.blocks import Fading, FadingChannel, Measured, Multipath, Rician
from harqflow.flowgraphs import siso
from harqflow.runtime import Context

FRAMES = 20_000
TOLERANCE = 4.5 / np.sqrt(FRAMES)  # a product of unit gains has a standard deviation of at most 1


def gains(blocks=1, **settings):
    fading = Fading(blocks=blocks, **settings)
    return fading(context=Context(snr_db=0, frames=FRAMES)) * np.sqrt(fading.tx)


def test_the_output_is_h_times_x_plus_unit_noise():
    x = np.random.default_rng(0).normal(size=(FRAMES, 2, 3, 2)) * (1 + 1j)
    y, h = FadingChannel(tx=2, rx=3)(x, context=Context(snr_db=20))
    noise = (y - x @ h.swapaxes(2, 3)).reshape(FRAMES, -1)
    np.testing.assert_allclose(noise.T @ noise.conj() / FRAMES, np.eye(18), atol=TOLERANCE)
    h = h.reshape(FRAMES, -1) / np.sqrt(50)
    np.testing.assert_allclose(h.T @ h.conj() / FRAMES, np.eye(12), atol=TOLERANCE)


@pytest.mark.parametrize("tx", [1, 2, 4])
def test_the_energy_sent_is_the_same_for_any_number_of_antennas(tx):
    link = siso(
        tx=tx, rx=tx, uses=16, rotation="tast", fading="none", detector="mmse", iterations=1
    )
    trace = link.run(4, snr_db=10, probes=["rotation", "channel.h"])
    sent = trace["rotation"] @ trace["channel.h"].swapaxes(2, 3)
    assert np.mean(np.sum(np.abs(sent) ** 2, axis=3)) == pytest.approx(10, rel=1e-5)


@pytest.mark.parametrize(("fading", "same"), [("short", False), ("long", True), ("none", True)])
def test_what_stays_from_round_to_round(fading, same):
    trace = siso(fading=fading).run(40, snr_db=-3, probes=["channel.h"])
    first, second = trace.history("channel.h")
    assert np.array_equal(first.values[second.frames], second.values) == same


def test_rician_and_correlated_moments():
    h = gains(tx=2, rx=2, model=Rician(3, 0.5, [[1, 0.6j], [-0.6j, 1]])).reshape(FRAMES, 4)
    np.testing.assert_allclose(h.mean(axis=0), np.sqrt(3 / 4), atol=TOLERANCE / 2)
    expected = np.kron([[1, 0.6j], [-0.6j, 1]], [[1, 0.5], [0.5, 1]]) / 4
    np.testing.assert_allclose(np.cov(h.T), expected, atol=TOLERANCE / 4)


def test_subcarriers_are_the_transform_of_the_taps():
    h = gains(blocks=8, model=Multipath([0, -3], delays=[0, 2]))[:, :, 0, 0]
    powers = np.mean(np.abs(np.fft.ifft(h)) ** 2, axis=0)
    np.testing.assert_allclose(
        powers, np.array([1, 0, 0.5012, 0, 0, 0, 0, 0]) / 1.5012, rtol=TOLERANCE, atol=1e-9
    )


def test_measured_matrices_follow_frame_and_round():
    matrices = np.arange(1.0, 7).reshape(3, 2, 1, 1, 1) / 100
    history = siso(channel=matrices).run(4, snr_db=0, probes=["channel.h"]).history("channel.h")
    np.testing.assert_allclose(
        [100 * each.values.ravel() for each in history], [[1, 3, 5, 1], [2, 4, 6, 2]], 1e-6
    )


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (Rician(-1), "k_factor"),
        (Rician(0, [[1, 2], [2, 1]]), "semidefinite"),
        (Measured([[1]]), "shape"),
        (Multipath([0], [1, 2]), "same taps"),
    ],
)
def test_bad_models_are_refused(model, message):
    with pytest.raises(ValueError, match=message):
        gains(tx=2, model=model)
