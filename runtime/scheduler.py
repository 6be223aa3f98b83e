"""Runs a plan on batches of frames. It knows no block by name or type."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import lanes
from .context import Context
from .errors import BlockError
from .loops import Loop
from .plan import Node, Plan
from .ports import Array
from .random import Frames, Tilt
from .signal import Signal
from .wiring import Edge, Port

# A batch should be large enough to hide Python's overhead and small enough to stay in the cache.
_BATCH_BYTES = 12_000_000
_MOST_FRAMES = 4096

Probe = Callable[[Port, int, int, Frames, Array], None]  # port, round, iteration, frames, values


@dataclass
class Outcome:
    """What became of a batch: each kept port's last value for each frame, and the rounds used."""

    values: dict[Port, Array]
    rounds: NDArray[np.int64]
    seconds: dict[str, float]  # by block


@dataclass
class _Batch:
    """The frames still at work, and their values."""

    frames: Frames
    snr_db: float | None
    seed: int
    tilt: Tilt | None
    probe: Probe | None
    rounds_used: NDArray[np.int64] | None = None
    round: int = 1
    iteration: int = 1
    values: dict[Port, Signal] = field(default_factory=dict)
    fed_back: dict[Edge, Signal] = field(default_factory=dict)
    contexts: dict[str, Context] = field(default_factory=dict)
    seconds: dict[str, float] = field(default_factory=lambda: defaultdict(float))


