"""A posteriori probabilities of message bits and coded bits."""

import numpy as np

from harqflow.runtime import Bits, Context, Llr, Shape, compiled, lanes
from harqflow.runtime.lanes import Index, Lane, LaneArray, Table, kernel, lane, loop, soft_min, when

from ...costs import (
    Cost,
    CostArray,
    as_cost,
    as_costs,
    both,
    bounded,
    cost_array,
    either,
    room_for,
)
from ..paths import IMPOSSIBLE, extrinsic_costs, llr_of, merged
from .branches import (
    Metrics,
    TrellisDecoder,
    branch_costs,
    renormalise,
    starts,
    step_costs,
)
from .code import Trellis, coded_positions


class BcjrDecoder(TrellisDecoder):
    """The forward-backward algorithm (Bahl, Cocke, Jelinek and Raviv, 1974).

    A tail-biting code takes a pass for each state, which keeps the result exact.

    Inputs:
        coded: LLRs in the shape of the encoder's codeword.
        prior: Optional LLRs of the message, (K,). All three outputs allow for them.

    Outputs:
        bits: Decisions on the message, (K,).
        llr: A posteriori LLRs of the message, (K,).
        extrinsic: What the other bits say of each coded bit, in the shape of `coded`. A bit
            that the tail fixes gets ±1e20.

    Settings:
        code: By default that of the encoder upstream.
        exact: Sum over paths, in place of max-log.

    >>> bits, llr, extrinsic = BcjrDecoder("5,7")([[-2, -2, 2, 1, -2, -2, 2, 2]])
    >>> llr.tolist()
    [[-7.0, 7.0]]
    """

    exact: bool = False
    outputs = ("bits", "llr", "extrinsic")

    def shapes(self, coded: Shape, prior: Shape | None = None) -> tuple[Shape, ...]:
        length = self._message_length(coded)
        if prior not in (None, (length,)):
            raise ValueError(
                f"the priors of a frame must have the shape of its message, {(length,)}"
            )
        return (length,), (length,), coded

    @compiled
    def work(self, coded: Llr, context: Context, prior: Llr | None = None) -> tuple[Bits, Llr, Llr]:
        trellis, (stored, positions) = self._code.trellis, self._located(coded)
        steps, extrinsic = len(positions), lanes.empty(coded.shape)
        room = room_for(trellis.states, bool(self.exact))
        llr, bits = (lanes.empty(steps - trellis.tail, dtype) for dtype in (np.float32, np.int8))
        _bcjr(
            stored,
            prior,
            positions,
            lanes.empty((steps + 1, room)),
            lanes.empty((2, room)),
            bits,
            llr,
            extrinsic.flat(),
            coded_positions(self._code, coded.shape),
            lanes.full((llr.size + coded.size, 2), IMPOSSIBLE) if trellis.tailbiting else None,
            context.wants("bits") or context.wants("llr"),
            context.wants("extrinsic"),
            trellis=trellis,
            punctured=bool((positions < 0).any()),
            exact=bool(self.exact),
        )
        return bits, llr, extrinsic


@kernel
def _bcjr(
    coded: LaneArray,
    prior: LaneArray | None,
    positions: Table,
    forward: LaneArray,
    backward: LaneArray,
    bits: LaneArray,
    llr: LaneArray,
    extrinsic: LaneArray,
    targets: Table,
    so_far: LaneArray | None,
    wants_message: Lane,
    wants_extrinsic: Lane,
    *,
    trellis: Trellis,
    punctured: bool,
    exact: bool,
) -> None:
    steps, states, n = positions.shape[0], trellis.states, len(trellis.generators)
    room, branches = room_for(states, exact), range(2 * states)
    forward, backward = forward.reshape(steps + 1, room), backward.reshape(2, room)
    positions, targets = positions.reshape(steps, n), targets.reshape(steps, n)
    labels = [trellis.label(r) for r in branches]

    def costs_in(row: LaneArray) -> CostArray:
        return cost_array(row, states, exact)

    def starting(row: LaneArray, start: Index) -> Metrics:
        for state in loop(states):
            costs_in(row)[state] = as_cost(lane(IMPOSSIBLE), exact)
        costs_in(row)[start] = as_cost(lane(0.0), exact)
        return Metrics(row, trellis, exact)

    def with_prior(costs: list[Cost], step: Lane) -> list[Cost]:
        """For each branch. The tail has no prior."""
        if prior is None:
            return costs
        own = lanes.where(
            step < prior.shape[0], prior[lanes.minimum(step, prior.shape[0] - 1)], 0.0
        )
        by_input = as_costs(bounded(own), exact)
        return [cost + by_input[trellis.input(r)] for r, cost in enumerate(costs)]

    def over_starts(by_bit: dict[int, Cost], row: Lane) -> Lane:
        """The LLR from the costs of a bit's two values, and those from the earlier starts."""
        if so_far is None:
            return llr_of(by_bit)
        for bit, cost in by_bit.items():
            so_far[row, bit] = soft_min([so_far[row, bit], cost - as_cost(lane(0.0), exact)], exact)
        return llr_of({bit: so_far[row, bit] for bit in by_bit})

    for start in starts(trellis):
        alphas = starting(forward.at(0), start)
        for step in loop(steps):
            before, after = alphas.turn(forward.at(step), forward.at(step + 1))
            costs = step_costs(coded, positions, step, n, punctured, exact)
            gamma = with_prior(branch_costs(trellis, costs), step)
            alpha = [costs_in(before)[state] for state in range(states)]
            for state in range(states):
                entering = [both(alpha[r % states], gamma[r]) for r in (2 * state, 2 * state + 1)]
                costs_in(after)[state] = either(entering, recurring=True)
            renormalise(after, step, trellis)
            alphas.settle(forward.at(step + 1))

        betas = starting(backward.at(steps & 1), start)
        for step in loop(steps, reverse=True):
            before, after = betas.turn(backward.at(~step & 1), backward.at(step & 1))
            costs = step_costs(coded, positions, step, n, punctured, exact)
            gamma = with_prior(branch_costs(trellis, costs), step)
            beta = [costs_in(before)[state] for state in range(states)]
            onward = [both(gamma[r], beta[r // 2]) for r in branches]
            for state in range(states):
                costs_in(after)[state] = either(onward[state::states], recurring=True)

            reached = costs_in(forward.at(step))
            with when(wants_message.differs(0) & (step < llr.shape[0])):
                paths = [both(reached[r % states], onward[r]) for r in branches]
                by_input = merged(paths, [trellis.input(r) for r in branches])
                llr[step] = value = over_starts(by_input, step)
                bits[step] = value < 0
            with when(wants_extrinsic.differs(0)):
                paths = [both(reached[r % states], beta[r // 2]) for r in branches]
                by_label = merged(with_prior(paths, step), labels)
                for i in range(n):
                    with when((place := targets[step, i]) >= 0):
                        by_bit = extrinsic_costs(by_label, costs, i)
                        extrinsic[place] = over_starts(by_bit, llr.shape[0] + place)
            renormalise(after, step, trellis)
