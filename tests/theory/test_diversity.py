import itertools
from fractions import Fraction

import numpy as np
import pytest

from harqflow.theory import (
    block_diversity,
    convolutional,
    find_mds_codes,
    free_distance,
    matrix_block_diversity,
    singleton_bound,
)
from harqflow.theory.convolutional import octal


def generator_matrix(taps, steps, recursive=False):
    """Run a shift register on each message with a single 1, then drive it back to zero."""
    memory = max(taps).bit_length() - 1
    rows = []
    for position in range(steps - memory):
        state, row = 0, []
        for step in range(steps):
            feedback = recursive and step < steps - memory and (state & taps[0]).bit_count() % 2
            register = ((step == position) ^ feedback) << memory | state
            row += [(register & tap).bit_count() % 2 for tap in taps]
            state = register >> 1
        rows.append(row)
    return np.array(rows)


def brute_force(matrix, blocks, puncture=(1,), groups=None):
    messages = np.array(list(itertools.product([0, 1], repeat=len(matrix)))[1:])
    sent = [i for i in range(matrix.shape[1]) if puncture[i % len(puncture)]]
    labels = groups or range(blocks)
    return min(
        len({labels[i % blocks] for i in np.flatnonzero(word)})
        for word in (messages @ matrix % 2)[:, sent]
    )


def random_case(rng):
    taps = rng.integers(1, 2 ** rng.integers(1, 6), size=rng.integers(1, 5)).tolist()
    blocks = int(rng.integers(1, 10))
    options = {}
    if rng.random() < 0.6:
        options["puncture"] = rng.permutation([1, *(rng.random(rng.integers(12)) < 0.8)]).tolist()
    if rng.random() < 0.4:
        options["groups"] = rng.integers(7, size=blocks).tolist()
    return taps, blocks, options


@pytest.mark.parametrize(
    ("taps", "expected"),
    [
        ((0o5, 0o7), [2, 2, 3, 4, 4]),
        ((0o133, 0o171), [2, 2, 3, 4, 5]),
        ((0o5, 0o5, 0o7, 0o7), [2, 3, 4, 4, 6]),
    ],
)
def test_known_codes_by_trellis_and_by_rank(taps, expected):
    text, matrix = ", ".join(f"{tap:o}" for tap in taps), generator_matrix(taps, 96)
    for blocks, diversity in zip([2, 3, 4, 6, 8], expected, strict=True):
        assert block_diversity(text, blocks) == diversity
        assert block_diversity(octal(taps), blocks, steps=10**6) == diversity
        assert matrix_block_diversity(matrix, blocks) == diversity
        assert diversity <= singleton_bound(Fraction(1, len(taps)), blocks)


def test_short_frames_agree_with_brute_force():
    rng = np.random.default_rng(1)
    for _ in range(400):
        taps, blocks, options = random_case(rng)
        steps = max(taps).bit_length() + int(rng.integers(7))
        recursive = taps[0].bit_length() == max(taps).bit_length() and rng.random() < 0.5
        matrix = generator_matrix(taps, steps, recursive)
        expected = brute_force(matrix, blocks, **options)
        assert (
            block_diversity(octal(taps), blocks, steps=steps, recursive=recursive, **options)
            == expected
        )
        assert matrix_block_diversity(matrix, blocks, **options) == expected


def test_long_frames_agree_with_rank():
    rng = np.random.default_rng(2)
    for _ in range(200):
        taps, blocks, options = random_case(rng)
        steps = int(rng.integers(12, 70))
        expected = matrix_block_diversity(generator_matrix(taps, steps), blocks, **options)
        assert block_diversity(octal(taps), blocks, steps=steps, **options) == expected


def test_any_matrix_agrees_with_brute_force():
    rng = np.random.default_rng(3)
    for _ in range(100):
        matrix = rng.integers(2, size=(rng.integers(1, 8), rng.integers(1, 25)))
        _, blocks, options = random_case(rng)
        expected = brute_force(matrix, blocks, **options)
        assert matrix_block_diversity(matrix, blocks, **options) == expected


