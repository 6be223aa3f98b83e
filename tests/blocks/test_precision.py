"""Fixed-point LDPC decoding, and the detectors where float32 runs short."""

import itertools

import numpy as np
import pytest

from harqflow import blocks
from harqflow.flowgraphs import nr
from harqflow.runtime import compare

CODE = blocks.NrCode(2, 6)


def noisy_words(frames, sigma, code=CODE):
    rng = np.random.default_rng(0)
    words = blocks.LdpcEncoder(code)(rng.integers(0, 2, (frames, code.k)))
    return 2 * (1 - 2 * words + sigma * rng.normal(size=words.shape)) / sigma**2


def cyclic(length, taps):
    return blocks.LdpcCode([np.roll(np.isin(range(length), taps), i) * 1 for i in range(length)])


@pytest.mark.parametrize(
    "code",
    [
        CODE,
        blocks.NrCode(2, 15, k=131),  # fillers change the degree within a layer
        blocks.NrCode(1, 9),
        blocks.LdpcCode([[6, 0, 6, 0, 3], [2, 6, 0, 5, -1]], lifting=7),  # wraps beside a start
        cyclic(15, [0, 1, 3, 7]),  # each check shares a bit with the next
        cyclic(21, [0, 2, 7, 8, 11]),
        cyclic(24, [0, 2, 4]),
        blocks.LdpcCode([np.random.default_rng(i).permutation(40) < 3 + i for i in range(20)]),
    ],
    ids=repr,
)
def test_fixed_point_min_sum_equals_plain_integer_arithmetic(code):
    coded, checks = noisy_words(3, 1.6, code), code.parity_checks().tolil().rows
    steps = np.sign(coded) * np.clip(np.floor(abs(coded.astype("f4")) * 16 + 0.5), 1, 2047)
    decoder = blocks.LdpcDecoder(code, iterations=3, scale=0.75, early_stop=False, word_bits=16)
    _, llr, _ = decoder(coded)
    for own, got in zip(steps, llr, strict=True):
        belief, messages = np.concatenate([np.zeros(code.length - code.n), own]), [0] * len(checks)
        for _, (index, bits) in itertools.product(range(3), enumerate(checks)):
            incoming = belief[bits] - messages[index]
            others = [np.delete(incoming, i) for i in range(len(bits))]
            messages[index] = np.array(
                [
                    (-1) ** np.sum(each < 0) * np.floor(0.75 * abs(each).min() + 0.5)
                    for each in others
                ]
            )
            belief[bits] = incoming + messages[index]
        np.testing.assert_array_equal(got * 16, belief[code.message_positions])


@pytest.mark.parametrize("word_bits", [16, 32])
def test_a_frame_that_is_decoded_anew_ends_as_it_would_alone(word_bits):
    coded, decoder = noisy_words(100, 1.35), blocks.LdpcDecoder(CODE, word_bits=word_bits)
    together = decoder(coded)
    few = blocks.LdpcDecoder(CODE, iterations=8, word_bits=word_bits)(coded)[1]
    assert 2 < (few != together[1]).any(axis=1).sum() < 40  # some frames are slow, and most not
    for frame in range(100):
        for whole, alone in zip(together, decoder(coded[frame : frame + 1]), strict=True):
            np.testing.assert_array_equal(whole[frame], alone[0])


@pytest.mark.parametrize(("snr_db", "modulation"), [(0, "qpsk"), (60, "64qam")])
def test_fixed_point_errs_as_floating_point_does(snr_db, modulation):
    links = {str(n): nr(payload=104, uses=48, modulation=modulation, ldpc_bits=n) for n in (32, 16)}
    fixed = compare(links, snr_db, frames=2000, workers=1)[1]
    assert fixed.difference_low < 0 < fixed.difference_high


