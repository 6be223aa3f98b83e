"""Detection by soft interference cancellation."""

import numpy as np

from harqflow.runtime import Context, Gains, Llr, Symbols, compiled, lanes
from harqflow.runtime.lanes import (
    F32,
    Cell,
    ComplexArray,
    Lane,
    LaneArray,
    Table,
    kernel,
    lane,
    local,
    loop,
    maximum,
    total,
    unrolled,
)

from .base import Detector, Group, Priors, Problem, is_known_to_be_below, prior_source
from .enumeration import bit_part, extrinsics, joined, symbol_part, tabulate

MOST_SYMBOLS = 32
_STRAIGHT = 8  # up to so many unknowns, the inverse is straight code
# The Gram matrix of a singular channel can be indefinite by its rounding, so its diagonal is raised
# by more than that. This acts as noise, which float32 can afford only at a moderate SNR.
_SINGLE_LOADING, _DOUBLE_LOADING, _SINGLE_DB = 4e-6, 1e-14, 30


class MmseDetector(Detector):
    """Takes the other symbols as Gaussian, with the means and variances that their priors give.

    Real and imaginary parts each have their own variance, so the filter is widely linear. Each
    symbol is then demapped by max-log. Its cost grows with the cube of the symbols in a group, of
    which there may be 32.

    Inputs:
        y, h, prior: As for `AppDetector`.

    Outputs:
        llr: Extrinsic LLRs.

    Settings:
        modulation, rotation, noise: As for `AppDetector`.

    >>> round(MmseDetector("bpsk", noise=0.5)([[[[0.3]]]], [[[[1]]]]).item(), 4)
    2.4
    """

    def _check(self, group: Group) -> None:
        if group.symbols > MOST_SYMBOLS:
            raise ValueError(
                f"it separates up to {MOST_SYMBOLS} symbols: use fewer antennas, or a smaller "
                f"rotation (got {group.symbols})"
            )

    @compiled
    def work(self, y: Symbols, h: Gains, prior: Llr | None = None, *, context: Context) -> Llr:
        seen = self._observed(y, h)
        (llr, by_vector), n = self._blank(y, h, seen), seen.group.unknowns
        precision = np.float32 if is_known_to_be_below(context, _SINGLE_DB) else np.float64
        arrays = (
            lanes.empty((2, n, n), precision),
            self._coordinates,
            *prior_source(prior),
            by_vector,
        )
        _cancel(*self._problem(seen), *arrays, group=seen.group)
        return llr


