"""The most likely message."""

import math
from collections.abc import Callable

import numpy as np

from harqflow.runtime import Bits, Llr, Shape, compiled, lanes
from harqflow.runtime.lanes import (
    I32,
    Cell,
    Lane,
    LaneArray,
    Table,
    any_lane,
    kernel,
    lane,
    loop,
    repeat_while,
    when,
    where,
)

from ..paths import IMPOSSIBLE
from .branches import (
    Metrics,
    TrellisDecoder,
    branch_costs,
    parity,
    renormalise,
    start_in,
    step_costs,
)
from .code import Trellis


class ViterbiDecoder(TrellisDecoder):
    """Maximum-likelihood decoding of a convolutional code.

    A tail-biting code takes a few passes, and at worst one for each state.

    Inputs:
        coded: LLRs in the shape of the encoder's codeword; 0 for bits not yet sent.

    Outputs:
        bits: (K,).

    Settings:
        code: By default that of the encoder upstream.

    >>> ViterbiDecoder("5,7")([[-2, -2, 2, 1, -2, -2, 2, 2]]).tolist()
    [[1, 0]]
    """

    def shapes(self, coded: Shape) -> Shape:
        return (self._message_length(coded),)

    @compiled
    def work(self, coded: Llr) -> Bits:
        trellis, (stored, positions) = self._code.trellis, self._located(coded)
        bits = lanes.empty(len(positions) - trellis.tail, np.int8)
        decisions = lanes.empty((len(positions), -(-trellis.states // 32)), np.int32)
        metrics, punctured = lanes.empty((3, trellis.states)), bool((positions < 0).any())
        arrays = stored, positions, metrics, decisions, bits
        _viterbi(*arrays, trellis=trellis, punctured=punctured)
        return bits


@kernel
def _viterbi(
    coded: LaneArray,
    positions: Table,
    metrics: LaneArray,
    decisions: LaneArray,
    bits: LaneArray,
    *,
    trellis: Trellis,
    punctured: bool,
) -> None:
    steps, states, words = positions.shape[0], trellis.states, -(-trellis.states // 32)
    metrics, decisions = metrics.reshape(3, states), decisions.reshape(steps, words)
    positions = positions.reshape(steps, len(trellis.generators))

    def survive() -> LaneArray:
        """From the costs in metrics[0] to those of the best path into each final state."""
        survivors = Metrics(metrics.at(0), trellis)
        for step in loop(steps, unroll=survivors.unroll):
            before, after = survivors.turn(metrics.at(step & 1), metrics.at(~step & 1))
            costs = step_costs(coded, positions, step, len(trellis.generators), punctured)
            branch = branch_costs(trellis, costs)
            # One decision bit for each state, 32 to a word. Signs are shifted into runs of states.
            run = min(max(1, states // 2), 32)
            runs = [lane(0, I32)] * (states // run)
            for low in reversed(range(max(1, states // 2))):
                even, odd = before[2 * low % states], before[(2 * low + 1) % states]
                for state in dict.fromkeys((low, low + states // 2)):
                    via_even, via_odd = (
                        lanes.plus(even, branch[2 * state]),
                        lanes.plus(odd, branch[2 * state + 1]),
                    )
                    after[state] = lanes.minimum(via_odd, via_even)
                    sign = (via_odd - via_even).view(I32) >> 31
                    runs[state // run] = runs[state // run] << 1 | sign
            for index, word in enumerate([runs[1] << run | runs[0]] if 1 < states <= 32 else runs):
                decisions[step, index] = word
            renormalise(after, step, trellis)
        return survivors.settle(metrics.at(steps & 1))

    def trace_back(end: Lane, taken: Lane | None) -> None:
        path = Cell(end)

        def back(step: Lane) -> Lane:
            word = decisions[step, 0]
            for index in range(1, words):
                word = where((path.value >> 5).equals(index), decisions[step, index], word)
            register = path.value << 1 | (word >> (path.value & 31)) & 1
            path.value = register & (states - 1)
            return register

        for step in loop(steps, start=bits.shape[0], reverse=True):
            back(step)
        for step in loop(bits.shape[0], reverse=True, unroll=2):
            bit = parity(back(step), trellis.input_taps).astype(lanes.I8)
            bits[step] = bit if taken is None else where(taken, bit, bits[step])

    if trellis.tailbiting:
        _search_starts(metrics.at(0), metrics.at(2), survive, trace_back)
    else:
        start_in(metrics.at(0), 0)
        survive()
        trace_back(lane(0, I32), None)


def _search_starts(
    initial: LaneArray,
    bounds: LaneArray,
    survive: Callable[[], LaneArray],
    trace_back: Callable[[Lane, Lane], None],
) -> None:
    """The best path that ends where it starts.

    A first pass, from all states at once, bounds the cost of returning to each. Every frame then
    tries its states in the order of their bounds, until none that is left could win.
    """
    states, turn = initial.shape[0], Cell(initial.shape[0].like(0))
    start, best, going = Cell(lane(0, I32)), Cell(lane(math.inf)), Cell(lane(1, I32))
    with repeat_while(lambda: any_lane(going.value > 0)):
        is_first = turn.value.equals(0)
        for state in loop(states):
            initial[state] = where(is_first, 0.0, where(start.value.equals(state), 0.0, IMPOSSIBLE))
        final = survive()
        with when(~is_first):
            cost = final.lookup(start.value)
            wins = (going.value > 0) & ((cost < best.value) | turn.value.equals(1).broadcast())
            best.value = where(wins, cost, best.value)
            trace_back(start.value, wins)
        tried, least = start.value, Cell(lane(math.inf))
        for state in loop(states):
            left = where(tried.equals(state), math.inf, bounds[state])
            bound = bounds[state] = where(is_first, final[state], left)
            start.value = where(bound < least.value, lane(state, I32), start.value)
            least.value = lanes.minimum(bound, least.value)
        going.value = where(is_first, 1, (least.value < best.value).astype(I32))
        turn.value += 1
