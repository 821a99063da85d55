"""A figure as SVG that can stand inside a page."""

import re
import warnings
from io import StringIO

import matplotlib as mpl
from matplotlib.figure import Figure

from cglo_dist.report.canvas import house_style

DOTS_PER_INCH = 150  # of the parts that are stored as pixels


def inline_svg(figure: Figure, name: str) -> str:
    """Text stays text, so it can be searched and the browser's fonts cover every script.

    `name` keeps the ids of one page's figures apart.
    """
    text = StringIO()
    options = {"svg.fonttype": "none", "svg.hashsalt": name, "svg.image_inline": True}
    with house_style(), mpl.rc_context(options), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
        unsigned = dict.fromkeys(("Date", "Creator", "Format", "Type"))
        figure.savefig(text, format="svg", dpi=DOTS_PER_INCH, metadata=unsigned)
    svg = text.getvalue()
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    return re.sub(r">\n\s*<", "><", svg)
