"""When is the exact model worth it? Tikhonov solutions, each model at its best lambda.

No data come from either model: the phantoms are analytic, and measured scans are scored on views
that were held out.
"""

from argparse import Namespace
from collections import defaultdict
from collections.abc import Iterator

import numpy as np
from common import Table, line_model, make_parser, tikhonov_path
from matplotlib.figure import Figure

import astra_volproj as avp
from astra_volproj._compare.cases import Case, phantom_case
from astra_volproj._compare.trials import astra_s_gpu_pair, held_out_views, some_views
from astra_volproj._files import save_figure

LAMBDAS = np.logspace(-6, 0, 25)
RATIOS = (0.25, 0.5, 1, 2, 4)


def best_errors(case: Case, steps: int) -> Iterator[tuple[float, float]]:
    """The least error and its lambda: for the line, the Joseph and the volume model."""
    held = held_out_views(case.data.shape[-2]) & (case.truth is None)

    for model in (
        lambda *geometry: line_model(*geometry)[1],
        astra_s_gpu_pair,
        avp.VolumeProjector,
    ):
        path = tikhonov_path(
            model(some_views(case.proj_geom, ~held), case.vol_geom),
            case.data[..., ~held, :],
            LAMBDAS,
            steps,
        )
        if case.truth is None:
            judge, unseen = (
                model(some_views(case.proj_geom, held), case.vol_geom),
                case.data[..., held, :],
            )
            errors = [np.linalg.norm(judge(x) - unseen) / np.linalg.norm(unseen) for x in path]
        else:
            errors = [case.error(x) for x in path]
        yield float(min(errors)), float(LAMBDAS[np.argmin(errors)])


def cases(options: Namespace) -> Iterator[tuple[str, str, float, Case]]:
    """The panel, the curve, the ratio of cell to pixel, and the problem."""
    size = 16 if options.quick else 96
    for ratio in RATIOS[1:3] if options.quick else RATIOS:
        for views in (24, 72, 216):
            yield "fan, noise 0.5%", f"{views} views", ratio, phantom_case(2, size, views, ratio)
        for noise in (0, 0.005, 0.02, 0.05):
            yield (
                "fan, 72 views",
                f"noise {noise:.1%}",
                ratio,
                phantom_case(2, size, 72, ratio, noise),
            )
        for views in (15, 45) if ratio <= 2 else ():
            yield (
                "cone, noise 0.5%",
                f"{views} views",
                ratio,
                phantom_case(3, size // 3, views, ratio),
            )
        for name, folder, choices in [
            ("walnut, 164 bins", options.walnut, {"binning": 2}),
            ("HTC 2022, 140 bins", options.htc, {"binning": 4, "views": slice(0, -1, 4)}),
        ]:
            if folder:
                scan = avp.load_scan(folder, **choices)
                vol_geom = scan.vol_geom(round(scan.vol_geom()["GridColCount"] / ratio))
                yield (
                    "measured, on held-out views",
                    name,
                    ratio,
                    Case(name, scan.proj_geom, vol_geom, scan.projections, credit=scan.credit),
                )


def main(options: Namespace) -> None:
    caption = "Relative errors. Lines are ASTRA's in 2D and ours in 3D. Joseph is ASTRA's CUDA pair, or without a GPU our model of it."
    table = Table(
        options.out / "when_it_helps.md",
        caption,
        "problem",
        "case",
        "cell / pixel",
        *(text for model in ("line", "Joseph", "volume") for text in (model, "its lambda")),
        "volume / line",
        "volume / Joseph",
    )
    panels, credits = defaultdict(lambda: defaultdict(list)), set()
    for panel, curve, ratio, case in cases(options):
        line, joseph, volume = best_errors(case, 8 if options.quick else 120)
        gains = volume[0] / line[0], volume[0] / joseph[0]
        table.add(panel, curve, ratio, *line, *joseph, *volume, *gains)
        panels[panel][curve].append((ratio, *gains))
        credits.add(case.credit)
    figure = Figure((3.2 * len(panels), 6.4), layout="constrained")
    grid = figure.subplots(2, len(panels), sharex=True, sharey=True)
    for row, other in enumerate(("line", "Joseph")):
        for axes, (title, curves) in zip(grid[row], panels.items(), strict=True):
            for label, points in curves.items():
                axes.semilogx(*np.transpose(points)[[0, row + 1]], "o-", label=label)
            axes.axhline(1, color="black", linewidth=0.8)
            axes.set_xticks(RATIOS, ["¼", "½", "1", "2", "4"])
            axes.set(**{"xlabel": "cell size / pixel size"} if row else {"title": title})
            axes.minorticks_off()
        grid[row, 0].set_ylabel(f"error, volume / {other}\n(below 1: volume wins)")
    for axes in grid[0]:
        axes.legend(fontsize="small")
    figure.supxlabel("; ".join(sorted(credits - {""})), fontsize="x-small")
    save_figure(figure, options.out / "when_it_helps.png")


if __name__ == "__main__":
    parser = make_parser(__doc__)
    parser.add_argument("--walnut", help="the folder of the 2D walnut")
    parser.add_argument("--htc", help="the folder of the HTC 2022 scan")
    main(parser.parse_args())
