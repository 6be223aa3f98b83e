"""SNR exponents against rate: (25), (26), (29) and (96) to (102)."""

import math
from fractions import Fraction
from numbers import Real
from typing import NamedTuple

from ._checks import Rate, exact, groups_per_round, is_long_term, whole


class DiversityStep(NamedTuple):
    """The optimal exponent is `diversity` for `low` < R1 <= `high`; None means no end."""

    low: Fraction
    high: Fraction | None
    diversity: int


class _Link(NamedTuple):
    """All that the tradeoff depends on."""

    groups: int  # groups of M blocks that fade independently
    group_diversity: int  # M·Nt·Nr
    top_rate: int | None  # L·Q·Nt, or None for Gaussian inputs


def _link(
    tx: int,
    rx: int,
    blocks: int,
    rounds: int,
    spread: int,
    bits_per_symbol: int | None,
    fading: str,
) -> _Link:
    tx, rx, rounds = whole("tx", tx), whole("rx", rx), whole("rounds", rounds)
    groups = groups_per_round(blocks, spread) * (1 if is_long_term(fading) else rounds)
    if bits_per_symbol is None:
        return _Link(groups, int(spread) * tx * rx, None)
    top_rate = rounds * whole("bits_per_symbol", bits_per_symbol) * tx
    return _Link(groups, int(spread) * tx * rx, top_rate)


def singleton_bound(code_rate: Rate, blocks: int) -> int:
    """The largest block diversity of a code of this rate, sent in `blocks` equal blocks.

    >>> singleton_bound("1/2", 8)
    5
    """
    fraction = exact("code_rate", code_rate)
    if fraction > 1:
        raise ValueError(f"code_rate must not exceed 1 (got {code_rate})")
    return _singleton(fraction, 1, whole("blocks", blocks))


def _singleton(rate: Fraction, top_rate: int, blocks: int) -> int:
    """1 + ⌊blocks·(1 − rate/top_rate)⌋, kept between 0 and `blocks`."""
    numerator, denominator = int(rate.numerator), int(rate.denominator) * top_rate
    return max(0, min(blocks, 1 + blocks * (denominator - numerator) // denominator))


def optimal_diversity(
    rate: Rate,
    *,
    tx: int = 1,
    rx: int = 1,
    blocks: int = 1,
    rounds: int = 1,
    spread: int = 1,
    bits_per_symbol: int | None = None,
    fading: str = "short",
) -> int:
    """The optimal SNR exponent at first-round rate R1: (26), or (25) for Gaussian inputs.

    `bits_per_symbol=None` means Gaussian inputs. The arithmetic is exact. On a step the result is
    the upper value; it never passes full diversity, and is 0 above R1 = L·Q·Nt.

    >>> optimal_diversity(4, tx=2, rx=2, rounds=2, bits_per_symbol=2)
    8
    >>> optimal_diversity("4.001", tx=2, rx=2, rounds=2, bits_per_symbol=2)
    4
    """
    rate = exact("rate", rate)
    link = _link(tx, rx, blocks, rounds, spread, bits_per_symbol, fading)
    if link.top_rate is None:
        return link.group_diversity * link.groups
    return link.group_diversity * _singleton(rate, link.top_rate, link.groups)


def diversity_staircase(
    *,
    tx: int = 1,
    rx: int = 1,
    blocks: int = 1,
    rounds: int = 1,
    spread: int = 1,
    bits_per_symbol: int | None = None,
    fading: str = "short",
) -> list[DiversityStep]:
    """Every step of `optimal_diversity`, lowest rates first.

    >>> for low, high, diversity in diversity_staircase(blocks=3, bits_per_symbol=1):
    ...     print(low, high, diversity)
    0 1/3 3
    1/3 2/3 2
    2/3 1 1
    """
    link = _link(tx, rx, blocks, rounds, spread, bits_per_symbol, fading)
    if link.top_rate is None:
        return [DiversityStep(Fraction(0), None, link.group_diversity * link.groups)]
    edges = [Fraction(step * link.top_rate, link.groups) for step in range(link.groups + 1)]
    return [
        DiversityStep(edges[step], edges[step + 1], link.group_diversity * (link.groups - step))
        for step in range(link.groups)
    ]


def pairwise_diversity(
    rate: Rate, *, tx: int = 1, rx: int = 1, blocks: int = 1, bits_per_symbol: int
) -> int:
    """The bound (29): one round, and each antenna confined to 2^Q points, so no rotation.

    Like (26) it is capped at full diversity, and is 0 above R = Q·Nt.

    >>> pairwise_diversity(2, tx=2, rx=2, blocks=4, bits_per_symbol=2)
    10
    """
    tx, rx, blocks = whole("tx", tx), whole("rx", rx), whole("blocks", blocks)
    top_rate = whole("bits_per_symbol", bits_per_symbol) * tx
    return rx * _singleton(exact("rate", rate), top_rate, blocks * tx)


def random_coding_exponent(
    rate: Rate,
    *,
    tau: float,
    tx: int = 1,
    rx: int = 1,
    blocks: int = 1,
    rounds: int = 1,
    spread: int = 1,
    bits_per_symbol: int,
    fading: str = "short",
) -> float:
    """The exponent (96) that random codes reach with blocks of T = `tau`·ln ρ channel uses.

    It is min(d1, d2) of (100) to (102) as ε goes to 0. With `tau=math.inf` it equals (26) between
    the steps and takes the lower value on them. The paper prints the short-term case; for
    long-term fading the same argument has B/M groups, each L times as long.

    >>> round(random_coding_exponent(0.5, tau=1, rounds=2, bits_per_symbol=1), 4)
    1.0397
    """
    rate = exact("rate", rate)
    if isinstance(tau, bool) or not isinstance(tau, Real) or not float(tau) >= 0:
        raise ValueError(f"tau must be a number of at least 0 (got {tau!r})")
    bits_per_symbol = whole("bits_per_symbol", bits_per_symbol)
    link = _link(tx, rx, blocks, rounds, spread, bits_per_symbol, fading)
    assert link.top_rate is not None
    spare_groups = link.groups * (1 - rate / link.top_rate)
    if spare_groups <= 0:
        return 0.0
    # The exponent with which two random codewords coincide on one whole group.
    coincidence = float(tau) * math.log(2) * link.top_rate * int(blocks) / link.groups
    fatal_fades = math.ceil(spare_groups)
    # (99) is linear in the number of faded groups, so its infimum is at an end: (101) or (102).
    finite_length = min(
        faded * link.group_diversity + coincidence * float(spare_groups - faded)
        for faded in (0, fatal_fades - 1)
    )
    return float(min(link.group_diversity * fatal_fades, finite_length))
