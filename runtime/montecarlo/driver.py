"""Hands pieces of work to the workers until every point has met its rule."""

from collections.abc import Callable
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from typing import Any

from ..errors import BlockError
from .experiment import Experiment, Piece
from .job import Job
from .law import Law
from .pilot import fit_law
from .store import Store
from .workers import Workers

_QUEUED = 2  # tasks for each helper, so that it has the next at hand


def drive(
    jobs: list[Job], workers: Workers, store: Store | None, report: Callable[[Job], None]
) -> None:
    if store:
        for job in jobs:
            store.open_point(job.key, job.about)
            job.law = store.law(job.key)
            job.resume(store.pieces(job.key))
            report(job)
    running: dict[Future[Any], Job] = {}
    experiments = list(dict.fromkeys(job.experiment for job in jobs))

    def accept(job: Job, result: Piece | Law) -> None:
        if isinstance(result, Law):
            job.law, job.piloting = store.add_law(job.key, result) if store else result, False
            return
        if store:
            store.add_piece(job.key, result)
        job.accept(result, workers.helpers + workers.works_here)
        report(job)

    try:
        while jobs := [job for job in jobs if not job.stopped_by]:
            while len(running) < _QUEUED * workers.helpers and (chosen := _next_job(jobs)):
                running[workers.submit(*_task(chosen))] = chosen
            here = _next_job(jobs) if workers.works_here else None
            if here:
                task, *arguments = _task(here)
                accept(here, task(*arguments))
                if left := [job for job in jobs if not job.stopped_by][:1]:
                    workers.prepare(experiments, left[0].experiment, left[0].snrs_db)
            for future in wait(running, 0 if here else 0.5, FIRST_COMPLETED).done:
                job = running.pop(future)
                if not job.stopped_by:
                    accept(job, future.result())
    except (BrokenExecutor, CancelledError) as error:
        raise BlockError(
            f"the workers were lost ({type(error).__name__}): one may have run out of memory or "
            "been killed. With a store, a rerun goes on from here"
        ) from error


def _next_job(jobs: list[Job]) -> Job | None:
    candidates = (job for speculate in (False, True) for job in jobs if job.has_work(speculate))
    return next(candidates, None)


def _task(job: Job) -> tuple[Any, ...]:
    if job.rare and job.law is None:
        job.piloting = True
        return fit_law, job.experiment, job.snrs_db
    return Experiment.count, job.experiment, job.snrs_db, job.law, *job.next_range()
