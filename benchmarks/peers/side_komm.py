"""komm's Viterbi decoder, and its BCJR decoder, which is always exact."""

from collections.abc import Iterator
from functools import partial
from importlib import metadata

import komm
import numpy as np
from case import Case
from timing import Method


def version() -> str:
    return f"komm {metadata.version('komm')}"


def methods(case: Case) -> Iterator[Method]:
    if case.kind == "viterbi":
        decoder = komm.ViterbiDecoder(_code(case), input_type="soft")
    elif case.kind == "bcjr" and case.settings["exact"]:
        decoder = komm.BCJRDecoder(_code(case), output_type="soft")
    else:
        return
    llr = case.arrays["llr"].astype(np.float64)
    yield Method("komm", lambda frames: partial(decoder.decode, llr[frames]))


def _code(case: Case) -> komm.TerminatedConvolutionalCode:
    memory = case.settings["memory"]
    # komm puts the newest input on the lowest bit.
    mirrored = [int(f"{each:0{memory + 1}b}"[::-1], 2) for each in case.settings["generators"]]
    code = komm.ConvolutionalCode([mirrored])
    return komm.TerminatedConvolutionalCode(code, case.settings["steps"] - memory)
