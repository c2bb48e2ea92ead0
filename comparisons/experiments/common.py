"""What the experiments share: their options, the paper's solve, tables and figures."""

import argparse
import textwrap
from collections.abc import Iterable, Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

import astra
import numpy as np
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj._compare.trials import astra_s_gpu_pair
from astra_volproj._files import save_figure

Geometry = dict[str, Any]

WEIGHTINGS = ("chord", "fraction")
SIGMA = 1e-4


def make_parser(description: str | None) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(description=description)
    parser.add_argument("--quick", action="store_true", help="small sizes, to try the script")
    parser.add_argument("--out", type=Path, default=Path("results"), help="default: %(default)s")
    return parser


def paper_scan(dimensions: int, views: int = 60, rays: int = 1) -> Geometry:
    """The synthetic experiments' scan. `rays` splits the bins of the 2D one."""
    angles = np.linspace(0, 2 * np.pi, views, endpoint=False)
    if dimensions == 2:
        return astra.create_proj_geom("fanflat", 0.75 / rays, 60 * rays, angles, 250, 250)
    return astra.create_proj_geom("cone", 0.75, 0.75, 60, 60, angles, 250, 250)


def line_model(proj_geom: Geometry, vol_geom: Geometry) -> tuple[str, avp.Projector]:
    """ASTRA's own line projector in 2D, else ours, with a label that says which."""
    if "GridSliceCount" in vol_geom:
        return "line (ours)", avp.LineProjector(proj_geom, vol_geom)
    projector = astra.create_projector("line_fanflat", proj_geom, vol_geom)
    return "ASTRA line_fanflat", avp.AstraProjector(projector)


def baselines(proj_geom: Geometry, vol_geom: Geometry) -> dict[str, avp.Projector]:
    """Thin lines, and in 3D also what the paper ran: ASTRA's cuda3d, or without a GPU its model."""
    models = dict([line_model(proj_geom, vol_geom)])
    if "GridSliceCount" in vol_geom:
        pair = astra_s_gpu_pair(proj_geom, vol_geom)
        models["Joseph (model)" if isinstance(pair, avp.JosephProjector) else "ASTRA cuda3d"] = pair
    return models


def all_models(proj_geom: Geometry, vol_geom: Geometry) -> dict[str, avp.Projector]:
    volumes = {
        f"volume, {name}": avp.VolumeProjector(proj_geom, vol_geom, name) for name in WEIGHTINGS
    }
    return baselines(proj_geom, vol_geom) | volumes


def paper_data(A: avp.Projector, image: np.ndarray) -> np.ndarray:
    """p = W u + noise, with W divided by its norm."""
    noise = np.random.default_rng(0).normal(0, SIGMA, A.proj_shape)
    return (A(image) / A.norm() + noise).astype(np.float32)


def paper_solve(A: avp.Projector, p: np.ndarray, lam: float, iterations: int) -> avp.Result:
    """With the paper's stopping rule. A run that grows without bound is stopped."""
    data = p * np.float32(A.norm())
    return avp.nag(
        A, data, iterations, lam=lam, tolerance=1e-9, callback=lambda _, x: abs(x).max() > 1e6
    )


def conjugate_solve(A: avp.Projector, p: np.ndarray, lam: float, iterations: int) -> avp.Result:
    """What `paper_solve` tends to, in far fewer iterations."""
    return avp.cgls(A, p * np.float32(A.norm()), iterations, lam=lam)


def tikhonov_path(
    A: avp.Projector, y: np.ndarray, lambdas: Iterable[float], steps: int
) -> Iterator[np.ndarray]:
    """Those of `nag` for many weights, from one Arnoldi basis: the pair may be unmatched."""
    vector = A.T(y).ravel().astype(float)
    basis, projected = np.zeros((steps, vector.size)), np.zeros((steps + 1, steps))
    first = length = np.linalg.norm(vector)
    for k in range(steps):
        basis[k] = vector / length
        vector = A.T(A(basis[k].reshape(A.vol_shape).astype(np.float32))).ravel().astype(float)
        projected[: k + 1, k] = basis[: k + 1] @ vector
        vector -= projected[: k + 1, k] @ basis[: k + 1]
        vector -= (basis[: k + 1] @ vector) @ basis[: k + 1]
        projected[k + 1, k] = length = np.linalg.norm(vector)
    largest, identity = abs(np.linalg.eigvals(projected[:-1])).max(), np.eye(steps)
    for lam in lambdas:
        parts = np.linalg.solve(projected[:-1] + lam * largest * identity, first * identity[0])
        yield (parts @ basis).reshape(A.vol_shape)


def mse(x: np.ndarray, truth: np.ndarray) -> float:
    return float(np.mean((x - truth) ** 2))


class Table:
    """Markdown, printed as it grows and saved with each row."""

    def __init__(self, path: Path, caption: str, *header: str) -> None:
        path.parent.mkdir(parents=True, exist_ok=True)
        self.path, self.text = path, ""
        self._add(f"{caption}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")

    def add(self, *cells: object) -> None:
        self._add(
            "| " + " | ".join(f"{c:.3g}" if isinstance(c, float) else str(c) for c in cells) + " |"
        )

    def _add(self, lines: str) -> None:
        print(lines, flush=True)
        self.text += lines + "\n"
        self.path.write_text(self.text, "utf-8")


def save_images(
    path: Path, title: str, rows: Mapping[str, Sequence[tuple[str, np.ndarray]]]
) -> None:
    """Rows of captioned images with grey values from 0 to 1."""
    width = max(map(len, rows.values()))
    figure = Figure((2.4 * width + 0.5, 2.4 * len(rows) + 0.5), layout="constrained")
    for panels, (label, images) in zip(
        figure.subplots(len(rows), width, squeeze=False), rows.items(), strict=True
    ):
        panels[0].set_ylabel(label, fontsize="small")
        for panel, (caption, image) in zip(panels, images, strict=False):
            panel.imshow(image, cmap="gray", vmin=-0.1, vmax=1.1)
            panel.set_title(caption, fontsize="small")
            panel.set(xticks=[], yticks=[])
    # Wrapped beforehand, so that the layout leaves room for every line.
    figure.suptitle(textwrap.fill(title, 28 * width), fontsize="medium", parse_math=False)
    save_figure(figure, path)
