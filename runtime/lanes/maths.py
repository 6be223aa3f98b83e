"""Elementary functions on float32 lanes, good to a few units in the last place.

LLVM has no vector libm to call, so each is a range reduction and a Taylor series.
"""

import math
from collections.abc import Sequence

from .values import F32, I32, Complex, Lane, maximum, minimum, total, where

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits of a float32
_SQRT_HALF_BITS = 0x3F3504F3


def _polynomial(x: Lane, coefficients: Sequence[float]) -> Lane:
    value = x.like(coefficients[-1])
    for coefficient in coefficients[-2::-1]:
        value = value * x + coefficient
    return value


def exp(x: Lane) -> Lane:
    """e^x for x ≤ 0. It stops at e^−60, short of the slow subnormal numbers."""
    power = maximum(x, -60.0) * (1 / _LN2)
    rounded = power + _ROUNDER
    fraction = power - (rounded - _ROUNDER)
    value = _polynomial(fraction, [_LN2**k / math.factorial(k) for k in range(7)])
    return (value.view(I32) + (rounded.view(I32) << 23)).view(F32)


def log_near_one(excess: Lane, terms: int = 4) -> Lane:
    """log(1 + excess) = 2·atanh(s). Four terms serve |excess| up to 0.42, and seven up to 1."""
    s = excess / (excess + 2.0)
    return s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(terms)])


def log(x: Lane, excess: Lane | None = None) -> Lane:
    """log x for normal x > 0. `excess` is x − 1, where the caller knows it to more digits."""
    shifted = x.view(I32) + (0x3F800000 - _SQRT_HALF_BITS)
    exponent = (shifted >> 23) - 127
    reduced = ((shifted & 0x7FFFFF) + _SQRT_HALF_BITS).view(F32) - 1.0
    if excess is not None:
        reduced = where(exponent.equals(0), excess, reduced)
    return exponent.astype(F32) * _LN2 + log_near_one(reduced)


def unit_circle(word: Lane) -> Complex:
    """A uniform point on the unit circle from 32 random bits."""
    # The high bits give an angle within ±45°; the low two swap and negate it into a quadrant.
    angle = word.astype(F32) * (math.pi / 4 / 2**31)
    square = angle * angle
    sin = angle * _polynomial(square, [(-1) ** k / math.factorial(2 * k + 1) for k in range(4)])
    cos = _polynomial(square, [(-1) ** k / math.factorial(2 * k) for k in range(5)])
    cos = (cos.view(I32) ^ (word << 31)).view(F32)
    swap = (word << 30) < 0
    return Complex(where(swap, sin, cos), where(swap, cos, sin))


def soft_min(costs: Sequence[Lane], exact: bool) -> Lane:
    """−log Σ e^−cost, or its max-log approximation, the least cost."""
    if len(costs) == 1:
        return costs[0]
    half = len(costs) // 2
    least = minimum(soft_min(costs[:half], False), soft_min(costs[half:], False))
    if not exact:
        return least
    if len(costs) == 2:
        return least - log_near_one(exp(-abs(costs[0] - costs[1])), terms=7)
    return least - log(total(exp(least - cost) for cost in costs))
