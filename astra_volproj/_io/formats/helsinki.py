"""The University of Helsinki's scans: the 2D walnut, CtData structs, and cone-beam metadata."""

import math
import re
from contextlib import ExitStack
from pathlib import Path
from typing import Any

import numpy as np

from ..._checks import positive_number
from ..angles import has_vectors
from ..files import Member, find_file
from ..geometry import length
from ..geometry_file import Amendments
from ..images import read_image
from ..keys import Keys
from ..matlab import read_variables
from ..source import ALL, Frame, Reference, Source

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


def recognise_cone_beam(source: Source) -> Source:
    """Adds what the laboratory's metadata leave unsaid."""
    keys = source.keys
    if "Scanner" not in keys or "helsinki" not in keys.text("Scanner").casefold():
        return source
    # The top left corner is free of the object: 128 of the detector's own 0.05 mm pixels.
    pitch = 0.05 if has_vectors(keys) else positive_number(length(keys, "PixelSize"), "PixelSize")
    corner = slice(max(math.ceil(min(128 * 0.05 / pitch, 1e9) - 1e-6), 1))
    source.air, source.credit = (corner, corner), keys.text("Measurers")
    is_walnut = keys.text("ProjectName").casefold().startswith("20201111_walnut")
    if is_walnut:
        source.credit = "Meaney (2022), doi:10.5281/zenodo.6986012, CC BY 4.0"
    if "CentreColumn" not in keys:
        # The offset belongs to the full detector; a reduced copy has its own.
        keys.suggest("Centre", -5.0 if is_walnut and source.shape[1] == 2240 else "auto")
    return source


def open_helsinki(path: Path, amendments: Amendments, _: ExitStack) -> Source:
    if amendments.geometry:
        raise ValueError(f"{path} carries its own geometry: leave out the geometry file")
    if path.suffix.casefold() == ".png":
        source = _walnut(path, read_image(Member(path)), counts=False)
    else:
        source = _open_mat(path)
    amendments.applied_to(source.keys)
    return source


def _open_mat(path: Path) -> Source:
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
            "for a series of images, name their folder"
        )
    bins, views = sinogram.shape
    values = {
        "PixelSize": 0.35 * 328 / bins,
        "DistanceSourceOrigin": 110,
        "DistanceSourceDetector": 300,
        "AngleInterval": 360 / views,
        "Centre": 0.77 * bins / 328,
        "Data": "counts" if counts else "logged",
    }
    source = _source("the 2D walnut", path, sinogram.T[None], values)
    source.credit = _WALNUT_CREDIT
    source.air, width = (ALL, slice(bins // 50)), 0.35 * 328 * 110 / 300
    if found := find_file(path.parent, "walnut.png"):
        source.reference = Reference(np.flipud(_grey(found)), width)
    elif found := find_file(path.parent, "GroundTruthReconstruction.mat"):
        image = _numbers(found, "FBP1200", read_variables(found, "FBP1200").get("fbp1200"))
        source.reference = Reference(np.flipud(image), width)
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
    values = {
        "PixelSize": pitch,
        "DistanceSourceOrigin": source,
        "DistanceSourceDetector": detector,
        "Angles": angles.ravel(),
        "Centre": 0,  # the laboratory's software has corrected it
        "Data": "logged",
    }
    scan = _source("Helsinki CtData", path, frames, values)
    scan.unit = str(parameters.get("distanceunit", "mm"))
    scan.credit = str(parameters.get("measurers", ""))
    if str(parameters.get("projectname", "")).lower().startswith("htc2022"):
        scan.credit, scan.size = _HTC_CREDIT, 512
        # In the test set, a sample's limited and full scans share one reference.
        stems = re.sub(r"(?i)_(limited|full)$", "", path.stem), path.stem
        references = (find_file(path.parent, f"{stem}_recon_fbp.mat") for stem in stems)
        if found := next(filter(None, references), None):
            for name, image in read_variables(found, r"recon\w*").items():
                # It is stored as attenuation per pixel.
                cell = pitch * source / detector
                scan.reference = Reference(_numbers(found, name, image) / cell, 512 * cell, True)
            scan.files.append(found)
    return scan


def _numbers(path: Path, name: str, value: Any) -> Frame:
    if (array := np.asarray(value)).dtype.kind not in "uif":
        raise ValueError(f"{path} has no array of numbers called {name}")
    return array


def _source(contents: str, path: Path, frames: Frame, values: dict[str, Any]) -> Source:
    """`frames` has ASTRA's three axes."""
    keys, views, shape = Keys.of(str(path), values), frames.shape[1], frames.shape[::2]

    def read(view: int, rows: slice) -> Frame:
        return frames[rows, view]

    return Source(f"{contents}, {path.name}", views, shape, read, keys, [path], unit="mm")


def _grey(path: Path) -> Frame:
    return read_image(Member(path)).astype(np.float32)
