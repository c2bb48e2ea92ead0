"""How far a run got: what a checkpoint holds besides its volume.

In a .npy or a TIFF it is a zip of .npy files that follows the volume, where other readers do not
look. A .zarr has that zip in its folder, and beside it the arrays that the workers wrote.
"""

import hashlib
import json
import zipfile
from dataclasses import dataclass, field
from pathlib import Path
from typing import IO, Any

import numpy as np
from numpy.typing import NDArray

from .._backends.arrays import HOST, Array
from .._files import open_zarr
from .._pickles.versions import is_versioned, versioned

IN_ZARR = "progress.zip"
_DESCRIPTION = "progress.json"


@dataclass(frozen=True, eq=False)
class Run:
    """What tells one run from another."""

    options: dict[str, Any]
    measures: NDArray[np.float64]  # of its geometry and its data

    @classmethod
    def of(cls, options: dict[str, Any], measures: NDArray[np.float64]) -> "Run":
        """With the options as the file will give them back."""
        return cls(json.loads(json.dumps(options, default=_plain)), measures)

    def is_like(self, other: "Run") -> bool:
        # Another machine may round the logarithms differently.
        return (
            self.options == other.options
            and self.measures.shape == other.measures.shape
            and np.allclose(self.measures, other.measures, rtol=1e-6, atol=1e-9)
        )


@dataclass(frozen=True, eq=False)
class Progress:
    run: Run
    iterations: int
    # The solver's state, if it has any and there was room for it.
    numbers: dict[str, float] = field(default_factory=dict)
    arrays: dict[str, Array] = field(default_factory=dict)


def write_progress(file: IO[bytes], progress: Progress, with_arrays: bool = True) -> None:
    description = versioned(
        options=progress.run.options,
        iterations=progress.iterations,
        numbers=progress.numbers,
        arrays=list(progress.arrays),
    )
    arrays = {"measures": progress.run.measures, **(progress.arrays if with_arrays else {})}
    with zipfile.ZipFile(file, "w") as archive:
        archive.writestr(_DESCRIPTION, json.dumps(description))
        for name, array in arrays.items():
            with archive.open(f"{name}.npy", "w", force_zip64=True) as member:
                np.lib.format.write_array(member, HOST.adopt(array, array.dtype))


def read_progress(path: Path) -> Progress | None:
    """None for a plain volume."""
    try:
        archive = zipfile.ZipFile(path / IN_ZARR if path.is_dir() else path)
    except (FileNotFoundError, zipfile.BadZipFile):
        return None

    def array(name: str) -> Array:
        if f"{name}.npy" not in archive.namelist():
            return open_zarr(path / Path(name).name)
        with archive.open(f"{name}.npy") as member:
            return np.lib.format.read_array(member)

    with archive:
        if _DESCRIPTION not in archive.namelist():
            return None
        try:
            if not is_versioned(stored := json.loads(archive.read(_DESCRIPTION))):
                return None
            run = Run(stored["options"], array("measures"))
            arrays = {name: array(name) for name in stored["arrays"]}
        except zipfile.BadZipFile as error:
            raise ValueError(f"it is damaged: {error}") from error
        return Progress(run, stored["iterations"], stored["numbers"], arrays)


def _plain(value: Any) -> Any:
    """A volume, such as a bound, is known by its digest."""
    array = np.asarray(HOST.adopt(value, np.float64) if np.ndim(value) > 1 else value)
    return hashlib.sha256(array.tobytes()).hexdigest() if array.ndim > 1 else array.tolist()
