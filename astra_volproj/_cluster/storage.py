"""Saves Dask arrays as Zarr."""

import shutil
import uuid
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import zarr
from distributed import Client

from .._files import check_zarr_output, copy_access


def store(x: Any, path: Path, client: Client | None = None, **attributes: Any) -> None:
    with replacing_zarr(path) as folder:
        write_chunks(x, folder, client, **attributes)


@contextmanager
def replacing_zarr(path: Path) -> Iterator[Path]:
    """Yields a folder, which takes the place of `path` once the block has finished."""
    path = path.resolve()
    check_zarr_output(path)
    partial, previous = (path.with_name(f".{uuid.uuid4().hex[:12]}.zarr") for _ in range(2))
    try:
        partial.mkdir()
        copy_access(path, partial, at_least=0o700)
        yield partial
        if path.exists():
            path.rename(previous)
        partial.rename(path)
    finally:
        for leftover in (partial, previous) if path.exists() else (partial,):
            shutil.rmtree(leftover, ignore_errors=True)


def write_chunks(x: Any, folder: Path, client: Client | None = None, **attributes: Any) -> None:
    """Workers write them, so they must see the same folder."""
    x = x.rechunk(x.chunksize)  # so that no two tasks write the same stored chunk
    target = zarr.create_array(
        str(folder),
        shape=x.shape,
        chunks=x.chunksize,
        dtype=x.dtype,
        attributes=attributes,
        config={"write_empty_chunks": True},
    )
    x.store(target, lock=False, scheduler=client)
    if target.nchunks_initialized != target.nchunks:
        raise OSError(
            f"the workers could not write to {folder.parent}: use a folder that they share"
        )
