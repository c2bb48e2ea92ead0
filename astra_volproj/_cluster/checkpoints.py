"""Cuts the history of a solver's arrays, by saving them where all workers can read them again.

The scheduler remembers every task that an array came from, and repeats them if a worker is lost.
"""

import os
import shutil
import tempfile
import uuid
import warnings
import weakref
from pathlib import Path
from typing import Any

import dask.array as da
import numpy as np


class Checkpoints:
    """Each array has a subfolder, which goes once the scheduler has forgotten its chunks."""

    def __init__(self, client: Any, place: Path | None) -> None:
        if place is not None and not place.is_dir():
            raise ValueError(f"scratch must be a folder that all workers see, but {place} is none")
        self._client, self._place = client, place
        self._folder: Path | None = None
        self._failed = False

    def renewed(self, arrays: list[da.Array]) -> list[da.Array]:
        """The same values with no history; or else, with one warning, the same arrays."""
        if self._failed:
            return arrays
        try:
            folder = self._folder = self._folder or self._shared_folder()
            self._remove_forgotten(folder)
            return [self._client.persist(self._through_disk(array, folder)) for array in arrays]
        except OSError as error:
            self._failed = True
            warnings.warn(
                f"the solver's state cannot be saved ({error}), so a lost worker costs all "
                "iterations so far. Give DistributedProjector a scratch folder that they share",
                stacklevel=2,
            )
            return arrays

    def _shared_folder(self) -> Path:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        # A worker that joins later may be on another machine, unless none can.
        alone = all(worker["host"] in ("127.0.0.1", "::1") for worker in workers)
        usual = [Path(tempfile.gettempdir())] * alone + [Path.cwd()]
        for place in [self._place] if self._place else usual:
            folder = Path(tempfile.mkdtemp(prefix=".astra-volproj-", dir=place)).resolve()
            if all(self._client.run(os.access, str(folder), os.W_OK).values()):
                # Results may need it for as long as the cluster holds them.
                weakref.finalize(self._client, shutil.rmtree, folder, ignore_errors=True)
                return folder
            folder.rmdir()
        raise OSError(f"some workers do not see {place}")

    def _through_disk(self, array: da.Array, folder: Path) -> da.Array:
        name = f"checkpoint-{uuid.uuid4().hex}"
        (folder / name).mkdir()
        inner = str(folder / name)
        marks = da.map_blocks(_save, array, inner, chunks=(1,) * array.ndim, meta=array._meta)
        self._client.compute(marks, sync=True)
        graph = {(name, *i): (np.load, _file(inner, i)) for i in np.ndindex(array.numblocks)}
        return da.Array(graph, name, array.chunks, dtype=array.dtype)

    def _remove_forgotten(self, folder: Path) -> None:
        def remembered(dask_scheduler: Any) -> list[str]:
            return list(dask_scheduler.task_groups)

        needed = self._client.run_on_scheduler(remembered)
        for inner in folder.iterdir():
            if inner.name not in needed:
                shutil.rmtree(inner, ignore_errors=True)


def _file(folder: str, index: tuple[int, ...]) -> str:
    return str(Path(folder, "_".join(map(str, index)) + ".npy"))


def _save(chunk: Any, folder: str, block_id: Any = None) -> Any:
    np.save(_file(folder, block_id), chunk)
    return np.zeros((1,) * chunk.ndim, chunk.dtype)
