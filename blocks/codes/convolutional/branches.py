"""What the convolutional encoder and its decoders share."""

import functools
import math
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from harqflow.runtime import Block, Shape
from harqflow.runtime.lanes import (
    Cell,
    Index,
    Lane,
    LaneArray,
    Packed,
    Table,
    local,
    loop,
    maximum,
    minimum,
    ungathered,
    unrolled,
    when,
    where,
)

from ...costs import Cost, as_costs, room_for
from ...settings import required
from ..paths import IMPOSSIBLE, label_cost
from .code import ConvolutionalCode, Trellis, as_code, coded_positions

_MOST_HELD = 8


class TrellisDecoder(Block):
    code: ConvolutionalCode | str | None = None
    inherits = {"code": None}

    def __post_init__(self) -> None:
        if self.code is not None:
            as_code(self.code)

    @functools.cached_property
    def _code(self) -> ConvolutionalCode:
        return as_code(required("code", self.code, "ConvolutionalEncoder"))

    def _message_length(self, coded: Shape) -> int:
        if len(coded) not in (1, 2):
            raise ValueError("the LLRs of a frame must have shape (bits,) or (blocks, bits)")
        return self._code.message_length(math.prod(coded))

    def _located(self, coded: Packed) -> tuple[Packed, NDArray[np.int32]]:
        """The LLRs as stored, and where each step's lie among them: −1 if one is punctured."""
        stored, places = ungathered(coded)
        positions = coded_positions(self._code, places.shape)
        return stored, np.where(positions < 0, positions, places.take(positions))


def parity(register: Lane, taps: int) -> Lane:
    bits = [register >> shift for shift in range(taps.bit_length()) if taps >> shift & 1]
    return functools.reduce(lambda a, b: a ^ b, bits, register.like(0)) & 1


def step_costs(
    coded: LaneArray, positions: Table, step: Lane, n: int, punctured: bool, exact: bool = False
) -> list[tuple[Cost, Cost]]:
    """The costs of a 0 and of a 1, for each coded bit of one trellis step."""
    places = [positions[step, i] for i in range(n)]
    if punctured:
        return [as_costs(where(at >= 0, coded[maximum(at, 0)], 0.0), exact) for at in places]
    return [as_costs(coded[at], exact) for at in places]


def branch_costs(trellis: Trellis, costs: Sequence[tuple[Cost, Cost]]) -> list[Cost]:
    labels = [trellis.label(branch) for branch in range(2 * trellis.states)]
    by_label = {label: label_cost(costs, label) for label in dict.fromkeys(labels)}
    return [by_label[label] for label in labels]


def start_in(metrics: LaneArray, start: Index) -> None:
    for state in loop(metrics.shape[0]):
        metrics[state] = IMPOSSIBLE
    metrics[start] = 0.0


def starts(trellis: Trellis) -> Iterable[Index]:
    """Each state in which a codeword may start, and then also ends. Follow `loop`'s rule."""
    return loop(trellis.states) if trellis.tailbiting else [0]


def renormalise(metrics: LaneArray, step: Lane, trellis: Trellis) -> None:
    """Now and then take the least cost off all, which keeps long frames precise.

    Not in a tail-biting code, where the costs from different starts are compared.
    """
    if trellis.tailbiting:
        return
    states = trellis.states
    with when((step & 63).equals(63)):
        least = Cell(metrics[0])
        for state in unrolled(states, _MOST_HELD):
            least.value = minimum(least.value, metrics[state])
        for state in unrolled(states, _MOST_HELD):
            metrics[state] -= least.value


class Metrics:
    """The cost of each state from step to step. If they are few, they stay in registers."""

    def __init__(self, initial: LaneArray, trellis: Trellis, exact: bool = False) -> None:
        self._held = range(room_for(trellis.states, exact) if trellis.states <= _MOST_HELD else 0)
        self._before, self._after = local(2 * _MOST_HELD), local(2 * _MOST_HELD)
        self.unroll = 2 if self._held else 1
        for state in self._held:
            self._after[state] = initial[state]

    def turn(self, before: LaneArray, after: LaneArray) -> tuple[LaneArray, LaneArray]:
        """Where the costs before and after a step are: in these rows, or in their stand-ins."""
        for state in self._held:
            self._before[state] = self._after[state]
        return (self._before, self._after) if self._held else (before, after)

    def settle(self, after: LaneArray) -> LaneArray:
        """The row that was given for the latest costs, which now holds them."""
        for state in self._held:
            after[state] = self._after[state]
        return after