def test_free_distances_of_standard_codes():
    codes = {"1,1": 2, "5,7": 5, "5,7,7": 8, "23,35": 7, "133,171": 10, "561,753": 12}
    assert {code: free_distance(code) for code in codes} == codes
    assert free_distance("133,171", puncture="111001") == 5


def test_punctured_free_distance_is_the_diversity_with_a_block_for_each_bit():
    rng = np.random.default_rng(4)
    for _ in range(60):
        taps, _, options = random_case(rng)
        puncture = options.get("puncture")
        expected = block_diversity(octal(taps), 60 * len(taps), steps=60, puncture=puncture)
        assert free_distance(octal(taps), puncture=puncture) == expected


def is_catastrophic(taps, memory):
    """Whether some walk through non-zero registers sends zeros for ever."""
    silent = [
        register
        for register in range(1, 2 << memory)
        if not any((register & tap).bit_count() % 2 for tap in taps)
    ]
    states = set(range(1 << memory))
    for _ in range(1 << memory):
        states = {register >> 1 for register in silent if register % (1 << memory) in states}
    return bool(states)


@pytest.mark.parametrize(
    ("outputs", "memory", "blocks"),
    [(2, 2, 4), (2, 3, 5), (2, 3, 6), (3, 2, 4), (2, 2, 8), (3, 0, 3)],
)
def test_search_finds_exactly_the_mds_codes(outputs, memory, blocks):
    bound = 1 + blocks * (outputs - 1) // outputs
    expected = {
        ",".join(f"{tap:o}" for tap in (taps if blocks % outputs else sorted(taps)))
        for taps in itertools.product(range(1, 2 << memory), repeat=outputs)
        if max(taps) >> memory
        and any(tap & 1 for tap in taps)
        and not is_catastrophic(taps, memory)
        and matrix_block_diversity(generator_matrix(taps, 30), blocks) == bound
    }
    codes = find_mds_codes(outputs=outputs, memory=memory, blocks=blocks, count=1000)
    assert sorted(code.generators for code in codes) == sorted(expected)
    distances = [free_distance(code.generators) for code in codes]
    assert [code.free_distance for code in codes] == sorted(distances, reverse=True)
    assert find_mds_codes(outputs=outputs, memory=memory, blocks=blocks, count=2) == codes[:2]


def test_a_runaway_trellis_search_stops_at_its_limit(monkeypatch):
    monkeypatch.setattr(convolutional, "MAX_PATHS", 50)
    with pytest.raises(ValueError, match="limited to 50"):
        block_diversity("561,753", 16)


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: block_diversity("5,8", 2), "octal"),
        (lambda: block_diversity("", 2), "octal"),
        (lambda: block_diversity((133, 171), 2), "octal text"),
        (lambda: block_diversity("0,7", 2), "generator"),
        (lambda: block_diversity("7777777,5", 2), "limited to 14"),
        (lambda: block_diversity("5,7", 0), "blocks"),
        (lambda: block_diversity("5,7", 2, steps=2), "tail"),
        (lambda: block_diversity("3,7", 2, recursive=True), "feedback"),
        (lambda: block_diversity("5,7", 2, puncture=[0, 0]), "at least one"),
        (lambda: block_diversity("5,7", 2, puncture=[1, 2]), "only 0 and 1"),
        (lambda: block_diversity("5,7", 2, puncture=[[1, 1], [1, 0]]), "1-D"),
        (lambda: block_diversity("5,7", 4, groups=[0, 1]), "each of 4"),
        (lambda: matrix_block_diversity([1, 1], 2), "2-D"),
        (lambda: matrix_block_diversity(np.eye(40), 40), "limited to 20"),
        (lambda: find_mds_codes(outputs=4, memory=6, blocks=4), "limited to 50,000"),
        (lambda: find_mds_codes(outputs=2, memory=10**9, blocks=4), "limited to memory = 6"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*\(got .*\)$"):
        call()
