"""What a compiled `work` can do with packed arrays without a kernel of its own."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from numpy.typing import DTypeLike, NDArray

from .arrays import Cell, ComplexArray, LaneArray, Table, in_strides, loop, repeat_while
from .compiler import kernel
from .packed import Packed, Shape
from .processor import LANES
from .tape import current, empty
from .values import I32, Lane, any_lane, lane, maximum, minimum, total, where

_STRETCH = 120  # elements compared between two looks at the counts, which fit in a byte


def apply(
    function: Callable[..., Any], *operands: Packed | float, dtype: DTypeLike | None = None
) -> Packed:
    """`function` of each element, as `Lane`s or `Complex`es.

    An operand is a number, an array of the result's size, or an array of one element. The result
    has the shape of the largest, and by default its type. Pass a number that varies, such as the
    SNR, as an operand: one that the function captures is compiled in.
    """
    arrays = [each for each in operands if isinstance(each, Packed)]
    largest = max(arrays, key=lambda array: array.size if array.size != 1 else -1)
    if any(array.size not in (1, largest.size) for array in arrays):
        raise ValueError(f"the shapes {[array.shape for array in arrays]} do not fit together")
    result = empty(largest.shape, largest.dtype if dtype is None else dtype)
    flat = [
        e if not isinstance(e, Packed) else e.reshape() if e.size == 1 else e.flat()
        for e in operands
    ]
    _apply.making(result.flat(), *flat, function=function)
    return result


def astype(array: Packed, dtype: DTypeLike) -> Packed:
    """The array itself, if it has this type already."""
    if array.dtype == dtype:
        return array
    if np.dtype(dtype) == np.bool_:
        return apply(lambda x: x.differs(0), array, dtype=dtype)
    return apply(lambda x: x, array, dtype=dtype)


def copy(array: Packed) -> Packed:
    return concatenate([array.flat()]).reshape(*array.shape)


def full(shape: int | Sequence[int], value: float, dtype: DTypeLike = np.float32) -> Packed:
    """A complex array takes only 0."""
    result = empty(shape, dtype)
    if result.parts == 2 and value:
        raise ValueError(f"a complex array can be filled only with 0 (got {value})")
    _fill(result.words(), np.array([value], result.planes().dtype).view(result.words().dtype))
    return result


def gather(array: Packed, places: NDArray[Any]) -> Packed:
    """Each frame's elements at these flat places, in the shape of `places`; 0 for a place of −1."""
    if places.size and not -1 <= places.min() <= places.max() < array.size:
        raise ValueError(f"places must lie from -1 to {array.size - 1}")
    result, table = empty(places.shape, array.dtype), np.ascontiguousarray(places, np.int32).ravel()
    gaps = bool((table < 0).any())
    _gather.making(result.words(), array.words(), table, parts=array.parts, gaps=gaps)
    if not gaps:
        current().gathered[result.buffer] = array, table
    return result


def ungathered(array: Packed) -> tuple[Packed, NDArray[np.int32]]:
    """A flat source and places that give the array, for a kernel to read through a `gather`."""
    source, places = current().gathered.get(array.buffer, (None, None))
    if source is not None and places is not None and source.dtype == array.dtype:
        first = array.start // array.parts
        return source.flat(), places[first : first + array.size].reshape(array.shape)
    return array.flat(), np.arange(array.size, dtype=np.int32).reshape(array.shape)


def pad(array: Packed, rows: int) -> Packed:
    """The array, and then zeros until it has so many rows."""
    if rows == array.shape[0]:
        return array
    padded = concatenate([array], length=rows)
    current().padded[padded] = array
    return padded


def unpadded(array: Packed) -> Packed:
    """Without the rows that `pad` is known to have added."""
    return current().padded.get(array, array)


