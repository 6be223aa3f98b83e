"""Wall-clock seconds of whole commands: waiting.py [start] [rare] [quick] [paper]"""

import os
import subprocess
import sys
import tempfile
import time

PARTS = {
    "start": [
        ("the very first run", "run mimo --snr 10 --frames 1000"),
        ("with warm caches", "run mimo --snr 10 --frames 1000"),
        ("help", "--help"),
        ("the demo", "run mimo"),
    ],
    "rare": [("to ±25%", "run mimo --set rounds=4 --snr 30 --rare --precision 0.25")],
    "quick": [("rough figures", "paper --quick --out quick")],
    "paper": [("smooth figures", "paper --out paper")],
}


def main(parts: list[str]) -> None:
    print("| what | command | seconds |\n|---|---|--:|")
    with tempfile.TemporaryDirectory() as folder:
        environment = os.environ | {"NUMBA_CACHE_DIR": folder}  # empty, so the first run compiles
        for title, words in (row for part in parts for row in PARTS[part]):
            command = [sys.executable, "-m", "harqflow.flowgraphs.cli", *words.split()]
            start = time.perf_counter()
            subprocess.run(command, cwd=folder, env=environment, capture_output=True, check=True)
            print(
                f"| {title} | `harqflow {words}` | {time.perf_counter() - start:.1f} |", flush=True
            )


if __name__ == "__main__":
    main(sys.argv[1:] or list(PARTS))
