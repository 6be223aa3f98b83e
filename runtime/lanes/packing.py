"""The packed layout, (groups, ..., LANES), and its conversions from and to frames first.

A group's data is contiguous, so a kernel streams through it. Spare lanes of the last group
repeat the last frame: they hold ordinary numbers and behave as that frame does.

A complex64 element holds the real parts of its LANES frames and then their imaginary parts. So
NumPy may move whole elements of a packed complex array, but not compute with them.
"""

import ctypes
import math
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .values import LANES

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
