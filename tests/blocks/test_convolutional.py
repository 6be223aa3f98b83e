import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import logsumexp

from harqflow.blocks import (
    BcjrDecoder,
    ConvolutionalCode,
    ConvolutionalEncoder,
    ListViterbiDecoder,
    ViterbiDecoder,
)

CODES = [
    ConvolutionalCode("5,7"),
    ConvolutionalCode("13,15,3"),
    ConvolutionalCode("7,5", recursive=True),
    ConvolutionalCode("15,17", puncture="1110"),
    ConvolutionalCode("none"),
    ConvolutionalCode("133,171"),
]
cases = given(st.sampled_from(CODES), st.integers(3, 7), st.integers(0, 2**32))


def brute_force(code, length, seed):
    """Random LLRs, every message and codeword, and each codeword's −log likelihood."""
    messages = np.array(list(itertools.product((0, 1), repeat=length)))
    words = ConvolutionalEncoder(code)(messages)
    llr = np.random.default_rng(seed).normal(0, 3, (5, words.shape[1])).astype(np.float32)
    return llr, messages, words, llr.astype(float) @ words.T


@pytest.mark.parametrize(
    ("name", "code"),
    [
        ("half_57", "5,7"),
        ("half_6474", "15,17"),
        ("onethird_577", "5,7,7"),
        ("onefourth_5777", "5,7,7,7"),
    ],
)
def test_the_encoder_matches_outside_vectors(shared, name, code):
    u, x = (np.load(shared / f"vectors/conv/conv_rate_{name}_ref_{part}.npy") for part in "ux")
    np.testing.assert_array_equal(ConvolutionalEncoder(code)(u)[:, : x.shape[1]], x)


def test_the_highest_bit_is_on_the_newest_input():
    assert "".join(map(str, ConvolutionalEncoder("133,171")([[1]])[0])) == "11011111001011"


def test_puncturing_and_the_partition():
    bits = np.random.default_rng(0).integers(0, 2, (3, 10))
    whole = ConvolutionalEncoder("5,7")(bits)
    kept = whole[:, np.resize([True, True, True, False], 24)]
    for pattern in ("1110", [[1, 1], [1, 0]]):
        dealt = ConvolutionalEncoder(ConvolutionalCode("5,7", puncture=pattern), blocks=3)(bits)
        np.testing.assert_array_equal(dealt, np.stack([kept[:, block::3] for block in range(3)], 1))


def test_a_recursive_code_is_systematic_with_the_same_codewords():
    _, messages, recursive, _ = brute_force(ConvolutionalCode("13,15", recursive=True), 6, 0)
    np.testing.assert_array_equal(recursive[:, :12:2], messages)
    assert set(map(bytes, recursive)) == set(map(bytes, ConvolutionalEncoder("13,15")(messages)))


@cases
def test_viterbi_finds_the_best_message(code, length, seed):
    llr, messages, _, costs = brute_force(code, length, seed)
    np.testing.assert_array_equal(ViterbiDecoder(code)(llr), messages[costs.argmin(axis=1)])


@cases
def test_list_viterbi_finds_the_best_messages_in_order(code, length, seed):
    llr, messages, _, costs = brute_force(code, length, seed)
    size = 1 + seed % 2**length
    best, candidates, found = ListViterbiDecoder(code, size)(llr)
    floor = np.minimum(llr, 0).sum(axis=1, keepdims=True)
    np.testing.assert_allclose(found, np.sort(costs)[:, :size] - floor, atol=1e-4)
    numbers = candidates @ (1 << np.arange(length)[::-1])
    np.testing.assert_allclose(np.take_along_axis(costs, numbers, 1) - floor, found, atol=1e-4)
    assert all(len(set(row)) == size for row in numbers)
    np.testing.assert_array_equal(best, messages[costs.argmin(axis=1)])


@pytest.mark.parametrize("exact", [False, True])
@cases
def test_bcjr_equals_enumeration(exact, code, length, seed):
    llr, messages, words, costs = brute_force(code, length, seed)

    def posterior(bits):
        combine = logsumexp if exact else np.max
        sides = [
            combine(np.where(value == bits.T, -costs[:, None], -1e9), axis=2) for value in (0, 1)
        ]
        return sides[0] - sides[1]

    bits, information, extrinsic = BcjrDecoder(code, exact)(llr)
    np.testing.assert_allclose(information, posterior(messages), atol=2e-4)
    np.testing.assert_allclose(
        extrinsic.clip(max=1e3), (posterior(words) - llr).clip(max=1e3), atol=2e-4
    )
    np.testing.assert_array_equal(bits, information < 0)


@pytest.mark.parametrize("scale", [1e-3, 0.34, 5, 3e3, 1e9, np.inf])
@pytest.mark.parametrize("copies", [1, 63])
def test_exact_bcjr_stays_right_over_a_long_frame(copies, scale):
    """With the other generator erased, a bit's LLR is the sum over its copies."""
    code = ConvolutionalCode(",".join(["2"] * copies) + ",3")
    bits = np.random.default_rng(0).integers(0, 2, (2, 1000))
    llr = scale * (1 - 2.0 * ConvolutionalEncoder(code)(bits))
    llr.reshape(2, -1, copies + 1)[..., -1] = 0
    expected = np.clip(copies * scale, None, 1e20) * (1 - 2 * bits)
    np.testing.assert_allclose(
        BcjrDecoder(code, exact=True)(llr)[1], expected, rtol=1e-5, atol=1e-5
    )


def test_constraint_length_9_decodes_as_enumeration_does():
    code = ConvolutionalCode("561,753")
    llr, messages, _, costs = brute_force(code, 9, 1)
    for bits in (
        ViterbiDecoder(code)(llr),
        BcjrDecoder(code)(llr)[0],
        ListViterbiDecoder(code)(llr)[0],
    ):
        np.testing.assert_array_equal(bits, messages[costs.argmin(axis=1)])


def test_scaling_llrs_leaves_decisions_alone():
    llr, decoder = np.random.default_rng(0).normal(size=(50, 2000)), ViterbiDecoder("5,7")
    for scale in (1e6, 1e-6):
        np.testing.assert_array_equal(decoder(llr * scale), decoder(llr))


def test_a_faint_block_still_counts_beside_an_overwhelming_one():
    bits = np.random.default_rng(0).integers(0, 2, (20, 300))
    llr = 1e-3 * (1 - 2 * ConvolutionalEncoder("5,7", blocks=2)(bits))
    llr[:, 0, ::2] *= np.inf
    llr[:, 0, 1::2] = 0
    for decoded in (ViterbiDecoder("5,7")(llr), BcjrDecoder("5,7", exact=False)(llr)[0]):
        np.testing.assert_array_equal(decoded, bits)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["5,8"], r"octal.*\(got 8\)"),
        (["0,7"], "not zero"),
        ([[133, 171]], "octal text"),
        (["77777,5"], "limited to 11"),
        (["3,7", True], "feedback"),
        (["5,7", False, "1100"], "at least one"),
    ],
)
def test_bad_codes_are_refused(arguments, message):
    with pytest.raises(ValueError, match=message):
        ConvolutionalCode(*arguments)
