"""From LLRs to the whole numbers of a fixed-point decoder."""

from harqflow.runtime.lanes import (
    F32,
    I16,
    I32,
    Cell,
    Lane,
    LaneArray,
    lane,
    loop,
    maximum,
    minimum,
    where,
)

from ...costs import CERTAIN

LARGEST_INPUT = 2047  # in fixed point
# As powers of 2: the usual steps in an LLR of 1, and the fewest and most in a typical input.
_USUAL, _FEWEST, _MOST = 4, 3, 8
_SIGN = -(2**31)


def steps_for(llrs: LaneArray) -> Lane:
    """The steps in an LLR of 1. Min-sum is blind to scale, unless inputs saturate or round away.

    So steps follow the geometric mean of the inputs, which is read off their exponents.
    """
    exponents, heard = Cell(lane(0, I32)), Cell(lane(0, I32))
    for i in loop(llrs.shape[0], unroll=4):
        size = abs(llrs[i])
        counts = (size > 0) & (size < CERTAIN)
        exponents.value += where(counts, size.view(I32) >> 23, 0)
        heard.value += counts.astype(I32)
    typical = (
        (exponents.value - 127 * heard.value).astype(F32) / maximum(heard.value, 1).astype(F32)
    ).astype(I32)
    power = maximum(minimum(_MOST - typical, _USUAL), minimum(_FEWEST - typical, 100))
    return ((power + 127) << 23).view(F32)


def quantised(llr: Lane) -> Lane:
    """To the nearest step, but only 0 to 0, which stands for a bit that was not sent."""
    size = maximum(minimum(abs(llr) + 0.5, float(LARGEST_INPUT)), 1.0)
    signed = (size.view(I32) | llr.view(I32) & _SIGN).view(F32)
    return where(llr.equals(0), 0, signed.astype(I32)).astype(I16)
