"""Two forward-backward decoders that take turns."""

from collections.abc import Sequence

import numpy as np

from harqflow.runtime import Bits, Context, Llr, Shape, compiled, lanes
from harqflow.runtime.lanes import (
    Lane,
    LaneArray,
    Table,
    kernel,
    lane,
    local,
    loop,
    soft_min,
    when,
)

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
from ...settings import real, whole
from ..block_code import BlockDecoder, summed_copies
from ..convolutional.branches import branch_costs
from ..paths import IMPOSSIBLE, extrinsic_costs, llr_of, merged
from .code import TAIL, TRELLIS, TurboCode, mother_length, step_places
from .matching import sent_places

_STATES = TRELLIS.states
_BRANCHES = range(2 * _STATES)


class TurboDecoder(BlockDecoder):
    """Iterative decoding (Berrou, Glavieux and Thitimajshima, 1993), after adding repeated bits.

    Inputs:
        coded: LLRs in the shape of the encoder's codeword; 0 for bits not yet sent.

    Outputs:
        bits: Decisions on the message, (k,). An LLR of 0 gives a 1.
        llr: A posteriori LLRs of the message, (k,).
        extrinsic: What all other bits say of each coded bit, in the shape of `coded`. As a
            difference from the input, it keeps few digits where that passes 1e5.

    Settings:
        code: By default that of the encoder upstream.
        iterations: Passes through both decoders. There is no early stop.
        exact: Sum over paths, in place of max-log.
        scale: The factor on what one decoder tells the other: by default 0.75, or 1 if `exact`.
            As in AFF3CT, what enters the last iteration is not scaled, which lowers the error rate.

    >>> bits, _, _ = TurboDecoder(TurboCode(40))([[-1.0] + [2.0] * 131])
    >>> int(bits.sum())
    0
    """

    kind = TurboCode
    code: TurboCode | None = None
    iterations: int = 6
    exact: bool = False
    scale: float | None = None
    outputs = ("bits", "llr", "extrinsic")

    def __post_init__(self) -> None:
        super().__post_init__()
        whole("iterations", self.iterations)
        if self.scale is not None:
            real("scale", self.scale, least=0.01, most=1)

    def shapes(self, coded: Shape) -> tuple[Shape, ...]:
        return self.message_shape(coded), self.message_shape(coded), coded

    @compiled
    def work(self, coded: Llr, context: Context) -> tuple[Bits, Llr, Llr]:
        (k,), places = self.message_shape(coded.shape), sent_places(self.known_code, coded.shape)
        heard = summed_copies(coded, places, mother_length(k))
        beliefs = lanes.empty(heard.shape)
        _decode(
            heard,
            *step_places(k),
            lanes.full((2, k + 2 * TAIL), 0.0),
            lanes.empty((k + TAIL, room_for(_STATES, bool(self.exact)) + 1)),
            beliefs,
            int(self.iterations),
            float(self.scale or (1 if self.exact else 0.75)),
            context.wants("extrinsic"),
            exact=bool(self.exact),
        )
        llr, sent = beliefs[:k], lanes.gather(beliefs, places)
        bits = lanes.apply(lambda belief: belief <= 0.0, llr, dtype=np.int8)
        return bits, llr, lanes.apply(lambda belief, own: belief - bounded(own), sent, coded)


@kernel
def _decode(
    heard: LaneArray,
    inputs: Table,
    parities: Table,
    priors: LaneArray,
    forward: LaneArray,
    beliefs: LaneArray,
    iterations: Lane,
    scale: Lane,
    wants_parity: Lane,
    *,
    exact: bool,
) -> None:
    """`priors[e]` is what decoder e is told. `forward` holds each step's α, then its input LLR."""
    steps, room = inputs.shape[1], room_for(_STATES, exact)
    forward = forward.reshape(steps, room + 1)
    for turn in loop(2 * iterations):
        own, is_last = turn & 1, turn >= 2 * iterations - 2
        damping = lanes.where(turn.equals(2 * iterations - 3), 1.0, scale)
        row, alpha = _in_state_zero(exact)
        for step in loop(steps):
            place, before = inputs[own, step], [alpha[state] for state in range(_STATES)]
            known = heard[place] + priors[own, place]
            for column, value in enumerate([*(row[i] for i in range(room)), known]):
                forward[step, column] = value
            costs = [as_costs(known, exact), as_costs(heard[parities[own, step]], exact)]
            gamma = branch_costs(TRELLIS, costs)
            entering = [both(before[r % _STATES], gamma[r]) for r in _BRANCHES]
            _advance(row, alpha, [entering[2 * s : 2 * s + 2] for s in range(_STATES)], step)

        row, beta = _in_state_zero(exact)
        for step in loop(steps, reverse=True):
            place, check = inputs[own, step], parities[own, step]
            known, after = forward[step, room], [beta[state] for state in range(_STATES)]
            costs = [as_costs(known, exact), as_costs(heard[check], exact)]
            reached = cost_array(forward.at(step), _STATES, exact)
            paths = [both(reached[r % _STATES], after[r // 2]) for r in _BRANCHES]
            by_label = merged(paths, [TRELLIS.label(r) for r in _BRANCHES])
            news = llr_of(extrinsic_costs(by_label, costs, 0))
            priors[1 - own, place] = news * damping
            with when(is_last):
                beliefs[place] = known + news
                with when(wants_parity.differs(0)):
                    beliefs[check] = heard[check] + llr_of(extrinsic_costs(by_label, costs, 1))
            gamma = branch_costs(TRELLIS, costs)
            onward = [both(gamma[r], after[r // 2]) for r in _BRANCHES]
            _advance(row, beta, [onward[s::_STATES] for s in range(_STATES)], step)


def _in_state_zero(exact: bool) -> tuple[LaneArray, CostArray]:
    """The states' costs, and the room that they take."""
    costs = cost_array(row := local(room_for(_STATES, exact)), _STATES, exact)
    for state in range(_STATES):
        costs[state] = as_cost(lane(IMPOSSIBLE if state else 0.0), exact)
    return row, costs


def _advance(row: LaneArray, costs: CostArray, ways: Sequence[Sequence[Cost]], step: Lane) -> None:
    """Each state's cost from its two branches. Now and then the least is taken off all."""
    for state, pair in enumerate(ways):
        costs[state] = either(pair, recurring=True)
    with when((step & 15).equals(15)):
        least = soft_min([row[state] for state in range(_STATES)], exact=False)
        for state in range(_STATES):
            row[state] -= least
