"""The native loop that runs a linked tape, with the interpreter's lock released."""

import threading

import numpy as np
from numpy.typing import NDArray

from .arrays import Cell, Table, loop, repeat_while, when
from .compiler import ENTRY_TYPE, kernel
from .processor import LANES
from .values import BUILDER, I64, Lane, call_intrinsic, minimum, where

# The next step; the run's frames; a full batch; this batch's first frame, the frames of it that
# are still at work, and the group under way; the clock's ticks; the address of the stop flag;
# whether a step in NumPy has given a number that no kernel may meet.
STEP, TOTAL, BATCH, FIRST, COUNT, GROUP, TICKS, STOP, UNSOUND = range(9)
REGISTERS = np.zeros(9, np.int64)  # as an argument, it stands for those of the running program
EACH_GROUP, ONCE, PAUSE = range(3)
_ALWAYS_TIMED, _TIMED_EVERY = 32, 17  # reading the clock costs as much as a small kernel
_thread = threading.local()


class Stopped(BaseException):
    """This thread's stop flag was raised."""


def stop_flag() -> NDArray[np.int64]:
    """This thread's. Once another sets its one entry, runs here end with `Stopped`."""
    if not hasattr(_thread, "flag"):
        _thread.flag = np.zeros(1, np.int64)
    flag: NDArray[np.int64] = _thread.flag
    return flag


@kernel
def execute(registers: Table, steps: Table, calls: Table, ticks: Table) -> None:
    """Take steps, batch after batch, until a pause or the end.

    A step is (kind, first call, end of its calls, times run), and a call (code, words, owner).
    All the calls of a step run on one group before the next group starts, so that what they
    pass each other stays in the cache.
    """
    builder, began, going = BUILDER.get(), _clock(), Cell(registers[STEP].like(1))
    stop = builder.inttoptr(registers[STOP].ir, I64.as_pointer())

    def unstopped() -> Lane:
        return (Lane(builder.load_atomic(stop, "monotonic", 8)) | registers[UNSOUND]).equals(0)

    with repeat_while(lambda: going.value.differs(0) & unstopped()):
        step = steps.at(registers[STEP])
        registers[STEP] += 1
        going.value = step[0].differs(PAUSE).astype(I64)
        groups = where(step[0].equals(EACH_GROUP), (registers[COUNT] + (LANES - 1)) // LANES, 1)
        for group in loop(groups * going.value):
            registers[GROUP], runs = group, step[3]
            step[3] = runs + 1
            sampled = (runs % _TIMED_EVERY).equals(0).astype(I64) * _TIMED_EVERY
            weight, before = where(runs < _ALWAYS_TIMED, 1, sampled), Cell(began)
            with when(weight > 0):
                before.value = _clock()
            for index in loop(step[2], start=step[1]):
                with when(unstopped()):
                    code = builder.inttoptr(calls[index, 0].ir, ENTRY_TYPE.as_pointer())
                    words = builder.inttoptr(calls[index, 1].ir, I64.as_pointer())
                    builder.call(code, [words, group.ir])
                with when(weight > 0):
                    now = _clock()
                    ticks[calls[index, 2]] += (now - before.value) * weight
                    before.value = now
        with when(registers[STEP].equals(steps.shape[0]) & unstopped()):
            registers[STEP] = began.like(0)
            registers[FIRST] += registers[BATCH]
            registers[COUNT] = minimum(registers[BATCH], registers[TOTAL] - registers[FIRST])
            going.value = (registers[COUNT] > 0).astype(I64)
    registers[TICKS] += _clock() - began


def _clock() -> Lane:
    return call_intrinsic("llvm.readcyclecounter", I64)
