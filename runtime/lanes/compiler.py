"""Traces a kernel into LLVM's language, once for each specialisation.

Every kernel becomes `void entry(int64 *words, int64 group)`. An array takes the words: address,
bytes from one group to the next, and its lengths. A scalar takes one word.
"""

import ctypes
import functools
import struct
from collections.abc import Callable, Hashable, Sequence
from typing import Any

import numpy as np
from llvmlite import ir
from numpy.typing import NDArray

from . import codegen
from .arrays import ComplexArray, LaneArray, Table
from .packed import Buffer, Packed
from .tape import Call, current
from .values import BUILDER, F32, F64, I8, I32, I64, Lane

ENTRY_TYPE = ir.FunctionType(ir.VoidType(), [I64.as_pointer(), I64])
Entry = ctypes.CFUNCTYPE(None, ctypes.c_void_p, ctypes.c_int64)  # a call frees the interpreter
Place = Callable[[Buffer], tuple[int, int]]  # a buffer's address, and its bytes between groups
_Form = tuple[type | None, np.dtype[Any] | None, int]  # what a kernel gets, its type, its axes


class Kernel:
    def __init__(self, function: Callable[..., None]) -> None:
        self._function, self._loaded = function, dict[Hashable, tuple[int, list[int]]]()
        functools.update_wrapper(self, function)

    def __reduce__(self) -> tuple[Any, ...]:
        return Kernel, (self._function,)  # addresses mean nothing in another process

    def __call__(self, *arguments: Any, **constants: Hashable) -> None:
        buffers = (each.buffer for each in arguments if isinstance(each, Packed))
        self._record(arguments, constants, [b for b in buffers if b.maker is current().maker])

    def making(self, result: Packed, *arguments: Any, **constants: Hashable) -> None:
        """A call that writes only its first argument, so it is dropped unless that is read."""
        self._record((result, *arguments), constants, [result.buffer])

    def _record(
        self, arguments: Sequence[Any], constants: dict[str, Hashable], written: list[Buffer]
    ) -> None:
        tape = current()
        address: Callable[[], int] = functools.partial(self.address, arguments, constants, written)
        if any(getattr(each, "__closure__", None) for each in constants.values()):
            address = address().__int__  # what the function captures may have changed by then
        tape.steps.append(Call(address, arguments, written, tape.owner))

    def now(self, *arguments: Any, **constants: Hashable) -> None:
        """Run at once, on ordinary arrays and scalars."""
        words = np.array(argument_words(arguments), np.int64)
        Entry(self.address(arguments, constants))(words.ctypes.data, 0)

    def address(
        self,
        arguments: Sequence[Any],
        constants: dict[str, Hashable],
        writable: list[Buffer] | None = None,
    ) -> int:
        forms = tuple(map(_form, arguments))
        buffers = [each.buffer for each in arguments if isinstance(each, Packed)]
        apart = len(set(buffers)) == len(buffers)
        key = (forms, apart, *((name, _identity(value)) for name, value in constants.items()))
        if key not in self._loaded:
            with codegen.compiling():
                source, stored = _traced(self._function, forms, apart, constants)
                self._loaded[key] = codegen.load(source), stored
        address, stored = self._loaded[key]
        for place in stored:
            own = arguments[place]
            if writable is not None and isinstance(own, Packed) and own.buffer not in writable:
                raise TypeError(
                    f"the kernel {self._function.__name__} writes to its argument {place + 1}, "
                    "which is read-only: write to an array from `lanes.empty`"
                )
        return address


def kernel(function: Callable[..., None]) -> Kernel:
    """Compile on first use. A call is recorded, and later runs for each group of frames.

    Inside, a packed array is a `LaneArray` or a `ComplexArray`, a NumPy array is a `Table`, a
    number is a scalar `Lane`, and None stays None. Keyword arguments are hashable constants, and
    each value gets its own code.
    """
    return Kernel(function)


def address_of(array: NDArray[Any]) -> int:
    try:  # several times faster than NumPy's own ways
        return ctypes.addressof(ctypes.c_char.from_buffer(array))  # type: ignore[arg-type]
    except (TypeError, ValueError):  # it is read-only, or empty
        return array.ctypes.data


