"""One run on the testbed, by our search or by a peer."""

from collections.abc import Callable
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.problem.space import Space
from cglo_dist.search.jobs import Fit
from cglo_dist.search.loop import Search
from cglo_dist.search.settings import CGLO, Settings
from cglo_dist.simulation.simulator import generator
from testbed.cells import Cell
from testbed.instances import Instance
from testbed.peers import PEERS, Simulation

NO_ANSWER = 2.0  # the regret of a run in which every replication failed


def finished_search(
    space: Space, outputs: Callable[[Any, list[int]], Array], settings: Settings, **arguments: Any
) -> Search:
    """A search that was told its results in order as a study tells it, but with no journal.

    `outputs` simulates a point once on each of some streams.
    """
    search = Search(space, settings, **arguments)
    search.ask()
    while not search.done:
        job = next(iter(search.pending.values()))
        if isinstance(job, Fit):
            search.tell(job.id, job.run())
        else:
            search.tell(job.id, outputs(space.decode(job.unit), job.streams.tolist()))
        search.ask()
    return search


def solve(problem: Instance, cell: Cell, seed: int) -> float:
    """The regret of the default method's answer."""

    def outputs(x: Any, streams: list[int]) -> Array:
        return problem.outputs(x, [generator(seed, stream) for stream in streams])

    space = Space.parse(problem.space)
    sizes = {"width": cell.width, "budget": cell.budget}
    search = finished_search(space, outputs, CGLO(), seed=seed, limits=problem.limits, **sizes)
    answer = search.answer()
    return NO_ANSWER if answer is None else float(problem.regret(space.decode(answer.unit)))


def solve_with_peer(peer: str, problem: Instance, cell: Cell, seed: int) -> float:
    simulation = Simulation(problem, cell.budget, seed, cell.width)
    return problem.regret(np.asarray(PEERS[peer](simulation, seed)))
