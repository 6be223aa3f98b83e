"""The packed layout, (groups, ..., LANES), and its conversions from and to frames first.

A group's data is contiguous, so a kernel streams through it. Spare lanes of the last group
repeat the last frame: they hold ordinary numbers and behave as that frame does.

A complex64 element holds the real parts of its LANES frames and then their imaginary parts. So
NumPy may move whole elements of a packed complex array, but not compute with them.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import Table, loop
from .compiler import kernel
from .values import LANES

Packed = NDArray[Any]

# Freeing one large block raises glibc's threshold for handing memory back to the system.
# Without that, every batch's arrays are mapped and page-faulted anew.
np.empty(32_000_000, np.uint8)


def empty(*shape: int, dtype: DTypeLike = np.float32) -> Packed:
    """An uninitialised array (*shape, LANES) that starts on a cache line."""
    size = math.prod(shape) * LANES * np.dtype(dtype).itemsize
    raw = np.empty(size + 64, np.uint8)
    return np.ndarray((*shape, LANES), dtype, raw, -raw.ctypes.data % 64)


def empty_complex(*shape: int) -> Packed:
    return empty(*shape, dtype=np.complex64)


def zeros(*shape: int, dtype: DTypeLike = np.float32) -> Packed:
    array = empty(*shape, dtype=dtype)
    array.view(np.uint8).fill(0)
    return array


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
    dtype = {"b": np.dtype(np.int8), "c": np.dtype(np.complex64)}.get(
        frames.dtype.kind, frames.dtype
    )
    frames = np.ascontiguousarray(_padded(frames), dtype)
    packed = empty(len(frames) // LANES, *frames.shape[1:], dtype=dtype)
    target = planes(packed)
    target[...] = frames.view(target.dtype).reshape(len(packed), LANES, -1).swapaxes(1, 2)
    return packed


def unpack(packed: Packed, count: int) -> NDArray[Any]:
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


def _words(packed: Packed) -> Packed:
    """Moving needs only the size of an element, so one kernel serves floats and integers."""
    real = planes(packed)
    return real.view(f"i{real.itemsize}")


@kernel
def _take(source: Table, frames: Table, target: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for group in loop(groups):
        chosen = [frames[group * LANES + slot] for slot in range(LANES)]
        for element in loop(elements):
            for slot, frame in enumerate(chosen):
                target[group, element, slot] = source[frame // LANES, element, frame % LANES]


@kernel
def _put(target: Table, frames: Table, source: Table) -> None:
    groups, elements, _ = target.shape
    source, target = (array.reshape(groups, elements, LANES) for array in (source, target))
    for place in loop(frames.shape[0]):
        frame = frames[place]
        for element in loop(elements):
            value = source[place // LANES, element, place % LANES]
            target[frame // LANES, element, frame % LANES] = value
