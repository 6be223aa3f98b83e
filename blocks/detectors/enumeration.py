"""Inside a kernel: every bit's extrinsic LLR from a table of costs over all hypotheses.

The bits form a binary tree. Summing a table over one half, weighted by that half's own costs,
leaves a table for the other half, and so on down to single bits. A bit's own prior never enters
its LLR, so none is subtracted afterwards, and certain priors do no harm.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

from harqflow.runtime.lanes import Index, Lane, local, loop, unrolled

from ..costs import Cost, CostArray, as_costs, both, cost_array, either, room_for
from ..likelihoods import Likelihood, Likelihoods

_CHUNK = 16


@dataclass
class Part:
    """Some bits. `cost` is what they cost whatever the other bits are.

    That is the cost of each half, plus `own`. The first bit is the highest of a label.
    """

    size: int
    cost: CostArray
    halves: "tuple[Part, Part] | None" = None
    own: CostArray | None = None


def tabulate(size: int, entry: Callable[[Index], Cost], limit: int = _CHUNK) -> CostArray:
    table: CostArray = None
    for index in unrolled(size, limit):
        cost = entry(index)
        if table is None:
            exact = isinstance(cost, Likelihood)
            table = cost_array(local(room_for(size, exact)), size, exact)
        table[index] = cost
    return table


def bit_part(prior: Lane, exact: bool = False) -> Part:
    cost = cost_array(local(room_for(2, exact)), 2, exact)
    cost[0], cost[1] = as_costs(prior, exact)
    return Part(2, cost)


def joined(parts: Sequence[Part], is_root: bool = False) -> Part:
    if len(parts) == 1:
        return parts[0]
    high, low = joined(parts[: len(parts) // 2]), joined(parts[len(parts) // 2 :])
    size = high.size * low.size
    if is_root:  # nothing reads its cost, which would be as large as the whole table
        return Part(size, high.cost, (high, low))
    return Part(
        size,
        tabulate(size, lambda i: both(high.cost[i // low.size], low.cost[i % low.size])),
        (high, low),
    )


def symbol_part(priors: Sequence[Lane], own: CostArray) -> Part:
    bits = joined([bit_part(prior, isinstance(own, Likelihoods)) for prior in priors])
    return Part(
        bits.size, tabulate(bits.size, lambda i: both(bits.cost[i], own[i])), bits.halves, own
    )


def extrinsics(part: Part, table: CostArray) -> list[Lane]:
    """The LLRs of the part's bits, where `table` holds every cost but the part's own."""
    if (own := part.own) is not None:
        others = table
        table = tabulate(part.size, lambda i: others[i] + own[i])
    if part.halves is None:
        return [table[1] - table[0]]
    high, low = part.halves

    def over(half: Part, cell: Callable[[Index, Index], Index]) -> CostArray:
        """A table for the other half."""

        def joint(other: Index) -> Cost:
            return _joint(half.size, lambda i: both(table[cell(i, other)], half.cost[i]))

        return tabulate(part.size // half.size, joint, _CHUNK if part.size <= _CHUNK else 1)

    by_high = over(low, lambda a, b: b * low.size + a)
    by_low = over(high, lambda b, a: b * low.size + a)
    return extrinsics(high, by_high) + extrinsics(low, by_low)


def _joint(count: int, cost: Callable[[Index], Cost]) -> Cost:
    """The joint cost of `count` alternatives."""

    joint = tabulate(1, lambda _: either([cost(i) for i in range(min(count, _CHUNK))]))
    for chunk in loop(count // _CHUNK, start=1) if count > _CHUNK else ():
        joint[0] = either([*(cost(chunk * _CHUNK + i) for i in range(_CHUNK)), joint[0]])
    return joint[0]
