"""What a parity check tells its bits: min-sum or sum-product, for a bundle of checks at once."""

from collections.abc import Iterable
from typing import NamedTuple

from harqflow.runtime import lanes
from harqflow.runtime.lanes import (
    F32,
    I16,
    I32,
    Cell,
    Index,
    Lane,
    LaneArray,
    Table,
    lane,
    loop,
    maximum,
    minimum,
    where,
)

_SIGN = -(2**31)


class Bundle(NamedTuple):
    degree: Index
    columns: Table
    belief: LaneArray  # shifted, so that the columns of the run's first check serve
    messages: LaneArray
    gain: Lane  # 0 for a check that is spare, or silent

    def edges(self, reverse: bool = False) -> Iterable[Index]:
        if isinstance(self.degree, int):
            return range(self.degree)[:: -1 if reverse else 1]
        return loop(self.degree, reverse=reverse)


def parity(bundle: Bundle) -> Lane:
    """Negative where an odd number of a check's bits are decided as 1, which an LLR of 0 is."""
    odd = Cell(_bits(bundle.gain).like(0))
    for edge in bundle.edges():
        value = bundle.belief[bundle.columns[edge]]
        odd.value ^= -(value <= 0).astype(I32) if value.is_real else value - 1
    return odd.value


def update(bundle: Bundle, scratch: LaneArray, largest: Lane, sum_product: bool) -> None:
    """Replace the messages of these checks, and the beliefs of their bits."""
    _, columns, belief, messages, gain = bundle
    incoming, odds, odds_before = scratch.at(0), scratch.at(1), scratch.at(2)
    least, second, joint = Cell(largest), Cell(largest), Cell(lane(0.0))
    signs = Cell(_bits(largest).like(0))

    for edge in bundle.edges():
        value = incoming[edge, 0] = belief[columns[edge]] - messages[edge, 0]
        second.value = minimum(second.value, maximum(least.value, abs(value)))
        least.value = minimum(least.value, abs(value))
        signs.value ^= _bits(value)
        if sum_product:
            odds_before[edge, 0] = joint.value
            odds[edge, 0] = lanes.exp(-abs(value))
            joint.value = _odds_of_xor(joint.value, odds[edge, 0])

    joint.value = lane(0.0)
    usual, weakest = (_scaled(each.value, gain) for each in (least, second))
    if not sum_product:
        usual, weakest = (_signed(each, signs.value) for each in (usual, weakest))
    for edge in bundle.edges(reverse=True):
        value = incoming[edge, 0]
        size = where(abs(value) > least.value, usual, weakest)
        if sum_product:
            exact = -lanes.log(_odds_of_xor(odds_before[edge, 0], joint.value))
            # The odds underflow for strong LLRs, where the least of them is nearly exact.
            size = where(size < 50.0, minimum(size, maximum(exact, 0.0)), size)
            size, joint.value = _signed(size, signs.value), _odds_of_xor(joint.value, odds[edge, 0])
        outgoing = messages[edge, 0] = _signed(size, _bits(value))
        belief[columns[edge]] = value + outgoing


def _bits(value: Lane) -> Lane:
    return value.view(I32) if value.is_real else value


def _signed(value: Lane, sign: Lane) -> Lane:
    """Negated where the top bit of `sign` is set."""
    if value.is_real:
        return (value.view(I32) ^ sign & _SIGN).view(F32)
    return where(sign < 0, -value, value)


def _scaled(size: Lane, gain: Lane) -> Lane:
    """A gain in fixed point has 14 bits after the point, and the product is rounded."""
    if gain.is_real:
        return size * gain
    return (((size * 8).astype(I32) * gain.astype(I32) >> 16).astype(I16) + 1) >> 1


def _odds_of_xor(a: Lane, b: Lane) -> Lane:
    """The tanh rule on e^−|LLR|, which keeps its digits where tanh rounds to 1."""
    return (a + b) / (a * b + 1.0)
