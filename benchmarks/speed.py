"""Frames per CPU second on one core, through the real scheduler: speed.py [FOLDER]

FOLDER holds the hand-fused C++ baseline, as `peers.py` with a function `fused`. Without it, only
our own figures are shown. The two sides take 15 turns each, and every figure is a median.
"""

import math
import runpy
import sys
import time
from pathlib import Path
from statistics import median
from typing import Any

from harqflow import flowgraphs
from harqflow.runtime import simulate

CASES: list[tuple[str, dict[str, Any], float, int]] = [
    ("siso", {}, 10, 1_000_000),
    ("mimo", {}, 12, 100_000),
    ("mimo", {"rounds": 4, "check": "minllr", "beta": 32}, 9, 20_000),
    ("mimo", {"detector": "exact"}, 12, 8_000),
    ("siso", {"code": "133,171", "uses": 1000}, 10, 16_000),
]


def main(folder: str | None) -> None:
    fused = runpy.run_path(str(Path(folder) / "peers.py"))["fused"] if folder else None
    print(
        "| link | dB | ours | fused C++ | ratio | mean rounds, ours / fused | where our time goes |"
    )
    print("|---|--:|--:|--:|--:|---|---|")
    for link, settings, snr_db, frames in CASES:
        graph = getattr(flowgraphs, link)(**settings)
        simulate(graph, snr_db, frames=2000, workers=1)
        ours, theirs, other = [], [], {"mean_rounds": math.nan, "cpu_seconds": math.nan}
        for _ in range(15):
            start = time.process_time()
            results = simulate(graph, snr_db, frames=frames, workers=1)
            seconds = time.process_time() - start
            other = fused(link, settings, snr_db, frames) if fused else other
            ours.append(frames / seconds)
            theirs.append(frames / other["cpu_seconds"])
        # Turn by turn, since the machine's speed drifts.
        ratio = median(own / baseline for own, baseline in zip(ours, theirs, strict=True))
        profile = results.profile()
        shares = [f"{name} {each / seconds:.0%}" for name, each in list(profile.items())[:4]]
        shares.append(f"between blocks {1 - sum(profile.values()) / seconds:.0%}")
        title = " ".join([f"`{link}`", *(f"{name}={value}" for name, value in settings.items())])
        rounds = f"{results[0].mean_rounds:.3f} / {other['mean_rounds']:.3f}"
        speeds = [f"{median(each):,.0f}" for each in (ours, theirs)]
        cells = title, snr_db, *speeds, f"{ratio:.2f}", rounds
        print("| " + " | ".join([*map(str, cells), ", ".join(shares)]) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
