"""One look for every figure, and the way a figure leaves a notebook."""

import io
from typing import Any

import matplotlib.pyplot as plt
from cycler import cycler
from IPython.display import display
from matplotlib.figure import Figure

# Okabe and Ito's palette, which stays distinct under the common kinds of colour blindness.
BLUE, ORANGE, GREEN, RED = "#0072B2", "#E69F00", "#009E73", "#D55E00"
PURPLE, SKY, GREY, BLACK = "#CC79A7", "#56B4E9", "#8C8C8C", "#222222"

COLOURS = {
    "Exact": BLACK,
    "RandF2": ORANGE,
    "RndFp": BLUE,
    "DeterministicFp": PURPLE,
    "StableSketch": RED,
    "HoldSketch": GREEN,
    "SmallApprox": GREY,
    "SmallCont": SKY,
    "LargeCont": BLUE,
}
THEORY: dict[str, Any] = {"color": BLACK, "linestyle": "--", "linewidth": 1.2}
BAND: dict[str, Any] = {"color": GREY, "alpha": 0.2, "linewidth": 0}

_STYLE = {
    "axes.grid": True,
    "axes.axisbelow": True,
    "axes.prop_cycle": cycler(color=[BLUE, ORANGE, GREEN, RED, PURPLE, SKY, GREY, BLACK]),
    "axes.spines.right": False,
    "axes.spines.top": False,
    "axes.titlesize": 11,
    "font.size": 10.5,
    "grid.color": "#E8E8E8",
    "legend.fontsize": 9.5,
    "legend.frameon": False,
    "lines.markersize": 5,
}


def figure(columns: int = 1, height: float = 3.6, **options: Any) -> tuple[Figure, Any]:
    """A figure as wide as a page of text, and its axes. `options` go to `Figure.subplots`."""
    plt.style.use(["default", _STYLE])
    fig = Figure(figsize=(7 if columns == 1 else 9, height), layout="constrained")
    return fig, fig.subplots(ncols=columns, **options)


def show(fig: Figure, description: str, name: str | None = None) -> None:
    """Display a figure, with `description` for those who cannot see it.

    The PNG travels inside the notebook. `fpsketch reproduce` copies one that has a `name` to
    `figures/<name>.png`, so that exploring and testing never overwrite a file.
    """
    png = io.BytesIO()
    fig.savefig(png, format="png", dpi=110, metadata={"Software": None})
    metadata: dict[str, Any] = {"image/png": {"alt": description}}
    if name:
        metadata["fpsketch"] = {"figure": name}
    display({"image/png": png.getvalue(), "text/plain": description}, raw=True, metadata=metadata)
