"""Zarr arrays that a cluster wrote: projections, and an interrupted iterate."""

from pathlib import Path

import numpy as np

from .common import KEYS, command, cone, interrupt, measured, ramp

TOLERANCE = 1e-3
NEEDS = ["distributed", "zarr"]


def client():
    from distributed import Client

    return Client(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address=None
    )


def write():
    import dask.array as da

    from astra_volproj.distributed import DistributedProjector

    Path("scan.txt").write_text(KEYS + "Layout = rows, views, columns\n")
    with client() as cluster:
        A = DistributedProjector(*cone(4), cluster)
        A.save(da.from_array(measured()), "scan.zarr")
        address = cluster.scheduler.address
        interrupt(f"reconstruct scan.zarr -o x.zarr --algorithm sirt --scheduler {address}")


def run():
    import zarr

    from astra_volproj.distributed import DistributedProjector

    command("reconstruct scan.zarr -o x.npy --iterations 2 --start x_interrupted.zarr")
    with client() as cluster:
        options = {"weighting": "chord", "device": "cpu", "threads": 1, "chunk_bytes": 1000}
        A = DistributedProjector(*cone(4), client=cluster, **options)
        A(ramp(A.vol_shape), out="y.zarr")
        back = A.T("y.zarr").compute()
    return {"on": np.load("x.npy"), "forward": zarr.open_array("y.zarr")[...], "back": back}
