"""Times each workload that it reads from its input, as a line of JSON.

It uses only what the first release had, unless a workload asks for more. So speed.py can run it
against either version.
"""

import json
import resource
import sys
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np

from harqflow import blocks
from harqflow.flowgraphs import mimo, nr, outage, siso
from harqflow.runtime import Block, Flowgraph, Llr, simulate


class Clip(Block):
    def work(self, llr: Llr) -> Llr:
        return np.clip(llr, -1e4, 1e4)  # so wide that the frames meet the same fates


def ldpc(**decoder: Any) -> Flowgraph:
    """Base graph 2, 1,024 bits in 2,048, BPSK without fading."""
    link = Flowgraph(
        source=blocks.RandomSource(1024),
        encoder=blocks.LdpcEncoder(blocks.NrCode(2, 104, k=1024)),
        matcher=blocks.RateMatcher(2048, rv=[0]),
        mapper=blocks.Mapper("bpsk"),
        channel=blocks.FadingChannel(fading="none"),
        detector=blocks.AppDetector(),
        recovery=blocks.RateRecovery(),
        decoder=blocks.LdpcDecoder(**decoder),
        sink=blocks.ErrorCounter(),
    )
    link.connect(*link.blocks)
    return link.connect("channel.h", "detector.h").connect("source", "sink.sent")


def built(link: str, settings: dict[str, Any]) -> Flowgraph:
    builders: dict[str, Callable[..., Flowgraph]] = {
        each.__name__: each for each in (siso, mimo, nr, outage, ldpc)
    }
    clipped = settings.pop("clipped", False)
    graph = builders[link](**settings)
    return graph.insert("detector.llr", Clip()) if clipped else graph


def peak_mb() -> float:
    """On Linux, `getrusage` would count the peak of the parent too."""
    if sys.platform == "linux":
        return int(Path("/proc/self/status").read_text().split("VmHWM:")[1].split()[0]) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def measure(link: str, settings: dict[str, Any], snr_db: float, **options: Any) -> dict[str, Any]:
    graph = built(link, settings)
    simulate(graph, snr_db, frames=64, workers=1)  # compiles
    wall, cpu = time.perf_counter(), time.process_time()
    results = simulate(graph, snr_db, **{"workers": 1} | options)
    return {
        "wall": time.perf_counter() - wall,
        "cpu": time.process_time() - cpu,
        "profile": results.profile(),
        "errors": results[0].frame_errors,
        "peak_mb": peak_mb(),
    }


if __name__ == "__main__":
    for line in sys.stdin:
        print(json.dumps(measure(**json.loads(line))), flush=True)
