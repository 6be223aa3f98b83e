"""Prints the tables of docs/benchmarks.md: python benchmarks/speed.py [PART]...

It needs g++ for the fused baseline, and git for the first release. The sides of each ratio take
turns, since a machine's speed drifts, and each figure is the median over the turns.
"""

import contextlib
import json
import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from statistics import median
from typing import Any

from fused import fused
from workloads import ldpc

from harqflow.runtime import compare

HERE, FIRST_RELEASE, TURNS = Path(__file__).resolve().parent, "517bb85", 5
Case = tuple[str, dict[str, Any], float, int]  # the link, its settings, the SNR and the frames
Side = Callable[..., dict[str, Any]]
SISO: Case = ("siso", {}, 10, 2_000_000)
MIMO: Case = ("mimo", {}, 12, 250_000)
BESIDE_FUSED: list[Case] = [
    SISO,
    MIMO,
    ("mimo", {"rounds": 4, "check": "minllr", "beta": 32}, 9, 40_000),
    ("mimo", {"detector": "exact"}, 12, 12_000),
    ("siso", {"code": "133,171", "uses": 1000}, 10, 25_000),
]
BESIDE_RELEASE: list[Case] = [
    ("siso", {}, 10, 1_000_000),
    ("mimo", {}, 12, 100_000),
    ("siso", {"rounds": 4, "modulation": "16qam", "check": "crc"}, 8, 15_000),
    ("siso", {"combining": "chase", "check": "distance"}, 5, 200_000),
    ("mimo", {"tx": 4, "rx": 4, "rotation": "identity", "detector": "mmse"}, 10, 5_000),
    ("nr", {}, 5, 5_000),
    ("outage", {}, 5, 1_500_000),
]


@contextlib.contextmanager
def side(environment: dict[str, str] | None = None) -> Iterator[Side]:
    """A process that measures cases."""
    pipes: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "text": True}
    command = [sys.executable, HERE / "workloads.py"]
    with subprocess.Popen(command, env=os.environ | (environment or {}), **pipes) as process:

        def measure(case: Case, more: dict[str, Any] | None = None, **options: Any) -> Any:
            link, settings, snr_db, frames = case
            asked = {"link": link, "settings": settings | (more or {}), "snr_db": snr_db}
            print(json.dumps(asked | {"frames": frames} | options), file=process.stdin, flush=True)
            return json.loads(process.stdout.readline())

        yield measure


@contextlib.contextmanager
def released() -> Iterator[dict[str, str]]:
    """The environment in which the first release is imported in place of this one."""
    with tempfile.TemporaryDirectory() as folder:
        home = Path(folder, "harqflow")
        home.mkdir()
        files = subprocess.check_output(["git", "archive", FIRST_RELEASE], cwd=HERE.parent)
        subprocess.run(["tar", "x"], input=files, cwd=home, check=True)
        (home / "__init__.py").touch()
        yield {"PYTHONPATH": folder}


def table(*headings: str) -> None:
    print(f"\n| {' | '.join(headings)} |\n|---|{'--:|' * (len(headings) - 1)}")


def row(case: Case | str, *cells: str) -> None:
    if not isinstance(case, str):
        words = [f"`{case[0]}`", *(f"{name}={value}" for name, value in case[1].items())]
        case = f"{' '.join(words)}, {case[2]} dB"
    print(f"| {' | '.join([case, *cells])} |", flush=True)


def ratio(pairs: list[tuple[float, float]]) -> str:
    ratios = sorted(above / below for above, below in pairs)
    return f"{median(ratios):.2f} ({ratios[0]:.2f} to {ratios[-1]:.2f})"


def beside_fused() -> None:
    table("link", "our frames a second", "our speed over fused C++", "where our time goes")
    with side() as ours:
        for case in BESIDE_FUSED:
            turns = [(fused(*case)["cpu_seconds"], ours(case)) for _ in range(TURNS)]
            last, speed = turns[-1][1], case[3] / median(own["cpu"] for _, own in turns)
            shares = [f"{name} {each / last['cpu']:.0%}" for name, each in last["profile"].items()]
            row(
                case,
                f"{speed:,.0f}",
                ratio([(c, own["cpu"]) for c, own in turns]),
                ", ".join(shares[:3]),
            )


def beside_release() -> None:
    table("link", "our speed over the first release's", "frame errors, then and now")
    with released() as environment, side(environment) as old, side() as new:
        for case in BESIDE_RELEASE:
            turns = [(old(case), new(case)) for _ in range(3)]
            errors = " and ".join(f"{each['errors']:,}" for each in turns[0])
            row(case, ratio([(then["cpu"], now["cpu"]) for then, now in turns]), errors)


