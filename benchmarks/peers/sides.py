"""Finds an interpreter for each side, and runs its worker there."""

import json
import os
import subprocess
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np
from timing import Measurement


class Side(NamedTuple):
    name: str
    module: str
    packages: tuple[str, ...]


class Findings(NamedTuple):
    version: str
    by_case: dict[int, list[Measurement]]


OURS = Side("harqflow", "side_harqflow", ("harqflow",))
PEERS = (
    Side("Sionna", "side_sionna", ("sionna", "torch")),
    Side("komm", "side_komm", ("komm",)),
    Side("GNU Radio", "side_gnuradio", ("gnuradio",)),
)

_ONE_THREAD = {f"{name}_NUM_THREADS": "1" for name in ("OMP", "MKL", "OPENBLAS", "NUMBA")}
# harqflow stops glibc from handing its arrays back to the system after every batch. Without the
# same favour, the peers would be charged for page faults that we do not pay.
_KEEP_MEMORY = {"MALLOC_MMAP_THRESHOLD_": str(2**25), "MALLOC_TRIM_THRESHOLD_": str(2**30)}


def find_interpreter(side: Side, candidates: list[str]) -> str | None:
    probe = "import importlib.util as u, sys; sys.exit(not all(map(u.find_spec, sys.argv[1:])))"
    for python in candidates:
        command = [python, "-c", probe, *side.packages]
        if subprocess.run(command, cwd=Path(__file__).parent, capture_output=True).returncode == 0:
            return python
    return None


def run(side: Side, python: str, folder: Path, quick: bool) -> Findings | None:
    """None if the worker failed; it has then said why on standard error."""
    worker = Path(__file__).with_name("worker.py")
    command = [python, str(worker), side.module, str(folder), "quick" if quick else "full"]
    environment = os.environ | _ONE_THREAD | ({} if side == OURS else _KEEP_MEMORY)
    # Whatever a peer prints goes to standard error, clear of the table.
    if subprocess.run(command, env=environment, stdout=2).returncode:
        return None
    summary, by_case = json.loads((folder / f"{side.module}.json").read_text()), defaultdict(list)
    for number, record in enumerate(summary["records"]):
        index, output = record.pop("case"), np.load(folder / f"{side.module}{number}.npy")
        by_case[index].append(Measurement(**record, output=output))
    return Findings(summary["version"], by_case)
