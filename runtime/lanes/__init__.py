"""Private: SIMD kernels whose vector lanes go across frames.

A kernel is a Python function that runs once, while numba compiles it. Arithmetic on a `Lane`
emits one vector instruction, a Python `for` or `if` is resolved at that time, and `loop` and
`when` emit a real loop and a real branch. docs/kernels.md has the rules and an example.
"""

from .arrays import Cell, ComplexArray, LaneArray, Table, local, local_complex, loop, unrolled, when
from .compiler import kernel
from .deferred import Deferred, Gathered, Leading, filled
from .frames import differences, put, take
from .maths import exp, log, soft_min, unit_circle
from .packing import (
    Packed,
    empty,
    empty_complex,
    flat,
    pack,
    planes,
    unpack,
    zeros,
)
from .values import (
    F32,
    I8,
    I32,
    LANES,
    Complex,
    Lane,
    any_lane,
    lane,
    maximum,
    minimum,
    sqrt,
    total,
    where,
)

__all__ = [
    "F32",
    "I8",
    "I32",
    "LANES",
    "Cell",
    "Complex",
    "ComplexArray",
    "Deferred",
    "Gathered",
    "Lane",
    "LaneArray",
    "Leading",
    "Packed",
    "Table",
    "any_lane",
    "differences",
    "empty",
    "empty_complex",
    "exp",
    "filled",
    "flat",
    "kernel",
    "lane",
    "local",
    "local_complex",
    "log",
    "loop",
    "maximum",
    "minimum",
    "pack",
    "planes",
    "put",
    "soft_min",
    "sqrt",
    "take",
    "total",
    "unit_circle",
    "unpack",
    "unrolled",
    "when",
    "where",
    "zeros",
]
