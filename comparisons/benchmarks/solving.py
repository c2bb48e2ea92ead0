"""The benchmark's solver section."""

import argparse
import time
from collections.abc import Callable
from functools import partial
from types import SimpleNamespace
from unittest import mock

import astra
import numpy as np
from timing import astra_projector, best_times, exact, pair
from workloads import RACES, cone

import astra_volproj as avp
from astra_volproj._backends import arrays, cpu


def solvers(options: argparse.Namespace) -> None:
    print("| case | ratio |\n|---|---|")
    for name in ("F2", "C3"):
        A = exact(RACES[name].ours(options.scale))
        for solver in (avp.sirt, avp.cgls):
            label = f"{name}: a {solver.__name__.upper()} iteration over its two projections"
            print(f"| {label} | {iteration_cost(A, solver):.2f} |")
        norm, once = best_times(lambda A=A: A.subset(slice(None)).norm(), pair(A), rounds=1)
        print(f"| {name}: norm() over a pair of projections | {norm / once:.2f} |")
    print(f"| 32², 60 × 60: a NAG solve over one with ASTRA line_fanflat | {tiny_solve():.2f} |")


def iteration_cost(A: avp.Projector, solver: Callable[..., object]) -> float:
    y, work, marks = A(np.random.default_rng(0).random(A.vol_shape, np.float32)), pair(A), []

    def mark(*_: object) -> None:
        marks.append(time.process_time())
        work()
        marks.append(time.process_time())

    solver(A, y, 8, callback=mark, progress=False)
    spans = np.diff(marks)
    return spans[1::2].min() / spans[::2].min()


def tiny_solve() -> float:
    angles = np.linspace(0, 2 * np.pi, 60, endpoint=False)
    tiny = (
        astra.create_proj_geom("fanflat", 0.75, 60, angles, 250, 250),
        astra.create_vol_geom(32, 32),
    )
    y = exact(tiny)(np.random.default_rng(0).random((32, 32), np.float32))
    ours, theirs = best_times(
        lambda: avp.nag(exact(tiny), y, 300, tolerance=0, progress=False),
        lambda: avp.nag(astra_projector("line_fanflat", tiny), y, 300, tolerance=0, progress=False),
    )
    return ours / theirs


def sart(options: argparse.Namespace) -> None:
    """One view a step has no family, so a pass is also set against the golden-angle pair."""
    print(
        "| workload | one of five passes, over an unshared pair | over its own pair |\n|---|---|---|"
    )
    for names in (("F2", "F2i"), ("R3", "R3i")):
        projectors = [exact(RACES[name].ours(options.scale)) for name in names]
        x = np.random.default_rng(0).random(projectors[0].vol_shape, np.float32)
        solves = [partial(avp.sart, A, A(x), 5, progress=False) for A in projectors]
        times = best_times(*solves, *map(pair, projectors), rounds=2)
        for name, solve, own in zip(names, times[:2], times[2:], strict=True):
            print(f"| {name} | {solve / 5 / times[-1]:.2f} | {solve / 5 / own:.2f} |")


def iterations(options: argparse.Namespace) -> None:
    """Amdahl's law, with all that an iteration does outside the threaded kernels as serial."""
    print("| 256³, 60 views | seconds | over its projections | serial share | cap on 64 cores |")
    print("|---|---|---|---|---|")
    A = exact(cone(options.scale, 256, 60))
    y = A(np.random.default_rng(0).random(A.vol_shape, np.float32))
    for solver in (avp.sirt, avp.cgls, avp.nag, avp.mlem, avp.tv):
        whole, projecting, others = iteration_parts(A, y, solver)
        serial = 1 - (projecting + others) / whole
        figures = f"{whole:.2f} | {whole / projecting:.2f} | {serial:.2%}"
        print(
            f"| {solver.__name__} | {figures} | {1 / (serial + (1 - serial) / 64):.0f} |",
            flush=True,
        )


def iteration_parts(A: avp.Projector, y: np.ndarray, solver: Callable[..., object]) -> np.ndarray:
    """The seconds of one iteration: in all, in projections, and in other threaded work."""
    spent, marks = np.zeros(2), []

    def timed(function: Callable[..., object], part: int) -> Callable[..., object]:
        def call(*arguments: object) -> object:
            start, result = time.perf_counter(), function(*arguments)
            spent[part] += time.perf_counter() - start
            return result

        return call

    names = ("combine", "divide", "dot", "extremes", "step_variation")
    arithmetic = SimpleNamespace(**{n: timed(getattr(arrays.extension, n), 1) for n in names})
    with (
        mock.patch.object(cpu, "run_kernels", timed(cpu.run_kernels, 0)),
        mock.patch.multiple(arrays, extension=arithmetic, spread=timed(arrays.spread, 1)),
    ):
        solver(A, y, 4, callback=lambda *_: marks.append([time.perf_counter(), *spent]))
    return min(np.diff(marks, axis=0), key=lambda parts: parts[0])
