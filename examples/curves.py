"""What the examples' plots have in common."""

from collections.abc import Iterator
from contextlib import contextmanager

import matplotlib
from matplotlib.axes import Axes
from matplotlib.figure import Figure

# The colours are from Okabe and Ito's palette, which colour-blind readers can tell apart.
BLUE, ORANGE, GREEN = "#0072B2", "#E69F00", "#009E73"
BOUND_STYLE = {"color": "0.3", "linestyle": "--"}


@contextmanager
def plot(path: str, x_label: str, y_label: str) -> Iterator[Axes]:
    """Yield axes to draw labelled curves on, and then save them with a legend."""
    figure = Figure(figsize=(6.4, 3.8), layout="constrained")
    axes = figure.subplots()
    yield axes
    axes.set(xlabel=x_label, ylabel=y_label, xlim=(0, None), ylim=(0, None))
    axes.grid(color="0.9")
    axes.legend(frameon=False)
    with matplotlib.rc_context({"svg.hashsalt": "sat2c"}):  # the same figures give the same bytes
        figure.savefig(path, metadata={"Date": None})
