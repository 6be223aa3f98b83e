"""The language of compiled blocks: SIMD kernels whose vector lanes go across frames.

A kernel is a Python function that runs once, while it is compiled. Arithmetic on a `Lane` emits
one vector instruction, a Python `for` or `if` is resolved at that time, and `loop` and `when`
emit a real loop and a real branch. docs/kernels.md has the rules and an example.
"""

from .arrays import (
    Cell,
    ComplexArray,
    Index,
    LaneArray,
    Table,
    local,
    loop,
    repeat_while,
    unrolled,
    when,
)
from .compiler import kernel
from .crowd import redo
from .machine import stop_flag
from .maths import exp, log, soft_min, unit_circle
from .operations import (
    apply,
    concatenate,
    differences,
    full,
    gather,
    pad,
    select,
    ungathered,
    unpadded,
)
from .packed import Packed
from .scalar import cached_jit
from .tape import empty, once
from .values import (
    F32,
    F64,
    I8,
    I16,
    I32,
    Complex,
    Lane,
    any_lane,
    count_lanes,
    joined,
    lane,
    maximum,
    minimum,
    plus,
    sqrt,
    total,
    where,
)

__all__ = [
    "F32",
    "F64",
    "I8",
    "I16",
    "I32",
    "Cell",
    "Complex",
    "ComplexArray",
    "Index",
    "Lane",
    "LaneArray",
    "Packed",
    "Table",
    "any_lane",
    "apply",
    "cached_jit",
    "concatenate",
    "count_lanes",
    "differences",
    "empty",
    "exp",
    "full",
    "gather",
    "joined",
    "kernel",
    "lane",
    "local",
    "log",
    "loop",
    "maximum",
    "minimum",
    "once",
    "pad",
    "plus",
    "redo",
    "repeat_while",
    "select",
    "soft_min",
    "sqrt",
    "stop_flag",
    "total",
    "ungathered",
    "unit_circle",
    "unpadded",
    "unrolled",
    "when",
    "where",
]
