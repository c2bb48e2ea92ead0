"""Synchrotron scans in HDF5, of either layout."""

import importlib.util
from contextlib import ExitStack
from pathlib import Path

from ..files import reading
from ..geometry_file import Amendments
from ..source import Source
from .exchange import read_exchange
from .nexus import read_nexus


def open_hdf5(path: Path, amendments: Amendments, stack: ExitStack) -> Source:
    import h5py

    if importlib.util.find_spec("hdf5plugin"):
        importlib.import_module("hdf5plugin")  # adds the compressions that detectors use
    stated = amendments.alone()
    beam = stated.text("GeometryType", "cone" if "DistanceSourceOrigin" in stated else "parallel")
    is_parallel = beam.casefold().startswith("parallel")
    with reading(path, "an HDF5 file"):
        file = stack.enter_context(h5py.File(path, "r"))
        if "exchange" in file:
            source = read_exchange(path, file)
        else:
            source = read_nexus(path, file, stated, is_parallel)
    keys = amendments.applied_to(source.keys)
    keys.suggest("GeometryType", beam)
    if "PixelSize" not in keys and is_parallel:
        keys.suggest("PixelSize", 1)
        source.notes.append("the file has no pixel size, so lengths are in pixels")
        source.unit = "px"
    return source
