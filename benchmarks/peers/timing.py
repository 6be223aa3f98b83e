"""The one stopwatch that every side is held to."""

import itertools
import time
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from case import Array

Call = Callable[[], Any]

CLEARLY_SLOWER = 1.3
LONG_CALL_SECONDS = 0.5  # to rank its batch size, such a call needs no warm-up


@dataclass(frozen=True)
class Method:
    """One way in which a side does a case.

    Attributes:
        prepare: Puts these frames in the side's own format, and returns the call to be timed.
        read: Turns what the call returns into bits, LLRs or, for a link, a row (errors, frames).
        check: The name of its tolerance, in agreement.py.
        batch: A fixed number of frames for each call; by default the fastest.
        smallest_batch: Where the search for the fastest begins.
    """

    name: str
    prepare: Callable[[slice], Call]
    read: Callable[[Any], Array] = np.asarray
    check: str = "same"
    batch: int | None = None
    smallest_batch: int = 4


class Measurement(NamedTuple):
    name: str
    check: str
    batch: int
    microseconds: float  # of CPU time, for a frame
    output: Array


def measure(method: Method, frames: int, quick: bool) -> Measurement:
    repeats, seconds = (1, 0.02) if quick else (3, 0.15)
    batch = method.batch or _fastest_batch(method, frames, seconds)
    calls = [method.prepare(slice(first, first + batch)) for first in range(0, frames, batch)]
    # The pass that gives the output is also the warm-up.
    output = np.concatenate([method.read(call()) for call in calls])
    best = min(_seconds_per_call(calls, seconds) for _ in range(repeats))
    return Measurement(method.name, method.check, batch, best / batch * 1e6, output)


def _fastest_batch(method: Method, frames: int, seconds: float) -> int:
    """Small batches pay for Python and large ones for cache misses: climb until past the best."""
    costs: dict[int, float] = {}
    batch = method.smallest_batch
    method.prepare(slice(0, batch))()  # the very first call may compile
    while batch not in costs:
        call = method.prepare(slice(0, batch))
        cost = _seconds_per_call([call], 0)
        if cost < LONG_CALL_SECONDS:
            cost = _seconds_per_call([call], seconds / 2)
        costs[batch] = cost / batch
        if costs[batch] > CLEARLY_SLOWER * min(costs.values()):
            break
        batch = min(4 * batch, frames)
    return min(costs, key=costs.__getitem__)


def _seconds_per_call(calls: list[Call], seconds: float) -> float:
    """CPU time of all threads. The batches take turns, so that no side replays one from cache."""
    start, count, turns = time.process_time(), 0, itertools.cycle(calls)
    while (spent := time.process_time() - start) < seconds or not count:
        next(turns)()
        count += 1
    return spent / count
