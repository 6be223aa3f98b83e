"""Our side: each block called alone on ordinary arrays, and as a flowgraph calls it."""

import itertools
from collections.abc import Callable, Iterator
from importlib import metadata
from typing import Any

import numpy as np
from case import Array, Case
from timing import Call, Method

from harqflow import blocks
from harqflow.flowgraphs import mimo
from harqflow.runtime import Block, Context, lanes, simulate

Caller = Callable[..., Any]


def version() -> str:
    return f"harqflow {metadata.version('harqflow')} (numba {metadata.version('numba')})"


def methods(case: Case) -> Iterator[Method]:
    if case.kind == "link":
        yield _link(case)
        return
    chain, names = _CHAINS[case.kind]
    work, inputs = chain(case), [case.arrays[name] for name in names]

    def alone(frames: slice) -> Call:
        arrays = [array[frames] for array in inputs]
        return lambda: work(_call_alone, *arrays)

    def in_flowgraph(frames: slice) -> Call:
        arrays = [lanes.pack(array[frames]) for array in inputs]
        return lambda: work(_call_packed, *arrays)

    yield Method("alone", alone)
    yield Method("in a flowgraph", in_flowgraph, _unpack, smallest_batch=lanes.LANES)


def _unpack(packed: Array) -> Array:
    return lanes.unpack(packed, len(packed) * lanes.LANES)


def _call_alone(block: Block, *arrays: Array, **named: Any) -> Any:
    return block(*arrays, **named)


def _call_packed(block: Any, *arrays: Array, **named: Any) -> Any:
    """Between blocks, data stays in the SIMD layout, and this is the scheduler's call."""
    return block.work.lane_work(block, *arrays, **named)


def _viterbi(case: Case) -> Caller:
    decoder = blocks.ViterbiDecoder(case.settings["code"])
    return lambda call, llr: call(decoder, llr)


def _bcjr(case: Case) -> Caller:
    # Both figures include the extrinsic LLRs of the coded bits, which no peer here computes.
    decoder = blocks.BcjrDecoder(case.settings["code"], exact=case.settings["exact"])
    return lambda call, llr: call(decoder, llr, context=Context())[1]


def _detector(case: Case) -> Caller:
    detector = blocks.AppDetector("qpsk")
    return lambda call, y, h, prior: call(detector, y, h, prior)


def _ldpc(case: Case) -> Caller:
    settings = case.settings
    code = blocks.NrCode(settings["base_graph"], settings["lifting"], settings["k"])
    # Sionna's decoder undoes the rate matching itself, and its min-sum is not scaled.
    recovery = blocks.RateMatcher(settings["length"], rv=[0], code=code).recovery((code.n,))
    decoder = blocks.LdpcDecoder(code, "minsum", settings["iterations"], scale=1, early_stop=False)
    return lambda call, llr: call(decoder, call(recovery, llr[:, None]))[1]


_CHAINS = {
    "viterbi": (_viterbi, ["llr"]),
    "bcjr": (_bcjr, ["llr"]),
    "detector": (_detector, ["y", "h", "prior"]),
    "ldpc": (_ldpc, ["llr"]),
}


def _link(case: Case) -> Method:
    graph, seeds = mimo(**case.settings["link"]), itertools.count()

    def run() -> Array:
        # One worker runs in this process, so its CPU time is on our clock.
        options = {"frames": case.frames, "seed": next(seeds), "workers": 1, "progress": False}
        (point,) = simulate(graph, case.settings["snr_db"], **options)
        return np.array([[point.frame_errors, point.frames]])

    return Method("in a flowgraph", lambda _: run, batch=case.frames)
