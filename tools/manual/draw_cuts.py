"""Draws the figures of the page on the cuts: python tools/manual/draw_cuts.py"""

import itertools
from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from numpy.typing import ArrayLike, NDArray
from scipy.spatial import ConvexHull

Points = NDArray[np.float64]

SQUARE = np.array([[-1, -1], [1, -1], [1, 1], [-1, 1]]) / 2
CUBE = np.array(list(itertools.product([-0.5, 0.5], repeat=3)))
EDGES = [(a, b) for a, b in itertools.combinations(CUBE, 2) if abs(a - b).sum() == 1]
ON_PAPER = np.array([[1, 0], [0.42, 0.3], [0, 1]])  # how x, y and z are drawn
SOURCE = np.array([-1.1, -2.6])
BLUE, ORANGE, GREEN, GREY = "#8fb8de", "#f4b183", "#a9d18e", "#777777"


def beyond(polygon: Points, normal: ArrayLike, point: ArrayLike) -> Points:
    """The part of a convex polygon on the side of a line that its normal points to."""
    values, kept = (polygon - point) @ normal, []
    for i, j in itertools.pairwise([*range(len(polygon)), 0]):
        if values[i] >= 0:
            kept.append(polygon[i])
        if values[i] * values[j] < 0:
            kept.append(
                polygon[i] + values[i] / (values[i] - values[j]) * (polygon[j] - polygon[i])
            )
    return np.array(kept)


def right_of(through: ArrayLike) -> tuple[Points, Points]:
    x, y = np.subtract(through, SOURCE)
    return np.array([y, -x]), SOURCE


def fill(axes: Axes, points: Points, colour: str, **style: Any) -> None:
    axes.fill(*np.transpose(points), **{"facecolor": colour, "edgecolor": "none", **style})


def line(axes: Axes, *points: ArrayLike, colour: str = "black", **style: Any) -> None:
    axes.plot(*np.transpose(points), color=colour, **{"linewidth": 1, **style})


def outline(axes: Axes, polygon: Points, **style: Any) -> None:
    line(axes, *polygon, polygon[0], **style)


def ray(axes: Axes, through: ArrayLike, label: str = "", **style: Any) -> None:
    way = np.subtract(through, SOURCE)
    ends = [SOURCE + (y - SOURCE[1]) / way[1] * way for y in (-0.72, 0.66)]
    line(axes, *ends, **style)
    say(axes, ends[1] + [0, 0.07], label)


def say(axes: Axes, at: ArrayLike, text: str, **style: Any) -> None:
    axes.text(*np.asarray(at), text, **{"ha": "center", "va": "center", "size": 9, **style})


def span(axes: Axes, start: ArrayLike, end: ArrayLike, label: str, offset: ArrayLike) -> None:
    arrow = {"arrowstyle": "<->", "shrinkA": 0, "shrinkB": 0, "linewidth": 0.8}
    axes.annotate("", tuple(np.asarray(start)), tuple(np.asarray(end)), arrowprops=arrow)
    say(axes, np.add(start, end) / 2 + offset, label)


def hull(points: Points) -> Points:
    return points[ConvexHull(points).vertices]


def paper_s_pieces(axes: Axes) -> None:
    rays = [SQUARE[3], (-0.42, 0.2), SQUARE[0], SQUARE[2], (0.32, -0.2), SQUARE[1]]
    colours = [BLUE, ORANGE, ORANGE, ORANGE, GREEN]
    for (left, right), colour in zip(itertools.pairwise(rays), colours, strict=True):
        normal, point = right_of(right)
        fill(axes, beyond(beyond(SQUARE, *right_of(left)), -normal, point), colour)
    outline(axes, SQUARE)
    for corner in SQUARE[[0, 2]]:
        ray(axes, corner, "γ", colour=GREY, linestyle="--")
    ray(axes, rays[1], "β")
    ray(axes, rays[4], "β")


