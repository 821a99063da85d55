"""`explain`: find a study's replications, spend a budget on more, and read the models."""

import math
import os
from collections.abc import Iterator
from contextlib import closing, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np

from cglo_dist.errors import StudyError
from cglo_dist.explanation.figures import Explanation, amount_of
from cglo_dist.explanation.observations import RERUN, CannotExplain, Observations
from cglo_dist.explanation.probes import BLOCK, next_probes
from cglo_dist.explanation.unstored import journal_folder
from cglo_dist.problem.linear import ConstraintLike
from cglo_dist.problem.space import Space, split_constraint
from cglo_dist.report.live import forgiven
from cglo_dist.result import Result
from cglo_dist.runtime.caller.handle import StudyHandle
from cglo_dist.runtime.caller.same_model import RERUNS, StoredReplication
from cglo_dist.runtime.tasks import Piece
from cglo_dist.search.sizing import MOST_REPLICATIONS
from cglo_dist.session import Session
from cglo_dist.simulation.simulator import SimulatorFunction, check_simulator
from cglo_dist.storage import folder as files
from cglo_dist.storage.journal import Journal, Record
from cglo_dist.storage.reader import read_study
from cglo_dist.storage.records import ask_record
from cglo_dist.study import study_folder, whole_number
from cglo_dist.usercode.fingerprint import running

ROUNDS = 3  # the models are fitted again after each


def explain(
    study: Result | str | os.PathLike[str],
    within: float | str | None = None,
    simulator: SimulatorFunction | None = None,
    budget: int = 0,
    *,
    constraint: ConstraintLike = None,
    workers: int | None = None,
    address: str | None = None,
    progress: bool | None = None,
    accept_changes: bool = False,
) -> Explanation:
    """Say which variables matter around a study's answer, and how far each may move.

    What the data cannot tell has a wide interval. The study's answer never changes.

    Args:
        study: A result, or a study's folder.
        within: How much worse a safe setting may be: an amount of the objective, or a text such as
            "2%". By default it is 2%, or the margin of error of the answer's mean if that is more.
        simulator: The study's own, which a `budget` needs.
        budget: Replications to spend where they sharpen the figures. They are stored with the
            study, and this is the total over all calls, so a call that was interrupted goes on.
        constraint: The study's constraint, if it had a function and `study` is a folder.

    The other arguments are those of `resume`.

    Raises:
        ValueError, TypeError: An argument is wrong, or the study has nothing to explain.
        CgloError: The folder cannot be read, or the replications could not be run.
    """
    budget = whole_number("budget", budget, 0, MOST_REPLICATIONS) or 0
    if budget and simulator is None:
        raise ValueError(f"budget={budget} needs a simulator to spend it on. Give the study's own.")
    if not isinstance(study, Result | str | os.PathLike):
        raise TypeError(f"study must be a Result or the path of a folder, not {study!r}.")
    result = study if isinstance(study, Result) else read_study(study_folder(study)).result
    amount_of(within, result)
    with journal_folder(result) as folder:
        if rule := split_constraint(constraint, result.space.names)[1]:
            result = replace(result, space=Space.parse(result.space, rule))
        if not budget or simulator is None:
            return Explanation(Observations(result, folder), within)
        check_simulator(simulator)
        with _holding(result, folder, simulator, accept_changes) as (entry, observations):
            before = observations.spent
            explanation = Explanation(observations, within)  # shows early whether it can be had
            with closing(Session(workers, address, progress)) as session, running([simulator]):
                explanation = _spend(session, entry, observations, explanation, budget)
            if observations.spent > before and (entry.folder / files.REPORT).exists():
                _renew_report(entry.folder)
            return explanation


@contextmanager
def _holding(
    result: Result, folder: Path | None, simulator: SimulatorFunction, accept_changes: bool
) -> Iterator[tuple[StudyHandle, Observations]]:
    """Be the folder's only writer, with the simulator that made its results."""
    if folder is None:
        raise CannotExplain("New replications need the study's journal. Run the study with out=.")
    with closing(StudyHandle.stored(folder, simulator, None)) as entry:
        observations = Observations(result, folder)
        if observations.folder is None:
            raise StudyError(f"The journal in {folder} is damaged, or is another study's.")
        entry.check_unchanged(None, result.space.constraint, accept_changes)
        yield entry, observations


def _spend(
    session: Session,
    entry: StudyHandle,
    observations: Observations,
    explanation: Explanation,
    budget: int,
) -> Explanation:
    """Finish the probes that an earlier call began, then run new ones in rounds."""
    folder, group = entry.folder / files.PROBES, entry.plan.group
    if budget < group:
        raise ValueError(
            f"budget={budget} is too small: one value of this study takes {group} replications. "
            "Give several times as many."
        )
    if budget - observations.spent < (1 if _pieces(entry, observations) else group):
        return explanation
    spec = session.spec_for_jobs(entry, folder)

    def rerun(sample: StoredReplication) -> float:
        _append(observations, folder, [{"event": RERUN}])
        return session.rerun(spec, sample)

    if budget - observations.spent - len(_pieces(entry, observations)) >= group + RERUNS:
        entry.check_by_rerun(rerun)
    new_notes = (text for text in entry.new_notes if text not in observations.probed.notes)
    _append(observations, folder, [{"event": "note", "text": text} for text in new_notes])
    for rounds in range(ROUNDS + bool(_pieces(entry, observations)), 0, -1):
        if not _pieces(entry, observations) and (values := (budget - observations.spent) // group):
            # Workers that would otherwise idle make a round larger, and the rounds fewer.
            least = max(math.ceil(entry.plan.width / group), BLOCK)
            values = min(max(math.ceil(values / rounds), least), values)
            jobs = next_probes(observations, explanation, values)
            _append(observations, folder, [ask_record(job, new_point=True) for job in jobs])
        if pieces := _pieces(entry, observations)[: budget - observations.spent]:
            session.run_jobs(spec, pieces, folder)
            observations.catch_up()
            explanation = Explanation(observations, explanation.within)
    return explanation


def _pieces(entry: StudyHandle, observations: Observations) -> list[Piece]:
    """One for each replication that has been asked for and has not been run."""
    return [
        Piece(number, offset, entry.plan.x_of(probe.job.unit, stream), [stream])
        for number, probe in observations.probed.open.items()
        for offset in np.flatnonzero(~probe.finished).tolist()
        for stream in [int(probe.job.streams[offset])]
    ]


def _append(observations: Observations, folder: Path, records: list[Record]) -> None:
    with files.writing_to(folder.parent):
        folder.mkdir(exist_ok=True)
        with closing(Journal(folder)) as journal:
            journal.cut(observations.probed.position)
            for record in records:
                journal.append(record)
            journal.flush(sync=True)
    observations.catch_up()


def _renew_report(folder: Path) -> None:
    with forgiven(folder):
        from cglo_dist.report.page import write_report  # Matplotlib is slow to import

        stored = read_study(folder)
        stored.running = False  # the folder's lock is our own
        write_report(stored)
