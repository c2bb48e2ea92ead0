"""A row of panels, in a new figure or in the caller's."""

from typing import Any

_WIDTH, _HEIGHT = 4.3, 4.0  # of a panel with its labels, in inches


def row_of_panels(count: int, figure: Any) -> tuple[Any, Any]:
    """The figure, and its axes."""
    from matplotlib.figure import Figure, FigureBase

    from .figure import NotebookFigure

    if figure is None:
        figure = NotebookFigure((_WIDTH * count + 0.8, _HEIGHT), layout="constrained")
    elif not isinstance(figure, FigureBase):
        raise TypeError(
            f"figure must be one of Matplotlib's, such as plt.figure(), not {type(figure).__name__}"
        )
    elif isinstance(figure, Figure) and figure.get_layout_engine() is None and not figure.axes:
        figure.set_layout_engine("constrained")  # which makes room for a legend below the panels
    return figure, figure.subplots(1, count, squeeze=False)[0]
