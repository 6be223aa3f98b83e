"""The paper's MDS encoder."""

import functools
from operator import xor
from typing import Any

import numpy as np

from harqflow.runtime import Bits, Block, Shape, compiled, lanes
from harqflow.runtime.lanes import (
    I8,
    I32,
    Cell,
    Lane,
    LaneArray,
    Table,
    kernel,
    lane,
    loop,
    when,
)

from ...settings import split_evenly, whole
from .code import ConvolutionalCode, Trellis, as_code, circular_starts, coded_positions


class ConvolutionalEncoder(Block):
    """Encodes, and deals coded bit i to block i mod `blocks`.

    With one generator for each block, the code is MDS.

    Inputs:
        bits: (K,).

    Outputs:
        codeword: Bits, (blocks, N / blocks), or (N,) in trellis order if `blocks` is None.

    Settings:
        code: Octal generators such as "5,7", or a `ConvolutionalCode`.
        blocks: The fading blocks of the whole codeword, L·B.

    >>> ConvolutionalEncoder("5,7", blocks=2)([[1, 0]]).tolist()
    [[[1, 0, 1, 0], [1, 1, 1, 0]]]
    """

    code: ConvolutionalCode | str
    blocks: int | None = None
    outputs = ("codeword",)

    def __post_init__(self) -> None:
        as_code(self.code)
        if self.blocks is not None:
            whole("blocks", self.blocks)

    @functools.cached_property
    def _code(self) -> ConvolutionalCode:
        return as_code(self.code)

    def shapes(self, bits: Shape) -> Shape:
        if len(bits) != 1 or not bits[0]:
            raise ValueError("messages must have shape (frames, K)")
        code = self._code
        if bits[0] % code.inputs:
            raise ValueError(
                f"this code takes {code.inputs} bits at a time: make the message's length a "
                f"multiple of that (got {bits[0]})"
            )
        length = code.coded_length(bits[0])
        code.message_length(length)  # refuses a length at which it cannot bite its tail
        return split_evenly(length, self.blocks, "coded bits")

    def announce(self, inputs: dict[str, Shape]) -> dict[str, Any]:
        return {"code": self._code}

    @compiled
    def work(self, bits: Bits) -> Bits:
        shape = self.shapes(bits.shape)
        codeword = lanes.empty(shape, np.int8)
        positions = coded_positions(self._code, shape)
        trellis = self._code.trellis
        starts = circular_starts(trellis, len(positions)) if trellis.tailbiting else None
        _encode(bits, positions, starts, codeword.flat(), trellis=trellis)
        return codeword


@kernel
def _encode(
    bits: LaneArray,
    positions: Table,
    starts: Table | None,
    codeword: LaneArray,
    *,
    trellis: Trellis,
) -> None:
    length = bits.shape[0]
    positions = positions.reshape(positions.shape[0], len(trellis.generators))
    zero = lane(0, I8)
    delays = [Cell(zero) for _ in range(trellis.memory)]  # the oldest bit first

    def tapped(register: list[Lane], taps: int) -> Lane:
        return functools.reduce(xor, (bit for i, bit in enumerate(register) if taps >> i & 1), zero)

    def shift_in(bit: Lane | None) -> list[Lane]:
        """In the tail, which has no bits, zeros enter the register."""
        register = [delay.value for delay in delays]
        register.append(zero if bit is None else bit ^ tapped(register, trellis.input_taps))
        for delay, newer in zip(delays, register[1:], strict=True):
            delay.value = newer
        return register

    def send(step: Lane, register: list[Lane]) -> None:
        for i, generator in enumerate(trellis.generators):
            with when((position := positions[step, i]) >= 0):
                codeword[position] = tapped(register, generator) ^ trellis.inverted[i]

    if starts is not None:  # a dry run finds the state that the message returns to
        for step in loop(length):
            shift_in(bits[step])
        places = list(enumerate(delays))
        start = starts.lookup(sum((d.value.astype(I32) << i for i, d in places), lane(0, I32)))
        for i, delay in places:
            delay.value = (start >> i & 1).astype(I8)
    for step in loop(length, unroll=2):
        send(step, shift_in(bits[step]))
    for step in loop(positions.shape[0], start=length):
        send(step, shift_in(None))
