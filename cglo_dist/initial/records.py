"""Turns a study's `initial` into records for its journal, and tries out its constraint."""

import math
from typing import Any

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.result import plain
from cglo_dist.storage.journal import Record
from cglo_dist.storage.plan import Plan
from cglo_dist.study import Study, baseline_unit

TRIAL_POINTS, MOST_STARTS_TRIED, FEWEST_TO_CHOOSE_AMONG = 24, 1000, 5


def given_records(study: Study) -> list[Record]:
    """A study's `initial` as journal records. Raises if its constraint allows no point."""
    given: list[Record] = []
    known: list[Array] = [] if (baseline := baseline_unit(study)) is None else [np.array(baseline)]
    if study.initial is not None:
        from cglo_dist.initial import read_initial

        plan = Plan.of(study)
        names = [plan.objective, *plan.columns]
        initial = read_initial(
            study.initial, study.space, names, baseline_values(study), bool(study.scenarios)
        )
        if (study.statistic or study.scenarios) and initial.results:
            raise ValueError(
                "Earlier results cannot be used with a statistic or with scenarios, which need "
                "whole groups of replications. Give only their points as initial."
            )
        known += [*initial.starts, *(unit for unit, _ in initial.results)]
        given += [{"event": "suggest", "unit": unit} for unit in initial.starts]
        given += [{"event": "note", "text": text} for text in initial.notes]
        for unit, values in initial.results:
            outputs = {name: values[:, n] for n, name in enumerate(names) if name is not None}
            given.append(
                {"event": "earlier", "unit": unit, "values": values[:, 0], "outputs": outputs}
            )
    if study.constraint is not None:
        given += [{"event": "note", "text": text} for text in _try_constraint(study, known)]
    return plain(given)


def baseline_values(study: Study) -> dict[str, Any] | None:
    unit = baseline_unit(study)
    return None if unit is None else study.space.named(np.array(unit))


def _try_constraint(study: Study, known: list[Array]) -> list[str]:
    """Raise if the constraint leaves the search no room.

    If the user has given enough points to choose among, a note is returned instead.
    """
    from cglo_dist.search.design import initial_design

    space = study.space
    allowed = [unit for unit in known[:MOST_STARTS_TRIED] if space.allows(unit)]
    found = initial_design(space, TRIAL_POINTS, study.seed or 0, allowed)  # raises if it finds none
    if not allowed or space.size < math.inf or len(found) > TRIAL_POINTS // 2:
        return []
    text = (
        "The constraint allows hardly any point but those given, as an equality does, so the "
        "search cannot move. State it with Linear, or compute one variable from the others."
    )
    if len(allowed) < FEWEST_TO_CHOOSE_AMONG:
        raise ValueError(text)
    return [text]
