"""Inside a kernel: a cost held as e^−cost, split into a power of 2 and a rest.

Such numbers cannot underflow, and their sums and products take no exponential. So an exact detector
or decoder needs one only for each input, and a logarithm only for each output.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

from harqflow.runtime import lanes
from harqflow.runtime.lanes import F32, I32, Index, Lane, LaneArray, maximum, minimum, total, where

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # adding it leaves a whole number
_MOST_HALVINGS = 80.0  # a term that is smaller still counts for nothing beside the largest


@dataclass(frozen=True)
class Likelihood:
    """rest · 2^−halvings. It adds and subtracts as the cost that it stands for."""

    halvings: Lane
    rest: Lane

    @classmethod
    def of(cls, cost: Lane) -> Likelihood:
        halvings = (cost * (1 / _LN2) + _ROUNDER) - _ROUNDER
        # The bounds act only on a cost so large that rounding has taken its fraction.
        return cls(halvings, lanes.exp(minimum(maximum(halvings * _LN2 - cost, -0.4), 0.4)))

    def __add__(self, other: Likelihood) -> Likelihood:
        return Likelihood(self.halvings + other.halvings, self.rest * other.rest)

    def __sub__(self, other: Likelihood) -> Lane:
        return (self.halvings - other.halvings) * _LN2 + lanes.log(other.rest / self.rest)

    def normalised(self) -> Likelihood:
        """With a rest from 1 to 2, so that a long recursion stays within float32."""
        bits = self.rest.view(I32)
        doublings = ((bits >> 23) - 127).astype(F32)
        return Likelihood(self.halvings - doublings, (bits & 0x7FFFFF | 127 << 23).view(F32))


class Likelihoods:
    """An array of them: first all the halvings, and then all the rests."""

    def __init__(self, room: LaneArray, size: int) -> None:
        self._planes = room.reshape(2, size)

    def __getitem__(self, index: Index) -> Likelihood:
        return Likelihood(self._planes[0, index], self._planes[1, index])

    def __setitem__(self, index: Index, value: Likelihood) -> None:
        self._planes[0, index], self._planes[1, index] = value.halvings, value.rest


def summed(terms: Sequence[Likelihood]) -> Likelihood:
    least = lanes.soft_min([term.halvings for term in terms], exact=False)

    def scaled(term: Likelihood) -> Lane:
        more = minimum(term.halvings - least, _MOST_HALVINGS).astype(I32)
        return (term.rest.view(I32) - (more << 23)).view(F32)

    # If every term is impossible, each has been scaled down, and the next sum would underflow.
    return Likelihood(least, where(least < math.inf, total(map(scaled, terms)), 1.0))
