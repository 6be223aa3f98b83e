"""Inside a kernel: the costs of paths through a trellis or a tree."""

from collections.abc import Hashable, Iterable, Sequence
from typing import TypeVar

from harqflow.runtime.lanes import Lane, total

from ..costs import Cost, both, bounded, either

IMPOSSIBLE = 1e30  # the cost of a path that cannot be taken
Costs = Sequence[tuple[Cost, Cost]]  # for each bit of a branch, the costs of a 0 and of a 1
_Key = TypeVar("_Key", bound=Hashable)


def label_cost(costs: Costs, label: Iterable[int]) -> Cost:
    return total(pair[bit] for pair, bit in zip(costs, label, strict=True))


def merged(paths: Sequence[Cost], keys: Sequence[_Key]) -> dict[_Key, Cost]:
    """The joint cost of the paths that share each key."""
    return {
        key: either([path for path, own in zip(paths, keys, strict=True) if own == key])
        for key in dict.fromkeys(keys)
    }


def extrinsic_costs(by_label: dict[tuple[int, ...], Cost], costs: Costs, i: int) -> dict[int, Cost]:
    """Leaves bit i's own cost out. Subtracting it afterwards would lose digits to a strong LLR."""
    others = [*costs[:i], *costs[i + 1 :]]
    paths = [
        both(cost, label_cost(others, label[:i] + label[i + 1 :])) if others else cost
        for label, cost in by_label.items()
    ]
    return merged(paths, [label[i] for label in by_label])


def llr_of(by_bit: dict[int, Cost]) -> Lane:
    return bounded(by_bit[1] - by_bit[0])
