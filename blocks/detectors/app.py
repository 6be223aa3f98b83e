"""Detection by trying every hypothesis."""

import math
from functools import partial

from harqflow.runtime import Context, Gains, Llr, Symbols, compiled, lanes
from harqflow.runtime.lanes import (
    Complex,
    ComplexArray,
    Index,
    Lane,
    LaneArray,
    Packed,
    Table,
    any_lane,
    kernel,
    lane,
    local,
    loop,
    total,
    unrolled,
    when,
    where,
)

from ..costs import CostArray, as_cost
from ..likelihoods import Likelihood, Likelihoods
from .base import (
    Detector,
    Group,
    Observation,
    Priors,
    Problem,
    channels,
    is_known_to_be_below,
    prior_source,
)
from .enumeration import extrinsics, joined, symbol_part, tabulate

MOST_BITS = 16
_MOST_KEPT = 2**14  # energies of a frame that wait in memory for the next iteration
# Expanded into energies and correlations, a distance loses about 1e-7 of the channel's energy to
# rounding. So for a stronger channel than this, distances are taken directly, vector by vector.
_STRONG, _MOST_KEPT_DB = 3e5, 42


class AppDetector(Detector):
    """The a posteriori probability detector, over all symbols of a rotated group.

    Inputs:
        y: Symbols, (blocks, T, rx).
        h: Channel matrices, (blocks, rx, tx), or (blocks, T, rx, tx) with one for each use.
        prior: Optional LLRs in the shape of the output.

    Outputs:
        llr: Extrinsic LLRs, without each bit's own prior, (blocks, bits of a block).

    Settings:
        modulation, rotation: By default those of the `Mapper` and the `Rotation` upstream.
            Without a rotation, each antenna sends its own symbols.
        noise: The noise variance N0. Our channel's is 1.
        exact: Sum over the hypotheses, in place of max-log. There may be up to 2^16.

    >>> round(AppDetector("bpsk", noise=0.5)([[[[0.3]]]], [[[[1]]]]).item(), 4)
    2.4
    """

    exact: bool = False

    def _check(self, group: Group) -> None:
        if group.symbols * group.bits > MOST_BITS:
            raise ValueError(
                f"{group.symbols} symbols of {group.bits} bits make 2^{group.symbols * group.bits} "
                f"hypotheses, and the limit is 2^{MOST_BITS}: use detector=sphere or "
                "detector=mmse, or a smaller modulation, spread or rotation"
            )

    @compiled
    def work(self, y: Symbols, h: Gains, prior: Llr | None = None, *, context: Context) -> Llr:
        seen, priors = self._observed(y, h), prior_source(prior)
        (llr, by_vector), group = self._blank(y, h, seen), seen.group
        channel_count = seen.y.shape[0] * (seen.y.shape[2] if group.varying else 1)
        tables = channel_count, 1 << group.symbols * group.bits
        is_kept = context.iterations > 1 and math.prod(tables) <= _MOST_KEPT
        is_summed = self.exact and tables[1] > 2  # of two hypotheses, max-log is exact
        rest = self._coordinates, *priors, lanes.empty((2, tables[1])) if is_summed else None
        if is_kept and is_known_to_be_below(context, _MOST_KEPT_DB):
            prepared = lanes.once(self._prepared, seen, tables)
            _search(*prepared, *rest, by_vector, group=group)
        else:
            scratch = lanes.empty(tables[1])
            _enumerate(*self._problem(seen), scratch, *rest, by_vector, group=group)
        return llr

    def _prepared(self, seen: Observation, tables: tuple[int, int]) -> tuple[Packed, Packed]:
        """All that does not depend on the priors."""
        energies = lanes.empty(tables)
        matched = lanes.empty((seen.y.shape[0], seen.y.shape[2], seen.group.unknowns))
        _prepare(*self._problem(seen), self._coordinates, energies, matched, group=seen.group)
        return energies, matched


@kernel
def _enumerate(
    y: ComplexArray,
    h: ComplexArray,
    dispersion: Table,
    precision: Lane,
    columns: ComplexArray,
    energies: LaneArray,
    points: Table,
    prior: LaneArray | None,
    places: Table | None,
    likelihoods: LaneArray | None,
    llr: LaneArray,
    *,
    group: Group,
) -> None:
    problem = Problem(y, h, dispersion, precision, columns, group)
    priors = Priors(prior, places, llr, group)
    gram, matched = local(group.unknowns, group.unknowns), local(group.unknowns)
    for channel in problem.channels(gram, llr):
        _fill_energies(energies, gram, points, group)
        table = _table(energies, likelihoods, group)
        strong = total(gram[j, j] for j in range(group.unknowns)) > _STRONG
        for vector in channel.vectors():
            problem.match(channel.rotation, vector, matched)
            if group.symbols > 1:  # one symbol has no weak direction for the rounding to swamp
                with when(any_lane(strong)):
                    _take_distances(energies, problem, (channel.rotation, vector), points, strong)
                    _table(energies, likelihoods, group)
                    for j in loop(group.unknowns):
                        matched[j] = where(strong, 0.0, matched[j])
            _detect(table, matched, points, priors, (channel.rotation, vector), llr, group)


