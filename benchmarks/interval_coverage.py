"""How often the 95% intervals cover the truth: interval_coverage.py [plain] [rare] [trap]"""

import math
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from typing import Any

from scipy import integrate

from harqflow.flowgraphs import outage, siso
from harqflow.runtime import Flowgraph, Point, simulate


def trial(
    build: Callable[[], Flowgraph], snr_db: float, options: dict[str, Any], seed: int
) -> Point:
    point: Point = simulate(build(), snr_db, seed=seed, workers=1, **options)[0]
    return point


def report(
    title: str,
    build: Callable[[], Flowgraph],
    snr_db: float,
    truth: float,
    seeds: int,
    **options: Any,
) -> None:
    with ProcessPoolExecutor() as pool:
        points = list(
            pool.map(partial(trial, build, snr_db, options), range(1, seeds + 1), chunksize=5)
        )
    misses = [point for point in points if not point.fer_low <= truth <= point.fer_high]
    line = f"{title}, {options}: {1 - len(misses) / seeds:.1%} of {seeds} cover {truth:.4g}"
    if options.get("rare"):
        sure = [point.fer / truth for point in points if point.resolved]
        line += f"; {len(sure)} are resolved"
        line += f", at {min(sure):.2f} to {max(sure):.2f} of it" if sure else ""
    print(line, flush=True)


def long_run(build: Callable[[], Flowgraph], snr_db: float, precision: float) -> float:
    """The truth where there is no closed form: a far longer run, on a seed of its own."""
    return float(simulate(build(), snr_db, rare=True, precision=precision, frames=1e8)[0].fer)


def two_round_outage(snr_db: float) -> float:
    """P((1 + a)·(1 + b) < 2) for exponential a and b of mean ρ."""
    rho = 10 ** (snr_db / 10)
    return float(
        integrate.quad(
            lambda a: -math.exp(-a / rho) / rho * math.expm1((a - 1) / (1 + a) / rho),
            0,
            1,
            epsabs=0,
        )[0]
    )


def main(parts: list[str]) -> None:
    if "plain" in parts:
        for rule in ({"frames": 2000}, {"errors": 20}, {"precision": 0.3}, {"seconds": 0.02}):
            report("outage at 10 dB", outage, 10, two_round_outage(10), 1000, **rule)
    if "rare" in parts:
        report("outage at 40 dB", outage, 40, two_round_outage(40), 200, rare=True)
        report("siso at 40 dB", siso, 40, long_run(siso, 40, 0.01), 200, rare=True)
    if "trap" in parts:
        trap = partial(siso, rounds=4, check="distance")
        report(
            "the distance check at 40 dB",
            trap,
            40,
            long_run(trap, 40, 0.05),
            100,
            rare=True,
            frames=20_000,
        )


if __name__ == "__main__":
    main(sys.argv[1:] or ["plain", "rare", "trap"])
