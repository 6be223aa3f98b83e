"""The ordinary arrays that a running program reads and fills, and its steps in NumPy."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .compiler import address_of
from .tape import Callout, Rows

Array = NDArray[Any]
Arrays = dict[Rows, Array]


class Pause:
    """A step in NumPy, with all worked out beforehand: it runs thousands of times a second.

    Attributes:
        outputs: Those of its last turn. They must live until the kernels have packed them.
    """

    def __init__(
        self, index: int, callouts: Sequence[Callout], words: Array, places: Mapping[Rows, int]
    ) -> None:
        """`places` says which of the program's `words` holds the address of an array."""
        self.callout = own = callouts[index]
        self._words, self.outputs = words, list[Array]()
        earlier = {rows for each in callouts[:index] for rows in each.inputs + each.outputs}
        later = {rows for each in callouts[index + 1 :] for rows in each.inputs}
        self._unpacked = [(r, row_bytes(r), places[r]) for r in own.inputs if r not in earlier]
        self._made = [(rows, places.get(rows)) for rows in own.outputs]
        self._spent = set(own.inputs + own.outputs) - later
        self._is_vetted = all(rows in places for rows in own.outputs)

    def prepare(self, arrays: Arrays, frames: int) -> None:
        """Fresh room for the kernels to put its inputs in, since a block may keep those."""
        for rows, size, place in self._unpacked:
            raw = np.empty(frames * size + 64, np.uint8)
            skip = -(address := address_of(raw)) % 64
            arrays[rows] = np.ndarray((frames, *rows.shape), rows.dtype, raw, skip)
            self._words[place] = address + skip

    def call(self, arrays: Arrays, frames: int) -> None:
        inputs, self.outputs = [], []
        for rows in self.callout.inputs:
            inputs.append(view := arrays[rows][:frames])
            view.setflags(write=False)  # several steps may read one array
        made = self.callout.function(*inputs)
        for index, (rows, place) in enumerate(self._made):
            arrays[rows] = array = fitted(made[index], rows, frames)
            self.outputs.append(array)
            if place is not None:
                self._words[place] = address_of(array)
        if not self._is_vetted:
            self.vet()
        for rows in self._spent:
            del arrays[rows]

    def vet(self) -> None:
        if self.callout.vet:
            self.callout.vet(*self.outputs)


def fitted(values: Array, rows: Rows, frames: int) -> Array:
    array = np.ascontiguousarray(values, rows.dtype)
    if array.shape != (frames, *rows.shape):
        raise ValueError(f"expected shape {(frames, *rows.shape)} (got {array.shape})")
    return array


def row_bytes(rows: Rows) -> int:
    return math.prod(rows.shape) * rows.dtype.itemsize
