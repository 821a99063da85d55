"""Where new replications would sharpen an explanation most.

A probe is a place on a variable's line through the answer. A few probes share their random
streams with a new run of the answer, so that the noise which they share drops out of their gaps.
"""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from cglo_dist.arrays import Array
from cglo_dist.explanation.figures import Explanation
from cglo_dist.explanation.observations import Observations
from cglo_dist.explanation.profile import Profile
from cglo_dist.search.jobs import Replicate

FIRST_STREAM = 2**32  # beyond those of any search
STREAMS_APART = 2**20  # from one job's first stream to the next job's
BLOCK = 8  # places that share streams, the answer among them
MOST_PLACES = 64  # in a round; a larger budget gives each more replications
EDGE = 0.6  # what the doubt about the end of a safe range counts, beside that about an effect


@dataclass
class _Question:
    """Places that would settle one figure, in the order to try them.

    `doubt` is how open the figure is, from 0 to 1, and `asked` counts the probes that it has had.
    """

    places: Array
    doubt: float
    asked: int = 0


def next_probes(observations: Observations, so_far: Explanation, values: int) -> list[Replicate]:
    """Jobs that give at most so many values. A value may take a group of replications."""
    noise_free = observations.samples.deterministic
    each = 1 if noise_free else -(-values // MOST_PLACES)
    asked = (_questions(profile, so_far.within) for profile in so_far.profiles.values())
    questions = [question for some in asked for question in some if question.doubt > 0]
    done = {probe.job.unit.tobytes() for probe in observations.probed.open.values()}
    jobs: list[Replicate] = []
    while questions and len(jobs) < min(values // each, MOST_PLACES):
        number, in_block = observations.probed.jobs + len(jobs), len(jobs) % BLOCK
        if in_block == 1 and not noise_free:
            unit = observations.answer
        else:
            question = max(questions, key=lambda one: one.doubt / (1 + one.asked))
            unit = question.places[question.asked % len(question.places)]
            question.asked += 1
            if noise_free and question.asked == len(question.places):
                questions = [other for other in questions if other is not question]
            if noise_free and unit.tobytes() in done:
                continue
        done.add(unit.tobytes())
        first = FIRST_STREAM + STREAMS_APART * (number - in_block)
        jobs.append(observations.job_for(number, unit, first + np.arange(each)))
    return jobs


def _questions(profile: Profile, within: float) -> Iterator[_Question]:
    """On each side of the answer: how bad it gets there, and where it stops being safe."""
    least = profile.effect_interval[0]
    for side in profile.sides():
        rows = side[profile.works[side] & (side != profile.answer)]
        if not len(rows):
            continue
        worst = rows[[profile.high[rows].argmax(), profile.middle[rows].argmax(), -1]]
        most = max(profile.high[worst[0]], least)
        yield _Question(profile.units[worst[::-1]], (most - least) / (most + within))

        sure = profile.reach(side, profile.high, within)
        open_rows = side[sure + 1 :]
        open_rows = open_rows[np.cumprod(profile.works[open_rows]) > 0]
        if len(open_rows):
            # A gap of a few times `within` stands out from the noise, and pins the curve below it.
            wanted = within * np.array([[2.0], [1.0], [4.0]])
            rows = open_rows[np.abs(profile.middle[open_rows] - wanted).argmin(axis=1)]
            width = profile.high[rows[1]] - profile.low[rows[1]]
            is_open = profile.has_order or profile.low[rows[1]] < within
            yield _Question(profile.units[rows], EDGE * is_open * width / (width + within))
