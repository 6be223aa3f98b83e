"""Measures many curves at once, by plain counting where that reaches and by `rare` below it."""

import dataclasses
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any, NamedTuple

from harqflow.runtime import Flowgraph, Point
from harqflow.runtime.montecarlo.api import run_jobs
from harqflow.runtime.montecarlo.planning import Curve, make_jobs
from harqflow.runtime.montecarlo.stopping import StopRule

Request = Mapping[str, tuple[Flowgraph, Iterable[float]]]  # by label: a graph, and its ρ in dB


class Measured(NamedTuple):
    counted: list[Point]  # plain Monte Carlo at every SNR, which is best for the rounds
    errors: list[Point]  # down to the floor, with `rare` where few errors were counted


@dataclasses.dataclass
class Bench:
    store: Path
    quick: bool
    workers: int | None
    scheduler: Any

    def curves(self, request: Request, floor: float) -> dict[str, Measured]:
        frames, enough = (4000, 10) if self.quick else (20_000, 400)
        counted = self.points(request, StopRule(frames, None, None, None), rare=False)
        errors = {
            label: [p for p in curve if p.frame_errors >= enough]
            for label, curve in counted.items()
        }
        sparse = {
            label: [p for p in curve if p.frame_errors < enough] for label, curve in counted.items()
        }
        # One more point of each curve at a time, until the curve has passed the floor.
        while not self.quick and (
            wave := {
                label: (request[label][0], [waiting.pop(0).snr_db])
                for label, waiting in sparse.items()
                if waiting and min([1.0, *(point.fer for point in errors[label])]) > floor
            }
        ):
            for label, points in self.rare(wave).items():
                errors[label] = sorted(errors[label] + points, key=lambda point: point.snr_db)
        return {label: Measured(counted[label], errors[label]) for label in request}

    def rare(
        self, request: Request, frames: int = 400_000, precision: float = 0.12
    ) -> dict[str, list[Point]]:
        if self.quick:
            frames, precision = 20_000, 0.3
        return self.points(request, StopRule(frames, None, precision, None), rare=True)

    def points(self, request: Request, rule: StopRule, rare: bool) -> dict[str, list[Point]]:
        jobs = []
        for label, (graph, snrs_db) in request.items():
            curve, points = Curve(label, graph, {}), list(map(float, snrs_db))
            jobs += make_jobs([curve], "snr_db", points, rule, 0, rare, None, keyed=True)
        results = run_jobs(jobs, self.workers, self.scheduler, self.store, None)
        if results.interrupted:
            raise KeyboardInterrupt
        return {label: results.curve(label) for label in request}
