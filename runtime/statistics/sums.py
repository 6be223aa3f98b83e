"""Sums of floating-point numbers without rounding."""

import operator
from collections.abc import Callable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ..lanes import (
    F64,
    Cell,
    Lane,
    Table,
    any_lane,
    kernel,
    lane,
    loop,
    maximum,
    minimum,
    repeat_while,
    when,
    where,
)
from ..lanes.compiler import address_of
from ..lanes.processor import LANES
from ..lanes.values import BUILDER, I64

Moments = tuple[int, Fraction, Fraction, float, float]
_CHUNK_BITS = 11  # a chunk stays in the cache, and its slices add up within 53 bits
_MOST_SLICES = 60  # each takes at least 39 bits of float64's range
_SMALL = 2.0**53  # whole numbers whose squares add up to less are summed without rounding


def exact_moments(columns: Sequence[NDArray[Any]]) -> list[Moments]:
    """For each: its count of non-zeros, its sum, that of its squares, and its extremes with 0."""
    numbers = [_in_vectors(column) for column in columns if column.dtype != bool]
    summed = iter(_of_numbers(numbers) if numbers else ())
    return [_of_flags(column) if column.dtype == bool else next(summed) for column in columns]


def _of_flags(column: NDArray[np.bool_]) -> Moments:
    count = int(np.count_nonzero(column))
    return count, Fraction(count), Fraction(count), 0.0, float(count > 0)


def _in_vectors(column: NDArray[Any]) -> NDArray[np.float64]:
    """The column itself, if the kernel can read it as it is."""
    spare = -len(column) % LANES
    return np.ascontiguousarray(np.append(column, np.zeros(spare)) if spare else column, np.float64)


def _of_numbers(columns: list[NDArray[np.float64]]) -> list[Moments]:
    places = np.array([(address_of(column), len(column) // LANES) for column in columns], np.int64)
    chunks = -(-max(map(len, columns)) >> _CHUNK_BITS)
    slices = np.empty((len(columns), 2, chunks * _MOST_SLICES + 1))
    used, found = np.zeros((len(columns), 2), np.int64), np.zeros((len(columns), 3))
    _moments.now(places, np.empty(1 << _CHUNK_BITS), slices, used, found)
    if not np.abs(found).max() < 1e150:
        raise ValueError(f"a count must be below 1e150 in size (got {np.abs(found).max():g})")
    return [
        (int(events), _added(own[0, :first]), _added(own[1, :second]), lowest + 0.0, highest + 0.0)
        for own, (first, second), (events, lowest, highest) in zip(
            slices, used.tolist(), found.tolist(), strict=True
        )
    ]


def _added(numbers: NDArray[np.float64]) -> Fraction:
    if len(numbers) == 1 and (only := numbers.item()).is_integer():
        return Fraction(int(only))
    ratios = [number.as_integer_ratio() for number in numbers.tolist()]
    below = max([1, *(denominator for _, denominator in ratios)])  # all are powers of two
    above = sum(numerator * (below // own) for numerator, own in ratios)
    return Fraction(above) if below == 1 else Fraction(above, below)


@kernel
def _moments(places: Table, rest: Table, slices: Table, used: Table, found: Table) -> None:
    for column in loop(places.shape[0]):
        address, vectors = places[column, 0], places[column, 1]
        values = Table(BUILDER.get().inttoptr(address.ir, F64.as_pointer()), F64, [vectors * LANES])
        events, lowest, highest, total, squares, fraction = (Cell(lane(0.0, F64)) for _ in range(6))
        for i in loop(vectors):
            value = values.spread(i * LANES)
            events.value += value.differs(0).astype(F64)
            lowest.value, highest.value = (
                minimum(lowest.value, value),
                maximum(highest.value, value),
            )
            total.value += value
            squares.value += value * value
            fraction.value = maximum(
                fraction.value, abs((value + 1.5 * 2.0**52) - 1.5 * 2.0**52 - value)
            )
        found[column, 0] = _across(events.value, operator.add)
        found[column, 1], found[column, 2] = (
            _across(lowest.value, minimum),
            _across(highest.value, maximum),
        )
        sums = [_across(each.value, operator.add) for each in (total, squares)]
        is_plain = ~any_lane(fraction.value > 0) & (sums[1] < _SMALL)
        for power in range(2):
            own, count = slices.at(column, power), used.at(column, power).reshape(1)
            with when(is_plain):
                own[0], count[0] = sums[power], vectors.like(1)
            for chunk in loop(
                where(is_plain, 0, (vectors * LANES + (2**_CHUNK_BITS - 1)) >> _CHUNK_BITS)
            ):
                start = chunk << _CHUNK_BITS
                length = minimum(vectors * LANES - start, 2**_CHUNK_BITS) // LANES
                _slice(
                    values.at(start).reshape(length * LANES), length, bool(power), rest, own, count
                )


def _slice(
    values: Table, vectors: Lane, squared: bool, rest: Table, slices: Table, count: Table
) -> None:
    """Rump's extraction: adding and taking off a large power of two cuts the leading bits off every
    number on one grid, so that those slices add up exactly. What remains is sliced again.
    """
    largest = Cell(lane(0.0, F64))
    for i in loop(vectors):
        value = values.spread(i * LANES)
        rest.collect(value := value * value if squared else value, i * LANES)
        largest.value = maximum(largest.value, abs(value))
    left = Cell(_across(largest.value, maximum))
    with repeat_while(lambda: (left.value > 0) & (left.value < 1e301)):
        grid = _power_of_two(left.value) * 2.0 ** (_CHUNK_BITS + 2)
        added, largest.value = Cell(lane(0.0, F64)), lane(0.0, F64)
        for i in loop(vectors):
            value = rest.spread(i * LANES)
            leading = (value + grid) - grid
            rest.collect(value - leading, i * LANES)
            added.value += leading
            largest.value = maximum(largest.value, abs(value - leading))
        slices[count[0]] = _across(added.value, operator.add)
        count[0] += 1
        left.value = _across(largest.value, maximum)


def _across(vector: Lane, combine: Callable[[Lane, Lane], Lane]) -> Lane:
    """Over the lanes, by halves."""
    for half in (8, 4, 2, 1)[LANES == 8 :]:
        vector = combine(vector, vector.shuffled(vector, [i ^ half for i in range(LANES)]))
    return vector.of_lane(0)


def _power_of_two(size: Lane) -> Lane:
    """The largest that does not pass this positive number, which may be subnormal."""
    scale = where(size < 1.0, size.like(2.0**64), 1.0)
    return (((size * scale).view(I64) >> 52) << 52).view(F64) / scale
