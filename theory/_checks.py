"""Read and check the arguments that the functions of this package share."""

from fractions import Fraction
from numbers import Rational
from typing import TypeAlias

import numpy as np

Rate: TypeAlias = int | float | str | Fraction

# A float that came from a little arithmetic, such as 3 * 0.1, is off by this much at most.
_ROUNDING_ULPS = 4


def exact(name: str, value: Rate) -> Fraction:
    """The non-negative fraction that `value` was meant to be.

    >>> exact("rate", 3 * 0.1), exact("rate", 4 / 3), exact("rate", "4/3")
    (Fraction(3, 10), Fraction(4, 3), Fraction(4, 3))
    """
    try:
        fraction = _read_fraction(value)
    except (TypeError, ValueError, OverflowError, ZeroDivisionError):
        raise ValueError(
            f"{name} must be a finite number or a fraction such as '4/3' (got {value!r})"
        ) from None
    if fraction.numerator < 0:
        raise ValueError(f"{name} must not be negative (got {value})")
    return fraction


def _read_fraction(value: object) -> Fraction:
    if isinstance(value, Fraction):
        return value
    if isinstance(value, bool):
        raise TypeError
    if isinstance(value, Rational):
        return Fraction(int(value.numerator), int(value.denominator))
    if not isinstance(value, float | np.floating):
        return Fraction(str(value))
    binary = Fraction(float(value))
    rounding = _ROUNDING_ULPS * abs(float(np.spacing(value)))
    for digits in range(7):
        simple = binary.limit_denominator(10**digits)
        if abs(simple - binary) <= rounding:
            return simple
    return Fraction(str(value))


def whole(name: str, value: int, least: int = 1) -> int:
    """`value` as a Python int, which cannot overflow, if it is a whole number >= `least`."""
    if isinstance(value, bool) or not isinstance(value, (int, np.integer)) or value < least:
        raise ValueError(f"{name} must be a whole number of at least {least} (got {value!r})")
    return int(value)


def groups_per_round(blocks: int, spread: int) -> int:
    """D = B / M, the number of rotations in a round."""
    blocks, spread = whole("blocks", blocks), whole("spread", spread)
    if blocks % spread:
        raise ValueError(f"spread must divide blocks (got spread={spread}, blocks={blocks})")
    return blocks // spread


def is_long_term(fading: str) -> bool:
    """Whether every round meets the same fades."""
    if fading not in ("short", "long"):
        raise ValueError(f"fading must be 'short' or 'long' (got {fading!r})")
    return fading == "long"
