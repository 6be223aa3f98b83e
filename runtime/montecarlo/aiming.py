"""Noise aimed at a neighbouring message.

At high diversity most errors come in fades where a frame still fails only once in a million,
when the noise happens to point at a nearby codeword. No tilt of the fading alone finds those.
So some frames pick a neighbour, their message with a few adjacent bits flipped, and have their
noise moved half way to what the receiver would have heard from it. The runtime learns that
signal by running the graph's own transmitter and channel, so it needs to know neither.

Such a frame counts only if it is decoded to that very neighbour. Then every outcome has at most
one aim that could have produced it, and its weight needs only that one's density.
"""

from __future__ import annotations

import math
from typing import Any

import networkx as nx
import numpy as np

from ..block import Block
from ..context import Context
from ..flowgraph import Flowgraph
from ..plan import Plan
from ..ports import BITS, SYMBOLS, Array, Bits, Flag, Symbols
from ..random import Frames, Site
from ..scheduler import Scheduler
from ..wiring import Port
from .law import PATTERN_BITS, Sampler, Slot


class Aimer:
    """The part of a graph from its message to its noisy output, with no ACK to stop it."""

    def __init__(self, plan: Plan, sent: Port, output: Port) -> None:
        self.output, self.length = output, plan.shapes[sent][0]
        names = nx.ancestors(plan.dag, output.block) | {output.block}
        graph = Flowgraph(**{name: node.block for name, node in plan.nodes.items() if name in names})
        graph.add(**{"<never>": _Never()}).connect(str(output), "<never>")
        for edge in plan.edges:
            if edge.target.block in names and edge.source == plan.ack:
                graph.feedback("<never>", str(edge.target), rounds=plan.rounds)
            elif edge.target.block in names:
                graph._edges.append(edge)
        self.scheduler = Scheduler(Plan(graph.insert(str(sent), _Flip(), "<flip>")), (), [output])

    @classmethod
    def of(cls, plan: Plan, sent: Port, slots: list[Slot]) -> Aimer | None:
        """None unless one draw of noise a round is added to a signal made from the message alone."""
        draws = {(slot.block, slot.draw, slot.rows) for slot in slots if not slot.columns}
        outputs = [
            port
            for block, _, size in draws
            for port in (plan.nodes[block].outputs if block in plan.nodes else ())
            if plan.kinds[port] == SYMBOLS and math.prod(plan.shapes[port]) == size
        ]
        if len(outputs) != 1 or len(plan.shapes[sent]) != 1:
            return None
        names = nx.ancestors(plan.dag, outputs[0].block) | {outputs[0].block}
        inward = [edge for edge in plan.edges if edge.target.block in names]
        adaptive = any(edge.feedback and edge.source != plan.ack for edge in inward)
        if adaptive or all(edge.source != sent for edge in inward):
            return None
        return cls(plan, sent, outputs[0])

    def aim(self, sampler: Sampler, snr_db: float) -> None:
        """Before the batch runs: shift the noise of the frames whose component is aimed."""
        rows = np.flatnonzero(sampler.law.aimed[sampler.components])
        sampler.noisy_block = self.output.block
        if len(rows):
            starts, patterns = sampler.neighbours(self.length)
            sampler.shifts = self._half_way(sampler, snr_db, rows, starts[rows], patterns[rows])
            sampler.shifted = rows

    def weigh(self, sampler: Sampler, snr_db: float, wrong_bits: Array) -> None:
        """After it: the density of the aim at the neighbour that each frame was decoded to."""
        law, (starts, patterns) = sampler.law, read_neighbours(wrong_bits)
        chosen_starts, chosen_patterns = sampler.neighbours(self.length)
        missed = (starts != chosen_starts) | (patterns != chosen_patterns)
        sampler.void = law.aimed[sampler.components] & missed
        rows = np.flatnonzero((starts >= 0) & ~sampler.void)
        log_ratios = np.full(len(starts), -np.inf)
        if len(rows):
            start_odds, pattern_odds = law.neighbours(self.length)
            log_ratios[rows] = np.log(start_odds[starts[rows]] * pattern_odds[patterns[rows]])
            for round, shift in self._half_way(sampler, snr_db, rows, starts[rows], patterns[rows]).items():
                heard, noise = sampler.noises.get(round, (rows[:0], shift[:0]))
                used = np.isin(rows, heard)
                own, mean = noise[np.searchsorted(heard, rows[used])], shift[used].astype(complex)
                log_ratios[rows[used]] += (mean.conj() * (2 * own - mean)).real.sum(axis=1)
        sampler.log_ratios[:, law.aimed] += log_ratios[:, None]
        sampler.outcomes = starts, patterns

    def _half_way(
        self, sampler: Sampler, snr_db: float, rows: Array, starts: Array, patterns: Array
    ) -> dict[int, Array]:
        """For each round, half the difference between the neighbour's signal and the frame's."""
        flips = np.zeros((2, len(rows), self.length + PATTERN_BITS), np.int8)
        places = starts[:, None] + np.arange(PATTERN_BITS)
        bits = (2 * patterns[:, None] + 1) >> np.arange(PATTERN_BITS) & 1
        np.put_along_axis(flips[1], places, bits, axis=1)
        halves = {}

        def listen(port: Port, round: int, iteration: int, frames: Frames, heard: Array) -> None:
            own, neighbour = heard.reshape(2, len(rows), -1)
            halves[round] = (neighbour - own) / 2

        echo = _Echo(sampler, flips.reshape(2 * len(rows), -1)[:, : self.length])
        self.scheduler.run(np.tile(sampler.frames[rows], 2), snr_db, sampler.seed, echo, listen)
        return halves


def compared_ports(plan: Plan, counter: str) -> tuple[Port, Port] | None:
    """What feeds the `sent` and `decoded` inputs of the block that counts errors, if it has them."""
    feeds = plan.nodes[counter].feeds
    ports = [feeds[name].source for name in ("sent", "decoded") if name in feeds]
    if len(ports) < 2 or any(plan.kinds[port] != BITS for port in ports):
        return None
    return (ports[0], ports[1]) if plan.shapes[ports[0]] == plan.shapes[ports[1]] else None


def read_neighbours(wrong_bits: Array) -> tuple[Array, Array]:
    """The first wrong bit and the pattern after it; −1 with no error, or one spread too wide."""
    starts = wrong_bits.argmax(axis=1)
    padded = np.pad(wrong_bits, ((0, 0), (0, PATTERN_BITS)))
    window = np.take_along_axis(padded, starts[:, None] + np.arange(PATTERN_BITS), axis=1)
    lone = window.any(axis=1) & (window.sum(axis=1) == wrong_bits.sum(axis=1))
    return np.where(lone, starts, -1), (window[:, 1:] << np.arange(PATTERN_BITS - 1)).sum(axis=1)


class _Echo:
    """The batch's own fades, without noise."""

    def __init__(self, sampler: Sampler, flips: Array) -> None:
        self.sampler, self.flips = sampler, flips

    def fading(self, site: Site, frames: Frames, matrices: Array) -> Array:
        return self.sampler.shrunk(Slot(*site, *matrices.shape[1:]), frames, matrices)

    def noise(self, site: Site, frames: Frames, samples: Array) -> Array:
        return np.zeros_like(samples)


class _Flip(Block):
    def shapes(self, bits: Any) -> Any:
        return bits

    def work(self, bits: Bits, context: Context) -> Bits:
        assert isinstance(context._tilt, _Echo)
        return np.asarray(bits ^ context._tilt.flips)


class _Never(Block):
    def work(self, y: Symbols) -> Flag:
        return np.zeros(len(y), bool)
