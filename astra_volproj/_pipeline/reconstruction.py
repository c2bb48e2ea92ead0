"""One call from a scan's files to its volume."""

import difflib
import math
from contextlib import ExitStack
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from .._backends.choice import Device
from .._checks import positive_number
from .._files import as_private_as, check_output, require_disk
from .._io.volumes import VOLUME_FORMATS, check_fits_format, load_start
from .._messages import argument, listening, say
from .._pickles.versions import public
from .._preprocess.reader import PathLike, ReadOptions
from .algorithms import ALGORITHM_OPTIONS, Request
from .extent import Extent, GridOptions
from .job import Job, Place
from .opening import examine, open_scan, say_what_is_used, scan_title
from .output import Output
from .signals import Signals

_READ_OPTIONS = [field.name for field in fields(ReadOptions)]


@public
@dataclass(frozen=True, eq=False, repr=False)
class Reconstruction:
    """What `reconstruct` returns: a volume, and how it was made. `plot_result` draws it.

    Attributes:
        x: The volume, in attenuation per unit length.
        vol_geom: Its ASTRA geometry.
        proj_geom: The ASTRA geometry of the views and detector pixels that were used.
        unit: The unit of length. It is empty if the files name none.
        algorithm: The name of the algorithm that ran.
        centre: The detector's shift, in stored pixels.
        roll: The detector's turn in its own plane, in degrees.
        notes: Everything that was read, assumed and found, a line each.
    """

    x: Any
    vol_geom: dict[str, Any]
    proj_geom: dict[str, Any]
    unit: str
    algorithm: str
    centre: float
    roll: float
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        return f"<Reconstruction {self.algorithm} {tuple(self.x.shape)}>"


def reconstruct(
    path: PathLike,
    output: PathLike | None = None,
    *,
    algorithm: str | None = None,
    model: str = "volume",
    size: int | None = None,
    voxel: float | None = None,
    slices: int | None = None,
    heights: tuple[float, float] | None = None,
    mask: bool = False,
    weights: str | None = None,
    start: PathLike | None = None,
    save_every: float = 300,
    device: Device = "auto",
    threads: int | None = None,
    client: Any = None,
    verbose: bool = False,
    progress: bool | None = None,
    **options: Any,
) -> Reconstruction:
    """Read, check, calibrate and reconstruct a measured scan of any size.

    It is the command `astra-volproj reconstruct` as a function.

    Args:
        path: The scan, as for `load_scan`.
        output: A .npy or .tif to save the volume in, or with a client also a .zarr. A preview is
            saved beside it, and so is a solver's iterate if the run is cut short.
        algorithm: "fbp", "mbir", or a solver's name. The default is "fbp" if the scan suits it, and
            "cgls" otherwise.
        model: The solver's projector: "volume", "line" or "joseph".
        size: The number of voxels along x and y. By default they cover the field of view.
        voxel: A voxel's edge, in the scan's unit. By default it is as large as a detector pixel,
            seen at the axis.
        slices: Reconstructs only this many slices about the middle, and reads only the detector
            rows that they need.
        heights: The same, for the slices between these two values of z.
        mask: Whether to zero the voxels that some views miss.
        weights: "counts" weights each detector pixel by the share of the beam that it got.
        start: A saved volume to start from, or an interrupted run's iterate to go on from.
        save_every: The seconds between two saves of the iterate.
        device: As for `VolumeProjector`.
        threads: As for `VolumeProjector`.
        client: A `distributed.Client`, to work on its cluster.
        verbose: Whether to print the notes as they are made.
        progress: Whether to show progress bars. By default they appear on a terminal, after two
            seconds.
        **options: Those of `load_scan`, such as `binning` and `rings`, and the algorithm's own,
            such as `filter`, `iterations`, `lam` and `lower`.
    """
    reading, own = _parted(options)
    formats = (*VOLUME_FORMATS, ".zarr") if client else VOLUME_FORMATS
    if output is not None:
        check_output(Path(output), formats)
    request = Request.of(algorithm, model, own, weights, start is not None, client is not None)
    if start is not None and not Path(start).exists():
        raise FileNotFoundError(f"there is no start volume at {start}")
    positive_number(save_every, argument("save_every"), or_zero=True)
    with ExitStack() as stack:
        notes = stack.enter_context(listening(verbose))
        signals = Signals() if output is None else stack.enter_context(Signals())
        reader = open_scan(path, ReadOptions(**reading, threads=threads, progress=progress), stack)
        files = None if output is None else Output(Path(output), save_every, signals)
        if files:
            files.check_names(formats, reader.source.files)
            stack.enter_context(as_private_as(files.result))
        earlier = None if start is None else load_start(Path(start))
        grid = GridOptions(size, voxel, slices, heights, mask)
        extent = Extent(examine(reader).reader, grid, earlier)
        reader, shape = extent.reader, extent.grid.shape
        say_what_is_used(reader)
        job = Job(extent, request, Place(device, threads, client), earlier, files)
        unit = reader.description.unit
        cells = f"{shape} cells of {extent.voxel:.6g} {unit}".strip()
        say(f"{job.algorithm}, {model} model, on {cells}", indent="")
        if files:
            check_fits_format(files.result, shape)
            require_disk(files.result, 4 * math.prod(shape))
        x = job.run()
        if files:
            job.preview.save(files.preview, unit, scan_title(path, reader, job.algorithm))
            say(f"saved {files.result} and {files.preview}", indent="")
    found = job.algorithm, reader.centre, reader.roll, tuple(notes)
    return Reconstruction(x, extent.vol_geom, reader.proj_geom(), unit, *found)


def _parted(options: dict[str, Any]) -> tuple[dict[str, Any], dict[str, Any]]:
    """Into those for reading, and the algorithm's."""
    for name in options.keys() - {*_READ_OPTIONS, *ALGORITHM_OPTIONS}:
        near = difflib.get_close_matches(name, [*_READ_OPTIONS, *ALGORITHM_OPTIONS], 1)
        hint = f"is it {near[0]}?" if near else "see help(reconstruct)"
        raise TypeError(f"reconstruct has no option {name!r}: {hint}")
    reading = {name: value for name, value in options.items() if name in _READ_OPTIONS}
    return reading, {name: options[name] for name in options.keys() - reading}