def two_cuts(axes: Axes) -> None:
    fill(axes, beyond(SQUARE, *right_of((-0.42, 0.2))), ORANGE)
    fill(axes, beyond(SQUARE, *right_of((0.32, -0.2))), "none", hatch="///", edgecolor="black")
    outline(axes, SQUARE)
    ray(axes, (-0.42, 0.2), "e")
    ray(axes, (0.32, -0.2), "e + 1")
    say(axes, (0.06, 0.05), "B(e) − B(e + 1)")


def cap(axes: Axes) -> None:
    fill(axes, np.array([[0.5, 0.5], [-0.1, 0.5], [0.25, -0.5], [0.5, -0.5]]), ORANGE)
    outline(axes, SQUARE)
    line(axes, (-0.17, 0.7), (0.32, -0.7))
    span(axes, (-0.1, 0.56), (0.5, 0.56), "wide", (0, 0.07))
    span(axes, (0.25, -0.56), (0.5, -0.56), "narrow", (0.1, -0.07))
    span(axes, (0.57, -0.5), (0.57, 0.5), "length", (0.15, 0))
    say(axes, (0.3, 0.05), "cap")


def sector(axes: Axes) -> None:
    point, way = np.array([-0.12, 0.04]), np.array([0.3, 1])
    bottom, top = (point + (y - point[1]) * way for y in (-0.5, 0.5))
    rims = [(bottom, SQUARE[1]), (SQUARE[1], SQUARE[2]), (SQUARE[2], top)]
    outline(axes, SQUARE)
    for rim, colour in zip(rims, (BLUE, ORANGE, GREEN), strict=True):
        fill(axes, np.array([point, *rim]), colour)
        line(axes, *rim, linewidth=3)
    line(axes, point - 0.75 * way, point + 0.65 * way)
    line(axes, point, marker="o")
    for at, text in [
        ((-0.28, 0.05), "(x, y)"),
        ((0.67, 0), "east\nrim"),
        ((0.15, -0.59), "south rim"),
        ((0.33, 0.59), "north rim"),
    ]:
        say(axes, at, text)
    axes.annotate("s", (-0.62, 0.3), (-0.75, -0.3), arrowprops={"arrowstyle": "->"})


def overhang(axes: Axes) -> None:
    face, gap, slope = -0.1, 0.1, 0.62
    ends = [np.array([s, face + gap + slope * s]) for s in (-0.5, 0.5)]
    crossing = (-gap / slope, face)
    fill(axes, np.array([crossing, (0.5, face), ends[1]]), BLUE)
    fill(axes, np.array([crossing, (-0.5, face), ends[0]]), ORANGE)
    for shift in (-0.6, 0):
        outline(axes, (SQUARE + 0.5) * (1, 0.6) + (-0.5, face + shift))
    line(axes, *(1.35 * end - 0.35 * np.mean(ends, axis=0) for end in ends))
    span(axes, (0, face), (0, face + gap), "gap", (0.11, 0))
    line(axes, crossing, marker="o")
    for at, text in [
        ((-0.22, -0.02), "at"),
        ((-0.27, -0.33), "overhang"),
        ((0.64, face), "face"),
        ((0.7, 0.52), "row\nplane"),
        ((0, -0.78), "s"),
    ]:
        say(axes, at, text)


def ladder(axes: Axes) -> None:
    for bottom, colour in zip(
        np.arange(5) * 0.28 - 0.7, itertools.cycle([BLUE, GREEN]), strict=False
    ):
        fill(axes, (SQUARE + 0.5) * 0.28 + (-0.34, bottom), colour, edgecolor="black")
    heights = np.arange(4) * 0.37 - 0.55
    for height in heights:
        slope = (height + 0.75) / 3.5
        line(axes, (-0.7, height - 0.5 * slope), (0.15, height + 0.35 * slope))
        line(axes, (-0.2, height), marker="o", markersize=4)
    span(axes, (0.25, heights[1]), (0.25, heights[2]), "step", (0.13, 0))
    span(axes, (0.25, -0.7), (0.25, heights[0]), "base", (0.13, 0))


