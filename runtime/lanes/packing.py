"""The packed layout, (groups, ..., LANES), and its conversions from and to frames first.

A group's data is contiguous, so a kernel streams through it. Spare lanes of the last group
repeat the last frame: they hold ordinary numbers and behave as that frame does.

A complex64 element holds the real parts of its LANES frames and then their imaginary parts. So
NumPy may move whole elements of a packed complex array, but not compute with them.
"""

import ctypes
import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import Cell, LaneArray, Table, loop
from .compiler import kernel
from .values import I32, LANES, Lane, lane

Packed = NDArray[Any]
_PACKED_TYPES: dict[str, np.dtype[Any]] = {"b": np.dtype(np.int8), "c": np.dtype(np.complex64)}

# Freeing one large block raises glibc's threshold for handing memory back to the system.
# Without that, every batch's arrays are mapped and page-faulted anew.
np.empty(32_000_000, np.uint8)


def empty(*shape: int, dtype: DTypeLike = np.float32) -> Packed:
    """An uninitialised array (*shape, LANES) that starts on a cache line."""
    raw: Any = np.empty(math.prod(shape) * LANES * np.dtype(dtype).itemsize + 64, np.uint8)
    address = ctypes.addressof(ctypes.c_char.from_buffer(raw))  # several times faster than .ctypes
    return np.ndarray((*shape, LANES), dtype, raw, -address % 64)


def empty_complex(*shape: int) -> Packed:
    return empty(*shape, dtype=np.complex64)


def zeros(*shape: int, dtype: DTypeLike = np.float32) -> Packed:
    array = empty(*shape, dtype=dtype)
    array.view(np.uint8).fill(0)
    return array


class Leading(NamedTuple):
    """A packed array that is zero after its first rows, such as the rounds received so far.

    The zeros are made only for a block that cannot do without them.
    """

    rows: Packed
    total: int

    def filled(self) -> Packed:
        groups, count, *rest, _ = self.rows.shape
        whole = empty(groups, self.total, *rest, dtype=self.rows.dtype)
        whole[:, :count], whole[:, count:] = self.rows, 0
        return whole


def flat(packed: Packed) -> Packed:
    """A view as (groups, elements, LANES)."""
    return packed.reshape(len(packed), -1, LANES)


def planes(packed: Packed) -> Packed:
    """A flat view in which a complex element is two real ones."""
    return flat(packed.view(np.float32) if packed.dtype.kind == "c" else packed)


def _padded(frames: NDArray[Any]) -> NDArray[Any]:
    spare = -len(frames) % LANES
    return np.concatenate([frames, frames[-1:].repeat(spare, axis=0)]) if spare else frames


def pack(frames: NDArray[Any]) -> Packed:
    """Booleans become int8, and complex numbers complex64."""
    dtype = _PACKED_TYPES.get(frames.dtype.kind, frames.dtype)
    if frames.ndim == 1 and dtype.kind != "c":  # one number for each frame is packed already
        return _padded(frames).astype(dtype).reshape(-1, LANES)
    frames = np.ascontiguousarray(_padded(frames), dtype)
    packed = empty(len(frames) // LANES, *frames.shape[1:], dtype=dtype)
    target = planes(packed)
    target[...] = frames.view(target.dtype).reshape(len(packed), LANES, -1).swapaxes(1, 2)
    return packed


def unpack(packed: Packed, count: int) -> NDArray[Any]:
    if packed.ndim == 2 and packed.dtype.kind != "c":
        return packed.reshape(-1)[:count]
    frames = np.ascontiguousarray(planes(packed).swapaxes(1, 2)).reshape(-1).view(packed.dtype)
    return frames.reshape(len(packed) * LANES, *packed.shape[1:-1])[:count]


def take(packed: Packed, frames: NDArray[np.intp]) -> Packed:
    """The packed array of just these frames."""
    frames = _padded(frames)
    taken = empty(len(frames) // LANES, *packed.shape[1:-1], dtype=packed.dtype)
    _take(_words(packed), frames, _words(taken))
    return taken


def put(packed: Packed, frames: NDArray[np.intp], values: Packed, count: int) -> None:
    """Overwrite these frames, of the `count` in `packed`, with those of `values`."""
    _put(_words(packed), frames, _words(values))
    if last := count % LANES:
        planes(packed)[-1, :, last:] = planes(packed)[-1, :, last - 1 : last]


def differences(first: Packed, second: Packed) -> Packed:
    """For each frame, the number of elements whose bits differ."""
    counts = empty(len(first), dtype=np.int32)
    _count_differences(_words(first), _words(second), counts)
    return counts


def _words(packed: Packed) -> Packed:
    """Moving needs only the size of an element, so one kernel serves floats and integers."""
    real = planes(packed)
    return real.view(f"i{real.itemsize}")


@kernel
def _take(source: Table, frames: Table, target: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for place in loop(frames.shape[0]):
        _copy_frame(source, frames[place], target, place)


@kernel
def _put(target: Table, frames: Table, source: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for place in loop(frames.shape[0]):
        _copy_frame(source, place, target, frames[place])


def _copy_frame(source: Table, frame: Lane, target: Table, place: Lane) -> None:
    for element in loop(source.shape[1]):
        target[place // LANES, element, place % LANES] = source[
            frame // LANES, element, frame % LANES
        ]


@kernel
def _count_differences(first: LaneArray, second: LaneArray, counts: LaneArray) -> None:
    for group in loop(first.shape[0]):
        count = Cell(lane(0, I32))
        for i in loop(first.shape[1]):
            count.value += first[group, i].differs(second[group, i]).astype(I32)
        counts[group] = count.value
