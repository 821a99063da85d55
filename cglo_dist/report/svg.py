"""A figure as SVG that can stand inside a page."""

import re
import warnings
from io import StringIO
from typing import Any

import matplotlib as mpl
from matplotlib.figure import Figure

from cglo_dist.report.canvas import house_style

DOTS_PER_INCH = 150  # of the parts that are stored as pixels
_OPTIONS: dict[Any, Any] = {"svg.fonttype": "none", "svg.image_inline": True, "savefig.bbox": None}


def inline_svg(figure: Figure, name: str) -> str:
    """Text stays text, so it can be searched and the browser's fonts cover every script.

    `name` keeps the ids of one page's figures apart.
    """
    text = StringIO()
    with (
        house_style(),
        mpl.rc_context(_OPTIONS | {"svg.hashsalt": name}),
        warnings.catch_warnings(),
    ):
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=DOTS_PER_INCH, metadata=unsigned)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r">\n\s*<", "><", svg).strip()