def corners(axes: Axes) -> None:
    shadow = hull(CUBE @ [[0.95, 0.2], [0.4, -0.12], [-0.12, 1]])
    low, high = np.array([-0.25, -0.22]), np.array([0.25, 0.28])
    fill(axes, beyond(beyond(shadow, (1, 0), low), (0, 1), low), BLUE)
    fill(axes, (SQUARE + 0.5) * (high - low) + low, ORANGE)
    outline(axes, shadow)
    for x, y in (low, high):
        line(axes, (x, -0.75), (x, 0.75), colour=GREY)
        line(axes, (-0.8, y), (0.8, y), colour=GREY)
    for i, j in np.ndindex(2, 2):
        sign = "+" if i == j else "−"
        say(axes, low + (high - low) * (i, j), sign, bbox={"boxstyle": "circle", "color": "white"})
    say(axes, (0, 0.03), "pixel")


def wire_cube(axes: Axes) -> None:
    for edge in EDGES:
        line(axes, *(edge @ ON_PAPER), colour=GREY)


def tetrahedron(axes: Axes, points: Sequence[ArrayLike], colour: str) -> None:
    flat = np.array(points) @ ON_PAPER
    fill(axes, hull(flat), colour)
    for edge in itertools.combinations(flat, 2):
        line(axes, *edge, linewidth=0.7)


def tips(axes: Axes) -> None:
    corner, legs = np.array([-0.5, -0.5, -0.5]), np.diag([0.75, 0.9, 1.35])
    tetrahedron(axes, [corner, *(corner + legs)], BLUE)
    neighbour = np.array([-0.5, -0.5, 0.5])
    tetrahedron(axes, [neighbour, *(neighbour + legs * 0.35 / 1.35)], ORANGE)
    wire_cube(axes)
    say(axes, (-0.48, 0.76), "less this tip")


def edge_term(axes: Axes) -> None:
    through_front, through_top = np.array([-0.15, -0.5, -0.1]), np.array([0.2, 0.25, 0.5])
    part = np.array([[0.02, -0.5, 0.5], [0.5, -0.5, 0.5]])
    tetrahedron(axes, [through_front, through_top, *part], ORANGE)
    wire_cube(axes)
    way = through_top - through_front
    line(
        axes,
        *(np.array([through_front - 0.5 * way, through_top + 0.25 * way]) @ ON_PAPER),
        linewidth=1.5,
    )
    line(axes, *(part @ ON_PAPER), linewidth=3)
    for point in (through_front, through_top):
        line(axes, point @ ON_PAPER, marker="o", markersize=4)
    say(axes, (-0.27, -0.5), "corner ray")


FIGURES = {
    "cuts_flat": {
        "The paper: pieces between rays": paper_s_pieces,
        "Here: two cuts": two_cuts,
        "The smaller part": cap,
    },
    "cuts_upright": {
        "From above: a sector": sector,
        "From the side: a crossing": overhang,
        "A ladder of row planes": ladder,
    },
    "cuts_tilted": {
        "On the detector: four corners": corners,
        "Beyond one plane": tips,
        "Beyond two: one edge's term": edge_term,
    },
}

if __name__ == "__main__":
    for name, panels in FIGURES.items():
        figure = Figure((9, 3.2), layout="constrained")
        for axes, (title, draw) in zip(figure.subplots(1, 3), panels.items(), strict=True):
            draw(axes)
            axes.set(xlim=(-0.85, 0.85), ylim=(-0.82, 0.85), aspect="equal")
            axes.set_title(title, size=10)
            axes.set_axis_off()
        figure.savefig(Path(__file__).parents[2] / "docs" / "images" / f"{name}.png", dpi=100)
