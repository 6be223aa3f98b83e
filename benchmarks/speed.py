"""Frames per CPU second on one core, through the real scheduler: speed.py [FOLDER]

FOLDER holds the hand-fused C++ baseline, as `peers.py` with a function `fused`. Without it, only
our own figures are shown. Both sides run in turn, and each keeps its best of five.
"""

import runpy
import sys
import time
from pathlib import Path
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
        ours, theirs, other = 0.0, float("nan"), {"mean_rounds": float("nan")}
        for _ in range(5):
            start = time.process_time()
            results = simulate(graph, snr_db, frames=frames, workers=1)
            seconds = time.process_time() - start
            ours = max(ours, frames / seconds)
            if fused:
                other = fused(link, settings, snr_db, frames)
                theirs = max(frames / other["cpu_seconds"], theirs)
        profile = results.profile()
        shares = [f"{name} {each / seconds:.0%}" for name, each in list(profile.items())[:4]]
        shares.append(f"between blocks {1 - sum(profile.values()) / seconds:.0%}")
        title = " ".join([f"`{link}`", *(f"{name}={value}" for name, value in settings.items())])
        rounds = f"{results[0].mean_rounds:.3f} / {other['mean_rounds']:.3f}"
        cells = title, snr_db, f"{ours:,.0f}", f"{theirs:,.0f}", f"{ours / theirs:.2f}", rounds
        print("| " + " | ".join([*map(str, cells), ", ".join(shares)]) + " |", flush=True)


if __name__ == "__main__":
    main(sys.argv[1] if sys.argv[1:] else None)
