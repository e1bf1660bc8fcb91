"""Charts as SVG that can stand inside a page. Text stays text, so that the browser's fonts supply every script."""

import io
import re
import threading
import warnings
from collections.abc import Callable
from itertools import count

import matplotlib
from markupsafe import Markup
from matplotlib.axes import Axes

from fleetpv.reporting.style import new_figure

#: How text is saved can only be set for the whole process.
_SETTINGS = threading.Lock()
_NO_METADATA = dict.fromkeys(("Creator", "Date", "Format", "Type"))


class Charts:
    """The charts of one page, among which no id may repeat."""

    def __init__(self) -> None:
        self._numbers = count()

    def __call__(self, draw: Callable[[Axes], None], width: int, height: int) -> Markup:
        salt, text = f"chart{next(self._numbers)}", io.StringIO()
        with _SETTINGS, matplotlib.rc_context(), warnings.catch_warnings():
            matplotlib.rcdefaults()
            matplotlib.rcParams.update({"svg.fonttype": "none", "svg.hashsalt": salt})
            warnings.filterwarnings("ignore", "Glyph .* missing|Matplotlib currently does not support")
            figure = new_figure(width, height)
            draw(figure.add_subplot())
            figure.savefig(text, format="svg", dpi=150, metadata=_NO_METADATA, transparent=True)
        return Markup(_trimmed(text.getvalue()))


def _trimmed(svg: str) -> str:
    """Each pattern begins with a tag, which users' text cannot: Matplotlib has escaped it."""
    svg = re.sub(r'<g id="[^"]*"', "<g", svg[svg.index("<svg") :])
    svg = re.sub(r'<path d="[^"]*', lambda path: re.sub(r"(\.\d\d)\d+|\n", r"\1", path[0]), svg)
    svg = re.sub(r"<text [^>]*", lambda text: re.sub(r"font-family: [^;\"]*;? ?", "", text[0]), svg)
    return re.sub(r"\n *<", "<", svg)
