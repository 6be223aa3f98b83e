"""Numbers inside a kernel: each operator emits the instruction for all lanes at once."""

from __future__ import annotations

import functools
import operator
from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from dataclasses import dataclass
from typing import Any, TypeVar

from llvmlite import ir

from .processor import LANES, has_feature

_BYTE_SHUFFLE = {
    16: ("avx512bw", "llvm.x86.avx512.pshuf.b.512"),
    8: ("avx2", "llvm.x86.avx2.pshuf.b"),
}[LANES]
SHUFFLES_BYTES = has_feature(_BYTE_SHUFFLE[0])
F32, F64 = ir.FloatType(), ir.DoubleType()
I1, I8, I16, I32, I64 = (ir.IntType(width) for width in (1, 8, 16, 32, 64))
BUILDER: ContextVar[Any] = ContextVar("builder")
_PERMUTES = {16: ("avx512f", "llvm.x86.avx512.permvar.si.512"), 8: ("avx2", "llvm.x86.avx2.permd")}
_Sum = TypeVar("_Sum", "Lane", "Complex")


def _operator(integer: str, real: str = "", swap: bool = False) -> Callable[[Lane, Operand], Lane]:
    def apply(self: Lane, other: Operand) -> Lane:
        a, b = _alike(other, self) if swap else _alike(self, other)
        # Sums start from 0, and real constellations have zero parts: emit nothing for those.
        if integer in ("add", "sub") and b.constant == 0:
            return a
        if integer == "add" and a.constant == 0:
            return b
        if integer == "mul" and 0 in (a.constant, b.constant):
            return a.like(0)
        # Most addresses are constants. Working them out here shortens each start.
        if integer in ("add", "mul") and a.element == I64 and None not in (a.constant, b.constant):
            return a.like(getattr(operator, integer)(a.constant, b.constant))
        if not (real if a.is_real else integer):
            kind = "real numbers" if a.is_real else "integers"
            raise TypeError(f"a kernel cannot do this to {kind}: convert them with `astype`")
        if a.is_real:
            return Lane(getattr(BUILDER.get(), real)(a.ir, b.ir, flags=("contract", "nsz")))
        if integer in ("sdiv", "srem"):
            return _floored(a, b)[integer == "srem"]
        return Lane(getattr(BUILDER.get(), integer)(a.ir, b.ir))

    return apply


def _floored(a: Lane, b: Lane) -> tuple[Lane, Lane]:
    """As Python's divmod. The processor's own rounds towards 0."""
    builder, divisor = BUILDER.get(), int(b.constant or 0)
    if divisor > 0 and divisor.bit_count() == 1:
        return Lane(builder.ashr(a.ir, a.like(divisor.bit_length() - 1).ir)), a & divisor - 1
    quotient, rest = Lane(builder.sdiv(a.ir, b.ir)), Lane(builder.srem(a.ir, b.ir))
    is_past = rest.differs(0) & ((rest ^ b) < 0)
    return where(is_past, quotient - 1, quotient), where(is_past, rest + b, rest)


def _comparison(symbol: str) -> Callable[[Lane, Operand], Lane]:
    def compare(self: Lane, other: Operand) -> Lane:
        a, b = _alike(self, other)
        emit = BUILDER.get().fcmp_ordered if a.is_real else BUILDER.get().icmp_signed
        return Lane(emit(symbol, a.ir, b.ir))

    return compare


