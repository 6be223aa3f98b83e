"""Information of symbols that interfere, by quasi-Monte Carlo on a fixed set of points.

Both rules average the entropy of the posterior, which varies far less than the log-likelihood
ratio in (22) and has the same mean. Which one a group gets depends on its channel alone:

- Where hypotheses overlap, received vectors are drawn as the channel would draw them.
- Where they are far apart, errors are too rare for that. Vectors are drawn around the midpoints
  of pairs, in proportion to Σ √(f_i·f_j) over the likelihoods f. The weights are then bounded,
  so the shortfall keeps its relative accuracy however small it is.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ._jit import kernel, subroutine

Reals = NDArray[np.float64]

_WEAK_ENERGY = 0.01  # below it, two terms of the series in SNR are good to 1e-4
_CROWDED = 8.0  # the Bhattacharyya sum at which the two rules are about equally accurate
_UNDERFLOW_EXPONENT = 745.0
_AXES_PER_PASS = 4
_GOLDEN_RATIO = (1 + math.sqrt(5)) / 2


def joint_information(
    channels: NDArray[np.complex128],
    points: NDArray[np.complex128],
    basis: NDArray[np.complex128],
    samples: int,
) -> tuple[Reals, Reals]:
    """Information and shortfall in nats per rotation, for `channels` (count, M, rx, tx)."""
    symbols, _, spread, span, tx = basis.shape
    parts = 2 if points.imag.any() else 1
    coordinates, sent, noise = _sample_points(points.tobytes(), symbols, parts, samples)
    sending = np.ascontiguousarray(basis[:, :parts].reshape(-1, spread, span, tx))
    carried, lost = np.empty(len(channels)), np.empty(len(channels))
    # Short calls let Ctrl-C through.
    stride = max(1, 2**26 // (samples * coordinates.shape[1]))
    for start in range(0, len(channels), stride):
        some = slice(start, start + stride)
        _integrate(channels[some], sending, coordinates, sent, noise, carried[some], lost[some])
    return carried, lost


@lru_cache(maxsize=8)
def _sample_points(
    packed_points: bytes, symbols: int, parts: int, samples: int
) -> tuple[Reals, NDArray[np.intp], Reals]:
    """Real coordinates (axes, hypotheses), and each sample's hypothesis and noise (axes,)."""
    from scipy.special import ndtri
    from scipy.stats.qmc import Sobol

    points = np.frombuffer(packed_points, np.complex128)
    shape, axes = (len(points),) * symbols, symbols * parts
    hypotheses = points[np.indices(shape).reshape(symbols, -1)]
    coordinates = np.stack([hypotheses.real, hypotheses.imag][:parts], axis=1).reshape(axes, -1)

    # Unscrambled, so that no version of a random generator can change the result.
    uniform = Sobol(1 + axes + symbols, scramble=False).random(samples) + 0.5 / samples
    uniform = uniform[np.argsort(uniform[:, 0]), 1:]  # the row number picks the pair
    sent = np.ravel_multi_index(tuple((uniform[:, axes:].T * len(points)).astype(np.intp)), shape)
    # With exact first and second moments, the rule is exact to first order in the SNR.
    noise = ndtri(uniform[:, :axes])
    signal = np.column_stack([np.ones(samples), coordinates[:, sent].T])
    noise -= signal @ np.linalg.lstsq(signal, noise, rcond=1e-6)[0]
    noise = np.linalg.solve(np.linalg.cholesky(2 * noise.T @ noise / samples), noise.T).T
    return np.ascontiguousarray(coordinates), np.asarray(sent), np.ascontiguousarray(noise)


