"""Memory and control flow inside a kernel."""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any, Self

from llvmlite import ir

from .processor import LANES
from .values import BUILDER, F32, I1, I32, I64, Complex, Lane, Operand, lane

Index = Lane | int
Indices = Index | tuple[Index, ...]


def _index(value: Index) -> Lane:
    if isinstance(value, Lane) and (value.is_vector or value.is_real):
        raise TypeError(
            "an index or a count is one integer for all frames; `lookup` takes each one's own"
        )
    return value.astype(I64) if isinstance(value, Lane) else Lane(I64(int(value)), int(value))


class _Memory:
    """A C-ordered array. Nothing checks its bounds: a block's `shapes` has done that."""

    hidden: tuple[int, ...] = ()  # the trailing axes that make up one element

    def __init__(self, pointer: Any, element: Any, shape: Sequence[Index]) -> None:
        self.pointer, self.element, self._width = pointer, element, LANES
        self.shape = tuple(_index(length) for length in shape)
        self.is_written, self._whole = False, self

    def _view(self, pointer: Any, shape: Sequence[Index], width: int) -> Self:
        view = type(self)(pointer, self.element, shape)
        view._width, view._whole = width, self._whole
        return view

    def _address(self, indices: Indices) -> Any:
        given = indices if isinstance(indices, tuple) else (indices,)
        offset = _index(0)
        for axis, length in enumerate((*self.shape, *map(_index, self.hidden))):
            index = given[axis] if axis < len(given) else 0
            is_from_end = not isinstance(index, Lane) and index < 0
            offset = offset * length + (length + index if is_from_end else _index(index))
        return BUILDER.get().gep(self.pointer, [offset.ir])

    def _element_address(self, indices: Indices) -> Any:
        if len(indices if isinstance(indices, tuple) else (indices,)) != len(self.shape):
            raise IndexError(f"the array has {len(self.shape)} axes; `at` takes a part of it")
        return self._address(indices)

    def at(self, *indices: Index) -> Self:
        """The part of the array under these leading indices."""
        return self._view(self._address(indices), self.shape[len(indices) :], self._width)

    def reshape(self, *shape: Index) -> Self:
        return self._view(self.pointer, shape, self._width)

    def _vector(self, address: Any, skip: int = 0) -> Any:
        builder = BUILDER.get()
        start = builder.gep(address, [I64(skip * LANES)], inbounds=True)
        return builder.bitcast(start, ir.VectorType(self.element, self._width).as_pointer())

    def _load(self, address: Any, skip: int = 0) -> Lane:
        return Lane(BUILDER.get().load(self._vector(address, skip), align=1))

    def _store(self, value: Operand, address: Any, skip: int = 0) -> None:
        filled = lane(value, self.element).broadcast(self._width)
        if filled.width != self._width:
            raise TypeError("store elements abreast in an `abreast` view, or take them `apart`")
        self._whole.is_written = True
        BUILDER.get().store(filled.ir, self._vector(address, skip), align=1)


class Table(_Memory):
    """An ordinary array, the same for every frame. Its integers load as indices."""

    def __getitem__(self, indices: Indices) -> Lane:
        value = Lane(BUILDER.get().load(self._element_address(indices)))
        return value if value.is_real else value.astype(I64)

    def __setitem__(self, indices: Indices, value: Lane) -> None:
        BUILDER.get().store(value.astype(self.element).ir, self._element_address(indices))

    def lookup(self, index: Lane) -> Lane:
        """Each frame's own entry of a one-axis table."""
        return _gather(self, index.astype(I32), own_lane=False)

    def spread(self, *indices: Index) -> Lane:
        """The LANES entries from this one on, one in each lane."""
        return self._load(self._element_address(indices))

    def collect(self, value: Lane, *indices: Index) -> None:
        """The inverse of `spread`."""
        self._store(value, self._element_address(indices))


class LaneArray(_Memory):
    """A packed array: an element is one number for each frame of a group."""

    hidden = (LANES,)

    def __getitem__(self, indices: Indices) -> Lane:
        return self._load(self._element_address(indices))

    def __setitem__(self, indices: Indices, value: Operand) -> None:
        self._store(value, self._element_address(indices))

    def lookup(self, index: Lane) -> Lane:
        """For each frame, its own number at its own flat index."""
        return _gather(self, index.astype(I32) * LANES, own_lane=True)

    def abreast(self, count: int) -> LaneArray:
        """A view in which index i is the elements i to i + count − 1, as one value.

        So narrow numbers fill a register: two of 16 bits, or four of 8.
        """
        return self._view(self.pointer, self.shape, count * LANES)