class Lane:
    """One number for each frame of a group, or one scalar (an index) shared by all of them.

    A value read from an array's `abreast` view holds several elements of each frame.
    """

    def __init__(self, value: Any, constant: float | None = None) -> None:
        self.ir = value
        self.constant = constant
        self.is_vector = isinstance(value.type, ir.VectorType)
        self.width: int = value.type.count if self.is_vector else 1
        self.element = value.type.element if self.is_vector else value.type
        self.is_real = not isinstance(self.element, ir.IntType)

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swap=True)
    __truediv__, __rtruediv__ = _operator("", "fdiv"), _operator("", "fdiv", swap=True)
    __floordiv__, __mod__ = _operator("sdiv"), _operator("srem")
    __and__ = __rand__ = _operator("and_")
    __or__ = __ror__ = _operator("or_")
    __xor__ = __rxor__ = _operator("xor")
    __lshift__, __rlshift__ = _operator("shl"), _operator("shl", swap=True)
    __rshift__, __rrshift__ = _operator("lshr"), _operator("lshr", swap=True)  # fill with zeros
    __lt__, __le__, __gt__, __ge__ = (_comparison(s) for s in ("<", "<=", ">", ">="))
    equals, differs = _comparison("=="), _comparison("!=")

    def __eq__(self, other: object) -> Any:
        raise TypeError("compare a Lane with `equals` or `differs`, not with == or !=")

    __hash__ = object.__hash__

    def __neg__(self) -> Lane:
        return Lane(BUILDER.get().fneg(self.ir)) if self.is_real else 0 - self

    def __invert__(self) -> Lane:
        return Lane(BUILDER.get().not_(self.ir))

    def __abs__(self) -> Lane:
        return _intrinsic("fabs", self) if self.is_real else where(self < 0, -self, self)

    def __bool__(self) -> bool:
        raise TypeError("a Lane has no value while its kernel compiles: use `where` or `when`")

    def _shaped(self, element: Any) -> Any:
        return ir.VectorType(element, self.width) if self.is_vector else element

    def like(self, number: float) -> Lane:
        """A constant of this value's type."""
        if not self.is_real and number % 1:
            raise TypeError(f"{number} meets an integer: convert that first, with `astype(F32)`")
        return Lane(_constant(self.ir.type, float(number) if self.is_real else int(number)), number)

    def astype(self, element: Any) -> Lane:
        """Convert the value; a comparison gives 0 or 1."""
        if element == self.element:
            return self
        to_real = not isinstance(element, ir.IntType)
        if self.is_real:
            how = "fptosi" if not to_real else "fptrunc" if element == F32 else "fpext"
        elif to_real:
            how = "uitofp" if self.element == I1 else "sitofp"
        elif element.width < self.element.width:
            how = "trunc"
        else:
            how = "zext" if self.element == I1 else "sext"
        return Lane(getattr(BUILDER.get(), how)(self.ir, self._shaped(element)))

    def view(self, element: Any) -> Lane:
        """The same bits read as another type of the same width."""
        return Lane(BUILDER.get().bitcast(self.ir, self._shaped(element)))

    def broadcast(self, width: int = LANES) -> Lane:
        """A scalar in every lane, or each frame's number for each of its elements abreast."""
        if self.width >= width:
            return self
        source = self
        if not self.is_vector:
            blank = ir.Constant(ir.VectorType(self.element, LANES), None)
            source = Lane(BUILDER.get().insert_element(blank, self.ir, I32(0)))
        repeated = source.shuffled(source, [i % self.width for i in range(width)])
        return Lane(repeated.ir, self.constant)

    def apart(self) -> list[Lane]:
        """The elements that lie abreast in this value."""
        starts = range(0, self.width, LANES)
        return [self.shuffled(self, range(start, start + LANES)) for start in starts]

    def shuffled(self, other: Lane, picks: Sequence[int]) -> Lane:
        """Lane i takes lane picks[i] of this value and the other, laid end to end."""
        mask = ir.Constant(ir.VectorType(I32, len(picks)), [_constant(I32, i) for i in picks])
        return Lane(BUILDER.get().shuffle_vector(self.ir, other.ir, mask))

    def permuted(self, picks: Lane) -> Lane:
        """Lane i takes lane picks[i] of these integers."""
        feature, name = _PERMUTES[LANES]
        if self.element == I64:
            low, high = (
                (self >> shift).astype(I32).permuted(picks).astype(I64) for shift in (0, 32)
            )
            return high << 32 | low & 0xFFFFFFFF
        if has_feature(feature):
            return call_intrinsic(name, picks.ir.type, self.astype(I32), picks).astype(self.element)
        builder, result = BUILDER.get(), ir.Constant(self.ir.type, ir.Undefined)
        for i in range(LANES):
            picked = builder.extract_element(self.ir, picks.of_lane(i).ir)
            result = builder.insert_element(result, picked, I32(i))
        return Lane(result)

    def bytes_permuted(self, picks: Lane) -> Lane:
        """Of four bytes abreast: lane i of each takes lane picks[i], or 0 for a pick of −1."""
        # The instruction picks within runs of 16 bytes, which may hold two elements.
        starts = [i % 16 // LANES * LANES for i in range(self.width)]
        picks = picks.astype(I8).broadcast(self.width) | Lane(ir.Constant(self.ir.type, starts))
        return call_intrinsic(_BYTE_SHUFFLE[1], self.ir.type, self, picks)

    def of_lane(self, index: int) -> Lane:
        """One frame's number, as a scalar."""
        return Lane(BUILDER.get().extract_element(self.ir, I32(index)))

    def rotate_left(self, bits: int) -> Lane:
        return (self << bits) | (self >> int(self.element.width - bits))


Operand = Lane | float


@functools.lru_cache(maxsize=4096)
def _constant(kind: Any, number: float) -> Any:
    """One object serves every use, and keeps its text, which is slow to write."""
    if isinstance(kind, ir.VectorType):
        return ir.Constant(kind, [_constant(kind.element, number)] * kind.count)
    return ir.Constant(kind, number)


def lane(number: Operand, element: Any = F32) -> Lane:
    """The same number in every lane."""
    if isinstance(number, Lane):
        return number.astype(element).broadcast()
    return Lane(ir.Constant(ir.VectorType(element, LANES), None)).like(number)


def joined(values: Sequence[Lane]) -> Lane:
    """One value with these abreast, in a number that is a power of 2. `apart` undoes it."""
    kinds = {
        str(each.ir.type) if isinstance(each, Lane) and each.is_vector else "" for each in values
    }
    if len(kinds) != 1 or "" in kinds or len(values).bit_count() != 1:
        raise TypeError("`joined` takes 1, 2, 4 or 8 values of one type, each with all its lanes")
    if len(values) == 1:
        return values[0]
    first, second = joined(values[: len(values) // 2]), joined(values[len(values) // 2 :])
    return first.shuffled(second, range(2 * first.width))


def lane_numbers() -> Lane:
    return Lane(ir.Constant(ir.VectorType(I32, LANES), list(range(LANES))))


def _alike(a: Operand, b: Operand) -> tuple[Lane, Lane]:
    """Constants and scalars take the type of the other operand; two vectors must agree."""
    if not isinstance(b, Lane):
        b = a.like(b) if isinstance(a, Lane) else lane(b, F32 if isinstance(b, float) else I32)
    if not isinstance(a, Lane):
        a = b.like(a)
    if a.is_vector != b.is_vector:
        vector, scalar = (a, b) if a.is_vector else (b, a)
        if vector.is_real or not scalar.is_real:
            a, b = a.astype(vector.element), b.astype(vector.element)
    if a.element != b.element:
        raise TypeError(f"the types {a.element} and {b.element} meet: convert one with `astype`")
    return a.broadcast(b.width), b.broadcast(a.width)


def call_intrinsic(name: str, result: Any, *operands: Lane) -> Lane:
    builder, values = BUILDER.get(), [each.ir for each in operands]
    function = builder.module.globals.get(name) or ir.Function(
        builder.module, ir.FunctionType(result, [each.type for each in values]), name
    )
    return Lane(builder.call(function, values))


def _intrinsic(name: str, x: Lane) -> Lane:
    suffix = (f"v{x.width}" if x.is_vector else "") + x.element.intrinsic_name
    return call_intrinsic(f"llvm.{name}.{suffix}", x.ir.type, x)


def sqrt(x: Lane) -> Lane:
    return _intrinsic("sqrt", x)


def plus(a: Lane, b: Lane) -> Lane:
    """Exactly a + b, for float32 sums that go into minima.

    AMD's processors add and compare on the same two units, while the two that multiply stand idle.
    So there it is a·1 + b, with a 1 that LLVM cannot see through.
    """
    if 0 in (a.constant, b.constant) or not (has_feature("sse4a") and has_feature("fma")):
        return a + b
    builder, (a, b) = BUILDER.get(), _alike(a, b)
    if (one := builder.module.globals.get("one")) is None:
        one = ir.GlobalVariable(builder.module, F32, "one")
        one.initializer, one.linkage = F32(1.0), "weak"
    if "one" not in vars(builder):
        with builder.goto_entry_block():
            builder.one = Lane(builder.load(one)).broadcast()
    return call_intrinsic(
        f"llvm.fma.v{a.width}f32", a.ir.type, a, builder.one.broadcast(a.width), b
    )


def where(condition: Lane, if_true: Operand, if_false: Operand) -> Lane:
    a, b = _alike(if_true, if_false)
    if condition.is_vector:
        condition, a, b = (
            each.broadcast(max(condition.width, a.width)) for each in (condition, a, b)
        )
    return Lane(BUILDER.get().select(condition.ir, a.ir, b.ir))


def minimum(a: Lane, b: Operand) -> Lane:
    return where(a < b, a, b)


def maximum(a: Lane, b: Operand) -> Lane:
    return where(a > b, a, b)


def any_lane(condition: Lane) -> Lane:
    """A scalar: whether the condition holds for some frame of the group."""
    return Lane(BUILDER.get().bitcast(condition.ir, ir.IntType(condition.width))).differs(0)


def count_lanes(condition: Lane) -> Lane:
    """A scalar: in how many lanes the condition holds."""
    builder = BUILDER.get()
    mask = Lane(builder.zext(builder.bitcast(condition.ir, ir.IntType(condition.width)), I64))
    return call_intrinsic("llvm.ctpop.i64", I64, mask)


def total(terms: Iterable[_Sum]) -> _Sum:
    return functools.reduce(operator.add, terms)


@dataclass(frozen=True)
class Complex:
    re: Lane
    im: Lane

    def __add__(self, other: Complex) -> Complex:
        return Complex(self.re + other.re, self.im + other.im)

    def __sub__(self, other: Complex) -> Complex:
        return Complex(self.re - other.re, self.im - other.im)

    def __mul__(self, other: Complex | complex | Lane) -> Complex:
        if isinstance(other, Lane):
            return Complex(self.re * other, self.im * other)
        re, im = (other.re, other.im) if isinstance(other, Complex) else (other.real, other.imag)
        return Complex(self.re * re - self.im * im, self.re * im + self.im * re)

    def conj(self) -> Complex:
        return Complex(self.re, -self.im)

    def dot(self, other: Complex) -> Lane:
        """Re(conj(self)·other)."""
        return self.re * other.re + self.im * other.im

    def energy(self) -> Lane:
        return self.dot(self)
