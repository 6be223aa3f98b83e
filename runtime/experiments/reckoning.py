"""From what each frame did to the sums of one error counter's curve."""

import itertools
from collections.abc import Iterator, Mapping

import numpy as np

from ..block.ports import TALLY, Array
from ..block.random import Frames
from ..engine import ledger
from ..engine.plan import Plan
from ..errors import BlockError, FlowgraphError
from ..graph.edges import Port
from ..rare.tilted import evidence_port
from ..statistics import counts as names
from ..statistics.counts import ERRORS, KEPT_FAILURES, KEPT_WEIGHTS, Counts, Sum
from ..statistics.point import Accounting
from ..statistics.sums import exact_moments

_LONGEST_TALLY = 4096
_COLUMNS_AT_ONCE, _TERMS_AT_ONCE = 24, 1 << 20  # so many are held while they are added up


class Reckoner:
    """Attributes:
    ports: Those that the scheduler must keep for it.
    width: The numbers that its tallies hold for each frame.
    """

    def __init__(self, plan: Plan, counter: str) -> None:
        self.plan, self.counter = plan, counter
        others = plan.counters.keys() - {counter}
        tallies = [p for p, kind in plan.kinds.items() if kind == TALLY and p.block not in others]
        for port in tallies:
            shape = plan.shapes[port]
            if shape[1:] or sum(shape) > (0 if port.port in names.STANDARD else _LONGEST_TALLY):
                raise FlowgraphError(
                    f"the tally {port} must be one number for each frame, or if it is your own, a "
                    f"vector of up to {_LONGEST_TALLY:,} (got shape {shape})"
                )
        self.width = sum(max(plan.shapes[port], default=1) for port in tallies)
        spelt = [port.port for port in tallies]
        self._tallies = {p.port if spelt.count(p.port) == 1 else str(p): p for p in tallies}
        self.ports = [*tallies, ledger.rounds_of(counter)]
        self.ports += [ledger.USES, ledger.ENERGY] if plan.air.uses else []
        self.ports += [ledger.wrong_after_each_round(counter)] if plan.rounds > 1 else []

    @property
    def accounting(self) -> Accounting:
        plan, bits = self.plan, self.plan.announced[self.counter].get("message_bits")
        return Accounting(
            plan.rounds,
            bits or next(iter(plan.facts("message_bits")), None),
            plan.first_rate(self.counter),
            plan.air.codeword_rounds(plan.rounds),
            plan.streams and plan.streams.length,
            any(plan.facts("varies")),
            min(plan.facts("distinct_frames"), default=None),
            uses_per_second=min(plan.facts("uses_per_second"), default=None),
        )

    def errors(self, values: Mapping[Port, Array], weights: Array | None) -> Array:
        errors = values[Port(self.counter, ERRORS)]
        return errors if weights is None else errors * weights

    def counted(
        self, values: Mapping[Port, Array], frames: Frames, weights: Array | None
    ) -> Counts:
        sums, columns = dict[str, Sum](), self._columns(values)
        at_once = min(_TERMS_AT_ONCE // len(frames) + 1, _COLUMNS_AT_ONCE)
        while some := dict(itertools.islice(columns, at_once)):
            terms = [
                self._terms(each if weights is None else each * weights) for each in some.values()
            ]
            sums.update(zip(some, map(Sum._make, exact_moments(terms)), strict=True))
        errors = self.errors(values, weights)
        if self.plan.streams and (half := self.plan.streams.length // 2):
            by_stream = errors.reshape(-1, self.plan.streams.length)
            sums[names.DRIFT] = Sum.of(by_stream[:, :half].sum(1) - by_stream[:, -half:].sum(1))
        failed = np.flatnonzero(errors > 0)
        heaviest = [] if weights is None else np.sort(errors[failed])[::-1][:KEPT_WEIGHTS].tolist()
        first = frames[failed[:KEPT_FAILURES]].tolist()
        return Counts(len(frames), sums, tuple(first), tuple(heaviest))

    def sum(self, column: Array) -> Sum:
        return Sum.of(self._terms(column))

    def _terms(self, column: Array) -> Array:
        streams = self.plan.streams
        return column.reshape(-1, streams.length).sum(1, float) if streams else column

    def _columns(self, values: Mapping[Port, Array]) -> Iterator[tuple[str, Array]]:
        for name, port in self._tallies.items():
            tally = self._checked(port, values[port])
            if tally.ndim == 1:
                yield name, tally
            else:
                yield from ((f"{name}[{index}]", column) for index, column in enumerate(tally.T))
        errors, rounds = values[self._tallies[ERRORS]], values[ledger.rounds_of(self.counter)]
        wrong = values.get(ledger.wrong_after_each_round(self.counter))
        yield names.EXTRA_ROUNDS, rounds - 1
        for number in range(1, self.plan.rounds):
            yield names.ended_in(number + 1), rounds == number + 1
            if wrong is not None:
                yield names.wrong_after(number), wrong[:, number - 1]
        evidence = evidence_port(self.counter).block
        yield from ((port.port, each) for port, each in values.items() if port.block == evidence)
        if not self.plan.air.uses:
            return
        spent = {names.USES: values[ledger.USES], names.ENERGY: values[ledger.ENERGY]}
        yield names.IRREGULAR, spent[names.USES] - rounds * float(self.plan.air.uses[0])
        if names.MESSAGE_BITS in self._tallies:
            spent[names.OFFERED] = values[self._tallies[names.MESSAGE_BITS]]
        elif bits := self.plan.message_bits(self.counter):
            spent[names.OFFERED] = np.full(len(errors), float(bits))
        if names.OFFERED in spent:
            spent[names.DELIVERED] = spent[names.OFFERED] * (1 - errors)
        yield from spent.items()
        for above, below in names.RATIOS:
            if above in spent and below in spent:
                yield names.gap(above, below), spent[above] - spent[below]

    def _checked(self, port: Port, tally: Array) -> Array:
        if port.port == ERRORS and not ((tally == 0) | (tally == 1)).all():
            raise BlockError(f"the tally {port} must be 0 or 1 for each frame")
        if tally.size and not -1e140 < tally.min() <= tally.max() < 1e140:
            raise BlockError(f"the tally {port} must be finite for each frame")
        return tally
