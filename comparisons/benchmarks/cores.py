"""Simulates more cores than the machine has, from the measured time of every task."""

import argparse
import time
from functools import partial
from unittest import mock

import numpy as np
from timing import Work, best_times, exact
from workloads import RACES, STRESS, Geometries, cone, misaligned

from astra_volproj._backends import cpu

CORES = 64
START_SECONDS = 5e-5  # of a thread, as timed in a virtual machine


def task_seconds(work: Work, start_seconds: float = 0.0) -> float:
    seconds = []

    def rehearse(_: str, *arguments: object) -> None:
        seconds.append(cpu.extension.rehearse(*arguments, start_seconds))

    with mock.patch.object(cpu, "run_kernels", rehearse):
        work()
    return sum(seconds)


def skip_kernels(*_: object) -> None:
    """A mock's own bookkeeping would count as serial time."""


def speed_ups(geometries: Geometries, backward: bool) -> tuple[float, float]:
    """Of the tasks alone, and with all that is serial: Python, and starting threads."""
    projectors = exact(geometries), exact(geometries, CORES)
    ways = [A.T if backward else A for A in projectors]
    source = np.ones(projectors[0].proj_shape if backward else projectors[0].vol_shape, np.float32)
    result = ways[0](source)
    one, many = (partial(way, source, out=result) for way in ways)
    alone = task_seconds(one)
    tasks, started = task_seconds(many), task_seconds(many, START_SECONDS)
    with mock.patch.object(cpu, "run_kernels", skip_kernels):
        (serial,) = best_times(many, clock=time.perf_counter, rounds=1)
    return alone / tasks, (alone + serial) / (started + serial)


def cores(options: argparse.Namespace) -> None:
    print(f"| speed-up on {CORES} cores | forward: tasks | whole call | back: tasks | whole call |")
    print("|---|---|---|---|---|")
    cases = {name: RACES[name].ours for name in ("F2", "F2i", "R3", "R3i", "RT")}
    cases["R3, 720 views"] = lambda scale: misaligned(cone(scale, views=720))
    cases["256³, 180 views"] = STRESS["256³, 180 views"][1]
    for name, make in cases.items():
        figures = [n for back in (False, True) for n in speed_ups(make(options.scale), back)]
        print(f"| {name} | " + " | ".join(f"{n:.0f}" for n in figures) + " |", flush=True)
