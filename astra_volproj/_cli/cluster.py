"""Connects to a Dask scheduler, and says plainly when that fails."""

import asyncio
import concurrent.futures
from collections.abc import Iterator
from contextlib import contextmanager, nullcontext
from typing import Any

_CANCELLED = asyncio.CancelledError, concurrent.futures.CancelledError


@contextmanager
def cluster_at(address: str | None) -> Iterator[Any]:
    """Yields a client, or None without an address."""
    with _connect(address) if address else nullcontext() as client:
        try:
            yield client
        except (Exception, asyncio.CancelledError) as error:
            # What Dask raises depends on where the loss catches it.
            is_dask_s = type(error).__module__.partition(".")[0] == "distributed"
            is_gone = client is not None and client.status != "running"
            if not (is_dask_s or is_gone or isinstance(error, _CANCELLED)):
                raise
            cause = " ".join(str(error).split())[:300] or type(error).__name__
            raise OSError(
                f"the Dask cluster was lost, or gave up ({cause}): "
                "look at the logs of its scheduler and its workers"
            ) from error


def _connect(address: str) -> Any:
    from ..distributed import Client

    try:
        return Client(address, timeout=10)
    except (OSError, ValueError) as error:
        raise OSError(f"cannot reach a Dask scheduler at {address}: {error}") from error
