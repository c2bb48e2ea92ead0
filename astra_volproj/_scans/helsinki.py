"""The University of Helsinki's sinogram files: the 2D walnut, and CtData structs."""

import re
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import positive_number
from .matlab import read_variables
from .source import MOST_PIXELS, Frame, Source, circular_geometry, find_file

# In order of preference.
WALNUT_FILES = (
    "walnut_sinogram.png",
    "Data328.mat",
    "Data164.mat",
    "Data82.mat",
    "FullSizeSinograms.mat",
)

_WALNUT_CREDIT = "Hämäläinen et al. (2015), doi:10.5281/zenodo.1254206, CC BY 4.0"
_HTC_CREDIT = "Meaney, Silva de Moura and Siltanen (2022), doi:10.5281/zenodo.6984868, CC BY 4.0"


def open_png(path: Path) -> Source:
    return _walnut(path, _read_png(path), counts=False)


def open_mat(path: Path) -> Source:
    variables = read_variables(path, r"CtData\w*|m|sinogram1200?")
    for name, value in variables.items():
        if name.startswith("ctdata"):
            return _ct_data(path, value)
    for name in ("m", "sinogram1200", "sinogram120"):
        if name in variables:
            return _walnut(path, _numbers(path, name, variables[name]), counts=name != "m")
    raise ValueError(f"{path} holds no CtData struct, nor the walnut's m or sinogram1200")


def _walnut(path: Path, sinogram: Frame, counts: bool) -> Source:
    if (
        sinogram.ndim != 2
        or sinogram.shape[0] not in (82, 164, 328, 2296)
        or sinogram.shape[1] not in (120, 1200)
    ):
        raise ValueError(
            f"{path} has shape {sinogram.shape}, which is not one of the 2D walnut's: "
            "save other scans as .npy or TIFF, with a geometry file"
        )
    bins, views = sinogram.shape
    geometry = circular_geometry(
        "fanflat", (1, bins), 0.35 * 328 / bins, np.arange(views) * 360 / views, 110, 190
    )
    source = Source(geometry, lambda view: sinogram[None, :, view], [path], "mm", counts)
    source.centre, source.credit = 0.77 * bins / 328, _WALNUT_CREDIT
    source.reference_width = 0.35 * 328 * 110 / 300
    source.air = slice(None), slice(bins // 50)
    if found := find_file(path.parent, "walnut.png"):
        source.reference = np.flipud(_read_png(found))
    elif found := find_file(path.parent, "GroundTruthReconstruction.mat"):
        source.reference = np.flipud(
            _numbers(found, "FBP1200", read_variables(found, "FBP1200").get("fbp1200"))
        )
    source.files += [found] if found else []
    return source


def _ct_data(path: Path, struct: Any) -> Source:
    def field(parent: Any, name: str) -> Any:
        if not isinstance(parent, dict) or name.lower() not in parent:
            raise ValueError(f"the CtData struct in {path} has no field {name}")
        return parent[name.lower()]

    parameters = field(struct, "parameters")
    sinogram = _numbers(path, "sinogram", field(struct, "sinogram"))
    angles = _numbers(path, "angles", field(parameters, "angles"))
    # 3D sinograms have the order of ASTRA's MATLAB interface: columns, views, rows.
    frames = sinogram.T if sinogram.ndim == 3 else np.atleast_2d(sinogram)[None]
    if frames.ndim != 3 or frames.shape[1] != angles.size:
        raise ValueError(
            f"{path} has {angles.size} angles, but a sinogram of shape {sinogram.shape}"
        )
    pitch, source, detector = (
        positive_number(field(parameters, name), f"{name} in {path}")
        for name in ("pixelSizePost", "distanceSourceOrigin", "distanceSourceDetector")
    )
    kind = "cone" if sinogram.ndim == 3 else "fanflat"
    geometry = circular_geometry(kind, frames.shape[::2], pitch, angles, source, detector - source)
    scan = Source(
        geometry, lambda view: frames[:, view], [path], str(parameters.get("distanceunit", "mm"))
    )
    scan.credit = str(parameters.get("measurers", ""))
    if str(parameters.get("projectname", "")).lower().startswith("htc2022"):
        scan.credit, scan.size = _HTC_CREDIT, 512
        # In the test set, a sample's limited and full scans share one reference.
        stems = re.sub(r"(?i)_(limited|full)$", "", path.stem), path.stem
        references = (find_file(path.parent, f"{stem}_recon_fbp.mat") for stem in stems)
        if found := next(filter(None, references), None):
            for name, image in read_variables(found, r"recon\w*").items():
                # It is stored as attenuation per pixel.
                scan.reference = _numbers(found, name, image) / (pitch * source / detector)
                scan.reference_width = 512 * pitch * source / detector
                scan.reference_is_calibrated = True
            scan.files.append(found)
    return scan


def _numbers(path: Path, name: str, value: Any) -> Frame:
    if (array := np.asarray(value)).dtype.kind not in "uif":
        raise ValueError(f"{path} has no array of numbers called {name}")
    return array


def _read_png(path: Path) -> Frame:
    from PIL import Image

    try:
        with Image.open(path) as image:
            if image.width * image.height > MOST_PIXELS:
                raise ValueError("it is too large")
            return np.asarray(image.convert("F"))
    except (OSError, ValueError, SyntaxError, Image.DecompressionBombError) as error:
        raise ValueError(f"cannot read {path} ({error}): is it truncated?") from error
