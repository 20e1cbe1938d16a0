"""A figure that redraws as its controls move."""

from collections.abc import Callable
from typing import Any

import ipywidgets
from IPython.display import display
from IPython.utils.capture import capture_output


def explore(draw: Callable[..., None], **controls: ipywidgets.ValueWidget) -> None:
    """Show the controls above the figure that `draw` passes to `show`, given their values.

    `ipywidgets.interact` does this with an Output widget, on which papermill now and then waits
    forever (https://github.com/jupyter/nbclient/issues/312). An Image widget has no such fault.
    """
    picture = ipywidgets.Image(layout={"max_width": "100%", "align_self": "flex-start"})
    caption = ipywidgets.Label()

    def redraw(change: Any = None) -> None:
        caption.value = "Drawing..."
        try:
            with capture_output() as captured:
                draw(**{name: control.value for name, control in controls.items()})
        except Exception as error:  # JupyterLab would put it only in its log
            caption.value = f"{type(error).__name__}: {error}"
            raise
        figure = captured.outputs[0].data
        picture.value, caption.value = figure["image/png"], figure["text/plain"]

    for name, control in controls.items():
        control.description = name.replace("_", " ")
        if control.has_trait("continuous_update"):
            control.continuous_update = False  # one drawing per move, not one per pixel
        control.observe(redraw, "value")
    redraw()
    display(ipywidgets.VBox([*controls.values(), picture, caption]))
