"""Writes results so that a failure leaves no half-written file."""

import json
import os
import uuid
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import NDArray

FIGURE_FORMATS = (".png", ".pdf", ".svg")
VOLUME_FORMATS = (".npy", ".tif", ".tiff")


def check_output(path: Path, formats: Sequence[str], inputs: Iterable[Path] = ()) -> None:
    """Called before the work, so that none of it is lost to a bad name."""
    if path.suffix.casefold() not in formats:
        raise ValueError(f"cannot write {path}: its name must end in one of {', '.join(formats)}")
    if not path.parent.is_dir() or not os.access(path.parent, os.W_OK):
        raise ValueError(f"cannot write {path}: {path.parent} is not a writable folder")
    if path.suffix.casefold() == ".zarr":
        check_zarr_output(path)
    elif path.is_dir():
        raise ValueError(f"cannot write {path}: it is a folder")
    if path.exists() and any(map(path.samefile, inputs)):
        raise ValueError(f"{path} is one of the scan's own files: choose another name")


def check_zarr_output(path: Path) -> None:
    """Only an array may be replaced: a group, or any other folder, holds more of the user's."""
    description = path / "zarr.json"
    is_array = (
        description.is_file() and json.loads(description.read_bytes()).get("node_type") == "array"
    )
    if path.exists() and not (is_array or (path / ".zarray").is_file()):
        raise ValueError(f"{path} exists and is not a Zarr array: choose another name")


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yields a name to write to, which takes the place of `path` once the block has finished."""
    path = path.resolve()
    partial = path.with_name(f".{uuid.uuid4().hex[:12]}{path.suffix}")
    try:
        yield partial
        with partial.open("rb+") as file:
            os.fsync(file.fileno())
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)


def plain_text(text: str) -> str:
    """Users' text, without anything that a terminal would obey."""
    return "".join(character if character.isprintable() else "?" for character in text)


def save_figure(figure: Any, path: Path) -> None:
    with replacing(path) as partial:
        figure.savefig(partial, dpi=100)


def save_volume(x: NDArray[Any], path: Path, voxel: float, unit: str) -> None:
    with replacing(path) as partial, partial.open("wb") as file:
        if path.suffix.casefold() == ".npy":
            return np.save(file, x)
        import tifffile

        described = {
            "axes": "ZYX"[-x.ndim :],
            "spacing": voxel,
            "unit": unit if unit.isalpha() and unit.isascii() else "unit",
        }
        tifffile.imwrite(
            file,
            x.astype(np.float32, copy=False),
            imagej=True,
            resolution=(1 / voxel, 1 / voxel),
            metadata=described,
        )


def open_zarr(path: Path) -> Any:
    try:
        import zarr
    except ImportError as error:
        raise ImportError(f"reading {path} needs Zarr: install the dask extra") from error
    return zarr.open_array(str(path.absolute()), mode="r")


def load_volume(path: Path) -> Any:
    import tifffile

    try:
        if path.suffix.casefold() == ".zarr":
            return open_zarr(path)
        return (
            np.lib.format.open_memmap(path, "r")
            if path.suffix.casefold() == ".npy"
            else tifffile.imread(path)
        )
    except (ValueError, EOFError) as error:
        raise ValueError(f"cannot read the volume {path} ({error})") from error


def save_preview(x: Any, path: Path, voxel: float, unit: str, title: str) -> None:
    """The middle slice along each axis."""
    from matplotlib.figure import Figure

    cuts = (
        {"y": x}
        if x.ndim == 2
        else {
            "y": x[len(x) // 2],
            "z, across y": x[:, x.shape[1] // 2],
            "z, across x": x[:, :, x.shape[2] // 2],
        }
    )
    cuts = {name: np.asarray(cut) for name, cut in cuts.items()}
    low, high = np.quantile(cuts["y"], [0.002, 0.998])
    unit = plain_text(unit).replace("$", "") or "unit"
    figure = Figure((5.5 * len(cuts) + 1.2, 5.8), layout="constrained")
    panels = figure.subplots(1, len(cuts), squeeze=False)[0]
    for panel, (name, cut) in zip(panels, cuts.items(), strict=True):
        height, width = np.multiply(cut.shape, voxel / 2)
        shown = panel.imshow(
            cut, cmap="gray", vmin=low, vmax=high, extent=(-width, width, -height, height)
        )
        panel.set(xlabel=unit, ylabel=name)
    figure.colorbar(shown, ax=panels, label=f"attenuation per {unit}", shrink=0.8)
    figure.suptitle(plain_text(title), parse_math=False, fontsize="medium", wrap=True)
    save_figure(figure, path)
