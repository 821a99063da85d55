"""The folders in which an external program ran, if the study keeps them."""

import os
import shutil
from contextlib import suppress
from pathlib import Path

from cglo_dist.simulation.context import UNDECIDED
from cglo_dist.storage.folder import RUNS
from cglo_dist.storage.journal import read_journal


def kept_folders(folder: Path) -> dict[tuple[int, int], str]:
    """The path of each kept folder within the study's, by its replication's job and offset."""
    found = {}
    for parent in (f"{RUNS}/{UNDECIDED}", RUNS):
        with suppress(OSError):
            for name in os.listdir(folder / parent):
                job, _, offset = name.partition("-")
                if job.isdecimal() and offset.isdecimal():
                    found[int(job), int(offset)] = f"{parent}/{name}"
    return found


def keep_the_answers(folder: Path, point: int) -> None:
    """Under `keep="answer"`, keep the folders of this point's replications and remove the rest."""
    undecided = folder / RUNS / UNDECIDED
    if not undecided.is_dir():
        return
    records = (record for record, _ in read_journal(folder) if record)
    jobs = {r["job"] for r in records if r["event"] == "ask" and r["point"] == point}
    for (job, _), path in kept_folders(folder).items():
        if job in jobs and (folder / path).parent == undecided:
            (folder / path).rename(folder / RUNS / Path(path).name)
    shutil.rmtree(undecided, ignore_errors=True)
