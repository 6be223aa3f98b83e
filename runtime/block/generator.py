"""The kernel that draws random numbers.

Threefry-4x32-20 (Salmon et al., 2011) turns a counter into the state of a xoshiro128++ generator
(Blackman and Vigna, 2021), which gives the words of one draw for one frame.
"""

import functools
import hashlib

import numpy as np
from numpy.typing import NDArray

from .. import lanes
from ..lanes import F32, F64, I32, Cell, Lane, LaneArray, Packed, Table, kernel, lane, loop
from ..lanes.values import I64

_TYPES = {"bits": np.int8, "uniform": np.float64, "normal": np.complex64}


def draw(
    law: str, shape: tuple[int, ...], frames: Packed, counter: NDArray[np.int32], skip: int
) -> Packed:
    """`counter` holds the `key`, the round, and a number of draws to which `skip` is added."""
    drawn = lanes.empty(shape, _TYPES[law])
    _fill(drawn.planes(), frames, counter, skip, law=law)
    return drawn


@functools.lru_cache(maxsize=1024)
def key(seed: int, block: str) -> tuple[int, ...]:
    digest = hashlib.sha256(f"{int(seed)}:{block}".encode()).digest()
    return tuple(np.frombuffer(digest[:16], "<i4").tolist())


_ROTATIONS = ((10, 26), (11, 21), (13, 27), (23, 5), (6, 20), (17, 11), (25, 10), (18, 20))


def threefry(counter: list[Lane], key: list[Lane]) -> list[Lane]:
    schedule = [*key, key[0] ^ key[1] ^ key[2] ^ key[3] ^ 0x1BD11BDA]
    a, b, c, d = (word + part for word, part in zip(counter, key, strict=True))
    for turn in range(20):
        left, right = _ROTATIONS[turn % 8]
        a, c = a + b, c + d
        b, d = d.rotate_left(right) ^ c, b.rotate_left(left) ^ a  # mix, then swap the partners
        if turn % 4 == 3:
            n = turn // 4 + 1
            a, b, c, d = (word + schedule[(n + i) % 5] for i, word in enumerate((a, b, c, d)))
            d = d + n
    return [a, b, c, d]


def xoshiro(state: list[Cell]) -> Lane:
    a, b, c, d = (cell.value for cell in state)
    word = (a + d).rotate_left(7) + a
    c, d = c ^ a, d ^ b
    for cell, new in zip(state, (a ^ d, b ^ c, c ^ (b << 9), d.rotate_left(11)), strict=True):
        cell.value = new
    return word


def _exponential(word: Lane) -> Lane:
    """−log u. Near u = 1 the integer gives 1 − u exactly, which keeps deep fades smooth."""
    uniform = (word >> 1).astype(F32) * 2.0**-31 + 2.0**-32
    excess = (word >> 1 ^ 0x7FFFFFFF).astype(F32) * -(2.0**-31) - 2.0**-32
    return -lanes.log(uniform, excess)


@kernel
def _fill(out: LaneArray, frames: LaneArray, counter: Table, skip: Lane, *, law: str) -> None:
    count, frame = out.shape[0], frames[()]
    words = [lane(word, I32) for word in (frame, frame >> 32, counter[4], counter[5] + skip)]
    state = [Cell(word) for word in threefry(words, [lane(counter[i], I32) for i in range(4)])]
    if law == "uniform":
        for i in loop(count):
            low, high = (xoshiro(state).astype(I64) for _ in range(2))
            out[i] = (((high << 32 | low & 0xFFFFFFFF) >> 12).astype(F64) + 0.5) * 2.0**-52
    elif law == "bits":
        for i in loop((count + 31) // 32):
            word = Cell(xoshiro(state))
            for j in loop(lanes.minimum(count, 32 * i + 32), start=32 * i, unroll=4):
                out[j] = word.value & 1
                word.value = word.value >> 1
    else:
        # Box–Muller in two passes: each has a short chain of dependent instructions, so the
        # processor overlaps several samples.
        for i in loop(count // 2):
            out[2 * i] = _exponential(xoshiro(state))
        for i in loop(count // 2):
            sample = lanes.unit_circle(xoshiro(state)) * lanes.sqrt(out[2 * i])
            out[2 * i], out[2 * i + 1] = sample.re, sample.im
