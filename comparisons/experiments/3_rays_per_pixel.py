"""Simbrunner et al., time against error as the line model gets more rays: 40 x 40 Shepp-Logan."""

import time
from argparse import Namespace

import astra
import numpy as np
from common import (
    WEIGHTINGS,
    Geometry,
    Table,
    line_model,
    make_parser,
    mse,
    paper_data,
    paper_scan,
    paper_solve,
)
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj._files import save_figure


class AveragedLines(avp.Projector):
    """ASTRA's line projector on a finer detector, averaged over each bin."""

    def __init__(self, vol_geom: Geometry, rays: int) -> None:
        self._fine, self._rays = line_model(paper_scan(2, rays=rays), vol_geom)[1], rays
        self.vol_shape, self.proj_shape = self._fine.vol_shape, astra.geom_size(paper_scan(2))

    def _project(self, volume: np.ndarray, projections: np.ndarray, backward: bool) -> None:
        if backward:
            self._fine.backward(np.repeat(projections / self._rays, self._rays, axis=1), volume)
        else:
            projections[...] = self._fine(volume).reshape(*self.proj_shape, -1).mean(axis=2)


def main(options: Namespace) -> None:
    # The detector sees 22.5 units, and would truncate 40 unit cells.
    proj_geom, vol_geom = paper_scan(2), astra.create_vol_geom(40, 40, -8, 8, -8, 8)
    truth = astra.data2d.shepp_logan(vol_geom)[1]
    caption = "CPU time of a solve on one thread. The data come from the volume model with the row's weighting."
    table = Table(
        options.out / "rays_per_pixel.md",
        caption,
        "weighting",
        "lambda",
        "model",
        "rays",
        "iterations",
        "MSE",
        "seconds",
    )
    counts = [1, 2] if options.quick else [1, 2, 4, 8, 16]
    figure = Figure((10, 4), layout="constrained")
    for panel, weighting in zip(figure.subplots(1, 2, sharey=True), WEIGHTINGS, strict=True):
        volume = avp.VolumeProjector(proj_geom, vol_geom, weighting, "cpu", 1)
        data = paper_data(volume, truth)
        models = {
            "ASTRA line_fanflat": {n: AveragedLines(vol_geom, n) for n in counts},
            "line (ours)": {n: avp.LineProjector(proj_geom, vol_geom, n, "cpu", 1) for n in counts},
            "volume": {"-": volume},
        }
        for colour, lam in enumerate((1e-5, 1e-4)):
            for style, (label, variants) in zip((".-", ".:", "*"), models.items(), strict=True):
                points = []
                for rays, A in variants.items():
                    A.norm()
                    start = time.process_time()
                    result = paper_solve(A, data, lam, 5 if options.quick else 1000)
                    points.append((mse(result.x, truth), time.process_time() - start))
                    table.add(weighting, lam, label, rays, result.iterations, *points[-1])
                panel.loglog(
                    *np.transpose(points),
                    f"C{colour}{style}",
                    markersize=10,
                    label=f"{label}, λ = {lam:g}",
                )
        panel.set(title=f"{weighting} data; rays {counts}", xlabel="MSE", ylabel="CPU seconds")
    panel.legend(fontsize="small")
    save_figure(figure, options.out / "rays_per_pixel.png")


if __name__ == "__main__":
    main(make_parser(__doc__).parse_args())
