"""The benchmark's cluster section: two single-threaded workers on this machine."""

import math
import time
from typing import Any

import dask.array as da
import numpy as np
from distributed import Client, wait
from timing import Work, best_times, peak_memory
from workloads import Geometries, cone

import astra_volproj as avp
from astra_volproj.distributed import DistributedProjector


def overlap(A: DistributedProjector) -> float:
    """The rows that all slabs reach, summed, over the detector's rows."""
    reach = [[rows.stop - rows.start for rows in blocks] for blocks in A._layout.reach]
    return float(np.mean(reach, axis=1).sum() / A.proj_shape[0])


def bytes_sent(dask_worker: Any) -> int:
    return dask_worker.transfer_outgoing_bytes_total


def report(geometries: Geometries, local: Work) -> None:
    with Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        A = DistributedProjector(*geometries, client, device="cpu")
        client.run(lambda: __import__("astra_volproj.distributed") and None)
        idle = max(client.run(peak_memory).values())
        x = da.random.default_rng(0).random(A.vol_shape, np.float32, chunks=A.vol_chunks).persist()
        y = A(x)
        wait(y)
        ours, theirs = best_times(
            lambda: wait([A(x), A.T(y)]), local, clock=time.perf_counter, rounds=2
        )
        print(
            f"{A}\n\nTwo workers take {ours:.2f} s and two local threads {theirs:.2f} s: a ratio of {ours / theirs:.2f}.\n"
        )

        x, sent = None, []
        avp.cgls(
            A,
            y,
            4,
            callback=lambda *_: sent.append(sum(client.run(bytes_sent).values())),
            progress=False,
        )
        print(
            "| case | V | P | overlap | moved per iteration | memory per worker |\n|---|---|---|---|---|---|"
        )
        print(
            f"| measured, CGLS | | | | {np.diff(sent).mean() / 1e6:.0f} MB | {(max(client.run(peak_memory).values()) - idle) / 1e6:.0f} MB |"
        )
        predict("formulas", A, 2, 1e6, "MB")
        large = DistributedProjector(*cone(1, 2048, 1440), client, chunk_bytes=1 << 30)
        predict("2048³, 1440 views of 3072², 32 workers", large, 32, 1e9, "GB")


def predict(name: str, A: DistributedProjector, workers: int, unit: float, unit_name: str) -> None:
    V, P = (4 * math.prod(shape) / unit for shape in (A.vol_shape, A.proj_shape))
    chunk = max(
        V / len(A.vol_chunks[0]), overlap(A) * P / len(A.vol_chunks[0]) / len(A.proj_chunks[1])
    )
    moved, memory = 2 * overlap(A) * P, (4 * V + (4 + overlap(A)) * P) / workers + 3 * chunk
    print(
        f"| {name} | {V:.0f} {unit_name} | {P:.0f} {unit_name} | {overlap(A):.2f} | {moved:.0f} {unit_name} | {memory:.0f} {unit_name} |"
    )
