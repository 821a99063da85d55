"""The templates of the page and of the notebook's views. They need no Matplotlib."""

from datetime import UTC, datetime
from functools import cache
from pathlib import Path
from typing import Any

import jinja2

from cglo_dist.report import numbers
from cglo_dist.report.status import Line


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)


def whole_page(name: str, body: str, progress: Line | None = None, refresh: bool = False) -> bytes:
    """A `body` that has been rendered, under the study's name and any `progress`."""
    written = f"{datetime.now(UTC):%Y-%m-%d %H:%M:%S} UTC"
    values = {"name": name, "body": body, "progress": progress, "refresh": refresh}
    return render("report.html", written=written, **values).encode(errors="backslashreplace")


@cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).parent / "templates"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
        auto_reload=False,
    )
    for name, function in vars(numbers).items():
        if name.startswith("format_"):
            environment.filters[name.removeprefix("format_")] = function
    environment.filters["printable"] = numbers.printable
    environment.filters["lines"] = numbers.printable_lines
    environment.filters["thousands"] = "{:,}".format
    return environment
