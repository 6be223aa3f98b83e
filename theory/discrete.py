"""Mutual information with discrete inputs (22), for any constellation and rotation."""

import math
from fractions import Fraction

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import exact, groups_per_round, whole
from ._scalar import scalar_information
from .information import Information, as_channels, as_complex, gaussian_bits

MAX_POINTS = 1024
MAX_HYPOTHESES = 4096
_FEWEST_SAMPLES, _MOST_SAMPLES = 256, 2**20
# Wide enough for constellations and rotations that were stored in single precision.
_TOLERANCE = 1e-5


def discrete_information(
    channels: ArrayLike,
    constellation: ArrayLike,
    dispersion: ArrayLike | None = None,
    conjugate_dispersion: ArrayLike | None = None,
    *,
    samples: int = 1024,
) -> Information:
    """(22) for `channels` of shape (..., blocks, rx, tx), which include the factor √(ρ/Nt).

    `constellation` lists equally likely points of unit mean energy. `dispersion` has shape
    (M, span, tx, S) and defaults to no rotation: in use t of block m of a group, antenna a sends
    Σ_s dispersion[m, t, a, s]·symbol[s] + conjugate_dispersion[m, t, a, s]·conj(symbol[s]).
    The ceiling is S·Q / (M·span), and the shortfall from it is never zero.

    Where the symbols do not interfere (one antenna unrotated, Alamouti) the result comes from a
    table made by quadrature. Otherwise it comes from `samples` fixed quasi-random points. Either
    way it depends on the group's own matrices alone.

    >>> bpsk = discrete_information([[[1.0]], [[10.0]]], [1, -1])
    >>> print(f"{bpsk.bits[0]:.5f} {bpsk.shortfall[1]:.3e}")
    0.72145 4.704e-45
    """
    matrices = as_channels(channels)
    *batch, blocks, rx, tx = matrices.shape
    points = _as_constellation(constellation)
    basis = _real_basis(dispersion, conjugate_dispersion, tx)
    _check_white(basis, points)
    samples = _as_samples(samples)
    symbols, _, spread, span, _ = basis.shape
    shape = (*batch, groups_per_round(blocks, spread))
    grouped = matrices.reshape(-1, spread, rx, tx)

    if _is_orthogonal(basis):
        parts = grouped.view(np.float64).reshape(-1, 2 * spread * rx * tx)
        snr = np.square(parts).sum(axis=-1) * (span / symbols)
        carried, lost = (symbols * nats for nats in scalar_information(points, snr))
    else:
        if len(points) ** symbols > MAX_HYPOTHESES:
            raise ValueError(
                f"discrete information is limited to {MAX_HYPOTHESES} joint hypotheses; "
                f"use the bound (24) beyond that (got {len(points)}^{symbols})"
            )
        from ._joint import joint_information

        carried, lost = joint_information(grouped, points, basis, samples)

    ceiling = exact("ceiling", math.log2(len(points))) * Fraction(symbols, spread * span)
    nats_per_bit = spread * span * math.log(2)
    bits, shortfall = carried.reshape(shape) / nats_per_bit, lost.reshape(shape) / nats_per_bit
    # On weak channels the true value lies closer to (24) than our accuracy.
    gaussian = gaussian_bits(matrices, spread)
    shortfall = np.where(
        bits > gaussian, np.maximum(shortfall, float(ceiling) - gaussian), shortfall
    )
    bits = np.minimum(bits, np.minimum(gaussian, float(ceiling)))
    # No finite channel reaches the ceiling, and `in_outage` must know that after an underflow.
    return Information(bits, np.maximum(shortfall, np.finfo(np.float64).tiny), ceiling)


def _as_samples(samples: int) -> int:
    samples = whole("samples", samples)
    if samples.bit_count() != 1 or not _FEWEST_SAMPLES <= samples <= _MOST_SAMPLES:
        raise ValueError(
            f"samples must be a power of 2 from {_FEWEST_SAMPLES} to {_MOST_SAMPLES} "
            f"(got {samples})"
        )
    return samples


def _as_constellation(constellation: ArrayLike) -> NDArray[np.complex128]:
    """The points less their mean, which carries no information."""
    points = as_complex("constellation", constellation)
    if points.ndim != 1 or not 2 <= len(points) <= MAX_POINTS:
        raise ValueError(
            f"constellation must be a list of 2 to {MAX_POINTS} points (got shape {points.shape})"
        )
    energy = np.mean(np.abs(points) ** 2)
    if abs(energy - 1) > _TOLERANCE:
        raise ValueError(f"constellation must have unit mean energy (got {energy:.6g})")
    repeated = np.triu(np.abs(points[:, None] - points) < 1e-9, 1).any(axis=1)
    if repeated.any():
        raise ValueError(f"constellation points must differ (got {points[repeated][0]} twice)")
    centred: NDArray[np.complex128] = points - points.mean()
    return centred


def _real_basis(
    dispersion: ArrayLike | None, conjugate_dispersion: ArrayLike | None, tx: int
) -> NDArray[np.complex128]:
    """What the real and the imaginary part of each symbol send: shape (S, 2, M, span, tx)."""
    direct = as_complex("dispersion", np.eye(tx)[None, None] if dispersion is None else dispersion)
    if direct.ndim != 4 or direct.shape[2] != tx or direct.size == 0:
        raise ValueError(f"dispersion must have shape (M, span, tx={tx}, S) (got {direct.shape})")
    if direct.shape[3] > math.prod(direct.shape[:3]):
        raise ValueError(
            f"dispersion must carry at most M·span·tx symbols (got shape {direct.shape})"
        )
    mirrored = np.zeros_like(direct)
    if conjugate_dispersion is not None:
        mirrored = as_complex("conjugate_dispersion", conjugate_dispersion)
    if mirrored.shape != direct.shape:
        raise ValueError(
            f"conjugate_dispersion must have the shape of dispersion, {direct.shape} "
            f"(got {mirrored.shape})"
        )
    return np.moveaxis(np.stack([direct + mirrored, 1j * (direct - mirrored)]), -1, 0)


def _check_white(basis: NDArray[np.complex128], points: NDArray[np.complex128]) -> None:
    """Refuse a modulator that changes the SNR or forms a beam: (24) would not bound it."""
    moments = np.cov([points.real, points.imag])
    span, tx = basis.shape[-2:]
    covariance = np.einsum("spmta,pq,sqmtb->mab", basis, moments / moments.trace(), basis.conj())
    error = np.abs(covariance / span - np.eye(tx)).max()
    if error > _TOLERANCE:
        raise ValueError(
            "dispersion must give the antennas uncorrelated signals of unit energy in each block, "
            f"as a unitary rotation does (got a covariance {error:.3g} away from the identity)"
        )


def _is_orthogonal(basis: NDArray[np.complex128]) -> bool:
    """Whether, on every channel, each symbol meets a scalar channel of gain ‖H‖²·span/S."""
    symbols, _, spread, span, tx = basis.shape
    parts = basis.reshape(2 * symbols, spread, span, tx)
    for index, part in enumerate(parts):
        products = np.einsum("mta,kmtb->kmab", part, parts.conj())
        products += products.conj().swapaxes(-1, -2)
        products[index] -= 2 * span / symbols * np.eye(tx)
        if np.abs(products).max() > 1e-6:
            return False
    return True
