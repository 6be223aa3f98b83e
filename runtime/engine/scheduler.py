"""Runs a plan on frames: records it for each SNR and seed, and takes streams frame by frame."""

import contextlib
import threading
import weakref
from collections import Counter
from collections.abc import Hashable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..block.ports import Array
from ..block.random import Frames, Tilt
from ..errors import BlockError
from ..graph.edges import Port
from ..graph.wiring import Streams
from ..lanes.processor import LANES
from ..lanes.program import Program
from .firing import Moment, Probe, Run, Witness
from .plan import Plan
from .recorder import Forms, Lasting, Recorder

_BATCH_BYTES, _MOST_FRAMES = 64_000_000, 16384
_KEPT_PROGRAMS, _KEPT_BYTES = 4, 50_000_000
_SURELY_FITTING = 100_000  # bytes on the edges of a frame
_RECORDING = threading.RLock()  # a compiled block's work never runs in two threads at once


@dataclass
class Outcome:
    """Each kept port's last value for each frame, and the seconds that each block took."""

    values: dict[Port, Array]
    seconds: Counter[str]


class _Recorded(NamedTuple):
    program: Program
    run: Run
    kept: list[Port]
    lasting: list[Lasting]


class Scheduler:
    """`kept` ports are returned at the end, and `probed` ones shown each time they fire.

    The ledger's measures may be kept too; one that cannot be had is left out. Threads may share a
    scheduler, if the plan has no block in NumPy.

    Attributes:
        batch: For a caller that holds arrays for each frame, how many frames to pass at once.
    """

    def __init__(
        self,
        plan: Plan,
        kept: Iterable[Port],
        probed: Iterable[Port] = (),
        batch: int | None = None,
    ) -> None:
        self.plan, self.kept, self.probed = plan, tuple(kept), frozenset(probed)
        fitting = _BATCH_BYTES // plan.bytes_per_frame() // 16 * 16
        self.batch, self._chosen = batch or max(LANES, min(_MOST_FRAMES, fitting)), batch
        self._own = threading.local()

    def run(
        self,
        frames: Frames,
        snr_db: float | None,
        seed: int,
        tilt: Tilt | None = None,
        probe: Probe | None = None,
        witness: Witness | None = None,
    ) -> Outcome:
        setting = Run(self.plan, snr_db, seed, frames, tilt, probe, witness)
        if self.plan.streams is None:
            return self._once(setting, {})
        parts, numbers = [], np.unique(frames)
        starts = np.unique(numbers // self.plan.streams.span) * self.plan.streams.span
        for at in range(0, len(starts), self.batch):
            setting.probe = probe
            parts += self._along(self.plan.streams, starts[at : at + self.batch], numbers, setting)
        order = np.argsort(ran := np.concatenate([own for own, _ in parts]))
        rows = order[np.searchsorted(ran[order], frames)]
        values = {
            port: np.concatenate([outcome.values[port] for _, outcome in parts])[rows]
            for port in parts[0][1].values
        }
        seconds = Counter[str]()
        for _, outcome in parts:
            seconds.update(outcome.seconds)
        return Outcome(values, seconds)

    def is_native(self, snr_db: float | None, seed: int) -> bool:
        """Whether plain frames run with no step in NumPy, so that threads can share the work."""
        setting = Run(self.plan, snr_db, seed, np.zeros(1, np.int64))
        return not self.plan.streams and self._recorded(setting, ()).program.is_native

    def check_memory(self) -> None:
        """Refuse now a graph that cannot fit. Only a recording shows its blocks' scratch space."""
        if self.plan.bytes_per_frame() > _SURELY_FITTING:
            with contextlib.suppress(BlockError):  # a run will name that fault, at its own SNR
                self._recorded(Run(self.plan, 0.0, 0, np.zeros(1, np.int64)), ())

    def _along(
        self, streams: Streams, starts: Frames, asked: Frames, setting: Run
    ) -> list[tuple[Frames, Outcome]]:
        """These streams side by side, from their first frames to the last that is asked for."""
        asked = asked[(asked >= starts[0]) & (asked < starts[-1] + streams.span)]
        is_asked = np.zeros((int((asked % streams.span).max()) + 1, len(starts)), bool)
        is_asked[asked % streams.span, np.searchsorted(starts, asked, "right") - 1] = True
        probe, parts, lasting = setting.probe, [], dict[Lasting, Array]()

        def show(port: Port, round: int, iteration: int, frames: Frames, values: Array) -> None:
            if probe and (shown := np.isin(frames, asked)).any():
                probe(port, round, iteration, frames[shown], values[shown])

        setting.memory, setting.probe = {}, show
        for place, wanted in enumerate(is_asked):
            setting.frames = starts + place
            outcome = self._once(setting, lasting)
            outcome.values = {port: values[wanted] for port, values in outcome.values.items()}
            parts.append((setting.frames[wanted], outcome))
        return parts

    def _once(self, setting: Run, lasting: dict[Lasting, Array]) -> Outcome:
        """One frame of each stream, or independent frames. It brings `lasting` up to date."""
        forms = tuple((key, values.shape[1:], values.dtype) for key, values in lasting.items())
        program, run, kept, keys = self._recorded(setting, forms)
        run.frames, run.tilt, run.memory = setting.frames, setting.tilt, setting.memory
        run.probe, run.witness, count = setting.probe, setting.witness, len(setting.frames)
        try:
            given: list[Array] = [run.frames, np.arange(count, dtype=np.int32), *lasting.values()]
            arrays = program.run(given, count)
        finally:
            run.forget()
        lasting.clear()
        lasting.update(zip(keys, arrays[len(kept) :], strict=True))
        seconds = Counter(
            dict.fromkeys(self.plan.nodes, 0)
        )  # a block that only makes views has none
        seconds.update(program.seconds)
        return Outcome(dict(zip(kept, arrays, strict=False)), seconds)

    def _recorded(self, setting: Run, forms: Forms) -> _Recorded:
        programs: dict[tuple[Hashable, ...], _Recorded] = vars(self._own).setdefault("programs", {})
        tilted = setting.tilt is not None
        key = (setting.snr_db, setting.seed, tilted, forms)
        if key not in programs:
            others = [each for each in programs if each[:2] != key[:2]]  # of other points
            while others and (
                len(programs) >= _KEPT_PROGRAMS
                or sum(each.program.bytes for each in programs.values()) > _KEPT_BYTES
            ):
                del programs[others.pop(0)]
            run = Run(self.plan, setting.snr_db, setting.seed, setting.frames)
            with _RECORDING:
                recorder = Recorder(run, self.kept, self.probed, tilted, forms)
            # Streams, probes and tilts hold arrays for a whole call, which must be one batch.
            whole = self.plan.streams or self.probed or tilted
            program = Program(recorder.tape, self.batch if whole else self._chosen)
            own = weakref.proxy(program)  # so that its memory is freed as soon as it is dropped
            run.batch_start = lambda: own.first
            program.blame = lambda name, error: run.blame(name, Moment(), run.frames, error)
            programs[key] = _Recorded(program, run, recorder.kept, recorder.lasting)
        return programs[key]
