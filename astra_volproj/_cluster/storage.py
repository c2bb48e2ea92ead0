"""Saves Dask arrays as Zarr."""

import shutil
import uuid
from pathlib import Path
from typing import Any

import zarr
from distributed import Client

from .._files import check_zarr_output


def store(x: Any, path: Path, client: Client | None = None, **attributes: Any) -> None:
    """Workers write the chunks, so they must see the same folder. It appears only when complete."""
    path = path.absolute()
    check_zarr_output(path)
    partial, previous = (path.with_name(f".{uuid.uuid4().hex[:12]}.zarr") for _ in range(2))
    try:
        x = x.rechunk(x.chunksize)  # so that no two tasks write the same stored chunk
        target = zarr.create_array(
            str(partial),
            shape=x.shape,
            chunks=x.chunksize,
            dtype=x.dtype,
            attributes=attributes,
            config={"write_empty_chunks": True},
        )
        x.store(target, lock=False, scheduler=client)
        if target.nchunks_initialized != target.nchunks:
            raise OSError(
                f"the workers could not write to {path.parent}: use a folder that they share"
            )
        if path.exists():
            path.rename(previous)
        partial.rename(path)
    finally:
        for leftover in (partial, previous) if path.exists() else (partial,):
            shutil.rmtree(leftover, ignore_errors=True)
