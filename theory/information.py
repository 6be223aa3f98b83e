"""Mutual information with Gaussian inputs (20), its cap (24), and the outage decision (16)."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import Rate, exact, groups_per_round, whole

# Squares of larger entries, and sums of those, could overflow.
_LARGEST_ENTRY = 1e100


@dataclass(frozen=True, eq=False)
class Information:
    """What one round carries, for each group of M fading blocks, in bits per channel use.

    `bits` and `shortfall` have shape (..., groups) and add up to `ceiling`. Both are kept because
    whichever is small has digits that the other has rounded away. Gaussian inputs have no
    ceiling (None) and an infinite shortfall.
    """

    bits: NDArray[np.float64]
    shortfall: NDArray[np.float64]
    ceiling: Fraction | None

    @property
    def mean(self) -> NDArray[np.float64]:
        """The information of the round, shape (...). To compare with a rate, use `in_outage`."""
        mean: NDArray[np.float64] = self.bits.mean(axis=-1)
        return mean


def gaussian_information(channels: ArrayLike) -> Information:
    """(20) for `channels` of shape (..., blocks, rx, tx), which include the factor √(ρ/Nt).

    The noise is CN(0, 1). Each block is a group of its own.

    >>> gaussian_information([[[1.0]], [[3**0.5]]]).bits.round(12)
    array([1., 2.])
    """
    bits = gaussian_bits(as_channels(channels), spread=1)
    return Information(bits, np.full_like(bits, np.inf), None)


def information_bound(channels: ArrayLike, *, bits_per_symbol: int, spread: int = 1) -> Information:
    """(24): the Gaussian information of each group of `spread` blocks, capped at Q·Nt.

    >>> information_bound([[[1.0]], [[9.0]]], bits_per_symbol=2).shortfall
    array([1., 0.])
    """
    matrices = as_channels(channels)
    ceiling = whole("bits_per_symbol", bits_per_symbol) * matrices.shape[-1]
    bits = np.minimum(gaussian_bits(matrices, spread), ceiling)
    return Information(bits, ceiling - bits, Fraction(ceiling))


def in_outage(received: Information | Sequence[Information], rate: Rate) -> NDArray[np.bool_]:
    """(16): whether the information summed over the rounds `received` is strictly below `rate`.

    Groups near their ceiling count as ceiling minus shortfall, and the ceilings meet the rate in
    exact fractions. So the answer stays right where a plain sum would round to the rate.

    >>> from harqflow.theory import discrete_information
    >>> strong, faded = (discrete_information([[[h]]], [1, -1]) for h in (100.0, 1e-15))
    >>> bool(in_outage(strong, rate=1)), bool(in_outage([strong, faded], rate=1))
    (True, False)
    """
    rate = exact("rate", rate)
    rounds = [received] if isinstance(received, Information) else list(received)
    _check_alike(rounds)
    bits = np.concatenate([one.bits for one in rounds], axis=-1)
    shortfall = np.concatenate([one.shortfall for one in rounds], axis=-1)
    for name, values in (("bits", bits), ("shortfall", shortfall)):
        if not (values >= 0).all():
            raise ValueError(f"{name} must be numbers of at least 0 (got {values.min()})")

    nearly_full = shortfall < bits
    ceiling, needed = rounds[0].ceiling or 0, rate * rounds[0].bits.shape[-1]
    still_needed = np.array([float(needed - full * ceiling) for full in range(bits.shape[-1] + 1)])
    remainder = np.where(nearly_full, -shortfall, bits).sum(axis=-1)
    outage: NDArray[np.bool_] = remainder < still_needed[nearly_full.sum(axis=-1)]
    return outage


def _check_alike(rounds: list[Information]) -> None:
    if not rounds or not all(isinstance(one, Information) for one in rounds):
        kinds = [type(one).__name__ for one in rounds[:4]]
        raise ValueError(f"received must hold an Information for each round (got {kinds})")
    shapes = {array.shape for one in rounds for array in (one.bits, one.shortfall)}
    if len(shapes) > 1:
        raise ValueError(f"every round must have one shape, (..., groups) (got {sorted(shapes)})")
    ceilings = {one.ceiling for one in rounds}
    if len(ceilings) > 1:
        listed = ", ".join(sorted(map(str, ceilings)))
        raise ValueError(f"every round must have the same ceiling (got {listed})")


def as_complex(name: str, values: ArrayLike) -> NDArray[np.complex128]:
    """`values` as a C-ordered array of finite numbers, so that no result depends on layout."""
    try:
        # A read-only array would make numba compile each kernel a second time.
        array = np.require(np.asarray(values, np.complex128), requirements=["C", "W"])
    except (TypeError, ValueError):
        raise ValueError(f"{name} must be an array of numbers (got {values!r:.60})") from None
    parts = array.reshape(-1).view(np.float64)
    if parts.size and not (parts.min() > -_LARGEST_ENTRY and parts.max() < _LARGEST_ENTRY):
        bad = parts[~(np.abs(parts) < _LARGEST_ENTRY)][0]
        raise ValueError(f"{name} must be finite and below {_LARGEST_ENTRY} in size (got {bad})")
    return array


def as_channels(channels: ArrayLike) -> NDArray[np.complex128]:
    """`channels` as a checked array (..., blocks, rx, tx)."""
    matrices = as_complex("channels", channels)
    if matrices.ndim < 3 or 0 in matrices.shape[-3:]:
        raise ValueError(f"channels must have shape (..., blocks, rx, tx) (got {matrices.shape})")
    return matrices


def gaussian_bits(matrices: NDArray[np.complex128], spread: int) -> NDArray[np.float64]:
    """log2 det(I + H·H†) averaged over each group of `spread` blocks: shape (..., groups)."""
    *batch, blocks, rx, tx = matrices.shape
    nats = np.empty((*batch, groups_per_round(blocks, spread), spread))

    from ._log_det import log_det

    log_det(matrices.reshape(-1, rx, tx), nats.reshape(-1))
    bits: NDArray[np.float64] = nats.sum(axis=-1) / (spread * math.log(2))
    return bits
