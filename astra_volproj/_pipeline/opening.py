"""Opens a scan and holds it against its data, saying what is found."""

from contextlib import ExitStack
from pathlib import Path

from .._messages import announce, say, warn
from .._preprocess.blanks import without_blank_views
from .._preprocess.calibration import Calibration, calibrate
from .._preprocess.checks import warnings_about_data, warnings_about_keys
from .._preprocess.reader import PathLike, Reader, ReadOptions, open_reader
from .._preprocess.survey import Survey
from .summary import summary


def open_scan(path: PathLike, options: ReadOptions, stack: ExitStack) -> Reader:
    reader = without_blank_views(open_reader(Path(path), options, stack))
    say(str(path), indent="")
    say(*summary(reader))
    return reader


def examine(reader: Reader, most_views: int = 240) -> Calibration:
    """`most_views` bounds the sinogram, and with that the time on a large scan."""
    faults = list(warnings_about_keys(reader))
    calibration = calibrate(Survey(reader, most_views))
    faults += warnings_about_data(calibration.survey)
    if calibration.refusal:
        raise ValueError("\nPerhaps because: ".join([calibration.refusal, *faults]))
    say(*calibration.notes)
    for change in calibration.changes:
        announce(change)
    for fault in [*faults, *calibration.warnings]:
        warn(fault)
    return calibration


def say_what_is_used(reader: Reader) -> None:
    (rows, columns), views = reader.window.shape, len(reader.views)
    say(f"used: {views} views of {rows} x {columns} pixels, binning {reader.window.bins[1]}")


def scan_title(path: PathLike, reader: Reader, method: str = "") -> str:
    title = ", ".join(filter(None, [Path(path).resolve().name, method]))
    return f"{title}. Data: {reader.source.credit}" if reader.source.credit else title
