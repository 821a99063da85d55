"""A result, or an explanation, as a notebook shows it. The page begins with the same view."""

from typing import Any

from cglo_dist.explanation.figures import Explanation
from cglo_dist.report import rankings, summaries, verdict
from cglo_dist.report.status import is_selection, measure
from cglo_dist.report.templating import render
from cglo_dist.result import Result
from cglo_dist.storage.points import Points


def result_html(result: Result) -> str:
    values = answer_values(Points(result), running=False)
    return render("notebook.html", part="answer.html", in_full=False, **values)


def explanation_html(explanation: Explanation) -> str:
    values = effect_values(explanation) | {"scale_of": rankings.scale_of}
    return render("notebook.html", part="effects.html", in_full=False, **values)


def answer_values(points: Points, running: bool) -> dict[str, Any]:
    """What answer.html needs."""
    result, space = points.result, points.space
    return {
        "result": result,
        "is_selection": is_selection(result),
        "quantity": f"{measure(result)} {result.objective or 'output'}",
        "limits": [verdict.limit_text(name, limit) for name, limit in result.limits.items()],
        "warnings": verdict.limit_warnings(result),
        "findings": verdict.findings(result, running),
        "variables": summaries.variable_rows(result),
        "contenders": rankings.contenders(points),
        "scenarios": rankings.scenarios(result),
        "scale_of": rankings.scale_of,
        "free": points.free,
        "front_settings": [space.named(space.encode(member.x)) for member in result.front],
    }


def effect_values(explanation: Explanation) -> dict[str, Any]:
    """What effects.html needs."""
    return {"explanation": explanation, "effects": rankings.effects(explanation)}
