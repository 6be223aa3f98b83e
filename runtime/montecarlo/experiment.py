"""Flowgraphs that meet the same frames, and the counting of a range of those frames."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from time import perf_counter
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..errors import BlockError, FlowgraphError
from ..flowgraph import Flowgraph
from ..plan import Plan
from ..ports import TALLY
from ..random import Frames
from ..scheduler import Scheduler
from .aiming import Aimer, compared_ports
from .counts import KEPT_FAILURES, KEPT_WEIGHTS, Counts, Sum
from .law import Law, Sampler, Slot
from .point import DIFFERENCE, ERRORS, EXTRA_ROUNDS, Accounting, ended_in


class Piece(NamedTuple):
    """Frames `first` to `end` − 1: the counts of each variant, and the time that they took."""

    first: int
    end: int
    counts: list[Counts]
    seconds: float = 0.0
    profile: Sequence[Counter[str]] = ()


@dataclass
class Fates:
    """Per frame: the tallies, the rounds used, and the sampler that holds the weights."""

    tallies: dict[str, NDArray[Any]]
    rounds: NDArray[np.int64]
    sampler: Sampler | None
    seconds: dict[str, float]


class Variant:
    """One flowgraph, ready to be counted."""

    def __init__(self, graph: Flowgraph, batch: int | None) -> None:
        if not isinstance(graph, Flowgraph):
            raise FlowgraphError(f"expected a Flowgraph (got {graph!r:.60})")
        self.graph, self.plan = graph._copy(), Plan(graph)
        self.origin = graph._origin
        ports = [port for port, kind in self.plan.kinds.items() if kind == TALLY]
        names = [port.port for port in ports]
        if names.count(ERRORS) != 1:
            raise FlowgraphError(
                "simulate needs exactly one block that counts frame errors: end the graph in an "
                f"ErrorCounter, or use graph.run to see its values (got {names.count(ERRORS)})"
            )
        for port in ports:
            if self.plan.shapes[port]:
                raise FlowgraphError(f"the tally {port} must be one number for each frame")
        self.tallies = {p.port if names.count(p.port) == 1 else str(p): p for p in ports}
        self.scheduler = Scheduler(self.plan, ports)
        self._messages = compared_ports(self.plan, self.tallies[ERRORS].block)
        self._aiming_scheduler = Scheduler(self.plan, [*ports, *(self._messages or ())])
        self._aimers: dict[tuple[Slot, ...], Aimer | None] = {}
        self.batch = batch or self.scheduler.batch

    @property
    def accounting(self) -> Accounting:
        """Where two channels or two sinks disagree, a rate would be a guess, so there is none."""
        facts = [set(self.plan.facts(name)) for name in ("message_bits", "channel_uses", "rate")]
        bits, uses, rate = (each.pop() if len(each) == 1 else None for each in facts)
        return Accounting(self.plan.rounds, bits, rate or (bits / uses if bits and uses else None))

    def aimer(self, slots: list[Slot]) -> Aimer | None:
        if self._messages and tuple(slots) not in self._aimers:
            self._aimers[tuple(slots)] = Aimer.of(self.plan, self._messages[0], slots)
        return self._aimers.get(tuple(slots))

    def sampler(self, law: Law, frames: Frames, snr_db: float, seed: int) -> tuple[Sampler, Aimer | None]:
        sampler = Sampler(law, frames, seed)
        aimer = self.aimer(list(law.tables)) if law.aims else None
        if aimer:
            aimer.aim(sampler, snr_db)
        return sampler, aimer

    def summed(self, name: str, values: NDArray[Any], weights: NDArray[Any] | None) -> Sum:
        events = np.flatnonzero(values != 0)
        values = values[events]
        if not (values == 1 if name == ERRORS else np.abs(values, dtype=float) < 1e150).all():
            allowed = "0 or 1" if name == ERRORS else "finite"
            raise BlockError(f"the tally {self.tallies[name]} must be {allowed} for each frame")
        return Sum.of(values if weights is None else values * weights[events])

    def fates(
        self, frames: Frames, snr_db: float, seed: int, law: Law | None
    ) -> Iterator[Fates]:
        """Batch by batch."""
        for start in range(0, len(frames), self.batch):
            batch = frames[start : start + self.batch]
            sampler, aimer = self.sampler(law, batch, snr_db, seed) if law else (None, None)
            outcome = (self._aiming_scheduler if aimer else self.scheduler).run(batch, snr_db, seed, sampler)
            if aimer and sampler and self._messages:
                sent, decoded = (outcome.values[port] for port in self._messages)
                aimer.weigh(sampler, snr_db, sent != decoded)
                sampler.noises.clear()
                sampler.shifts.clear()
            tallies = {name: outcome.values[port] for name, port in self.tallies.items()}
            yield Fates(tallies, outcome.rounds, sampler, outcome.seconds)


class Experiment:
    """What a worker needs. It travels as its graphs, and is planned again on arrival."""

    def __init__(self, graphs: Sequence[Flowgraph], seed: int, batch: int | None) -> None:
        self.variants, self.seed, self.batch = [Variant(g, batch) for g in graphs], seed, batch

    def __reduce__(self) -> tuple[Any, ...]:
        return Experiment, ([variant.graph for variant in self.variants], self.seed, self.batch)

    def count(self, snrs_db: Sequence[float], law: Law | None, first: int, end: int) -> Piece:
        start, frames = perf_counter(), np.arange(first, end)
        counts, profile, baseline = [], [], None
        for variant, snr_db in zip(self.variants, snrs_db, strict=True):
            batches = list(variant.fates(frames, snr_db, self.seed, law))
            rounds = np.concatenate([batch.rounds for batch in batches])
            weights = law and np.concatenate([b.sampler.weights() for b in batches if b.sampler])
            values = {n: np.concatenate([b.tallies[n] for b in batches]) for n in variant.tallies}
            values[EXTRA_ROUNDS] = rounds - 1
            values |= {ended_in(n): rounds == n for n in range(2, variant.plan.rounds + 1)}
            sums = {name: variant.summed(name, each, weights) for name, each in values.items()}
            errors = values[ERRORS] if weights is None else values[ERRORS] * weights
            baseline = errors if baseline is None else baseline
            sums |= {DIFFERENCE: Sum.of(errors - baseline)} if counts else {}
            failed = frames[errors > 0][:KEPT_FAILURES].tolist()
            heaviest = np.sort(errors[errors > 0])[::-1][:KEPT_WEIGHTS].tolist() if law else []
            counts.append(Counts(len(frames), sums, tuple(failed), tuple(heaviest)))
            profile.append(Counter[str]())
            for batch in batches:
                profile[-1].update(batch.seconds)
        return Piece(first, end, counts, perf_counter() - start, profile)
