"""Exhaustive search for convolutional codes whose block diversity meets the Singleton bound."""

import itertools
import math
from collections.abc import Iterable
from fractions import Fraction
from functools import reduce
from typing import NamedTuple

from ._checks import whole
from ._partition import as_groups, as_pattern
from .convolutional import fade_schedule, fewest_fades, least_weight, octal
from .tradeoff import singleton_bound

MAX_OUTPUTS = 16
MAX_SEARCH_MEMORY = 6
MAX_BLOCKS = 16
MAX_CANDIDATES = 50_000


class MdsCode(NamedTuple):
    """A code, as the octal text that `block_diversity` takes, and its two distances."""

    generators: str
    free_distance: int
    diversity: int


def find_mds_codes(*, outputs: int, memory: int, blocks: int, count: int = 10) -> list[MdsCode]:
    """Up to `count` MDS codes of rate 1/`outputs` over `blocks` blocks, best free distance first.

    They meet the Singleton bound at every frame length, have exactly this memory, and are not
    catastrophic. An empty list proves that no such code exists. Where `outputs` divides `blocks`
    the order of the generators cannot matter, and each code is listed once, in ascending order.

    >>> find_mds_codes(outputs=2, memory=2, blocks=4, count=1)
    [MdsCode(generators='5,7', free_distance=5, diversity=3)]
    """
    outputs, memory = whole("outputs", outputs), whole("memory", memory, least=0)
    blocks, count = whole("blocks", blocks), whole("count", count)
    candidates = _candidates(outputs, memory, blocks)
    bound = singleton_bound(Fraction(1, outputs), blocks)
    fades = fade_schedule(outputs, as_pattern(None), as_groups(None, blocks), math.inf)

    distances: dict[tuple[int, ...], int] = {}
    ranked = []
    for taps in candidates:
        unordered = tuple(sorted(taps))
        if unordered not in distances:
            sound = _is_sound(unordered, memory)
            distances[unordered] = least_weight(unordered, [2**outputs - 1]) if sound else 0
        if distances[unordered] >= bound:  # a path touches no more blocks than it has ones
            ranked.append((distances[unordered], taps))
    ranked.sort(key=lambda candidate: -candidate[0])
    found = (
        MdsCode(octal(taps), distance, bound)
        for distance, taps in ranked
        if fewest_fades(taps, fades, math.inf, wanted=bound) == bound
    )
    return list(itertools.islice(found, count))


def _candidates(outputs: int, memory: int, blocks: int) -> Iterable[tuple[int, ...]]:
    for name, value, limit in (
        ("outputs", outputs, MAX_OUTPUTS),
        ("memory", memory, MAX_SEARCH_MEMORY),
        ("blocks", blocks, MAX_BLOCKS),
    ):
        if value > limit:
            raise ValueError(f"the MDS search is limited to {name} = {limit} (got {value})")
    taps = range(1, 2 ** (memory + 1))
    order_matters = blocks % outputs != 0
    size = len(taps) ** outputs if order_matters else math.comb(len(taps) + outputs - 1, outputs)
    if size > MAX_CANDIDATES:
        raise ValueError(
            f"the MDS search is limited to {MAX_CANDIDATES:,} candidate codes; "
            f"lower the memory or the outputs (got {size:,})"
        )
    if order_matters:
        return itertools.product(taps, repeat=outputs)
    return itertools.combinations_with_replacement(taps, outputs)


def _is_sound(taps: tuple[int, ...], memory: int) -> bool:
    """Whether the code uses its whole register and its generators share no factor."""
    return max(taps) >> memory == 1 and reduce(_polynomial_gcd, taps) == 1


def _polynomial_gcd(left: int, right: int) -> int:
    while right:
        while left.bit_length() >= right.bit_length():
            left ^= right << (left.bit_length() - right.bit_length())
        left, right = right, left
    return left
