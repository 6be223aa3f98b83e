"""Packed arrays that are made only for a block that cannot read them as they are stored."""

import functools
import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .arrays import LaneArray, Table, loop
from .compiler import kernel
from .packing import Packed, empty, planes


class Leading(NamedTuple):
    """An array that is zero after its first rows, such as the rounds received so far."""

    stored: Packed
    total: int

    def filled(self) -> Packed:
        groups, count, *rest, _ = self.stored.shape
        whole = empty(groups, self.total, *rest, dtype=self.stored.dtype)
        whole[:, :count], whole[:, count:] = self.stored, 0
        return whole


class Gathered(NamedTuple):
    """Each frame's stored values at these flat places, in the shape of `places`."""

    stored: Packed
    places: NDArray[np.int32]

    @staticmethod
    def of(array: "Packed | Gathered") -> "Gathered":
        if isinstance(array, Gathered):
            return array
        return Gathered(array, _in_order(array.shape[1:-1]))

    def filled(self) -> Packed:
        whole = empty(len(self.stored), *self.places.shape, dtype=self.stored.dtype)
        parts = 1 + (whole.dtype.kind == "c")
        _gather(planes(self.stored), self.places.ravel(), planes(whole), parts=parts)
        return whole


Deferred = Leading | Gathered


def filled(array: Packed | Deferred) -> Packed:
    return array if isinstance(array, np.ndarray) else array.filled()


@functools.lru_cache(maxsize=32)
def _in_order(shape: tuple[int, ...]) -> NDArray[np.int32]:
    return np.arange(math.prod(shape), dtype=np.int32).reshape(shape)


@kernel
def _gather(stored: LaneArray, places: Table, whole: LaneArray, *, parts: int) -> None:
    for group in loop(stored.shape[0]):
        for i in loop(places.shape[0]):
            stored.prefetch(group + 1, parts * i)  # the processor cannot foresee a permutation
            for part in range(parts):
                whole[group, parts * i + part] = stored[group, parts * places[i] + part]