@kernel
def _cancel(
    y: ComplexArray,
    h: ComplexArray,
    dispersion: Table,
    precision: Lane,
    columns: ComplexArray,
    matrices: LaneArray,
    points: Table,
    prior: LaneArray | None,
    places: Table | None,
    llr: LaneArray,
    *,
    group: Group,
) -> None:
    """With Γ the Gram matrix, z the matched filter, m the means and V the variances, let
    W = (I + 2·Γ·V)⁻¹. The parts J of one symbol then cost rᵀ·P·r − 2·ηᵀ·r, where
    P = W_JJ⁻¹·(W·Γ)_JJ and η = W_JJ⁻¹·(W·(z − Γ·m))_J + P·m_J.
    """
    problem = Problem(y, h, dispersion, precision, columns, group)
    n, known, has_prior = group.unknowns, Priors(prior, places, llr, group), prior is not None
    gram, inverse = (matrices.reshape(2, n, n).at(i) for i in range(2))
    residual, mean, variance = (local(n, element=gram.element) for _ in range(3))
    loading = 1 + (_SINGLE_LOADING if gram.element == F32 else _DOUBLE_LOADING)
    size, parts = 1 << group.bits, range(group.parts)
    points = points.reshape(2, size)

    def priors(vector: Lane | int, symbol: Lane) -> list[Lane]:
        bits = [symbol * group.bits + bit for bit in range(group.bits)]
        return [known.of(channel.rotation, vector, bit) for bit in bits]

    def design_filter(vector: Lane | int) -> None:
        for symbol in loop(group.symbols):
            for part, moments in enumerate(_moments(priors(vector, symbol), points, group)):
                mean[symbol * group.parts + part], variance[symbol * group.parts + part] = moments
        for j in loop(n):
            for k in unrolled(n):
                inverse[j, k] = gram[j, k] * variance[k] * 2.0
            inverse[j, j] = inverse[j, j] * loading + 1.0
        _invert(inverse, n)

    for channel in problem.channels(gram, llr):
        if not has_prior:
            design_filter(0)
        for vector in channel.vectors():
            if has_prior:
                design_filter(vector)
            problem.match(channel.rotation, vector, residual)
            for j in loop(n):
                residual[j] -= _dot(gram.at(j), mean, n)
            for symbol in loop(group.symbols):
                own = [symbol * group.parts + part for part in parts]
                w = [[inverse[j, k] for k in own] for j in own]
                p = [_solve(w, [_dot(inverse.at(j), gram.at(k), n) for j in own]) for k in own]
                eta = _solve(w, [_dot(inverse.at(j), residual, n) for j in own])
                eta = [eta[j] + total(p[k][j] * mean[own[k]] for k in parts) for j in parts]
                p, eta = (
                    [[each.astype(F32) for each in row] for row in p],
                    [e.astype(F32) for e in eta],
                )
                costs = local(size)
                for q in unrolled(size):
                    r = [points[part, q] for part in parts]
                    pulls = [total(p[k][j] * r[k] for k in parts) - eta[j] * 2.0 for j in parts]
                    costs[q] = total(pull * r[j] for j, pull in enumerate(pulls))
                part = symbol_part(priors(vector, symbol), costs)
                nothing_else = tabulate(size, lambda _: lane(0.0))
                for bit, value in enumerate(extrinsics(part, nothing_else)):
                    llr[channel.rotation, vector, symbol * group.bits + bit] = value


def _moments(priors: list[Lane], points: Table, group: Group) -> list[tuple[Lane, Lane]]:
    """The mean and variance of each part of a symbol."""
    symbol = joined([bit_part(prior) for prior in priors])
    weights = tabulate(symbol.size, lambda q: lanes.exp(-symbol.cost[q]))
    moments = []
    for part in range(group.parts):
        mass, first, second = (Cell(lane(0.0)) for _ in range(3))
        for q in unrolled(symbol.size):
            mass.value += weights[q]
            first.value += weights[q] * points[part, q]
        mean = first.value / mass.value
        for q in unrolled(symbol.size):
            second.value += weights[q] * (mean - points[part, q]) * (mean - points[part, q])
        # The floor keeps products of variances clear of the slow subnormal numbers.
        moments.append((mean, maximum(second.value / mass.value, 1e-12)))
    return moments


def _dot(a: LaneArray, b: LaneArray, n: int) -> Lane:
    product = Cell(lane(0.0, a.element))
    for k in unrolled(n):
        product.value += a[k] * b[k]
    return product.value


def _invert(matrix: LaneArray, n: int) -> None:
    """Gauss–Jordan in place. Every pivot of I + 2·Γ·V is at least 1, so no rows are swapped."""
    for pivot in unrolled(n, _STRAIGHT):
        scale = 1.0 / maximum(matrix[pivot, pivot], 1.0)
        matrix[pivot, pivot] = 1.0
        for k in unrolled(n):
            matrix[pivot, k] *= scale
        for other in unrolled(n - 1, _STRAIGHT):
            j = (pivot + 1 + other) % n
            factor, matrix[j, pivot] = matrix[j, pivot], 0.0
            for k in unrolled(n):
                matrix[j, k] -= factor * matrix[pivot, k]


def _solve(matrix: list[list[Lane]], right: list[Lane]) -> list[Lane]:
    """One or two equations."""
    if len(right) == 1:
        return [right[0] / matrix[0][0]]
    (a, b), (c, d) = matrix
    second = (right[1] - c / a * right[0]) / maximum(d - c / a * b, d * 1e-7)
    return [(right[0] - b * second) / a, second]
