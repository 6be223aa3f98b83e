"""Layered belief propagation, as a block."""

import functools
import math

import numpy as np

from harqflow.runtime import Bits, Block, Context, Llr, Shape, compiled, lanes
from harqflow.runtime.lanes import Packed

from ...settings import choice, partition, real, required, whole
from .code import LdpcCode
from .fixed_point import LARGEST_INPUT
from .layered import decode
from .runs import MESSAGE, runs_of

ALGORITHMS = ("minsum", "spa")
_MOST_REDONE = 40_000  # coded bits of a frame; with more, a batch has too few groups to close up


class LdpcDecoder(Block):
    """Updates the checks one after another, which for a quasi-cyclic code is the layered schedule.

    Inputs:
        coded: LLRs in the shape of the encoder's codeword; 0 for bits not sent.

    Outputs:
        bits: Decisions on the message, (k,) or (C, k). An LLR of 0 gives a 1, so that a frame
            of which nothing was heard does not become the zero word and pass a CRC.
        llr: A posteriori LLRs of the message, in the same shape.
        extrinsic: What the checks say of each coded bit, in the shape of `coded`. It is 0 for a
            parity bit that was not sent and is in only one check. As a difference from the
            input, it keeps few digits where that passes 1e5.

    Settings:
        code: By default that of the encoder upstream.
        algorithm: "minsum" (normalised) or "spa" (sum-product).
        iterations: The most passes over the checks.
        scale: The factor on min-sum messages.
        early_stop: End a frame as soon as its decisions satisfy every check.
        word_bits: 32 for floating point, or 16 for min-sum in fixed point, which is faster. That
            has 2,047 steps each way, of 1/16 unless a codeword's LLRs are very large or small.
            Only an LLR of 0 rounds to 0.

    >>> bits, llr, _ = LdpcDecoder(LdpcCode([[1, 1, 1]]), scale=1)([[-4, -1, -3]])
    >>> bits.tolist(), llr.tolist()
    ([[1, 0]], [[-3.0, 2.0]])
    """

    code: LdpcCode | None = None
    algorithm: str = "minsum"
    iterations: int = 20
    scale: float = 0.825
    early_stop: bool = True
    word_bits: int = 32
    outputs = ("bits", "llr", "extrinsic")
    inherits = {"code": None}

    def __post_init__(self) -> None:
        choice("algorithm", self.algorithm, ALGORITHMS)
        whole("iterations", self.iterations)
        real("scale", self.scale, least=0.01, most=1)
        if self.word_bits not in (16, 32):
            raise ValueError(f"word_bits must be 16 or 32 (got {self.word_bits!r})")
        if self.word_bits == 16 and choice("algorithm", self.algorithm, ALGORITHMS) == "spa":
            raise ValueError("words of 16 bits are for min-sum: set algorithm=minsum, or use 32")
        if not isinstance(self.code, LdpcCode | None):
            raise ValueError(f"it decodes an LdpcCode or an NrCode (got {self.code!r:.60})")

    def shapes(self, coded: Shape) -> tuple[Shape, ...]:
        code = required("code", self.code, "LdpcEncoder")
        if len(coded) not in (1, 2) or 0 in coded or code.n not in (coded[-1], math.prod(coded)):
            raise ValueError(f"this code has codewords of {code.n} bits")
        # (1, n) is one fading block of one codeword, unless the code is one that is segmented.
        several = coded[-1] == code.n and (math.prod(coded) > code.n or code.segmented)
        message = (*coded[:-1], code.k) if several else (code.k,)
        return message, message, coded

    @compiled
    def work(self, coded: Llr, *, context: Context) -> tuple[Bits, Llr, Llr]:
        wanted = context.wants("llr"), context.wants("extrinsic")
        attempt = functools.partial(self._attempt, coded, *wanted)
        if not self.early_stop or coded.size > _MOST_REDONE:
            return attempt(None)
        unfinished = lanes.empty((), bool)
        bits, llr, extrinsic = lanes.redo(unfinished, attempt(unfinished), lambda: attempt(None))
        return bits, llr, extrinsic

    def _attempt(
        self, coded: Packed, wants_llr: bool, wants_extrinsic: bool, unfinished: Packed | None
    ) -> tuple[Packed, Packed, Packed]:
        code, shape = required("code", self.code, "LdpcEncoder"), coded.shape
        bits, llr = (lanes.empty(self.shapes(shape)[0], kind) for kind in (np.int8, np.float32))
        extrinsic = lanes.empty(shape)
        abreast, starts, columns, leaves = runs_of(code, 32 // self.word_bits)
        word = np.int16 if self.word_bits == 16 else np.float32
        most_checks = int(np.bincount(code.checks[1]).max())  # of one bit
        decode(
            coded.reshape(-1, code.n),
            partition(code.n, shape[-1:] if shape[-1] == code.n else shape),
            starts,
            columns,
            leaves,
            code.message_places,
            lanes.empty((2, code.length + abreast), word),
            lanes.empty((starts[-1, MESSAGE], abreast), word),
            lanes.empty(leaves.shape, word),
            lanes.empty((3, np.diff(code.checks[0]).max(), abreast), word),
            np.empty(len(starts), np.int32),
            bits.reshape(-1, code.k),
            llr.reshape(-1, code.k) if wants_llr else None,
            extrinsic.reshape(-1, code.n) if wants_extrinsic else None,
            unfinished,
            int(self.iterations),
            float(self.scale),
            # So small that no belief can overflow its 16 bits.
            min(LARGEST_INPUT, (2**15 - 1 - LARGEST_INPUT) // most_checks),
            abreast=abreast,
            sum_product=choice("algorithm", self.algorithm, ALGORITHMS) == "spa",
            early_stop=bool(self.early_stop),
        )
        return bits, llr, extrinsic
