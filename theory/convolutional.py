"""Block diversity and free distance of rate-1/n convolutional codes, from the trellis."""

import heapq
import math
import re
from collections.abc import Sequence
from functools import cache, lru_cache

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._checks import whole
from ._partition import NOT_SENT, as_groups, as_pattern, fade_of_each_bit

MAX_MEMORY = 14
MAX_PATHS = 1_000_000

Fades = tuple[tuple[int, ...], ...]
"""For each trellis step of a period, the fade that each output meets."""


def block_diversity(
    generators: str,
    blocks: int,
    *,
    steps: int = 96,
    puncture: ArrayLike | None = None,
    recursive: bool = False,
    groups: Sequence[int] | None = None,
) -> int:
    """The fewest fades that hide the difference between two messages of a terminated code.

    `generators` are octal text, highest bit on the newest input. `steps` includes the
    tail. `puncture` is a repeated 0/1 pattern over the coded bits in trellis order, and the i-th
    bit that is sent goes to block i mod `blocks`. Blocks with the same label in `groups` count as
    one. The result is 0 if puncturing alone makes two messages alike.

    With `recursive`, the first generator is the feedback and its output is systematic. That
    encoder, terminated, has the same codewords as the plain one, and so the same diversity.

    >>> block_diversity("5,7", 4), block_diversity("133,171", 8)
    (3, 5)
    >>> block_diversity("5,5,7,7", 4, groups=[0, 1, 0, 1])
    2
    """
    taps = as_taps(generators)
    memory = memory_of(taps)
    if recursive and not taps[0] >> memory:
        raise ValueError(
            f"the first generator is the feedback and must tap the newest input (got {octal(taps)})"
        )
    if whole("steps", steps) <= memory:
        raise ValueError(f"steps must exceed the {memory} steps of the tail (got {steps})")
    fades = fade_schedule(len(taps), as_pattern(puncture), as_groups(groups, blocks), int(steps))
    return _remembered_fewest_fades(taps, fades, int(steps))


def free_distance(generators: str, *, puncture: ArrayLike | None = None) -> int:
    """The least weight of a path that leaves the zero state and returns to it.

    >>> free_distance("133,171"), free_distance("133,171", puncture=[1, 1, 1, 0])
    (10, 6)
    """
    taps, pattern = as_taps(generators), as_pattern(puncture)
    sent = np.resize(pattern, math.lcm(len(pattern), len(taps))).reshape(-1, len(taps))
    return least_weight(taps, [sum(1 << int(j) for j in np.flatnonzero(row)) for row in sent])


def as_taps(generators: str) -> tuple[int, ...]:
    """Only text is taken: the int 15 could be MATLAB's octal 15 or Python's 0o17."""
    words = (
        generators.strip("[]() ").replace(",", " ").split() if isinstance(generators, str) else []
    )
    if not words or not all(re.fullmatch("[0-7]+", word) for word in words):
        raise ValueError(
            f'generators must be octal text, digits 0 to 7, as "133,171" (got {generators!r})'
        )
    taps = tuple(whole("a generator", int(word, 8)) for word in words)
    if memory_of(taps) > MAX_MEMORY:
        raise ValueError(f"the memory is limited to {MAX_MEMORY} (got {memory_of(taps)})")
    return taps


def memory_of(taps: Sequence[int]) -> int:
    return max(taps).bit_length() - 1


def octal(taps: Sequence[int]) -> str:
    return ",".join(f"{tap:o}" for tap in taps)


def fade_schedule(
    outputs: int, pattern: NDArray[np.bool_], groups: NDArray[np.intp], steps: float
) -> Fades:
    """The fades of one period of puncturing and dealing, or of the frame if that is shorter."""
    bits = math.lcm(len(pattern), outputs)
    sent = int(pattern.sum()) * bits // len(pattern)
    period = bits // outputs * (len(groups) // math.gcd(sent, len(groups)))
    fades = fade_of_each_bit(int(min(period, steps)) * outputs, pattern, groups)
    return tuple(map(tuple, fades.reshape(-1, outputs).tolist()))


