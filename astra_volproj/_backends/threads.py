"""Spreads work that releases the GIL over threads, which live for one call."""

from collections.abc import Callable, Iterable
from concurrent.futures import ThreadPoolExecutor
from typing import TypeVar

Task = TypeVar("Task")
Outcome = TypeVar("Outcome")


def spread(work: Callable[[Task], Outcome], tasks: Iterable[Task], threads: int) -> list[Outcome]:
    if threads == 1 or len(tasks := list(tasks)) == 1:
        return list(map(work, tasks))
    pool = ThreadPoolExecutor(threads)
    try:
        return list(pool.map(work, tasks))
    finally:
        pool.shutdown(cancel_futures=True)
