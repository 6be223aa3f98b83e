import itertools
import math
from fractions import Fraction

import numpy as np
import pytest

from harqflow.theory import (
    diversity_staircase,
    find_designs,
    optimal_diversity,
    pairwise_diversity,
    random_coding_exponent,
    singleton_bound,
)

UP_TO_8 = range(1, 9)


def fades_until_outage(bits_per_fade, fades, bits_needed):
    """Lose one fade after another until what is left cannot carry the message."""
    lost, left = 0, fades * bits_per_fade
    while left >= bits_needed and lost < fades:
        lost, left = lost + 1, left - bits_per_fade
    return lost


@pytest.mark.parametrize("fading", ["short", "long"])
def test_every_step_agrees_with_a_count_of_the_blocks_that_may_fade(fading):
    for rounds, blocks, spread, bits, tx in itertools.product(UP_TO_8, repeat=5):
        if blocks % spread:
            continue
        rx = 1 + (rounds + tx) % 3
        link = {"tx": tx, "rx": rx, "blocks": blocks, "rounds": rounds, "spread": spread}
        link |= {"bits_per_symbol": bits, "fading": fading}
        # Bits are counted for one channel use in each block, so the message has R1·B of them.
        fades = blocks // spread * (rounds if fading == "short" else 1)
        bits_per_fade = rounds * blocks * bits * tx // fades
        steps = diversity_staircase(**link)
        assert len(steps) == fades
        for index, step in enumerate(steps):
            needed = (index + 1) * bits_per_fade
            assert step.low == (steps[index - 1].high if index else 0)
            assert step.high == Fraction(needed, blocks)
            on, above = (
                spread * tx * rx * fades_until_outage(bits_per_fade, fades, message)
                for message in (needed, needed + 1e-6)
            )
            assert optimal_diversity(step.high, **link) == step.diversity == on
            assert (
                optimal_diversity(Fraction(needed * 10**20 + 1, blocks * 10**20), **link) == above
            )


@pytest.mark.parametrize("rate", [0.3, 3 * 0.1, np.float32(0.3), "0.3", "3/10", Fraction(3, 10)])
def test_a_rate_means_the_fraction_that_was_written(rate):
    assert optimal_diversity(rate, blocks=10, bits_per_symbol=1) == 8


def test_floats_on_steps_are_on_them_and_floats_beside_them_are_not():
    for blocks in range(1, 65):
        for step in range(1, blocks + 1):
            link = {"blocks": blocks, "bits_per_symbol": 3}
            assert optimal_diversity(3 * step / blocks, **link) == blocks - step + 1
            assert optimal_diversity(3 * step / blocks + 1e-13, **link) == blocks - step


def test_the_ends_and_gaussian_inputs():
    link = {"tx": 2, "rx": 3, "blocks": 4, "rounds": 5, "spread": 2}
    assert optimal_diversity(0, bits_per_symbol=2, **link) == 120
    assert optimal_diversity(1000, **link) == 120
    assert optimal_diversity(1000, fading="long", **link) == 24
    assert diversity_staircase(**link) == [(0, None, 120)]


def test_pairwise_bound_counts_rows_and_never_beats_a_rotation():
    for tx, blocks, bits in itertools.product(range(1, 5), repeat=3):
        link = {"tx": tx, "rx": 2, "blocks": blocks, "bits_per_symbol": bits}
        for needed in range(blocks * bits * tx + 2):
            bound = pairwise_diversity(Fraction(needed, blocks), **link)
            assert bound == 2 * fades_until_outage(bits, blocks * tx, needed)
            assert bound <= optimal_diversity(Fraction(needed, blocks), **link)


@pytest.mark.parametrize("fading", ["short", "long"])
@pytest.mark.parametrize("tau", [0, 0.1, 0.7, 1.5, 40])
def test_random_coding_exponent_is_the_worst_number_of_fades_in_the_union_bound(tau, fading):
    link = {"tx": 2, "rx": 2, "blocks": 4, "rounds": 2, "spread": 2, "bits_per_symbol": 2}
    fades = 4 if fading == "short" else 2
    for rate in np.arange(0, 9, 0.25):
        spare_bits = [32 * (1 - lost / fades) - 4 * rate for lost in range(fades + 1)]
        expected = min(
            8 * lost + tau * math.log(2) * max(spare, 0) for lost, spare in enumerate(spare_bits)
        )
        assert random_coding_exponent(rate, tau=tau, fading=fading, **link) == pytest.approx(
            expected
        )


def test_long_random_codes_take_the_lower_value_on_a_step():
    link = {"blocks": 4, "bits_per_symbol": 1, "tau": math.inf}
    assert [random_coding_exponent(rate, **link) for rate in (0, 0.4, 0.5, 1)] == [4, 3, 2, 0]


@pytest.mark.parametrize("fading", ["short", "long"])
def test_designs_agree_with_trying_every_number_of_rounds(fading):
    link = {"tx": 2, "rx": 1, "blocks": 6, "fading": fading}
    for wanted, rate in itertools.product([1, 2, 7, 12, 13, 30], [0, "4/3", 2, 4, 6.5]):
        expected = set()
        for spread, bits in itertools.product([1, 2, 3, 6], [1, 2]):
            for rounds in range(1, 25):
                reached = optimal_diversity(
                    rate, rounds=rounds, spread=spread, bits_per_symbol=bits, **link
                )
                if reached >= wanted:
                    least = next(n for n in UP_TO_8 if n * bits * 2 >= Fraction(rate))
                    costs = 6 * rounds, 6 * least, (2**bits) ** (4 * spread)
                    expected.add((rounds, spread, bits, reached, *costs))
                    break
        designs = find_designs(wanted, rate, bits_per_symbol=[1, 2], **link)
        assert set(designs) == expected
        assert designs == sorted(designs, key=lambda design: (design.delay, design.hypotheses))


@pytest.mark.parametrize(
    ("call", "cause"),
    [
        (lambda: optimal_diversity(1, blocks=4, spread=3), "spread must divide blocks"),
        (lambda: optimal_diversity(-1), "negative"),
        (lambda: optimal_diversity(math.nan), "finite"),
        (lambda: optimal_diversity(math.inf), "finite"),
        (lambda: optimal_diversity("1/0"), "fraction"),
        (lambda: optimal_diversity(None), "fraction"),
        (lambda: optimal_diversity(1, tx=0), "tx"),
        (lambda: optimal_diversity(1, rounds=1.5), "rounds"),
        (lambda: diversity_staircase(fading="none"), "fading"),
        (lambda: singleton_bound(2, 4), "exceed 1"),
        (lambda: random_coding_exponent(1, tau=math.nan, bits_per_symbol=1), "tau"),
        (lambda: find_designs(0, 1), "diversity"),
        (lambda: find_designs(2, 1, bits_per_symbol=[]), "at least one"),
    ],
)
def test_bad_input_is_named(call, cause):
    with pytest.raises(ValueError, match=rf"{cause}.*\(got .*\)$"):
        call()