def changes() -> None:
    clipping = "time with a clipping NumPy block, over without"
    table("link", clipping, "of which, the call itself", "time at batch 256, over default")
    with side() as ours:
        for case in (SISO, MIMO):
            turns = []
            for _ in range(TURNS):
                plain, clipped = ours(case)["cpu"], ours(case, {"clipped": True})
                small = ours(case, batch=256)["cpu"]
                turns.append((plain, clipped["cpu"], clipped["profile"]["clip"], small))
            row(case, *(ratio([(turn[n], turn[0]) for turn in turns]) for n in (1, 2, 3)))


def workers() -> None:
    table("link", "seconds on one worker", "two workers' speed over one's")
    with side() as ours:
        for case in (SISO, MIMO):
            frames = int(case[3] * 3 / ours(case)["wall"])
            turns = [
                tuple(ours(case, frames=frames, workers=n)["wall"] for n in (1, 2))
                for _ in range(TURNS)
            ]
            row(case, f"{median(one for one, _ in turns):.1f}", ratio(turns))


def ldpc_decoder() -> None:
    table("decoder", "Mbit/s in float", "in 16 bits", "16 bits over the first release's float")
    fixed = {"word_bits": 16}
    cases: dict[str, Case] = {
        "10 iterations, no early stop": (
            "ldpc",
            {"iterations": 10, "early_stop": False},
            -1.5,
            10_000,
        ),
        "up to 20, where a quarter of the frames fail": ("ldpc", {}, -1.75, 10_000),
    }
    with released() as environment, side(environment) as old, side() as new:
        for title, case in cases.items():
            turns = [
                [each["profile"]["decoder"] for each in (old(case), new(case), new(case, fixed))]
                for _ in range(TURNS)
            ]
            speeds = (
                f"{1024e-6 * case[3] / median(turn[n] for turn in turns):.0f}" for n in (1, 2)
            )
            row(title, *speeds, ratio([(then, now) for then, _, now in turns]))
    curves = compare(
        {"float": ldpc(), "fixed": ldpc(**fixed)}, [-1.7, -1.5, -1.3, -1.1], frames=20_000
    )
    print(f"\nAt 1% errors, 16 bits gain {curves.gain_db(0.01)['fixed']:+.3f} dB on float.")


def growth() -> None:
    table("work", "CPU µs a frame", "peak MB")
    cases: dict[str, Case] = {
        "`siso`": ("siso", {}, 10, 1_000_000),
        "10 times the frames": ("siso", {}, 10, 10_000_000),
        "10 times the length": ("siso", {"uses": 1000}, 10, 100_000),
        "`mimo`": ("mimo", {}, 10, 100_000),
        "`mimo`, 10 times the frames": ("mimo", {}, 10, 1_000_000),
        "`mimo`, 10 times the length": ("mimo", {"uses": 320}, 10, 10_000),
    }
    for title, case in cases.items():
        with side() as ours:  # a process of its own, so that the peak is its own
            found = ours(case)
        row(title, f"{found['cpu'] / case[3] * 1e6:.2f}", f"{found['peak_mb']:.0f}")


def waiting() -> None:
    table("seconds for a whole command", "now", "the first release")
    commands = {
        "the very first run, which compiles": "run mimo --snr 10 --frames 1000",
        "the same again": "run mimo --snr 10 --frames 1000",
        "help": "--help",
        "the demo": "run mimo",
        "5e-39 to ±25%": "run mimo --set rounds=4 --snr 30 --rare --precision 0.25",
    }
    with released() as old, tempfile.TemporaryDirectory() as folder:

        def seconds(words: str, environment: dict[str, str]) -> float:
            command = [sys.executable, "-m", "harqflow.flowgraphs.cli", *words.split()]
            caches = {"NUMBA_CACHE_DIR": folder, "PYTHONDONTWRITEBYTECODE": ""}  # as when installed
            own, start = os.environ | environment | caches, time.perf_counter()
            subprocess.run(command, cwd=folder, env=own, capture_output=True, check=True)
            return time.perf_counter() - start

        for index, (title, words) in enumerate(commands.items()):
            turns = [
                (seconds(words, {}), seconds(words, old)) for _ in range(TURNS if index else 1)
            ]
            row(
                f"{title}: `harqflow {words}`",
                *(f"{median(each):.2f}" for each in zip(*turns, strict=True)),
            )


PARTS = {
    each.__name__: each
    for each in (beside_fused, beside_release, changes, workers, ldpc_decoder, growth, waiting)
}

if __name__ == "__main__":
    for name in sys.argv[1:] or PARTS:
        PARTS[name]()
