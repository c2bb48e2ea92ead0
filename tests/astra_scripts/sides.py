"""Runs cases on ASTRA's own CUDA code, and on the drop-in."""

import multiprocessing
import signal
import warnings
from functools import partial

import astra
import numpy as np

import astra_volproj as avp

from .differences import difference_of
from .judging import CASES, Raised


def _attempt(script):
    with warnings.catch_warnings(), np.errstate(all="ignore"):
        warnings.simplefilter("ignore")
        try:
            return script()
        except Exception as error:
            return Raised(type(error).__name__, str(error))
        finally:
            astra.clear()


def on_drop_in(label):
    with avp.install(device="cpu", threads=1, **CASES[label].settings):
        return _attempt(CASES[label].script)


def on_astra(labels):
    """In the emulator's process: each case's outcome, and that of what stands in for it, if any."""
    astra.log.disableScreen()
    scripts, others = {label: CASES[label].script for label in labels}, {}
    for label, script in scripts.items():
        if instead := getattr(difference_of(label), "instead", None):
            others[label] = partial(instead, *script.args, **script.keywords)
    return _outcomes(scripts), _outcomes(others)


def _outcomes(scripts):
    """Some inputs abort ASTRA, so a fork works, and then another."""

    def work(pipe, first):
        for script in list(scripts.values())[first:]:
            signal.setitimer(signal.ITIMER_VIRTUAL, 20)  # seconds of CPU time, for endless loops
            pipe.send(_attempt(script))

    outcomes, context = [], multiprocessing.get_context("fork")
    while len(outcomes) < len(scripts):
        reader, writer = context.Pipe(duplex=False)
        worker = context.Process(target=work, args=(writer, len(outcomes)))
        worker.start()
        writer.close()
        try:
            while True:
                outcomes.append(reader.recv())
        except EOFError:
            worker.join()
        if worker.exitcode:
            outcomes.append(Raised("crash", f"status {worker.exitcode}"))
    return dict(zip(scripts, outcomes, strict=True))
