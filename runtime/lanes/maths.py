"""Elementary functions on float32 lanes, good to a few units in the last place.

LLVM has no vector libm to call, so each is a range reduction and a polynomial.
"""

import functools
import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from .values import F32, I32, Complex, Lane, maximum, minimum, total, where

_LN2 = math.log(2)
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in the low bits of a float32
_SQRT_HALF_BITS = 0x3F3504F3


def _polynomial(x: Lane, coefficients: Sequence[float]) -> Lane:
    """Even and odd terms apart, which halves the chain of dependent instructions."""

    def horner(terms: Sequence[float]) -> Lane:
        value = x.like(terms[-1])
        for term in terms[-2::-1]:
            value = value * square + term
        return value

    square = x * x
    return horner(coefficients[0::2]) + x * horner(coefficients[1::2])


def _exp2_slope(x: Any) -> Any:
    x = x + 1e-30  # one of the points is 0
    return np.expm1(x * _LN2) / x


def _log1p_slope(x: Any) -> Any:
    return np.log1p(x) / x


@functools.cache
def _fitted(function: Callable[[Any], Any], low: float, high: float, terms: int) -> list[float]:
    """The polynomial through Chebyshev's points, which is within a hair of the best one."""
    series = np.polynomial.Chebyshev.interpolate(function, terms - 1, (low, high))
    return [round(float(c), 12) for c in series.convert(kind=np.polynomial.Polynomial).coef]


def exp(x: Lane) -> Lane:
    """e^x for x ≤ 88. It stops at e^−60, short of the slow subnormal numbers."""
    power = maximum(x, -60.0) * (1 / _LN2)
    rounded = power + _ROUNDER
    fraction = power - (rounded - _ROUNDER)
    value = _polynomial(fraction, [1.0, *_fitted(_exp2_slope, -0.5, 0.5, 5)])
    return (value.view(I32) + (rounded.view(I32) << 23)).view(F32)


def log(x: Lane, excess: Lane | None = None) -> Lane:
    """log x for normal x > 0. `excess` is x − 1, where the caller knows it to more digits."""
    shifted = x.view(I32) + (0x3F800000 - _SQRT_HALF_BITS)
    exponent = (shifted >> 23) - 127
    reduced = ((shifted & 0x7FFFFF) + _SQRT_HALF_BITS).view(F32) - 1.0
    if excess is not None:
        reduced = where(exponent.equals(0), excess, reduced)
    s = reduced / (reduced + 2.0)  # log(1 + r) = 2·atanh(s)
    return exponent.astype(F32) * _LN2 + s * _polynomial(s * s, [2 / (2 * k + 1) for k in range(4)])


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
        odds = exp(-abs(costs[0] - costs[1]))
        return least - odds * _polynomial(odds, _fitted(_log1p_slope, 0, 1, 8))
    return least - log(total(exp(least - cost) for cost in costs))
