"""A comparison's folder, which lets a second call skip the runs that are finished."""

import hashlib
import json
from collections.abc import Mapping
from dataclasses import asdict
from pathlib import Path
from typing import Any

from cglo_dist.errors import StudyError
from cglo_dist.initial import read_initial
from cglo_dist.initial.records import baseline_values
from cglo_dist.result import plain
from cglo_dist.runtime.caller.same_model import ModelRecord
from cglo_dist.search.settings import Settings
from cglo_dist.storage.folder import PLAN, write_whole, writing_to
from cglo_dist.storage.plan import Plan
from cglo_dist.study import Study
from cglo_dist.usercode.fingerprint import changes_since, fingerprint, survey
from cglo_workflows.compare.record import Run, Step

CONDITIONS = "comparison.json"
FORMAT = 1
_SHARED = ("maximize", "budget", "time_limit", "width", "ordered", "timeout", "objective", "limits")
_TOO_LONG_TO_SHOW = {"space": "the variables differ", "initial": "initial differs"}


class ComparisonFolder:
    """`runs/METHOD/SEED/` is an ordinary study, and `runs/METHOD/SEED.json` its score."""

    def __init__(self, path: Path) -> None:
        self.path = path

    def claim(self, study: Study, methods: Mapping[str, Settings], scoring: object) -> None:
        """Record what the runs must have in common, or raise if the stored ones differ in it."""
        conditions = {name: getattr(study, name) for name in _SHARED}
        conditions |= {"space": study.space.to_json(), "scoring": scoring}
        conditions["initial"] = _digest_of_initial(study)
        code = {"simulator": fingerprint(study.simulator)}
        code["constraint"] = fingerprint(study.constraint) if study.constraint else {}
        settings = {label: method.to_json() for label, method in methods.items()}
        now = plain({"format": FORMAT, "conditions": conditions, "methods": settings, "code": code})
        if (stored := self._read()) is not None and (self.path / "runs").exists():
            if differences := _differences(stored, now, study) or self._changed_inputs(study):
                raise StudyError(
                    f"{self.path} holds a comparison under other conditions: "
                    f"{'; '.join(differences)}. Repeat those, or choose another folder."
                )
            now["methods"] = stored["methods"] | now["methods"]
        with writing_to(self.path):
            self.path.mkdir(parents=True, exist_ok=True)
            write_whole(self.path / CONDITIONS, json.dumps(now, indent=2).encode() + b"\n")

    def _changed_inputs(self, study: Study) -> list[str]:
        """Whether the simulator's code or data differ from the first stored run's."""
        for file in sorted(self.path.glob(f"runs/*/*/{PLAN}"))[:1]:
            evidence = ModelRecord.read(file.parent, Plan.read(file.parent))
            if changed := evidence.changes(study.simulator, survey(study.simulator)):
                return [f"the simulator has changed ({', '.join(changed)})"]
        return []

    def _read(self) -> dict[str, Any] | None:
        file = self.path / CONDITIONS
        if not file.exists():
            if self.path.exists() and (not self.path.is_dir() or any(self.path.iterdir())):
                raise StudyError(
                    f"{self.path} is in use, and holds no comparison. Give a new or empty folder."
                )
            return None
        try:
            stored = json.loads(file.read_bytes())
            if stored["format"] != FORMAT:
                raise ValueError(f"format {stored['format']} is not {FORMAT}")
            return {part: dict(stored[part]) for part in ("conditions", "methods", "code")}
        except (ValueError, KeyError, TypeError) as error:
            raise StudyError(
                f"{file} cannot be read ({error}). Restore it, or choose another folder."
            ) from None

    def study(self, method: str, seed: int) -> Path:
        return self.path / "runs" / method / str(seed)

    def scored(self, method: str, seed: int) -> Run | None:
        """A finished run. One whose score is missing or damaged is scored again."""
        try:
            fields = json.loads(self.study(method, seed).with_suffix(".json").read_bytes())
            return Run(**fields | {"steps": tuple(Step(**step) for step in fields["steps"])})
        except (OSError, ValueError, KeyError, TypeError):
            return None

    def keep(self, run: Run) -> None:
        with writing_to(self.path):
            file = self.study(run.method, run.seed).with_suffix(".json")
            write_whole(file, json.dumps(asdict(run)).encode())


def _digest_of_initial(study: Study) -> str | None:
    if study.initial is None:
        return None
    outputs = [study.objective, *(study.limits or {})]
    initial = read_initial(study.initial, study.space, outputs, baseline_values(study))
    arrays = [*initial.starts, *(array for result in initial.results for array in result)]
    return hashlib.sha256(b"".join(array.tobytes() for array in arrays)).hexdigest()


def _differences(stored: Mapping[str, Any], now: Mapping[str, Any], study: Study) -> list[str]:
    found = [
        _TOO_LONG_TO_SHOW.get(name, f"{name} was {before}, not {value}")
        for name, value in now["conditions"].items()
        if (before := stored["conditions"].get(name)) != value
    ]
    found += [
        f"{label} had other settings"
        for label, settings in now["methods"].items()
        if stored["methods"].get(label, settings) != settings
    ]
    for name, parts in now["code"].items():
        before = stored["code"].get(name, {})
        if bool(before) != bool(parts):
            found.append(f"there was {'a' if before else 'no'} {name}")
        elif parts and (changed := changes_since(before, getattr(study, name), parts)):
            found.append(f"the {name} has changed ({', '.join(changed)})")
    return found
