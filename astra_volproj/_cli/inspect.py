"""Say how a scan is read, and save a view, a sinogram, the calibration's fit and trial slices."""

import argparse
import warnings
from contextlib import ExitStack
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np

from .._fbp.function import fbp
from .._fbp.orbit import UnsuitableScanError
from .._files import FIGURE_FORMATS, add_title, check_output, plain_text, save_figure
from .._geometry.scan import vector_geometry
from .._messages import say
from .._pipeline.field import field_of_view
from .._pipeline.opening import examine, open_scan, say_what_is_used, scan_title
from .._plots.calibration import plot_axis, plot_centre, plot_roll
from .._preprocess.reader import ReadOptions
from .._preprocess.survey import Survey
from .options import SCAN_HELP, add_device_options, add_scan_options, read_options, scan_path, where

_VIEWS, _CELLS = 720, 512  # enough to judge a slice by eye
_STEPS = (-8, -3, -1, 0, 1, 3, 8)  # from the likeliest centre, in cells of a trial slice


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument("scan", metavar="SCAN", help=SCAN_HELP)
    parser.add_argument(
        "-o",
        "--output",
        type=Path,
        default=Path("inspection.png"),
        metavar="FIGURE",
        help="the picture to save (default: %(default)s)",
    )
    add_device_options(parser)
    add_scan_options(parser)


def execute(arguments: argparse.Namespace) -> int:
    from matplotlib.figure import Figure

    check_output(arguments.output, FIGURE_FORMATS)
    path, options = scan_path(arguments.scan, arguments), ReadOptions(**read_options(arguments))
    with ExitStack() as stack:
        reader = open_scan(path, options, stack)
        check_output(arguments.output, FIGURE_FORMATS, reader.source.files)
        calibration = examine(reader, _VIEWS)
        reader, survey, estimate = calibration.reader, calibration.survey, calibration.centre
        say_what_is_used(reader)
        view, sinogram = reader.correct(int(reader.views[0]), reader.window), survey.sinogram.copy()
        reader.artefacts.found_in(sinogram[:, None], len(sinogram)).remove(sinogram)
    figure = Figure((20, 15.6), layout="constrained")
    panels = figure.subplots(3, 4).ravel()
    _show(panels[0], view, f"view {reader.views[0]}, as line integrals", "auto" * (len(view) < 8))
    rows = survey.window.rows
    _show(panels[1], sinogram, f"the sinogram of rows {rows.start}:{rows.stop}", "auto")
    for plot, panel in zip((plot_centre, plot_roll, plot_axis), panels[2:5], strict=True):
        plot(panel, calibration)
    try:
        trials = _trial_slices(survey, sinogram, estimate, where(arguments))
    except UnsuitableScanError as error:
        say(f"no trial slices: {error}")
        trials = {}
    for panel in panels[5:]:
        panel.set_axis_off()
    for panel, (centre, image) in zip(panels[5:], trials.items(), strict=False):
        role = " (in use)" if centre == reader.centre else " (estimated)" * (centre == estimate)
        _show(panel, image, f"--centre {centre:.2f}{role}", "", like=[*trials.values()][3])
    add_title(figure, scan_title(arguments.scan, reader))
    save_figure(figure, arguments.output)
    print(f"saved {plain_text(str(arguments.output))}")
    return 0


def _trial_slices(
    survey: Survey, sinogram: Any, estimate: float | None, options: dict[str, Any]
) -> dict[float, Any]:
    """By centre. They surround the estimate, and the one in use takes its nearest one's place."""
    reader, scan = survey.reader, survey.scan
    field = field_of_view(replace(reader, window=survey.window))
    if field.fault:
        say(f"no trial slices: {field.fault}")
        return {}
    size = min(_CELLS, round(field.width / field.pitch))
    step = round(field.width / field.pitch / size) * survey.window.bins[1]
    centres = (reader.centre if estimate is None else estimate) + step * np.array(_STEPS, float)
    centres[np.argmin(abs(centres - reader.centre))] = reader.centre
    vol_geom, trials = field.vol_geom(size, None, 1), {}
    for centre in centres.tolist():
        shift = (centre - reader.centre) / survey.window.bins[1]
        proj_geom = vector_geometry(replace(scan, centre=scan.centre + shift * scan.u))
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", UserWarning)  # of a trial, not of the scan
            image = fbp(proj_geom, vol_geom, sinogram.reshape(scan.shape), **options)
        trials[centre] = image.reshape(size, size)
    return trials


def _show(panel: Any, image: Any, title: str, aspect: str, like: Any = None) -> None:
    low, high = np.quantile(image if like is None else like, [0.002, 0.998])
    panel.imshow(image, cmap="gray", vmin=low, vmax=high, aspect=aspect or "equal")
    panel.set_title(title)
