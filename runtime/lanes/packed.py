"""An array for each frame, as a compiled block's `work` sees it: a shape, but no values yet.

In memory, an element holds the numbers of LANES frames side by side; a complex one holds all their
real parts and then all their imaginary parts. Spare lanes hold a copy of some frame.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import Any, NoReturn

import numpy as np

from .processor import LANES

Shape = tuple[int, ...]


@dataclass(eq=False, slots=True)
class Buffer:
    """Memory that is placed only once the whole tape is known. Only its `maker` writes to it."""

    words: int  # for each frame
    word_bytes: int
    maker: object

    @property
    def group_bytes(self) -> int:
        return self.words * self.word_bytes * LANES


@dataclass(frozen=True, slots=True)
class Packed:
    """A C-ordered view of a buffer. `shape` leaves out the frames."""

    buffer: Buffer
    shape: Shape
    dtype: np.dtype[Any]
    start: int = 0  # in words

    @property
    def size(self) -> int:
        return math.prod(self.shape)

    @property
    def parts(self) -> int:
        return 2 if self.dtype.kind == "c" else 1

    def reshape(self, *shape: int) -> Packed:
        """As NumPy's; one length may be −1."""
        known = math.prod(length for length in shape if length != -1)
        full = tuple(self.size // max(known, 1) if n == -1 else int(n) for n in shape)
        if math.prod(full) != self.size:
            raise ValueError(f"cannot reshape {self.shape} to {shape}")
        return Packed(self.buffer, full, self.dtype, self.start)

    def flat(self) -> Packed:
        return Packed(self.buffer, (self.size,), self.dtype, self.start)

    def planes(self) -> Packed:
        """A flat view in which a complex element is two real ones."""
        real = np.dtype(f"f{self.buffer.word_bytes}") if self.parts == 2 else self.dtype
        return Packed(self.buffer, (self.size * self.parts,), real, self.start)

    def words(self) -> Packed:
        """A flat view as integers. Moving needs only their size, so one kernel serves all types."""
        kind = np.dtype(f"i{self.buffer.word_bytes}")
        return Packed(self.buffer, (self.size * self.parts,), kind, self.start)

    def __getitem__(self, rows: int | slice) -> Packed:
        """A row, or a run of rows, of the first axis."""
        chosen, rest = range(self.shape[0])[rows], self.shape[1:]
        if isinstance(chosen, range) and chosen.step != 1:
            raise ValueError("a packed array takes only unbroken slices: use lanes.gather")
        first, shape = (
            (chosen, rest) if isinstance(chosen, int) else (chosen.start, (len(chosen), *rest))
        )
        start = self.start + first * math.prod(rest) * self.parts
        return Packed(self.buffer, shape, self.dtype, start)

    def __array__(self, *_: object, **__: object) -> NoReturn:
        raise TypeError(
            "a compiled block's arrays have no values while its work runs: pass them to a kernel, "
            "or drop @compiled to use NumPy"
        )

    def __bool__(self) -> NoReturn:
        self.__array__()
