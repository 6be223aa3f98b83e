"""How often the noise leaves the sphere of the bounded-distance decoder: (33) and (34)."""

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import whole


def undetected_error_bound(
    delta: ArrayLike, *, uses: int, rx: int = 1, blocks: int = 1, rounds: int = 1
) -> NDArray[np.float64]:
    """The Chernoff bound (34) on an undetected error at round ℓ = `rounds`.

    The sphere has squared radius n·(1 + `delta`), with n = ℓ·B·T·Nr complex samples. The result
    has the shape of `delta`.

    >>> print(f"{undetected_error_bound(0.5, uses=100):.3e}")
    7.842e-05
    """
    margin, samples = _margin(delta), _samples(uses, rx, blocks, rounds)
    bound: NDArray[np.float64] = np.exp(samples * (np.log1p(margin) - margin))
    return bound


def undetected_error_tail(
    delta: ArrayLike, *, uses: int, rx: int = 1, blocks: int = 1, rounds: int = 1
) -> NDArray[np.float64]:
    """The exact χ² tail (33): a tighter bound than `undetected_error_bound` on the same event.

    >>> print(f"{undetected_error_tail(0.5, uses=100):.3e}")
    5.925e-06
    """
    from scipy.special import gammaincc

    margin, samples = _margin(delta), _samples(uses, rx, blocks, rounds)
    tail: NDArray[np.float64] = gammaincc(samples, samples * (1 + margin))
    return tail


def _samples(uses: int, rx: int, blocks: int, rounds: int) -> int:
    return whole("uses", uses) * whole("rx", rx) * whole("blocks", blocks) * whole("rounds", rounds)


def _margin(delta: ArrayLike) -> NDArray[np.float64]:
    margin = np.asarray(delta)
    if margin.dtype.kind not in "iuf":
        raise ValueError(f"delta must be a real number or an array of them (got {delta!r})")
    bad = ~(np.isfinite(margin) & (margin >= 0))
    if bad.any():
        raise ValueError(f"delta must be finite and not negative (got {margin[bad].flat[0]})")
    return margin.astype(np.float64)