@pytest.mark.parametrize("scale", [1e-6, 0.05, 1e4])
def test_fixed_point_is_blind_to_the_scale_of_its_llrs(scale):
    coded = noisy_words(1000, 1.45)
    sent = np.random.default_rng(0).integers(0, 2, (1000, CODE.k))
    fixed, floating = (
        (blocks.LdpcDecoder(CODE, word_bits=n)(coded * scale)[0] != sent).any(axis=1)
        for n in (16, 32)
    )
    assert 100 < floating.sum() < 900
    assert abs(fixed.sum() - floating.sum()) <= 4 * np.sqrt((fixed != floating).sum())


@pytest.mark.parametrize("certain", [np.inf, 3e38])
def test_exact_sums_take_an_infinite_llr_as_a_very_large_one(certain):
    rng = np.random.default_rng(0)
    signs, known = rng.choice([-1.0, 1.0], (30, 1, 12)), rng.random((30, 1, 12)) < 0.4
    y, h = gaussian(rng, 30, 1, 1, 2), gaussian(rng, 30, 1, 2, 2)
    detector = blocks.AppDetector("64qam", exact=True)
    llrs = [detector(y, h, signs * np.where(known, size, 0.5)) for size in (certain, 1e3)]
    np.testing.assert_allclose(*llrs, atol=1e-4)

    signs = 1 - 2.0 * blocks.ConvolutionalEncoder("5,7")(rng.integers(0, 2, (30, 40)))
    known, decoder = rng.random(signs.shape) < 0.3, blocks.BcjrDecoder("5,7", exact=True)
    llrs = [decoder(signs * np.where(known, size, 0.5))[2] for size in (certain, 1e3)]
    np.testing.assert_allclose(*np.clip(llrs, -500, 500), atol=1e-4)


def gaussian(rng, *shape):
    return rng.normal(size=(*shape, 2)) @ [1, 1j] / np.sqrt(2)


@pytest.mark.parametrize("snr_db", [60, 90])
def test_app_llrs_stay_right_on_a_strong_channel_of_rank_one(snr_db):
    rng, labels = np.random.default_rng(0), np.array(list(itertools.product([0, 1], repeat=4)))
    sent = blocks.Mapper("qpsk")(labels).astype(complex)
    h = (gaussian(rng, 40, 2, 1) * [1, 1] * 10 ** (snr_db / 20)).astype("c8")
    h[::3] /= 10 ** (snr_db / 20)  # weak frames beside strong ones
    y = (np.einsum("frt,ft->fr", h, sent[rng.integers(0, 16, 40)]) + gaussian(rng, 40, 2)).astype(
        "c8"
    )
    costs = (abs(y[:, None] - np.einsum("frt,ht->fhr", h.astype(complex), sent)) ** 2).sum(axis=2)
    truth = np.array([costs[:, bit == 1].min(1) - costs[:, bit == 0].min(1) for bit in labels.T]).T
    llr = blocks.AppDetector("qpsk")(y[:, None, None], h[:, None])[:, 0]
    assert (abs(truth) < 1).sum() > 20
    np.testing.assert_allclose(llr, truth, rtol=1e-4, atol=0.05)


def test_mmse_makes_no_errors_as_the_noise_vanishes():
    rng = np.random.default_rng(0)
    root = np.linalg.cholesky(0.9 ** abs(np.subtract.outer(range(4), range(4))))
    bits, h = rng.integers(0, 2, (2000, 24)), 1e5 * root @ gaussian(rng, 2000, 4, 4) @ root.T
    y = (h @ blocks.Mapper("64qam")(bits)[..., None] + gaussian(rng, 2000, 4, 1)).swapaxes(1, 2)
    assert ((blocks.MmseDetector("64qam")(y[:, None], h[:, None])[:, 0] < 0) == bits).all()


@pytest.mark.parametrize(
    ("block", "shape"),
    [
        (blocks.LdpcDecoder(CODE), (1, 0, CODE.n)),
        (blocks.Desegmenter(), (1, 0, 26)),
        (blocks.RateMatcher(8), (1, 0)),
    ],
)
def test_an_empty_axis_is_refused(block, shape):
    with pytest.raises(ValueError, match="empty"):
        block(np.zeros(shape, int))