class Scheduler:
    """`kept` ports are returned at the end, and `probed` ones shown each time they fire."""

    def __init__(self, plan: Plan, kept: Iterable[Port], probed: Iterable[Port] = ()) -> None:
        self.plan, self.kept, self.probed = plan, frozenset(kept), frozenset(probed)
        fitting = _BATCH_BYTES // plan.bytes_per_frame() // 16 * 16
        self.batch = max(lanes.LANES, min(_MOST_FRAMES, fitting))
        self._demands: dict[tuple[int, frozenset[Port]], list[frozenset[Port]]] = {}

    def run(
        self,
        frames: Frames,
        snr_db: float | None,
        seed: int,
        tilt: Tilt | None = None,
        probe: Probe | None = None,
    ) -> Outcome:
        batch = _Batch(frames, snr_db, seed, tilt, probe)
        self._steps(self.plan.steps, self.kept, batch)
        rounds = np.ones(len(frames), np.int64) if batch.rounds_used is None else batch.rounds_used
        return Outcome(
            {port: batch.values[port].plain() for port in self.kept}, rounds, batch.seconds
        )

    def _steps(self, steps: list[str | Loop], needed: frozenset[Port], batch: _Batch) -> None:
        """Fire the steps in order, so that the `needed` ports have values at the end."""
        for step, wanted in zip(steps, self._demand(steps, needed), strict=True):
            if isinstance(step, str):
                if self._fires(self.plan.nodes[step], wanted):
                    self._fire(self.plan.nodes[step], wanted, batch)
            elif step.iterations:
                self._iterate(step, step.iterations, wanted, batch)
            else:
                self._retransmit(step, wanted, batch)

    def _demand(self, steps: list[str | Loop], needed: frozenset[Port]) -> list[frozenset[Port]]:
        """For each step, those of its outputs that something will read."""
        key = (id(steps), needed)
        if key not in self._demands:
            read, demands = set(needed | self.probed), []
            for step in reversed(steps):
                names = {step} if isinstance(step, str) else step.members
                demands.append(frozenset(port for port in read if port.block in names))
                for node in (self.plan.nodes[name] for name in names):
                    if isinstance(step, Loop) or self._fires(node, demands[-1]):
                        read.update(e.source for e in node.feeds.values() if not e.feedback)
            self._demands[key] = demands[::-1]
        return self._demands[key]

    @staticmethod
    def _fires(node: Node, wanted: frozenset[Port]) -> bool:
        """A compiled block with no context has no effect but its outputs, so it may be skipped."""
        return bool(wanted or node.ports.context) or not hasattr(node.block.work, "lane_work")

    def _iterate(self, loop: Loop, turns: int, wanted: frozenset[Port], batch: _Batch) -> None:
        outer = batch.iteration
        carried = frozenset(edge.source for edge in loop.edges)
        for batch.iteration in range(1, turns):
            self._steps(loop.body, carried, batch)
            batch.fed_back.update({edge: batch.values[edge.source] for edge in loop.edges})
        batch.iteration = turns
        self._steps(loop.body, wanted, batch)
        batch.iteration = outer
        for edge in loop.edges:
            batch.fed_back.pop(edge, None)

    def _retransmit(self, loop: Loop, wanted: frozenset[Port], batch: _Batch) -> None:
        plan, everyone, before = self.plan, batch.frames, dict(batch.values)
        assert plan.ack is not None
        needed = wanted | {edge.source for edge in loop.edges}
        entering = {e.source for e in plan.edges if e.target.block in loop.members} & before.keys()
        places, used = np.arange(len(everyone)), np.ones(len(everyone), np.int64)
        final: dict[Port, Signal] = {}
        for batch.round in range(1, plan.rounds + 1):
            self._steps(loop.body, needed, batch)
            used[places] = batch.round
            for port in wanted:
                if port in final:
                    final[port].put(places, batch.values[port])
                else:
                    final[port] = batch.values[port].copy()
            staying = np.flatnonzero(~batch.values[plan.ack].plain())
            if batch.round == plan.rounds or not len(staying):
                break
            for name in loop.members & batch.contexts.keys():
                try:
                    batch.contexts[name]._keep(staying)
                except ValueError as error:
                    raise _failure(name, batch, batch.frames, str(error)) from None
            places, batch.frames = places[staying], batch.frames[staying]
            batch.fed_back = {e: batch.values[e.source].take(staying) for e in loop.edges}
            batch.values = {port: batch.values[port].take(staying) for port in entering}
        batch.frames, batch.round, batch.rounds_used = everyone, 1, used
        batch.values, batch.fed_back = before | final, {}

    def _fire(self, node: Node, wanted: frozenset[Port], batch: _Batch) -> None:
        start = perf_counter()
        lane_work = getattr(node.block.work, "lane_work", None)
        inputs: dict[str, Any] = {}
        for port, edge in node.feeds.items():
            signal = self._fed_back(edge, batch) if edge.feedback else batch.values[edge.source]
            if signal is not None:
                inputs[port] = signal.packed() if lane_work else signal.plain()
        if node.ports.context:
            inputs[node.ports.context] = self._context(node.name, wanted, batch)
        try:
            returned = lane_work(node.block, **inputs) if lane_work else node.block.work(**inputs)
            results = node.results(returned)
        except Exception as error:
            cause = f"{type(error).__name__}: {error}"
            raise _failure(node.name, batch, batch.frames, cause) from error
        for output in wanted:
            if lane_work:
                signal = Signal(self.plan.kinds[output], len(batch.frames), results[output])
            else:
                signal = self._checked(output, results[output], batch)
            batch.values[output] = signal
            if batch.probe and output in self.probed:
                values = signal.plain().copy()
                batch.probe(output, batch.round, batch.iteration, batch.frames, values)
        batch.seconds[node.name] += perf_counter() - start

    def _fed_back(self, edge: Edge, batch: _Batch) -> Signal | None:
        if edge in batch.fed_back or edge not in self.plan.first_turn:
            return batch.fed_back.get(edge)
        kind, count = self.plan.kinds[edge.source], len(batch.frames)
        return Signal(kind, count, plain=np.zeros((count, *self.plan.first_turn[edge]), kind.dtype))

    def _context(self, name: str, wanted: frozenset[Port], batch: _Batch) -> Context:
        if name not in batch.contexts:
            context = batch.contexts[name] = Context(
                snr_db=batch.snr_db,
                seed=batch.seed,
                frames=batch.frames,
                rounds=self.plan.rounds,
                name=name,
            )
            context._tilt, context._rounds_used = batch.tilt, batch.rounds_used
        context = batch.contexts[name]
        context.iteration, context._wanted = batch.iteration, {port.port for port in wanted}
        return context

    def _checked(self, port: Port, values: object, batch: _Batch) -> Signal:
        """Hold a NumPy block to its ports, so that no kernel meets a wrong shape or a NaN."""
        kind, shape = self.plan.kinds[port], (len(batch.frames), *self.plan.shapes[port])
        raw = np.asarray(values)
        if raw.shape != shape:
            cause = f"{port} has shape {raw.shape}, where {shape} was planned (frames first)"
            raise _failure(port.block, batch, batch.frames, cause)
        if raw.dtype.kind in "fc":
            # An infinite LLR means a certain bit; an infinite symbol or gain would become NaN.
            bad = ~np.isfinite(raw) if kind.is_complex else np.isnan(raw)
            if bad.any():
                frames = batch.frames[bad.reshape(len(bad), -1).any(axis=1)]
                what = "NaN" if np.isnan(raw).any() else "an infinite value"
                raise _failure(port.block, batch, frames, f"{port} holds {what}")
        try:
            return Signal(kind, shape[0], plain=kind.coerce(raw))
        except ValueError as error:
            raise _failure(port.block, batch, batch.frames, f"{port} holds {error}") from None


def _failure(name: str, batch: _Batch, frames: Frames, cause: str) -> BlockError:
    numbers = ", ".join(map(str, frames[:5])) + (f" and {len(frames) - 5} more" * (len(frames) > 5))
    when = f"in round {batch.round}" if batch.rounds_used is None else "after the last round"
    at = "" if batch.snr_db is None else f" at {batch.snr_db:g} dB"
    return BlockError(f"block '{name}' failed {when}{at} on frames {numbers}: {cause}")
