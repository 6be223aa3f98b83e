"""A tape that is linked, given its memory, and ready to run. It belongs to one thread."""

import itertools
import math
import os
from collections import Counter
from collections.abc import Callable, Sequence
from time import perf_counter
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import machine, moves
from .compiler import Entry, Kernel, address_of, argument_words
from .exchange import Arrays, Pause, fitted, row_bytes
from .linker import Layout, Regroup, Stretch, link
from .machine import EACH_GROUP, ONCE, PAUSE, REGISTERS, Stopped, stop_flag
from .packed import Buffer, Packed
from .processor import LANES
from .tape import Call, Callout, Convert, Enter, Rows, Tape

Array = NDArray[Any]
# A batch should stay in the cache, yet fill its groups even after most frames have left. With
# steps in NumPy it must also be large enough to hide the interpreter.
_NATIVE, _WITH_NUMPY = (700_000, 256, 4096), (5_000_000, 512, 16384)  # bytes; least, most frames
_MOST_BYTES, _LARGEST_BATCH = 48_000_000, 16384


class Program:
    """Attributes:
    batch: The frames that run side by side.
    bytes: The memory that a batch takes; that of one group, if the batch was chosen.
    seconds: The time of the last run, by the owners of its steps.
    blame: Makes the error to raise when an owner's kernel cannot be compiled.
    """

    def __init__(self, tape: Tape, batch: int | None = None) -> None:
        stages = link(tape.steps)
        self._layout, self._given, self._kept = Layout(stages), tape.given, tape.kept
        self._callouts = [stage for stage in stages if isinstance(stage, Callout)]
        self.bytes_per_frame = max(1, self._layout.wide_bytes // LANES) + max(
            (sum(map(row_bytes, each.inputs + each.outputs)) for each in self._callouts), default=0
        )
        cache, least, most = _WITH_NUMPY if self._callouts else _NATIVE
        fitting = min(max(cache // self.bytes_per_frame, least), most)
        fitting = min(fitting, _MOST_BYTES // self.bytes_per_frame)
        self.batch = batch or max(LANES, fitting // 16 * 16)
        self.seconds = Counter[str]()
        self.blame: Callable[[str, Exception], Exception] | None = None
        self._stages, self._groups = stages, 0
        groups = -(-self.batch // LANES) if not batch else 1
        self.bytes = self._layout.local_bytes + groups * LANES * self.bytes_per_frame
        if self.bytes > _memory():
            raise ValueError(
                f"{LANES} frames side by side need {self.bytes / 2**30:,.0f} GiB, and this machine "
                f"has {_memory() / 2**30:,.0f}: shorten the frame, or use a code with fewer states"
            )

    @property
    def is_native(self) -> bool:
        return not self._callouts

    @property
    def first(self) -> int:
        """During a step in NumPy: the place in the run of its batch's first frame."""
        return int(self._registers[machine.FIRST])

    def run(self, given: Sequence[Array], count: int) -> list[Array]:
        """Take `count` frames through the tape, and return what it keeps."""
        size, stop = min(self.batch, count), stop_flag()
        if self._groups * LANES < size:  # memory that no frame touches costs nothing
            self._assemble(-(-max(size, min(self.batch, _LARGEST_BATCH)) // LANES))
        whole = {r: fitted(array, r, count) for r, array in zip(self._given, given, strict=True)}
        whole |= {rows: np.empty((count, *rows.shape), rows.dtype) for rows in self._kept}
        for rows in whole.keys() & self._addresses:
            self._words[self._addresses[rows]] = address_of(whole[rows])
        registers, native, arrays = self._registers, 0.0, Arrays()
        registers[:] = 0, count, size, 0, size, 0, 0, stop.ctypes.data, 0
        self._ticks[:] = 0
        in_numpy = dict.fromkeys((each.owner for each in self._callouts), 0.0)
        pauses, before = itertools.cycle(self._pauses), None
        while registers.item(machine.FIRST) < count:
            if pause := next(pauses, None):
                pause.prepare(arrays, size)
            start = perf_counter()
            self._execute(self._entry_words_address, 0)
            native += (now := perf_counter()) - start
            if stop.item():
                raise Stopped
            if before:
                if registers.item(machine.UNSOUND):
                    before.vet()
                    raise ValueError(f"'{before.callout.owner}' changed an array that it returned")
                before.outputs = []
            if pause and (present := registers.item(machine.COUNT)) > 0:
                pause.call(arrays, present)
                in_numpy[pause.callout.owner] += perf_counter() - now
            before = pause
        per_tick = native / max(1, registers[machine.TICKS], self._ticks.sum())
        self.seconds = Counter(in_numpy)
        self.seconds.update(dict(zip(self._owners, (self._ticks * per_tick).tolist(), strict=True)))
        del self.seconds[""]
        return [whole[rows] for rows in self._kept]

    def _assemble(self, groups: int) -> None:
        self._groups, self._registers = groups, REGISTERS.copy()
        self._wide = _aligned(groups * self._layout.wide_bytes)
        self._local = _aligned(self._layout.local_bytes)
        self._starts = self._wide.ctypes.data, self._local.ctypes.data
        self._order = np.zeros((2, (groups + 1) * LANES), np.int32)
        self._hops = np.zeros((2, 2 * self._order.shape[1] // LANES, moves.HOP), np.int32)
        self._hop_counts, self._entered = np.zeros(2, np.int64), dict[Enter, Array]()
        self._addresses: dict[Rows, int] = {}
        self._owners: dict[str, int] = {"": 0}
        self._listed: list[int] = []
        self._calls: list[tuple[int, int, int]] = []
        steps = []
        for stage in self._stages:
            first, kind = len(self._calls), ONCE
            if isinstance(stage, Stretch):
                kind = EACH_GROUP
                for step, stand_ins in stage.steps:
                    self._add_step(step, stand_ins)
            elif isinstance(stage, Regroup):
                self._add_regroup(stage)
            elif isinstance(stage, Enter):
                self._entered[stage] = np.zeros(1, np.int64)
                self._add(moves.remember_count, self._registers, self._entered[stage])
            else:
                kind = PAUSE
            steps.append((kind, first, len(self._calls), 0))
        steps.append((ONCE, 0, 0, 0))  # so that a batch never ends on a pause
        self._words = np.array(self._listed, np.int64)
        calls = np.array(self._calls, np.int64).reshape(-1, 3)
        calls[:, 1] = self._words.ctypes.data + 8 * calls[:, 1]
        self._pauses = [
            Pause(index, self._callouts, self._words, self._addresses)
            for index in range(len(self._callouts))
        ]
        self._ticks = np.zeros(len(self._owners), np.int64)
        self._tables = self._registers, np.array(steps, np.int64), calls, self._ticks
        self._entry_words = np.array(argument_words(self._tables), np.int64)
        self._entry_words_address = self._entry_words.ctypes.data
        self._execute = Entry(machine.execute.address(self._tables, {}))

    def _add_step(self, step: Call | Convert, stand_ins: dict[Buffer, Buffer]) -> None:
        def place(buffer: Buffer) -> tuple[int, int]:
            own = stand_ins[buffer]
            if own in self._layout.wide:
                return self._starts[0] + self._groups * self._layout.wide[own], own.group_bytes
            return self._starts[1] + self._layout.local[own], 0

        if isinstance(step, Call):
            address = self._compiled(step)
            arguments = [self._registers if each is REGISTERS else each for each in step.arguments]
        else:
            words, self._addresses[step.rows] = step.packed.words(), len(self._listed)
            arguments = [np.empty(0, words.dtype), words, self._registers, step.whole]
            kind = step.packed.dtype.kind
            vets = kind if step.vets and kind in "fc" else ""
            how = {"packs": step.packs, "is_short": words.size < LANES, "vets": vets}
            address = moves.convert.address(arguments, dict(how))
        self._append(address, argument_words(arguments, place), step.owner)

    def _compiled(self, call: Call) -> int:
        try:
            return call.address()
        except Exception as error:
            if self.blame is None:
                raise
            raise self.blame(call.owner, error) from error

    def _add_regroup(self, stage: Regroup) -> None:
        staying = None if stage.staying is None else self._one_each(stage.staying)
        lists = self._order, self._hops, self._hop_counts
        options = stage.optional, bool(stage.scatters)
        self._add(
            moves.route, self._registers, staying, self._one_each(stage.places), *lists, *options
        )
        for way, pairs in ((1, stage.scatters), (0, stage.gathers)):
            for source, target in pairs:
                hops = self._hops[way], self._hop_counts[way:]
                self._add(
                    moves.move, self._view(source), self._view(target), *hops, source is target
                )
        if stage.staying is None:
            self._add(moves.restore_count, self._registers, self._entered[stage.entry])

    def _view(self, buffer: Buffer) -> Array:
        start = self._groups * self._layout.wide[buffer]
        memory = self._wide[start : start + self._groups * buffer.group_bytes]
        return memory.view(f"i{buffer.word_bytes}").reshape(self._groups, buffer.words, LANES)

    def _one_each(self, packed: Packed) -> Array:
        assert packed.buffer.words == 1
        return self._view(packed.buffer).reshape(-1)

    def _add(self, kernel: Kernel, *arguments: Any) -> None:
        self._append(kernel.address(arguments, {}), argument_words(arguments), "")

    def _append(self, address: int, words: list[int], owner: str) -> None:
        index = self._owners.setdefault(owner, len(self._owners))
        self._calls.append((address, len(self._listed), index))
        self._listed += words


def run(function: Callable[..., Packed | Sequence[Packed]], *arrays: Array) -> list[Array]:
    """Record a function of packed arrays, and run it once on ordinary ones, frames first."""
    with Tape() as tape:
        given = [tape.give(array.shape[1:], array.dtype) for array in arrays]
        tape.begin("")
        results = function(*given)
        for packed in [results] if isinstance(results, Packed) else results:
            tape.keep(packed)
    return Program(tape).run(arrays, len(arrays[0]))


def _memory() -> float:
    try:
        return os.sysconf("SC_PHYS_PAGES") * os.sysconf("SC_PAGE_SIZE")
    except (AttributeError, ValueError):  # the system does not say
        return math.inf


def _aligned(size: int) -> NDArray[np.uint8]:
    """Memory that starts on a cache line."""
    raw = np.empty(size + 64, np.uint8)
    return raw[-address_of(raw) % 64 :][:size]


# Freeing one large block raises glibc's threshold for handing memory back to the system.
# Without that, the arrays of every step in NumPy are mapped and page-faulted anew.
np.empty(32_000_000, np.uint8)
