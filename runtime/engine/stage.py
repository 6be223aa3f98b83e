"""Puts one firing of a block on the tape: its kernels, or a step in NumPy."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..block.compiled import Recording, of_kind
from ..block.context import Context
from ..block.ports import ANY, Array, Shape
from ..graph.edges import Port
from ..lanes import Packed
from ..lanes.operations import astype
from ..lanes.tape import Callout, Tape
from .air import sent_port
from .firing import Moment, Run
from .ledger import Ledger, energy_of
from .nodes import Node


class Stage:
    """Attributes:
    contexts: Those of the compiled blocks, with their packed state and memory.
    impure: The blocks whose outputs may change from turn to turn although their inputs do not.
    """

    def __init__(self, run: Run, tape: Tape, tilted: bool) -> None:
        self.run, self.plan, self.tape, self.tilted = run, run.plan, tape, tilted
        self.frames, self.rows = tape.give((), np.int64), tape.give((), np.int32)
        self.ledger, self.impure = Ledger(self.plan.air), set[str]()
        self.contexts: dict[str, Context] = {}
        self.memory: dict[str, dict[str, Packed]] = {}

    def fire(
        self,
        node: Node,
        moment: Moment,
        inputs: dict[str, Packed],
        wanted: list[Port],
        rounds_used: Packed | None,
    ) -> dict[Port, Packed]:
        self.tape.begin(node.name)
        if node.recorded_work is None:
            return self._in_numpy(node, moment, inputs, wanted, rounds_used)
        try:
            return self._compiled(node, moment, inputs, wanted, rounds_used)
        except (Exception, SystemExit) as error:
            raise self.run.blame(node.name, moment, self.run.frames, error) from error

    @contextlib.contextmanager
    def rehearsal(self) -> Iterator[Callable[[], bool]]:
        """Firings that leave no trace in state or memory. It yields whether all were native.

        Steps in NumPy could leave one, so then all are taken off the tape again.
        """
        start, contexts, memory = len(self.tape.steps), self.contexts, self.memory
        self.contexts, self.memory = {}, {name: dict(own) for name, own in memory.items()}

        def is_native() -> bool:
            return not any(isinstance(step, Callout) for step in self.tape.steps[start:])

        try:
            yield is_native
        finally:
            self.contexts, self.memory = contexts, memory
            if not is_native():
                self.tape.rewind(start)

    def probe(self, port: Port, moment: Moment, values: Packed) -> None:
        run = self.run

        def show(rows: Array, plain: Array) -> list[Array]:
            if run.probe:
                run.probe(port, moment.round, moment.iteration, run.frames[rows], plain.copy())
            return []

        self.tape.call_out(show, [self.rows, values])

    def _in_numpy(
        self,
        node: Node,
        moment: Moment,
        inputs: dict[str, Packed],
        wanted: list[Port],
        rounds_used: Packed | None,
    ) -> dict[Port, Packed]:
        run, names = self.run, list(inputs)
        late = [rounds_used] if rounds_used is not None and node.ports.context else []
        is_channel = node.name in self.plan.air.channels
        forms = [(self.plan.shapes[port], self.plan.dtype(port)) for port in wanted]
        if not node.ports.context and not is_channel:
            plain, vet = run.plain_step(node, moment, names, wanted)
            made = self.tape.call_out(plain, [self.rows, *inputs.values()], forms, vet)
            return dict(zip(wanted, made, strict=True))
        self.impure.add(node.name)

        def step(rows: Array, *arrays: Array) -> list[Array]:
            given = dict(zip(names, arrays, strict=False))
            return run.fire(node, moment, wanted, rows, given, arrays[-1] if late else None)

        forms += [((), np.dtype(float))] * (2 * is_channel)
        made = self.tape.call_out(step, [self.rows, *inputs.values(), *late], forms)
        if is_channel:
            self.ledger.charge(node.name, *made[-2:])
        return dict(zip(wanted, made, strict=False))

    def _compiled(
        self,
        node: Node,
        moment: Moment,
        inputs: dict[str, Packed],
        wanted: list[Port],
        rounds_used: Packed | None,
    ) -> dict[Port, Packed]:
        assert node.recorded_work is not None
        kinds = node.ports.inputs
        inputs = {p: v if kinds[p] == ANY else astype(v, kinds[p].dtype) for p, v in inputs.items()}
        context = self._recording(node.name, moment)
        own, keys = context.backstage, set(self.memory.get(node.name, ()))
        own.rounds_used, own.wanted, own.spent = rounds_used, {port.port for port in wanted}, None
        extra = {node.ports.context: context} if node.ports.context else {}
        results = node.results(node.recorded_work(node.block, **inputs, **extra))
        if moment.round > 1 and keys != set(self.memory.get(node.name, ())):
            raise ValueError("a key of context.memory must be made in round 1")
        if node.name in self.plan.air.channels:
            uses, port = (
                self.plan.announced[node.name]["channel_uses"],
                sent_port(self.plan, node.name),
            )
            self.tape.begin(node.name)
            said = own.spent or (uses, energy_of(inputs[port], uses) if port in inputs else uses)
            self.ledger.charge(node.name, *said)
        elif own.spent:
            raise ValueError("a block that calls context.spend must announce channel_uses")
        if not context.is_pure or node.name in self.plan.air.channels:
            self.impure.add(node.name)
        outputs = {}
        for output in wanted:
            self.tape.begin(node.name)
            value = outputs[output] = of_kind(results[output], self.plan.kinds[output], output.port)
            if value.shape != self.plan.shapes[output]:  # a later kernel would read past its end
                planned = self.plan.shapes[output]
                raise ValueError(f"{output} has shape {value.shape}, where {planned} was planned")
        return outputs

    def _recording(self, name: str, moment: Moment) -> Recording:
        run = self.run
        context = self.contexts.setdefault(name, run.new_context(name, moment))
        if context.round != moment.round:
            context.backstage.random = None
        context.round, context.iteration, context.iterations, _ = moment
        if self.plan.streams:
            context.backstage.memory = self.memory.setdefault(name, {})

        def call_out(
            function: Callable[..., Array], inputs: Sequence[Packed], shape: Shape, dtype: Any
        ) -> Packed:
            def checked(context: Context, arrays: Sequence[Array]) -> Array:
                made = np.asarray(function(context, *arrays), dtype)
                if made.shape != (len(context.frames), *shape):
                    raise ValueError(f"expected shape (frames, *{shape}) (got {made.shape})")
                return made

            def step(rows: Array, *arrays: Array) -> list[Array]:
                return [run.call(name, moment, rows, lambda context: checked(context, arrays))]

            return self.tape.call_out(step, [self.rows, *inputs], [(shape, dtype)])[0]

        return Recording(context, self.frames, call_out, self.tilted)
