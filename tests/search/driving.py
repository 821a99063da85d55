"""Run a search by hand, with no runtime."""

import numpy as np

from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO


def new_search(space, budget, *, seed=0, width=1, constraint=None, settings=None, **options):
    space = Space.parse(space, constraint)
    return Search(space, settings or CGLO(), seed=seed, width=width, budget=budget, **options)


def outcome(search, job, simulator):
    if isinstance(job, Fit):
        return job.run()
    x = search.space.decode(job.unit)
    values = [simulator(x, np.random.default_rng([search.seed, 7, s])) for s in job.streams]
    return np.array(values, dtype=float).reshape(job.count, -1)


def drive(search, simulator, tells=None):
    """Tell the oldest job until the end, or `tells` times. Returns the jobs told."""
    told = []
    if not search.pending:
        search.ask()
    while not search.done and len(told) != tells:
        job = next(iter(search.pending.values()))
        search.tell(job.id, outcome(search, job, simulator))
        search.ask()
        told.append(job)
    return told


def replications(jobs):
    return [job for job in jobs if not isinstance(job, Fit)]


def trace(jobs):
    return [(job.id, job.unit.tobytes(), job.streams.tobytes()) for job in replications(jobs)]


def own_noise(x, rng):
    """A standard normal draw that differs from point to point, even on one stream."""
    point = np.frombuffer(np.asarray(x, dtype=float).tobytes(), dtype=np.uint32)
    return np.random.default_rng([rng.integers(2**32), *point]).normal()


def answer_of(search):
    return search.space.decode(search.answer().unit)