def argument_words(arguments: Sequence[Any], place: Place | None = None) -> list[int]:
    words: list[int] = []
    for each in arguments:
        if isinstance(each, Packed):
            assert place is not None
            address, stride = place(each.buffer)
            skipped = each.start * each.buffer.group_bytes // max(each.buffer.words, 1)
            words += [address + skipped, stride, *each.shape]
        elif isinstance(each, np.ndarray):
            words += [address_of(each), 0, *each.shape]
        elif isinstance(each, float | np.floating):
            with np.errstate(over="ignore"):
                words += struct.unpack("i", np.float32(each).tobytes())
        elif each is not None:
            words.append(int(each))
    return words


def _identity(value: Hashable) -> Hashable:
    """A lambda is made anew each time that its line runs, but it is the same constant."""
    if not hasattr(value, "__closure__"):
        return value
    function: Any = value
    cells = (_identity(cell.cell_contents) for cell in function.__closure__ or ())
    return function.__code__, function.__defaults__, *cells


def _form(argument: Any) -> _Form:
    if isinstance(argument, Packed):
        wrapper = ComplexArray if argument.parts == 2 else LaneArray
        return wrapper, argument.dtype, len(argument.shape)
    if isinstance(argument, np.ndarray):
        if not argument.flags.c_contiguous or argument.dtype.kind not in "biuf":
            raise TypeError("a kernel's table must be a C-ordered array of real numbers")
        return Table, argument.dtype, argument.ndim
    if argument is None:
        return None, None, 0
    if not isinstance(argument, int | float | np.integer | np.floating | np.bool_):
        raise TypeError(f"a kernel takes arrays, real numbers and None (got {argument!r:.60})")
    return Lane, np.dtype(np.float32 if isinstance(argument, float | np.floating) else np.int64), 0


def _element(dtype: np.dtype[Any]) -> Any:
    if dtype.kind in "fc":
        return F32 if dtype in (np.float32, np.complex64) else F64
    return ir.IntType(8 * dtype.itemsize)


def _traced(
    function: Callable[..., None], forms: Sequence[_Form], apart: bool, constants: dict[str, Any]
) -> tuple[str, list[int]]:
    """The source, and which arguments it writes to.

    The body takes its arrays as arguments, so that LLVM may know that they do not overlap.
    """
    module = ir.Module()
    entry = ir.Function(module, ENTRY_TYPE, codegen.ENTRY)
    outer, (words, group) = ir.IRBuilder(entry.append_basic_block()), entry.args
    places = iter(range(10**6))

    def word() -> Any:
        return outer.load(outer.gep(words, [I64(next(places))]))

    values = []
    for wrapper, dtype, axes in forms:
        if dtype is not None and wrapper is Lane:
            values.append(
                outer.bitcast(outer.trunc(word(), I32), F32) if dtype.kind == "f" else word()
            )
        elif dtype is not None:
            start = outer.gep(outer.inttoptr(word(), I8.as_pointer()), [outer.mul(word(), group)])
            values += [outer.bitcast(start, _element(dtype).as_pointer())]
            values += [word() for _ in range(axes)]
    body = ir.Function(module, ir.FunctionType(ir.VoidType(), [v.type for v in values]), "body")
    body.linkage = "internal"
    outer.call(body, values)
    outer.ret_void()

    given, arguments = iter(body.args), list[Any]()
    for wrapper, dtype, axes in forms:
        if wrapper is None or dtype is None:
            arguments.append(None)
        elif wrapper is Lane:
            arguments.append(Lane(next(given)))
        else:
            pointer = next(given)
            if apart and wrapper is not Table:
                pointer.add_attribute("noalias")
            shape = [Lane(next(given)) for _ in range(axes)]
            arguments.append(wrapper(pointer, _element(dtype), shape))
    inner = ir.IRBuilder(body.append_basic_block())
    token = BUILDER.set(inner)
    try:
        function(*arguments, **constants)
    finally:
        BUILDER.reset(token)
    inner.ret_void()
    if not all(block.is_terminated for block in body.blocks):
        raise TypeError("a kernel cannot `break` or `return` from a `loop`: use `repeat_while`")
    return str(module), [
        i for i, each in enumerate(arguments) if getattr(each, "is_written", False)
    ]
