"""The kernels that move frames: between the two layouts, and from lane to lane.

A move from lane to lane is a list of hops. A hop takes lanes of one group into one other group,
with one permutation for every element.
"""

import functools
import math
import operator

from .arrays import Cell, Index, LaneArray, Table, in_strides, loop, repeat_while, when
from .compiler import kernel
from .machine import COUNT, FIRST, GROUP, UNSOUND
from .processor import LANES
from .values import (
    F32,
    F64,
    I8,
    I32,
    I64,
    SHUFFLES_BYTES,
    Lane,
    any_lane,
    lane,
    lane_numbers,
    maximum,
    minimum,
    where,
)

HOP = LANES + 2  # for each lane, the lane that it takes or −1; then the source and target groups
_TOGETHER = 4
_WORTH_LEAVING = 85  # if a larger percentage must stay, moving them costs more than it saves


@kernel
def number_frames(places: LaneArray, registers: Table) -> None:
    places[()] = lane_numbers() + registers[GROUP] * LANES


@kernel
def convert(
    rows: Table,
    packed: LaneArray,
    registers: Table,
    whole: Lane,
    *,
    packs: bool,
    is_short: bool,
    vets: str,
) -> None:
    """Transpose a group. Spare lanes take the last frame, and are not given back.

    A short frame has fewer words than there are lanes. `vets` is NumPy's kind, "f" or "c", of
    numbers that must be looked at as they are packed.
    """
    length, start = packed.shape[0], registers[GROUP] * LANES
    last, first = minimum(registers[COUNT] - start, LANES) - 1, start + whole * registers[FIRST]

    def row(place: Index) -> Table:
        return rows.reshape(1, length).at(first + minimum(last, place))

    if not is_short:
        own = [row(place) for place in range(LANES)]
        for square in loop((length + (LANES - 1)) // LANES):
            at = minimum(square * LANES, length - LANES)  # the last overlaps the one before
            values = [own[i].spread(at) if packs else packed[at + i] for i in range(LANES)]
            # Rounds yet to come are all zero, and their own transpose.
            is_zero = ~any_lane(functools.reduce(operator.or_, values).differs(0))
            for condition, turn in ((is_zero, list), (~is_zero, _transposed)):
                with when(condition):
                    if vets and turn is _transposed:
                        _vet(values, registers, vets == "c")
                    for i, value in reversed(list(enumerate(turn(list(values))))):
                        if packs:
                            packed[at + i] = value
                        else:
                            own[i].collect(value, at)
        return
    is_one_vector = length.equals(1) & last.equals(LANES - 1)
    with when(is_one_vector):
        if packs:
            packed[0] = row(0).spread(0)
        else:
            row(0).collect(packed[0], 0)
    numbers = Table(packed.pointer, packed.element, (length, LANES))
    for element in loop(where(is_one_vector, 0, length)):
        for place in loop(LANES, reverse=True):
            if packs:
                numbers[element, place] = row(place)[element]
            else:
                row(place)[element] = numbers[element, place]
    for element in loop(length) if vets else ():
        _vet([packed[element]], registers, vets == "c")


def _vet(words: list[Lane], registers: Table, finite: bool) -> None:
    """Halts the program at a NaN, and if the numbers must be `finite`, at an infinity."""
    numbers = (each.view(F32 if each.element == I32 else F64) for each in words)
    sound = (abs(each) < math.inf if finite else each.equals(each) for each in numbers)
    with when(any_lane(~functools.reduce(operator.and_, sound))):
        registers[UNSOUND] = registers[UNSOUND].like(1)


def _transposed(vectors: list[Lane]) -> list[Lane]:
    """Swaps the off-diagonal squares of side 1, 2, 4 and so on."""
    side = 1
    while side < LANES:
        low = [i + (LANES - side) * bool(i & side) for i in range(LANES)]
        for i in (i for i in range(LANES) if not i & side):
            a, b = vectors[i], vectors[i + side]
            vectors[i], vectors[i + side] = (
                a.shuffled(b, low),
                a.shuffled(b, [p + side for p in low]),
            )
        side *= 2
    return vectors


@kernel
def remember_count(registers: Table, entered: Table) -> None:
    entered[0] = registers[COUNT]


@kernel
def restore_count(registers: Table, entered: Table) -> None:
    registers[COUNT] = entered[0]


@kernel
def route(
    registers: Table,
    staying: Table | None,
    places: Table,
    order: Table,
    hops: Table,
    counts: Table,
    optional: Lane,
    scatters: Lane,
) -> None:
    """List the hops that close up the stayers, hops[0], and that send the rest home, hops[1]."""
    count = registers[COUNT]
    stayers, leavers = Cell(count.like(0)), Cell(count.like(0))
    for frame in loop(count):
        stays = count.like(0) if staying is None else staying[frame] & 1
        order[0, stayers.value] = order[1, leavers.value] = frame
        stayers.value += stays
        leavers.value += 1 - stays
    saves = ((stayers.value + (LANES - 1)) // LANES < (count + (LANES - 1)) // LANES) & (
        stayers.value * 100 <= count * _WORTH_LEAVING
    )
    with when(optional.differs(0) & ~saves):
        stayers.value, leavers.value = count, count.like(0)
        for frame in loop(count):
            order[0, frame] = frame
    registers[COUNT] = stayers.value

    counts[0] = count.like(0)
    for target in loop((stayers.value + (LANES - 1)) // LANES):
        # Spare lanes take the last stayer.
        last = order[0, minimum(target * LANES + LANES, stayers.value) - 1]
        real = lane_numbers() + target * LANES < stayers.value
        frames = where(real, order.spread(0, target * LANES), lane(last, I32))
        for source in loop(last // LANES + 1, start=order[0, target * LANES] // LANES):
            own = (frames // LANES).equals(source)
            hop = hops.at(0, counts[0])
            hop.collect(where(own, frames % LANES, -1), 0)
            hop[LANES], hop[LANES + 1] = source, target
            counts[0] += any_lane(own).astype(count.element)

    made, source_before, target_before = (Cell(count.like(-1)) for _ in range(3))
    for index in loop(leavers.value * scatters):
        frame = order[1, index]
        source, target = frame // LANES, places[frame] // LANES
        is_new = source.differs(source_before.value) | target.differs(target_before.value)
        made.value += is_new.astype(count.element)
        hops.collect(lane(-1, I32), 1, made.value + 1, 0)  # ready for the next
        with when(index.equals(0)):
            hops.collect(lane(-1, I32), 1, 0, 0)
        hop = hops.at(1, made.value)
        hop[places[frame] % LANES], hop[LANES], hop[LANES + 1] = frame % LANES, source, target
        source_before.value, target_before.value = source, target
    counts[1] = made.value + 1


@kernel
def move(source: Table, target: Table, hops: Table, count: Table, in_place: Lane) -> None:
    """Hops into one group are taken up to four at once, which spares loads and stores."""
    length, index = source.shape[1], Cell(count[0].like(0))

    def take(first: Lane, together: int) -> None:
        picks = [hops.spread(first + n, 0) for n in range(together)]
        olds = [_group(source, hops[first + n, LANES]) for n in range(together)]
        new = _group(target, hops[first, LANES + 1])
        kept = functools.reduce(operator.and_, (own < 0 for own in picks))
        for i, abreast in in_strides(length, 4 if source.element == I8 and SHUFFLES_BYTES else 1):
            if abreast > 1:
                value = new.abreast(abreast)[i] & -kept.astype(I8)
                for old, own in zip(olds, picks, strict=True):
                    value |= old.abreast(abreast)[i].bytes_permuted(own)
            else:
                value = new[i] if source.element == I64 else new[i].astype(I32)
                for old, own in zip(olds, picks, strict=True):
                    lanes = old[i].astype(value.element).permuted(maximum(own, 0))
                    value = where(own >= 0, lanes, value)
            new.abreast(abreast)[i] = value

    with repeat_while(lambda: index.value < count[0]):
        first, together = index.value, Cell(length.like(1))
        end, picks = hops[first, LANES + 1], hops.spread(first, 0)
        for n in range(1, _TOGETHER):
            other = minimum(first + n, count[0] - 1)
            joins = (
                together.value.equals(n)
                & (first + n < count[0])
                & hops[other, LANES + 1].equals(end)
            )
            together.value += joins.astype(I64)
        stays = in_place.differs(0) & hops[first, LANES].equals(end) & together.value.equals(1)
        stays &= ~any_lane((picks >= 0) & picks.differs(lane_numbers()))
        for n in range(1, _TOGETHER + 1):
            with when(together.value.equals(n) & ~stays):
                take(first, n)
        index.value += together.value


def _group(groups: Table, index: Lane) -> LaneArray:
    return LaneArray(groups.at(index).pointer, groups.element, groups.shape[1:2])
