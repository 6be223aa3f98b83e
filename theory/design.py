"""The tradeoff turned round: which settings reach a wanted diversity at a given rate."""

import math
from collections.abc import Iterable
from fractions import Fraction
from typing import NamedTuple

from ._checks import Rate, exact, is_long_term, whole
from .tradeoff import optimal_diversity


class Design(NamedTuple):
    """Settings (L, M, Q), the diversity they reach, and what they cost."""

    rounds: int
    spread: int
    bits_per_symbol: int
    diversity: int
    delay: int
    """The longest a frame can take, in fading blocks: L·B."""
    least_delay: int
    """The shortest, in fading blocks. Above B, no first round succeeds and throughput < R1."""
    hypotheses: int
    """Detector size for a full-diversity rotation, which joins M·Nt² symbols: 2^(Q·M·Nt²)."""


def find_designs(
    diversity: int,
    rate: Rate,
    *,
    tx: int = 1,
    rx: int = 1,
    blocks: int = 1,
    fading: str = "short",
    bits_per_symbol: int | Iterable[int] = (1, 2, 3, 4, 6, 8),
) -> list[Design]:
    """For each spread and constellation size, the fewest rounds that reach `diversity` at `rate`.

    The shortest delay comes first, then the smallest detector. The list is empty only when
    long-term fading offers less than `diversity` whatever the settings.

    >>> best = find_designs(8, 4, tx=2, rx=2)[0]
    >>> best.rounds, best.spread, best.bits_per_symbol, best.hypotheses
    (2, 1, 2, 256)
    """
    diversity, rate = whole("diversity", diversity), exact("rate", rate)
    tx, rx, blocks = whole("tx", tx), whole("rx", rx), whole("blocks", blocks)
    long_term = is_long_term(fading)
    offered = bits_per_symbol if isinstance(bits_per_symbol, Iterable) else [bits_per_symbol]
    sizes = {whole("bits_per_symbol", bits) for bits in offered}
    if not sizes:
        raise ValueError(f"bits_per_symbol must offer at least one size (got {bits_per_symbol!r})")
    if long_term and diversity > tx * rx * blocks:
        return []

    designs = []
    for spread in (m for m in range(1, blocks + 1) if blocks % m == 0):
        groups = blocks // spread
        fades_to_survive = math.ceil(Fraction(diversity, spread * tx * rx)) - 1
        for bits in sizes:
            groups_needed = max(1, math.ceil(rate * groups / (bits * tx)))
            least_rounds = math.ceil(Fraction(groups_needed, groups))
            if long_term:
                rounds = math.ceil(Fraction(groups_needed, groups - fades_to_survive))
            else:
                rounds = math.ceil(Fraction(groups_needed + fades_to_survive, groups))
            reached = optimal_diversity(
                rate,
                tx=tx,
                rx=rx,
                blocks=blocks,
                rounds=rounds,
                spread=spread,
                bits_per_symbol=bits,
                fading=fading,
            )
            delays = rounds * blocks, least_rounds * blocks
            hypotheses = 2 ** (bits * spread * tx * tx)
            designs.append(Design(rounds, spread, bits, reached, *delays, hypotheses))
    return sorted(designs, key=lambda design: (design.delay, design.hypotheses, design.spread))
