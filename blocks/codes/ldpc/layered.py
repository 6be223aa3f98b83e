"""The kernel of the LDPC decoder, in floating or in fixed point."""

import functools
import operator
from collections.abc import Iterator

from harqflow.runtime.lanes import (
    F32,
    I8,
    I16,
    I32,
    Cell,
    Index,
    Lane,
    LaneArray,
    Table,
    any_lane,
    count_lanes,
    joined,
    kernel,
    lane,
    local,
    loop,
    maximum,
    repeat_while,
    when,
    where,
)

from ...costs import CERTAIN, bounded
from .check_rule import Bundle, parity, update
from .fixed_point import quantised, steps_for
from .runs import BUNDLE, COLUMN, MESSAGE

_STRAIGHT_DEGREES = (3, 4, 5, 6, 7, 8, 9, 10, 19)  # their values stay in registers


@kernel
def decode(
    coded: LaneArray,
    positions: Table,
    starts: Table,
    columns: Table,
    leaves: Table,
    message: Table,
    nodes: LaneArray,
    messages: LaneArray,
    gains: LaneArray,
    scratch: LaneArray,
    active: Table,
    bits: LaneArray,
    llr: LaneArray | None,
    extrinsic: LaneArray | None,
    unfinished: LaneArray | None,
    iterations: Lane,
    scale: Lane,
    limit: Lane,
    *,
    abreast: int,
    sum_product: bool,
    early_stop: bool,
) -> None:
    """Given `unfinished`, it may give up on a few slow frames, and flags them there.

    `starts`, `columns` and `leaves` are those of `Runs`.
    """
    channel, belief, fixed = nodes.at(0), nodes.at(1), nodes.element == I16
    length, sent = channel.shape[0] - abreast, coded.shape[1]
    messages, gains = (each.reshape(1, abreast).abreast(abreast) for each in (messages, gains))
    gain = lane(scale * 2.0**14, I16) if fixed else lane(1.0 if sum_product else scale)
    largest = joined([lane(limit, I16) if fixed else lane(CERTAIN)] * abreast)
    given_up, count, steps = Cell(lane(0, I16)), Cell(length.like(0)), Cell(lane(1.0))

    def begin(word: Lane) -> None:
        if fixed:
            steps.value = steps_for(coded.at(word))
        for bit in loop(length - sent):
            belief[bit] = 0
        for spare in range(abreast):
            belief[length + spare] = 0
        for i in loop(sent, unroll=2):
            value = coded[word, positions[i]]
            value = quantised(value * steps.value) if fixed else bounded(value)
            belief[length - sent + i] = value
            if extrinsic is not None:
                channel[i] = value
        count.value = length.like(0)
        for run in loop(starts.shape[0] - 1):
            is_live = Cell(largest < 0)
            for bundle in loop(starts[run + 1, BUNDLE], start=starts[run, BUNDLE]):
                # A check whose own parity bit was not sent says nothing.
                own = (leaves[bundle, n] for n in range(abreast))
                heard = joined([where(leaf < 0, gain, belief[maximum(leaf, 0)]) for leaf in own])
                gains[bundle, 0] = where(heard.differs(0), gain, 0)
                is_live.value |= heard.differs(0)
            with when(any_lane(is_live.value)):
                active[count.value] = run
                count.value += 1
                for edge in loop(starts[run + 1, MESSAGE], start=starts[run, MESSAGE], unroll=4):
                    messages[edge, 0] = 0

    def bundles(run: Lane) -> Iterator[Bundle]:
        """Emits the loop over a run's bundles, once for each straight degree and once for any."""
        first, degree = starts.at(run), starts[run + 1, COLUMN] - starts[run, COLUMN]
        own, number = columns.at(first[COLUMN]), starts[run + 1, BUNDLE] - first[BUNDLE]
        said, own_gains = messages.at(first[MESSAGE]), gains.at(first[BUNDLE])
        straight = _STRAIGHT_DEGREES[: 5 if sum_product else None]
        cases: list[tuple[Index, Lane]] = [(each, degree.equals(each)) for each in straight]
        cases.append((degree, functools.reduce(operator.and_, map(degree.differs, straight))))
        for known, applies in cases:
            with when(applies):
                for turn in loop(number):
                    yield Bundle(
                        known,
                        own.reshape(known),
                        belief.at(turn * abreast).reshape(length).abreast(abreast),
                        said.reshape(number, known, abreast).at(turn),
                        own_gains.reshape(number, abreast)[turn, 0],
                    )

    def sweep() -> None:
        for index in loop(count.value):
            for bundle in bundles(active[index]):
                own = scratch
                if isinstance(bundle.degree, int):
                    own = local(3, bundle.degree, abreast, element=nodes.element)
                update(bundle, own.abreast(abreast), largest, sum_product)

    def breaking(running: Lane) -> Lane:
        """Those of these frames whose decisions break a check."""
        sound, index = Cell(running > 0), Cell(length.like(0))
        with repeat_while(lambda: (index.value < count.value) & any_lane(sound.value)):
            broken = Cell(joined([lane(0, nodes.element if fixed else I32)] * abreast))
            for bundle in bundles(active[index.value]):
                broken.value |= where(bundle.gain.differs(0), parity(bundle), 0)
            for each in broken.value.apart():
                sound.value &= each >= 0
            index.value += 1
        return where(sound.value, 0, running)

    def deliver(word: Lane, ending: Lane) -> None:
        step = 1 / steps.value

        def real(value: Lane) -> Lane:
            return value.astype(F32) * step if fixed else value

        for i in loop(bits.shape[1], unroll=2):
            value = belief[message[i]]
            bits[word, i] = where(ending, (value <= 0).astype(I8), bits[word, i])
            if llr is not None:
                llr[word, i] = where(ending, real(value), llr[word, i])
        if extrinsic is not None:
            for i in loop(sent):
                value = real(belief[length - sent + i] - channel[i])
                extrinsic[word, positions[i]] = where(ending, value, extrinsic[word, positions[i]])

    for word in loop(coded.shape[0]):
        begin(word)
        running, done, idle = Cell(1 - given_up.value), Cell(length.like(0)), Cell(length.like(0))
        with repeat_while(lambda: any_lane(running.value > 0)):  # noqa: B023
            sweep()
            done.value += 1
            going_on = breaking(running.value) if early_stop else running.value
            going_on = where(done.value < iterations, going_on, 0)
            # A frame's result is fixed when it converges, whatever its neighbours need.
            ending, idle.value = running.value > going_on, idle.value + 1
            with when(any_lane(ending)):
                deliver(word, ending)
                idle.value = length.like(0)
            if unfinished is not None:
                # Starting anew in a full group must cost less than going on in this one.
                slow, everyone = (
                    count_lanes((going_on | given_up.value) > 0),
                    count_lanes(gain.equals(gain)),
                )
                pays = 5 * slow * iterations < 4 * everyone * (iterations - done.value)
                quitting = where(pays & (idle.value > 0), going_on, 0)
                given_up.value, going_on = given_up.value | quitting, going_on - quitting
            running.value = going_on
    if unfinished is not None:
        unfinished[()] = given_up.value