def _output_words(taps: tuple[int, ...]) -> list[int]:
    """For each content of the register, newest input highest, bit j is output j."""
    words = [0]
    for position in range(memory_of(taps) + 1):
        column = sum((tap >> position & 1) << j for j, tap in enumerate(taps))
        words += [word ^ column for word in words]
    return words


def least_weight(taps: tuple[int, ...], sent: Sequence[int]) -> int:
    """Dijkstra's search for the free distance; `sent` masks the outputs of each step in turn."""
    words, newest = _output_words(taps), 1 << memory_of(taps)
    queue = sorted(
        ((words[newest] & mask).bit_count(), newest >> 1, (phase + 1) % len(sent))
        for phase, mask in enumerate(sent)
    )
    seen = set()
    while True:
        weight, state, phase = heapq.heappop(queue)
        if state == 0:
            return weight
        if (state, phase) not in seen:
            seen.add((state, phase))
            for register in (state, state | newest):
                added = (words[register] & sent[phase]).bit_count()
                heapq.heappush(queue, (weight + added, register >> 1, (phase + 1) % len(sent)))


def _distinct_starts(fades: Fades) -> int:
    """The least delay that only renames the fades; later starts then repeat earlier ones."""
    period = len(fades)
    flat = [fade for step in fades for fade in step]
    for delay in (d for d in range(1, period) if period % d == 0):
        delayed = [fade for step in fades[delay:] + fades[:delay] for fade in step]
        renaming = set(zip(flat, delayed, strict=True)) | {(NOT_SENT, NOT_SENT)}
        if len(renaming) == len({*flat, NOT_SENT}):
            return delay
    return period


def fewest_fades(taps: tuple[int, ...], fades: Fades, steps: float, wanted: int = 0) -> int:
    """The fewest fades touched by a detour from the zero state that ends within `steps`.

    Every non-zero codeword contains such a detour, and each detour is a codeword, so this is the
    block diversity. Paths are extended in order of fades touched, then of time. Of those that
    share a state, a phase and a set of fades, the earliest can do all that the others can, which
    makes the work independent of the frame's length.

    Given `wanted`, it only settles whether the result is below that, and never returns more.
    """
    words, memory, period = _output_words(taps), memory_of(taps), len(fades)
    newest = 1 << memory

    @cache
    def touched_by(phase: int, word: int) -> int:
        met = {fade for j, fade in enumerate(fades[phase]) if word >> j & 1}
        return sum(1 << fade for fade in met - {NOT_SENT})

    best = wanted or 1 + max(map(max, fades))
    queue = []
    for start in range(int(min(_distinct_starts(fades), steps - memory))):
        touched = touched_by(start, words[newest])
        queue.append((touched.bit_count(), start + 1, newest >> 1, touched))
        for age in range(1, memory + 1):  # the impulse response gives a first bound
            touched |= touched_by((start + age) % period, words[newest >> age])
        best = min(best, touched.bit_count())
    heapq.heapify(queue)

    seen = set()
    while queue and queue[0][0] < best and best >= wanted:
        _, time, state, touched = heapq.heappop(queue)
        phase = time % period
        if time >= steps or (phase, state, touched) in seen:
            continue
        seen.add((phase, state, touched))
        if len(seen) > MAX_PATHS:
            raise ValueError(
                f"the block diversity search is limited to {MAX_PATHS:,} trellis paths "
                f"(got more for {octal(taps)} over {1 + max(map(max, fades))} fades)"
            )
        for register in (state, state | newest):
            extended = touched | touched_by(phase, words[register])
            count = extended.bit_count()
            if count < best and register >> 1 == 0:
                best = count
            elif count < best:
                heapq.heappush(queue, (count, time + 1, register >> 1, extended))
    return best


_remembered_fewest_fades = lru_cache(maxsize=64)(fewest_fades)
