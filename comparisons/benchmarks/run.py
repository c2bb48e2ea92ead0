"""Times forward + back projection beside the peers, in one run.

    python comparisons/benchmarks/run.py [SECTION ...] [--figure FILE] [--quick]

RTK comes with the `benchmark` extra. Times are the best of several CPU times on one thread, unless
a section says otherwise.
"""

import argparse
import math
import multiprocessing
import os
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from itertools import groupby
from pathlib import Path
from unittest import mock

import astra
import numpy as np
import psutil
from cores import cores
from solving import iterations, sart, solvers
from timing import astra_projector, best_times, exact, pair, peak_memory
from workloads import HEADLINE, RACES, STRESS, rtk_fdk, rtk_pair

import astra_volproj as avp


def cell_views(A: avp.Projector) -> int:
    return math.prod(A.vol_shape) * A.proj_shape[-2]


def cycles(seconds: float) -> float:
    """Of one projection, from the time of two, at the processor's nominal clock."""
    return seconds / 2 * 1e6 * getattr(psutil.cpu_freq(), "current", math.nan)


def peers(options: argparse.Namespace) -> None:
    print(
        "| workload | exact, s | peer | peer, s | ratio | cycles per cell and view, each way |\n|---|---|---|---|---|---|"
    )
    rows = []
    # Workloads with the same peer on the same scan share its runs.
    for (peer, scan), races in groupby(RACES.items(), lambda item: item[1][1:3]):
        names, entries = zip(*races, strict=True)
        projectors = [exact(race.ours(options.scale)) for race in entries]
        works = [pair(A, batch=race.batch) for A, race in zip(projectors, entries, strict=True)]
        label, geometries = "RTK Joseph" if peer == "RTK" else f"ASTRA {peer}", scan(options.scale)
        try:
            other = (
                rtk_pair(*geometries) if peer == "RTK" else pair(astra_projector(peer, geometries))
            )
            *times, theirs = best_times(*works, other)
        except ImportError:
            label, times, theirs = "RTK is not installed", best_times(*works), math.nan
        for name, race, A, seconds in zip(names, entries, projectors, times, strict=True):
            ours = seconds / math.prod(race.batch)
            rows.append((name, label, ours, theirs))
            print(
                f"| {name} | {ours:.3f} | {label} | {theirs:.3f} | {ours / theirs:.2f} | {cycles(ours / cell_views(A)):.1f} |",
                flush=True,
            )
    if options.figure:
        draw(rows, options.figure)


def draw(rows: list[tuple[str, str, float, float]], path: Path) -> None:
    from matplotlib.figure import Figure

    figure = Figure((7, 4), layout="constrained")
    axes = figure.subplots()
    bars = axes.barh(
        [f"{name} against {peer}" for name, peer, *_ in rows], [a / b for *_, a, b in rows]
    )
    axes.bar_label(bars, fmt="%.2f", padding=3)
    axes.axvline(1, color="black", linewidth=0.8)
    axes.invert_yaxis()
    axes.margins(x=0.1)
    axes.set_xlabel("CPU time of the exact projector over the peer's, forward + back")
    figure.savefig(path, dpi=110)


def fdk(options: argparse.Namespace) -> None:
    """Ours includes its set-up. RTK's is timed on the scan without shift or roll."""
    print("| workload | FDK, s | RTK's, s | ratio |\n|---|---|---|---|")
    names, works = ("R3", "R3i", "RT", "RTi"), []
    for name in names:
        geometries = RACES[name].ours(options.scale)
        y = np.random.default_rng(0).random(astra.geom_size(geometries[0]), np.float32)
        works.append(partial(avp.fbp, *geometries, y, device="cpu", threads=1))
    try:
        *times, theirs = best_times(*works, rtk_fdk(*RACES["R3"].theirs(options.scale)))
    except ImportError:
        times, theirs = best_times(*works), math.nan
    for name, ours in zip(names, times, strict=True):
        print(f"| {name} | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} |")


def joseph(options: argparse.Namespace) -> None:
    print("| workload | JosephProjector, s | RTK Joseph, s | ratio |\n|---|---|---|---|")
    geometries = HEADLINE["C3"](options.scale)
    work = pair(avp.JosephProjector(*geometries, device="cpu", threads=1))
    try:
        ours, theirs = best_times(work, rtk_pair(*geometries), rounds=2)
    except ImportError:
        ours, theirs = *best_times(work), math.nan
    print(f"| C3 | {ours:.3f} | {theirs:.3f} | {ours / theirs:.2f} |")


def dropin(options: argparse.Namespace) -> None:
    """On a problem so small that the call is all there is to it."""
    proj_geom = astra.create_proj_geom("parallel", 1, 18, np.linspace(0, np.pi, 12, endpoint=False))
    W = astra.OpTomo(astra.create_projector("line", proj_geom, astra.create_vol_geom(12, 12)))
    x, ours, theirs = np.ones((12, 12), np.float32), [], []
    for _ in range(3):
        theirs += best_times(lambda: W.BP(W.FP(x)), rounds=1)
        with avp.install(device="cpu"):
            ours += best_times(lambda: W.BP(W.FP(x)), rounds=1)
    a, b = 1e3 * min(ours) / 2, 1e3 * min(theirs) / 2
    print("| OpTomo call | drop-in, ms | ASTRA, ms | ratio |\n|---|---|---|---|")
    print(f"| 12² | {a:.3f} | {b:.3f} | {a / b:.2f} |")


