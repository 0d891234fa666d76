"""Figures without pyplot, so that no display or global state is needed."""

import io
import warnings

import matplotlib
from matplotlib.figure import Figure

from crashbench.text import one_line

INITIAL, UNSAFE, WITNESS, NEUTRAL = "#1b7837", "#c0392b", "#1f4e9c", "#777777"


class _Shown(Figure):
    def _repr_png_(self) -> bytes:
        """Lets a notebook show it without pyplot."""
        return render(self)


def new_figure(width: float = 5.6, height: float = 4.2) -> Figure:
    figure = _Shown(figsize=(width, height))
    figure.subplots_adjust(0.95 / width, 0.55 / height, 1 - 0.2 / width, 1 - 0.4 / height, wspace=0.25)
    return figure


def plain(name: object) -> str:
    """A user's name as a label: no math mode, and no leading underscore to hide it from a legend."""
    return one_line(name)[:70].replace("$", r"\$").lstrip("_")


def render(figure: Figure, form: str = "png") -> bytes:
    buffer = io.BytesIO()
    with warnings.catch_warnings(action="ignore"), matplotlib.rc_context({"svg.fonttype": "none"}):  # missing glyphs
        figure.savefig(buffer, format=form, dpi=110, metadata={"Date": None} if form == "svg" else {"Software": None})
    return buffer.getvalue()
