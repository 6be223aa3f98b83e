"""GNU Radio's two Viterbi decoders, each between a vector source and a null sink.

Its scheduler gives every block a thread. Only one of them decodes, but the clock adds up all,
so the times include the source's copying.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np
from case import Array, Case
from gnuradio import blocks, digital, fec, gr, trellis
from timing import Method

LEVELS_PER_LLR = 12


def version() -> str:
    return f"GNU Radio {gr.version()}"


def methods(case: Case) -> Iterator[Method]:
    if case.kind == "viterbi":
        # The SIMD decoder is written for 64 states and rate 1/2 alone.
        yield _eight_bit(case) if case.settings["memory"] == 6 else _floating(case)


def _floating(case: Case) -> Method:
    machine, steps = trellis.fsm(1, 2, case.settings["generators"]), case.settings["steps"]
    # The nearest of these four points to a pair of LLRs is the likeliest pair of bits.
    points = [1, 1, 1, -1, -1, 1, -1, -1]
    decoder = trellis.viterbi_combined_fb(
        machine, steps, 0, 0, 2, points, digital.TRELLIS_EUCLIDEAN
    )
    source = blocks.vector_source_f(case.arrays["llr"].ravel().tolist())
    name = "GNU Radio `trellis.viterbi_combined_fb`"
    return _method(name, case, source, decoder)


def _eight_bit(case: Case) -> Method:
    # This decoder puts the newest input on the lowest bit, and takes 255 for a certain 1.
    mirrored = [int(f"{each:07b}"[::-1], 2) for each in case.settings["generators"]]
    levels = np.clip(np.rint(127.5 - LEVELS_PER_LLR * case.arrays["llr"]), 0, 255).astype(np.uint8)
    length = case.arrays["sent"].shape[1]
    kernel = fec.cc_decoder.make(length, 7, 2, mirrored, 0, 0, fec.CC_TERMINATED, False)
    decoder = fec.decoder(kernel, gr.sizeof_char, gr.sizeof_char)
    source = blocks.vector_source_b(levels.ravel().tolist())
    name = "GNU Radio `fec.cc_decoder`, 8-bit"
    return _method(name, case, source, decoder, "quantised")


def _method(name: str, case: Case, source: Any, decoder: Any, check: str = "same") -> Method:
    """All frames go through in one run; the scheduler picks its own batches."""
    graph, discarding, keeping = gr.top_block(), blocks.null_sink(1), blocks.vector_sink_b()
    graph.connect(source, decoder, discarding)

    def run() -> None:
        source.rewind()
        graph.run()

    def read(_: None) -> Array:
        # A vector sink would add a tenth to the time, so the bits come from a run of their own.
        graph.disconnect(decoder, discarding)
        graph.connect(decoder, keeping)
        run()
        graph.disconnect(decoder, keeping)
        graph.connect(decoder, discarding)
        bits = np.array(keeping.data(), np.int8).reshape(case.frames, -1)
        return bits[:, : case.arrays["sent"].shape[1]]

    return Method(name, lambda _: run, read, check, batch=case.frames)