class ComplexArray(_Memory):
    """A packed complex64 array: an element is the real parts, then the imaginary parts."""

    hidden = (2, LANES)

    def __getitem__(self, indices: Indices) -> Complex:
        address = self._element_address(indices)
        return Complex(self._load(address), self._load(address, 1))

    def __setitem__(self, indices: Indices, value: Complex) -> None:
        address = self._element_address(indices)
        self._store(value.re, address)
        self._store(value.im, address, 1)


def _gather(memory: _Memory, offsets: Lane, own_lane: bool) -> Lane:
    builder = BUILDER.get()
    result = lane(0, memory.element).ir
    for i in range(LANES):
        offset = Lane(builder.extract_element(offsets.ir, I32(i))).astype(I64) + i * own_lane
        value = builder.load(builder.gep(memory.pointer, [offset.ir], inbounds=True))
        result = builder.insert_element(result, value, I32(i))
    return Lane(result)


def _reserve(kind: Any, count: int = 1) -> Any:
    """Stack space in the entry block, where LLVM can turn it into registers."""
    builder = BUILDER.get()
    with builder.goto_entry_block():
        space = builder.alloca(ir.ArrayType(kind, count))
        space.align = 64
        return builder.bitcast(space, kind.as_pointer())


def local(*shape: int, element: Any = F32) -> LaneArray:
    """A small uninitialised array on the stack. Pass large scratch space in as an argument."""
    count = 1
    for length in shape:
        count *= length
    space = _reserve(ir.VectorType(element, LANES), count)
    with BUILDER.get().goto_entry_block():
        return LaneArray(BUILDER.get().bitcast(space, element.as_pointer()), element, shape)


class Cell:
    """A variable that carries its value from one turn of a `loop` to the next."""

    def __init__(self, initial: Lane) -> None:
        self._address = _reserve(initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Lane:
        return Lane(BUILDER.get().load(self._address))

    @value.setter
    def value(self, new: Lane) -> None:
        BUILDER.get().store(new.ir, self._address)


def loop(
    count: Index, *, start: Index = 0, reverse: bool = False, unroll: int = 1
) -> Iterator[Lane]:
    """`for i in loop(n)` emits a loop from `start` to n − 1. Its body is traced once.

    A Python variable assigned in the body does not reach the next turn: use a `Cell`. `unroll`
    takes so many turns between two tests, which pays for a body of a few instructions.
    """
    if not isinstance(unroll, int) or unroll < 1:
        raise TypeError(f"unroll must be a whole number of at least 1 (got {unroll!r})")
    builder, count = BUILDER.get(), _index(count)
    turn = Cell(_index(start))
    test, body, end = (builder.append_basic_block(name) for name in ("test", "body", "end"))
    builder.branch(test)
    builder.position_at_end(test)
    index = turn.value
    builder.cbranch((index < count).ir, body, end)
    builder.position_at_end(body)
    yield count - 1 - index + start if reverse else index
    turn.value = index + 1
    back = builder.branch(test)
    if unroll > 1:
        back.set_metadata("llvm.loop", _unrolling(builder.module, unroll))
    builder.position_at_end(end)


def _unrolling(module: Any, count: int) -> Any:
    """LLVM knows the hints of a loop by a node that names itself first."""
    hint = module.add_metadata([ir.MetaDataString(module, "llvm.loop.unroll.count"), I32(count)])
    node = ir.values.MDValue(module, [], name=str(len(module.metadata)))
    node.operands = (node, hint)
    return node


def in_strides(count: Index, stride: int) -> Iterator[tuple[Lane, int]]:
    """Two loops over 0 to count − 1, which yield an index and the number of elements to take there.

    The first takes `stride` at a time, and the second the rest one by one.
    """
    whole = _index(count) // stride
    for turn in loop(whole, unroll=2):
        yield turn * stride, stride
    for index in loop(count, start=whole * stride) if stride > 1 else ():
        yield index, 1


@contextmanager
def repeat_while(condition: Callable[[], Lane]) -> Iterator[None]:
    """`with repeat_while(lambda: c)` emits a loop that tests a scalar before each turn."""
    builder = BUILDER.get()
    test, body, end = (builder.append_basic_block(name) for name in ("test", "body", "end"))
    builder.branch(test)
    builder.position_at_end(test)
    builder.cbranch(_shared(condition()), body, end)
    builder.position_at_end(body)
    yield
    builder.branch(test)
    builder.position_at_end(end)


def unrolled(count: int, limit: int = 16) -> Iterable[Index]:
    """Straight code for a short count and a `loop` for a long one; follow `loop`'s rule."""
    return range(count) if count <= limit else loop(count)


@contextmanager
def when(condition: Lane) -> Iterator[None]:
    """`with when(c)` emits a branch on a scalar condition."""
    with BUILDER.get().if_then(_shared(condition)):
        yield


def _shared(condition: Lane) -> Any:
    if not isinstance(condition, Lane) or condition.ir.type != I1:
        raise TypeError("a branch takes one condition for all frames: use `any_lane`, or `where`")
    return condition.ir
