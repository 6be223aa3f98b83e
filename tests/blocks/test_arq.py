import itertools
import math

import numpy as np
import pytest
from scipy.stats import gamma

from harqflow.blocks import MinLlrCheck
from harqflow.flowgraphs import mimo, siso
from harqflow.runtime import Context, simulate


def measured(graph, snr_db, frames=40_000, **options):
    return simulate(graph, snr_db, frames=frames, workers=1, **options)[0]


def close(first, second, frames=40_000):
    return abs(first - second) <= 4 * math.sqrt((first + second) / frames)


def test_two_chase_rounds_equal_one_round_at_3_db_more():
    # MinLLR with a huge β never ACKs, so both rounds are always sent.
    common = {"fading": "none", "check": "minllr", "beta": 1e6, "combining": "chase"}
    twice = measured(siso(rounds=2, **common), 0.01, seed=1)
    once = measured(siso(rounds=1, **common), 3.02, seed=2)
    assert twice.mean_rounds == 2 and close(twice.fer, once.fer)
    twice = measured(siso(rounds=2, code="none", **common), 3, seed=1)
    assert close(twice.ber, math.erfc(10**0.30050) / 2, 4_000_000)


def test_incremental_redundancy_leaves_unsent_bits_at_zero():
    first, second = (
        mimo(blocks=2).run(1, snr_db=-5, probes=["deinterleaver"]).history("deinterleaver")[::6]
    )
    assert (first.values[0] != 0).all(axis=1).tolist() == [True, True, False, False]
    assert not first.values[0, 2:].any() and second.values.all()


def test_the_minllr_threshold_is_at_least_one():
    assert MinLlrCheck(16)([[1.0], [0.9]], context=Context(snr_db=-10)).tolist() == [True, False]


@pytest.mark.parametrize("radius", ["printed", "exact"])
@pytest.mark.parametrize("settings", [{"uses": 8}, {"uses": 4, "modulation": "qpsk", "rx": 2}])
def test_the_distance_check_counts_the_codewords_in_the_sphere(radius, settings):
    link = siso(check="distance", radius=radius, beta=0.2, rounds=3, **settings)
    messages = np.array(list(itertools.product((0, 1), repeat=6)))
    x = link["mapper"](link["interleaver"](link["encoder"](messages)))
    trace = link.run(300, snr_db=4, probes=["buffer.y", "buffer.h", "check"])
    per_round, snr = 8, 10**0.4
    for y, h, ack in zip(*map(trace.history, ("buffer.y", "buffer.h", "check")), strict=True):
        distances = np.sum(
            np.abs(y.values[:, None] - x[..., None] * h.values[:, None, :, None, :, 0]) ** 2,
            axis=(2, 3, 4),
        )
        n = y.round * per_round
        bound = (
            n * (1 + 0.2 * math.log(snr))
            if radius == "printed"
            else gamma.isf(snr ** (-0.2 * per_round), n)
        )
        np.testing.assert_array_equal(ack.values, (distances <= bound).sum(axis=1) == 1)
        assert ack.values.any() and not ack.values.all()


def test_flipped_feedback_follows_its_closed_forms():
    clean = measured(siso(), 5)
    nack = clean.mean_rounds - 1
    deaf = measured(siso(nack_error=0.2), 5)
    assert close(deaf.lost_rate, 0.2 * nack) and close(deaf.fer, 0.2 * nack + 0.8 * clean.fer)
    assert deaf.undetected_rate == 0
    wasteful = measured(siso(ack_error=0.3), 5)
    assert wasteful.fer == clean.fer  # the receiver keeps the message that it accepted
    assert close(wasteful.mean_rounds - 1, nack + 0.3 * (1 - nack))


def test_a_wrong_message_stays_undetected_when_its_ack_is_lost():
    clean, lossy = (measured(siso(check="distance", ack_error=p), 10) for p in (0, 1))
    assert lossy.mean_rounds == 2 and lossy.undetected_rate == clean.undetected_rate > 0
