"""How variables, limits and durations are written on the command line and in study files."""

import math
import re
from collections.abc import Iterable
from typing import Any

from cglo_dist.problem.linear import Linear
from cglo_dist.problem.variables import Choice, Integer, Real, parse_variable

Limits = dict[str, tuple[float | None, float | None]]

LONGEST_CONSTRAINT = 20_000
_NUMBER = r"[-+]?(?:\d++(?:\.\d*+)?|\.\d++)(?:[eE][-+]?\d+)?"
_RANGE_IN_OTHER_WORDS = re.compile(
    rf"{_NUMBER}\s*(?:-|\.\.+|to|;|\s)\s*{_NUMBER}|[(\[]\s*{_NUMBER}\s*,\s*{_NUMBER}\s*[)\]]"
)
_SECONDS = {
    **dict.fromkeys(["ms"], 0.001),
    **dict.fromkeys(["s", "sec", "secs", "second", "seconds"], 1.0),
    **dict.fromkeys(["m", "min", "mins", "minute", "minutes"], 60.0),
    **dict.fromkeys(["h", "hr", "hour", "hours"], 3600.0),
    **dict.fromkeys(["d", "day", "days"], 86400.0),
}


def parse_variables(texts: Iterable[str]) -> dict[str, Any]:
    """The space that a series of `--var` options describes."""
    space = {}
    for text in texts:
        name, _, values = (part.strip() for part in text.partition("="))
        if not name or not values:
            raise ValueError(f"--var {text}: write NAME=LOW:HIGH, such as --var rate=0:10.")
        if re.search(r":.*[,; ]\s*(?!step)\w+\s*=", values) and not values.startswith('"'):
            raise ValueError(f"--var {text}: give each variable a --var of its own.")
        if name in space:
            raise ValueError(f"--var gives {name!r} twice. Keep one of the two.")
        try:
            space[name] = parse_variable(_parse_entry(values))
        except (TypeError, ValueError) as error:
            raise ValueError(f"--var {text}: {error}") from None
    return space


def _parse_entry(text: str) -> Any:
    if len(text) > 1 and text[0] == text[-1] == '"' and text.count('"') == 2:
        return text[1:-1]
    if _RANGE_IN_OTHER_WORDS.fullmatch(text):
        raise ValueError("write a range with a colon, as LOW:HIGH, or a text in double quotes.")
    if text.lower().endswith(":ordered"):
        options = text.rpartition(":")[0].split(",")
        return Choice([_parse_value(part.strip()) for part in options if part.strip()], True)
    if ":" in text:
        return _parse_range(*(part.strip() for part in text.split(":")))
    if "," in text:
        return Choice([_parse_value(part.strip()) for part in text.split(",") if part.strip()])
    return _parse_value(text)


def _parse_range(low: str, high: str, *kind: str) -> Real | Integer:
    bounds: tuple[Any, Any] = (_parse_number(low), _parse_number(high))
    words = [word.lower().replace(" ", "") for word in kind if word]
    steps = [word.removeprefix("step=") for word in words if word.startswith("step=")]
    if len(steps) > 1 or len({*words} - {"real", "log", "int", "integer"}) > len(steps):
        raise ValueError(f"a range may end in :int, :log or :step=N, not :{':'.join(kind)}.")
    scale: dict[str, Any] = {"log": "log" in words}
    if steps:
        scale["step"] = _parse_number(steps[0])
    return (Integer if {"int", "integer"} & {*words} else Real)(*bounds, **scale)


def _parse_number(text: str) -> float:
    try:
        return int(text) if re.fullmatch(r"[-+]?\d+", text) else float(text)
    except ValueError:
        raise ValueError(f"{text!r} is not a number. Write numbers as 12, 0.5 or 1e-6.") from None


def _parse_value(text: str) -> Any:
    if re.fullmatch(_NUMBER, text) and not re.match(r"0\d", text):  # 007 is a label
        return _parse_number(text)
    return {"true": True, "false": False}.get(text.lower(), text)


def parse_point(texts: Iterable[str], flag: str) -> dict[str, Any]:
    """A point, from options that each hold NAME=VALUE or, as an answer is printed, several."""
    point = {}
    for text in texts:
        for part in re.split(r",(?=[^,=\"]+=)", text):
            name, _, value = (piece.strip() for piece in part.partition("="))
            if not name or not value:
                raise ValueError(f"{flag} {text}: write NAME=VALUE, such as {flag} staff=5.")
            if name in point:
                raise ValueError(f"{flag} gives {name!r} twice. Keep one of the two.")
            quoted = len(value) > 1 and value[0] == value[-1] == '"'
            point[name] = value[1:-1] if quoted else _parse_value(value)
    return point


def parse_failure_value(text: str | None) -> float | dict[str, Any] | None:
    """A number, or NAME=NUMBER for several outputs."""
    if text is None or "=" in text:
        return parse_point([text], "--failure-value") if text else None
    try:
        return _parse_number(text.strip())
    except ValueError:
        raise ValueError(
            f"--failure-value {text}: write a number such as 1e3, or cost=1e3,service=0."
        ) from None


