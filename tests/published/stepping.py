"""Driving a search by hand, one job at a time."""

import numpy as np

from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit, Replicate
from cglo_dist.search.loop import Search

SQUARE = [(0.0, 1.0), (0.0, 1.0)]


def bowl(x, rng):
    return 10 * ((x[0] - 0.7) ** 2 + (x[1] - 0.25) ** 2) + 0.3 * rng.normal()


def ripples(x, rng):
    return np.sin(12 * x[0]) + np.cos(9 * x[1]) + 0.5 * rng.normal()


def start(settings, space=SQUARE, *, budget=600, width=1, seed=0, constraint=None, **more):
    search = Search(
        Space.parse(space, constraint), settings, seed=seed, width=width, budget=budget, **more
    )
    search.ask()
    return search


def steps(search, simulator):
    """Yield the oldest job just before it is run, until the search is done."""
    while search.pending:
        job = next(iter(search.pending.values()))
        yield job
        if isinstance(job, Fit):
            search.tell(job.id, job.run())
        else:
            x, rng = (
                search.space.decode(job.unit),
                np.random.default_rng([search.seed, job.streams[0]]),
            )
            search.tell(job.id, np.array([simulator(x, rng) for _ in job.streams]))
        search.ask()


def finish(search, simulator):
    """Run to the end, and return the replication jobs."""
    return [job for job in steps(search, simulator) if isinstance(job, Replicate)]


def until(search, simulator, purpose, number=1):
    """Run until that job is the oldest under way, and return it."""
    jobs = (job for job in steps(search, simulator) if getattr(job, "purpose", "") == purpose)
    return next(job for count, job in enumerate(jobs, 1) if count == number)


def answer_of(search):
    return search.space.decode(search.answer().unit)
