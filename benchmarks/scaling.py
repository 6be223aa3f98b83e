"""How time and memory grow with the work, and speed with the workers: scaling.py

Each size runs in a process of its own, so that its peak memory is its own.
"""

import multiprocessing
import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor

from harqflow.blocks import Interleaver
from harqflow.flowgraphs import mimo, siso
from harqflow.runtime import Flowgraph, simulate


def padded(extra: int) -> Flowgraph:
    """`siso`, whose 13 blocks are joined by compiled ones that copy the LLRs."""
    graph = siso()
    for _ in range(extra):
        graph = graph.insert("decoder.coded", Interleaver("identity"))
    return graph


SIZES: dict[str, tuple[Callable[[], Flowgraph], int]] = {
    "`siso`": (siso, 1_000_000),
    "10 times the frames": (siso, 10_000_000),
    "10 times the length": (lambda: siso(uses=1000), 100_000),
    "16 times the states": (lambda: siso(code="133,171"), 500_000),
    "10 times the blocks": (lambda: padded(117), 100_000),
    "`mimo`": (mimo, 100_000),
    "`mimo`, 10 times the length": (lambda: mimo(uses=320), 10_000),
}


def measure(name: str) -> tuple[float, float]:
    build, frames = SIZES[name]
    graph = build()
    simulate(graph, 10, frames=100, workers=1)
    start = time.process_time()
    simulate(graph, 10, frames=frames, workers=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return (time.process_time() - start) / frames * 1e6, peak / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def wall_seconds(graph: Flowgraph, snr_db: float, frames: int, workers: int) -> float:
    """With the time that a worker takes to start."""
    start = time.perf_counter()
    simulate(graph, snr_db, frames=frames, workers=workers)
    return time.perf_counter() - start


def main() -> None:
    print("| at 10 dB | CPU µs a frame | peak MB |\n|---|--:|--:|")
    for name in SIZES:
        for _ in range(2):  # the first may compile
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                microseconds, megabytes = pool.submit(measure, name).result()
        print(f"| {name} | {microseconds:.1f} | {megabytes:.0f} |", flush=True)

    print("\n| link | frames | two workers over one, in three turns |\n|---|--:|---|")
    for link, snr_db, frames in ((siso, 10, 40_000_000), (mimo, 12, 5_000_000)):
        turns = [[wall_seconds(link(), snr_db, frames, n) for n in (1, 2)] for _ in range(3)]
        ratios = ", ".join(f"{one / two:.2f}" for one, two in turns)
        print(f"| `{link.__name__}` | {frames:,} | {ratios} |", flush=True)


if __name__ == "__main__":
    main()
