import itertools

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.special import logsumexp

from harqflow.blocks import LdpcCode, LdpcDecoder, LdpcEncoder, NrCode

seeds = st.integers(0, 2**32)


@given(seeds, st.integers(2, 9))
def test_the_encoder_spans_the_null_space_of_any_matrix(seed, height):
    random = np.random.default_rng(seed)
    matrix = (random.random((height, 10)) < 0.4).astype(int)
    matrix[0, 0] = 1
    matrix = np.vstack([matrix, matrix[0] ^ matrix[1]])
    code = LdpcCode(sparse.coo_matrix(matrix))
    everything = np.array(list(itertools.product((0, 1), repeat=10)), np.int8)
    null_space = everything[~(everything @ matrix.T % 2).any(axis=1)]
    words = LdpcEncoder(code)(everything[: 2**code.k, -code.k :])
    assert sorted(map(bytes, words)) == sorted(map(bytes, null_space))


@pytest.mark.parametrize(
    ("name", "k"), [("96.33.964.txt", 48), ("960.720.a.txt", 720), ("wimax_576_0.5.alist", 288)]
)
def test_outside_alist_files_encode_and_decode(shared, name, k):
    code = LdpcCode(shared / "vectors/alist" / name)
    bits = np.random.default_rng(0).integers(0, 2, (5, k))
    words = LdpcEncoder(code)(bits)
    assert not (code.parity_checks() @ words.T.astype(int) % 2).any()
    llr = 4.0 - 8 * words
    llr[:, 3] *= -1
    np.testing.assert_array_equal(LdpcDecoder(code)(llr)[0], bits)


@pytest.mark.parametrize(("algorithm", "combine"), [("spa", logsumexp), ("minsum", np.max)])
@given(seed=seeds)
def test_on_a_tree_decoding_equals_enumeration(algorithm, combine, seed):
    code = LdpcCode([[1, 1, 0, 0, 0, 1, 0, 0], [0, 1, 1, 1, 0, 0, 1, 0], [0, 0, 0, 1, 1, 0, 0, 1]])
    words = LdpcEncoder(code)(list(itertools.product((0, 1), repeat=5)))
    llr = np.random.default_rng(seed).normal(0, 4, (4, 8))
    zero, one = (
        combine(np.where(v == words.T, -(llr @ words.T)[:, None], -np.inf), axis=2) for v in (0, 1)
    )
    _, message, extrinsic = LdpcDecoder(code, algorithm, 5, scale=1, early_stop=False)(llr)
    np.testing.assert_allclose(extrinsic, zero - one - llr, atol=1e-4)
    np.testing.assert_allclose(message, (zero - one)[:, :5], atol=1e-4)


def test_min_sum_equals_a_plain_layered_decoder():
    code = NrCode(1, 3)
    llr = np.random.default_rng(0).normal(1, 2, code.n)
    llr[120:] = 0
    checks = code.parity_checks()
    belief, messages = np.append(np.zeros(6), llr), np.zeros(checks.nnz)
    for _, (start, end) in itertools.product(range(4), itertools.pairwise(checks.indptr)):
        incoming = belief[checks.indices[start:end]] - messages[start:end]
        others = [np.delete(incoming, edge) for edge in range(end - start)]
        messages[start:end] = [0.825 * np.sign(rest).prod() * np.abs(rest).min() for rest in others]
        belief[checks.indices[start:end]] = incoming + messages[start:end]
    found = LdpcDecoder(code, iterations=4, early_stop=False)([llr])[1]
    np.testing.assert_allclose(found[0], belief[: code.k], atol=1e-4)


@pytest.mark.parametrize("algorithm", ["minsum", "spa"])
def test_a_frame_stops_when_it_converges_whatever_is_beside_it(algorithm):
    code, random = NrCode(2, 8), np.random.default_rng(0)
    llr = random.normal(1.5, 1.7, (12, code.n)) * (
        np.arange(code.n) < random.integers(100, code.n, (12, 1))
    )
    decoder = LdpcDecoder(code, algorithm)
    fixed = [decoder.with_settings(iterations=n, early_stop=False)(llr)[1] for n in range(1, 21)]
    together = decoder(llr)
    stops = {
        next(n for n in range(20) if np.array_equal(fixed[n][f], together[1][f])) for f in range(12)
    }
    assert len(stops) > 2
    for frame in range(12):
        for batched, alone in zip(together, decoder(llr[frame : frame + 1]), strict=True):
            np.testing.assert_array_equal(batched[frame], alone[0])


@pytest.mark.parametrize("algorithm", ["minsum", "spa"])
def test_infinite_llrs_decode(algorithm):
    code = NrCode(2, 8)
    bits = np.random.default_rng(0).integers(0, 2, (3, code.k))
    outputs = LdpcDecoder(code, algorithm, 200, early_stop=False)(
        (0.5 - LdpcEncoder(code)(bits)) * np.inf
    )
    np.testing.assert_array_equal(outputs[0], bits)
    assert np.isfinite(outputs[2]).all()


@pytest.mark.parametrize(
    ("matrix", "message"),
    [(np.eye(3), "no code"), ([[2, 1]], "zeros and"), ([1, 1], "rows and columns")],
)
def test_bad_matrices_are_refused(matrix, message):
    with pytest.raises(ValueError, match=message):
        LdpcCode(matrix)
