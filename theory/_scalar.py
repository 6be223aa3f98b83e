"""Information of a constellation on a scalar channel, from a table made by quadrature.

One smooth curve serves both ends: the log-odds ln(information / shortfall), less its two
asymptotes, against ln SNR. An absolute error in it is a relative error in whichever is small.
"""

import math
from collections import Counter
from collections.abc import Callable
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

# Distances are between received points, in noise of variance 1/2 per real dimension.
_PAIRWISE_DISTANCE = 12.0  # beyond it, overlaps of three points matter less than exp(-d²/12)
_UNDERFLOW_DISTANCE = 56.0  # beyond it, the shortfall exp(-d²/4) underflows
_NOISE_REACH = 6.0  # the noise density there is exp(-36)


class _Table(NamedTuple):
    curve: Callable[[NDArray[np.float64]], NDArray[np.float64]]
    lowest: float
    highest: float
    decay: float  # the shortfall falls as exp(-decay·snr)


def scalar_information(
    points: NDArray[np.complex128], snr: NDArray[np.float64]
) -> tuple[NDArray[np.float64], NDArray[np.float64]]:
    """Information and shortfall, in nats, of y = √snr·x + CN(0, 1) with x from `points`."""
    from scipy.special import expit

    table = _table(points.tobytes())
    with np.errstate(divide="ignore"):
        log_snr = np.log(snr)
    log_odds = table.curve(np.clip(log_snr, table.lowest, table.highest))
    log_odds += log_snr + table.decay * snr
    ceiling = math.log(len(points))
    return ceiling * expit(log_odds), ceiling * expit(-log_odds)


@lru_cache(maxsize=32)
def _table(packed_points: bytes) -> _Table:
    from scipy.interpolate import CubicSpline

    points = np.frombuffer(packed_points, np.complex128)
    gaps = np.abs(points[:, None] - points)[~np.eye(len(points), dtype=bool)]
    least_gap, ceiling = gaps.min(), math.log(len(points))
    decay = least_gap**2 / 4
    # Information is proportional to the SNR, to 1e-7, below the first node.
    weak = np.arange(-16, -4, 0.4) - math.log(np.mean(np.abs(points) ** 2))
    top = 2 * math.log(_UNDERFLOW_DISTANCE / least_gap)
    log_snrs = np.concatenate([weak, np.arange(weak[-1] + 0.2, top + 0.125, 0.125)])
    senders = _distinct_senders(points)

    curve = []
    for log_snr in log_snrs:
        snr, amplitude = math.exp(log_snr), math.exp(log_snr / 2)
        if amplitude * least_gap < _PAIRWISE_DISTANCE:
            shortfall = sum(
                copies * _sender_shortfall(amplitude * np.delete(points - points[sender], sender))
                for sender, copies in senders.items()
            )
            log_scaled = math.log(shortfall / len(points)) + decay * snr
        else:
            log_scaled = math.log(_scaled_pairwise_shortfall(amplitude * gaps) / len(points))
        information = ceiling - math.exp(log_scaled - decay * snr)
        curve.append(math.log(information) - log_scaled - log_snr)
    return _Table(CubicSpline(log_snrs, curve), log_snrs[0], log_snrs[-1], decay)


def _distinct_senders(points: NDArray[np.complex128]) -> Counter[int]:
    """One point for each set that quarter turns and mirrors make alike, with the set's size."""
    representative = np.arange(len(points))
    for image in (turn * side for turn in (1, 1j, -1, -1j) for side in (points, points.conj())):
        mismatch = np.abs(image[:, None] - points)
        if mismatch.min(axis=1).max() < 1e-13:
            representative = np.minimum(representative, mismatch.argmin(axis=1))
    return Counter(representative.tolist())


def _sender_shortfall(offsets: NDArray[np.complex128]) -> float:
    """E ln(1 + Σ likelihood ratios) for rivals at `offsets` from the point that was sent.

    The trapezoid rule converges geometrically here, once its step resolves the decision
    boundaries, which are 1/distance wide.
    """
    distances = np.abs(offsets)
    nearest = float(distances.min())
    reach = _NOISE_REACH + min(nearest, _PAIRWISE_DISTANCE) / 2
    rivals = offsets[distances**2 < nearest**2 + (2 * _NOISE_REACH) ** 2]
    step = 0.4 if distances.max() < 1 else 0.7 / min(max(nearest, 4), _PAIRWISE_DISTANCE)
    each_side = math.ceil(reach / step)
    noise = step * np.arange(-each_side, each_side + 1, dtype=np.float64)
    weights = np.exp(-(noise**2))
    weights /= weights.sum()
    # Each ratio is a product over the two axes, so the sum over rivals is a matrix product.
    ratios = np.dot(_axis_ratios(rivals.real, noise).T, _axis_ratios(rivals.imag, noise))
    return float(weights @ np.log1p(ratios) @ weights)


def _axis_ratios(offsets: NDArray[np.float64], noise: NDArray[np.float64]) -> NDArray[np.float64]:
    """One axis's factor of the likelihood ratios, shape (rivals, noise)."""
    levels, level_of = np.unique(offsets, return_inverse=True)  # QAM has few
    ratios: NDArray[np.float64] = np.exp(levels[:, None] * (2 * noise - levels[:, None]))[level_of]
    return ratios


def _scaled_pairwise_shortfall(distances: NDArray[np.float64]) -> float:
    """The two-point shortfalls of far-apart pairs, summed, times exp(least distance² / 4)."""
    excess = (distances**2 - distances.min() ** 2) / 4
    distances, excess = distances[excess < 30], excess[excess < 30]
    step = 0.8
    llr = np.arange(-50, 50, step)
    tilted_loss = np.logaddexp(0, -llr) * np.exp(llr / 2)
    integrals = step * (np.exp(-((llr / (2 * distances[:, None])) ** 2)) * tilted_loss).sum(axis=1)
    return float(np.sum(np.exp(-excess) * integrals / (2 * math.sqrt(math.pi) * distances)))