def threads(options: argparse.Namespace) -> None:
    print("| workload | wall time on one thread, s | on two | speed-up |\n|---|---|---|---|")
    for name, make in HEADLINE.items():
        one, two = best_times(
            *(pair(exact(make(options.scale), n)) for n in (1, 2)), clock=time.perf_counter
        )
        print(f"| {name} | {one:.3f} | {two:.3f} | {one / two:.2f} |")


def extra_memory(name: str, scale: float, count: int) -> float:
    """The peak of memory beyond the arrays, over their size. It needs a process of its own."""
    A = exact({**HEADLINE, **{k: v[1] for k, v in STRESS.items()}}[name](scale), count)
    work = pair(A)
    pair(exact(HEADLINE.get(name, HEADLINE["C3"])(1 / 4)))()  # pages in the code
    Path("/proc/self/clear_refs").write_text("5")  # resets the peak
    before = psutil.Process().memory_info().rss
    work()
    return (peak_memory() - before) / (4 * (math.prod(A.vol_shape) + math.prod(A.proj_shape)))


def memory(options: argparse.Namespace) -> None:
    print("| workload | extra memory over input + output: 1 thread | 2 | 64 |\n|---|---|---|---|")
    for name in ("F2", "C3", "T3", "256³, 180 views"):
        shares = []
        for count in (1, 2, 64):
            with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                shares.append(pool.submit(extra_memory, name, options.scale, count).result())
        print(f"| {name} | " + " | ".join(f"{share:.2f}" for share in shares) + " |")


def cliffs(options: argparse.Namespace) -> None:
    print("| case | cycles per cell and view, each way | over its base | base |\n|---|---|---|---|")
    cases = [(name, base, make, np.float32) for name, (base, make) in STRESS.items()]
    for name, base, make, dtype in cases + [
        ("float64", k, v, np.float64) for k, v in HEADLINE.items()
    ]:
        A, B = exact(make(options.scale)), exact(HEADLINE[base](options.scale))
        ours, usual = best_times(pair(A, dtype), pair(B), rounds=2)
        ours, usual = ours / cell_views(A), usual / cell_views(B)
        print(f"| {name} | {cycles(ours):.1f} | {ours / usual:.2f} | {base} |")


def portable(options: argparse.Namespace) -> None:
    print("| workload | the portable path over the best one |\n|---|---|")
    for name in ("F2", "F2i", "R3", "R3i", "RT"):
        geometries = RACES[name].ours(options.scale)
        with mock.patch.dict(os.environ, ASTRA_VOLPROJ_ISA="portable"):
            plain = exact(geometries)
        slow, quick = best_times(pair(plain), pair(exact(geometries)), rounds=2)
        print(f"| {name} | {slow / quick:.2f} |")


def gpu(options: argparse.Namespace) -> None:
    """Wall time from host arrays to host arrays, transfers included on both sides."""
    if exact(HEADLINE["F2"](1 / 8), device="auto").device == "cpu":
        return print("There is no usable GPU.")
    print("| workload | exact, s | ASTRA's CUDA projector, s | ratio |\n|---|---|---|---|")
    for name, make in HEADLINE.items():
        geometries = make(options.scale)
        works = [pair(exact(geometries, device="cuda"))]
        if astra.use_cuda():
            works.append(
                pair(astra_projector("cuda" if name.endswith("2") else "cuda3d", geometries))
            )
        ours, theirs, *_ = *best_times(*works, clock=time.perf_counter), math.nan
        print(f"| {name} | {ours:.4f} | {theirs:.4f} | {ours / theirs:.2f} |")


def cluster(options: argparse.Namespace) -> None:
    try:
        from cluster import report
    except ImportError:
        return print("Dask is not installed.")
    geometries = STRESS["256³, 180 views"][1](options.scale)
    report(geometries, pair(exact(geometries, 2)))


SECTIONS = {
    section.__name__: section
    for section in (
        peers,
        fdk,
        joseph,
        dropin,
        threads,
        cores,
        memory,
        cliffs,
        portable,
        solvers,
        iterations,
        sart,
        gpu,
        cluster,
    )
}

if __name__ == "__main__":
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawTextHelpFormatter
    )
    parser.add_argument("sections", nargs="*", metavar="SECTION", help=", ".join(SECTIONS))
    parser.add_argument("--figure", type=Path, help="save a plot of the peers section")
    parser.add_argument(
        "--quick",
        dest="scale",
        action="store_const",
        const=1 / 8,
        default=1,
        help="tiny sizes, to try the script",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.sections) - set(SECTIONS):
        parser.error(f"unknown sections {sorted(unknown)}: choose among {', '.join(SECTIONS)}")
    for title in arguments.sections or SECTIONS:
        print(f"\n## {title}\n", flush=True)
        SECTIONS[title](arguments)
