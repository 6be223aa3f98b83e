"""Moving and comparing the frames of packed arrays."""

import numpy as np
from numpy.typing import NDArray

from .arrays import Cell, LaneArray, Table, loop, when
from .compiler import kernel
from .packing import Packed, empty, planes
from .values import I32, LANES, Lane, any_lane, lane, minimum

_STRETCH = 32  # elements compared between two looks at the counts


def take(packed: Packed, frames: NDArray[np.intp]) -> Packed:
    """The packed array of just these frames."""
    taken = empty(-(-len(frames) // LANES), *packed.shape[1:-1], dtype=packed.dtype)
    _take(_words(packed), frames, _words(taken))
    return taken


def put(packed: Packed, frames: NDArray[np.intp], values: Packed, count: int) -> None:
    """Overwrite these frames, of the `count` in `packed`, with those of `values`."""
    _put(_words(packed), frames, _words(values))
    if last := count % LANES:
        planes(packed)[-1, :, last:] = planes(packed)[-1, :, last - 1 : last]


def differences(first: Packed, second: Packed, enough: int = 2**31 - 1) -> Packed:
    """For each frame, the number of elements whose bits differ, up to `enough`."""
    counts = empty(len(first), dtype=np.int32)
    _count_differences(_words(first), _words(second), enough, counts)
    return counts


def _words(packed: Packed) -> Packed:
    """Moving needs only the size of an element, so one kernel serves floats and integers."""
    real = planes(packed)
    return real.view(f"i{real.itemsize}")


@kernel
def _take(source: Table, frames: Table, target: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for group in loop(groups):
        # The last frame fills the spare lanes.
        wanted = [frames[minimum(group * LANES + i, frames.shape[0] - 1)] for i in range(LANES)]
        for element in loop(elements):
            source.prefetch(wanted[-1] // LANES + 1, element)
            for place, frame in enumerate(wanted):
                target[group, element, place] = source[frame // LANES, element, frame % LANES]


@kernel
def _put(target: Table, frames: Table, source: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for place in loop(frames.shape[0]):
        frame = frames[place]
        for i in loop(elements):
            target[frame // LANES, i, frame % LANES] = source[place // LANES, i, place % LANES]


@kernel
def _count_differences(
    first: LaneArray, second: LaneArray, enough: Lane, counts: LaneArray
) -> None:
    groups, length = first.shape
    for group in loop(groups):
        count = Cell(lane(0, I32))
        for stretch in loop((length + _STRETCH - 1) // _STRETCH):
            with when(any_lane(count.value < enough)):
                start = stretch * _STRETCH
                for i in loop(minimum(length, start + _STRETCH), start=start):
                    count.value += first[group, i].differs(second[group, i]).astype(I32)
        counts[group] = minimum(count.value, enough)