def concatenate(arrays: Sequence[Packed], axis: int = 0, length: int | None = None) -> Packed:
    """As NumPy's. With `length`, zeros follow until the axis is that long."""
    first, axis = arrays[0], axis % len(arrays[0].shape)

    def around(shape: Shape) -> Shape:
        return shape[:axis] + shape[axis + 1 :]

    used = sum(each.shape[axis] for each in arrays)
    length = used if length is None else length
    if length < used or len({(around(each.shape), each.dtype) for each in arrays}) > 1:
        raise ValueError(f"cannot join {[each.shape for each in arrays]} along axis {axis}")
    result = empty((*first.shape[:axis], length, *first.shape[axis + 1 :]), first.dtype)
    rows, start = math.prod(first.shape[:axis]), 0
    target = result.words().reshape(rows, -1)
    for each in arrays:
        source = each.words().reshape(rows, -1)
        _place.making(target, source, start, start + source.shape[1])
        start += source.shape[1]
    if length > used:
        _place.making(target, None, start, target.shape[1])
    return result


def select(flag: Packed, if_true: Packed, if_false: Packed) -> Packed:
    """Each frame takes one array or the other, whole."""
    chosen = empty(if_true.shape, if_true.dtype)
    operands = flag.reshape(), if_true.words(), if_false.words()
    _apply.making(chosen.words(), *operands, function=lambda f, a, b: where(f.differs(0), a, b))
    return chosen


def differences(first: Packed, second: Packed, enough: int = 2**31 - 1) -> Packed:
    """For each frame, the number of elements whose bits differ, up to `enough`."""
    if (first.size, first.dtype) != (second.size, second.dtype):
        raise ValueError(f"cannot compare the shapes {first.shape} and {second.shape}")
    counts, ((one, places), (other, same)) = empty((), np.int32), map(ungathered, (first, second))
    is_alike = one.size == other.size == first.size and np.array_equal(places, same)
    if is_alike and np.bincount(places.ravel()).all() and places.max() == first.size - 1:
        first, second = one, other  # one permutation of both changes no count
    _count_differences(first.words(), second.words(), enough, counts)
    return counts


@kernel
def _apply(result: LaneArray | ComplexArray, *operands: Any, function: Callable[..., Any]) -> None:
    for i in loop(result.shape[0]):
        values = (e if isinstance(e, Lane) else e[i if e.shape else ()] for e in operands)
        result[i] = function(*values)


@kernel
def _fill(result: LaneArray, word: Table) -> None:
    value = lane(word[0], result.element)
    for i in loop(result.shape[0]):
        result[i] = value


@kernel
def _gather(result: LaneArray, source: LaneArray, places: Table, *, parts: int, gaps: bool) -> None:
    for i in loop(places.shape[0], unroll=4):
        place = places[i]
        for part in range(parts):
            value = source[parts * (maximum(place, 0) if gaps else place) + part]
            result[parts * i + part] = where(place < 0, 0, value) if gaps else value


@kernel
def _place(target: LaneArray, source: LaneArray | None, start: Lane, end: Lane) -> None:
    for row in loop(target.shape[0]):
        for i in loop(end, start=start):
            target[row, i] = 0 if source is None else source[row, i - start]


@kernel
def _count_differences(
    first: LaneArray, second: LaneArray, enough: Lane, counts: LaneArray
) -> None:
    length, count, start = first.shape[0], Cell(lane(0, I32)), Cell(enough.like(0))
    stride = max(1, 32 // first.element.width)
    with repeat_while(lambda: (start.value < length) & any_lane(count.value < enough)):
        # Counting in the elements' own width is cheapest.
        some = {n: Cell(lane(0, first.element).broadcast(n * LANES)) for n in (1, stride)}
        for i, n in in_strides(minimum(length - start.value, _STRETCH), stride):
            a, b = (each.abreast(n)[start.value + i] for each in (first, second))
            some[n].value += a.differs(b).astype(first.element)
        count.value += total(e for cell in some.values() for e in cell.value.apart()).astype(I32)
        start.value += _STRETCH
    counts[()] = minimum(count.value, enough)
