"""The folder of a run, which a second run continues.

run.json              the format and the seed
scenarios/ID/         the scenario's study, like any other; a voyage's later ones are ID.2 and so on
scenarios/ID.json     what the scenario was solved for and, once it has finished, its outcome
live.json             the best route so far of each scenario being searched
"""

import json
import secrets
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

from pydantic import TypeAdapter, ValidationError

from cglo_dist.errors import StudyError
from cglo_dist.storage.folder import write_whole, writing_to
from cglo_dist.storage.locks import hold, is_running
from cglo_workflows.conflicts.outcome import Outcome
from cglo_workflows.conflicts.scenario import Scenario

RUN, SCENARIOS, LIVE = "run.json", "scenarios", "live.json"
FORMAT = 3
_CHOSEN = ("max_delay", "domain_lengths", "domain_floor", "starboard_only", "give_way")


@dataclass(frozen=True)
class Record:
    """`settings` are those that change the problem, and `effort` those that change the search."""

    fingerprint: str
    settings: dict[str, Any]
    effort: dict[str, Any]
    outcome: Outcome | None = None


_RECORD = TypeAdapter(Record)


class RunFolder:
    """An open folder, with the seed of its run and the format that it was begun in."""

    def __init__(self, path: Path, seed: int, version: int) -> None:
        self.path, self.seed, self.version = path, seed, version

    def study(self, scenario: Scenario, number: int = 1) -> Path:
        return self.path / SCENARIOS / (scenario.id if number == 1 else f"{scenario.id}.{number}")

    def replaced(self, scenarios: Sequence[Scenario]) -> dict[str, Record] | None:
        """An earlier release's records, by id, if today's scenarios differ from its. Else None."""
        if self.version == FORMAT:
            return None
        records = {}
        for path in sorted((self.path / SCENARIOS).glob("*.json")):
            with suppress(ValidationError):
                records[path.stem] = _RECORD.validate_json(path.read_bytes())
        same = [
            records[s.id].fingerprint == s.simulator.fingerprint()
            for s in scenarios
            if s.id in records
        ]
        if not records or (same and all(same)):
            return None
        sources = {Path(r.outcome.source).name for r in records.values() if r.outcome}
        for scenario, (name, record) in zip(scenarios[:1], records.items(), strict=False):
            now = _settings(scenario)
            changed = [f"{k}={record.settings[k]}" for k in _CHOSEN if record.settings[k] != now[k]]
            if changed or (sources and sources.isdisjoint(Path(s.source).name for s in scenarios)):
                raise self._refusal(name, ", ".join(changed) or "other traffic")
        with suppress(OSError, ValueError, KeyError, TypeError):  # the order that they had
            table = json.loads((self.path / "conflicts.json").read_bytes())["scenarios"]
            return {each["id"]: records[each["id"]] for each in table} | records
        return records

    def _refusal(self, name: str, problem: str) -> StudyError:
        return StudyError(
            f"{self.path} holds {name} for {problem}, and results are never overwritten. "
            "Repeat that run, or choose another folder."
        )

    def recall(self, scenario: Scenario) -> Record | None:
        """What an earlier run stored, provided that it was solving the same problem."""
        try:
            record = _RECORD.validate_json(self._record_path(scenario).read_bytes())
        except (FileNotFoundError, ValidationError):
            return None  # a damaged record is made again from its study's journal
        if record.fingerprint != scenario.simulator.fingerprint():
            now = _settings(scenario)
            changed = [f"{k}={v}" for k, v in record.settings.items() if now.get(k) != v]
            raise self._refusal(
                scenario.id, ", ".join(changed) or "other traffic, water or no-go areas"
            )
        return record

    def store(
        self, scenario: Scenario, effort: Mapping[str, Any], outcome: Outcome | None = None
    ) -> None:
        record = Record(
            scenario.simulator.fingerprint(), _settings(scenario), dict(effort), outcome
        )
        with writing_to(self.path):
            write_whole(self._record_path(scenario), _RECORD.dump_json(record))

    def publish(self, routes: Mapping[str, Any]) -> None:
        with writing_to(self.path):
            write_whole(self.path / LIVE, json.dumps(routes, indent=2).encode())

    def _record_path(self, scenario: Scenario) -> Path:
        return self.path / SCENARIOS / f"{scenario.id}.json"


def check_folder(path: Path) -> None:
    """Raise unless a run can start or continue here without touching anything of the user's."""
    if path.exists() and not path.is_dir():
        raise StudyError(f"{path} is a file. Give a folder for the results.")
    if is_running(path):
        raise StudyError(f"{path} is in use by another run. Let it end, or choose another folder.")
    if path.is_dir() and not (path / SCENARIOS).is_dir():
        for pattern in (RUN, LIVE, SCENARIOS, "study.json", "conflicts.*", "routes", "routes.*"):
            if (taken := next(path.glob(pattern), None)) is not None:
                raise StudyError(f"{taken} is not from a run of conflicts. Choose another folder.")


def _stored_run(path: Path) -> tuple[int, int | None]:
    """The format and the seed."""
    try:
        run = json.loads((path / RUN).read_bytes())
        return int(run["format"]), int(run["seed"])
    except FileNotFoundError:
        return FORMAT, None
    except (ValueError, KeyError, TypeError):
        raise StudyError(f"{path / RUN} holds no seed. Choose another folder.") from None


@contextmanager
def open_folder(path: Path, seed: int | None) -> Iterator[RunFolder]:
    """Hold the folder for one run. Without a seed, it is the earlier run's or else a new one."""
    check_folder(path)
    version, earlier = _stored_run(path)
    if seed is None:
        seed = secrets.randbits(32) if earlier is None else earlier
    if earlier not in (None, seed):
        raise StudyError(f"{path} was run with seed {earlier}. Use that, or choose another folder.")
    with writing_to(path):
        (path / SCENARIOS).mkdir(parents=True, exist_ok=True)
        lock = hold(path)
    with lock:
        with writing_to(path):
            write_whole(path / RUN, json.dumps({"format": version, "seed": seed}).encode())
        try:
            yield RunFolder(path, seed, version)
        finally:
            (path / LIVE).unlink(missing_ok=True)


def _settings(scenario: Scenario) -> dict[str, Any]:
    return asdict(scenario.simulator.rules) | asdict(scenario.simulator.behaviour)
