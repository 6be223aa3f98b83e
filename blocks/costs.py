"""Inside a kernel: LLRs as costs, −log probability.

A bit costs nothing where it agrees with the sign of its LLR, and |LLR| where it does not. So the
best candidate's cost stays small, and float32 still resolves a faded block beside a strong one.

For max-log a cost is a `Lane`, and for exact sums a `Likelihood`.
"""

from collections.abc import Sequence
from typing import Any

from harqflow.runtime.lanes import Lane, LaneArray, maximum, minimum, plus, soft_min, where

from .likelihoods import Likelihood, Likelihoods, summed

Cost = Any  # of the same one of the two types throughout a kernel
CostArray = Any  # a LaneArray, or Likelihoods
CERTAIN = 1e20  # the LLR of a bit that the code fixes


def as_cost(cost: Lane, exact: bool) -> Cost:
    return Likelihood.of(cost) if exact else cost


def room_for(count: int, exact: bool) -> int:
    return 2 * count if exact else count


def cost_array(room: LaneArray, count: int, exact: bool) -> CostArray:
    """Either way, the room's first `count` numbers may all be shifted by the least of them."""
    return Likelihoods(room, count) if exact else room.reshape(count)


def bit_costs(llr: Lane) -> tuple[Lane, Lane]:
    """The costs of a 0 and of a 1."""
    return maximum(-llr, 0.0), maximum(llr, 0.0)


def as_costs(llr: Lane, exact: bool) -> tuple[Cost, Cost]:
    """`as_cost` of both `bit_costs`, with one exponential, since one of them is 0."""
    if not exact:
        return bit_costs(llr)
    against = Likelihood.of(abs(llr))
    zero, one = (
        Likelihood(where(wrong, against.halvings, 0.0), where(wrong, against.rest, 1.0))
        for wrong in (llr < 0, llr > 0)
    )
    return zero, one


def both(a: Cost, b: Cost) -> Cost:
    """a + b, for a sum that goes into `either`."""
    return plus(a, b) if isinstance(a, Lane) else a + b


def either(costs: Sequence[Cost], recurring: bool = False) -> Cost:
    """The joint cost of alternatives. A `recurring` one will be built on, step after step."""
    if isinstance(costs[0], Lane) or len(costs) == 1:
        return soft_min(costs, exact=False)
    return summed(costs).normalised() if recurring else summed(costs)


def bounded(llr: Lane) -> Lane:
    return minimum(maximum(llr, -CERTAIN), CERTAIN)
