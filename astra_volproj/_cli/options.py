"""Flags that several commands share."""

import argparse
from pathlib import Path
from typing import Any

from .._io.download import DATA_SETS, download_scan
from .._io.formats.registry import KINDS
from .._io.keys import NUMBER

SCAN_HELP = KINDS
_RING_WIDTH = 11  # takes rings of up to five pixels, and leaves an object's own edges


def add_device_options(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--device",
        type=_devices,
        default="auto",
        help="auto (default), cpu, cuda, cuda:N, or GPUs joined by commas",
    )
    parser.add_argument("--threads", type=int, metavar="N", help="CPU threads (default: all cores)")


def where(arguments: argparse.Namespace) -> dict[str, Any]:
    return {"device": arguments.device, "threads": arguments.threads}


def add_scan_options(parser: argparse.ArgumentParser) -> None:
    scan = parser.add_argument_group("reading a scan")
    scan.add_argument(
        "--download",
        action="store_true",
        help=f"SCAN names a public set to fetch: {', '.join(DATA_SETS)}",
    )
    scan.add_argument(
        "--geometry", type=Path, metavar="FILE", help="the geometry file for images or an array"
    )
    scan.add_argument(
        "--set",
        type=_key_and_value,
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="a key of the geometry file, which overrules the files: RotationDirection=clockwise",
    )
    scan.add_argument(
        "--angles", type=Path, metavar="FILE", help="a list of the angles, in degrees"
    )
    scan.add_argument(
        "--bin", type=int, metavar="N", help="merge N x N pixels (default: to fit 1 GB)"
    )
    scan.add_argument(
        "--rows",
        type=_range,
        default=slice(None),
        metavar="A:B",
        help="keep only these stored rows",
    )
    scan.add_argument(
        "--columns",
        type=_range,
        default=slice(None),
        metavar="A:B",
        help="keep only these stored columns",
    )
    scan.add_argument("--views", type=_range, metavar="A:B:STEP", help="the views to use")
    scan.add_argument(
        "--centre",
        "--center",
        type=_number_or_auto,
        metavar="SHIFT",
        help="the detector's shift in stored pixels, or auto to estimate it",
    )
    scan.add_argument(
        "--roll",
        type=_number_or_auto,
        metavar="DEGREES",
        help="the detector's turn in its own plane, or auto to estimate it",
    )
    scan.add_argument(
        "--flat", type=_field, help="the open beam: an image, a stack, a folder or a number"
    )
    scan.add_argument("--dark", type=_field, help="the counts without a beam, in the same forms")
    scan.add_argument(
        "--rings",
        type=int,
        nargs="?",
        const=_RING_WIDTH,
        metavar="WIDTH",
        help=f"remove rings narrower than half so many pixels (default: off; alone: {_RING_WIDTH})",
    )
    scan.add_argument(
        "--hardening",
        type=float,
        default=0.0,
        metavar="B",
        help="correct beam hardening: a line integral p becomes p + B p^2 (default: 0)",
    )


def add_grid_options(parser: argparse.ArgumentParser) -> argparse._ArgumentGroup:
    grid = parser.add_argument_group(
        "the grid (default: the field of view, in voxels as large as a pixel at the axis)"
    )
    grid.add_argument("--size", type=int, metavar="N", help="voxels along x and y")
    grid.add_argument(
        "--voxel", type=float, metavar="SIZE", help="a voxel's edge, in the scan's unit"
    )
    grid.add_argument("--slices", type=int, metavar="N", help="voxels along z")
    return grid


def scan_path(name: str, arguments: argparse.Namespace) -> str | Path:
    if name in DATA_SETS and not arguments.download and not Path(name).exists():
        raise FileNotFoundError(
            f"there is no scan at {name}: add --download to fetch the public set of that name"
        )
    return download_scan(name) if arguments.download else name


def read_options(arguments: argparse.Namespace) -> dict[str, Any]:
    """As `load_scan` takes them."""
    if arguments.angles and not arguments.angles.is_file():
        raise FileNotFoundError(f"there is no file of angles at {arguments.angles}")
    angles = {"Angles": arguments.angles.absolute()} if arguments.angles else {}
    same = "geometry", "views", "centre", "roll", "flat", "dark", "rings", "hardening", "threads"
    return {name: getattr(arguments, name) for name in same} | {
        "stated": dict(arguments.set) | angles,
        "binning": "auto" if arguments.bin is None else arguments.bin,
        "crop": (arguments.rows, arguments.columns),
    }


def _key_and_value(text: str) -> tuple[str, str]:
    key, _, value = text.partition("=")
    if not (key.strip() and value.strip()):
        raise argparse.ArgumentTypeError(f"{text!r} is not a key and a value such as Data=counts")
    return key.strip(), value.strip()


def _field(text: str) -> float | Path:
    is_number = NUMBER.fullmatch(text) and "," not in text and not Path(text).exists()
    return float(text) if is_number else Path(text)


def _number_or_auto(text: str) -> float | str:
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


def _devices(text: str) -> str | list[str]:
    return text.split(",") if "," in text else text