@kernel
def _prepare(
    y: ComplexArray,
    h: ComplexArray,
    dispersion: Table,
    precision: Lane,
    columns: ComplexArray,
    points: Table,
    energies: LaneArray,
    matched: LaneArray,
    *,
    group: Group,
) -> None:
    problem = Problem(y, h, dispersion, precision, columns, group)
    gram = local(group.unknowns, group.unknowns)
    for channel in problem.channels(gram):
        _fill_energies(energies.at(channel.number), gram, points, group)
        for vector in channel.vectors():
            problem.match(channel.rotation, vector, matched.at(channel.rotation, vector))


@kernel
def _search(
    energies: LaneArray,
    matched: LaneArray,
    points: Table,
    prior: LaneArray | None,
    places: Table | None,
    likelihoods: LaneArray | None,
    llr: LaneArray,
    *,
    group: Group,
) -> None:
    priors = Priors(prior, places, llr, group)
    for channel in channels(llr.shape[0], llr.shape[1], group):
        table = _table(energies.at(channel.number), likelihoods, group)
        for vector in channel.vectors():
            at = channel.rotation, vector
            _detect(table, matched.at(*at), points, priors, at, llr, group)


def _table(energies: LaneArray, likelihoods: LaneArray | None, group: Group) -> CostArray:
    """The hypotheses' energies, or for exact sums their likelihoods, which it fills."""
    if likelihoods is None:
        return energies
    table = Likelihoods(likelihoods, count := 1 << group.symbols * group.bits)
    for index in loop(count):
        table[index] = Likelihood.of(energies[index])
    return table


def _detect(
    table: CostArray,
    matched: LaneArray,
    points: Table,
    priors: Priors,
    at: tuple[Lane, Lane],
    llr: LaneArray,
    group: Group,
) -> None:
    """The LLRs of the vector `at` a rotation and a place in it."""
    size, exact = 1 << group.bits, isinstance(table, Likelihoods)
    points = points.reshape(2, size)

    def correlation(symbol: int) -> CostArray:
        doubled = [matched[symbol * group.parts + part] * -2.0 for part in range(group.parts)]
        return tabulate(
            size,
            lambda q: as_cost(total(z * points[part, q] for part, z in enumerate(doubled)), exact),
        )

    symbols = []
    for symbol in range(group.symbols):
        bits = range(symbol * group.bits, (symbol + 1) * group.bits)
        symbols.append(symbol_part([priors.of(*at, bit) for bit in bits], correlation(symbol)))
    for bit, value in enumerate(extrinsics(joined(symbols, is_root=True), table)):
        llr[*at, bit] = value


def _take_distances(
    table: LaneArray, problem: Problem, at: tuple[Lane, Lane], points: Table, chosen: Lane
) -> None:
    """|y − G·r|²/N0 for every hypothesis, in the chosen lanes."""
    group, size = problem.group, 1 << problem.group.bits
    points, split = points.reshape(2, size), (group.symbols + 1) // 2
    highs, lows = size**split, size ** (group.symbols - split)
    grid, images = table.reshape(highs, lows), local(lows, 2)

    def image(columns: ComplexArray, symbols: range, label: Lane) -> Complex:
        return total(
            columns[symbol * group.parts + part]
            * points[part, (label >> group.bits * (symbols[-1] - symbol)) & (size - 1)]
            for symbol in symbols
            for part in range(group.parts)
        )

    for index in loop(highs * lows):
        table[index] = where(chosen, 0.0, table[index])
    weight = where(chosen, lane(problem.precision), 0.0)
    for block in loop(group.spread):
        for row in loop(group.span * group.rx):
            columns = problem.columns.at(block, row)
            for low in loop(lows):
                own = image(columns, range(split, group.symbols), low)
                images[low, 0], images[low, 1] = own.re, own.im
            for high in loop(highs):
                rest = problem.y[at[0], block, at[1], row] - image(columns, range(split), high)
                for i in unrolled(lows):
                    grid[high, i] += (rest - Complex(images[i, 0], images[i, 1])).energy() * weight


def _fill_energies(energies: LaneArray, gram: LaneArray, points: Table, group: Group) -> None:
    """rᵀ·gram·r for every hypothesis: each symbol's energy alone, and the terms between them."""
    size = 1 << group.bits
    points = points.reshape(2, size)

    def coordinates(symbol: int, q: Index) -> dict[int, Lane]:
        return {symbol * group.parts + part: lane(points[part, q]) for part in range(group.parts)}

    def energy_alone(symbol: int, q: Index) -> Lane:
        r = coordinates(symbol, q)
        return total(r[j] * total(gram[j, k] * r[k] for k in r) for j in r)

    alone = [tabulate(size, partial(energy_alone, symbol)) for symbol in range(group.symbols)]

    def choose(symbol: int, label: Index, energy: Lane, pull: list[Lane]) -> None:
        """`label` and `energy` are those of the symbols so far, and `pull` is 2·gram·r for them."""
        if symbol == group.symbols:
            energies[label] = energy
            return
        for q in unrolled(size, limit=4 if symbol == group.symbols - 1 else 1):
            r = coordinates(symbol, q)
            added = total([alone[symbol][q], *(r[j] * pull[j] for j in r)])
            later = [
                total([value, *(gram[j, k] * (r[j] * 2.0) for j in r if k > max(r))])
                for k, value in enumerate(pull)
            ]
            choose(symbol + 1, label * size + q, energy + added, later)

    choose(0, 0, lane(0.0), [lane(0.0)] * group.unknowns)