@kernel
def _integrate(
    channels: NDArray[np.complex128],
    sending: NDArray[np.complex128],
    coordinates: Reals,
    sent: NDArray[np.intp],
    noise: Reals,
    carried: Reals,
    lost: Reals,
) -> None:
    axes, hypotheses = coordinates.shape
    ceiling = math.log(hypotheses)
    padded_axes = -(-axes // _AXES_PER_PASS) * _AXES_PER_PASS
    points = np.empty((padded_axes, hypotheses))
    for index in range(len(channels)):
        _place_points(channels[index], sending, coordinates, points)
        energy, curvature = _moments(points)
        if energy < _WEAK_ENERGY:
            carried[index] = energy - curvature
            lost[index] = ceiling - carried[index]
        else:
            lost[index] = _shortfall(points, sent, noise)
            carried[index] = ceiling - lost[index]


@subroutine
def _place_points(
    channel: NDArray[np.complex128],
    sending: NDArray[np.complex128],
    coordinates: Reals,
    points: Reals,
) -> None:
    """Fill `points` with the noiseless received vectors, in a basis of the space they span."""
    axes, spread, span, tx = sending.shape
    rx = channel.shape[1]
    columns = np.empty((axes, 2 * spread * span * rx))
    for axis in range(axes):
        for row in range(spread * span * rx):
            block, use, antenna = row // (span * rx), row // rx % span, row % rx
            value = 0j
            for source in range(tx):
                value += channel[block, antenna, source] * sending[axis, block, use, source]
            columns[axis, 2 * row], columns[axis, 2 * row + 1] = value.real, value.imag

    # Gram-Schmidt. Rounding leaves only a negligible remainder of a dependent column.
    points.fill(0.0)
    for axis in range(axes):
        length = math.sqrt(_dot(columns[axis], columns[axis]))
        if length == 0:
            continue
        for other in range(axis, axes):
            component = _dot(columns[axis], columns[other]) / length
            for k in range(points.shape[1]):
                points[axis, k] += component * coordinates[other, k]
            if other > axis:
                for row in range(columns.shape[1]):
                    columns[other, row] -= component / length * columns[axis, row]


@subroutine
def _dot(left: Reals, right: Reals) -> float:
    total = 0.0
    for k in range(len(left)):
        total += left[k] * right[k]
    return total


@subroutine
def _moments(points: Reals) -> tuple[float, float]:
    """tr C and, if that is small, tr C² for the covariance C: information is their difference."""
    axes, hypotheses = points.shape
    energy = curvature = 0.0
    for axis in range(axes):
        energy += _dot(points[axis], points[axis]) / hypotheses
    if energy < _WEAK_ENERGY:
        for axis in range(axes):
            for other in range(axes):
                curvature += (_dot(points[axis], points[other]) / hypotheses) ** 2
    return energy, curvature


@subroutine
def _decay(exponent: float) -> float:
    """exp(-exponent), or 0 where negligible beside 1. Unlike the library's, it vectorises."""
    x = min(exponent, 40.0) * (-1 / 64)
    y = 1 + x * (1 + x * (1 / 2 + x * (1 / 6 + x * (1 / 24 + x * (1 / 120 + x * (1 / 720))))))
    return y**64 if exponent < 40.0 else 0.0


@subroutine
def _measure(points: Reals, origin: Reals, squared: Reals) -> None:
    """Fill `squared` with the squared distance from `origin` to each point."""
    squared.fill(0.0)
    for axis in range(0, len(points), _AXES_PER_PASS):
        a, b, c, d = origin[axis], origin[axis + 1], origin[axis + 2], origin[axis + 3]
        for k in range(len(squared)):
            squared[k] += (
                (points[axis, k] - a) ** 2
                + (points[axis + 1, k] - b) ** 2
                + (points[axis + 2, k] - c) ** 2
                + (points[axis + 3, k] - d) ** 2
            )


@subroutine
def _least(squared: Reals) -> float:
    # Non-negative floats sort as their bit patterns do, and an integer minimum vectorises.
    patterns = squared.view(np.int64)
    least = patterns[0]
    for k in range(len(patterns)):
        least = min(least, patterns[k])
    return float(np.int64(least).view(np.float64))


@subroutine
def _posterior(points: Reals, received: Reals, squared: Reals) -> tuple[float, float]:
    """The entropy of the posterior p, and Σ √(p_i·p_j) over i ≠ j."""
    _measure(points, received, squared)
    least = _least(squared)
    roots = total = moment = 0.0
    for k in range(len(squared)):
        excess = squared[k] - least
        root = _decay(excess / 2)
        roots += root
        total += root * root
        moment += root * root * excess
    return math.log(total) + moment / total, roots * roots / total - 1


@subroutine
def _rivals(points: Reals, sender: int, origin: Reals, weights: Reals) -> tuple[float, float]:
    """Fill `weights` with exp(-distance²/4 + e) from `sender`; return e, the least, and the sum."""
    for axis in range(len(points)):
        origin[axis] = points[axis, sender]
    _measure(points, origin, weights)
    weights[sender] = 1e300
    least = _least(weights)
    total = 0.0
    for k in range(len(weights)):
        weights[k] = _decay((weights[k] - least) / 4)
        total += weights[k]
    return least / 4, total


@subroutine
def _shortfall(points: Reals, sent: NDArray[np.intp], noise: Reals) -> float:
    hypotheses, (samples, axes) = points.shape[1], noise.shape
    received, scratch = np.zeros(len(points)), np.empty(hypotheses)
    exponents, masses = np.empty(hypotheses), np.empty(hypotheses)
    for sender in range(hypotheses):
        exponents[sender], masses[sender] = _rivals(points, sender, received, scratch)
    exponent = _least(exponents)
    if exponent > _UNDERFLOW_EXPONENT:
        return 0.0
    mass = 0.0
    for sender in range(hypotheses):
        masses[sender] *= _decay(exponents[sender] - exponent)
        mass += masses[sender]
    bhattacharyya = math.exp(math.log(mass / hypotheses) - exponent)
    if bhattacharyya < _CROWDED:
        return bhattacharyya * _mean_weight_between_pairs(points, noise, masses, mass)

    entropy = 0.0
    for sample in range(samples):
        for axis in range(axes):
            received[axis] = points[axis, sent[sample]] + noise[sample, axis]
        entropy += _posterior(points, received, scratch)[0]
    return entropy / len(noise)


@subroutine
def _mean_weight_between_pairs(points: Reals, noise: Reals, masses: Reals, mass: float) -> float:
    """Average entropy / Σ √(p_i·p_j) around midpoints, walking once through all the pairs."""
    hypotheses, (samples, axes) = points.shape[1], noise.shape
    received, mirror = np.zeros(len(points)), np.empty(axes)
    weights, scratch = np.empty(hypotheses), np.empty(hypotheses)
    total, passed, sample = 0.0, 0.0, 0
    for sender in range(hypotheses):
        share = masses[sender] / mass * samples
        if passed + share <= _position(sample):
            passed += share
            continue
        scale = share / _rivals(points, sender, received, weights)[1]
        for rival in range(hypotheses):
            passed += weights[rival] * scale
            while sample < samples and _position(sample) < passed:
                _draw_between(points, sender, rival, noise[sample], mirror, received)
                entropy, overlap = _posterior(points, received, scratch)
                if overlap > 1e-12:  # the ratio tends to 0 with the overlap
                    total += entropy / overlap
                sample += 1
    return total / len(noise)


@subroutine
def _position(sample: int) -> float:
    """Where in its stratum a sample falls. A fixed place would resonate with equal weights."""
    return sample + (sample + 1) * _GOLDEN_RATIO % 1


@subroutine
def _draw_between(
    points: Reals, sender: int, rival: int, noise: Reals, mirror: Reals, received: Reals
) -> None:
    """Add `noise` to the midpoint, mirrored so that its first axis runs along the pair.

    The weight varies mostly along that line, and one axis is sampled almost perfectly.
    """
    for axis in range(len(noise)):
        mirror[axis] = points[axis, rival] - points[axis, sender]
    mirror[0] += math.copysign(math.sqrt(_dot(mirror, mirror)), mirror[0])
    size = _dot(mirror, mirror)
    reflection = 2 * _dot(mirror, noise) / size if size > 1e-200 else 0.0
    for axis in range(len(noise)):
        midpoint = (points[axis, sender] + points[axis, rival]) / 2
        received[axis] = midpoint + noise[axis] - reflection * mirror[axis]
