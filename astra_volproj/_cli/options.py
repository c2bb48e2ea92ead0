"""Options that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from .._files import plain_text
from .._scans.download import DATA_SETS, download_scan
from .._scans.loading import MeasuredScan, load_scan


def add_device_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        type=_devices,
        default="auto",
        help="auto (default), cpu, cuda, cuda:N, or GPUs joined by commas",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def add_scan_options(parser: argparse.ArgumentParser) -> None:
    scan = parser.add_argument_group("reading a scan")
    scan.add_argument(
        "--download",
        action="store_true",
        help=f"SCAN names a public set to fetch: {', '.join(DATA_SETS)}",
    )
    scan.add_argument("--geometry", type=Path, metavar="FILE", help="for TIFFs or a .npy")
    scan.add_argument(
        "--bin", type=int, metavar="N", help="merge N x N pixels (default: to fit 1 GB)"
    )
    scan.add_argument(
        "--rows", type=_range, default=slice(None), metavar="A:B", help="crop, in stored pixels"
    )
    scan.add_argument("--columns", type=_range, default=slice(None), metavar="A:B", help="likewise")
    scan.add_argument("--views", type=_range, metavar="A:B:STEP", help="the views to use")
    scan.add_argument(
        "--centre",
        "--center",
        type=_centre,
        metavar="SHIFT",
        help="of the detector in stored pixels, or auto",
    )
    scan.add_argument("--flat", type=Path, metavar="FILE", help="open-beam image")
    scan.add_argument("--dark", type=Path, metavar="FILE", help="dark image")
    grid = parser.add_argument_group(
        "the grid (default: the field of view, in cells as large as a pixel at the axis)"
    )
    grid.add_argument("--size", type=int, metavar="N", help="cells along x and y")
    grid.add_argument(
        "--voxel", type=float, metavar="SIZE", help="a cell's edge, in the scan's unit"
    )
    grid.add_argument("--slices", type=int, metavar="N", help="cells along z")


def where(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"device": arguments.device, "threads": arguments.threads}


def open_scan(name: str, arguments: argparse.Namespace) -> tuple[MeasuredScan, dict[str, Any]]:
    """The scan and its grid."""
    if name in DATA_SETS and not arguments.download and not Path(name).exists():
        raise FileNotFoundError(
            f"there is no scan at {name}: add --download to fetch the public set of that name"
        )
    scan = load_scan(
        download_scan(name) if arguments.download else name,
        geometry=arguments.geometry,
        binning="auto" if arguments.bin is None else arguments.bin,
        crop=(arguments.rows, arguments.columns),
        views=arguments.views,
        centre=arguments.centre,
        flat=arguments.flat,
        dark=arguments.dark,
    )
    print(
        f"{plain_text(name)}: {scan.proj_geom['type']} projections of shape "
        f"{scan.projections.shape}, binning {scan.binning}, centre {scan.centre:+.2f}"
    )
    for note in [*scan._source.notes, *[f"data: {scan.credit}"] * bool(scan.credit)]:
        print(plain_text(note))
    return scan, scan.vol_geom(arguments.size, arguments.voxel, arguments.slices)


def _devices(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text


def _centre(text: str) -> float | str:
    try:
        return "auto" if text.casefold() == "auto" else float(text)
    except ValueError:
        raise argparse.ArgumentTypeError(
            f"{text!r} is neither auto nor a number such as 0.77"
        ) from None


def _range(text: str) -> slice:
    try:
        parts = [int(part) if part else None for part in text.split(":")]
    except ValueError:
        parts = []
    if len(parts) not in (2, 3):
        raise argparse.ArgumentTypeError(f"{text!r} is not a range such as 100:300 or ::4")
    return slice(*parts)