def parse_limits(texts: Iterable[str]) -> Limits:
    """Limits on mean outputs, each written as NAME<=HIGH, NAME>=LOW or NAME=LOW:HIGH."""
    limits: Limits = {}
    for text in texts:
        found = re.fullmatch(r"\s*([^<>=]+?)\s*(<=?|>=?|=(?=.*:))(.+)", text)
        if not found:
            raise ValueError(f"--limit {text}: write 'wait<=5', 'served>=0.9' or load=0.5:0.8.")
        name, sign, rest = found.groups()
        sides = {"<": ("", rest), ">": (rest, ""), "=": rest.split(":", 1)}[sign[0]]
        try:
            low, high = (_parse_number(side.strip()) if side.strip() else None for side in sides)
        except ValueError as error:
            raise ValueError(f"--limit {text}: {error}") from None
        earlier_low, earlier_high = limits.get(name, (None, None))
        limits[name] = (earlier_low if low is None else low, earlier_high if high is None else high)
    return limits


def parse_linear(text: str) -> Linear:
    """A constraint such as `a + b = 1`, `early <= late` or `0 <= 2*a - b <= 5`."""
    if len(text := " ".join(text.split())) > LONGEST_CONSTRAINT:
        raise ValueError(
            f"{text[:40]!r}... has over {LONGEST_CONSTRAINT:,} characters. Shorten the names."
        )
    parts = re.split(r"(<=?|>=?|==?)", text.replace("≤", "<=").replace("≥", ">="))
    sides, signs = [_parse_sum(side, text) for side in parts[::2]], parts[1::2]
    if strict := [sign for sign in signs if sign in ("<", ">")]:
        raise ValueError(f"{text!r}: write {strict[0]}=, since a point may lie on the boundary.")
    if signs[:1] == [">="]:
        sides, signs = sides[::-1], [{">=": "<=", "<=": ">="}.get(sign, sign) for sign in signs]
    if len(signs) == 1:
        (left, before), (right, after) = sides
        terms = {name: left.get(name, 0) - right.get(name, 0) for name in left | right}
        if left:
            return Linear(terms, None if signs == ["<="] else after - before, after - before)
        return Linear(right, before - after, None if signs == ["<="] else before - after)
    if signs == ["<=", "<="] and not (sides[0][0] or sides[2][0]):
        (_, low), (terms, constant), (_, high) = sides
        return Linear(terms, low - constant, high - constant)
    raise ValueError(
        f"{text!r} is not one linear constraint. Write each apart, as 'a + b = 1' or 'a <= b'."
    )


def _parse_sum(side: str, text: str) -> tuple[dict[str, float], float]:
    """The coefficients by name, and the constant."""
    term = re.compile(rf"\s*([-+])\s*(?:({_NUMBER})\s*(?:\*\s*(?=\w))?)?([^\W\d][\w.]*)?\s*")
    rest, terms = side.strip() if side.strip()[:1] in ("+", "-") else f"+{side}", {"": 0.0}
    while rest:
        if not (found := term.match(rest)) or not (found[2] or found[3]):
            raise ValueError(f"{text!r} is not linear. Write it as '2*a + b <= 1'.")
        name, size = found[3] or "", float(found[2] or 1)
        terms[name] = terms.get(name, 0.0) + (size if found[1] == "+" else -size)
        rest = rest[found.end() :]
    constant = terms.pop("")
    return terms, constant


def parse_objectives(text: str) -> dict[str, str]:
    """Outputs and their directions, written as cost:min,service:max."""
    pairs = [[word.strip() for word in part.rsplit(":", 1)] for part in text.split(",")]
    if any(len(pair) < 2 for pair in pairs) or len({pair[0] for pair in pairs}) < len(pairs):
        raise ValueError(f"--objectives {text}: name each output once, as cost:min,service:max.")
    return dict(pairs)


def parse_count(text: str) -> int:
    """A whole number, written as 20000, 20,000, 20_000 or 2e4."""
    plain = re.sub(r"[,_](?=\d{3}(?!\d))", "", str(text).strip())
    if not re.fullmatch(r"\d+(\.\d)?(e\d{1,2})?", plain.lower()) or not float(plain).is_integer():
        raise ValueError(f"{text!r} is not a whole number, such as 2000.")
    return int(float(plain))


def parse_duration(text: str | float, name: str = "duration") -> float:
    """Seconds, from a number or a text such as 90, 45s, 5m, 1h30m or 2d."""
    spelled = str(text).strip().lower()
    part = r"(\d++(?:\.\d*+)?|\.\d++)\s*+([a-z]++)\s*+"
    if re.fullmatch(_NUMBER, spelled):
        seconds = float(spelled)
    elif re.fullmatch(f"(?:{part})+", spelled):
        parts = re.findall(part, spelled)
        seconds = sum(float(count) * _SECONDS.get(unit, math.nan) for count, unit in parts)
    else:
        seconds = math.nan
    if not 0 <= seconds < math.inf:
        raise ValueError(f"{name} {text!r} is not a duration. Write it as 90, 45s, 5m or 1h30m.")
    return seconds


def optional_duration(text: str | None, name: str) -> float | None:
    return None if text is None else parse_duration(text, name)
