"""Reads chosen variables from MATLAB files, version 5 or 7.3."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from .._checks import require_memory
from .files import reading


def read_variables(path: Path, pattern: str) -> dict[str, Any]:
    """Those whose names match, in any case. Names are lower-cased, and structs become dicts."""
    import h5py
    from scipy.io import loadmat, whosmat

    def wanted(name: str) -> bool:
        return re.fullmatch(pattern, name, re.IGNORECASE) is not None

    def from_hdf5(node: Any) -> Any:
        if isinstance(node, h5py.Group):
            return {name: from_hdf5(child) for name, child in node.items()}
        require_memory(node.size * node.dtype.itemsize, f"{node.name} in {path}")
        values = np.asarray(node).T
        if node.attrs.get("MATLAB_class") in (b"char", "char"):
            return "".join(map(chr, values.ravel()))
        return values.squeeze()

    with reading(path, "a MATLAB file"):
        if h5py.is_hdf5(path):
            with h5py.File(path, "r") as file:
                return _lowered({name: from_hdf5(file[name]) for name in file if wanted(name)})
        shapes = {name: shape for name, shape, _ in whosmat(path) if wanted(name)}
        require_memory(8 * sum(map(math.prod, shapes.values())), str(path))
        loaded = loadmat(path, variable_names=list(shapes), simplify_cells=True) if shapes else {}
        return _lowered({name: loaded[name] for name in shapes})


def _lowered(value: Any) -> Any:
    return (
        {key.lower(): _lowered(item) for key, item in value.items()}
        if isinstance(value, dict)
        else value
    )
