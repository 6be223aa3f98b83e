"""Fires NumPy blocks as a tape runs: their contexts and memory, and checks on their outputs."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np

from ..block.context import Context
from ..block.ports import ANY, Array
from ..block.random import Frames, Tilt
from ..errors import BlockError
from ..graph.edges import Port
from .air import sent_port
from .nodes import Node
from .plan import Plan

Probe = Callable[[Port, int, int, Frames, Array], None]  # port, round, iteration, frames, values
Witness = Callable[[Node, dict[str, Array], Context | None], None]  # told before each firing


class Moment(NamedTuple):
    round: int = 1
    iteration: int = 1
    iterations: int = 1
    is_late: bool = False  # after the retransmission loop


@dataclass
class Run:
    """What the steps in NumPy of one program share. The scheduler fills it anew for each run."""

    plan: Plan
    snr_db: float | None
    seed: int
    frames: Frames = field(default_factory=lambda: np.zeros(0, np.int64))
    tilt: Tilt | None = None
    probe: Probe | None = None
    witness: Witness | None = None
    memory: dict[str, dict[str, Array]] | None = None  # by block; a row for each frame of the run
    batch_start: Callable[[], int] = lambda: 0
    _contexts: dict[str, Context] = field(default_factory=dict)
    _started: int = -1

    def forget(self) -> None:
        self._contexts, self._started = {}, -1

    def new_context(self, name: str, moment: Moment) -> Context:
        context = Context(snr_db=self.snr_db, seed=self.seed, rounds=self.plan.rounds, name=name)
        context.round, context.iteration, context.iterations, _ = moment
        context.backstage.memory = None
        return context

    def fire(
        self,
        node: Node,
        moment: Moment,
        wanted: list[Port],
        rows: Array,
        inputs: dict[str, Array],
        rounds_used: Array | None,
    ) -> list[Array]:
        """The wanted outputs, and for a channel its uses and energy."""

        def work(context: Context) -> tuple[dict[Port, Any], Any]:
            own = context.backstage
            own.rounds_used, own.wanted, own.spent = rounds_used, {p.port for p in wanted}, None
            if self.witness:
                self.witness(node, inputs, context if node.ports.context else None)
            extra = {node.ports.context: context} if node.ports.context else {}
            results = node.results(node.block.work(**inputs, **extra))
            return results, self._spent(node, inputs, own.spent, len(rows))

        results, spent = self.call(node.name, moment, rows, work)
        return [*(self._checked(port, results[port], moment, rows) for port in wanted), *spent]

    def plain_step(
        self, node: Node, moment: Moment, ports: list[str], wanted: list[Port]
    ) -> tuple[Callable[..., list[Array]], Callable[..., object] | None]:
        """`fire` for a block with no context that is no channel, and the vetting of its outputs."""
        forms = [(port, self.plan.shapes[port], self.plan.dtype(port)) for port in wanted]
        is_vetted = all(self.plan.kinds[port] != ANY for port in wanted)
        work, results, latest = node.block.work, node.results, np.zeros(0, int)

        def step(rows: Array, *arrays: Array) -> list[Array]:
            nonlocal latest
            inputs, latest = dict(zip(ports, arrays, strict=True)), rows
            if self.witness:
                self.witness(node, inputs, None)
            try:
                returned = results(work(**inputs))
            except (Exception, SystemExit) as error:
                raise self.blame(node.name, moment, self.frames[rows], error) from error
            outputs = []
            for port, shape, dtype in forms:
                values = returned[port]
                is_ready = (
                    is_vetted
                    and type(values) is np.ndarray
                    and values.dtype == dtype
                    and values.shape == (len(rows), *shape)
                    and dtype.kind in "fc"
                )
                outputs.append(values if is_ready else self._checked(port, values, moment, rows))
            return outputs

        def vet(*outputs: Array) -> None:
            for port, values in zip(wanted, outputs, strict=True):
                if values.dtype.kind in "fc":
                    self._checked(port, values, moment, latest)

        return step, vet if is_vetted else None

    def call(self, name: str, moment: Moment, rows: Array, action: Callable[[Context], Any]) -> Any:
        """`action` with this block's context. Whatever it raises becomes a `BlockError`."""
        context = self._context(name, moment, rows)
        try:
            result = action(context)
        except (Exception, SystemExit) as error:
            raise self.blame(name, moment, self.frames[rows], error) from error
        if context.backstage.used_memory:
            self._remember(name, moment, rows, context.memory)
        return result

    def blame(self, name: str, moment: Moment, frames: Frames, error: BaseException) -> BlockError:
        return self.failure(name, moment, frames, f"{type(error).__name__}: {error}")

    def failure(self, name: str, moment: Moment, frames: Frames, cause: str) -> BlockError:
        listed = ", ".join(map(str, frames[:5])) + f" and {len(frames) - 5} more" * (
            len(frames) > 5
        )
        when = "after the last round" if moment.is_late else f"in round {moment.round}"
        at = "" if self.snr_db is None else f" at {self.snr_db:g} dB"
        return BlockError(f"block '{name}' failed {when}{at} on frames {listed}: {cause}")

    def _context(self, name: str, moment: Moment, rows: Array) -> Context:
        if self._started != (start := self.batch_start()):
            self._contexts, self._started = {}, start
        context = self._contexts.get(name) or self.new_context(name, moment)
        self._contexts[name], own = context, context.backstage
        if own.rows is None or len(own.rows) != len(rows):
            if own.rows is not None:
                is_range = own.rows[-1] - own.rows[0] == len(own.rows) - 1  # as in a first round
                staying = rows - own.rows[0] if is_range else np.searchsorted(own.rows, rows)
                for state in (context.state, own.compiled_state):
                    state.update(self._narrowed(name, context, state, staying))
            own.rows, own.tilt, own.random, context.frames = (
                rows,
                self.tilt,
                None,
                self.frames[rows],
            )
        if context.round != moment.round:
            own.random = None
        context.round, context.iteration, context.iterations, _ = moment
        if self.memory is not None:
            own.memory = {key: values[rows] for key, values in self.memory.get(name, {}).items()}
        return context

    def _narrowed(
        self, name: str, context: Context, state: Mapping[str, Any], staying: Array
    ) -> dict[str, Array]:
        for key, values in state.items():
            if np.shape(values)[:1] != context.frames.shape:
                cause = _misshapen("state", key, values, len(context.frames))
                raise self.failure(name, Moment(context.round), context.frames, cause)
        return {key: np.asarray(values)[staying] for key, values in state.items()}

    def _remember(self, name: str, moment: Moment, rows: Array, memory: dict[str, Any]) -> None:
        assert self.memory is not None
        kept, before = {}, self.memory.get(name, {})
        for key, given in memory.items():
            values = np.full(len(rows), given) if np.ndim(given) == 0 else np.asarray(given)
            old = before.get(key, np.zeros((len(self.frames), *values.shape[1:]), values.dtype))
            if len(values) != len(rows) or values.shape[1:] != old.shape[1:]:
                cause = _misshapen("memory", key, values, len(rows)) + ", and keep its shape"
                raise self.failure(name, moment, self.frames[rows], cause)
            kept[key] = old.astype(np.result_type(old, values))
            kept[key][rows] = values
        if moment.round > 1 and kept.keys() != before.keys():
            cause = "a key of context.memory must be made in round 1, which every stream reaches"
            raise self.failure(name, moment, self.frames[rows], cause)
        self.memory[name] = kept

    def _spent(self, node: Node, inputs: dict[str, Array], said: Any, count: int) -> list[Array]:
        if node.name not in self.plan.air.channels:
            if said is not None:
                raise ValueError("a block that calls context.spend must announce channel_uses")
            return []
        if said is None:
            uses, port = (
                self.plan.announced[node.name]["channel_uses"],
                sent_port(self.plan, node.name),
            )
            sent = inputs[port].reshape(count, -1) if port in inputs else np.ones((count, 1))
            said = uses, uses * np.mean(sent.real**2 + sent.imag**2, axis=1, dtype=float)
        spent = [np.broadcast_to(np.asarray(each, float), (count,)) for each in said]
        if not all((np.isfinite(each) & (each >= 0)).all() for each in spent):
            raise ValueError("the uses and energy that it spends must be finite and at least 0")
        return spent

    def _checked(self, port: Port, values: object, moment: Moment, rows: Array) -> Array:
        """Hold a NumPy block to its ports, so that no kernel meets a wrong shape or a NaN."""
        kind, shape = self.plan.kinds[port], (len(rows), *self.plan.shapes[port])
        raw, frames = np.asarray(values), self.frames
        if raw.shape != shape:
            cause = f"{port} has shape {raw.shape}, where {shape} was planned (frames first)"
            raise self.failure(port.block, moment, frames[rows], cause)
        # An infinite LLR means a certain bit; an infinite symbol or gain would become NaN.
        if raw.size and raw.dtype.kind in "fc" and not _is_plainly_sound(raw, kind.is_complex):
            bad = (~np.isfinite(raw) if kind.is_complex else np.isnan(raw)).reshape(len(raw), -1)
            what = "NaN" if np.isnan(raw).any() else "an infinite value"
            if bad.any():
                cause = f"{port} holds {what}"
                raise self.failure(port.block, moment, frames[rows][bad.any(axis=1)], cause)
        try:
            return kind.coerce(raw)
        except ValueError as error:
            raise self.failure(port.block, moment, frames[rows], f"{port} holds {error}") from None


def _is_plainly_sound(values: Array, must_be_finite: bool) -> bool:
    """The extremes show a NaN or an infinity without an array of flags."""
    if values.dtype.kind == "c":
        values = np.ascontiguousarray(values).view(values.real.dtype)
    if must_be_finite:
        return bool(np.isfinite(values.min()) and np.isfinite(values.max()))
    return not np.isnan(values.min())


def _misshapen(store: str, key: str, values: Any, count: int) -> str:
    return (
        f"{store}[{key!r}] must be an array with one row for each of the {count} frames "
        f"(got shape {np.shape(values)})"
    )
